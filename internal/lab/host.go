package lab

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// patience is long enough for a busy machine; a test that passes never uses it up.
const patience = time.Minute

func (l *Lab) namespace(host int) string { return l.name + "-" + strconv.Itoa(host) }

func (l *Lab) addNamespace(host int) error {
	name := l.namespace(host)
	if out, err := exec.Command("ip", "netns", "add", name).CombinedOutput(); err != nil {
		return fmt.Errorf("adding namespace %s: %w: %s", name, err, out)
	}
	l.t.Cleanup(func() {
		for _, field := range strings.Fields(l.output(exec.Command("ip", "netns", "pids", name))) {
			// The test itself is listed while its main thread is inside Do.
			if pid, err := strconv.Atoi(field); err == nil && pid != os.Getpid() {
				_ = unix.Kill(pid, unix.SIGKILL) // it may have just ended
			}
		}
		l.output(exec.Command("ip", "netns", "delete", name))
	})
	return nil
}

// Command prepares a program to run on a host. The process is the program
// itself, not a wrapper, so signals reach it.
func (l *Lab) Command(host int, name string, args ...string) *exec.Cmd {
	return exec.Command("ip", append([]string{"netns", "exec", l.namespace(host), name}, args...)...)
}

// Run runs a program on a host to its end, and returns what it prints.
func (l *Lab) Run(host int, name string, args ...string) string {
	l.t.Helper()
	return l.output(l.Command(host, name, args...))
}

// Do calls f on a host. Sockets that f opens stay on that host, but goroutines
// that it starts do not run there. Do may be called from any goroutine; if the
// host cannot be entered, the test fails and f is not called.
func (l *Lab) Do(host int, f func()) {
	runtime.LockOSThread()
	home, err := os.Open("/proc/thread-self/ns/net")
	if err == nil {
		defer home.Close()
		err = enter("/run/netns/" + l.namespace(host))
	}
	if err != nil {
		runtime.UnlockOSThread()
		l.t.Errorf("lab: entering host %d: %v", host, err)
		return
	}
	defer func() {
		// A thread that cannot return stays locked, and ends with its goroutine.
		if err := unix.Setns(int(home.Fd()), unix.CLONE_NEWNET); err != nil {
			l.t.Errorf("lab: leaving host %d: %v", host, err)
			return
		}
		runtime.UnlockOSThread()
	}()
	f()
}

func enter(path string) error {
	namespace, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(unix.Setns(int(namespace.Fd()), unix.CLONE_NEWNET), namespace.Close())
}

// Eventually polls until done reports true, and fails the test, naming what it
// waited for, if that takes too long.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up after %v waiting for %s", patience, what)
		}
	}
}
