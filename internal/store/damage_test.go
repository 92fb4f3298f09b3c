package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/google/uuid"

	"mcagent/offnet/catchup"
)

const stocked = 300

func numbered(n int) *Message {
	m := message(0, 0)
	m.ID, m.Conversation = uuid.NewSHA1(uuid.Nil, fmt.Append(nil, n)), idOf(byte(n%3))
	m.Payloads[0].Data = fmt.Append(nil, "report ", n)
	return m
}

// stock returns the folder of a closed store whose tables have branches. Its last commit adds one message.
func stock(t *testing.T) (dir string, seq uint64) {
	dir = t.TempDir()
	s := open(t, dir)
	s.SetDevice(Device{User: ada, Emergency: true})
	s.PutLog(1, []byte("seen"))
	s.PutItem(catchup.Key{Log: 1, Seq: 1}, []byte("item"))
	s.put("of-a-later-release", "key", []byte("value"))
	for n := range stocked {
		if s.Add(numbered(n)); n%100 == 0 || n >= stocked-2 {
			check(t, s.Commit())
		}
	}
	seq = s.Seq()
	check(t, s.Close())
	return dir, seq
}

func copyOf(t *testing.T, dir string) string {
	other := t.TempDir()
	check(t, os.CopyFS(other, os.DirFS(dir)))
	return other
}

// An injury changes a file, given a view of it.
type injury func(v *view, data []byte, r *rand.Rand) []byte

func (harm injury) inflict(t *testing.T, dir string, seed uint64) []byte {
	data := contents(t, dir)
	v, err := openView(bytes.NewReader(slices.Clone(data)))
	check(t, err)
	data = harm(v, data, rand.New(rand.NewPCG(seed, 0)))
	check(t, os.WriteFile(filepath.Join(dir, fileName), data, 0o600))
	return data
}

func pageIn(data []byte, id pageID) page { return data[id*pageSize:][:pageSize] }

func zeroed(which func(*view) pageID) injury {
	return func(v *view, data []byte, _ *rand.Rand) []byte { clear(pageIn(data, which(v))); return data }
}

func cycle(v *view, data []byte, _ *rand.Rand) []byte {
	root := pageIn(data, v.tables[messages].id)
	for i := range root.count() {
		binary.NativeEndian.PutUint64(root.element(i)[8:], uint64(root.id()))
	}
	return data
}

var injuries = []struct {
	name  string
	saved int // at least
	harm  injury
}{
	{"empty", 0, func(*view, []byte, *rand.Rand) []byte { return nil }},
	{"truncated", 1, func(v *view, data []byte, _ *rand.Rand) []byte { return data[:v.end*pageSize*2/3] }},
	{"both meta pages", stocked, func(_ *view, data []byte, _ *rand.Rand) []byte { clear(data[:headerSize]); return data }},
	{"last meta page", stocked, zeroed(func(v *view) pageID { return pageID(v.number % 2) })},
	{"last commit", stocked, func(v *view, data []byte, _ *rand.Rand) []byte {
		copy(pageIn(data, pageID(v.number%2))[pageHeader:], pageIn(data, pageID(1-v.number%2))[pageHeader:])
		return data
	}},
	{"list of tables", stocked, zeroed(func(v *view) pageID { return v.root })},
	{"free pages", stocked, zeroed(func(v *view) pageID { return v.freelist })},
	{"an index", stocked, zeroed(func(v *view) pageID { return v.tables[history].id })},
	{"a cycle", stocked, cycle},
	{"a table's name", stocked, func(_ *view, data []byte, _ *rand.Rand) []byte {
		return bytes.ReplaceAll(data, []byte("by-party"), []byte("by-partz"))
	}},
	{"every other page", stocked / 4, func(v *view, data []byte, _ *rand.Rand) []byte {
		for id := pageID(2); id < v.end; id += 2 {
			_, _ = rand.NewChaCha8([32]byte{byte(id)}).Read(pageIn(data, id)) // it cannot fail
		}
		return data
	}},
}

func report(t *testing.T, dir string) Report {
	r, err := Check(t.Context(), dir)
	check(t, err)
	return r
}

func repair(t *testing.T, s *Store) {
	check(t, s.Salvage().Run(t.Context(), false))
	check(t, s.Adopt())
	check(t, s.Commit())
}

// sane returns how many messages there are, and holds the totals, indexes and changes to them.
func sane(t *testing.T, s *Store) (n int) {
	s.Walk(History, Cursor{}, func(*Message) bool { n++; return true })
	summed, changed := 0, 0
	s.WalkConversations(Cursor{}, func(c Conversation) bool { summed += c.Messages; return true })
	s.Changes(0, func(uint64, Subject) bool { changed++; return true })
	equal(t, "counted, summed and changed", []int{s.Counts().Messages, summed, changed}, []int{n, n, n})
	check(t, s.Damage())
	return n
}

func TestDamageIsFoundSetAsideAndSalvaged(t *testing.T) {
	original, seq := stock(t)
	for _, injury := range injuries {
		t.Run(injury.name, func(t *testing.T) {
			dir := copyOf(t, original)
			ruin := injury.harm.inflict(t, dir, 0)
			found := report(t, dir).Damage
			equal(t, "found", found != "", true)

			s := open(t, dir)
			s.Condemn(errors.New(found))
			meanwhile := numbered(stocked)
			s.Add(meanwhile)
			given := s.Seq()
			equal(t, "refused", errors.Is(s.Commit(), ErrDamaged), true)
			repair(t, s)

			if n := sane(t, s); n < injury.saved+1 || s.Message(meanwhile.ID) == nil {
				t.Errorf("%d messages are left", n)
			}
			s.Changes(0, func(first uint64, _ Subject) bool {
				equal(t, "numbers are new", first > max(seq, given), true)
				return false
			})
			s.Logs(func(catchup.LogID, []byte) { t.Error("a log still counts as seen") })
			equal(t, "device", s.Device(), Device{User: ada, Emergency: true})
			equal(t, "damage afterwards", report(t, dir).Damage, "")
			aside, err := os.ReadFile(SetAside(dir)[0])
			check(t, err)
			equal(t, "set aside unchanged", bytes.Equal(aside, ruin), true)
		})
	}
}

