package api

import (
	"context"
	"net/http"
	"net/url"
	"strconv"

	"mcagent/internal/core"
	"mcagent/mcdata"
)

// A Conductor opens SDS sessions, and changes and ends them.
type Conductor interface {
	Sessions(ctx context.Context, all bool) ([]core.Session, error)
	OpenSession(ctx context.Context, d core.SessionDraft) (core.Session, error)
	UpgradeSession(ctx context.Context, with string, priority mcdata.Priority) (core.Session, error)
	LeaveSession(ctx context.Context, with string) (core.Session, error)
	ReleaseSession(ctx context.Context, with string) (core.Session, error)
}

type sessionEnd struct {
	With string `json:"with"`
}

type sessionUpgrade struct {
	With     string          `json:"with"`
	Priority mcdata.Priority `json:"priority"`
}

func (s *server) sessionRoutes() []route {
	return []route{
		{http.MethodGet, "/v1/sessions", list(s.sessions), []string{"all"}},
		{http.MethodPost, "/v1/sessions", one(withBody(func(r *http.Request, d core.SessionDraft) (core.Session, error) {
			return s.agent.OpenSession(r.Context(), d)
		})), nil},
		{http.MethodPost, "/v1/sessions/upgrade", one(withBody(func(r *http.Request, body sessionUpgrade) (core.Session, error) {
			return s.agent.UpgradeSession(r.Context(), body.With, body.Priority)
		})), nil},
		{http.MethodPost, "/v1/sessions/leave", one(withBody(func(r *http.Request, body sessionEnd) (core.Session, error) {
			return s.agent.LeaveSession(r.Context(), body.With)
		})), nil},
		{http.MethodPost, "/v1/sessions/release", one(withBody(func(r *http.Request, body sessionEnd) (core.Session, error) {
			return s.agent.ReleaseSession(r.Context(), body.With)
		})), nil},
	}
}

func (s *server) sessions(r *http.Request) ([]core.Session, error) {
	all, err := truth(r.URL.Query(), "all")
	if err != nil {
		return nil, err
	}
	return s.agent.Sessions(r.Context(), all)
}

// Sessions returns the open sessions, and with all the latest that have ended.
func (c *Client) Sessions(ctx context.Context, all bool) ([]core.Session, error) {
	return get[[]core.Session](ctx, c, "/v1/sessions", url.Values{"all": {strconv.FormatBool(all)}})
}

// OpenSession opens a session.
func (c *Client) OpenSession(ctx context.Context, d core.SessionDraft) (core.Session, error) {
	return submit[core.Session](ctx, c, http.MethodPost, "/v1/sessions", d)
}

// UpgradeSession changes a session's priority.
func (c *Client) UpgradeSession(ctx context.Context, with string, priority mcdata.Priority) (core.Session, error) {
	return submit[core.Session](ctx, c, http.MethodPost, "/v1/sessions/upgrade", sessionUpgrade{with, priority})
}

// LeaveSession ends the user's part in a session.
func (c *Client) LeaveSession(ctx context.Context, with string) (core.Session, error) {
	return submit[core.Session](ctx, c, http.MethodPost, "/v1/sessions/leave", sessionEnd{with})
}

// ReleaseSession ends a session for all.
func (c *Client) ReleaseSession(ctx context.Context, with string) (core.Session, error) {
	return submit[core.Session](ctx, c, http.MethodPost, "/v1/sessions/release", sessionEnd{with})
}
