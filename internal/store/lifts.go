package store

import (
	"time"

	"github.com/google/uuid"

	"mcagent/mcdata"
	"mcagent/offnet/catchup"
)

const lifts table = "lifts" // log, seq, target → Lift

// A Lift is a held item that the MCData server has yet to take for one target.
type Lift struct {
	Item    catchup.Key `json:"item"`
	Target  mcdata.ID   `json:"target"`
	Urgent  bool        `json:"urgent,omitempty"`
	Born    time.Time   `json:"born"`             // steady
	Message uuid.UUID   `json:"message,omitzero"` // the ID on the air of the message that it holds, if that is known
	// Plain is the user's own report or alert, encoded, from which its standard form is made.
	Plain []byte `json:"plain,omitempty"`
}

func liftKey(item catchup.Key, target mcdata.ID) string { return itemKey(item) + string(target) }

// PutLift stores a lift.
func (s *Store) PutLift(l Lift) { putJSON(s, lifts, liftKey(l.Item, l.Target), l) }

// Lift returns a lift.
func (s *Store) Lift(item catchup.Key, target mcdata.ID) (Lift, bool) {
	return getJSON[Lift](s, lifts, liftKey(item, target))
}

// DeleteLift removes a lift, if there is one.
func (s *Store) DeleteLift(item catchup.Key, target mcdata.ID) {
	if _, ok := s.get(lifts, liftKey(item, target)); ok {
		s.delete(lifts, liftKey(item, target))
	}
}

// Lifts calls each for every lift.
func (s *Store) Lifts(each func(Lift)) { eachJSON(s, lifts, bounds{}, each) }
