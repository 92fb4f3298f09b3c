package api

import (
	"context"
	"net/http"

	"mcagent/internal/core"
)

// An Affiliate tells the MCData server which groups and functional aliases the user wants.
type Affiliate interface {
	Affiliations(context.Context) ([]core.Standing, error)
	Affiliate(ctx context.Context, group string, on bool) (core.Standing, error)
	Aliases(context.Context) ([]core.Standing, error)
	ActivateAlias(ctx context.Context, alias string, on bool) (core.Standing, error)
}

type wish struct {
	Name   string `json:"name"`
	Active bool   `json:"active"`
}

func (s *server) standingRoutes() []route {
	return []route{
		{http.MethodGet, "/v1/affiliations", list(plain(s.agent.Affiliations)), nil},
		{http.MethodPut, "/v1/affiliations", one(withBody(func(r *http.Request, w wish) (core.Standing, error) {
			return s.agent.Affiliate(r.Context(), w.Name, w.Active)
		})), nil},
		{http.MethodGet, "/v1/aliases", list(plain(s.agent.Aliases)), nil},
		{http.MethodPut, "/v1/aliases", one(withBody(func(r *http.Request, w wish) (core.Standing, error) {
			return s.agent.ActivateAlias(r.Context(), w.Name, w.Active)
		})), nil},
	}
}

// Affiliations returns the user's provisioned groups, and whether the server delivers each.
func (c *Client) Affiliations(ctx context.Context) ([]core.Standing, error) {
	return get[[]core.Standing](ctx, c, "/v1/affiliations", nil)
}

// Affiliate affiliates to a group, or de-affiliates.
func (c *Client) Affiliate(ctx context.Context, group string, on bool) (core.Standing, error) {
	return submit[core.Standing](ctx, c, http.MethodPut, "/v1/affiliations", wish{group, on})
}

// Aliases returns the fleet's functional aliases, and whether the user holds each.
func (c *Client) Aliases(ctx context.Context) ([]core.Standing, error) {
	return get[[]core.Standing](ctx, c, "/v1/aliases", nil)
}

// ActivateAlias activates a functional alias, or deactivates it.
func (c *Client) ActivateAlias(ctx context.Context, alias string, on bool) (core.Standing, error) {
	return submit[core.Standing](ctx, c, http.MethodPut, "/v1/aliases", wish{alias, on})
}
