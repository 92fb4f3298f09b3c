package store

import (
	"github.com/google/uuid"

	"mcagent/sync"
)

const (
	removed      table = "removed"       // ID
	removedOrder table = "removed-order" // a number → ID, Order

	// MaxSize is the highest cap that this device can keep to. The rest of the map is for emergencies.
	MaxSize int64 = mapSize / 8 * 7
	// TraceSize is about what it takes to remember a removed message.
	TraceSize = 128
)

// removals numbers the traces of removed messages.
type removals struct {
	Forgotten uint64 `json:"forgotten"` // the traces up to this one are gone
	Last      uint64 `json:"last"`
	Horizon   uint64 `json:"horizon"`
}

// Used returns the octets of the file that hold something, as of the last commit.
func (s *Store) Used() int64 {
	if s.file == nil {
		return 0
	}
	return s.file.used()
}

// LastOrder returns the last place that was given in history.
func (s *Store) LastOrder() uint64 { return s.head.Order }

// TraceOf returns what stands for a correlation ID among the traces.
func TraceOf(id sync.CorrelationID) uuid.UUID {
	if parsed, err := uuid.Parse(string(id)); err == nil {
		return parsed
	}
	return uuid.NewSHA1(uuid.Nil, []byte(id))
}

// Remove deletes a message and leaves a trace of it. Only the latest traces are kept.
func (s *Store) Remove(m *Message, traces uint64) {
	s.Withdraw(m)
	if s.leaveTrace(m.ID, m.Order, traces); m.Alias != "" {
		s.leaveTrace(TraceOf(sync.CorrelationID(m.Alias)), m.Order, traces)
	}
}

func (s *Store) leaveTrace(id uuid.UUID, order, traces uint64) {
	r := &s.head.Removed
	r.Last++
	s.put(removed, uuidKey(id), nil)
	s.put(removedOrder, number(r.Last), []byte(uuidKey(id)+number(order)))
	// Two for one, so that a lowered limit is reached in time.
	for n := 0; n < 2 && r.Last-r.Forgotten > traces; n++ {
		r.Forgotten++
		if old, ok := s.get(removedOrder, number(r.Forgotten)); ok {
			r.Horizon = max(r.Horizon, numberIn(string(old)))
			s.delete(removed, string(old[:len(id)]))
			s.delete(removedOrder, number(r.Forgotten))
		}
	}
}

// Removed reports whether a message was here and has been removed.
func (s *Store) Removed(id uuid.UUID) bool {
	_, ok := s.get(removed, uuidKey(id))
	return ok
}

// Horizon returns the place in history up to which messages were removed and have no trace any more.
func (s *Store) Horizon() uint64 { return s.head.Removed.Horizon }
