package agent

import (
	"cmp"
	"context"
	"os"
	"time"

	"github.com/google/uuid"

	"mcagent/internal/config"
	"mcagent/internal/core"
	"mcagent/internal/health"
	"mcagent/internal/hostcheck"
	"mcagent/internal/store"
	"mcagent/mcdata"
)

// The methods here carry the local API's requests to the core, whose methods of the same names say what they do.

// Turning returns once the engine has taken a turn.
func (a *Agent) Turning(ctx context.Context) error {
	_, err := view(ctx, a, func(*core.Core) bool { return true })
	return err
}

// Reload takes a new bundle. On an error the old one stays.
func (a *Agent) Reload(ctx context.Context, b *config.Bundle) error {
	_, err := change(ctx, a, func(c *core.Core) (bool, error) {
		if err := c.Reload(b); err != nil {
			return false, err
		}
		a.link.Reconfigure(a.linkConfig(b))
		a.mover.store.Reconfigure(core.FileSettings(b))
		a.apps.rewind()
		a.hasAliases.Store(len(b.Aliases) > 0)
		return true, nil
	})
	return err
}

// Warn raises a warning, or clears it if the message is empty.
func (a *Agent) Warn(code, message string) {
	_ = a.post(context.Background(), func(c *core.Core) { c.Warn(health.Code(code), message) }) // else we are stopping
}

// Status adds what the link and the disk know to [core.Core.Status].
func (a *Agent) Status(ctx context.Context) (core.Status, error) {
	s, err := view(ctx, a, (*core.Core).Status)
	if err != nil {
		return s, err
	}
	if info, err := os.Stat(store.Path(a.stateDir)); err == nil {
		s.StoreBytes, s.DiskFree = info.Size(), hostcheck.ExamineDisk(a.stateDir).Free
	}
	counters := a.link.Counters()
	s.Sidelink.Sent, s.Sidelink.Received = counters.Sent, counters.Received
	for reason, n := range counters.Dropped {
		if n > 0 {
			s.Drops["link-"+reason] = n
		}
	}
	for reason, n := range a.mover.store.Drops() {
		if n > 0 {
			s.Drops["file-"+string(reason)] = n
		}
	}
	if n := a.relayRefusals.Load(); n > 0 {
		s.Drops["relay-refused"] = n
	}
	if n := a.overruns.Load(); n > 0 {
		s.Drops["engine-overrun"] = n
	}
	return s, nil
}

// Peers is [core.Core.Peers].
func (a *Agent) Peers(ctx context.Context) ([]core.Peer, error) {
	return view(ctx, a, (*core.Core).Peers)
}

// Groups is [core.Core.Groups].
func (a *Agent) Groups(ctx context.Context) ([]core.Group, error) {
	return view(ctx, a, (*core.Core).Groups)
}

// Names is [core.Core.Names].
func (a *Agent) Names(ctx context.Context) (map[mcdata.ID]string, error) {
	return view(ctx, a, (*core.Core).Names)
}

// Messages is [core.Core.Messages].
func (a *Agent) Messages(ctx context.Context, p core.Page) ([]core.Message, error) {
	return query(ctx, a, func(c *core.Core) ([]core.Message, error) { return c.Messages(p) })
}

// Conversations is [core.Core.Conversations].
func (a *Agent) Conversations(ctx context.Context, p core.Page) ([]core.Conversation, error) {
	return query(ctx, a, func(c *core.Core) ([]core.Conversation, error) { return c.Conversations(p) })
}

// Message is [core.Core.Message].
func (a *Agent) Message(ctx context.Context, id string) (core.Message, error) {
	return query(ctx, a, func(c *core.Core) (core.Message, error) { return c.Message(id) })
}

// MarkRead is [core.Core.MarkRead].
func (a *Agent) MarkRead(ctx context.Context, id string) (core.Message, error) {
	return change(ctx, a, func(c *core.Core) (core.Message, error) { return c.MarkRead(id) })
}

// Payloads is [core.Core.Payloads].
func (a *Agent) Payloads(ctx context.Context, app string, p core.Page) ([]core.Message, error) {
	return view(ctx, a, func(c *core.Core) []core.Message { return c.Payloads(app, p) })
}

// Watch calls each with the changes after since, or from now on if that is nil,
// until it fails or ctx ends. The first call comes at once, and may have no events.
// Events are read from the store, so a slow caller holds nobody up.
func (a *Agent) Watch(ctx context.Context, since *uint64, each func([]core.Event) error) error {
	type batch struct {
		events []core.Event
		last   uint64
		wait   <-chan struct{} // nil if there is more already
	}
	for first := true; ; first = false {
		b, err := view(ctx, a, func(c *core.Core) (b batch) {
			if b.last = a.store.Seq(); since != nil {
				b.events, b.last = c.Events(*since)
			}
			if b.last == a.store.Seq() {
				b.wait = a.changed
			}
			return b
		})
		if err == nil && (first || len(b.events) > 0) {
			err = each(b.events)
		}
		if err != nil {
			return err
		}
		if since = &b.last; b.wait != nil {
			select {
			case <-b.wait:
			case <-a.stopped:
			case <-ctx.Done():
				return ctx.Err()
			}
		}
	}
}

// Alerts is [core.Core.Alerts].
func (a *Agent) Alerts(ctx context.Context, all bool) ([]core.Alert, error) {
	return view(ctx, a, func(c *core.Core) []core.Alert { return c.Alerts(all) })
}

