package doctor

import (
	"bytes"
	"context"
	"crypto/rand"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"

	"mcagent/hal"
	"mcagent/internal/agent"
	"mcagent/internal/api"
	"mcagent/internal/config"
	"mcagent/internal/lab"
	"mcagent/internal/lab/air"
	"mcagent/internal/provision"
	"mcagent/internal/server"
	"mcagent/internal/server/setup"
	"mcagent/internal/store"
	"mcagent/mcdata"
)

const ada = "sip:ada@fire.example"

var quiet = slog.New(slog.DiscardHandler)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Error(err)
	}
}

// A device is Ada's, alone on its channel.
type device struct {
	*api.Client
	t      *testing.T
	bundle *config.Bundle
	setup  Setup
	socket string
}

func newDevice(t *testing.T) *device {
	authority, dir := must(provision.NewAuthority(rand.Reader)), must(os.MkdirTemp("", "doctor")) // short enough for a socket
	t.Cleanup(func() { os.RemoveAll(dir) })
	noError(t, authority.Enrol([]provision.Member{{ID: ada, Groups: []mcdata.ID{"sip:crew@fire.example"}}}, provision.Options{Interface: "absent0"}))
	d := &device{t: t, bundle: authority.Bundles()[0], socket: filepath.Join(dir, "s"),
		setup: Setup{Config: filepath.Join(dir, "ada.toml"), State: filepath.Join(dir, "state")}}
	d.Client = api.NewClient(d.socket)
	noError(t, d.bundle.Write(d.setup.Config))
	return d
}

// background runs tasks until the test ends, or until the function that it returns is called.
func background(t *testing.T, tasks ...func(context.Context) error) func() {
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	for _, task := range tasks {
		running.Go(func() { noError(t, task(ctx)) })
	}
	stop := func() { cancel(); running.Wait() }
	t.Cleanup(stop)
	return stop
}

func (d *device) start(modem hal.Modem) (stop func()) {
	a := must(agent.Open(agent.Options{Bundle: d.bundle, ConfigFile: d.setup.Config, StateDir: d.setup.State, Link: air.New().Link(), Modem: modem}))
	listener := must(api.Listen(d.t.Context(), d.socket))
	return background(d.t, a.Run, func(ctx context.Context) error { defer d.Close(); return api.Serve(ctx, listener, a, quiet) })
}

// finds waits for a finding, given as "level check: detail", and returns the diagnosis that has it.
func (d *device) finds(pattern string) (diagnosis Diagnosis) {
	d.t.Helper()
	defer func() {
		if d.t.Failed() {
			d.t.Logf("%+v", diagnosis)
		}
	}()
	lab.Eventually(d.t, pattern, func() bool {
		diagnosis = Gather(d.t.Context(), d.Client, Setup{}, d.setup).Judge()
		return slices.ContainsFunc(diagnosis.Findings, func(f Finding) bool {
			remedied := (f.Remedy != "") == (f.Level == Fault || f.Level == Warning)
			return remedied && regexp.MustCompile("^"+pattern).MatchString(string(f.Level)+" "+f.Check+": "+f.Detail)
		})
	})
	return diagnosis
}

// stuckModem stays in one state. The drivers' own tests get each of these from an emulator.
type stuckModem struct {
	*air.Modem
	state hal.ModemState
}

func (m stuckModem) Run(ctx context.Context, report func(hal.ModemState)) {
	report(m.state.Explained())
	<-ctx.Done()
}

func TestEachObstacleOfAModem(t *testing.T) {
	for want, state := range map[string]hal.ModemState{
		"fault modem: no modem":                    {},
		"fault sim: the SIM is locked":             {Present: true, SIM: hal.SIMLocked},
		"fault coverage: the network refused":      {Present: true, Registration: hal.Denied},
		"fault coverage: .*no data connection":     {Present: true, Registration: hal.Registered},
		"warning coverage: the modem is searching": {Present: true, Registration: hal.Searching},
	} {
		d := newDevice(t)
		d.start(stuckModem{state: state})
		if diagnosis := d.finds(want); diagnosis.Count(Fault) > 1 {
			t.Errorf("more followed from %s: %+v", want, diagnosis)
		}
	}
}

func TestTheWayToARealServer(t *testing.T) {
	ca, settings, ready := must(setup.NewCA("test")), setup.Default(), make(chan string, 1)
	settings.Listen, settings.TLS = "127.0.0.1:0", must(ca.Issue("127.0.0.1"))
	settings.Users = []setup.User{{ID: ada, Role: mcdata.Handset, TokenHash: setup.HashToken("good")}}
	dir := t.TempDir()
	stop := background(t, func(ctx context.Context) error {
		return server.Run(ctx, settings, dir, quiet, func(s *server.Server) { ready <- s.Addr.String() })
	})
	url := "https://" + <-ready
	try := func(anchor, token, want string, faults int) {
		d := newDevice(t)
		d.bundle.Network.TrustAnchor, d.bundle.Network.Token, d.bundle.MessageStore.URL = anchor, token, url
		defer d.start(air.NewModem(true))()
		if diagnosis := d.finds(want); diagnosis.Count(Fault) != faults {
			t.Errorf("with %s: %+v", want, diagnosis)
		}
	}
	try(ca.Certificate, "good", "ok token", 0)
	try(ca.Certificate, "bad", "fault token: .*does not accept the token", 1)
	try(must(setup.NewCA("other")).Certificate, "good", "fault tls: the certificate .* is not trusted", 1)
	stop()
	try(ca.Certificate, "good", "fault tls: the connection .* failed", 1)
}

func TestABacklogOnASlowChannel(t *testing.T) {
	d := newDevice(t)
	d.bundle.Sidelink.Rate = 10_000
	d.start(nil)
	must(d.Send(t.Context(), slices.Repeat([]agent.Draft{{To: "crew", Text: "Water on"}}, 500)))
	d.finds(`warning backlog: \d+ messages wait`)
}

func TestADamagedRecord(t *testing.T) {
	d := newDevice(t)
	stop := d.start(nil)
	sent := must(d.Send(t.Context(), []agent.Draft{{To: "crew", Text: "Water on"}}))
	stop()
	d.finds("ok store: 1 message")
	path := store.Path(d.setup.State)
	sound := must(os.ReadFile(path))
	id := sent[0].Conversation.String()
	noError(t, os.WriteFile(path, bytes.ReplaceAll(sound, []byte(id), []byte(strings.Repeat("0", len(id)))), 0o600))
	d.finds("fault store: .* is damaged")
	noError(t, os.WriteFile(path, sound[:2*os.Getpagesize()], 0o600))
	d.finds("fault store: .* is damaged")
	d.start(nil)
	d.finds("fault store: the store is damaged")
}

func TestAClockThatWasNeverSet(t *testing.T) {
	d := newDevice(t)
	synctest.Test(t, func(t *testing.T) { // in which it is the year 2000
		e := &Evidence{Now: Gather(t.Context(), d.Client, Setup{}, d.setup).Now}
		if f := e.clock()[0]; f.Level != Warning || !strings.Contains(f.Detail, "never set") {
			t.Errorf("%+v", f)
		}
	})
}

func FuzzQuote(f *testing.F) {
	f.Add("a port is in use (bind: taken): stop it")
	f.Add(")(: ")
	f.Fuzz(func(t *testing.T, message string) {
		for _, found := range quote(Fault, message) {
			if found.Detail != message && found.Detail+": "+found.Remedy != message {
				t.Errorf("%q became %+v", message, found)
			}
		}
	})
}
