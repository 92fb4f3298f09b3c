package agent

import (
	"context"
	"time"

	"mcagent/internal/core"
	"mcagent/mcdata"
)

// confirmation is how long a request waits for the server to confirm a wish.
const confirmation = 3 * time.Second

// Affiliations is [core.Core.Affiliations].
func (a *Agent) Affiliations(ctx context.Context) ([]core.Standing, error) {
	return view(ctx, a, (*core.Core).Affiliations)
}

// Aliases is [core.Core.Aliases].
func (a *Agent) Aliases(ctx context.Context) ([]core.Standing, error) {
	return view(ctx, a, (*core.Core).Aliases)
}

// Affiliate is [core.Core.Affiliate].
func (a *Agent) Affiliate(ctx context.Context, name string, on bool) (core.Standing, error) {
	return a.confirmed(ctx, func(c *core.Core) (mcdata.ID, error) { return c.Affiliate(name, on) })
}

// ActivateAlias is [core.Core.ActivateAlias].
func (a *Agent) ActivateAlias(ctx context.Context, name string, on bool) (core.Standing, error) {
	return a.confirmed(ctx, func(c *core.Core) (mcdata.ID, error) { return c.ActivateAlias(name, on) })
}

// confirmed makes a wish, and gives a server that is there a moment to act on it.
func (a *Agent) confirmed(ctx context.Context, wish func(*core.Core) (mcdata.ID, error)) (s core.Standing, err error) {
	id, err := change(ctx, a, wish)
	for end := time.Now().Add(confirmation); err == nil; {
		var waiting bool
		waiting, err = view(ctx, a, func(c *core.Core) (awaited bool) {
			s, awaited = c.Standing(id)
			return awaited
		})
		if err != nil {
			return core.Standing{}, err
		} else if !waiting || time.Now().After(end) {
			break
		}
		select {
		case <-time.After(confirmation / 100):
		case <-ctx.Done():
		}
	}
	return s, err
}
