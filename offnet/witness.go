package offnet

import (
	"slices"
	"time"

	"github.com/google/uuid"

	"mcagent/internal/timer"
	"mcagent/mcdata"
	"mcagent/offnet/catchup"
	"mcagent/prose"
)

// Another vendor's device makes no items. So that its messages to a plain group
// are caught up too, one of those who hear it puts the datagram into an item.
const (
	// witnessDelay outlasts the sender's own item, should it be one of ours after all.
	witnessDelay = 200 * time.Millisecond
	witnessSlot  = 50 * time.Millisecond
	maxWitnesses = 1024
)

type witness struct {
	subject uuid.UUID // the same at everybody who heard it
	item    catchup.Item
	at      time.Time
}

type witnesses []witness

func (ws *witnesses) cancel(subject uuid.UUID) {
	*ws = slices.DeleteFunc(*ws, func(w witness) bool { return w.subject == subject })
}

// Witness offers to catch-up an arrival that the caller had not seen before. It
// does nothing unless that came plain, to a group, from another vendor's device.
func (e *Engine) Witness(now time.Time, a Arrival) {
	if m, ok := a.Message.(*mcdata.SDS); ok && m.Group != "" {
		e.witness(now, a, m.Group, m.ID, catchup.Item{Class: prose.Message})
	}
}

func alertSubject(m *mcdata.Alert) uuid.UUID {
	return uuid.NewSHA1(uuid.UUID{byte(m.Type)}, []byte(m.Group+" "+m.User))
}

func (e *Engine) witness(now time.Time, a Arrival, group mcdata.ID, subject uuid.UUID, it catchup.Item) {
	if a.datagram == nil || e.native(mcdata.Sender(a.Message)) ||
		slices.ContainsFunc(e.witnesses, func(w witness) bool { return w.subject == subject }) {
		return
	}
	if len(e.witnesses) >= maxWitnesses {
		e.fail(ErrOverload)
		return
	}
	it.Body, it.Born = itemBody(itemWitnessed, group, a.datagram), a.Born
	e.witnesses = append(e.witnesses, witness{subject, it, now.Add(witnessDelay + e.spread(group, witnessSlot))})
}

func (e *Engine) pollWitnesses(now time.Time) (next time.Time) {
	e.witnesses = slices.DeleteFunc(e.witnesses, func(w witness) bool {
		if !timer.Due(w.at, now) {
			next = timer.Sooner(next, w.at)
			return false
		}
		_, err := e.catchup.Publish(now, w.item)
		e.fail(err)
		return true
	})
	return next
}

func (e *Engine) receiveWitnessed(now time.Time, to mcdata.ID, datagram []byte, a Arrival) error {
	m, err := mcdata.Decode(datagram)
	if err != nil {
		return err
	}
	switch m := m.(type) {
	case *mcdata.SDS:
		if m.Group != to {
			return ErrForged
		}
	case *mcdata.Alert:
		e.witnesses.cancel(alertSubject(m))
	default:
		return ErrForged
	}
	a.Message, a.Bare, a.Hops = foreign(m), true, a.Hops+1
	return e.deliver(now, a)
}
