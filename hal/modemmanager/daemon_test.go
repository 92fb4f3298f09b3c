package modemmanager

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/godbus/dbus/v5"

	"mcagent/hal"
	"mcagent/internal/lab"
	"mcagent/internal/lab/modemtest"
)

// busConfig names no service directory, so the bus can start nothing.
const busConfig = `<busconfig>
  <listen>%s</listen>
  <auth>EXTERNAL</auth>
  <policy context="default">
    <allow own="*"/>
    <allow send_destination="*"/>
    <allow receive_sender="*"/>
  </policy>
</busconfig>`

// A bench is the real ModemManager on a private bus, with an emulated modem.
type bench struct {
	t            *testing.T
	dir, address string
	emulator     *modemtest.Emulator
	plugged      int

	stopBus, stopDaemon func()
}

func newBench(t *testing.T) *bench {
	lab.Require(t, "dbus-daemon", "ModemManager")
	// t.TempDir is too long for a socket's name.
	dir, err := os.MkdirTemp("", "mm")
	must(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	return &bench{t: t, dir: dir, address: "unix:path=" + filepath.Join(dir, "bus"), emulator: modemtest.NewEmulator()}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (b *bench) driver() *Modem {
	m := New()
	m.dial = func(options ...dbus.ConnOption) (*dbus.Conn, error) { return dbus.Connect(b.address, options...) }
	return m
}

// start runs a program for which both the system and the session bus are ours.
func (b *bench) start(name string, args ...string) (stop func()) {
	log, err := os.CreateTemp(b.dir, name)
	must(b.t, err)
	defer log.Close()
	cmd := exec.Command(name, args...)
	cmd.Env = []string{"DBUS_SYSTEM_BUS_ADDRESS=" + b.address, "DBUS_SESSION_BUS_ADDRESS=" + b.address}
	cmd.Stdout, cmd.Stderr = log, log
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	must(b.t, cmd.Start())
	stop = sync.OnceFunc(func() {
		_ = cmd.Process.Kill() // it may have ended with its bus
		_ = cmd.Wait()
		if b.t.Failed() {
			said, _ := os.ReadFile(log.Name())
			b.t.Logf("%s said:\n%s", name, said)
		}
	})
	b.t.Cleanup(stop)
	return stop
}

func (b *bench) startBus() {
	config := filepath.Join(b.dir, "bus.conf")
	must(b.t, os.WriteFile(config, fmt.Appendf(nil, busConfig, b.address), 0o600))
	b.stopBus = b.start("dbus-daemon", "--nofork", "--config-file", config)
	lab.Eventually(b.t, "the bus", func() bool {
		bus, err := dbus.Connect(b.address)
		return err == nil && bus.Close() == nil
	})
}

// startDaemon starts ModemManager with every way of finding real devices off.
func (b *bench) startDaemon() {
	b.stopDaemon = b.start("ModemManager", "--log-level=INFO", "--log-file=/dev/stderr", "--test-session", "--test-enable",
		"--test-no-udev", "--test-no-qrtr", "--test-no-suspend-resume", "--no-auto-scan")
}

// plug gives the modem two ports, since the one that dials hears no more results.
func (b *bench) plug() {
	b.plugged++
	var paths []string
	for _, port := range []string{"a", "b"} {
		path := filepath.Join(b.dir, fmt.Sprint(port, b.plugged))
		b.listen(path)
		paths = append(paths, path)
	}
	bus := b.client()
	lab.Eventually(b.t, "ModemManager to take the modem", func() bool {
		return bus.Object(service, rootPath).Call(service+".Test.SetProfile", dbus.FlagNoAutoStart, fmt.Sprint("modem", b.plugged), "generic", paths).Err == nil
	})
}

// client connects to the bus, until the test ends.
func (b *bench) client() *dbus.Conn {
	bus, err := dbus.Connect(b.address)
	must(b.t, err)
	b.t.Cleanup(func() { bus.Close() })
	return bus
}

// unplug starts ModemManager afresh, with no modem. Only udev could tell a
// running one of a removal.
func (b *bench) unplug() {
	b.stopDaemon()
	b.emulator.Restart()
	b.startDaemon()
}

// dropData also plays the program that runs PPP: on a dialled port ModemManager
// ignores the modem's word that the connection ended, and waits for that program's.
func (b *bench) dropData() {
	b.emulator.DropData()
	v, err := read(b.t.Context(), b.client(), "")
	must(b.t, err)
	must(b.t, v.bus.Object(service, v.modem).Call(simpleInterface+".Disconnect", dbus.FlagNoAutoStart, dbus.ObjectPath("/")).Err)
}

func (b *bench) listen(path string) {
	listener, err := net.Listen("unix", path)
	must(b.t, err)
	var accepting, serving sync.WaitGroup
	var conns []net.Conn
	accepting.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			conns = append(conns, conn)
			serving.Go(func() { b.emulator.Serve(conn) })
		}
	})
	b.t.Cleanup(func() {
		listener.Close()
		accepting.Wait()
		for _, conn := range conns {
			conn.Close()
		}
		serving.Wait()
	})
}

func TestConformance(t *testing.T) {
	t.Parallel()
	modemtest.Conformance(t, modemtest.Cellular, func(t *testing.T) modemtest.Rig {
		b := newBench(t)
		b.startBus()
		b.startDaemon()
		return modemtest.Rig{
			Modem:    b.driver(),
			Emulator: b.emulator,
			Plug:     b.plug,
			Unplug:   b.unplug,
			Cover:    b.emulator.Cover,
			DropData: b.dropData,
		}
	})
}

func TestOutlivesTheBusAndTheDaemon(t *testing.T) {
	t.Parallel()
	b := newBench(t)
	w := modemtest.Watch(t, b.driver().Run)
	awaitCause := func(words string) {
		t.Helper()
		w.Await(words, func(s hal.ModemState) bool { return strings.Contains(s.Reason.Cause, words) })
	}
	for range 2 {
		awaitCause("system bus")
		b.startBus()
		awaitCause("not running")
		b.startDaemon()
		awaitCause("finds no modem")
		b.plug()
		w.AwaitReason(hal.ReasonRadioOff)
		b.stopDaemon()
		awaitCause("not running")
		b.stopBus()
	}
}
