package mcserver

import (
	"context"
	"log/slog"
	"slices"
	"sync"

	"mcagent/internal/server/storage"
)

// A journal commits whatever is waiting in one transaction, in order and with no
// added delay. What waits is bounded by the requests in progress and the entries held.
type journal struct {
	storage storage.Storage
	log     *slog.Logger
	wake    chan struct{}

	mu      sync.Mutex
	waiting []change
	failure error // of the latest commit
}

type change struct {
	write func(storage.Tx)
	done  func(error)
}

func newJournal(st storage.Storage, log *slog.Logger) *journal {
	return &journal{storage: st, log: log, wake: make(chan struct{}, 1)}
}

// add never blocks. done runs on the journal's goroutine, after the changes added
// before, and is given nil if there was nothing to write. Either may be nil.
func (j *journal) add(write func(storage.Tx), done func(error)) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.waiting = append(j.waiting, change{write, done})
	select {
	case j.wake <- struct{}{}:
	default:
	}
}

func (j *journal) health() error {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.failure
}

// run commits what is left when ctx ends.
func (j *journal) run(ctx context.Context) {
	for ctx.Err() == nil {
		select {
		case <-j.wake:
		case <-ctx.Done():
		}
		for j.commit() {
		}
	}
}

func (j *journal) commit() (busy bool) {
	j.mu.Lock()
	changes := j.waiting
	j.waiting = nil
	j.mu.Unlock()
	var err error
	if slices.ContainsFunc(changes, func(c change) bool { return c.write != nil }) {
		err = j.storage.Update(func(tx storage.Tx) error {
			for _, c := range changes {
				if c.write != nil {
					c.write(tx)
				}
			}
			return nil
		})
		j.mu.Lock()
		if err != nil && j.failure == nil {
			j.log.Error("messages cannot be stored: only urgent ones are passed on", "error", err)
		}
		j.failure = err
		j.mu.Unlock()
	}
	for _, c := range changes {
		if c.done != nil && c.write != nil {
			c.done(err)
		} else if c.done != nil {
			c.done(nil)
		}
	}
	return len(changes) > 0
}
