package filestore

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"sync"

	"mcagent/offnet/files"
	"mcagent/prose"
)

// Long blocks waste the least airtime, but repairing one costs arithmetic in
// proportion to its length. So they are for slow channels and small files.
const (
	longBlock    = 1024 // symbols
	shortBlock   = 256
	slowChannel  = prose.Rate(5_000_000)
	chunkSymbols = 2 * longBlock
)

// Imported is a file that is ready to be offered.
type Imported struct {
	Ticket files.Ticket
	Secret Secret
	Path   string
}

// Import copies r into the store, durably, under a new ID and key. It fails
// with [ErrTooLarge] past limit octets and [ErrNoSpace] past the free space,
// and then leaves nothing behind. The file is not served until [Store.Publish].
func (s *Store) Import(ctx context.Context, r io.Reader, name string, limit int64) (Imported, error) {
	rec := record{name: SafeName(name), done: true}
	rand.Read(rec.ticket.ID[:])
	rand.Read(rec.secret.Key[:])
	rec.ticket.SymbolSize = files.SymbolSize(cmp.Or(s.mtu(), defaultMTU) - s.headers)
	id := rec.ticket.ID

	s.mu.Lock()
	s.importing[id] = true
	s.mu.Unlock()

	err := s.importAs(ctx, &rec, r, limit)
	if err != nil {
		err = errors.Join(explain(err), s.dir.remove(id))
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.importing, id)
	if err != nil {
		return Imported{}, fmt.Errorf("importing a file: %w", err)
	}
	s.entries[id] = &entry{record: rec, claimed: true}
	return Imported{Ticket: rec.ticket, Secret: rec.secret, Path: s.dir.contentPath(rec)}, nil
}

func (s *Store) importAs(ctx context.Context, rec *record, r io.Reader, limit int64) error {
	f, err := s.dir.create(*rec)
	if err != nil {
		return err
	}
	digests, err := s.copyIn(ctx, rec, f, r, limit)
	if err = errors.Join(err, f.Close()); err != nil {
		return err
	}
	state, err := rec.ticket.Seal(digests)
	if err != nil {
		return err
	}
	return s.dir.save(*rec, state)
}

// copyIn fills in rec's size, layout and SHA-256, and returns the digests of
// the ciphertext's blocks.
func (s *Store) copyIn(ctx context.Context, rec *record, f *os.File, r io.Reader, limit int64) (digests []byte, err error) {
	key, err := newKeystream(rec.secret.Key)
	if err != nil {
		return nil, err
	}
	t, sum := &rec.ticket, sha256.New()
	buffer := make([]byte, chunkSymbols*int(t.SymbolSize))
	var sealed []byte
	for more := true; more; {
		n, err := fill(ctx, r, buffer)
		if err != nil {
			return nil, err
		}
		chunk, off := buffer[:n], t.Size
		more = n == len(buffer)
		if off == 0 {
			t.BlockSymbols = longBlock
			if rate := s.settings.Load().Rate; more && (rate == 0 || rate > slowChannel) {
				t.BlockSymbols = shortBlock
			}
			sealed = make([]byte, min(n, t.BlockSize()))
		}
		if t.Size += int64(n); t.Size > limit {
			return nil, fmt.Errorf("%w of %d bytes", ErrTooLarge, limit)
		}
		if err := t.Validate(); err != nil {
			return nil, fmt.Errorf("%w: %w", ErrTooLarge, err)
		}
		if err := s.CheckSpace(int64(n)); err != nil {
			return nil, err
		}

		var hashing sync.WaitGroup
		hashing.Go(func() {
			at := off
			for block := range slices.Chunk(chunk, t.BlockSize()) {
				key.xor(sealed, block, at)
				digest := sha256.Sum256(sealed[:len(block)])
				digests, at = append(digests, digest[:]...), at+int64(len(block))
			}
		})
		_, err = f.Write(chunk)
		startWriteback(f, off, int64(n))
		sum.Write(chunk)
		hashing.Wait()
		if err != nil {
			return nil, err
		}
	}
	sum.Sum(rec.secret.SHA256[:0])
	return digests, nil
}

// fill reads until p is full or r ends. Unlike io.ReadFull, it does not make a
// clean end look like a broken upload's io.ErrUnexpectedEOF.
func fill(ctx context.Context, r io.Reader, p []byte) (n int, err error) {
	for n < len(p) {
		if err := ctx.Err(); err != nil {
			return n, err
		}
		m, err := r.Read(p[n:])
		n += m
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return n, err
		}
	}
	return n, nil
}
