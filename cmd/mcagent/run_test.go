package main

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"mcagent/internal/api"
	"mcagent/internal/console"
	"mcagent/internal/core"
)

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

// awaitNotice plays systemd: it reads notifications until one begins with state.
func awaitNotice(t *testing.T, systemd net.PacketConn, state string) {
	t.Helper()
	check(t, systemd.SetReadDeadline(time.Now().Add(giveUp)))
	for buffer := make([]byte, 256); !bytes.HasPrefix(buffer, []byte(state)); {
		if _, _, err := systemd.ReadFrom(buffer); err != nil {
			t.Fatalf("waiting for %s: %v", state, err)
		}
	}
}

// The daemon is a real process here. Its interface does not exist, so it sends nothing.
func TestDaemonUnderSystemd(t *testing.T) {
	t.Chdir(t.TempDir())
	check(t, os.WriteFile("roster.csv", []byte("id,name,groups\nsip:ada@fire.example,Ada,crew\n"), 0o600))
	check(t, exec.Command("mcagent", "provision", "roster.csv", "--out", ".").Run())
	bundle := must(os.ReadFile("ada.toml"))
	systemd := must(net.ListenPacket("unixgram", "notify"))
	defer systemd.Close()

	args := []string{"run", "--config", "ada.toml", "--state", "state", "--socket", "run/a.sock", "--interface", "absent0", "--rate", "2mbit"}
	process := exec.CommandContext(t.Context(), "mcagent", args...)
	process.Env = append(os.Environ(), "NOTIFY_SOCKET=notify", "WATCHDOG_USEC=300000")
	process.Stderr = t.Output()
	check(t, process.Start())
	defer func() {
		_ = process.Process.Kill()
		_ = process.Wait()
	}()
	awaitNotice(t, systemd, "READY=1")
	awaitNotice(t, systemd, "WATCHDOG=1")

	if out, err := exec.CommandContext(t.Context(), "mcagent", args...).CombinedOutput(); err == nil || !bytes.Contains(out, []byte("state")) {
		t.Errorf("a second daemon: %v: %s", err, out)
	}

	client := api.NewClient("run/a.sock")
	defer client.Close()
	reload := func(content []byte, mode os.FileMode, wantName string, wantCodes ...string) {
		t.Helper()
		check(t, os.WriteFile("ada.toml", content, mode))
		check(t, os.Chmod("ada.toml", mode))
		check(t, process.Process.Signal(syscall.SIGHUP))
		awaitNotice(t, systemd, "RELOADING=1")
		awaitNotice(t, systemd, "READY=1")
		status := must(client.Status(t.Context()))
		var codes []string
		for _, warning := range status.Warnings {
			if strings.HasPrefix(warning.Code, "bundle-") {
				codes = append(codes, warning.Code)
			}
		}
		if status.Name != wantName || !slices.Equal(codes, wantCodes) || status.Sidelink.Interface != "absent0" || status.Sidelink.Rate != 2e6 {
			t.Errorf("after a reload: %+v", status)
		}
	}
	reload([]byte("[user"), 0o600, "Ada", "bundle-refused")
	reload(bytes.ReplaceAll(bundle, []byte("Ada"), []byte("Adaeze")), 0o644, "Adaeze", "bundle-exposed")
	reload(bundle, 0o600, "Ada")

	// Once, since a second signal could find the daemon past its handler.
	terminate := sync.OnceValue(func() error { return process.Process.Signal(syscall.SIGTERM) })
	err := client.Watch(t.Context(), nil, func([]core.Event) error { return terminate() })
	t.Log("the watcher ended with:", err)
	awaitNotice(t, systemd, "STOPPING=1")
	check(t, process.Wait())
	if _, err := os.Stat("run/a.sock"); err == nil {
		t.Error("the socket is left behind")
	}
}

func TestStatusFitsTheScreen(t *testing.T) {
	long := strings.Repeat("火 long ", 40)
	status := core.Status{Name: long, Emergency: true, ActiveAlerts: 2, UrgentGroups: []core.UrgentGroup{{Name: long}}, Network: "none", Drops: map[string]uint64{long: 1}}
	for n := range 30 {
		var out strings.Builder
		p := console.New(&out)
		printStatus(p, status, false)
		check(t, p.Flush())
		lines := strings.Split(out.String(), "\n")
		if len(lines) > 24 || slices.ContainsFunc(lines, func(line string) bool { return console.Width(line) > 80 }) {
			t.Fatalf("with %d warnings:\n%s", n, out.String())
		}
		status.Warnings = append(status.Warnings, core.Warning{Code: fmt.Sprint("code-", n), Message: long})
	}
}
