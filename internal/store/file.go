package store

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	bolt "go.etcd.io/bbolt"
	"golang.org/x/sys/unix"
)

const (
	fileName = "mcagent.db"
	// maxSize keeps the file mappable on 32 bits.
	maxSize = 768 << 20
)

// ErrLocked means that another process has the state folder.
var ErrLocked = errors.New("another mcagent is already running on this state folder")

// A file is the bbolt database, and the lock on its folder.
type file struct {
	db      *bolt.DB
	folder  *os.File
	reading *bolt.Tx // open from the first read after a write until the next write
}

// Open returns the store in a folder, and creates both if need be.
func Open(dir string) (*Store, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("creating the state folder: %w; name another with --state", err)
	}
	folder, err := os.Open(dir)
	if err != nil {
		return nil, fmt.Errorf("opening the state folder: %w", err)
	}
	s, err := openLocked(folder)
	if err != nil {
		folder.Close()
	}
	return s, err
}

func openLocked(folder *os.File) (*Store, error) {
	if err := unix.Flock(int(folder.Fd()), unix.LOCK_EX|unix.LOCK_NB); errors.Is(err, unix.EWOULDBLOCK) {
		return nil, fmt.Errorf("%s: %w; stop it, or name another folder with --state", folder.Name(), ErrLocked)
	} else if err != nil {
		return nil, fmt.Errorf("locking %s: %w", folder.Name(), err)
	}
	path := filepath.Join(folder.Name(), fileName)
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		if err := create(path, folder); err != nil {
			return nil, fmt.Errorf("creating %s: %w", path, err)
		}
	}
	db, err := openBolt(path)
	if err != nil {
		return nil, fmt.Errorf("opening %s: %w", path, err)
	}
	s := &Store{file: &file{db: db, folder: folder}, pending: layer{}}
	if err := s.checkVersion(); err != nil {
		s.file.endRead()
		db.Close()
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	s.Rollback()
	return s, nil
}

func openBolt(path string) (*bolt.DB, error) {
	return bolt.Open(path, 0o600, &bolt.Options{Timeout: time.Second, MaxSize: maxSize, FreelistType: bolt.FreelistMapType})
}

// create makes the file under another name, so that a power cut leaves all of it or none.
func create(path string, folder *os.File) error {
	draft := path + ".new"
	if err := os.Remove(draft); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	db, err := openBolt(draft)
	if err != nil {
		return err
	}
	first := layer{}
	first.set(meta, versionKey, seal(versionKey, []byte(strconv.Itoa(Version))))
	if err := errors.Join((&file{db: db}).write(first), db.Close()); err != nil {
		return err
	}
	if err := os.Rename(draft, path); err != nil {
		return err
	}
	return folder.Sync()
}

func (s *Store) checkVersion() error {
	value, _ := s.get(meta, versionKey)
	switch version, err := strconv.Atoi(string(value)); {
	case err != nil:
		return errors.New("the file is damaged or is not an mcagent store: move it aside, and peers will refill a new one")
	case version > Version:
		return fmt.Errorf("the store has format %d, and this release reads up to %d: upgrade mcagent", version, Version)
	}
	return nil
}

// view calls read with a table's bucket, if there is one.
func (f *file) view(t table, read func(*bolt.Bucket)) {
	if f.reading == nil {
		tx, err := f.db.Begin(false)
		if err != nil { // only a closed database refuses
			return
		}
		f.reading = tx
	}
	if b := f.reading.Bucket([]byte(t)); b != nil {
		read(b)
	}
}

func (f *file) endRead() {
	if f.reading != nil {
		_ = f.reading.Rollback() // it fails only if it has ended already
		f.reading = nil
	}
}

func (f *file) scan(t table, b bounds, each func(key string, record []byte) bool) {
	f.view(t, func(bucket *bolt.Bucket) {
		c := bucket.Cursor()
		key, record := c.Seek([]byte(b.min))
		step := c.Next
		if b.reverse {
			if key, _ = c.Seek([]byte(b.max)); key == nil || b.max == "" {
				key, record = c.Last()
			} else {
				key, record = c.Prev()
			}
			step = c.Prev
		}
		for key != nil && b.holds(string(key)) && each(string(key), record) {
			key, record = step()
		}
	})
}

func (f *file) write(changes layer) error {
	f.endRead()
	return f.db.Update(func(tx *bolt.Tx) error {
		for t, records := range changes {
			b, err := tx.CreateBucketIfNotExists([]byte(t))
			if err != nil {
				return err
			}
			// bbolt splits pages only at commit, so keys out of order cost quadratic time.
			for _, key := range slices.Sorted(maps.Keys(records)) {
				if record := records[key]; record == nil {
					err = b.Delete([]byte(key))
				} else {
					err = b.Put([]byte(key), record)
				}
				if err != nil {
					return err
				}
			}
		}
		return nil
	})
}

func (f *file) close() error {
	f.endRead()
	return errors.Join(f.db.Close(), f.folder.Close())
}
