package agent

import (
	"context"
	"errors"
	"slices"
	"time"

	"mcagent/internal/core"
	"mcagent/internal/coverage"
	"mcagent/sync"
)

const (
	// syncProgressEvery is how often a client that waits is looked after.
	syncProgressEvery = 100 * time.Millisecond
	// How long a request waits for news from the modem, and for a server that is being probed.
	modemPatience = 1500 * time.Millisecond
	probePatience = 10 * time.Second
)

// followSyncer passes on the syncer's status, and what it shows of coverage, until ctx ends.
func (a *Agent) followSyncer(ctx context.Context, u *uplink) {
	var last sync.Status
	for {
		select {
		case <-ctx.Done():
			return
		case <-u.synced:
		}
		status := u.syncer.Status()
		if slices.ContainsFunc(status.Problems, func(p *sync.Problem) bool { return p.Code == sync.Unreachable || p.Code == sync.Stalled }) {
			u.answered(false)
		} else if status.Uploaded > last.Uploaded || status.Downloaded > last.Downloaded {
			u.answered(true)
		}
		last = status
		a.postFrom(ctx, u, func(c *core.Core) { c.SyncChanged(status) })
	}
}

// online returns the uplink once the message store can be reached. It waits a
// moment for coverage that is just coming, and otherwise says why there is none.
func (a *Agent) online(ctx context.Context) (*uplink, error) {
	for began := time.Now(); ; {
		u, err := query(ctx, a, func(c *core.Core) (*uplink, error) { return a.reachable(c, time.Since(began)) })
		if u != nil || err != nil {
			return u, err
		}
		select {
		case <-time.After(syncProgressEvery):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// reachable returns neither an uplink nor an error if it is worth waiting longer.
func (a *Agent) reachable(c *core.Core, waited time.Duration) (*uplink, error) {
	m, patience := c.Modem(), modemPatience
	switch m.Reason.Code {
	case core.ReasonNotNamed, coverage.ReasonOffNetwork:
		patience = 0
	case coverage.ReasonChecking, coverage.ReasonUnsteady:
		patience = probePatience
	}
	switch {
	case c.Bundle().MessageStore.URL == "":
		return nil, core.Refuse(core.Unavailable, "the bundle names no message store: provision with --server HOST, or set url under [message_store]")
	case (m.Network == core.Online || m.Network == core.Registered) && a.uplink.client != nil:
		return a.uplink, nil
	case waited >= patience:
		return nil, core.Refuse(core.Unavailable, "the message store is out of reach: "+m.Reason.String())
	}
	return nil, nil
}

// Sync runs a whole round of synchronisation now. It calls each at once, as the
// round goes on, and at its end with the totals. Its error is what left anything undone.
func (a *Agent) Sync(ctx context.Context, each func(core.Sync) error) error {
	u, err := a.online(ctx)
	if err == nil {
		err = a.scanned(ctx)
	}
	if err != nil {
		return err
	}
	before, err := view(ctx, a, (*core.Core).SyncState)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	ended := make(chan struct{})
	var outcome error
	defer func() { cancel(); <-ended }()
	report := func(busy bool) error {
		now, err := view(ctx, a, (*core.Core).SyncState)
		if err != nil {
			return err
		}
		return each(core.Sync{Busy: busy, Pending: now.Pending, Uploaded: now.Uploaded - before.Uploaded, Downloaded: now.Downloaded - before.Downloaded})
	}
	go func() {
		defer close(ended)
		outcome = u.syncer.SyncNow(ctx)
	}()
	ticker := time.NewTicker(syncProgressEvery)
	defer ticker.Stop()
	for {
		if err := report(true); err != nil {
			return err
		}
		select {
		case <-ticker.C:
		case <-ended:
			if err := report(false); err != nil {
				return err
			}
			return storeRefusal(outcome)
		}
	}
}

// storeRefusal turns what the message store or the way to it said into a refusal.
func storeRefusal(err error) error {
	p, ok := errors.AsType[*sync.Problem](err)
	if errors.Is(err, context.DeadlineExceeded) && !ok {
		return core.Refuse(core.Unavailable, "the message store did not answer in time, and may have acted on the request: check coverage with mcagent modem")
	} else if !ok {
		return err
	}
	code := core.Unavailable
	switch p.Code {
	case sync.NotFound:
		code = core.NotFound
	case sync.Forbidden, sync.Unauthorized:
		code = core.Forbidden
	case sync.TooLarge:
		code = core.TooLarge
	case sync.Rejected:
		code = core.Invalid
	}
	return core.Refuse(code, err.Error())
}
