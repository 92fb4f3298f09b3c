package store

import (
	"encoding/binary"

	"github.com/google/uuid"

	"mcagent/mcdata"
	"mcagent/offnet"
	"mcagent/offnet/catchup"
)

// This file implements [offnet.Storage].

const (
	items      table = "items"       // log, seq → an item
	logs       table = "logs"        // log → what was seen of it
	parked     table = "parked"      // log, seq
	alerts     table = "alerts"      // ID → Alert
	alertWires table = "alert-wires" // ID on the air, user → ID
	openAlerts table = "alerts-open" // ID
	alertOrder table = "alert-order" // when it was raised, ID
)

func itemKey(key catchup.Key) string {
	return string(binary.BigEndian.AppendUint32([]byte(number(uint64(key.Log))), key.Seq))
}

// PutItem stores an item.
func (s *Store) PutItem(key catchup.Key, record []byte) { s.put(items, itemKey(key), record) }

// DeleteItem removes an item.
func (s *Store) DeleteItem(key catchup.Key) { s.delete(items, itemKey(key)) }

// Item returns an item, or nil.
func (s *Store) Item(key catchup.Key) []byte {
	record, _ := s.get(items, itemKey(key))
	return record
}

// Items calls each for every item. The record is valid during the call.
func (s *Store) Items(each func(record []byte)) {
	s.scan(items, bounds{}, func(_ string, record []byte) bool { each(record); return true })
}

// PutLog stores what was seen of a log.
func (s *Store) PutLog(id catchup.LogID, record []byte) { s.put(logs, number(uint64(id)), record) }

// DeleteLog forgets a log.
func (s *Store) DeleteLog(id catchup.LogID) { s.delete(logs, number(uint64(id))) }

// Logs calls each for every log.
func (s *Store) Logs(each func(catchup.LogID, []byte)) {
	s.scan(logs, bounds{}, func(key string, record []byte) bool { each(catchup.LogID(numberIn(key)), record); return true })
}

// SetParked records whether an item awaits its key.
func (s *Store) SetParked(key catchup.Key, on bool) { s.mark(parked, itemKey(key), on) }

// Parked calls each for every item that awaits its key.
func (s *Store) Parked(each func(catchup.Key)) {
	s.scan(parked, bounds{}, func(key string, _ []byte) bool {
		each(catchup.Key{Log: catchup.LogID(numberIn(key[:8])), Seq: binary.BigEndian.Uint32([]byte(key[8:]))})
		return true
	})
}

// mark puts a key into a table that is a set, or takes it out.
func (s *Store) mark(t table, key string, on bool) {
	if on {
		s.put(t, key, nil)
	} else {
		s.delete(t, key)
	}
}

func uuidKey(id uuid.UUID) string { return string(id[:]) }

// uuidIn reads the UUID at the end of a key.
func uuidIn(key string) uuid.UUID { return uuid.UUID([]byte(key[len(key)-16:])) }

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
