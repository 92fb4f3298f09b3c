package modemtest

import (
	"os"
	"strconv"
	"sync"
	"testing"

	"golang.org/x/sys/unix"
)

// Plug serves the emulator on a new pty, linked at path as udev would.
func (e *Emulator) Plug(t testing.TB, path string) (unplug func()) {
	t.Helper()
	must := func(err error) {
		if err != nil {
			t.Fatalf("plugging the modem in at %s: %v", path, err)
		}
	}
	fd, err := unix.Open("/dev/ptmx", unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		t.Skipf("this machine gives no pty: %v", err)
	}
	master := os.NewFile(uintptr(fd), "pty")
	must(unix.IoctlSetPointerInt(fd, unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetInt(fd, unix.TIOCGPTN)
	must(err)
	name := "/dev/pts/" + strconv.Itoa(number)
	// Reading the master fails whenever nobody holds the other end.
	held, err := os.OpenFile(name, os.O_RDWR|unix.O_NOCTTY, 0)
	must(err)
	must(os.Symlink(name, path))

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