func TestSalvageKeepsUnknownTablesAndOpensItemsAgain(t *testing.T) {
	dir, _ := stock(t)
	injury(cycle).inflict(t, dir, 0)
	s := open(t, dir)
	repair(t, s)
	value, _ := s.get("of-a-later-release", "key")
	equal(t, "value", string(value), "value")
	var keys []catchup.Key
	s.Parked(func(key catchup.Key) { keys = append(keys, key) })
	equal(t, "parked", keys, []catchup.Key{{Log: 1, Seq: 1}})
}

func TestDamageUnderARunningStoreIsAnError(t *testing.T) {
	original, _ := stock(t)
	for _, injury := range injuries {
		t.Run(injury.name, func(t *testing.T) {
			dir := copyOf(t, original)
			s := open(t, dir)
			s.Touch()
			check(t, s.Commit())
			injury.harm.inflict(t, dir, 0)
			s.Add(numbered(stocked))
			equal(t, "refused", errors.Is(s.Commit(), ErrDamaged), true)
			repair(t, s)
			equal(t, "saved", sane(t, s) > injury.saved, true)
		})
	}
}

func TestFaultWithinBoltIsDamage(t *testing.T) {
	dir, _ := stock(t)
	s := open(t, dir)
	s.Touch()
	check(t, s.Commit())
	check(t, os.Truncate(filepath.Join(dir, fileName), headerSize))
	err := s.file.transact(layer{messages: {"key": {1}}}, map[table][]string{messages: {"key"}})
	equal(t, "damage", errors.Is(err, ErrDamaged), true)
}

func TestMissingFileIsDamage(t *testing.T) {
	dir, seq := stock(t)
	check(t, os.Remove(filepath.Join(dir, fileName)))
	equal(t, "damage", report(t, dir).Damage, errMissing.Error())
	s := open(t, dir)
	repair(t, s)
	equal(t, "numbers go on", s.Seq() > seq, true)
}

func TestFlippedBitIsFoundOrHarmless(t *testing.T) {
	dir, _ := stock(t)
	sound, path := contents(t, dir), filepath.Join(dir, fileName)
	want := report(t, dir)
	for seed := range uint64(200) {
		check(t, os.WriteFile(path, sound, 0o600))
		injury(func(v *view, data []byte, r *rand.Rand) []byte {
			// Half of the flips go to the page's header and its first elements.
			pageIn(data, pageID(r.Uint64N(uint64(v.end))))[r.IntN([]int{64, pageSize}[seed%2])] ^= 1 << r.IntN(8)
			return data
		}).inflict(t, dir, seed)
		if got := report(t, dir); got.Damage == "" && (got.Records != want.Records || got.Messages != want.Messages) {
			t.Fatalf("seed %d: %+v passes for %+v", seed, got, want)
		}
	}
}

func TestBusyStoreChecksSoundAndBacksUp(t *testing.T) {
	dir, _ := stock(t)
	s, r := open(t, dir), rand.New(rand.NewPCG(1, 0))
	snapshot, err := s.Snapshot()
	check(t, err)
	stop, checked := make(chan struct{}), make(chan error)
	go func() {
		for {
			found, err := Check(t.Context(), dir)
			if found.Damage != "" {
				err = errors.New(found.Damage)
			}
			select {
			case <-stop:
			default:
				if err == nil {
					continue
				}
			}
			checked <- err
			return
		}
	}()
	backup := new(bytes.Buffer)
	for step := range 40 {
		for range 20 {
			if m := numbered(r.IntN(2 * stocked)); s.Message(m.ID) == nil {
				s.Add(m)
			} else {
				s.Remove(s.Message(m.ID), 50)
			}
		}
		if check(t, s.Commit()); step == 20 {
			_, err := io.Copy(backup, snapshot)
			check(t, err)
			s.Release(snapshot)
		}
	}
	close(stop)
	check(t, <-checked)
	n, seq, size := sane(t, s), s.Seq(), report(t, dir).Size

	check(t, s.Compact(t.Context()))
	equal(t, "messages after compacting", sane(t, s), n)
	equal(t, "smaller", report(t, dir).Size < size, true)

	path := filepath.Join(t.TempDir(), "backup")
	check(t, os.WriteFile(path, backup.Bytes(), 0o600))
	check(t, errors.Join(s.Restore(t.Context(), path), s.Close()))
	s = open(t, dir)
	equal(t, "messages after restoring", sane(t, s), stocked)
	equal(t, "numbers go on", s.Seq() > seq, true)
}

func TestOnlyTheLatestTracesAreKept(t *testing.T) {
	s := NewMemory()
	for n := byte(1); n <= 3; n++ {
		m := message(n, 0)
		s.Add(m)
		s.Remove(m, 2)
	}
	equal(t, "traces", []bool{s.Removed(idOf(1)), s.Removed(idOf(2)), s.Removed(idOf(3))}, []bool{false, true, true})
	equal(t, "horizon", s.Horizon(), 1)
}
