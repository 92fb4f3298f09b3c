// Package store is a device's memory: messages, conversations, alerts, carried
// items, and the sequence of changes behind watch.
//
// Writes gather in memory, where reads already see them, until [Store.Commit]
// makes them durable in one bbolt transaction. If that fails they stay, so an
// emergency can be shown on a disk that is full. docs/store.md has the format.
package store

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"strings"
)

// Version is the format that this release writes.
const Version = 1

// ErrDamaged means that the file does not hold what was written to it. Nothing
// more is committed to such a file: see [Store.Salvage].
var ErrDamaged = errors.New("the store is damaged")

func damaged(cause error) error {
	if cause == nil || errors.Is(cause, ErrDamaged) {
		return cause
	}
	return fmt.Errorf("%w: %s", ErrDamaged, firstLine(cause))
}

func firstLine(err error) string {
	line, _, _ := strings.Cut(err.Error(), "\n")
	return line
}

// A table is an ordered map, and a bucket of the same name.
type table string

// A layer is records by table and key. In pending, nil is a deletion.
type layer map[table]map[string][]byte

func (l layer) set(t table, key string, record []byte) {
	if l[t] == nil {
		l[t] = map[string][]byte{}
	}
	l[t][key] = record
}

// A Store is not safe for concurrent use: the agent's engine owns it.
type Store struct {
	folder  *folder // nil for a store in memory
	file    *file   // nil also while the disk has had no room for one
	memory  layer   // stands in for the file
	pending layer
	waiting int // octets in pending

	head   head
	damage error // the first that was met

	// Fault, if set, is asked before each commit and can make it fail.
	Fault func() error
}

// NewMemory returns a store without a file, for simulation.
func NewMemory() *Store { return &Store{memory: layer{}, pending: layer{}} }

// Dirty reports whether there is anything to commit.
func (s *Store) Dirty() bool { return len(s.pending) > 0 }

// Waiting returns roughly how many octets are not yet durable.
func (s *Store) Waiting() int { return s.waiting }

// Damage returns the first damage that was met in the file, or nil.
func (s *Store) Damage() error { return s.damage }

// Condemn takes note of damage, which [Check] may have found.
func (s *Store) Condemn(cause error) {
	if s.damage == nil {
		s.damage = damaged(cause)
	}
}

// Commit makes all that was written durable.
func (s *Store) Commit() error {
	if !s.Dirty() {
		return nil
	}
	s.head.Commits++
	s.Touch()
	if err := s.save(); err != nil {
		s.head.Commits--
		return err
	}
	s.pending, s.waiting = layer{}, 0
	s.folder.testify(witness{head: s.head})
	return nil
}

func (s *Store) save() error {
	if s.Fault != nil {
		if err := s.Fault(); err != nil {
			return err
		}
	}
	switch {
	case s.memory != nil:
		s.memory.apply(s.pending)
		return nil
	case s.damage != nil:
		return s.damage
	}
	err := s.ensureFile()
	if err == nil {
		err = s.folder.sync()
	}
	if err == nil {
		err = s.file.write(s.pending)
	}
	if errors.Is(err, ErrDamaged) {
		s.Condemn(err)
	}
	return err
}

func (l layer) apply(changes layer) {
	for t, records := range changes {
		for key, record := range records {
			if l.set(t, key, record); record == nil {
				delete(l[t], key)
			}
		}
	}
}

// Rollback forgets all that was written since the last commit, as a crash would.
func (s *Store) Rollback() {
	s.pending, s.waiting = layer{}, 0
	s.head, _ = getJSON[head](s, meta, headKey)
}

