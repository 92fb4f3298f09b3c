package store

import (
	"github.com/google/uuid"

	"mcagent/mcdata"
	"mcagent/offnet"
)

const (
	alerts     table = "alerts"      // ID → Alert
	alertWires table = "alert-wires" // ID on the air, user → ID
	openAlerts table = "alerts-open" // ID
	alertOrder table = "alert-order" // when it was raised, ID
)

// PutAlert stores an alert.
func (s *Store) PutAlert(a offnet.Alert) {
	key := uuidKey(a.ID)
	if _, known := s.get(alerts, key); !known {
		s.put(alertOrder, number(uint64(a.Raised.UnixNano()))+key, nil)
	}
	putJSON(s, alerts, key, a)
	if a.Wire != uuid.Nil {
		s.put(alertWires, uuidKey(a.Wire)+string(a.User), a.ID[:])
	}
	s.mark(openAlerts, key, a.Open())
	s.Change(Subject{AlertChange, key})
}

// AlertByID returns an alert.
func (s *Store) AlertByID(id uuid.UUID) (offnet.Alert, bool) {
	return getJSON[offnet.Alert](s, alerts, uuidKey(id))
}

// Alert returns a user's alert by the ID that it has on the air.
func (s *Store) Alert(user mcdata.ID, wire uuid.UUID) (offnet.Alert, bool) {
	id, _ := s.get(alertWires, uuidKey(wire)+string(user))
	return getJSON[offnet.Alert](s, alerts, string(id))
}

// OpenAlerts calls each for the alerts that the engine still works on.
func (s *Store) OpenAlerts(each func(offnet.Alert)) {
	s.scan(openAlerts, bounds{}, func(key string, _ []byte) bool {
		if a, ok := s.AlertByID(uuidIn(key)); ok {
			each(a)
		}
		return true
	})
}

// LatestAlerts calls each for the alerts, the last raised first, until it returns false.
func (s *Store) LatestAlerts(each func(offnet.Alert) bool) {
	s.scan(alertOrder, bounds{reverse: true}, func(key string, _ []byte) bool {
		a, ok := s.AlertByID(uuidIn(key))
		return !ok || each(a)
	})
}

// RecordAlert stores an alert as history only: the engine is given no work on it.
func (s *Store) RecordAlert(a offnet.Alert) {
	s.PutAlert(a)
	s.mark(openAlerts, uuidKey(a.ID), false)
}

// AlertOpen reports whether the engine works on an alert.
func (s *Store) AlertOpen(id uuid.UUID) bool {
	_, open := s.get(openAlerts, uuidKey(id))
	return open
}

// TrimAlerts removes the closed alerts that were raised before the latest keep, as far as release agrees to each.
func (s *Store) TrimAlerts(keep int, release func(offnet.Alert) bool) {
	var old []string
	s.scan(alertOrder, bounds{reverse: true}, func(key string, _ []byte) bool {
		if keep--; keep < 0 {
			old = append(old, key)
		}
		return true
	})
	for _, key := range old {
		if a, ok := s.AlertByID(uuidIn(key)); ok && !s.AlertOpen(a.ID) && release(a) {
			s.delete(alertOrder, key)
			s.delete(alerts, uuidKey(a.ID))
			s.delete(alertWires, uuidKey(a.Wire)+string(a.User))
			s.forget(Subject{AlertChange, uuidKey(a.ID)})
		}
	}
}
