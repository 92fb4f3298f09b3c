package api

import (
	"cmp"
	"context"
	"io"
	"net/http"
	"time"

	"mcagent/internal/agent"
	"mcagent/internal/core"
	"mcagent/internal/metrics"
)

// A Prober helps to find a fault.
type Prober interface {
	Ping(ctx context.Context, name string, timeout time.Duration) (core.Echo, error)
	LinkTest(ctx context.Context, name string) (core.LinkTest, error)
	Checkup(context.Context) (agent.Checkup, error)
	Log(context.Context, core.LogQuery) ([]core.LogEntry, error)
}

// PingTimeout is how long a ping is waited for, unless the request says otherwise.
const PingTimeout = 2 * time.Second

type pingRequest struct {
	To      string  `json:"to"`
	Timeout float64 `json:"timeout,omitempty"` // seconds
}

type linkTestRequest struct {
	To string `json:"to"`
}

func (s *server) probeRoutes() []route {
	return []route{
		{http.MethodPost, "/v1/ping", one(withBody(s.ping)), nil},
		{http.MethodPost, "/v1/linktest", one(withBody(s.linkTest)), nil},
		{http.MethodGet, "/v1/checkup", one(plain(s.agent.Checkup)), nil},
		{http.MethodGet, "/v1/log", list(s.eventLog), []string{"topic", "before", "limit"}},
		{http.MethodGet, "/v1/metrics", s.metrics, nil},
		{http.MethodGet, "/metrics", s.metrics, nil}, // where Prometheus looks by default
	}
}

func (s *server) ping(r *http.Request, body pingRequest) (core.Echo, error) {
	seconds := min(max(body.Timeout, -1), time.Hour.Seconds()) // which the agent refuses, and a Duration holds
	return s.agent.Ping(r.Context(), body.To, cmp.Or(time.Duration(seconds*float64(time.Second)), PingTimeout))
}

func (s *server) linkTest(r *http.Request, body linkTestRequest) (core.LinkTest, error) {
	return s.agent.LinkTest(r.Context(), body.To)
}

func (s *server) eventLog(r *http.Request) ([]core.LogEntry, error) {
	page, err := parsePage(r.URL.Query())
	if err != nil {
		return nil, err
	}
	return s.agent.Log(r.Context(), core.LogQuery{Topic: core.Topic(r.URL.Query().Get("topic")), Before: page.Before, Limit: page.Limit})
}

func (s *server) metrics(w http.ResponseWriter, r *http.Request) error {
	return metrics.Respond(w, r, s.agent)
}

// Ping sends one ping to a user's device, and waits for its answer or the timeout.
func (c *Client) Ping(ctx context.Context, name string, timeout time.Duration) (core.Echo, error) {
	return submit[core.Echo](ctx, c, http.MethodPost, "/v1/ping", pingRequest{name, timeout.Seconds()})
}

// LinkTest measures the link to a peer in range.
func (c *Client) LinkTest(ctx context.Context, name string) (core.LinkTest, error) {
	return submit[core.LinkTest](ctx, c, http.MethodPost, "/v1/linktest", linkTestRequest{name})
}

// Checkup has the daemon examine its host and its way to the network.
func (c *Client) Checkup(ctx context.Context) (agent.Checkup, error) {
	return get[agent.Checkup](ctx, c, "/v1/checkup", nil)
}

// Log returns entries of the event log, oldest first.
func (c *Client) Log(ctx context.Context, q core.LogQuery) ([]core.LogEntry, error) {
	query := pageQuery(core.Page{Before: q.Before, Limit: q.Limit})
	if q.Topic != "" {
		query.Set("topic", string(q.Topic))
	}
	return get[[]core.LogEntry](ctx, c, "/v1/log", query)
}

// Metrics returns the daemon's metrics, in the text format of Prometheus.
func (c *Client) Metrics(ctx context.Context) ([]byte, error) {
	body, err := c.open(ctx, http.MethodGet, "/v1/metrics", nil, nil)
	if err != nil {
		return nil, err
	}
	defer body.Close()
	return io.ReadAll(body)
}
