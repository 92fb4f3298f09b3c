package apps

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	systemd "github.com/coreos/go-systemd/v22/dbus"
	"github.com/godbus/dbus/v5"
)

const (
	systemdPath      = "/org/freedesktop/systemd1"
	managerInterface = "org.freedesktop.systemd1.Manager"

	busConfig = `<busconfig><listen>%s</listen><auth>EXTERNAL</auth><policy context="default">
<allow send_destination="*"/><allow receive_sender="*"/><allow own="*"/></policy></busconfig>`
)

// privateBus starts a dbus-daemon, and makes it this process's system bus.
func privateBus(t *testing.T) string {
	if _, err := exec.LookPath("dbus-daemon"); err != nil {
		t.Skip("needs dbus-daemon")
	}
	dir := t.TempDir()
	address, config := "unix:path="+filepath.Join(dir, "bus"), filepath.Join(dir, "bus.conf")
	if err := os.WriteFile(config, fmt.Appendf(nil, busConfig, address), 0o600); err != nil {
		t.Fatal(err)
	}
	daemon := exec.Command("dbus-daemon", "--nofork", "--print-address", "--config-file", config)
	ready, err := daemon.StdoutPipe()
	if err != nil {
		t.Fatal(err)
	}
	if err := daemon.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = daemon.Process.Kill()
		_ = daemon.Wait()
	})
	if !bufio.NewScanner(ready).Scan() {
		t.Fatal("dbus-daemon did not start")
	}
	t.Setenv("DBUS_SYSTEM_BUS_ADDRESS", address)
	return address
}

// A fakeSystemd treats each unit as its name says.
type fakeSystemd struct {
	conn    *dbus.Conn
	mu      sync.Mutex
	started []string
}

func (s *fakeSystemd) StartUnit(unit, _ string) (dbus.ObjectPath, *dbus.Error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.started = append(s.started, unit)
	job := dbus.ObjectPath(fmt.Sprintf("%s/job/%d", systemdPath, len(s.started)))
	switch unit {
	case "absent.service":
		return "", dbus.NewError("org.freedesktop.systemd1.NoSuchUnit", nil)
	case "forbidden.service":
		return "", dbus.NewError("org.freedesktop.DBus.Error.InteractiveAuthorizationRequired", nil)
	case "done.service", "failed.service":
		// The signal goes ahead of the reply, which is the harder order.
		_ = s.conn.Emit(systemdPath, managerInterface+".JobRemoved", uint32(len(s.started)), job, unit, unit[:len(unit)-len(".service")])
	}
	return job, nil
}

type activeUnit struct{}

func (activeUnit) Get(_, _ string) (dbus.Variant, *dbus.Error) {
	return dbus.MakeVariant("active"), nil
}

func TestUnit(t *testing.T) {
	conn, err := dbus.Connect(privateBus(t))
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	h := launch(t)
	start := func(unit string) error { return h.deliver(App{Name: "map", Unit: unit}, Delivery{}) }
	wantError(t, start("done.service"), "systemd is not on the system bus")

	fake := &fakeSystemd{conn: conn}
	active := dbus.ObjectPath(systemdPath + "/unit/" + systemd.PathBusEscape("active.service"))
	if err := conn.Export(fake, systemdPath, managerInterface); err != nil {
		t.Fatal(err)
	}
	if err := conn.Export(activeUnit{}, active, "org.freedesktop.DBus.Properties"); err != nil {
		t.Fatal(err)
	}
	if _, err := conn.RequestName("org.freedesktop.systemd1", 0); err != nil {
		t.Fatal(err)
	}

	for _, unit := range []string{"active.service", "done.service"} {
		if err := start(unit); err != nil {
			t.Error(err)
		}
	}
	fake.mu.Lock()
	if !slices.Equal(fake.started, []string{"done.service"}) {
		t.Errorf("started %q", fake.started)
	}
	fake.mu.Unlock()

	wantError(t, start("failed.service"), `"failed"`, "journalctl -u failed.service")
	wantError(t, start("absent.service"), "install the unit")
	wantError(t, start("forbidden.service"), "polkit")
	wantError(t, h.deliver(App{Unit: "hanging.service", Timeout: 300 * time.Millisecond}, Delivery{}), "did not start within 300ms")
}

func TestUnitWithoutABus(t *testing.T) {
	t.Setenv("DBUS_SYSTEM_BUS_ADDRESS", "unix:path="+filepath.Join(t.TempDir(), "absent"))
	wantError(t, launch(t).deliver(App{Unit: "map.service"}, Delivery{}), "check that D-Bus is running")
}
