package lab_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"mcagent/internal/api"
	"mcagent/internal/core"
	"mcagent/internal/lab"
	"mcagent/mcdata"
)

var binaryDir string

// binary builds the real program once, as it is shipped.
var binary = sync.OnceValues(func() (path string, err error) {
	if binaryDir, err = os.MkdirTemp("", "mcagent-lab-"); err != nil {
		return "", err
	}
	path = filepath.Join(binaryDir, "mcagent")
	build := exec.Command("go", "build", "-o", path, "mcagent/cmd/mcagent")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	if output, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w: %s", err, output)
	}
	return path, nil
})

func TestMain(m *testing.M) {
	defer func() { os.RemoveAll(binaryDir) }()
	m.Run()
}

// A fleet is real daemons in a lab. Host N runs the user uN of the group crew.
type fleet struct {
	*lab.Lab
	t       testing.TB
	program string
	dir     string
	u       []*daemon // from index 1
}

type daemon struct {
	*api.Client
	fleet   *fleet
	host    int
	id      mcdata.ID
	process *exec.Cmd

	state   string   // its folder
	wrapper []string // a command that runs it, and becomes it
	flags   []string
}

// newFleet provisions the daemons, and starts none.
func newFleet(t testing.TB, hosts int, options lab.Options, provisionFlags ...string) *fleet {
	f := &fleet{Lab: lab.New(t, hosts, options), t: t, u: []*daemon{nil}}
	var err error
	if f.program, err = binary(); err != nil {
		t.Fatal(err)
	}
	if f.dir, err = os.MkdirTemp(binaryDir, ""); err != nil { // short enough for a socket
		t.Fatal(err)
	}
	roster := "id,groups\n"
	for host := 1; host <= hosts; host++ {
		d := &daemon{fleet: f, host: host, id: mcdata.ID(fmt.Sprintf("sip:u%d@fire.example", host))}
		d.Client, d.state = api.NewClient(d.path(".sock")), d.path("")
		f.u, roster = append(f.u, d), roster+string(d.id)+",crew\n"
	}
	path := filepath.Join(f.dir, "roster.csv")
	if err := os.WriteFile(path, []byte(roster), 0o600); err != nil {
		t.Fatal(err)
	}
	f.Run(1, f.program, append([]string{"provision", path, "--out", f.dir}, provisionFlags...)...)
	return f
}

// startAll starts every daemon, and waits until the first has found the others.
func (f *fleet) startAll() *fleet {
	for _, d := range f.u[1:] {
		d.start()
	}
	for _, d := range f.u[2:] {
		f.u[1].awaitPresence(d, true)
	}
	return f
}

func (d *daemon) path(suffix string) string { return filepath.Join(d.fleet.dir, d.id.User()+suffix) }

func (d *daemon) command() *exec.Cmd {
	args := slices.Concat(d.wrapper, []string{d.fleet.program, "run", "--config", d.path(".toml"), "--state", d.state,
		"--socket", d.path(".sock"), "--interface", lab.Interface}, d.flags)
	return d.fleet.Command(d.host, args[0], args[1:]...)
}

func (d *daemon) start() {
	d.launch()
	d.awaitStatus("its start", func(core.Status) bool { return true })
}

func (d *daemon) launch() {
	t, log := d.fleet.t, new(bytes.Buffer)
	process := d.command()
	d.process, process.Stderr = process, log
	if err := process.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_, _ = process.Process.Kill(), process.Wait() // it may have been stopped already
		if t.Failed() {
			t.Logf("the log of %s:\n%s", d.id, log)
		}
	})
}

func (d *daemon) stop(signal syscall.Signal) {
	if err := d.process.Process.Signal(signal); err != nil {
		d.fleet.t.Fatal(err)
	}
	if err := d.process.Wait(); err != nil && signal != syscall.SIGKILL {
		d.fleet.t.Fatalf("%s did not exit cleanly: %v", d.id, err)
	}
	d.Close()
}

// cli runs a command against the daemon, and returns the message that it prints.
func (d *daemon) cli(args ...string) (m core.Message) {
	d.fleet.t.Helper()
	output := d.fleet.Run(d.host, d.fleet.program, append(args, "--json", "--socket", d.path(".sock"))...)
	if err := json.NewDecoder(strings.NewReader(output)).Decode(&m); err != nil {
		d.fleet.t.Fatalf("%v: %v: %s", args, err, output)
	}
	return m
}

// deliver sends a text and waits for every report.
func (d *daemon) deliver(to, text string) core.Message {
	d.fleet.t.Helper()
	return d.cli("send", "--to", to, "--wait", "60s", text)
}

func (d *daemon) awaitStatus(what string, holds func(core.Status) bool) {
	d.fleet.t.Helper()
	lab.Eventually(d.fleet.t, fmt.Sprint(d.id, ": ", what), func() bool {
		status, err := d.Status(d.fleet.t.Context())
		return err == nil && holds(status)
	})
}

func (d *daemon) awaitWarning(code string, raised bool) {
	d.fleet.t.Helper()
	d.awaitStatus(fmt.Sprint(code, " raised: ", raised), func(s core.Status) bool {
		return slices.ContainsFunc(s.Warnings, func(w core.Warning) bool { return w.Code == code }) == raised
	})
}

func (d *daemon) awaitPresence(other *daemon, present bool) {
	d.fleet.t.Helper()
	lab.Eventually(d.fleet.t, fmt.Sprint(other.id, " present at ", d.id, ": ", present), func() bool {
		peers, err := d.Peers(d.fleet.t.Context())
		return err == nil && slices.ContainsFunc(peers, func(p core.Peer) bool { return p.ID == other.id && p.Present == present })
	})
}

func (d *daemon) awaitMessage(m core.Message) (got core.Message) {
	d.fleet.t.Helper()
	lab.Eventually(d.fleet.t, fmt.Sprintf("%q at %s", m.Text, d.id), func() bool {
		var err error
		got, err = d.Message(d.fleet.t.Context(), m.ID.String())
		return err == nil
	})
	return got
}

func (d *daemon) wantHistory(want ...string) {
	d.fleet.t.Helper()
	messages, err := d.Messages(d.fleet.t.Context(), core.Page{})
	var texts []string
	for _, m := range messages {
		texts = append(texts, m.Text)
	}
	if err != nil || !slices.Equal(texts, want) {
		d.fleet.t.Errorf("%s has %q, %v; want %q", d.id, texts, err, want)
	}
}
