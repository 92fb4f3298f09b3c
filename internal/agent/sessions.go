package agent

import (
	"context"

	"mcagent/internal/core"
	"mcagent/mcdata"
	"mcagent/onnet"
)

// A sessionRequest is one that the client answers with how a session stands.
type sessionRequest = func(*onnet.Client) (onnet.Session, error)

func (a *Agent) conduct(ctx context.Context, what string, plan func(*core.Core) (sessionRequest, error)) (core.Session, error) {
	s, err := askServer(ctx, a, what, plan)
	if err != nil {
		return core.Session{}, err
	}
	return view(ctx, a, func(c *core.Core) core.Session { return c.Session(s.With) })
}

// Sessions is [core.Core.Sessions].
func (a *Agent) Sessions(ctx context.Context, all bool) ([]core.Session, error) {
	return view(ctx, a, func(c *core.Core) []core.Session { return c.Sessions(all) })
}

// OpenSession returns once another party has joined.
func (a *Agent) OpenSession(ctx context.Context, d core.SessionDraft) (core.Session, error) {
	return a.conduct(ctx, "open the session", func(c *core.Core) (sessionRequest, error) {
		r, err := c.DraftSession(d)
		return func(courier *onnet.Client) (onnet.Session, error) { return courier.OpenSession(ctx, r) }, err
	})
}

// UpgradeSession changes a session's priority.
func (a *Agent) UpgradeSession(ctx context.Context, name string, priority mcdata.Priority) (core.Session, error) {
	return a.conduct(ctx, "change the session", func(c *core.Core) (sessionRequest, error) {
		with, err := c.DraftUpgrade(name, priority)
		return func(courier *onnet.Client) (onnet.Session, error) { return courier.UpgradeSession(ctx, with, priority) }, err
	})
}

// LeaveSession ends the user's part in a session that another has opened.
func (a *Agent) LeaveSession(ctx context.Context, name string) (core.Session, error) {
	return a.conduct(ctx, "leave the session", func(c *core.Core) (sessionRequest, error) {
		with, err := c.DraftLeave(name)
		return func(courier *onnet.Client) (onnet.Session, error) { return courier.LeaveSession(ctx, with) }, err
	})
}

// ReleaseSession ends a session for all. With the right to, it also ends a group's
// that the user is not in, or the private ones of another user.
func (a *Agent) ReleaseSession(ctx context.Context, name string) (core.Session, error) {
	return askServer(ctx, a, "release the session", func(c *core.Core) (func(*onnet.Client) (core.Session, error), error) {
		released, own, err := c.DraftRelease(name)
		return func(courier *onnet.Client) (core.Session, error) {
			if !own {
				return released, courier.ReleaseSessions(ctx, released.With)
			}
			_, err := courier.LeaveSession(ctx, released.With)
			return released, err
		}, err
	})
}