// Close releases the file and the folder. It commits nothing.
func (s *Store) Close() (err error) {
	if !s.Dirty() && s.damage == nil {
		s.folder.testify(witness{head: s.head, Closed: true})
	}
	if s.file != nil {
		err = s.file.close()
	}
	return errors.Join(err, s.folder.close())
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// checksum covers the key too, since damage can attach a sound value to the wrong one.
func checksum(key string, value []byte) uint32 {
	return crc32.Update(crc32.Checksum([]byte(key), castagnoli), castagnoli, value)
}

func seal(key string, value []byte) []byte {
	return binary.BigEndian.AppendUint32(slices.Clip(value), checksum(key, value))
}

var errChecksum = errors.New("a record fails its checksum")

func unseal(key string, record []byte) (value []byte, ok bool) {
	at := len(record) - 4
	if at < 0 || binary.BigEndian.Uint32(record[at:]) != checksum(key, record[:at]) {
		return nil, false
	}
	return record[:at:at], true
}

func (s *Store) unseal(key string, record []byte) ([]byte, bool) {
	value, ok := unseal(key, record)
	if !ok && record != nil {
		s.Condemn(errChecksum)
	}
	return value, ok
}

func (s *Store) put(t table, key string, value []byte) { s.write(t, key, seal(key, value)) }

func (s *Store) delete(t table, key string) { s.write(t, key, nil) }

func (s *Store) write(t table, key string, record []byte) {
	old, written := s.pending[t][key]
	if !written {
		s.waiting += len(key)
	}
	s.waiting += len(record) - len(old)
	s.pending.set(t, key, record)
}

// get returns a value that the caller may keep.
func (s *Store) get(t table, key string) ([]byte, bool) {
	record, written := s.pending[t][key]
	switch {
	case written:
	case s.file == nil:
		record = s.memory[t][key]
	default:
		found, err := s.file.find(t, key, false)
		s.Condemn(err)
		record = bytes.Clone(found)
	}
	return s.unseal(key, record)
}

// A bounds selects the keys from min up to, but without, max. An empty max is no limit.
type bounds struct {
	min, max string
	reverse  bool
}

func prefixed(prefix string) bounds {
	// A key is at most a few hundred octets, and none has this many 0xFF in a row.
	return bounds{min: prefix, max: prefix + string(bytes.Repeat([]byte{0xFF}, 32))}
}

func (b bounds) holds(key string) bool { return key >= b.min && (b.max == "" || key < b.max) }

func (b bounds) before(x, y string) bool { return x != y && (x < y) != b.reverse }

// scan calls each in order until it returns false. The value is valid during the
// call, which may read the store but not write to the table being scanned.
func (s *Store) scan(t table, b bounds, each func(key string, value []byte) bool) {
	var keys []string
	for key := range s.pending[t] {
		if b.holds(key) {
			keys = append(keys, key)
		}
	}
	for key := range s.memory[t] {
		if _, written := s.pending[t][key]; !written && b.holds(key) {
			keys = append(keys, key)
		}
	}
	if slices.Sort(keys); b.reverse {
		slices.Reverse(keys)
	}
	more := true
	// upTo yields the keys in memory that come before one from the file.
	upTo := func(limit *string) {
		for ; more && len(keys) > 0 && (limit == nil || b.before(keys[0], *limit)); keys = keys[1:] {
			if value, ok := s.get(t, keys[0]); ok {
				more = each(keys[0], value)
			}
		}
	}
	if s.file != nil {
		s.Condemn(s.file.scan(t, b, func(octets, record []byte) bool {
			key := string(octets)
			upTo(&key)
			if _, written := s.pending[t][key]; more && !written {
				if value, ok := s.unseal(key, record); ok {
					more = each(key, value)
				}
			}
			return more
		}))
	}
	upTo(nil)
}

func putJSON[T any](s *Store, t table, key string, record T) {
	value, err := json.Marshal(record)
	if err != nil { // no record has a field that JSON cannot hold
		panic(fmt.Errorf("encoding a record of %s: %w", t, err))
	}
	s.put(t, key, value)
}

func getJSON[T any](s *Store, t table, key string) (record T, ok bool) {
	value, ok := s.get(t, key)
	return record, ok && decode(s, value, &record)
}

func decode[T any](s *Store, value []byte, record *T) bool {
	err := json.Unmarshal(value, record)
	s.Condemn(err)
	return err == nil
}

func eachJSON[T any](s *Store, t table, b bounds, each func(T)) {
	s.scan(t, b, func(_ string, value []byte) bool {
		if record := new(T); decode(s, value, record) {
			each(*record)
		}
		return true
	})
}

// number returns a key that sorts as n does.
func number(n uint64) string { return string(binary.BigEndian.AppendUint64(nil, n)) }

// numberIn reads the number at the end of a key.
func numberIn(key string) uint64 { return binary.BigEndian.Uint64([]byte(key[len(key)-8:])) }
