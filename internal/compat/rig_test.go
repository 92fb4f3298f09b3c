package compat

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"mcagent/internal/agent"
	"mcagent/internal/config"
	"mcagent/internal/core"
	"mcagent/internal/lab"
	"mcagent/internal/lab/air"
	"mcagent/internal/server"
	"mcagent/internal/server/setup"
)

var quiet = slog.New(slog.DiscardHandler)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A site is a folder with bundles, state folders and a capture, and what runs on them.
type site struct {
	*testing.T
	dir      string
	url, sip string
}

func (s *site) path(name string) string { return filepath.Join(s.dir, name) }

// background runs a task until the test ends, or until the function that it returns is called.
func (s *site) background(task func(context.Context) error) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan error, 1)
	go func() { ended <- task(ctx) }()
	stop = sync.OnceFunc(func() { cancel(); check(s.T, <-ended) })
	s.Cleanup(stop)
	return stop
}

func (s *site) runServer(ctx context.Context, ready func(*server.Server)) error {
	settings, err := setup.Load(s.path("server.toml"))
	if err != nil {
		return err
	}
	settings.Listen, settings.SIP.TLS = "127.0.0.1:0", "127.0.0.1:0"
	return server.Run(ctx, settings, s.path("server"), quiet, ready)
}

func (s *site) serve() (stop func()) {
	ready := make(chan struct{})
	defer func() { <-ready }()
	return s.background(func(ctx context.Context) error {
		begun := sync.OnceFunc(func() { close(ready) })
		defer begun()
		return s.runServer(ctx, func(running *server.Server) {
			s.url, s.sip = "https://"+running.Addr.String(), running.MCData.Addr("TLS").String()
			begun()
		})
	})
}

// start runs a user's device, which has coverage if the server is running.
func (s *site) start(user string, link agent.Link) (a *agent.Agent, stop func()) {
	b := must(config.Load(s.path(user + ".toml")))
	if s.url != "" {
		b.MessageStore.URL, b.Server.ContentURL, b.Server.Address = s.url, s.url, s.sip
	}
	b.Network.RelayCode = 0
	a = must(agent.Open(agent.Options{Bundle: b, StateDir: s.path(user), Link: link, Modem: air.NewModem(s.url != "")}))
	return a, s.background(a.Run)
}

// finds waits until a device has a message with a text, of which a condition holds.
func (s *site) finds(a *agent.Agent, text string, holds func(core.Message) bool) (found core.Message) {
	s.Helper()
	defer func() {
		if s.Failed() {
			s.Logf("the last was %+v, %+v", found, found.File)
		}
	}()
	lab.Eventually(s, fmt.Sprintf("the message %q", text), func() bool {
		return slices.ContainsFunc(must(a.Messages(s.Context(), core.Page{})), func(m core.Message) bool {
			found = m
			return m.Text == text && (holds == nil || holds(m))
		})
	})
	return found
}

// What the fixtures hold.
const (
	toCrew, toBo, toTeam, caption = "Water on", "Meet me at the stairs", "Side C", "The plan"
	waiting                       = "For when you are back"
)

var plan = bytes.Repeat([]byte("second floor "), 300)

func (s *site) hasPlan(a *agent.Agent) {
	s.Helper()
	m := s.finds(a, caption, func(m core.Message) bool { return m.File.State == core.FileComplete })
	if !bytes.Equal(must(os.ReadFile(m.File.Path)), plan) {
		s.Error("the file has changed")
	}
}

// hasIncident checks all that ada did on the sidelink.
func (s *site) hasIncident(a *agent.Agent) {
	s.Helper()
	for _, text := range []string{toCrew, toBo, toTeam} {
		if m := s.finds(a, text, nil); m.From != "sip:ada@fire.example" || !m.Protected {
			s.Errorf("got %+v", m)
		}
	}
	s.hasPlan(a)
	if groups := must(a.AdhocGroups(s.Context(), true)); len(groups) != 1 || groups[0].Name != "rescue" || len(groups[0].Members) != 2 {
		s.Errorf("the ad hoc groups are %+v", groups)
	}
	lab.Eventually(s, "the alert", func() bool { return len(must(a.Alerts(s.Context(), true))) == 1 })
}
