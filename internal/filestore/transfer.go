package filestore

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"time"

	"mcagent/offnet/files"
)

// entry is a transfer that has content on disk.
type entry struct {
	record
	claimed bool     // since the store opened
	content *content // nil unless the engine has the transfer
	whole   bool     // the engine has all the ciphertext
	unseal  *record  // what a sealed transfer is to become, now that we have the key
	job     *job
	awaited bool // a Complete event is owed

	savedAt time.Time
	meter   meter
}

// settled reports that nothing is left to fetch, verify or decrypt.
func (e *entry) settled() bool { return e.done && e.unseal == nil }

const (
	defaultMaxFetches = 32
	// A fetch gives up its place after standing still for idleAfter, so that files
	// whose holders have left do not keep out those whose holders are here.
	idleAfter    = 10 * time.Second
	idlePerPlace = 8
)

// busy reports that there is no place for another fetch.
func (s *Store) busy(urgent bool) bool {
	places := cmp.Or(s.settings.Load().MaxFetches, defaultMaxFetches)
	if urgent {
		places *= 2 // so that others cannot keep it out
	}
	all, moving := 0, 0
	for _, e := range s.watched {
		if !e.done {
			if all++; time.Since(e.meter.movedAt) < idleAfter {
				moving++
			}
		}
	}
	return moving >= places || all >= places*idlePerPlace
}

// Publish serves a complete file to whoever asks, or returns [ErrNotHeld]. With
// push, it starts to send at once, for receivers that will not wait to be asked.
func (s *Store) Publish(t files.Ticket, urgent, push bool) error {
	defer s.signal()
	s.lifecycle.Lock()
	defer s.lifecycle.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	e := s.entries[t.ID]
	if e == nil {
		if _, _, err := s.dir.load(t.ID); errors.Is(err, errBadRecord) {
			return fmt.Errorf("publishing a file: %w", err) // its content may well be sound
		}
	}
	if e == nil || !e.done || e.ticket != t {
		return ErrNotHeld
	}
	if err := s.activate(e, urgent); err != nil {
		return fmt.Errorf("publishing a file: %w", err)
	}
	if push {
		s.engine.Push(time.Now(), t.ID)
	}
	return nil
}

// Fetch gets a file, or resumes getting it, and then serves it. With a nil
// secret the store only carries the ciphertext, and name is not used; a later
// Fetch with the secret makes use of what was carried. The outcome is a
// [Complete] or [Failed] event. If Fetch returns an error, such as [ErrNoSpace]
// or [ErrBusy], nothing has been asked for.
func (s *Store) Fetch(t files.Ticket, secret *Secret, name string, urgent bool) error {
	if err := t.Validate(); err != nil {
		return fmt.Errorf("fetching a file: %w", err)
	}
	want := record{ticket: t, sealed: secret == nil}
	if secret != nil {
		want.secret, want.name = *secret, SafeName(name)
	}
	defer s.signal()
	s.lifecycle.Lock()
	defer s.lifecycle.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.fetch(want, urgent); err != nil {
		return fmt.Errorf("fetching a file: %w", explain(err))
	}
	return nil
}

func (s *Store) fetch(want record, urgent bool) error {
	id := want.ticket.ID
	e := s.entries[id]
	if e != nil && (e.ticket != want.ticket || !e.sealed && !want.sealed && e.secret != want.secret) {
		return ErrConflict
	}
	if (e == nil || !e.done && e.content == nil) && s.busy(urgent) {
		return ErrBusy
	}
	unseal := e != nil && e.sealed && !want.sealed && e.unseal == nil
	if e == nil || unseal {
		if err := s.CheckSpace(want.ticket.Size); err != nil {
			return err
		}
	}
	if e == nil {
		if err := s.dir.remove(id); err != nil {
			return err
		}
		if err := s.dir.allocate(want); err != nil {
			return errors.Join(err, s.dir.remove(id))
		}
		e = &entry{record: want}
		s.entries[id] = e
	}
	if err := s.activate(e, urgent); err != nil {
		return err
	}
	if unseal {
		e.unseal = &want
	}
	e.awaited = true
	s.watched[id] = e
	return nil
}

