package api

import (
	"io/fs"
	"net"
	"os"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got the error %v, want one with %q", err, text)
	}
}

func listen(t *testing.T, path string) net.Listener {
	t.Helper()
	listener, err := Listen(t.Context(), path)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	return listener
}

func TestSocketIsForOwnerAndGroupUnderAnyUmask(t *testing.T) {
	t.Chdir(t.TempDir())
	for path, umask := range map[string]int{"new/folder/a.sock": 0, "b.sock": 0o077, "@c.sock": 0o022} {
		before := syscall.Umask(umask)
		listener := listen(t, path)
		syscall.Umask(before)
		if info, err := os.Stat(path); err != nil || info.Mode() != fs.ModeSocket|0o660 {
			t.Errorf("%s: %v, %v", path, info, err)
		}
		if err := listener.Close(); err != nil {
			t.Error(err)
		}
		if _, err := os.Stat(path); err == nil {
			t.Errorf("%s outlives its listener", path)
		}
	}
}

func TestOnlyAStaleSocketIsReplaced(t *testing.T) {
	t.Chdir(t.TempDir())
	first := listen(t, "a.sock")
	_, err := Listen(t.Context(), "a.sock")
	wantError(t, err, "another daemon is already listening")

	first.(*net.UnixListener).SetUnlinkOnClose(false)
	if err := first.Close(); err != nil {
		t.Fatal(err)
	}
	_, err = NewClient("a.sock").Status(t.Context())
	wantError(t, err, "no daemon is running")
	listen(t, "a.sock")

	if err := os.WriteFile("notes", []byte("keep"), 0o600); err != nil {
		t.Fatal(err)
	}
	_, err = Listen(t.Context(), "notes")
	wantError(t, err, "is not a socket")
	if kept, _ := os.ReadFile("notes"); string(kept) != "keep" {
		t.Errorf("the file now holds %q", kept)
	}
}

func TestLongPathIsExplained(t *testing.T) {
	t.Chdir(t.TempDir())
	longest := strings.Repeat("x", maxSocketPath)
	listen(t, longest)
	_, err := Listen(t.Context(), longest+"x")
	wantError(t, err, "Linux allows 107")
	_, err = NewClient(longest + "x").Status(t.Context())
	wantError(t, err, "Linux allows 107")
}

func TestNoPermissionIsExplained(t *testing.T) {
	t.Chdir(t.TempDir())
	listen(t, "a.sock")
	if err := os.Chmod("a.sock", 0); err != nil {
		t.Fatal(err)
	}
	// Root may open any socket, so this thread acts as nobody. Being locked, it ends with the test.
	runtime.LockOSThread()
	const nobody = 65534
	was, _ := unix.SetfsuidRetUid(nobody) // for anybody else it changes nothing
	_, err := NewClient("a.sock").dial(t.Context(), "", "")
	_ = unix.Setfsuid(was)
	wantError(t, err, "join the socket's group")
}
