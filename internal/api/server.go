package api

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"net/http"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/netutil"

	"mcagent/internal/core"
)

const (
	// patience is how long a client may take over a request or an ordinary response.
	patience = time.Minute
	// grace is how long requests under way may take once the server is told to stop.
	grace = time.Second
)

type server struct {
	agent    Agent
	log      *slog.Logger
	stopping context.Context
	watchers chan struct{} // holds a token for each event stream
	streams  chan struct{} // and for each file being sent or saved
}

// A handler returns an error only while it has written nothing.
type handler func(http.ResponseWriter, *http.Request) error

// A route is a method on a path, and the query parameters that it takes.
type route struct {
	method, path string
	handle       handler
	parameters   []string
}

// Serve answers on the listener until ctx ends. It then closes the listener, ends
// the event streams, and gives other requests a moment to finish.
func Serve(ctx context.Context, listener net.Listener, a Agent, log *slog.Logger) error {
	s := &server{agent: a, log: log, stopping: ctx, watchers: make(chan struct{}, maxWatchers), streams: make(chan struct{}, maxStreams)}
	httpServer := &http.Server{
		Handler:        s.mux(),
		ReadTimeout:    patience,
		WriteTimeout:   patience,
		MaxHeaderBytes: 1 << 20, // a file's draft is in the query
		ErrorLog:       slog.NewLogLogger(log.Handler(), slog.LevelWarn),
	}
	defer httpServer.Close()
	failed := make(chan error, 1)
	go func() { failed <- httpServer.Serve(netutil.LimitListener(listener, maxConnections)) }()
	select {
	case err := <-failed:
		return fmt.Errorf("serving the local API: %w", err)
	case <-ctx.Done():
	}
	draining, cancel := context.WithTimeout(context.WithoutCancel(ctx), grace)
	defer cancel()
	if httpServer.Shutdown(draining) != nil {
		log.Info("cutting off API clients that have not finished")
	}
	if err := <-failed; !errors.Is(err, http.ErrServerClosed) {
		return fmt.Errorf("serving the local API: %w", err)
	}
	return nil
}

func (s *server) routes() []route {
	return slices.Concat(s.deviceRoutes(), s.messageRoutes(), s.fileRoutes(), s.eventRoutes(), s.alertRoutes(), s.crewRoutes(),
		s.adhocRoutes(), s.sessionRoutes(), s.networkRoutes(), s.standingRoutes(), s.boxRoutes(), s.dbRoutes(), s.probeRoutes())
}

// mux matches paths only, because ServeMux refuses a method in plain text.
func (s *server) mux() http.Handler {
	resources := map[string]map[string]route{}
	for _, r := range s.routes() {
		if resources[r.path] == nil {
			resources[r.path] = map[string]route{}
		}
		resources[r.path][r.method] = r
	}
	mux := http.NewServeMux()
	for path, methods := range resources {
		mux.HandleFunc(path, func(w http.ResponseWriter, r *http.Request) { s.dispatch(w, r, methods) })
	}
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		s.fail(w, r, refuse(core.NotFound, fmt.Sprintf(
			"this daemon's API has no %q: check the path, or restart the daemon if it has been upgraded", r.URL.Path)), nil)
	})
	return mux
}

func (s *server) dispatch(w http.ResponseWriter, r *http.Request, methods map[string]route) {
	route, ok := methods[r.Method]
	if !ok {
		allowed := strings.Join(slices.Sorted(maps.Keys(methods)), ", ")
		w.Header().Set("Allow", allowed)
		message := fmt.Sprintf("%s takes %s, not %s", r.Pattern, allowed, r.Method)
		if err := respond(w, http.StatusMethodNotAllowed, failure{Error: refuse(core.Invalid, message)}); err != nil {
			s.fail(w, r, err, nil)
		}
		return
	}
	err := checkQuery(r.URL.RawQuery, route.parameters)
	if err == nil {
		err = route.handle(w, r)
	}
	if err != nil {
		s.fail(w, r, err, nil)
	}
}

func (s *server) fail(w http.ResponseWriter, r *http.Request, err error, stored []core.Message) {
	refusal := asRefusal(err)
	if refusal.Code == Internal {
		s.log.Error("an API request failed", "route", r.Pattern, "error", err)
	}
	if err := respond(w, HTTPStatus(refusal.Code), failure{refusal, stored}); err != nil {
		s.fail(w, r, err, nil)
	}
}

func respond[T any](w http.ResponseWriter, status int, document T) error {
	body, err := json.Marshal(document)
	if err != nil {
		return fmt.Errorf("encoding the response: %w", err)
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_, _ = w.Write(append(body, '\n')) // a client that has gone cannot be told
	return nil
}

// one makes a handler of a function that returns an object.
func one[T any](answer func(*http.Request) (T, error)) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		document, err := answer(r)
		if err != nil {
			return err
		}
		return respond(w, http.StatusOK, document)
	}
}

// list makes a handler of a function that returns a list, which is never null.
func list[T any](answer func(*http.Request) ([]T, error)) handler {
	return one(func(r *http.Request) ([]T, error) {
		entries, err := answer(r)
		if entries == nil {
			entries = []T{}
		}
		return entries, err
	})
}

// plain adapts a method of the agent that takes nothing from the request.
func plain[T any](method func(context.Context) (T, error)) func(*http.Request) (T, error) {
	return func(r *http.Request) (T, error) { return method(r.Context()) }
}

// withBody adapts a function that takes the request's body.
func withBody[In, Out any](answer func(*http.Request, In) (Out, error)) func(*http.Request) (Out, error) {
	return func(r *http.Request) (Out, error) {
		body, err := readBody[In](r)
		if err != nil {
			var none Out
			return none, err
		}
		return answer(r, body)
	}
}
