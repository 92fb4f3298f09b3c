package store

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math/bits"
	"os"
	"runtime/debug"
	"slices"
	"time"

	bolt "go.etcd.io/bbolt"
	"golang.org/x/sys/unix"
)

// mapSize is the most that the file can hold: 16 GiB, or 512 MiB on 32 bits. All
// of it is mapped at once, since mapping again would wait for every [Snapshot].
const mapSize = 512 << 20 << (bits.UintSize / 64 * 5)

// leastRoom is the least that a map leaves for the file to grow by.
const leastRoom = 8 << 20

// A file is one bbolt database. Its owner reads it through view.
type file struct {
	handle *os.File
	*view
	unused int // pages

	db        *bolt.DB // nil until a write, and after one has failed
	dbHandle  *os.File
	draft     bool // it has yet to get its name, so nothing but its last write needs to be durable
	snapshots map[*Snapshot]*bolt.Tx
}

// openFile returns a file even if it is damaged, and then an error as well.
func openFile(path string) (*file, error) {
	handle, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	f := &file{handle: handle}
	return f, f.inspect()
}

// newDraft returns an empty file, in place of any that has the name.
func newDraft(path string) (*file, error) {
	if err := os.Remove(path); err != nil && !errors.Is(err, os.ErrNotExist) {
		return nil, err
	}
	db, err := bolt.Open(path, 0o600, &bolt.Options{PageSize: pageSize})
	if err == nil {
		err = db.Close()
	}
	if err != nil {
		os.Remove(path)
		return nil, err
	}
	f, err := openFile(path)
	if f != nil {
		f.draft = true
	}
	return f, err
}

// inspect takes a new view, and reads all that bbolt does when it opens a file or begins to write.
func (f *file) inspect() (err error) {
	if f.view, err = openView(f.handle); err != nil {
		return damaged(err)
	}
	free, err := readFreelist(f.handle, f.commit)
	f.unused = len(free)
	return damaged(cmp.Or(err, readAt(f.handle, make([]byte, pageSize), f.end-1)))
}

// used returns the octets in the pages that hold something.
func (f *file) used() int64 { return (int64(f.end) - int64(f.unused)) * pageSize }

// write makes changes durable. After a failure bbolt starts afresh, since its
// memory may no longer agree with the disk.
func (f *file) write(changes layer) error {
	expected := f.number
	if err := f.inspect(); err != nil {
		return err
	} else if f.number != expected {
		return damaged(errLostCommit)
	}
	keys := map[table][]string{}
	for t, records := range changes {
		// bbolt splits pages only at commit, so keys out of order cost quadratic time.
		keys[t] = slices.Sorted(maps.Keys(records))
		for _, key := range keys[t] {
			if _, err := f.find(t, key, records[key] == nil); err != nil {
				return damaged(err)
			}
		}
	}
	err := f.transact(changes, keys)
	if err != nil {
		err = errors.Join(err, f.closeBolt())
	} else {
		// The pages that bbolt has read stay in the page cache, but no longer count as ours.
		_, _, _ = unix.Syscall(unix.SYS_MADVISE, f.db.Info().Data, uintptr(f.end)*pageSize, unix.MADV_DONTNEED)
	}
	return errors.Join(err, f.inspect())
}

func (f *file) openBolt() (err error) {
	if f.db != nil {
		return nil
	}
	options := &bolt.Options{Timeout: time.Second, MaxSize: mapSize, InitialMmapSize: mapSize, NoSync: f.draft,
		FreelistType: bolt.FreelistMapType, NoStatistics: true,
		OpenFile: func(path string, flag int, mode os.FileMode) (handle *os.File, err error) {
			f.dbHandle, err = os.OpenFile(path, flag&^os.O_CREATE, mode)
			return f.dbHandle, err
		}}
	f.db, err = bolt.Open(f.handle.Name(), 0o600, options)
	// A 32-bit process has no room for several whole maps, as the demo's stores
	// would need. A smaller one serves, if it leaves the file room to double.
	for errors.Is(err, unix.ENOMEM) && int64(options.MaxSize/4) >= max(int64(f.end)*pageSize, leastRoom) {
		options.MaxSize /= 2
		options.InitialMmapSize = options.MaxSize
		f.db, err = bolt.Open(f.handle.Name(), 0o600, options)
	}
	if errors.Is(err, os.ErrNotExist) {
		return damaged(errMissing)
	} else if err == nil {
		f.db.AllocSize = 1 << 20
	}
	return err
}

func (f *file) transact(changes layer, keys map[table][]string) (err error) {
	var tx *bolt.Tx
	// The file can still go bad between our reading a page and bbolt's.
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if fault := recover(); fault != nil {
			if err = damaged(fmt.Errorf("bbolt failed: %v", fault)); tx == nil {
				f.abandonBolt()
			}
		}
		if tx != nil {
			_ = tx.Rollback() // it fails only if it has ended already
		}
	}()
	if err := f.openBolt(); err != nil {
		return err
	}
	if err := f.pinSnapshots(); err != nil {
		return err
	}
	if tx, err = f.db.Begin(true); err != nil {
		return err
	}
	for t, records := range changes {
		if err := writeTable(tx, t, keys[t], records, f.appending(t, keys[t], records)); err != nil {
			return err
		}
	}
	return tx.Commit()
}

// appending reports whether all that is put into a table comes after all that it holds.
func (f *file) appending(t table, keys []string, records map[string][]byte) bool {
	first := slices.IndexFunc(keys, func(key string) bool { return records[key] != nil })
	after := first >= 0
	return after && f.scan(t, bounds{min: keys[first]}, func(_, _ []byte) bool { after = false; return false }) == nil && after
}

func writeTable(tx *bolt.Tx, t table, keys []string, records map[string][]byte, appending bool) error {
	b, err := tx.CreateBucketIfNotExists([]byte(t))
	if err != nil {
		return err
	}
	// Where keys only ever ascend, the room left in a page would never be used.
	if appending {
		b.FillPercent = 0.95
	}
	for _, key := range keys {
		if record := records[key]; record == nil {
			err = b.Delete([]byte(key))
		} else {
			err = b.Put([]byte(key), record)
		}
		if err != nil {
			return err
		}
	}
	return b.SetSequence(t.stamp())
}

// abandonBolt gives up a database that may have panicked with its locks held.
func (f *file) abandonBolt() {
	for snapshot := range f.snapshots {
		snapshot.spoilt.Store(true)
	}
	f.dbHandle.Close()
	f.db, f.snapshots = nil, nil
}

func (f *file) closeBolt() error {
	for snapshot := range f.snapshots {
		f.release(snapshot)
	}
	db := f.db
	if f.db = nil; db == nil {
		return nil
	}
	return db.Close()
}

func (f *file) close() error { return errors.Join(f.closeBolt(), f.handle.Close()) }
