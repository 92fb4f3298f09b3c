package onnet_test

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net"
	"os/exec"
	"path/filepath"
	"strconv"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/google/uuid"

	"mcagent/mcdata"
	"mcagent/onnet"
)

func program(t *testing.T, name, debian string) string {
	for _, candidate := range []string{name, "/usr/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	t.Skipf("%s is not installed: apt-get install --no-install-recommends %s", name, debian)
	return ""
}

func freePort(t *testing.T) string {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer l.Close()
	return strconv.Itoa(l.Addr().(*net.TCPAddr).Port)
}

func testdata(t *testing.T, name string) string {
	path, err := filepath.Abs(filepath.Join("testdata", name))
	must(t, err)
	return path
}

// launch runs a program until it ends or the test does, and shows its output if the test fails.
func launch(t *testing.T, path string, args ...string) (wait func() error) {
	ctx, cancel := context.WithTimeout(t.Context(), 2*patience)
	var output bytes.Buffer
	cmd := exec.CommandContext(ctx, path, args...)
	cmd.Dir, cmd.Stdout, cmd.Stderr, cmd.WaitDelay = t.TempDir(), &output, &output, time.Second
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	must(t, cmd.Start())
	wait = sync.OnceValue(cmd.Wait)
	t.Cleanup(func() {
		cancel()
		if _ = wait(); t.Failed() {
			t.Logf("%s said:\n%s", path, &output)
		}
	})
	return wait
}

// Kamailio is the SIP core here: it challenges and registers the clients, and our server stands behind it.
func TestThroughKamailio(t *testing.T) {
	t.Parallel()
	kamailio, core := program(t, "kamailio", "kamailio"), "127.0.0.1:"+freePort(t)
	w := newWorld(t, behindCore)
	launch(t, kamailio, "-f", testdata(t, "kamailio.cfg"), "-DD", "-E", "-Y", t.TempDir(), "-l", "tcp:"+core,
		"-A", `SERVER="sip:`+w.addr(onnet.TCP)+`;transport=tcp"`)
	through := func(c *onnet.Config) { c.Server, c.Transport, c.Password = core, onnet.TCP, "secret" }
	a, b := w.join(ada, through), w.join(ben, through)
	eventually(t, "a NOTIFY", func() bool { return len(b.Status().Groups) == 1 })
	for _, to := range []mcdata.ID{crew, ben} {
		a.say(to, "through the core")
		must(t, b.report(b.hears("through the core"), onnet.Options{}))
		if n, arrival := next[*mcdata.Notification](a); n.Sender != ben || !arrival.Protected {
			t.Errorf("got %+v in %+v", n, arrival)
		}
	}
}

func sipp(t *testing.T, scenario, port string, args ...string) (wait func() error) {
	base := func(m mcdata.Message) string { return base64.StdEncoding.EncodeToString(encoded(t, m)) }
	return launch(t, program(t, "sipp", "sip-tester"), append([]string{"-sf", testdata(t, scenario), "-nostdin", "-p", port,
		"-i", "127.0.0.1", "-bind_local", "-mi", "127.0.0.1", "-ci", "127.0.0.1",
		"-key", "signalling", base(&mcdata.SDSSignalling{ID: uuid.New()}),
		"-key", "payload", base(&mcdata.DataPayload{Payloads: []mcdata.Payload{{Type: mcdata.Text, Data: []byte("from SIPp")}}})}, args...)...)
}

func TestSIPpDrivesTheServer(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	b := w.join(ben, plain)
	must(t, sipp(t, "sipp-client.xml", freePort(t), "-m", "1", "-t", "t1", "-key", "token", tokenOf(ada),
		"-au", "ada", "-ap", fmt.Sprintf("%x", sha256.Sum256([]byte(tokenOf(ada)))), w.addr(onnet.TCP))())
	// The two are in different lanes, so either may come first.
	for range 2 {
		switch m := b.next().Message.(type) {
		case *mcdata.SDS:
			if text, _ := m.Payloads[0].Text(); text != "from SIPp" || m.Sender != ada || m.Group != crew {
				t.Errorf("got %+v", m)
			}
		case *mcdata.Alert:
			if p := m.Extension.Position; m.User != ada || p == nil || p.Latitude != 45 || p.Longitude != 90 {
				t.Errorf("got %+v at %+v", m, p)
			}
		default:
			t.Errorf("got %+v", m)
		}
	}
}

func TestSIPpDrivesTheClient(t *testing.T) {
	t.Parallel()
	port := freePort(t)
	wait := sipp(t, "sipp-server.xml", port, "-m", "5")
	a := newWorld(t).join(ada, plain, func(c *onnet.Config) { c.Server, c.Transport = "127.0.0.1:"+port, onnet.UDP })
	eventually(t, "a NOTIFY", func() bool { return len(a.Status().Groups) == 1 })
	refused(t, a.forward(item(t, ada, crew, 1, false)), 0, 0, onnet.Stop)
	refused(t, a.send(a.compose(crew, "to SIPp")), 403, 217, onnet.Stop)
	if m := a.hears("from SIPp"); m.Sender != ben || m.Group != crew || m.Extension.Priority != mcdata.Emergency {
		t.Errorf("got %+v", m)
	}
	must(t, wait())
}
