package core

import (
	"errors"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/google/uuid"

	"mcagent/internal/store"
	"mcagent/internal/timer"
	"mcagent/mcdata"
	"mcagent/offnet"
	"mcagent/prose"
)

// An outbox is the store's index of that name and its backlog, sorted by what each entry waits for.
type outbox struct {
	unstored []*store.Message                  // the commit
	ready    [mcdata.Emergency + 1][]uuid.UUID // room on the air
	keyless  [mcdata.Emergency + 1][]uuid.UUID // a PCK
	absent   map[mcdata.ID][]waiter            // their recipient
	reports  []offnet.Report                   // the commit of the message that they answer
	expireAt time.Time
	early    earlyReports
}

type waiter struct {
	id       uuid.UUID
	priority mcdata.Priority
}

func (c *Core) loadOutbox() {
	c.outbox = outbox{absent: map[mcdata.ID][]waiter{}, expireAt: c.now}
	c.outbox.ready[mcdata.Normal] = c.store.IDs(store.Backlog)
	c.store.Walk(store.Outbox, store.Cursor{}, func(m *store.Message) bool {
		switch {
		case m.Queued:
			c.outbox.push(m)
		case m.Waiting:
			c.awaitRecipient(m)
		default:
			c.outbox.reports = append(c.outbox.reports, reportOf(m, m.Owed, netip.Addr{}))
		}
		return true
	})
}

func (o *outbox) push(m *store.Message) { o.ready[m.Priority] = append(o.ready[m.Priority], m.ID) }

// enqueue takes a new message. Only an urgent one may speak before it is stored.
func (c *Core) enqueue(m *store.Message) {
	if m.Priority == mcdata.Normal {
		c.outbox.unstored = append(c.outbox.unstored, m)
	} else {
		c.admit(m)
	}
}

func (c *Core) admit(m *store.Message) {
	c.outbox.push(m)
	c.outbox.expireAt = timer.Sooner(c.outbox.expireAt, m.Born.Add(c.retention()))
	c.noteInGroup(m)
}

// settleOutbox acts on the outcome of a commit: store, then speak.
func (c *Core) settleOutbox(failure error) {
	o := &c.outbox
	for _, m := range o.unstored {
		if failure == nil {
			c.admit(m)
		} else {
			c.store.Withdraw(m)
		}
	}
	o.unstored = nil
	if failure == nil {
		for _, r := range o.reports {
			c.offnet.Report(c.now, r)
		}
		o.reports = nil
	}
}

func (c *Core) awaitRecipient(m *store.Message) {
	c.outbox.absent[m.To] = append(c.outbox.absent[m.To], waiter{m.ID, m.Priority})
	if contact := c.roster.contacts[m.To]; contact != nil {
		c.discovery.Solicit(c.now, contact.UserInfo)
	}
}

func (o *outbox) releaseFor(user mcdata.ID) {
	for _, w := range o.absent[user] {
		o.ready[w.priority] = append(o.ready[w.priority], w.id)
	}
	delete(o.absent, user)
}

func (o *outbox) releaseKeyless() {
	for priority, ids := range o.keyless {
		o.ready[priority], o.keyless[priority] = append(ids, o.ready[priority]...), nil
	}
}

// drainOutbox sends while the sidelink has room, and returns when to go on.
func (c *Core) drainOutbox() (next time.Time) {
	o := &c.outbox
	classes := [...]prose.Class{prose.Message, prose.ImminentPeril, prose.Emergency}
	for priority, class := range slices.Backward(classes[:]) {
		for c.reachable() && len(o.ready[priority]) > 0 {
			if !c.offnet.CatchUp().Room(class) || !c.dispatch(o.ready[priority][0]) {
				next = c.offnet.CatchUp().RetryAt(c.now)
				break
			}
			o.ready[priority] = o.ready[priority][1:]
		}
	}
	return next
}

// dispatch deals with one message, unless the sidelink has no room for it.
func (c *Core) dispatch(id uuid.UUID) (done bool) {
	m := c.store.Message(id)
	if m == nil || !m.Queued && !m.Waiting {
		return true
	}
	var absent bool
	var err error
	if m.Queued {
		absent, err = c.offnet.Send(c.now, m.SDS(), m.Born)
	} else {
		err = c.offnet.SendAgain(c.now, m.SDS())
	}
	switch {
	case errors.Is(err, offnet.ErrBusy):
		return false
	case errors.Is(err, offnet.ErrKeyPending):
		c.outbox.keyless[m.Priority] = append(c.outbox.keyless[m.Priority], id)
		return true
	case err != nil: // a new bundle has taken the group or the recipient away
		c.dropped(err, netip.Addr{})
		m.Expired = true
	case m.File != nil:
		c.offered(m)
	}
	if m.Queued, m.Waiting = false, absent; absent {
		c.awaitRecipient(m)
	}
	c.store.Update(m)
	return true
}

func (c *Core) retention() time.Duration { return time.Duration(c.bundle.Carry.Retention) }

// expireMessages ends the wait for messages that nobody carries any more. A report that comes later still counts.
func (c *Core) expireMessages() time.Time {
	const batch = 1000
	o := &c.outbox
	if !timer.Due(o.expireAt, c.now) {
		return o.expireAt
	}
	o.expireAt = time.Time{}
	var due []*store.Message
	c.store.Walk(store.Awaiting, store.Cursor{}, func(m *store.Message) bool {
		if end := m.Born.Add(c.retention()); end.After(c.now) || len(due) == batch {
			o.expireAt = timer.Later(end, c.now.Add(time.Second))
			return false
		}
		due = append(due, m)
		return true
	})
	for _, m := range due {
		m.Expired, m.Queued, m.Waiting = true, false, false
		c.store.Update(m)
	}
	maps.DeleteFunc(o.absent, func(_ mcdata.ID, waiters []waiter) bool {
		last := c.store.Message(waiters[len(waiters)-1].id)
		return last == nil || last.Expired
	})
	return o.expireAt
}
