package filestore

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/sys/unix"

	"mcagent/offnet/files"
)

// This file lets ciphertext leave and enter by another way than the sidelink.

// A sealer encrypts what it reads from a file.
type sealer struct {
	file *os.File
	key  *keystream // nil if the file is ciphertext already
	off  int64
}

func (s *sealer) Read(p []byte) (int, error) {
	n, err := s.file.Read(p)
	s.key.xor(p[:n], p[:n], s.off)
	s.off += int64(n)
	return n, err
}

func (s *sealer) Close() error { return s.file.Close() }

func (s *Store) recordOf(t files.Ticket) (record, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if e := s.entries[t.ID]; e != nil && e.ticket == t {
		return e.record, nil
	}
	return record{}, ErrNotHeld
}

// OpenSealed returns the ciphertext of a complete file, or [ErrNotHeld].
func (s *Store) OpenSealed(t files.Ticket) (io.ReadCloser, error) {
	r, err := s.recordOf(t)
	if err != nil || !r.done {
		return nil, ErrNotHeld
	}
	var out sealer
	if !r.sealed {
		if out.key, err = newKeystream(r.secret.Key); err != nil {
			return nil, err
		}
	}
	if out.file, err = os.Open(s.dir.contentPath(r)); err != nil {
		return nil, err
	}
	return &out, nil
}

// Supply completes a fetch with ciphertext from elsewhere. Download is to write
// it from an offset on; what it wrote before failing is kept for the next call.
// Content that is not the ticket's is discarded with [ErrMismatch]. After
// success the fetch ends as any other does.
func (s *Store) Supply(ctx context.Context, t files.Ticket, urgent bool, download func(w io.Writer, offset int64) error) error {
	if r, err := s.recordOf(t); err != nil || r.done {
		return err
	}
	path := s.dir.base(t.ID) + partSuffix
	part, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|unix.O_NOFOLLOW, 0o640)
	if err != nil {
		return err
	}
	defer part.Close()
	offset, err := part.Seek(0, io.SeekEnd)
	if err == nil {
		err = s.CheckSpace(t.Size - offset)
	}
	if err == nil {
		err = download(part, offset)
	}
	var state []byte
	if err == nil {
		state, err = stateOf(ctx, t, part)
	}
	if errors.Is(err, ErrMismatch) {
		return errors.Join(err, os.Remove(path))
	} else if err == nil {
		err = s.adopt(t, state, urgent)
	}
	if err != nil {
		return fmt.Errorf("taking a file from the network: %w", explain(err))
	}
	return nil
}

// stateOf checks whole ciphertext against its ticket, and returns the engine's state for it.
func stateOf(ctx context.Context, t files.Ticket, content io.ReaderAt) ([]byte, error) {
	var digests []byte
	for off, block := int64(0), int64(t.BlockSize()); off < t.Size; off += block {
		sum := sha256.New()
		if _, err := io.Copy(sum, io.NewSectionReader(content, off, block)); err != nil || ctx.Err() != nil {
			return nil, errors.Join(err, ctx.Err())
		}
		digests = sum.Sum(digests)
	}
	found := t
	state, err := found.Seal(digests)
	if err == nil && found != t {
		err = ErrMismatch
	}
	return state, err
}

// adopt puts the supplied ciphertext in the place of what was fetched, as if it had been carried.
func (s *Store) adopt(t files.Ticket, state []byte, urgent bool) error {
	defer s.signal()
	s.lifecycle.Lock()
	defer s.lifecycle.Unlock()
	base := s.dir.base(t.ID)
	s.mu.Lock()
	e := s.entries[t.ID]
	if e == nil || e.done || e.whole {
		s.mu.Unlock()
		return os.RemoveAll(base + partSuffix)
	}
	want := e.record
	if e.unseal != nil {
		want = *e.unseal
	}
	j := s.deactivate(e)
	delete(s.entries, t.ID)
	s.mu.Unlock()
	j.stop()

	carried := record{ticket: t, sealed: true, done: true}
	err := errors.Join(os.RemoveAll(base+stateSuffix), os.RemoveAll(base), os.Rename(base+partSuffix, base+sealedSuffix))
	if err == nil {
		err = s.dir.save(carried, state)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if err == nil {
		s.entries[t.ID] = &entry{record: carried}
	}
	if failed := s.fetch(want, urgent); failed != nil { // after an error above it starts afresh
		s.events = append(s.events, Event{Kind: Failed, ID: t.ID, Err: explain(failed)})
	}
	return err
}
