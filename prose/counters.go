package prose

import "sync/atomic"

// Counters are a link's totals, in datagrams.
type Counters struct {
	Sent, Received uint64
	// Dropped has an entry, perhaps zero, for each of these reasons:
	//
	//	down        the link was down, or went down with the packet queued
	//	full        its class was at its bound
	//	invalid     it could never be sent
	//	unresolved  too much was waiting for neighbours that do not answer
	//	refused     the kernel would not send it
	//	foreign     it arrived for a group that we did not join
	//	overrun     it arrived while the receive buffer was full
	Dropped map[string]uint64
}

type drop uint8

const (
	dropDown drop = iota
	dropFull
	dropInvalid
	dropUnresolved
	dropRefused
	dropForeign
	dropOverrun
	drops
)

var dropNames = [drops]string{"down", "full", "invalid", "unresolved", "refused", "foreign", "overrun"}

type tally struct {
	sent, received atomic.Uint64
	dropped        [drops]atomic.Uint64
}

func (t *tally) drop(reason drop, packets int) { t.dropped[reason].Add(uint64(packets)) }

func (t *tally) snapshot() Counters {
	c := Counters{Sent: t.sent.Load(), Received: t.received.Load(), Dropped: make(map[string]uint64, drops)}
	for reason, name := range dropNames {
		c.Dropped[name] = t.dropped[reason].Load()
	}
	return c
}
