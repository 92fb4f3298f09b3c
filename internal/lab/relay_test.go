package lab_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"mcagent/internal/core"
	"mcagent/internal/lab"
	"mcagent/internal/server/setup"
)

// newServedFleet runs a server on the last host. Hosts 2 and 3 are relays with a link to it, and the others handsets with no modem.
func newServedFleet(t testing.TB, post int, edits ...func(*setup.Config, *exec.Cmd)) (*fleet, *exec.Cmd) {
	const address = "198.51.100.254"
	f := newFleet(t, post, lab.Options{})
	roster, rows := filepath.Join(f.dir, "roster.csv"), "id,groups,role\n"
	for host := 1; host < post; host++ {
		rows += fmt.Sprintf("u%d@fire.example,crew,%s\n", host, map[int]string{2: "relay", 3: "relay"}[host])
	}
	if err := os.WriteFile(roster, []byte(rows), 0o600); err != nil {
		t.Fatal(err)
	}
	f.Run(1, f.program, "provision", roster, "--out", f.dir, "--server", address)
	f.IP(post, "address", "add", address+"/32", "dev", "lo")
	for host := 2; host <= 3; host++ {
		wire := fmt.Sprint("wwan", host)
		f.Wire(host, post, wire)
		f.IP(host, "address", "add", fmt.Sprintf("192.0.2.%d/30", 4*host+1), "dev", wire)
		f.IP(post, "address", "add", fmt.Sprintf("192.0.2.%d/30", 4*host+2), "dev", wire)
		f.IP(host, "route", "add", "default", "via", fmt.Sprintf("192.0.2.%d", 4*host+2))
		f.u[host].flags = []string{"--modem", "netdev:" + wire}
	}
	path := filepath.Join(f.dir, "server.toml")
	settings := must(setup.Load(path))
	server := f.Command(post, f.program, "serve", "--config", path, "--state", filepath.Join(f.dir, "post"))
	for _, change := range edits {
		change(settings, server)
	}
	if err := os.WriteFile(path, must(settings.Marshal()), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := server.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = server.Process.Kill(), server.Wait() })
	return f, server
}

func TestAHandsetReachesTheServersThroughARelayAndMovesToAnother(t *testing.T) {
	f, _ := newServedFleet(t, 4)
	handset := f.u[1] // which has no modem at all
	handset.start()
	uploadsThrough := func(relay *daemon) {
		handset.awaitStatus("registration through "+relay.id.User(), func(s core.Status) bool { return s.Network == core.Registered && s.Relay == relay.id })
		sent := handset.cli("send", "--to", "crew", "through "+relay.id.User())
		lab.Eventually(t, "the upload", func() bool {
			m, err := handset.Message(t.Context(), sent.ID.String())
			return err == nil && m.Uploaded
		})
	}
	f.u[2].start()
	uploadsThrough(f.u[2])
	f.u[3].start()
	f.IP(2, "link", "set", "wwan2", "down")
	uploadsThrough(f.u[3])
	f.u[3].stop(syscall.SIGTERM)
	handset.awaitStatus("no relay is left", func(s core.Status) bool { return s.Network == core.NoNetwork })
}
