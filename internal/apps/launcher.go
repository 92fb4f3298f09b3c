// Package apps hands application payloads to the local applications that they
// are for, starting each as a command or as a systemd unit (TS 23.282 7.4.3).
//
// It keeps nothing: the caller stores a payload first, and learns from the
// launcher whether the application took it.
package apps

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/google/uuid"

	"mcagent/mcdata"
)

const (
	defaultTimeout = 30 * time.Second
	maxWaiting     = 256 // deliveries queued for one application
)

var (
	// ErrBusy means that an application's queue is full.
	ErrBusy = errors.New("too many payloads are waiting")
	// ErrStopped means that the launcher stopped first. The application is
	// not at fault.
	ErrStopped = errors.New("the agent is stopping")
)

// An App is a local application. It has a Command or a Unit, not both.
type App struct {
	Name        string
	Command     []string      // the program and its arguments, run once for each payload
	Unit        string        // a systemd unit, which fetches its payloads through the local API
	Timeout     time.Duration // for the command to end or the unit to start; 30 s if zero
	Concurrency int           // how many deliveries may be under way at once; 1 if zero
}

// A Delivery is one payload for an application.
type Delivery struct {
	Message  uuid.UUID
	From, To mcdata.ID
	Payload  []byte
	Metadata string
}

// A job carries its own App, so that a reloaded configuration applies to the
// deliveries handed over after it.
type job struct {
	app      App
	delivery Delivery
}

type queue struct {
	waiting []job
	running int
}

// A Launcher runs applications. Its methods may be called from any goroutine.
type Launcher struct {
	done func(app string, message uuid.UUID, err error)
	wake chan struct{}

	mu      sync.Mutex
	queues  map[string]*queue // by application name
	stopped bool
}

// NewLauncher returns a launcher that calls done exactly once for each delivery
// that Hand accepted, before Run returns. The error is nil if the command
// succeeded or the unit is running. Calls to done may be concurrent.
func NewLauncher(done func(app string, message uuid.UUID, err error)) *Launcher {
	return &Launcher{done: done, wake: make(chan struct{}, 1), queues: map[string]*queue{}}
}

// Hand queues d for app and never blocks. One application's deliveries start
// in the order given. The caller must not change d.Payload afterwards.
func (l *Launcher) Hand(app App, d Delivery) error {
	if (len(app.Command) == 0) == (app.Unit == "") {
		return fmt.Errorf("application %q: configure either a command or a unit", app.Name)
	}
	if app.Timeout <= 0 {
		app.Timeout = defaultTimeout
	}
	app.Concurrency = max(app.Concurrency, 1)

	l.mu.Lock()
	defer l.mu.Unlock()
	if l.stopped {
		return fmt.Errorf("application %q: %w", app.Name, ErrStopped)
	}
	q := l.queues[app.Name]
	if q == nil {
		q = &queue{}
		l.queues[app.Name] = q
	}
	if len(q.waiting) >= maxWaiting {
		return fmt.Errorf("application %q: %w (the limit is %d); make it faster or raise its concurrency", app.Name, ErrBusy, maxWaiting)
	}
	q.waiting = append(q.waiting, job{app, d})
	l.signal()
	return nil
}

func (l *Launcher) signal() {
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

// Run starts deliveries until ctx ends. It then kills the commands that are
// running, waits for them, and ends all that is unfinished with [ErrStopped].
// Call it once.
func (l *Launcher) Run(ctx context.Context) {
	var children sync.WaitGroup
	for ctx.Err() == nil {
		for _, j := range l.take() {
			children.Go(func() {
				err := deliver(ctx, j)
				l.release(j.app.Name)
				l.finish(j, err)
			})
		}
		select {
		case <-ctx.Done():
		case <-l.wake:
		}
	}
	for _, j := range l.stop() {
		l.finish(j, ErrStopped)
	}
	children.Wait()
}

// take removes the jobs that may start now.
func (l *Launcher) take() []job {
	l.mu.Lock()
	defer l.mu.Unlock()
	var ready []job
	for _, q := range l.queues {
		for len(q.waiting) > 0 && q.running < q.waiting[0].app.Concurrency {
			ready = append(ready, q.waiting[0])
			q.waiting[0] = job{} // lets the payload be collected
			q.waiting = q.waiting[1:]
			q.running++
		}
	}
	return ready
}

func (l *Launcher) release(name string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	q := l.queues[name]
	if q.running--; q.running == 0 && len(q.waiting) == 0 {
		delete(l.queues, name)
	}
	l.signal()
}

// stop refuses further jobs and removes those that never started.
func (l *Launcher) stop() []job {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.stopped = true
	var abandoned []job
	for _, q := range l.queues {
		abandoned = append(abandoned, q.waiting...)
		q.waiting = nil
	}
	return abandoned
}

func (l *Launcher) finish(j job, err error) {
	if err != nil {
		err = fmt.Errorf("application %q: %w", j.app.Name, err)
	}
	l.done(j.app.Name, j.delivery.Message, err)
}

func deliver(ctx context.Context, j job) error {
	limited, cancel := context.WithTimeout(ctx, j.app.Timeout)
	defer cancel()
	var err error
	if j.app.Unit != "" {
		err = startUnit(limited, j.app)
	} else {
		err = runCommand(limited, j.app, j.delivery)
	}
	if err != nil && ctx.Err() != nil {
		return ErrStopped
	}
	return err
}