// activate hands e to the engine, with whatever progress was saved.
func (s *Store) activate(e *entry, urgent bool) error {
	e.claimed = true
	if e.content != nil {
		return nil
	}
	_, state, err := s.dir.load(e.ticket.ID)
	if err != nil && e.done {
		return err
	}
	c, err := s.contentFor(e, e.record)
	if err != nil {
		return err
	}
	now := time.Now()
	if err := s.engine.Add(now, e.ticket, c, state, files.Options{Urgent: urgent, Checked: !e.sealed}); err != nil {
		return err
	}
	if e.done {
		s.engine.Confirm(e.ticket.ID)
	}
	e.content, e.whole, e.savedAt = c, e.done, now
	e.meter = meter{at: now, movedAt: now, bytes: s.engine.Held(e.ticket.ID)}
	s.watched[e.ticket.ID] = e
	if !e.done && e.meter.bytes > 0 {
		s.events = append(s.events, Event{Kind: Progress, ID: e.ticket.ID, Bytes: e.meter.bytes})
	}
	return nil
}

func (s *Store) contentFor(e *entry, r record) (*content, error) {
	var key *keystream
	if !r.sealed {
		var err error
		if key, err = newKeystream(r.secret.Key); err != nil {
			return nil, err
		}
	}
	return &content{
		path:      s.dir.contentPath(r),
		key:       key,
		blockSize: int64(r.ticket.BlockSize()),
		readOnly:  r.done,
		opened:    func() { s.watched[r.ticket.ID] = e },
		sum:       sha256.New(),
	}, nil
}

// deactivate takes e from the engine. The caller must then wait for the job
// that it returns, without holding mu.
func (s *Store) deactivate(e *entry) *job {
	id := e.ticket.ID
	s.engine.Remove(id)
	delete(s.watched, id)
	s.events = slices.DeleteFunc(s.events, func(ev Event) bool { return ev.ID == id })
	if e.content != nil {
		e.content.close()
	}
	j := e.job
	e.content, e.job, e.unseal, e.awaited = nil, nil, nil, false
	return j
}

// Cancel stops fetching and serving a file, and removes it unless it is a
// complete plaintext.
func (s *Store) Cancel(id files.ID) error {
	s.lifecycle.Lock()
	defer s.lifecycle.Unlock()
	return s.stop(id, true)
}

// Remove stops a transfer and deletes all of it. An unknown ID is not an error.
func (s *Store) Remove(id files.ID) error {
	s.lifecycle.Lock()
	defer s.lifecycle.Unlock()
	return s.stop(id, false)
}

func (s *Store) stop(id files.ID, keepComplete bool) error {
	s.mu.Lock()
	var j *job
	e := s.entries[id]
	keep := keepComplete && e != nil && e.done && !e.sealed
	if e != nil {
		j = s.deactivate(e)
	}
	if !keep {
		delete(s.entries, id)
	}
	s.mu.Unlock()
	j.stop()
	if keep {
		return nil
	}
	if err := s.dir.remove(id); err != nil {
		return fmt.Errorf("removing a file: %w", err)
	}
	return nil
}

// Sweep removes the partial and carried transfers that are not in keep, and have not
// been fetched since the store opened. It leaves whatever is or may be a complete
// plaintext: that is the user's, even if the owner has lost all knowledge of it.
func (s *Store) Sweep(keep map[files.ID]bool) error {
	s.lifecycle.Lock()
	defer s.lifecycle.Unlock()
	ids, err := s.dir.ids()
	if err != nil {
		return fmt.Errorf("listing files: %w", err)
	}
	var errs []error
	for id := range ids {
		s.mu.Lock()
		e := s.entries[id]
		claimed := s.importing[id] || e != nil && e.claimed
		s.mu.Unlock()
		if !claimed && !keep[id] && (e != nil || !s.dir.unexplained(id)) {
			errs = append(errs, s.stop(id, true))
		}
	}
	return errors.Join(errs...)
}
