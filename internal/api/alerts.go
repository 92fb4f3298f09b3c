package api

import (
	"context"
	"net/http"
	"net/url"
	"strconv"

	"mcagent/internal/core"
)

// An Alerter raises and cancels emergency alerts and states.
type Alerter interface {
	Alerts(ctx context.Context, all bool) ([]core.Alert, error)
	RaiseAlert(ctx context.Context, to string) (core.Alert, error)
	CancelAlert(ctx context.Context, user string) ([]core.Alert, error)
	StandDown(ctx context.Context, group string) (core.Group, error)
}

type raiseRequest struct {
	To string `json:"to"`
}

type cancelRequest struct {
	User string `json:"user"`
}

type standDownRequest struct {
	Group string `json:"group"`
}

func (s *server) alertRoutes() []route {
	return []route{
		{http.MethodGet, "/v1/alerts", list(s.alerts), []string{"all"}},
		{http.MethodPost, "/v1/alerts", one(withBody(s.raiseAlert)), nil},
		{http.MethodPost, "/v1/alerts/cancel", list(withBody(s.cancelAlert)), nil},
		{http.MethodPost, "/v1/groups/stand-down", one(withBody(s.standDown)), nil},
	}
}

func (s *server) alerts(r *http.Request) ([]core.Alert, error) {
	all, err := truth(r.URL.Query(), "all")
	if err != nil {
		return nil, err
	}
	return s.agent.Alerts(r.Context(), all)
}

// raiseAlert goes ahead even if the client dies before it has its answer.
func (s *server) raiseAlert(r *http.Request, body raiseRequest) (core.Alert, error) {
	return s.agent.RaiseAlert(context.WithoutCancel(r.Context()), body.To)
}

func (s *server) cancelAlert(r *http.Request, body cancelRequest) ([]core.Alert, error) {
	return s.agent.CancelAlert(r.Context(), body.User)
}

func (s *server) standDown(r *http.Request, body standDownRequest) (core.Group, error) {
	return s.agent.StandDown(r.Context(), body.Group)
}

// Alerts returns the active alerts, and with all the cancelled ones too.
func (c *Client) Alerts(ctx context.Context, all bool) ([]core.Alert, error) {
	return get[[]core.Alert](ctx, c, "/v1/alerts", url.Values{"all": {strconv.FormatBool(all)}})
}

// RaiseAlert alerts a group, or the configured target if to is empty.
func (c *Client) RaiseAlert(ctx context.Context, to string) (core.Alert, error) {
	return submit[core.Alert](ctx, c, http.MethodPost, "/v1/alerts", raiseRequest{to})
}

// CancelAlert cancels a user's alerts. With no user it cancels our own, and our emergency state.
func (c *Client) CancelAlert(ctx context.Context, user string) ([]core.Alert, error) {
	return submit[[]core.Alert](ctx, c, http.MethodPost, "/v1/alerts/cancel", cancelRequest{user})
}

// StandDown cancels a group's emergency or imminent-peril state.
func (c *Client) StandDown(ctx context.Context, group string) (core.Group, error) {
	return submit[core.Group](ctx, c, http.MethodPost, "/v1/groups/stand-down", standDownRequest{group})
}
