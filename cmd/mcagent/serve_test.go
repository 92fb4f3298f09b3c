package main

import (
	"errors"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"mcagent/internal/config"
	"mcagent/sync"
)

var portsTried atomic.Int32

// unusedAddress returns one whose next port is free too, for SIP. Both lie below
// the range from which the kernel gives ports to other tests' connections.
func unusedAddress() (string, error) {
	for {
		port := 20000 + os.Getpid()%100*100 + 2*int(portsTried.Add(1))
		var err error
		for _, p := range []int{port, port + 1} {
			listener, refused := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: p})
			if err = errors.Join(err, refused); refused == nil {
				err = errors.Join(err, listener.Close())
			}
		}
		if !errors.Is(err, syscall.EADDRINUSE) {
			return "127.0.0.1:" + strconv.Itoa(port), err
		}
	}
}

// loopback sets a variable to an address and port that nothing uses: loopback NAME
func loopback(ts *testscript.TestScript, _ bool, args []string) {
	address, err := unusedAddress()
	ts.Check(err)
	ts.Setenv(args[0], address)
}

func TestServeTellsSystemdAndRevokesOnHangup(t *testing.T) {
	succeed := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	dir := t.TempDir()
	command := func(args ...string) *exec.Cmd {
		cmd := exec.CommandContext(t.Context(), "mcagent", args...)
		cmd.Dir, cmd.Env = dir, append(os.Environ(), "NOTIFY_SOCKET="+filepath.Join(dir, "n"))
		return cmd
	}
	address, err := unusedAddress()
	succeed(err)
	succeed(os.WriteFile(filepath.Join(dir, "roster.csv"), []byte("id\nsip:ada@fire.example\nsip:bo@fire.example\n"), 0o600))
	succeed(command("provision", "roster.csv", "--out", ".", "--server", address).Run())
	b, err := config.Load(filepath.Join(dir, "ada.toml"))
	succeed(err)
	client, err := sync.NewClient(sync.Config{URL: b.MessageStore.URL, User: b.User.ID, Token: b.Network.Token, TrustAnchor: []byte(b.Network.TrustAnchor)})
	succeed(err)
	defer client.Close()
	systemd, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: filepath.Join(dir, "n")})
	succeed(err)
	defer systemd.Close()
	succeed(systemd.SetDeadline(time.Now().Add(giveUp)))
	hear := func(states ...string) {
		t.Helper()
		for _, want := range states {
			said := make([]byte, 256)
			n, err := systemd.Read(said)
			if succeed(err); !strings.HasPrefix(string(said[:n]), want) {
				t.Fatalf("systemd heard %q, not %s", said[:n], want)
			}
		}
	}

	serve := command("serve", "--config", "server.toml", "--state", "state")
	serve.Stderr = t.Output()
	succeed(serve.Start())
	hear("READY=1")
	_, _, err = client.Search(t.Context(), sync.Query{})
	succeed(err)
	succeed(command("provision", "revoke", "ada", "--out", ".").Run())
	succeed(serve.Process.Signal(syscall.SIGHUP))
	hear("RELOADING=1", "READY=1")
	if _, _, err := client.Search(t.Context(), sync.Query{}); err == nil || !strings.Contains(err.Error(), "401") {
		t.Errorf("a revoked token got %v", err)
	}
	succeed(serve.Process.Signal(syscall.SIGTERM))
	hear("STOPPING=1")
	succeed(serve.Wait())
}
