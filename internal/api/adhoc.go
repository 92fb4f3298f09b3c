package api

import (
	"context"
	"net/http"
	"net/url"
	"strconv"

	"mcagent/internal/core"
)

// An Organiser forms ad hoc groups, and changes and ends them.
type Organiser interface {
	AdhocGroups(ctx context.Context, all bool) ([]core.Group, error)
	CreateAdhoc(ctx context.Context, d core.AdhocDraft) (core.Group, error)
	AddToAdhoc(ctx context.Context, group string, users []string) (core.Group, error)
	RemoveFromAdhoc(ctx context.Context, group string, users []string) (core.Group, error)
	LeaveAdhoc(ctx context.Context, group string) (core.Group, error)
	ReleaseAdhoc(ctx context.Context, group string) (core.Group, error)
}

type adhocMembers struct {
	Group   string   `json:"group"`
	Members []string `json:"members"`
}

type adhocEnd struct {
	Group string `json:"group"`
}

func (s *server) adhocRoutes() []route {
	return []route{
		{http.MethodGet, "/v1/adhoc", list(s.adhocGroups), []string{"all"}},
		{http.MethodPost, "/v1/adhoc", one(withBody(func(r *http.Request, d core.AdhocDraft) (core.Group, error) {
			return s.agent.CreateAdhoc(r.Context(), d)
		})), nil},
		{http.MethodPost, "/v1/adhoc/add", one(withBody(func(r *http.Request, body adhocMembers) (core.Group, error) {
			return s.agent.AddToAdhoc(r.Context(), body.Group, body.Members)
		})), nil},
		{http.MethodPost, "/v1/adhoc/remove", one(withBody(func(r *http.Request, body adhocMembers) (core.Group, error) {
			return s.agent.RemoveFromAdhoc(r.Context(), body.Group, body.Members)
		})), nil},
		{http.MethodPost, "/v1/adhoc/leave", one(withBody(func(r *http.Request, body adhocEnd) (core.Group, error) {
			return s.agent.LeaveAdhoc(r.Context(), body.Group)
		})), nil},
		{http.MethodPost, "/v1/adhoc/release", one(withBody(func(r *http.Request, body adhocEnd) (core.Group, error) {
			return s.agent.ReleaseAdhoc(r.Context(), body.Group)
		})), nil},
	}
}

func (s *server) adhocGroups(r *http.Request) ([]core.Group, error) {
	all, err := truth(r.URL.Query(), "all")
	if err != nil {
		return nil, err
	}
	return s.agent.AdhocGroups(r.Context(), all)
}

// AdhocGroups returns the active ad hoc groups, and with all those that have ended.
func (c *Client) AdhocGroups(ctx context.Context, all bool) ([]core.Group, error) {
	return get[[]core.Group](ctx, c, "/v1/adhoc", url.Values{"all": {strconv.FormatBool(all)}})
}

// CreateAdhoc forms an ad hoc group.
func (c *Client) CreateAdhoc(ctx context.Context, d core.AdhocDraft) (core.Group, error) {
	return submit[core.Group](ctx, c, http.MethodPost, "/v1/adhoc", d)
}

// AddToAdhoc adds members to an ad hoc group.
func (c *Client) AddToAdhoc(ctx context.Context, group string, users []string) (core.Group, error) {
	return submit[core.Group](ctx, c, http.MethodPost, "/v1/adhoc/add", adhocMembers{group, users})
}

// RemoveFromAdhoc removes members from an ad hoc group.
func (c *Client) RemoveFromAdhoc(ctx context.Context, group string, users []string) (core.Group, error) {
	return submit[core.Group](ctx, c, http.MethodPost, "/v1/adhoc/remove", adhocMembers{group, users})
}

// LeaveAdhoc takes the user out of an ad hoc group.
func (c *Client) LeaveAdhoc(ctx context.Context, group string) (core.Group, error) {
	return submit[core.Group](ctx, c, http.MethodPost, "/v1/adhoc/leave", adhocEnd{group})
}

// ReleaseAdhoc ends an ad hoc group for all its members.
func (c *Client) ReleaseAdhoc(ctx context.Context, group string) (core.Group, error) {
	return submit[core.Group](ctx, c, http.MethodPost, "/v1/adhoc/release", adhocEnd{group})
}
