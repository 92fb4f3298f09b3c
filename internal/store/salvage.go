package store

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"maps"
	"os"
	"slices"

	"mcagent/internal/timer"
	"mcagent/offnet"
)

const (
	// salvaged lists a draft's messages by Order and ID, until they are indexed.
	salvaged table = "salvaged"
	// salvageBatch is the octets that a salvage gathers for one write.
	salvageBatch = 2 << 20
	// salvageLeap is more changes than can be made while a salvage runs, or than a witness can be behind.
	salvageLeap = 1 << 32
)

// dropped is the tables that a salvage leaves behind. Any other is copied as far as it can be read.
var dropped = []table{
	// These are rebuilt from the records that they index.
	history, byConversation, byParty, recent, outbox, backlog, awaiting, payloads, withFiles, settled, replies, conversations,
	changes, latest, alertWires, alertOrder, liveTransfers, parked, uploads, unflagged,
	// What was lost must not count as seen.
	logs,
}

// A Salvage copies what can be read of a file into a new one.
type Salvage struct {
	source, draft string
	head          head // to go on from
	lean          bool // the settled messages are left out

	into    *Store
	stopped func() error
	err     error

	// Messages is how many were saved.
	Messages int
}

// Salvage prepares to replace a damaged file. [Salvage.Run] may then take its time
// on any goroutine, while the store goes on in memory, and [Store.Adopt] ends it.
func (s *Store) Salvage() *Salvage {
	if s.file != nil {
		_ = s.file.closeBolt() // a 32-bit device may have no room for two maps
	}
	return &Salvage{source: s.folder.path(fileName), draft: s.folder.path(draftName), head: s.head}
}

// Run writes the new file. It changes nothing in the old one. If it is desperate and
// the disk has no room for all, it leaves the settled messages in the old file.
func (sv *Salvage) Run(ctx context.Context, desperate bool) error {
	sv.stopped = ctx.Err
	err := sv.run()
	if desperate && noRoom(err) {
		sv.lean = true
		err = sv.run()
	}
	return err
}

func (sv *Salvage) run() (err error) {
	if sv.into, err = newDraftStore(sv.draft); err != nil {
		return err
	}
	sv.err = nil
	sv.into.head = head{Device: sv.head.Device, Order: sv.head.Order, Seq: sv.head.Seq + salvageLeap, Clock: sv.head.Clock,
		Commits: sv.head.Commits + 1, Removed: sv.head.Removed}
	if source, err := os.Open(sv.source); err == nil {
		sv.copyFrom(source)
		source.Close()
	} else if errors.Is(err, fs.ErrPermission) {
		sv.err = err
	}
	sv.index()
	sv.Messages = sv.into.head.Messages
	return sv.into.finishDraft(sv.err)
}

// more writes what has gathered if that is enough, and reports whether to go on.
func (sv *Salvage) more() bool {
	if sv.into.waiting >= salvageBatch {
		sv.flush()
	}
	return sv.err == nil
}

func (sv *Salvage) flush() {
	if sv.err == nil {
		sv.err = errors.Join(sv.stopped(), sv.into.save())
	}
	sv.into.pending, sv.into.waiting = layer{}, 0
}

func (sv *Salvage) copyFrom(source *os.File) {
	size, _ := source.Seek(0, io.SeekEnd)
	last, metaErr := lastCommit(source)
	free, freeErr := readFreelist(source, last)
	v := newView(source, last)
	// The pages of a commit that was lost lie beyond the end of the one before it.
	v.end = pageID(size / pageSize)
	v.reached, v.skip = make([]bool, v.end), func(error) {}
	_ = v.listTables() // it has all that can be read
	for _, t := range slices.Sorted(maps.Keys(v.tables)) {
		if slices.Contains(dropped, t) {
			continue
		}
		_ = v.scan(t, bounds{}, func(key, record []byte) bool { // v.skip takes the errors
			if value, ok := unseal(string(key), record); ok {
				sv.take(t, string(key), value)
			}
			return sv.more()
		})
	}
	if stored, _ := getJSON[head](&Store{file: &file{view: v}}, meta, headKey); metaErr != nil || freeErr != nil || stored.Commits < sv.head.Commits {
		free, last.end = nil, v.end
	}
	for id := pageID(2); id < min(last.end, v.end) && sv.more(); id++ {
		if _, stale := slices.BinarySearch(free, id); !stale && !v.reached[id] {
			sv.glean(v, id)
		}
	}
}

func (sv *Salvage) take(t table, key string, value []byte) {
	switch {
	case t == messages:
		sv.takeMessage(key, value)
	case t == meta && (key == headKey || key == versionKey):
	default:
		sv.into.replant(t, key, value)
	}
}

