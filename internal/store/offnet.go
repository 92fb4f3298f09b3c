package store

import (
	"encoding/binary"

	"github.com/google/uuid"

	"mcagent/offnet/catchup"
)

// This file and alerts.go implement [offnet.Storage].

const (
	items  table = "items"  // log, seq → an item
	logs   table = "logs"   // log → what was seen of it
	parked table = "parked" // log, seq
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
