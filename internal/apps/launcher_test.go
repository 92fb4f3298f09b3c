package apps

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"golang.org/x/sys/unix"
)

type outcome struct {
	app string
	err error
}

type harness struct {
	*Launcher
	t        *testing.T
	outcomes chan outcome
	stop     func()
}

func launch(t *testing.T) *harness {
	h := &harness{t: t, outcomes: make(chan outcome, 2*maxWaiting)}
	h.Launcher = NewLauncher(func(app string, _ uuid.UUID, err error) { h.outcomes <- outcome{app, err} })
	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		h.Run(ctx)
	}()
	h.stop = func() {
		cancel()
		<-ended
	}
	t.Cleanup(h.stop)
	return h
}

func (h *harness) hand(app App, d Delivery) {
	h.t.Helper()
	if err := h.Hand(app, d); err != nil {
		h.t.Fatal(err)
	}
}

func (h *harness) deliver(app App, d Delivery) error {
	h.t.Helper()
	h.hand(app, d)
	return (<-h.outcomes).err
}

func shell(script string, args ...string) App {
	return App{Name: "test", Command: append([]string{"sh", "-c", script, "sh"}, args...)}
}

func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Errorf("got %v, want an error with %q", err, part)
		}
	}
}

func read(t *testing.T, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// fifo returns a named pipe. Reading it to its end waits until some process has
// opened it, and all that hold it have ended.
func fifo(t *testing.T) string {
	path := filepath.Join(t.TempDir(), "fifo")
	if err := unix.Mkfifo(path, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestCommandGetsPayloadAndDetails(t *testing.T) {
	t.Setenv("NOTIFY_SOCKET", "not for applications")
	dir := t.TempDir()
	d := Delivery{
		Message: uuid.UUID{15: 1}, From: "sip:ada@fire.example", To: "sip:crew@fire.example",
		Payload: bytes.Repeat([]byte{0, 0xff, '\n'}, 100_000), Metadata: "$(exit 1); a\x00b\nc=d",
	}
	if err := launch(t).deliver(shell(`cat >"$1/payload"; cat /proc/$$/environ >"$1/env"`, dir), d); err != nil {
		t.Fatal(err)
	}
	if !bytes.Equal(read(t, dir+"/payload"), d.Payload) {
		t.Error("the payload changed")
	}
	want := []string{
		"PATH=" + searchPath, "LANG=C.UTF-8", "MCAGENT_APP=test", "MCAGENT_MESSAGE=00000000-0000-0000-0000-000000000001",
		"MCAGENT_FROM=sip:ada@fire.example", "MCAGENT_TO=sip:crew@fire.example", "MCAGENT_METADATA=$(exit 1); a\uFFFDb\nc=d", "",
	}
	if got := strings.Split(string(read(t, dir+"/env")), "\x00"); !slices.Equal(got, want) {
		t.Errorf("the environment is %q", got)
	}
}

func TestCommandNeedNotReadItsPayload(t *testing.T) {
	if err := launch(t).deliver(shell("true"), Delivery{Payload: make([]byte, 1<<20)}); err != nil {
		t.Error(err)
	}
}

func TestFailuresNameCauseAndRemedy(t *testing.T) {
	h, dir := launch(t), t.TempDir()
	for name, mode := range map[string]os.FileMode{"data": 0o600, "script": 0o700} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte("true\n"), mode); err != nil {
			t.Fatal(err)
		}
	}
	run := func(program string) error { return h.deliver(App{Name: "map", Command: []string{program}}, Delivery{}) }
	wantError(t, run(dir+"/absent"), `application "map"`, "install it")
	wantError(t, run("mcagent-absent-application"), "install it")
	wantError(t, run(dir+"/data"), "make it executable")
	wantError(t, run(dir+"/script"), "#!")
	wantError(t, h.deliver(shell("kill -TERM $$"), Delivery{}), "signal: terminated", "by hand")
	wantError(t, h.Hand(App{Name: "map"}, Delivery{}), "either a command or a unit")

	err := h.deliver(shell(`head -c 1000000 /dev/zero >&2; printf '\033[2J\377\nlast words\n' >&2; exit 3`), Delivery{})
	wantError(t, err, "exit status 3", `\x1b[2J\xff\nlast words"`)
	if len(err.Error()) > 5*maxTail {
		t.Errorf("the error has %d octets", len(err.Error()))
	}
}

func TestHangingCommandIsKilled(t *testing.T) {
	app := shell("sleep 3600")
	app.Timeout = 100 * time.Millisecond
	wantError(t, launch(t).deliver(app, Delivery{}), "longer than 100ms", "raise its timeout")
}

func TestNothingOutlivesItsCommand(t *testing.T) {
	h, held := launch(t), fifo(t)
	h.hand(shell(`exec 3>"$1"; sleep 3600 &`, held), Delivery{})
	read(t, held)
	if o := <-h.outcomes; o.err != nil {
		t.Error(o.err)
	}
}

func TestDeliveriesKeepTheirOrder(t *testing.T) {
	h, log := launch(t), filepath.Join(t.TempDir(), "log")
	for _, c := range []byte("abcdef") {
		h.hand(shell(`cat >>"$1"`, log), Delivery{Payload: []byte{c}})
	}
	for range 6 {
		<-h.outcomes
	}
	if got := read(t, log); string(got) != "abcdef" {
		t.Errorf("got %q", got)
	}
}

func TestBusyApplicationHoldsUpOnlyItself(t *testing.T) {
	h := launch(t)
	var pipes []*os.File
	var stuck App
	for range 2 {
		held := fifo(t)
		stuck = shell(`exec 3>"$1"; sleep 3600; true`, held)
		stuck.Concurrency, stuck.Timeout = 2, time.Hour
		h.hand(stuck, Delivery{})
		pipe, err := os.Open(held) // returns once the command runs
		if err != nil {
			t.Fatal(err)
		}
		defer pipe.Close()
		pipes = append(pipes, pipe)
	}
	for range maxWaiting {
		h.hand(stuck, Delivery{})
	}
	if err := h.deliver(App{Name: "other", Command: []string{"true"}}, Delivery{}); err != nil {
		t.Error(err)
	}
	if err := h.Hand(stuck, Delivery{}); !errors.Is(err, ErrBusy) {
		t.Errorf("past the bound: %v", err)
	}

	h.stop()
	for _, pipe := range pipes {
		_, _ = io.ReadAll(pipe) // returns once the whole group is dead
	}
	if len(h.outcomes) != maxWaiting+2 {
		t.Errorf("%d deliveries were ended", len(h.outcomes))
	}
	for range len(h.outcomes) {
		if o := <-h.outcomes; o.app != "test" || !errors.Is(o.err, ErrStopped) {
			t.Fatalf("on stopping: %+v", o)
		}
	}
	if err := h.Hand(stuck, Delivery{}); !errors.Is(err, ErrStopped) {
		t.Errorf("after stopping: %v", err)
	}
}

func TestCommandInheritsNoAmbientCapability(t *testing.T) {
	runtime.LockOSThread() // never unlocked, so the altered thread ends with the test
	header := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
	var sets [2]unix.CapUserData
	err := unix.Capget(&header, &sets[0])
	sets[0].Inheritable |= 1 << unix.CAP_NET_ADMIN
	err = errors.Join(err, unix.Capset(&header, &sets[0]),
		unix.Prctl(unix.PR_CAP_AMBIENT, unix.PR_CAP_AMBIENT_RAISE, unix.CAP_NET_ADMIN, 0, 0))
	if err != nil {
		t.Skipf("needs CAP_NET_ADMIN: %v", err)
	}
	if err := runCommand(t.Context(), shell(`grep -q '^CapAmb:.0*$' /proc/self/status`), Delivery{}); err != nil {
		t.Error(err)
	}
}
