package filestore

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"errors"
	"hash"
	"io"
	"os"

	"golang.org/x/sys/unix"

	"mcagent/offnet/files"
)

// keystream is AES-128 in counter mode from a counter of zero. Each file has
// its own key, and the offer's hashes supply the integrity.
type keystream struct{ block cipher.Block }

func newKeystream(key [16]byte) (*keystream, error) {
	block, err := aes.NewCipher(key[:])
	return &keystream{block}, err
}

// xor encrypts or decrypts the content at off. With no keystream it copies
// nothing, so dst must then be src.
func (k *keystream) xor(dst, src []byte, off int64) {
	if k == nil {
		return
	}
	var counter, skipped [aes.BlockSize]byte
	binary.BigEndian.PutUint64(counter[8:], uint64(off/aes.BlockSize))
	stream := cipher.NewCTR(k.block, counter[:])
	skip := skipped[:off%aes.BlockSize]
	stream.XORKeyStream(skip, skip)
	stream.XORKeyStream(dst, src)
}

// content shows the engine ciphertext. Where it has the key, what it keeps on
// disk is the plaintext, so that a recipient stores one copy and can serve it.
type content struct {
	path      string
	key       *keystream // nil if the disk holds ciphertext
	blockSize int64
	readOnly  bool
	file      *os.File // nil until needed
	opened    func()   // tells the store that there is a file to close later
	used      bool     // since the last tick
	dirty     bool     // since the last checkpoint

	// pending is a run of symbols not yet written. A block that arrives
	// without loss is written just once, when it is committed.
	pending   []byte
	pendingAt int64

	// sum covers the plaintext up to summed, so that little is left to hash
	// when the last block arrives.
	sum    hash.Hash
	summed int64
}

func (c *content) open() (err error) {
	c.used = true
	if c.file == nil {
		mode := os.O_RDWR
		if c.readOnly {
			mode = os.O_RDONLY
		}
		c.file, err = os.OpenFile(c.path, mode, 0)
		c.opened()
	}
	return err
}

// close discards what is pending.
func (c *content) close() {
	if c.file != nil {
		c.file.Close()
	}
	c.file, c.pending = nil, nil
}

// pendingWithin reports whether there is a pending run inside the n octets at off.
func (c *content) pendingWithin(off int64, n int) bool {
	return len(c.pending) > 0 && c.pendingAt >= off && c.pendingAt+int64(len(c.pending)) <= off+int64(n)
}

func (c *content) Load(p []byte, off int64) error {
	if !c.pendingWithin(off, len(p)) {
		if err := c.flush(); err != nil {
			return err
		}
		return c.read(p, off)
	}
	start := int(c.pendingAt - off)
	end := start + copy(p[start:], c.pending)
	return errors.Join(c.read(p[:start], off), c.read(p[end:], off+int64(end)))
}

func (c *content) read(p []byte, off int64) error {
	if err := c.open(); err != nil {
		return err
	}
	if _, err := c.file.ReadAt(p, off); errors.Is(err, io.EOF) {
		return files.ErrDamaged
	} else if err != nil {
		return err
	}
	c.key.xor(p, p, off)
	return nil
}

func (c *content) Store(p []byte, off int64) error {
	if off != c.pendingAt+int64(len(c.pending)) || off%c.blockSize == 0 {
		if err := c.flush(); err != nil {
			return err
		}
		c.pendingAt = off
	}
	c.pending = append(c.pending, p...)
	c.used, c.dirty = true, true
	return nil
}

func (c *content) flush() error {
	if len(c.pending) == 0 {
		return nil
	}
	err := c.write(c.pending, c.pendingAt)
	c.pending = c.pending[:0]
	return err
}

// write leaves p as it is on disk.
func (c *content) write(p []byte, off int64) error {
	if err := c.open(); err != nil {
		return err
	}
	c.dirty = true
	c.key.xor(p, p, off)
	_, err := c.file.WriteAt(p, off)
	return err
}

func (c *content) Commit(p []byte, off int64) error {
	if c.pendingWithin(off, len(p)) {
		c.pending = c.pending[:0]
	}
	if err := c.write(p, off); err != nil {
		return err
	}
	if end := off + int64(len(p)); end/writebackEvery > off/writebackEvery {
		startWriteback(c.file, max(end/writebackEvery-1, 0)*writebackEvery, writebackEvery)
	}
	if off < c.summed {
		c.sum.Reset()
		c.summed = 0
	}
	if c.key != nil && off == c.summed {
		c.sum.Write(p)
		c.summed += int64(len(p))
	}
	return nil
}

const writebackEvery = 4 << 20

// startWriteback has the disk work while the channel does, so that the final
// fsync finds little to do. It is only a hint: that fsync reports any error.
func startWriteback(f *os.File, off, n int64) {
	_ = unix.SyncFileRange(int(f.Fd()), off, n, unix.SYNC_FILE_RANGE_WRITE)
}
