package agent

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"mcagent/internal/config"
	"mcagent/internal/core"
	"mcagent/internal/filestore"
	"mcagent/offnet/files"
)

// busyRetry is how often a fetch that found no free place is tried again.
const busyRetry = time.Second

// A mover passes a core's orders to the file store. That can wait for the disk,
// so it has a goroutine of its own, and a file never holds up a mayday.
type mover struct {
	dir   string
	store *filestore.Store
	wake  chan struct{}

	mu      sync.Mutex
	orders  []core.FileOrder
	keys    []files.FleetKey // the first sends
	waiters []chan struct{}  // closed once the orders have been passed on
}

func (a *Agent) newMover(stateDir string, b *config.Bundle) (*mover, error) {
	dir, err := filepath.Abs(filepath.Join(stateDir, "files"))
	if err != nil {
		return nil, err
	}
	m := &mover{dir: dir, wake: make(chan struct{}, 1)}
	m.store, err = filestore.New(filestore.Config{Dir: dir, Link: a.link, Settings: core.FileSettings(b),
		MTU: func() int { return a.link.State().MTU }, Notify: a.fileEvent})
	return m, err
}

func (a *Agent) fileEvent(e filestore.Event) {
	_ = a.post(context.Background(), func(c *core.Core) { c.FileEvent(e) }) // else we are stopping, and resume at the next start
}

func (a *Agent) startMover(ctx context.Context) {
	a.mover.take(a.core)
	resumed := map[files.ID]bool{}
	for _, o := range a.mover.orders {
		resumed[o.Ticket.ID] = true
	}
	a.tasks.Go(func() { a.mover.store.Run(ctx) })
	a.tasks.Go(func() {
		if err := a.mover.store.Sweep(resumed); err != nil {
			a.log.Warn("removing partial files that nobody awaits", "error", err)
		}
		a.mover.run(ctx, a.fileEvent)
	})
}

// take runs on the engine's goroutine, after a commit.
func (m *mover) take(c *core.Core) {
	keys, orders := c.FileKeys(), c.FileOrders()
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(orders) > 0 || !slices.Equal(keys, m.keys) {
		m.orders, m.keys = append(m.orders, orders...), keys
		signal(m.wake)
	}
}

// awaitMover returns once the file store has had the core's orders so far.
func (a *Agent) awaitMover(ctx context.Context) error {
	m, passed := a.mover, make(chan struct{})
	if _, err := view(ctx, a, func(c *core.Core) bool { m.take(c); return true }); err != nil {
		return err
	}
	m.mu.Lock()
	m.waiters = append(m.waiters, passed)
	m.mu.Unlock()
	signal(m.wake)
	select {
	case <-passed:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (m *mover) run(ctx context.Context, report func(filestore.Event)) {
	var inUse []files.FleetKey
	var busy []core.FileOrder
	for {
		var retry <-chan time.Time
		if len(busy) > 0 {
			retry = time.After(busyRetry)
		}
		select {
		case <-m.wake:
		case <-retry:
		case <-ctx.Done():
			return
		}
		m.mu.Lock()
		orders, keys, waiters := append(busy, m.orders...), m.keys, m.waiters
		m.orders, m.waiters, busy = nil, nil, nil
		m.mu.Unlock()
		if !slices.Equal(keys, inUse) && m.store.SetKeys(keys[0], keys[1:]...) == nil {
			inUse = keys
		}
		for _, o := range orders {
			busy = slices.DeleteFunc(busy, func(earlier core.FileOrder) bool { return earlier.Ticket.ID == o.Ticket.ID })
			if err := m.do(o); errors.Is(err, filestore.ErrBusy) {
				busy = append(busy, o)
			} else if err != nil {
				report(filestore.Event{Kind: filestore.Failed, ID: o.Ticket.ID, Err: err})
			}
		}
		for _, passed := range waiters {
			close(passed)
		}
	}
}

func (m *mover) do(o core.FileOrder) error {
	switch o.Action {
	case core.PublishContent:
		return m.store.Publish(o.Ticket, o.Urgent, o.Push)
	case core.FetchContent:
		return m.store.Fetch(o.Ticket, o.Secret, o.Name, o.Urgent)
	case core.CancelContent:
		return m.store.Cancel(o.Ticket.ID)
	case core.DiscardRestored:
		return os.RemoveAll(filepath.Join(m.dir, filepath.Dir(o.Name)))
	case core.RemoveContent:
		return m.store.Remove(o.Ticket.ID)
	}
	m.store.Nudge()
	return nil
}

// OpenFile returns the content of a file that is on this device, and its message.
func (a *Agent) OpenFile(ctx context.Context, id string) (io.ReadCloser, core.Message, error) {
	var transfer files.ID
	m, err := query(ctx, a, func(c *core.Core) (m core.Message, err error) {
		m, transfer, err = c.SavedFile(id)
		return m, err
	})
	if err != nil {
		return nil, m, err
	}
	content, err := os.Open(m.File.Path)
	if errors.Is(err, fs.ErrNotExist) && a.mover.store.Remove(transfer) == nil {
		a.fileEvent(filestore.Event{Kind: filestore.Failed, ID: transfer, Err: err})
	}
	if err != nil {
		return nil, m, core.Refuse(core.Unavailable, fmt.Sprintf("the copy on this device cannot be read (%v): if it is lost, accept the file again", err))
	}
	return content, m, nil
}
