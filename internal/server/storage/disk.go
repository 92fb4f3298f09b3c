package storage

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"iter"
	"os"
	"path/filepath"
	"runtime/debug"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"mcagent/internal/config/textfile"
)

const (
	bucket    = "records"
	formatKey = "\x00format"
)

// Disk is a [Storage] in a folder: a bbolt database, and a file for each blob.
type Disk struct {
	db      *bbolt.DB
	content string
}

// Open opens or creates the storage in dir. It refuses one that was created
// with another format, which is the caller's name for the layout of its records.
func Open(dir, format string) (*Disk, error) {
	d := &Disk{content: filepath.Join(dir, "content")}
	if err := os.MkdirAll(d.content, 0o700); err != nil {
		return nil, err
	}
	path := filepath.Join(dir, "records.db")
	// An empty database beside content has lost its records, and the content is all that is left.
	if info, err := os.Stat(path); err != nil || info.Size() == 0 {
		if blobs, _ := d.Blobs(); len(blobs) > 0 {
			return nil, fmt.Errorf("%s is missing or empty, yet %s holds files: %w", path, d.content, ErrDamaged)
		}
	}
	err := guarded(func() (err error) {
		if d.db, err = bbolt.Open(path, 0o600, &bbolt.Options{Timeout: time.Second, FreelistType: bbolt.FreelistMapType}); err != nil {
			return err
		}
		return d.db.Update(func(tx *bbolt.Tx) error { return stamp(tx, format) })
	})
	if err == nil {
		err = cmp.Or(textfile.SyncDir(dir), textfile.SyncDir(filepath.Dir(dir)))
	}
	if errors.Is(err, bolterrors.ErrTimeout) {
		err = errors.New("another server is using it: stop that one, or name another state folder")
	}
	if err != nil {
		if d.db != nil {
			d.db.Close()
		}
		return nil, fmt.Errorf("opening %s: %w", path, err)
	}
	return d, nil
}

func stamp(tx *bbolt.Tx, format string) error {
	b, err := tx.CreateBucketIfNotExists([]byte(bucket))
	if err != nil {
		return err
	}
	t := &diskTx{bucket: b}
	if found := t.Get(formatKey); found == nil {
		t.Put(formatKey, []byte(format))
	} else if string(found) != format {
		return fmt.Errorf("it has format %.40q, and this mcagent reads %q: use the release that wrote it, or a later one", found, format)
	}
	return t.err
}

// Close waits for the transactions in progress.
func (d *Disk) Close() error { return d.db.Close() }

// View implements [Storage].
func (d *Disk) View(fn func(Tx) error) error { return transact(d.db.View, fn) }

// Update implements [Storage].
func (d *Disk) Update(fn func(Tx) error) error { return transact(d.db.Update, fn) }

func transact(begin func(func(*bbolt.Tx) error) error, fn func(Tx) error) error {
	return guarded(func() error {
		return begin(func(tx *bbolt.Tx) error {
			t := &diskTx{bucket: tx.Bucket([]byte(bucket))}
			err := fn(t)
			return cmp.Or(t.err, err)
		})
	})
}

// guarded turns the panic with which bbolt meets a bad page into an error.
func guarded(fn func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w (%v)", ErrDamaged, cause)
		}
	}()
	return fn()
}

// diskTx ends each value with a checksum, because bbolt has none for its data.
type diskTx struct {
	bucket *bbolt.Bucket
	err    error
}

func checksum(key, value []byte) uint32 {
	return crc32.Update(crc32.ChecksumIEEE(key), crc32.IEEETable, value)
}

func (t *diskTx) verified(key, stored []byte) []byte {
	n := len(stored) - crc32.Size
	if n < 0 || binary.BigEndian.Uint32(stored[n:]) != checksum(key, stored[:n]) {
		t.err = cmp.Or(t.err, ErrDamaged)
		return nil
	}
	return stored[:n:n]
}

func (t *diskTx) Get(key string) []byte {
	stored := t.bucket.Get([]byte(key))
	if stored == nil {
		return nil
	}
	return t.verified([]byte(key), stored)
}

func (t *diskTx) Put(key string, value []byte) {
	k := []byte(key)
	stored := append(make([]byte, 0, len(value)+crc32.Size), value...)
	t.err = cmp.Or(t.err, t.bucket.Put(k, binary.BigEndian.AppendUint32(stored, checksum(k, value))))
}

func (t *diskTx) Delete(key string) { t.err = cmp.Or(t.err, t.bucket.Delete([]byte(key))) }

func (t *diskTx) Scan(prefix, after string, order Order) iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		c, head, start := t.bucket.Cursor(), []byte(prefix), []byte(prefix+after)
		if order == Descending && after == "" {
			start = append(start, 0xFF) // in no UTF-8 key
		}
		k, v := c.Seek(start)
		step := c.Next
		switch {
		case order == Descending && k == nil:
			step = c.Prev
			k, v = c.Last()
		case order == Descending:
			step = c.Prev
			k, v = step()
		case after != "" && bytes.Equal(k, start):
			k, v = step()
		}
		for ; k != nil && bytes.HasPrefix(k, head); k, v = step() {
			if value := t.verified(k, v); value == nil || !yield(string(k[len(head):]), value) {
				return
			}
		}
	}
}

func (d *Disk) path(name Blob) string { return filepath.Join(d.content, filepath.Base(string(name))) }

// Save implements [Storage].
func (d *Disk) Save(r io.Reader) (Blob, int64, error) {
	name := Blob(rand.Text())
	f, err := os.OpenFile(d.path(name), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return "", 0, err
	}
	size, err := io.Copy(f, r)
	if err == nil {
		err = cmp.Or(f.Sync(), textfile.SyncDir(d.content))
	}
	if err = cmp.Or(err, f.Close()); err != nil {
		os.Remove(f.Name())
		return "", 0, err
	}
	return name, size, nil
}

// Open implements [Storage].
func (d *Disk) Open(name Blob) (io.ReadSeekCloser, error) { return os.Open(d.path(name)) }

// Remove implements [Storage].
func (d *Disk) Remove(name Blob) error { return os.Remove(d.path(name)) }

// Blobs implements [Storage].
func (d *Disk) Blobs() ([]Blob, error) {
	entries, err := os.ReadDir(d.content)
	names := make([]Blob, len(entries))
	for i, entry := range entries {
		names[i] = Blob(entry.Name())
	}
	return names, err
}
