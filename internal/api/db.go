package api

import (
	"context"
	"io"
	"net/http"
	"strconv"

	"mcagent/internal/store"
)

// A Database looks after the device's store.
type Database interface {
	CheckStore(context.Context) (store.Report, error)
	Backup(context.Context) (content io.ReadCloser, size int64, err error)
}

func (s *server) dbRoutes() []route {
	return []route{
		{http.MethodPost, "/v1/db/check", s.streaming(one(plain(s.agent.CheckStore))), nil},
		{http.MethodGet, "/v1/db/backup", s.streaming(s.backup), nil},
	}
}

func (s *server) backup(w http.ResponseWriter, r *http.Request) error {
	content, size, err := s.agent.Backup(r.Context())
	if err != nil {
		return err
	}
	defer content.Close()
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("Content-Length", strconv.FormatInt(size, 10))
	_, _ = io.Copy(w, content) // a client sees a short body as an error
	return nil
}

// CheckStore has the daemon read all of its store, however long that takes.
func (c *Client) CheckStore(ctx context.Context) (store.Report, error) {
	request, err := newRequest(ctx, http.MethodPost, "/v1/db/check", nil, http.NoBody)
	if err != nil {
		return store.Report{}, err
	}
	response, err := c.roundTrip(&http.Transport{DialContext: c.dial, DisableKeepAlives: true}, request)
	if err != nil {
		return store.Report{}, err
	}
	return readAnswer[store.Report](ctx, c, http.MethodGet, response)
}

// Backup returns a copy of the daemon's store.
func (c *Client) Backup(ctx context.Context) (io.ReadCloser, error) {
	return c.open(ctx, http.MethodGet, "/v1/db/backup", nil, nil)
}
