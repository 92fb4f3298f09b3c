package api

import (
	"context"
	"encoding/json"
	"net/http"

	"mcagent/internal/core"
)

// A Networker has a way to the network, and keeps the message store up to date over it.
type Networker interface {
	Modem(context.Context) (core.Modem, error)
	SetMode(context.Context, core.Mode) (core.Modem, error)
	// Sync runs a round, and passes each its progress and last its totals.
	Sync(ctx context.Context, each func(core.Sync) error) error
}

type modeChoice struct {
	Mode core.Mode `json:"mode"`
}

// A syncLine is one line of a round's progress. Only the last is done.
type syncLine struct {
	core.Sync
	Done  bool        `json:"done,omitempty"`
	Error *core.Error `json:"error,omitempty"`
}

func (s *server) networkRoutes() []route {
	return []route{
		{http.MethodGet, "/v1/modem", one(plain(s.agent.Modem)), nil},
		{http.MethodPut, "/v1/mode", one(withBody(s.setMode)), nil},
		{http.MethodPost, "/v1/sync", s.streaming(s.sync), nil},
	}
}

func (s *server) setMode(r *http.Request, choice modeChoice) (core.Modem, error) {
	return s.agent.SetMode(r.Context(), choice.Mode)
}

func (s *server) sync(w http.ResponseWriter, r *http.Request) error {
	var last *syncLine
	encoder := json.NewEncoder(w)
	err := s.agent.Sync(r.Context(), func(progress core.Sync) error {
		w.Header().Set("Content-Type", "application/x-ndjson")
		last = &syncLine{Sync: progress}
		if err := encoder.Encode(last); err != nil {
			return err
		}
		return http.NewResponseController(w).Flush()
	})
	if last == nil {
		return err
	}
	if last.Done = true; err != nil {
		last.Error = asRefusal(err)
	}
	_ = encoder.Encode(last) // a client that has gone cannot be told
	return nil
}

// Modem returns the state of the modem, and why it gives no coverage.
func (c *Client) Modem(ctx context.Context) (core.Modem, error) {
	return get[core.Modem](ctx, c, "/v1/modem", nil)
}

// SetMode sets the manual switch.
func (c *Client) SetMode(ctx context.Context, mode core.Mode) (core.Modem, error) {
	return submit[core.Modem](ctx, c, http.MethodPut, "/v1/mode", modeChoice{mode})
}

// Sync is [Networker.Sync] across the socket.
func (c *Client) Sync(ctx context.Context, each func(core.Sync) error) error {
	body, err := c.open(ctx, http.MethodPost, "/v1/sync", nil, nil)
	if err != nil {
		return err
	}
	defer body.Close()
	for decoder := json.NewDecoder(body); ; {
		var line syncLine
		switch err := decoder.Decode(&line); {
		case err != nil:
			return c.lost(ctx, http.MethodGet, err) // a round may safely be repeated
		case line.Error != nil:
			return line.Error
		case line.Done:
			return nil
		}
		if err := each(line.Sync); err != nil {
			return err
		}
	}
}
