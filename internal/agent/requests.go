package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/google/uuid"

	"mcagent/hal"
	"mcagent/internal/config"
	"mcagent/internal/health"
	"mcagent/internal/hostcheck"
	"mcagent/internal/store"
	"mcagent/mcdata"
)

// The methods here carry the local API's requests to the core, whose methods of the same names say what they do.

var errStopping = refuse(Unavailable, "the daemon is stopping: try again once it has restarted")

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
func (a *Agent) post(ctx context.Context, apply func(*Core)) error {
	return a.submit(ctx, &request{apply: apply})
}

// exchange runs apply in a turn, and finish after its commit if apply succeeded.
func exchange[T any](ctx context.Context, a *Agent, apply func(*Core) error, finish func(*Core) (T, error)) (T, error) {
	var result, zero T
	var err error
	r := &request{done: make(chan struct{}), apply: func(c *Core) { err = apply(c) }, finish: func(c *Core) {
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
func query[T any](ctx context.Context, a *Agent, read func(*Core) (T, error)) (T, error) {
	return exchange(ctx, a, func(*Core) error { return nil }, read)
}

// view is a query that cannot be refused.
func view[T any](ctx context.Context, a *Agent, read func(*Core) T) (T, error) {
	return query(ctx, a, func(c *Core) (T, error) { return read(c), nil })
}

// change alters the core, and returns the result after the commit.
func change[T any](ctx context.Context, a *Agent, write func(*Core) (T, error)) (T, error) {
	var result T
	return exchange(ctx, a, func(c *Core) (err error) { result, err = write(c); return err },
		func(*Core) (T, error) { return result, nil })
}

// Turning returns once the engine has taken a turn.
func (a *Agent) Turning(ctx context.Context) error {
	_, err := view(ctx, a, func(*Core) bool { return true })
	return err
}

// Reload takes a new bundle. On an error the old one stays.
func (a *Agent) Reload(ctx context.Context, b *config.Bundle) error {
	_, err := change(ctx, a, func(c *Core) (bool, error) {
		if err := c.Reload(b); err != nil {
			return false, err
		}
		a.link.Reconfigure(a.linkConfig(b))
		a.mover.store.Reconfigure(FileSettings(b))
		a.apps.rewind()
		a.hasAliases.Store(len(b.Aliases) > 0)
		return true, nil
	})
	return err
}

// Warn raises a warning, or clears it if the message is empty.
func (a *Agent) Warn(code, message string) {
	_ = a.post(context.Background(), func(c *Core) { c.Warn(health.Code(code), message) }) // else we are stopping
}

// Status adds what the link and the disk know to [Core.Status].
func (a *Agent) Status(ctx context.Context) (Status, error) {
	s, err := view(ctx, a, (*Core).Status)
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

// Peers is [Core.Peers].
func (a *Agent) Peers(ctx context.Context) ([]Peer, error) { return view(ctx, a, (*Core).Peers) }

// Groups is [Core.Groups].
func (a *Agent) Groups(ctx context.Context) ([]Group, error) { return view(ctx, a, (*Core).Groups) }

// Names is [Core.Names].
func (a *Agent) Names(ctx context.Context) (map[mcdata.ID]string, error) {
	return view(ctx, a, (*Core).Names)
}

// Send stores messages in their order. If one is refused, it returns those before it with the error.
func (a *Agent) Send(ctx context.Context, drafts []Draft) ([]Message, error) {
	if len(drafts) > maxPage {
		return nil, refuse(TooLarge, fmt.Sprintf("%d messages at once is over the limit of %d: send them in parts", len(drafts), maxPage))
	}
	var sent []Message
	for part := range slices.Chunk(drafts, turnDrafts) {
		stored, err := a.sendAtOnce(ctx, part)
		if len(stored) == 0 && errors.Is(err, errRepairing) && a.awaitRepair(ctx) {
			stored, err = a.sendAtOnce(ctx, part)
		}
		if sent = append(sent, stored...); err != nil {
			return sent, err
		}
	}
	return sent, nil
}

func (a *Agent) sendAtOnce(ctx context.Context, drafts []Draft) ([]Message, error) {
	drafts, err := a.callAliases(ctx, drafts...)
	if err != nil {
		return nil, err
	}
	var ids []uuid.UUID
	var refusal error
	return exchange(ctx, a, func(c *Core) error {
		for i := 0; i < len(drafts) && refusal == nil; i++ {
			var id uuid.UUID
			if id, refusal = c.Send(drafts[i]); refusal == nil {
				ids = append(ids, id)
			}
		}
		return nil
	}, func(c *Core) ([]Message, error) {
		var sent []Message
		var unstored error
		for _, id := range ids {
			if m, err := c.Sent(id); err == nil {
				sent = append(sent, m)
			} else {
				unstored = err
			}
		}
		return sent, cmp.Or(unstored, refusal)
	})
}

// Messages is [Core.Messages].
func (a *Agent) Messages(ctx context.Context, p Page) ([]Message, error) {
	return query(ctx, a, func(c *Core) ([]Message, error) { return c.Messages(p) })
}

// Conversations is [Core.Conversations].
func (a *Agent) Conversations(ctx context.Context, p Page) ([]Conversation, error) {
	return query(ctx, a, func(c *Core) ([]Conversation, error) { return c.Conversations(p) })
}

// Message is [Core.Message].
func (a *Agent) Message(ctx context.Context, id string) (Message, error) {
	return query(ctx, a, func(c *Core) (Message, error) { return c.Message(id) })
}

// MarkRead is [Core.MarkRead].
func (a *Agent) MarkRead(ctx context.Context, id string) (Message, error) {
	return change(ctx, a, func(c *Core) (Message, error) { return c.MarkRead(id) })
}

// Payloads is [Core.Payloads].
func (a *Agent) Payloads(ctx context.Context, app string, p Page) ([]Message, error) {
	return view(ctx, a, func(c *Core) []Message { return c.Payloads(app, p) })
}

// Watch calls each with the changes after since, or from now on if that is nil,
// until it fails or ctx ends. The first call comes at once, and may have no events.
// Events are read from the store, so a slow caller holds nobody up.
func (a *Agent) Watch(ctx context.Context, since *uint64, each func([]Event) error) error {
	type batch struct {
		events []Event
		last   uint64
		wait   <-chan struct{} // nil if there is more already
	}
	for first := true; ; first = false {
		b, err := view(ctx, a, func(c *Core) (b batch) {
			if b.last = c.store.Seq(); since != nil {
				b.events, b.last = c.Events(*since)
			}
			if b.last == c.store.Seq() {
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

// Alerts is [Core.Alerts].
func (a *Agent) Alerts(ctx context.Context, all bool) ([]Alert, error) {
	return view(ctx, a, func(c *Core) []Alert { return c.Alerts(all) })
}

// RaiseAlert is [Core.RaiseAlert].
func (a *Agent) RaiseAlert(ctx context.Context, to string) (Alert, error) {
	return change(ctx, a, func(c *Core) (Alert, error) { return c.RaiseAlert(to) })
}

// CancelAlert is [Core.CancelAlert].
func (a *Agent) CancelAlert(ctx context.Context, user string) ([]Alert, error) {
	return change(ctx, a, func(c *Core) ([]Alert, error) { return c.CancelAlert(user) })
}

// StandDown is [Core.StandDown].
func (a *Agent) StandDown(ctx context.Context, group string) (Group, error) {
	return change(ctx, a, func(c *Core) (Group, error) { return c.StandDown(group) })
}

// Crew is [Core.Crew].
func (a *Agent) Crew(ctx context.Context, group string) ([]CrewMember, error) {
	return query(ctx, a, func(c *Core) ([]CrewMember, error) { return c.Crew(group) })
}

// StartRollCall is [Core.StartRollCall].
func (a *Agent) StartRollCall(ctx context.Context, group, text string) (RollCall, error) {
	return a.rollCallAfter(ctx, func(c *Core) (uuid.UUID, error) { return c.StartRollCall(group, text) })
}

// AnswerRollCall is [Core.AnswerRollCall].
func (a *Agent) AnswerRollCall(ctx context.Context, id, text string) (RollCall, error) {
	return a.rollCallAfter(ctx, func(c *Core) (uuid.UUID, error) { return c.AnswerRollCall(id, text) })
}

// rollCallAfter sends a roll call or an answer to one, and returns that roll call.
func (a *Agent) rollCallAfter(ctx context.Context, send func(*Core) (uuid.UUID, error)) (RollCall, error) {
	var id uuid.UUID
	return exchange(ctx, a, func(c *Core) (err error) { id, err = send(c); return err }, func(c *Core) (RollCall, error) {
		m, err := c.Sent(id)
		if err != nil {
			return RollCall{}, err
		}
		return c.RollCall(cmp.Or(m.ReplyTo, &id).String())
	})
}

// RollCall is [Core.RollCall].
func (a *Agent) RollCall(ctx context.Context, id string) (RollCall, error) {
	return query(ctx, a, func(c *Core) (RollCall, error) { return c.RollCall(id) })
}

// SetPosition takes a position that a client has pushed.
func (a *Agent) SetPosition(ctx context.Context, p Position) (Position, error) {
	const maxAge = 1e9 // seconds, which a time.Duration still holds
	return change(ctx, a, func(c *Core) (Position, error) {
		return c.SetFix(hal.Fix{Latitude: p.Latitude, Longitude: p.Longitude, Altitude: p.Altitude, Accuracy: p.Accuracy,
			Age: time.Duration(max(min(p.Age, maxAge), -1) * float64(time.Second))})
	})
}
