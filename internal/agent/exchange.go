package agent

import (
	"context"

	"mcagent/internal/core"
)

// This file is how other goroutines reach the core, which belongs to that of [Agent.Run].

// A request is work for the engine's goroutine.
type request struct {
	apply func(*core.Core) // runs with the turn's other inputs
	// finish runs after the commit, so it sees and returns only what is durable.
	finish func(*core.Core)
	done   chan struct{}
}

var errStopping = core.Refuse(core.Unavailable, "the daemon is stopping: try again once it has restarted")

func (a *Agent) submit(ctx context.Context, r *request) error {
	select {
	case a.requests <- r:
		return nil
	case <-a.stopped:
		return errStopping
	case <-ctx.Done():
		return ctx.Err()
	}
}

// post has the engine do something, and does not wait for it.
func (a *Agent) post(ctx context.Context, apply func(*core.Core)) error {
	return a.submit(ctx, &request{apply: apply})
}

// exchange runs apply in a turn, and finish after its commit if apply succeeded.
func exchange[T any](ctx context.Context, a *Agent, apply func(*core.Core) error, finish func(*core.Core) (T, error)) (T, error) {
	var result, zero T
	var err error
	r := &request{done: make(chan struct{}), apply: func(c *core.Core) { err = apply(c) }, finish: func(c *core.Core) {
		if err == nil {
			result, err = finish(c)
		}
	}}
	if err := a.submit(ctx, r); err != nil {
		return zero, err
	}
	select {
	case <-r.done:
	case <-ctx.Done():
		return zero, ctx.Err()
	case <-a.stopped:
		select {
		case <-r.done: // the last turn took it
		default:
			return zero, errStopping
		}
	}
	return result, err
}

// query reads the core when all in it is committed.
func query[T any](ctx context.Context, a *Agent, read func(*core.Core) (T, error)) (T, error) {
	return exchange(ctx, a, func(*core.Core) error { return nil }, read)
}

// view is a query that cannot be refused.
func view[T any](ctx context.Context, a *Agent, read func(*core.Core) T) (T, error) {
	return query(ctx, a, func(c *core.Core) (T, error) { return read(c), nil })
}

// change alters the core, and returns the result after the commit.
func change[T any](ctx context.Context, a *Agent, write func(*core.Core) (T, error)) (T, error) {
	var result T
	return exchange(ctx, a, func(c *core.Core) (err error) { result, err = write(c); return err },
		func(*core.Core) (T, error) { return result, nil })
}

// durably changes the core, and fails unless the change is on disk.
func (a *Agent) durably(ctx context.Context, write func(*core.Core)) error {
	_, err := exchange(ctx, a, func(c *core.Core) error { write(c); return nil }, func(c *core.Core) (bool, error) { return true, c.Failure() })
	return err
}

// await starts something that the core finishes in a later turn, by calling done once.
func await[T any](ctx context.Context, a *Agent, start func(c *core.Core, done func(T)) error) (T, error) {
	var none T
	outcome := make(chan T, 1)
	if _, err := change(ctx, a, func(c *core.Core) (bool, error) { return true, start(c, func(v T) { outcome <- v }) }); err != nil {
		return none, err
	}
	select {
	case v := <-outcome:
		return v, nil
	case <-a.stopped:
		return none, errStopping
	case <-ctx.Done():
		return none, ctx.Err()
	}
}
