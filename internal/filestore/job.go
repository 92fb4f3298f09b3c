package filestore

import (
	"context"
	"errors"
	"hash"
	"io"
	"os"
	"time"
)

const copyBuffer = 256 << 10

// job is slow work on one transfer's files, done away from the loop. A
// transfer has at most one at a time.
type job struct {
	cancel context.CancelFunc
	ended  chan struct{}
}

func (j *job) stop() {
	if j != nil {
		j.cancel()
		<-j.ended
	}
}

// start runs work, and then passes its result to then, holding mu. An error
// from then fails the transfer. It skips then if the transfer has been stopped.
func (s *Store) start(ctx context.Context, e *entry, work func(context.Context) error, then func(error) error) {
	ctx, cancel := context.WithCancel(ctx)
	j := &job{cancel: cancel, ended: make(chan struct{})}
	e.job = j
	s.jobs.Go(func() {
		defer s.signal()
		defer close(j.ended)
		defer cancel()
		err := work(ctx)
		s.mu.Lock()
		defer s.mu.Unlock()
		if e.job != j {
			return
		}
		e.job = nil
		if err = then(err); err != nil && ctx.Err() == nil {
			s.fail(e, err)
		}
	})
}

// checkpoint saves a fetch's progress.
func (s *Store) checkpoint(ctx context.Context, now time.Time, e *entry) {
	if err := e.content.flush(); err != nil {
		s.fail(e, err)
		return
	}
	e.content.dirty, e.savedAt = false, now
	r, state := e.record, s.engine.State(e.ticket.ID)
	s.start(ctx, e, func(context.Context) error { return s.dir.save(r, state) }, func(err error) error { return err })
}

// finish takes a transfer whose ciphertext is whole. It checks the
// plaintext, if we have the key, and makes it durable.
func (s *Store) finish(ctx context.Context, e *entry) {
	from, to, c := e.record, e.record, e.content
	if e.unseal != nil {
		to = *e.unseal
	}
	to.done = true
	state := s.engine.State(e.ticket.ID)
	work := func(ctx context.Context) error {
		// The engine commits nothing more, so c's sum is ours alone.
		if !to.sealed {
			if err := s.verify(ctx, from, to, c.sum, c.summed); err != nil {
				return err
			}
		}
		return errors.Join(s.dir.save(to, state), os.RemoveAll(s.dir.base(to.ticket.ID)+partSuffix))
	}
	s.start(ctx, e, work, func(err error) error {
		if errors.Is(err, ErrMismatch) {
			return s.retry(e)
		}
		if err != nil {
			return err
		}
		s.engine.Confirm(e.ticket.ID)
		next, err := s.contentFor(e, to)
		if err != nil {
			return err
		}
		c.close()
		*c, e.record = *next, to
		if from.sealed == to.sealed {
			return nil
		}
		e.unseal = nil
		return os.Remove(s.dir.contentPath(from))
	})
}

// retry has the engine replace the blocks that spoiled the plaintext. If there
// are none, the offer itself is wrong.
func (s *Store) retry(e *entry) error {
	again, err := s.engine.Recheck(time.Now(), e.ticket.ID)
	if !again {
		return errors.Join(ErrMismatch, err)
	}
	e.whole, e.content.summed = false, 0
	e.content.sum.Reset()
	return nil
}

// verify hashes the plaintext from off to its end. If from is sealed, it
// decrypts it into to on the way.
func (s *Store) verify(ctx context.Context, from, to record, sum hash.Hash, off int64) (err error) {
	in, err := os.Open(s.dir.contentPath(from))
	if err != nil {
		return err
	}
	defer in.Close()
	var key *keystream
	var out io.Writer = sum
	if from.sealed {
		if key, err = newKeystream(to.secret.Key); err != nil {
			return err
		}
		f, createErr := s.dir.create(to)
		if createErr != nil {
			return createErr
		}
		defer func() { err = errors.Join(err, f.Close()) }()
		out = io.MultiWriter(sum, f)
	}
	buffer := make([]byte, min(copyBuffer, to.ticket.Size-off))
	for ; off < to.ticket.Size; off += int64(len(buffer)) {
		if err := ctx.Err(); err != nil {
			return err
		}
		p := buffer[:min(int64(len(buffer)), to.ticket.Size-off)]
		if _, err := in.ReadAt(p, off); err != nil {
			return err
		}
		key.xor(p, p, off)
		if _, err := out.Write(p); err != nil {
			return err
		}
	}
	if [len(to.secret.SHA256)]byte(sum.Sum(nil)) != to.secret.SHA256 {
		return ErrMismatch
	}
	return nil
}