// glean takes the messages in a page that no tree leads to. Only they say what table they belong to.
func (sv *Salvage) glean(v *view, id pageID) {
	p, err := v.load(node{id: id})
	for i := 0; err == nil && p.leaf() && i < p.count(); i++ {
		if value, ok := unseal(string(p.key(i)), p.value(i)); ok {
			sv.takeMessage(string(p.key(i)), value)
		}
	}
}

// takeMessage keeps the furthest advanced of a message's versions.
func (sv *Salvage) takeMessage(key string, value []byte) {
	var m Message
	if len(key) != len(m.ID) || json.Unmarshal(value, &m) != nil || uuidKey(m.ID) != key || m.From == "" || m.Order == 0 {
		return
	}
	if sv.lean && slices.Contains(m.entries().indexes, Settled) {
		return
	}
	s := sv.into
	if other := s.Message(m.ID); other != nil {
		if other.progress() >= m.progress() {
			return
		}
		s.delete(salvaged, number(other.Order)+key)
	}
	s.put(messages, key, value)
	s.put(salvaged, number(m.Order)+key, nil)
}

// progress rises as a message is sent, reported on, read and moved behind its question.
func (m *Message) progress() int {
	n := int(m.Order) + len(m.Receipts)
	for _, step := range []bool{!m.Queued, !m.Bare, m.Read, m.Told != 0, m.Expired, m.File != nil && m.File.State == Complete} {
		if step {
			n++
		}
	}
	return n
}

// index takes the messages in their order, so that watchers do.
func (sv *Salvage) index() {
	s := sv.into
	for last := uint64(0); sv.err == nil; {
		sv.flush()
		var keys []string
		s.scan(salvaged, bounds{}, func(key string, _ []byte) bool {
			keys = append(keys, key)
			return len(keys) < 2000
		})
		if len(keys) == 0 {
			return
		}
		for _, key := range keys {
			s.delete(salvaged, key)
			m := s.Message(uuidIn(key))
			if m == nil || s.Removed(m.ID) {
				s.delete(messages, key[8:])
				continue
			}
			last = max(last+1, m.Order)
			m.Order, m.indexed = last, entries{}
			// Its item may be lost, and nobody is known to have it.
			m.Queued = m.Queued || m.Out && !m.Restored && !m.Expired && !m.Waiting && len(m.Asked) > 0 && len(m.Receipts) == 0
			s.head.Order = max(s.head.Order, m.Order)
			s.head.Clock.Steady = timer.Later(s.head.Clock.Steady, m.Born.Add(m.Delay))
			s.linkReply(m)
			s.Update(m)
		}
	}
}

// replant stores a record from another file, with whatever indexes it.
func (s *Store) replant(t table, key string, value []byte) {
	switch t {
	case alerts:
		var a offnet.Alert
		if json.Unmarshal(value, &a) == nil {
			s.PutAlert(a)
		}
	case transfers:
		var transfer Transfer
		if json.Unmarshal(value, &transfer) == nil && copy(transfer.ID[:], key) == len(key) {
			s.PutTransfer(&transfer)
		}
	case items: // it is opened again, in case what it brought is lost
		s.put(t, key, value)
		s.mark(parked, key, true)
	case filings: // links are made again, or what was lost would count as held
		var f Filing
		if json.Unmarshal(value, &f) == nil && f.Removed {
			s.put(t, key, value)
		}
	case meta:
		var a Archive
		if s.put(t, key, value); key == archiveKey && json.Unmarshal(value, &a) == nil {
			a.Cursor, a.Scanned = "", 0
			s.SetArchive(a)
		}
	case groups:
		s.put(t, key, value)
		s.Change(Subject{GroupChange, key})
	default:
		s.put(t, key, value)
	}
}

// Adopt sets the damaged file aside and goes on with the salvaged one. What was
// written in the meantime is carried over, and awaits a commit.
func (s *Store) Adopt() error {
	if err := s.install(damagedName); err != nil {
		return err
	}
	unstored, was := s.pending, s.head
	s.Rollback()
	s.head.Device, s.head.Clock = was.Device, was.Clock
	var arrived []*Message
	for _, t := range slices.Sorted(maps.Keys(unstored)) {
		for key, record := range unstored[t] {
			switch value, present := unseal(key, record); {
			case slices.Contains(dropped, t), t == meta && key == headKey:
			case t == messages:
				if m := new(Message); present && decode(s, value, m) {
					arrived = append(arrived, m)
				}
			case present:
				s.replant(t, key, value)
			default:
				s.delete(t, key)
			}
		}
	}
	slices.SortFunc(arrived, byOrder)
	for _, m := range arrived {
		if old := s.Message(m.ID); old == nil {
			s.Add(m)
		} else {
			m.Order, m.indexed = old.Order, old.indexed
			s.Update(m)
		}
	}
	s.Touch()
	return nil
}
