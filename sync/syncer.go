package sync

import (
	"cmp"
	"context"
	"math/rand/v2"
	"slices"
	"sync"
	"time"
)

// Options adjust a [Syncer].
type Options struct {
	// Folder is the path that uploads go to; if empty, /Off-network.
	Folder string
	// Manual holds uploads back until [Syncer.SyncNow]. Synchronisation down goes on.
	Manual bool
	// Retry is the first wait after a failure; if zero, 500 ms. It doubles, up to 64 times that.
	Retry time.Duration
	// OnChange, if set, is called when the status may have changed. It must not block.
	OnChange func()
}

// Status is what a syncer is doing, and what stands in its way. The counts are
// of the round in progress, or else of the last.
type Status struct {
	Busy       bool
	Uploaded   int // items that the store was given, or was found to have
	Remaining  int // items still pending
	Downloaded int
	Problems   []*Problem // at most one with each code
}

// A Syncer uploads a ledger's pending items and brings down the store's changes.
// Its methods are safe for concurrent use.
type Syncer struct {
	client  *Client
	ledger  Ledger
	options Options

	kicked   chan struct{} // the ledger has news
	notified chan struct{} // the store has news
	covering chan struct{} // coverage has begun

	mu       sync.Mutex
	coverage *spell // nil while there is none
	status   Status
	failure  *Problem // what ended the last round
	aside    map[CorrelationID]setback
	quiet    time.Time // until when the store has asked not to be called
}

// A spell lasts as long as coverage does. A demand belongs to one, so that the
// session of an earlier spell cannot take it and end without answering.
type spell struct {
	ctx     context.Context
	end     context.CancelFunc
	demands chan chan error
}

