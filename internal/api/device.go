package api

import (
	"context"
	"net/http"

	"mcagent/internal/core"
	"mcagent/mcdata"
)

// A Device knows its own state and its surroundings.
type Device interface {
	Status(context.Context) (core.Status, error)
	Peers(context.Context) ([]core.Peer, error)
	Topology(context.Context) (core.Topology, error)
	Groups(context.Context) ([]core.Group, error)
	Names(context.Context) (map[mcdata.ID]string, error)
	SetPosition(context.Context, core.Position) (core.Position, error)
}

// A fix is a pushed position. Pointers tell a missing coordinate from 0°.
type fix struct {
	Latitude  *float64 `json:"latitude"`
	Longitude *float64 `json:"longitude"`
	Altitude  *float64 `json:"altitude,omitempty"`
	Accuracy  float64  `json:"accuracy,omitempty"`
	Age       float64  `json:"age,omitempty"`
}

func (s *server) deviceRoutes() []route {
	return []route{
		{http.MethodGet, "/v1/status", one(plain(s.agent.Status)), nil},
		{http.MethodGet, "/v1/peers", list(plain(s.agent.Peers)), nil},
		{http.MethodGet, "/v1/topology", one(plain(s.agent.Topology)), nil},
		{http.MethodGet, "/v1/groups", list(plain(s.agent.Groups)), nil},
		{http.MethodGet, "/v1/names", one(plain(s.agent.Names)), nil},
		{http.MethodPut, "/v1/position", one(withBody(s.setPosition)), nil},
	}
}

func (s *server) setPosition(r *http.Request, f fix) (core.Position, error) {
	if f.Latitude == nil || f.Longitude == nil {
		return core.Position{}, invalid("a position needs both latitude and longitude")
	}
	return s.agent.SetPosition(r.Context(), core.Position{
		Latitude: *f.Latitude, Longitude: *f.Longitude, Altitude: f.Altitude, Accuracy: f.Accuracy, Age: f.Age})
}

// Status returns the state of the device at a glance.
func (c *Client) Status(ctx context.Context) (core.Status, error) {
	return get[core.Status](ctx, c, "/v1/status", nil)
}

// Peers returns the devices that have ever been heard, present ones first.
func (c *Client) Peers(ctx context.Context) ([]core.Peer, error) {
	return get[[]core.Peer](ctx, c, "/v1/peers", nil)
}

// Topology returns who hears whom.
func (c *Client) Topology(ctx context.Context) (core.Topology, error) {
	return get[core.Topology](ctx, c, "/v1/topology", nil)
}

// Groups returns the user's groups.
func (c *Client) Groups(ctx context.Context) ([]core.Group, error) {
	return get[[]core.Group](ctx, c, "/v1/groups", nil)
}

// Names returns the display name of every known user and group.
func (c *Client) Names(ctx context.Context) (map[mcdata.ID]string, error) {
	return get[map[mcdata.ID]string](ctx, c, "/v1/names", nil)
}

// SetPosition tells the device where it is.
func (c *Client) SetPosition(ctx context.Context, p core.Position) (core.Position, error) {
	return submit[core.Position](ctx, c, http.MethodPut, "/v1/position", fix{&p.Latitude, &p.Longitude, p.Altitude, p.Accuracy, p.Age})
}
