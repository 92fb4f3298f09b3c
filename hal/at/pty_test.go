package at

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sys/unix"

	"mcagent/hal"
	"mcagent/hal/internal/modemtest"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// plug serves the emulator on a new pty, linked at path as udev would.
func plug(t *testing.T, e *modemtest.Emulator, path string) (unplug func()) {
	fd, err := unix.Open("/dev/ptmx", unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		t.Skipf("this machine gives no pty: %v", err)
	}
	master := os.NewFile(uintptr(fd), "pty")
	must(t, unix.IoctlSetPointerInt(fd, unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetInt(fd, unix.TIOCGPTN)
	must(t, err)
	name := "/dev/pts/" + strconv.Itoa(number)
	// Reading the master fails whenever nobody holds the other end.
	held, err := os.OpenFile(name, os.O_RDWR|unix.O_NOCTTY, 0)
	must(t, err)
	must(t, os.Symlink(name, path))

	var serving sync.WaitGroup
	serving.Go(func() { e.Serve(master) })
	unplug = sync.OnceFunc(func() {
		os.Remove(path)
		master.Close()
		held.Close()
		serving.Wait()
		e.Restart()
	})
	t.Cleanup(unplug)
	return unplug
}

func TestConformance(t *testing.T) {
	modemtest.Conformance(t, modemtest.Cellular, func(t *testing.T) modemtest.Rig {
		e, path := modemtest.NewEmulator(), filepath.Join(t.TempDir(), "ttyUSB2")
		var unplug func()
		return modemtest.Rig{
			Modem:    New(path),
			Emulator: e,
			Plug:     func() { unplug = plug(t, e, path) },
			Unplug:   func() { unplug() },
			Cover:    e.Cover,
			DropData: e.DropData,
		}
	})
}

func TestAFileIsNotWrittenTo(t *testing.T) {
	path := filepath.Join(t.TempDir(), "notes")
	must(t, os.WriteFile(path, []byte("keep"), 0o600))
	reason := modemtest.Watch(t, New(path).Run).AwaitReason(hal.ReasonNoModem).Reason
	if content, _ := os.ReadFile(path); string(content) != "keep" || !strings.Contains(reason.Cause, "not a serial port") {
		t.Errorf("the file holds %q, and the reason is %q", content, reason)
	}
}

func TestAPortIsNotShared(t *testing.T) {
	path := filepath.Join(t.TempDir(), "ttyUSB2")
	plug(t, modemtest.NewEmulator(), path)
	modemtest.Watch(t, New(path).Run).AwaitReason(hal.ReasonNoData)
	if reason := modemtest.Watch(t, New(path).Run).AwaitReason(hal.ReasonNoModem).Reason; !strings.Contains(reason.Cause, "another program") {
		t.Errorf("the reason is %q", reason)
	}
}
