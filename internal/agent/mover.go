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

	"github.com/google/uuid"

	"mcagent/discovery"
	"mcagent/internal/config"
	"mcagent/internal/filestore"
	"mcagent/internal/fleetwire"
	"mcagent/mcdata"
	"mcagent/offnet/files"
	"mcagent/prose"
)

// busyRetry is how often a fetch that found no free place is tried again.
const busyRetry = time.Second

// A mover passes a core's orders to the file store. That can wait for the disk,
// so it has a goroutine of its own, and a file never holds up a mayday.
type mover struct {
	dir   string
	store *filestore.Store
	wake  chan struct{}

	mu     sync.Mutex
	orders []FileOrder
	keys   []files.FleetKey // the first sends
}

// IsFileFrame picks out the frames of package files, which bypass the core.
func IsFileFrame(d prose.Datagram) bool {
	port := d.To.Port()
	return port != mcdata.Port && port != discovery.Group(false).Port() && len(d.Data) > 1 && fleetwire.IsFile(d.Data[1])
}

func (a *Agent) newMover(stateDir string, b *config.Bundle) (*mover, error) {
	dir, err := filepath.Abs(filepath.Join(stateDir, "files"))
	if err != nil {
		return nil, err
	}
	m := &mover{dir: dir, wake: make(chan struct{}, 1)}
	m.store, err = filestore.New(filestore.Config{Dir: dir, Link: a.link, Settings: FileSettings(b),
		MTU: func() int { return a.link.State().MTU }, Notify: a.fileEvent})
	return m, err
}

func (a *Agent) fileEvent(e filestore.Event) {
	_ = a.post(context.Background(), func(c *Core) { c.FileEvent(e) }) // else we are stopping, and resume at the next start
}

func contentLost(err error) bool {
	return errors.Is(err, filestore.ErrNotHeld) || errors.Is(err, files.ErrDamaged) || errors.Is(err, fs.ErrNotExist)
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

// take runs on the engine's goroutine, after each turn.
func (m *mover) take(c *Core) {
	keys, orders := c.FileKeys(), c.FileOrders()
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(orders) > 0 || !slices.Equal(keys, m.keys) {
		m.orders, m.keys = append(m.orders, orders...), keys
		select {
		case m.wake <- struct{}{}:
		default:
		}
	}
}

func (m *mover) run(ctx context.Context, report func(filestore.Event)) {
	var inUse []files.FleetKey
	var busy []FileOrder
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
		orders, keys := append(busy, m.orders...), m.keys
		m.orders, busy = nil, nil
		m.mu.Unlock()
		if !slices.Equal(keys, inUse) && m.store.SetKeys(keys[0], keys[1:]...) == nil {
			inUse = keys
		}
		for _, o := range orders {
			busy = slices.DeleteFunc(busy, func(earlier FileOrder) bool { return earlier.Ticket.ID == o.Ticket.ID })
			if err := m.do(o); errors.Is(err, filestore.ErrBusy) {
				busy = append(busy, o)
			} else if err != nil {
				report(filestore.Event{Kind: filestore.Failed, ID: o.Ticket.ID, Err: err})
			}
		}
	}
}

func (m *mover) do(o FileOrder) error {
	switch o.Action {
	case PublishContent:
		return m.store.Publish(o.Ticket, o.Urgent, o.Push)
	case FetchContent:
		return m.store.Fetch(o.Ticket, o.Secret, o.Name, o.Urgent)
	case CancelContent:
		return m.store.Cancel(o.Ticket.ID)
	case DiscardRestored:
		return os.RemoveAll(filepath.Join(m.dir, filepath.Dir(o.Name)))
	case RemoveContent:
		return m.store.Remove(o.Ticket.ID)
	}
	m.store.Nudge()
	return nil
}

// SendFile stores content and offers it. What can be refused is refused before any of it is read.
func (a *Agent) SendFile(ctx context.Context, d Draft, f FileDraft, content io.Reader) (Message, error) {
	called, err := a.callAliases(ctx, d)
	if err != nil {
		return Message{}, err
	}
	d = called[0]
	limit, err := query(ctx, a, func(c *Core) (config.Size, error) { return c.bundle.Files.MaxSize, c.CheckFile(d, f) })
	if err != nil {
		return Message{}, err
	}
	var imported filestore.Imported
	if err = a.mover.store.CheckSpace(f.Size); err == nil {
		imported, err = a.mover.store.Import(ctx, content, f.Name, int64(limit))
	}
	switch {
	case errors.Is(err, filestore.ErrTooLarge):
		return Message{}, refuse(TooLarge, fmt.Sprintf("the file is over the limit of %s (files.max_size)", limit))
	case errors.Is(err, filestore.ErrNoSpace):
		return Message{}, refuse(Unavailable, fmt.Sprintf("%v: free some in the state folder, or lower files.reserve", err))
	case err != nil:
		return Message{}, refuse(Unavailable, fmt.Sprintf("the file was not stored: %v", err))
	}
	// The client's going away must not leave it unknown whether the content is in use.
	var id uuid.UUID
	m, err := exchange(context.WithoutCancel(ctx), a, func(c *Core) (err error) {
		if f.Size >= 0 && f.Size != imported.Ticket.Size {
			return refuse(Invalid, fmt.Sprintf("the file was to have %d bytes, and %d came: send it again", f.Size, imported.Ticket.Size))
		}
		id, err = c.SendFile(d, f, imported)
		return err
	}, func(c *Core) (Message, error) { return c.Sent(id) })
	if err != nil {
		return m, errors.Join(err, a.mover.store.Remove(imported.Ticket.ID))
	}
	return m, nil
}

// OpenFile returns the content of a file that is on this device, and its message.
func (a *Agent) OpenFile(ctx context.Context, id string) (io.ReadCloser, Message, error) {
	var transfer files.ID
	m, err := query(ctx, a, func(c *Core) (Message, error) {
		m, err := c.findFile(id)
		if err != nil {
			return Message{}, err
		} else if m.File.Path == "" {
			return Message{}, errFileState(m, "saved")
		}
		transfer = ticketOf(m.File.Ticket).ID
		return c.messageView(m), nil
	})
	if err != nil {
		return nil, m, err
	}
	content, err := os.Open(m.File.Path)
	if errors.Is(err, fs.ErrNotExist) && a.mover.store.Remove(transfer) == nil {
		a.fileEvent(filestore.Event{Kind: filestore.Failed, ID: transfer, Err: err})
	}
	if err != nil {
		return nil, m, refuse(Unavailable, fmt.Sprintf("the copy on this device cannot be read (%v): if it is lost, accept the file again", err))
	}
	return content, m, nil
}

// Files is [Core.Files].
func (a *Agent) Files(ctx context.Context, p Page) ([]Message, error) {
	return query(ctx, a, func(c *Core) ([]Message, error) { return c.Files(p) })
}

// AcceptFile is [Core.AcceptFile].
func (a *Agent) AcceptFile(ctx context.Context, id string) (Message, error) {
	return change(ctx, a, func(c *Core) (Message, error) { return c.AcceptFile(id) })
}

// RejectFile is [Core.RejectFile].
func (a *Agent) RejectFile(ctx context.Context, id string) (Message, error) {
	return change(ctx, a, func(c *Core) (Message, error) { return c.RejectFile(id) })
}

// CancelFile is [Core.CancelFile].
func (a *Agent) CancelFile(ctx context.Context, id string) (Message, error) {
	return change(ctx, a, func(c *Core) (Message, error) { return c.CancelFile(id) })
}
