package core

import (
	"github.com/google/uuid"

	"mcagent/internal/store"
	"mcagent/mcdata"
)

// Events returns some of what has changed after a number, and the number to go on from.
func (c *Core) Events(after uint64) (events []Event, last uint64) {
	const batch = 256
	if last = c.store.Seq(); after > last { // the number is from a store that has been replaced
		after = 0
	}
	c.store.Changes(after, func(seq uint64, subject store.Subject) bool {
		if e := c.event(subject); e.Type != "" {
			e.Seq = seq
			events = append(events, e)
		}
		if len(events) == batch {
			last = seq
		}
		return len(events) < batch
	})
	return events, last
}

func (c *Core) event(s store.Subject) Event {
	switch s.Kind {
	case store.MessageChange:
		if m := c.store.Message(uuid.UUID([]byte(s.Key))); m != nil && m.Listed() {
			return Event{Type: MessageEvent, Message: new(c.messageView(m))}
		} else if m != nil {
			return Event{Type: PayloadEvent, Payload: new(c.messageView(m))}
		}
	case store.AlertChange:
		if a, ok := c.store.AlertByID(uuid.UUID([]byte(s.Key))); ok {
			return Event{Type: AlertEvent, Alert: new(c.alertView(a))}
		}
	case store.PeerChange:
		return Event{Type: PeerEvent, Peer: new(c.peerView(mcdata.ID(s.Key)))}
	case store.GroupChange:
		if g := c.group(mcdata.ID(s.Key)); g != nil {
			return Event{Type: GroupEvent, Group: new(c.groupView(g))}
		}
	case store.SessionChange:
		if _, known := c.sessions[mcdata.ID(s.Key)]; known {
			return Event{Type: SessionEvent, Session: new(c.Session(mcdata.ID(s.Key)))}
		}
	case store.HealthChange:
		return Event{Type: HealthEvent, Health: &Health{c.warnings()}}
	}
	return Event{}
}