// RaiseAlert is [core.Core.RaiseAlert].
func (a *Agent) RaiseAlert(ctx context.Context, to string) (core.Alert, error) {
	return change(ctx, a, func(c *core.Core) (core.Alert, error) { return c.RaiseAlert(to) })
}

// CancelAlert is [core.Core.CancelAlert].
func (a *Agent) CancelAlert(ctx context.Context, user string) ([]core.Alert, error) {
	return change(ctx, a, func(c *core.Core) ([]core.Alert, error) { return c.CancelAlert(user) })
}

// StandDown is [core.Core.StandDown].
func (a *Agent) StandDown(ctx context.Context, group string) (core.Group, error) {
	return change(ctx, a, func(c *core.Core) (core.Group, error) { return c.StandDown(group) })
}

// Crew is [core.Core.Crew].
func (a *Agent) Crew(ctx context.Context, group string) ([]core.CrewMember, error) {
	return query(ctx, a, func(c *core.Core) ([]core.CrewMember, error) { return c.Crew(group) })
}

// StartRollCall is [core.Core.StartRollCall].
func (a *Agent) StartRollCall(ctx context.Context, group, text string) (core.RollCall, error) {
	return a.rollCallAfter(ctx, func(c *core.Core) (uuid.UUID, error) { return c.StartRollCall(group, text) })
}

// AnswerRollCall is [core.Core.AnswerRollCall].
func (a *Agent) AnswerRollCall(ctx context.Context, id, text string) (core.RollCall, error) {
	return a.rollCallAfter(ctx, func(c *core.Core) (uuid.UUID, error) { return c.AnswerRollCall(id, text) })
}

// rollCallAfter sends a roll call or an answer to one, and returns that roll call.
func (a *Agent) rollCallAfter(ctx context.Context, send func(*core.Core) (uuid.UUID, error)) (core.RollCall, error) {
	var id uuid.UUID
	return exchange(ctx, a, func(c *core.Core) (err error) { id, err = send(c); return err }, func(c *core.Core) (core.RollCall, error) {
		m, err := c.Sent(id)
		if err != nil {
			return core.RollCall{}, err
		}
		return c.RollCall(cmp.Or(m.ReplyTo, &id).String())
	})
}

// RollCall is [core.Core.RollCall].
func (a *Agent) RollCall(ctx context.Context, id string) (core.RollCall, error) {
	return query(ctx, a, func(c *core.Core) (core.RollCall, error) { return c.RollCall(id) })
}

// AdhocGroups is [core.Core.AdhocGroups].
func (a *Agent) AdhocGroups(ctx context.Context, all bool) ([]core.Group, error) {
	return view(ctx, a, func(c *core.Core) []core.Group { return c.AdhocGroups(all) })
}

// Log is [core.Core.Log].
func (a *Agent) Log(ctx context.Context, q core.LogQuery) ([]core.LogEntry, error) {
	return query(ctx, a, func(c *core.Core) ([]core.LogEntry, error) { return c.Log(q) })
}

// Topology is [core.Core.Topology].
func (a *Agent) Topology(ctx context.Context) (core.Topology, error) {
	return view(ctx, a, (*core.Core).Topology)
}

// Ping is [core.Core.Ping], and waits for the outcome.
func (a *Agent) Ping(ctx context.Context, name string, timeout time.Duration) (core.Echo, error) {
	return await(ctx, a, func(c *core.Core, done func(core.Echo)) error { return c.Ping(name, timeout, done) })
}

// LinkTest is [core.Core.LinkTest], and waits for the outcome.
func (a *Agent) LinkTest(ctx context.Context, name string) (core.LinkTest, error) {
	outcome, err := await(ctx, a, func(c *core.Core, done func(core.LinkTestOutcome)) error { return c.LinkTest(name, done) })
	if err != nil {
		return core.LinkTest{}, err
	}
	return outcome.LinkTest, outcome.Err
}

// Files is [core.Core.Files].
func (a *Agent) Files(ctx context.Context, p core.Page) ([]core.Message, error) {
	return query(ctx, a, func(c *core.Core) ([]core.Message, error) { return c.Files(p) })
}

// AcceptFile is [core.Core.AcceptFile].
func (a *Agent) AcceptFile(ctx context.Context, id string) (core.Message, error) {
	return change(ctx, a, func(c *core.Core) (core.Message, error) { return c.AcceptFile(id) })
}

// RejectFile is [core.Core.RejectFile].
func (a *Agent) RejectFile(ctx context.Context, id string) (core.Message, error) {
	return change(ctx, a, func(c *core.Core) (core.Message, error) { return c.RejectFile(id) })
}

// CancelFile is [core.Core.CancelFile].
func (a *Agent) CancelFile(ctx context.Context, id string) (core.Message, error) {
	return change(ctx, a, func(c *core.Core) (core.Message, error) { return c.CancelFile(id) })
}

// Modem is [core.Core.Modem].
func (a *Agent) Modem(ctx context.Context) (core.Modem, error) {
	return view(ctx, a, (*core.Core).Modem)
}

// SetMode is [core.Core.SetMode].
func (a *Agent) SetMode(ctx context.Context, mode core.Mode) (core.Modem, error) {
	return change(ctx, a, func(c *core.Core) (core.Modem, error) { return c.SetMode(mode) })
}

// ReadLog reads the event log in the state folder of a daemon that is not running.
func ReadLog(stateDir string, q core.LogQuery) (entries []core.LogEntry, err error) {
	err = store.Inspect(stateDir, func(s *store.Store) (err error) {
		at, _ := newSteadyClock(s.Clock()).read()
		entries, err = core.ReadLog(s, at.Steady, q)
		return err
	})
	return entries, err
}
