package filestore

import (
	"context"
	"errors"
	"io/fs"
	"time"

	"mcagent/internal/timer"
	"mcagent/offnet/files"
	"mcagent/prose"
)

const (
	tickEvery       = 500 * time.Millisecond
	checkpointEvery = 2 * time.Second

	// The link's queue holds backlogTime of symbols. Messages overtake them
	// there anyway, but an urgent file does not.
	backlogTime = 2 * time.Millisecond
	minBacklog  = 3
	maxBacklog  = 128
	symbolBits  = 1500 * 8
)

// stepResult says what the loop should wait for.
type stepResult struct {
	next    time.Time
	blocked bool // by the link's queue
}

// failure is a transfer that the loop has yet to clear away and report.
type failure struct {
	entry *entry
	job   *job
	err   error
}

// backlog is the most symbols to have in the link's queue. With no rate, the
// link does not pace them and the engine does.
func (s *Store) backlog() int {
	if s.rate == 0 {
		return maxBacklog
	}
	return int(min(minBacklog+float64(s.rate)*backlogTime.Seconds()/symbolBits, maxBacklog))
}

func (s *Store) step(ctx context.Context, batch []byte) stepResult {
	s.mu.Lock()
	defer s.mu.Unlock()
	now, settings := time.Now(), s.settings.Load()
	if settings.Rate != s.rate {
		s.rate = settings.Rate
		s.engine.SetRate(int64(s.rate))
	}
	if settings.OffAir {
		batch = nil
	}
	for d := range datagrams(batch) {
		s.engine.Receive(now, d)
	}
	if s.nudged.Swap(false) {
		s.engine.Nudge(now)
	}
	now = time.Now()
	out := s.engine.Poll(now, s.backlog()-s.link.Backlog(prose.File))
	for _, f := range out.Frames {
		s.send(settings, f)
	}
	for _, ev := range out.Events {
		switch e := s.entries[ev.ID]; ev.Kind {
		case files.Wanted:
			s.events = append(s.events, Event{Kind: Wanted, ID: ev.ID})
		case files.Complete:
			e.whole = true
		case files.Failed:
			if e != nil && e.content != nil {
				s.fail(e, ev.Err)
			}
		}
	}
	s.drops.setEngine(s.engine.Drops())

	next := timer.Sooner(out.Next, s.tend(ctx, now))
	if out.Blocked {
		// A link that goes down empties its queue without making room.
		next = timer.Sooner(next, now.Add(tickEvery))
	}
	return stepResult{next: next, blocked: out.Blocked}
}

func (s *Store) send(settings *Settings, f files.Frame) {
	p := prose.Packet{To: settings.Group, Data: f.Data, Class: prose.Control, Priority: settings.FeedbackPriority}
	if f.Symbol {
		p.Class, p.Priority = prose.File, settings.Priority
		if f.Urgent {
			p.Priority = settings.UrgentPriority
		}
	}
	if settings.OffAir || s.link.Send(p) != nil {
		s.drops.add(dropNotSent)
	}
}

// tend moves each watched transfer on, and returns when to do so again.
func (s *Store) tend(ctx context.Context, now time.Time) time.Time {
	tick := timer.Due(s.tickAt, now)
	if tick {
		s.tickAt = time.Time{}
	}
	for id, e := range s.watched {
		c := e.content
		if tick && !e.whole {
			s.measure(now, e)
		}
		switch {
		case e.job != nil:
		case e.settled():
			if e.awaited {
				e.awaited = false
				s.events = append(s.events, s.completion(e))
			}
		case e.whole:
			s.finish(ctx, e)
		case c.dirty && now.Sub(e.savedAt) >= checkpointEvery:
			s.checkpoint(ctx, now, e)
		}
		if e.content == nil {
			continue
		}
		if tick {
			if !c.used && !c.dirty {
				c.close()
			}
			c.used = false
		}
		switch {
		case c.used || c.dirty || c.file != nil || !e.whole && e.meter.rate > 0:
			if s.tickAt.IsZero() {
				s.tickAt = now.Add(tickEvery)
			}
		case e.settled() && !e.awaited:
			delete(s.watched, id)
		}
	}
	return s.tickAt
}

func (s *Store) completion(e *entry) Event {
	ev := Event{Kind: Complete, ID: e.ticket.ID, Bytes: e.ticket.Size}
	if !e.sealed {
		ev.Path = s.dir.contentPath(e.record)
	}
	return ev
}

// stalledAfter is how long a fetch stands still before its rate reads zero.
const stalledAfter = 3 * time.Second

// meter follows a fetch's progress.
type meter struct {
	at, movedAt time.Time
	bytes       int64
	rate        float64 // bytes a second, smoothed
}

func (s *Store) measure(now time.Time, e *entry) {
	m, bytes := &e.meter, s.engine.Held(e.ticket.ID)
	// Ticks stop while nothing moves, and that time is not part of the rate.
	sample := float64(max(bytes-m.bytes, 0)) / max(now.Sub(m.at), tickEvery).Seconds()
	if m.rate == 0 {
		sample = float64(max(bytes-m.bytes, 0)) / tickEvery.Seconds()
	}
	moved, wasMoving := bytes != m.bytes, m.rate > 0
	m.at, m.bytes = now, bytes
	if moved {
		m.movedAt = now
	}
	switch {
	case now.Sub(m.movedAt) >= stalledAfter:
		m.rate = 0
	case wasMoving:
		m.rate += (sample - m.rate) / 4
	default:
		m.rate = sample
	}
	if !moved && (!wasMoving || m.rate > 0) {
		return
	}
	ev := Event{Kind: Progress, ID: e.ticket.ID, Bytes: bytes, Rate: int64(m.rate)}
	if ev.Rate > 0 {
		const year = 365 * 24 * time.Hour
		ev.Left = time.Duration(min(float64(e.ticket.Size-bytes)/m.rate, year.Seconds()) * float64(time.Second))
	}
	s.events = append(s.events, ev)
}

// fail stops a transfer at once. Its files go in report, which can wait for its job.
func (s *Store) fail(e *entry, err error) {
	s.failures = append(s.failures, failure{e, s.deactivate(e), explain(err)})
}

// report tells the owner what has happened, holding no lock.
func (s *Store) report() {
	s.mu.Lock()
	events, failures := s.events, s.failures
	s.events, s.failures = nil, nil
	s.mu.Unlock()
	for _, ev := range events {
		s.notify(ev)
	}
	for _, f := range failures {
		if ev, current := s.clearAway(f); current {
			s.notify(ev)
		}
	}
}

// clearAway does nothing to a transfer that the owner has since removed or restarted.
func (s *Store) clearAway(f failure) (ev Event, current bool) {
	s.lifecycle.Lock()
	defer s.lifecycle.Unlock()
	f.job.stop()
	s.mu.Lock()
	id := f.entry.ticket.ID
	current = s.entries[id] == f.entry && f.entry.content == nil
	s.mu.Unlock()
	if !current {
		return Event{}, false
	}
	lost := errors.Is(f.err, files.ErrDamaged) || errors.Is(f.err, fs.ErrNotExist)
	return Event{Kind: Failed, ID: id, Err: errors.Join(f.err, s.stop(id, !lost))}, true
}

// shutDown saves what it can. A fetch that cannot be saved resumes from its
// last checkpoint.
func (s *Store) shutDown() {
	s.jobs.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	for id, e := range s.watched {
		if e.content.dirty && e.content.flush() == nil {
			_ = s.dir.save(e.record, s.engine.State(id))
		}
		e.content.close()
	}
}
