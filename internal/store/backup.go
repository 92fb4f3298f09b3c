package store

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"sync/atomic"

	bolt "go.etcd.io/bbolt"
)

// A Snapshot is the file as of one commit. Any goroutine may read it while the store goes on.
type Snapshot struct {
	Size    int64
	content io.Reader
	spoilt  atomic.Bool // its pages may have been reused
}

func (s *Snapshot) Read(p []byte) (int, error) {
	n, err := s.content.Read(p)
	if s.spoilt.Load() {
		return 0, errors.New("the store failed while it was being copied")
	}
	return n, err
}

// Snapshot returns what has been committed. Until [Store.Release], the file grows with every commit.
func (s *Store) Snapshot() (*Snapshot, error) {
	f := s.file
	if f == nil {
		return nil, cmp.Or(s.damage, errors.New("nothing has been stored yet"))
	}
	header := make([]byte, headerSize)
	if s.Condemn(errors.Join(f.inspect(), readAt(f.handle, header, 0))); s.damage != nil {
		return nil, s.damage
	}
	snapshot := &Snapshot{Size: int64(f.end) * pageSize}
	snapshot.content = io.MultiReader(bytes.NewReader(header), io.NewSectionReader(f.handle, headerSize, snapshot.Size-headerSize))
	if f.snapshots == nil {
		f.snapshots = map[*Snapshot]*bolt.Tx{}
	}
	f.snapshots[snapshot] = nil
	return snapshot, nil
}

// Release ends a snapshot.
func (s *Store) Release(snapshot *Snapshot) {
	if s.file != nil {
		s.file.release(snapshot)
	}
}

// pinSnapshots must come before a write. An open transaction keeps bbolt from reusing its pages.
func (f *file) pinSnapshots() (err error) {
	for snapshot, tx := range f.snapshots {
		if tx == nil && err == nil {
			f.snapshots[snapshot], err = f.db.Begin(false)
		}
	}
	return err
}

func (f *file) release(snapshot *Snapshot) {
	snapshot.spoilt.Store(true)
	if tx := f.snapshots[snapshot]; tx != nil {
		_ = tx.Rollback() // it fails only if it has ended already
	}
	delete(f.snapshots, snapshot)
}

// OpenExisting is [Open] for a command that must not create a store.
func OpenExisting(dir string) (*Store, error) {
	if _, err := os.Stat((&folder{dir: dir}).path(fileName)); err != nil {
		return nil, fmt.Errorf("%w: name the state folder with --state", err)
	}
	return Open(dir)
}

// Restore replaces the store with a backup, and keeps the old file. It is a
// salvage of the backup, so all that came later is fetched and numbered afresh.
func (s *Store) Restore(ctx context.Context, backup string) error {
	f, err := openFile(backup)
	if f == nil {
		return err
	}
	from := &Store{file: f}
	defer from.Close()
	if err := from.checkVersion(); err != nil {
		return fmt.Errorf("%s: %w", backup, err)
	}
	from.Rollback()
	h := from.head
	if s.head.User != "" && h.User != "" && h.User != s.head.User {
		return fmt.Errorf("the backup is of %s, and the state folder belongs to %s: name another folder with --state", h.User, s.head.User)
	}
	if s.head.User != "" {
		h.Device = s.head.Device // an old backup must neither start nor end an emergency
	}
	if s.head.Clock.Steady.After(h.Clock.Steady) {
		h.Clock = s.head.Clock
	}
	h.Seq, h.Order = max(h.Seq, s.head.Seq), max(h.Order, s.head.Order)
	sv := &Salvage{source: backup, draft: s.folder.path(draftName), head: h, stopped: ctx.Err}
	if err := sv.run(); err != nil {
		return err
	}
	s.folder.testify(witness{}) // it would speak against the backup
	if err := s.install(replacedName); err != nil {
		return err
	}
	s.Rollback()
	return nil
}

// Compact writes the file again without its unused pages. It needs room for both.
func (s *Store) Compact(ctx context.Context) error {
	if s.damage != nil {
		return s.damage
	}
	draft, err := newDraftStore(s.folder.path(draftName))
	if err != nil {
		return err
	}
	draft.head = s.head
	sv := &Salvage{into: draft, stopped: ctx.Err}
	for _, t := range slices.Sorted(maps.Keys(s.file.tables)) {
		s.scan(t, bounds{}, func(key string, value []byte) bool {
			draft.put(t, key, value)
			return sv.more()
		})
	}
	if err := draft.finishDraft(cmp.Or(s.damage, sv.err)); err != nil {
		return err
	}
	return s.install("")
}
