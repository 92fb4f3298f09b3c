package offnet

import (
	"time"

	"mcagent/mcdata"
	"mcagent/offnet/catchup"
	"mcagent/prose"
)

// A Roll says who is in an ad hoc group. Every device of the fleet sees it, so that
// a gateway outside the group can pass on its items. The engine does not read its text.
type Roll struct {
	Item catchup.Key
	From mcdata.ID
	Born time.Time
	Text []byte
}

// RollIn returns the roll that an item holds, if it holds one.
func RollIn(it catchup.Item) (Roll, bool) {
	if it.Fleeting || len(it.Body) < bodyHeader || it.Body[0] != itemRoll {
		return Roll{}, false
	}
	return Roll{it.Key, it.Origin, it.Born, it.Body[bodyHeader:]}, true
}

// SendRoll hands a group's roll to catch-up. With [ErrBusy] the caller keeps it for later.
func (e *Engine) SendRoll(now time.Time, group mcdata.ID, text []byte) (catchup.Key, error) {
	if !e.catchup.Room(prose.Control) {
		return catchup.Key{}, ErrBusy
	}
	return e.catchup.Publish(now, catchup.Item{Class: prose.Control, Body: itemBody(itemRoll, group, text), Born: now})
}

// Rolls returns those that are held.
func (e *Engine) Rolls() (rolls []Roll) {
	for _, it := range e.catchup.Select(func(head catchup.Head) bool { return head[0] == itemRoll }) {
		if roll, ok := RollIn(it); ok {
			rolls = append(rolls, roll)
		}
	}
	return rolls
}

// Refresh makes a [Fresh] of each item that is held for a group. Call it when the
// group has become one of [Settings.Parties], since its items can overtake its roll.
func (e *Engine) Refresh(group mcdata.ID) {
	for _, it := range e.heldFor(group) {
		if e.noteTicket(it); !it.Inserted {
			e.noteFresh(it, nil)
		}
	}
}
