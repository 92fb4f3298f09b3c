package onnet_test

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/google/uuid"

	"mcagent/internal/server/setup"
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

// behindKamailio makes Kamailio the SIP core: it challenges and registers the clients, and our server stands behind it.
func behindKamailio(t *testing.T) (_ *world, through option) {
	kamailio, core := program(t, "kamailio", "kamailio"), "127.0.0.1:"+heldPort(t)
	w := newWorld(t, behindCore, func(c *setup.Config) { userIn(c, ben).Deny = nil })
	launch(t, kamailio, "-f", testdata(t, "kamailio.cfg"), "-DD", "-E", "-Y", t.TempDir(), "-l", "tcp:"+core,
		"-A", `SERVER="sip:`+w.addr(onnet.TCP)+`;transport=tcp"`)
	return w, func(c *onnet.Config) { c.Server, c.Transport, c.Password = core, onnet.TCP, "secret" }
}

func TestThroughKamailio(t *testing.T) {
	t.Parallel()
	w, through := behindKamailio(t)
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

// Kamailio refuses a request within a call that lacks its recorded route, and challenges each of a client's.
func Test7_4_2_MediaPlaneThroughKamailio(t *testing.T) {
	t.Parallel()
	w, through := behindKamailio(t)
	var first, second tap
	files := make(chan pushed, 1)
	a, b := w.join(ada, plain, through, byMedia, first.option), w.join(ben, plain, through, second.option, takesFiles(files, nil))
	first.conns, second.conns = first.conns[len(first.conns)-1:], second.conns[len(second.conns)-1:]
	first.take(up)
	second.take(down)
	a.say(ben, large)
	b.hears(large)
	first.inMedia(t, up, onnet.TCP)
	second.inMedia(t, down, onnet.TCP)
	if url := a.push(ben, []byte(large)); url == "" || string(receive(t, files).content) != large {
		t.Errorf("the file differs, or its URL %q was lost", url)
	}
	for _, with := range []mcdata.ID{ben, crew} {
		a.opens(with, b)
		a.say(with, "in the session")
		m := b.hears("in the session")
		must(t, b.report(m, onnet.Options{}))
		next[*mcdata.Notification](a)
		first.onlyMedia(t)
		second.onlyMedia(t)
		// Each of these is a request from one client, and then one to the other.
		a.upgrades(with, mcdata.Emergency, b)
		b.upgrades(cmp.Or(m.Group, ada), mcdata.Normal, a)
		if with == crew {
			a.leaves(crew)
			b.seesEnd("its initiator has released it")
		} else {
			b.leaves(ada)
			a.seesEnd("the last other participant has left")
		}
	}
	// RFC 3261 13.2.2.4
	if sent, _ := first.take(up); !regexp.MustCompile(`(?m)^ACK sip:.*\n(.+\r\n)*Proxy-Authorization: `).MatchString(sent) {
		t.Errorf("no ACK has its INVITE's credentials in %q", sent)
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
	must(t, sipp(t, "sipp-client.xml", heldPort(t), "-m", "1", "-t", "t1", "-key", "token", tokenOf(ada),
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
	port := heldPort(t)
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
