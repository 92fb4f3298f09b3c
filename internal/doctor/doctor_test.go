package doctor

import (
	"bytes"
	"context"
	"crypto/rand"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"

	"mcagent/internal/agent"
	"mcagent/internal/api"
	"mcagent/internal/config"
	"mcagent/internal/core"
	"mcagent/internal/health"
	"mcagent/internal/hostcheck"
	"mcagent/internal/lab"
	"mcagent/internal/lab/air"
	"mcagent/internal/provision"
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
	d.save()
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

// save writes the bundle's file again.
func (d *device) save() { noError(d.t, d.bundle.Write(d.setup.Config)) }

func (d *device) start() (stop func()) {
	d.save()
	a := must(agent.Open(agent.Options{Bundle: d.bundle, ConfigFile: d.setup.Config, StateDir: d.setup.State, Link: air.New().Link()}))
	listener := must(api.Listen(d.t.Context(), d.socket))
	return background(d.t, a.Run, func(ctx context.Context) error { defer d.Close(); return api.Serve(ctx, listener, a, quiet) })
}

// has reports whether there is a finding, given as "level check: detail", with a remedy if it needs one.
func has(d Diagnosis, pattern string) bool {
	return slices.ContainsFunc(d.Findings, func(f Finding) bool {
		remedied := (f.Remedy != "") == (f.Level == Fault || f.Level == Warning)
		return remedied && regexp.MustCompile("^"+pattern).MatchString(string(f.Level)+" "+f.Check+": "+f.Detail)
	})
}

// finds waits for a finding, and returns the diagnosis that has it.
func (d *device) finds(pattern string) (diagnosis Diagnosis) {
	d.t.Helper()
	defer func() {
		if d.t.Failed() {
			d.t.Logf("%+v", diagnosis)
		}
	}()
	lab.Eventually(d.t, pattern, func() bool {
		diagnosis = Gather(d.t.Context(), d.Client, Setup{}, d.setup).Judge()
		return has(diagnosis, pattern)
	})
	return diagnosis
}

func TestABacklogOnASlowChannel(t *testing.T) {
	d := newDevice(t)
	d.bundle.Sidelink.Rate = 10_000
	d.start()
	must(d.Send(t.Context(), slices.Repeat([]core.Draft{{To: "crew", Text: "Water on"}}, 500)))
	d.finds(`warning backlog: \d+ messages wait`)
}

func TestEachFindingThatFollowsFromTheBundle(t *testing.T) {
	for want, cause := range map[string]func(*config.Bundle){
		"fault bundle: the profile forbids off-network use": func(b *config.Bundle) { b.Profile.OffNetwork = false },
		"warning keys: anybody in range can read":           func(b *config.Bundle) { b.Profile.ProtectOneToOne = false },
	} {
		d := newDevice(t)
		cause(d.bundle)
		d.start()
		d.finds(want)
	}
}

func TestAnUnfinishedChangeover(t *testing.T) {
	const lost = "sip:ben@fire.example"
	d, authority := newDevice(t), must(provision.NewAuthority(rand.Reader))
	noError(t, authority.Enrol([]provision.Member{{ID: ada}, {ID: lost}}, provision.Options{}))
	noError(t, authority.Revoke(lost))
	d.bundle = authority.Bundles()[0]
	d.start()
	d.finds("warning keys: a revoked handset can still read")
}

func TestAQuotaThatIsTooSmall(t *testing.T) {
	d := newDevice(t)
	d.bundle.Carry.Quota = 1 << 10
	d.start()
	must(d.Send(t.Context(), slices.Repeat([]core.Draft{{To: "crew", Text: "Water on"}}, 20)))
	d.finds("warning backlog: items are being given up")
}

func TestAStoreAtItsCap(t *testing.T) {
	d := newDevice(t)
	d.bundle.Sidelink.Rate, d.bundle.History.MaxSize = 10_000, 1<<20
	d.start()
	lab.Eventually(t, "the store to refuse a message", func() bool {
		_, err := d.Send(t.Context(), slices.Repeat([]core.Draft{{To: "crew", Text: strings.Repeat("Water on. ", 300)}}, 100))
		return err != nil
	})
	d.finds("fault disk: the store is at its size cap")
}

func TestAStoreThatCannotBeOpened(t *testing.T) {
	d := newDevice(t)
	noError(t, os.Mkdir(d.setup.State, 0o700))
	noError(t, os.Symlink(store.Path(d.setup.State), store.Path(d.setup.State)))
	d.finds("fault store: .*symbolic links")
}

func TestADaemonThatHangsUp(t *testing.T) {
	d := newDevice(t)
	listener := must(net.Listen("unix", d.socket))
	defer listener.Close()
	background(t, func(context.Context) error {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			conn.Close()
		}
		return nil
	})
	d.finds("fault daemon: the daemon does not answer")
}

func TestADamagedRecord(t *testing.T) {
	d := newDevice(t)
	stop := d.start()
	sent := must(d.Send(t.Context(), []core.Draft{{To: "crew", Text: "Water on"}}))
	stop()
	d.finds("ok store: 1 message")
	path := store.Path(d.setup.State)
	sound := must(os.ReadFile(path))
	id := sent[0].Conversation.String()
	noError(t, os.WriteFile(path, bytes.ReplaceAll(sound, []byte(id), []byte(strings.Repeat("0", len(id)))), 0o600))
	d.finds("fault store: .* is damaged")
	noError(t, os.WriteFile(path, sound[:2*os.Getpagesize()], 0o600))
	d.finds("fault store: .* is damaged")
	d.start()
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

func TestAPortThatFailsWithoutAClash(t *testing.T) {
	const cause = "binding UDP port 443: permission denied"
	sidelink := hostcheck.Sidelink{Name: "pc5", Exists: true, Up: true, Carrier: true, Multicast: true,
		Address: netip.MustParseAddr("169.254.1.1"), Error: cause}
	for want, warnings := range map[string][]core.Warning{
		"skipped ports: they cannot be examined: " + cause:   nil,
		`fault ports: pc5 cannot be used \(` + cause + `\)$`: {{Code: string(health.SidelinkDown), Message: "pc5 cannot be used (" + cause + "): choose another port"}},
	} {
		e := &Evidence{Bundle: newDevice(t).bundle, Checkup: agent.Checkup{Sidelink: &sidelink}, Status: core.Status{Warnings: warnings}}
		if d := e.Judge(); !has(d, want) || !has(d, "skipped firewall") {
			t.Errorf("no %s, or a verdict on the firewall: %+v", want, d)
		}
	}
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
