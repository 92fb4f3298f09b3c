package offnet

import (
	"net/netip"
	"slices"
	"time"

	"mcagent/internal/timer"
	"mcagent/prose"
)

const (
	// maxTransactions bounds the datagrams being repeated, emergencies apart.
	maxTransactions = 4096
	// quietTransactions is how many protected messages are repeated at once. Past
	// it they go once: catch-up repairs a loss for less than blind copies cost.
	quietTransactions = 4
)

// A transaction is a datagram for the standard port, and the copies still to send.
type transaction struct {
	packet   prose.Packet
	copies   int
	interval time.Duration
	at       time.Time
	begun    bool
	message  bool // it counts towards Nc4
	// outdated, if set, says when the copies that are left must not go any more.
	outdated func() bool
}

type transactions struct {
	list     []*transaction
	messages int
	unsent   [prose.File + 1]int // by class, those whose first copy has not left
	next     time.Time
}

// startMessage sends a message under TFS1 and CFS1.
func (e *Engine) startMessage(now time.Time, v envelope, addr netip.Addr) {
	t := transaction{copies: e.cfg.Settings.CFS1, interval: e.cfg.Settings.TFS1, message: true}
	if v.protected != nil && e.transactions.messages >= quietTransactions {
		t.copies = 1
	}
	e.start(now, v, addr, t)
}

func (e *Engine) start(now time.Time, v envelope, addr netip.Addr, t transaction) {
	ts := &e.transactions
	if !e.up || e.cfg.Settings.Groups[v.to].Adhoc {
		return
	}
	if len(ts.list) >= maxTransactions && v.class != prose.Emergency {
		e.fail(ErrOverload)
		return
	}
	var err error
	if t.packet, err = e.datagram(v, addr); err != nil {
		e.fail(err)
		return
	}
	t.at, ts.next, ts.list = now, now, append(ts.list, &t)
	ts.unsent[v.class]++
	if t.message {
		ts.messages++
	}
}

func (e *Engine) pollTransactions(now time.Time) time.Time {
	// Other senders keep the queue shorter than this, so they cannot starve these.
	const longestQueue = 24
	ts := &e.transactions
	if !timer.Due(ts.next, now) {
		return ts.next
	}
	ts.next = time.Time{}
	var added [prose.File + 1]int
	ts.list = slices.DeleteFunc(ts.list, func(t *transaction) bool {
		if class := t.packet.Class; t.outdated != nil && t.outdated() {
			if t.copies = 0; !t.begun {
				ts.unsent[class]--
			}
		} else if timer.Due(t.at, now) {
			if !e.up || e.cfg.Host.Backlog(class)+added[class] >= longestQueue {
				t.at = e.catchup.RetryAt(now)
			} else {
				e.out.Packets = append(e.out.Packets, t.packet)
				added[class]++
				if !t.begun {
					ts.unsent[class]--
				}
				t.begun, t.copies, t.at = true, t.copies-1, now.Add(t.interval)
			}
		}
		if t.copies > 0 {
			if e.up {
				ts.next = timer.Sooner(ts.next, t.at)
			}
			return false
		}
		if t.message {
			ts.messages--
		}
		return true
	})
	return ts.next
}