// NewSyncer returns a syncer that has no coverage yet.
func NewSyncer(client *Client, ledger Ledger, options Options) *Syncer {
	options.Folder = cleanPath(cmp.Or(options.Folder, "Off-network"))
	options.Retry = cmp.Or(options.Retry, 500*time.Millisecond)
	return &Syncer{
		client: client, ledger: ledger, options: options, aside: map[CorrelationID]setback{},
		kicked: make(chan struct{}, 1), notified: make(chan struct{}, 1), covering: make(chan struct{}, 1),
	}
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func signalled(c chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// SetCoverage starts or stops all use of the network. It does not block.
func (s *Syncer) SetCoverage(covered bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case covered && s.coverage == nil:
		ctx, end := context.WithCancel(context.Background())
		s.coverage = &spell{ctx, end, make(chan chan error)}
		signal(s.covering)
	case !covered && s.coverage != nil:
		s.coverage.end()
		s.coverage = nil
	}
}

func (s *Syncer) currentCoverage() *spell {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.coverage
}

// Kick says that the ledger has a new pending item or flag. It does not block.
func (s *Syncer) Kick() { signal(s.kicked) }

// SyncNow runs a whole round, in which rejected items are tried again, and
// returns the problem that left anything undone. It needs [Syncer.Run].
func (s *Syncer) SyncNow(ctx context.Context) error {
	noCoverage := problem(Unreachable, "there is no network coverage: the history stays on the device until there is")
	coverage := s.currentCoverage()
	if coverage == nil {
		return noCoverage
	}
	result := make(chan error, 1)
	for demands := coverage.demands; ; demands = nil {
		select {
		case demands <- result:
		case err := <-result:
			return err
		case <-coverage.ctx.Done():
			return noCoverage
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// Status returns the present status.
func (s *Syncer) Status() Status {
	s.mu.Lock()
	defer s.mu.Unlock()
	status := s.status
	status.Problems = s.asideProblems()
	if s.failure != nil {
		others := slices.DeleteFunc(status.Problems, func(p *Problem) bool { return p.Code == s.failure.Code })
		status.Problems = append([]*Problem{s.failure}, others...)
	}
	return status
}

// update runs fn under s.mu.
func (s *Syncer) update(fn func()) {
	s.mu.Lock()
	fn()
	s.mu.Unlock()
	if s.options.OnChange != nil {
		s.options.OnChange()
	}
}

// Run works whenever there is coverage, and returns when ctx ends. It is called once.
func (s *Syncer) Run(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			s.SetCoverage(false)
			return
		case <-s.covering:
		}
		if coverage := s.currentCoverage(); coverage != nil {
			stop := context.AfterFunc(ctx, coverage.end)
			s.runSession(coverage.ctx, coverage.demands)
			stop()
		}
	}
}

// A session is the work of one spell, with what it has learnt about the store.
type session struct {
	*Syncer
	// caughtUp is set once the store's changes have been read to their end. From
	// then on an item with no link is not in the store, unless it is in doubt.
	caughtUp bool
	// plain is set for a store that lacks our preset searches.
	plain bool
	// stale is set when the store may have changed flags or deleted objects.
	stale bool
	// uploading is set during a round that uploads.
	uploading bool
	// blocked is set while messages cannot be uploaded. No other failure holds a new one back.
	blocked bool
	batches [2]batchSize // of messages, and of files
}

// recheck is the longest time between rounds, in case a notification is lost.
const recheck = 2 * time.Minute

func (s *Syncer) runSession(ctx context.Context, demands <-chan chan error) {
	var watching sync.WaitGroup
	watching.Go(func() { s.watch(ctx) })
	defer func() {
		watching.Wait()
		s.client.Close()
		// Out of coverage, a bad connection is no longer news.
		s.update(func() {
			if s.failure != nil && (s.failure.Code == Unreachable || s.failure.Code == Stalled) {
				s.failure = nil
			}
		})
	}()
	s.retryAside()
	n := &session{Syncer: s, stale: true, batches: [2]batchSize{newBatchSize(), newBatchSize()}}
	timer := time.NewTimer(s.quietFor())
	defer timer.Stop()
	for failures := 0; ; {
		kicked, notified := s.kicked, s.notified
		if failures > 0 {
			notified = nil
		}
		if n.blocked || s.quietFor() > 0 {
			kicked, notified = nil, nil
		}
		var demand chan error
		select {
		case <-ctx.Done():
			return
		case <-timer.C:
			n.stale = true
		case <-notified:
			n.stale = true
		case <-kicked:
			if s.options.Manual {
				continue
			}
		case demand = <-demands:
			if !sleep(ctx, s.quietFor()) {
				return
			}
			s.retryAside()
		}
		err := n.round(ctx, demand != nil || !s.options.Manual)
		if ctx.Err() != nil {
			s.update(func() { s.status.Busy = false })
			return
		}
		s.finish(err, demand)
		if err == nil {
			failures = 0
			timer.Reset(s.nextRetry(recheck))
		} else {
			failures++
			timer.Reset(max(s.backoff(failures), s.quietFor()))
		}
	}
}

// round sends what is urgent before it fetches anything, and files after everything else.
func (n *session) round(ctx context.Context, upload bool) error {
	n.uploading = upload
	signalled(n.kicked)
	began := time.Now()
	backlog, err := n.ledger.Backlog()
	if err != nil {
		return err
	}
	n.update(func() { n.status = Status{Busy: true, Remaining: backlog} })
	// A store that takes nothing may still give, and the reverse.
	errPush := n.pushMessages(ctx)
	if n.blocked = errPush != nil; n.blocked && !worthGoingOn(errPush) {
		return errPush
	}
	n.uploading = upload && errPush == nil
	errPull := n.pull(ctx)
	if !n.uploading || errPull != nil && !worthGoingOn(errPull) {
		return cmp.Or(errPush, errPull)
	}
	// The pull may have reset the ledger, or found flags that the store lacks.
	if err := n.pushMessages(ctx); err != nil {
		return err
	}
	sent, err := n.push(ctx, true)
	if err != nil {
		return err
	}
	n.forgetAside(began)
	if errPull == nil && sent {
		return n.pull(ctx)
	}
	return errPull
}

// worthGoingOn reports whether a different request might succeed after err.
func worthGoingOn(err error) bool {
	p := asProblem(err)
	return p.retryAfter == 0 && !slices.Contains([]Code{Unreachable, Stalled, Intercepted, Untrusted, WrongClock, Unauthorized, Throttled}, p.Code)
}

func (s *Syncer) finish(err error, demand chan<- error) {
	s.update(func() {
		if s.status.Busy, s.failure = false, nil; err != nil {
			s.failure = asProblem(err)
			s.quiet = time.Now().Add(s.failure.retryAfter)
		}
	})
	if demand == nil {
		return
	}
	if problems := s.Status().Problems; len(problems) > 0 {
		demand <- problems[0]
	} else {
		demand <- nil
	}
}

func (s *Syncer) quietFor() time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	return time.Until(s.quiet)
}

// backoff is spread, so that a fleet that regains coverage together does not retry together.
func (s *Syncer) backoff(failures int) time.Duration {
	wait := s.options.Retry << min(failures-1, 6)
	return wait/2 + rand.N(wait/2+1)
}

// sleep reports whether ctx is still alive after d.
func sleep(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}
