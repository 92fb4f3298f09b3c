package api

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// maxSocketPath is the room in sockaddr_un, less its terminator.
const maxSocketPath = len(unix.RawSockaddrUnix{}.Path) - 1

// socketAddress returns the address of the socket file at path.
func socketAddress(path string) (string, error) {
	if strings.HasPrefix(path, "@") {
		path = "./" + path // not an abstract socket, which has no permissions
	}
	if len(path) > maxSocketPath {
		return "", fmt.Errorf("the socket path %s has %d bytes, and Linux allows %d: give --socket a shorter or a relative one",
			path, len(path), maxSocketPath)
	}
	return path, nil
}

// Listen creates the socket, for its owner and its group only, and its folder if
// that is missing. It replaces a socket that nothing listens on, and no other file.
// Closing the listener removes the socket.
func Listen(ctx context.Context, path string) (net.Listener, error) {
	path, err := socketAddress(path)
	if err != nil {
		return nil, err
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return nil, fmt.Errorf("cannot create the socket's folder: %w; choose another place with --socket", err)
	}
	if err := removeStale(path); err != nil {
		return nil, err
	}
	// Linux gives the file the mode that the socket had before bind, so there is
	// no moment at which others could connect, whatever the umask.
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		var chmodErr error
		err := raw.Control(func(fd uintptr) { chmodErr = unix.Fchmod(int(fd), 0o600) })
		return cmp.Or(err, chmodErr)
	}}
	listener, err := config.Listen(ctx, "unix", path)
	if err != nil {
		return nil, fmt.Errorf("cannot create the socket: %w; choose another place with --socket", err)
	}
	if err := os.Chmod(path, 0o660); err != nil {
		return nil, errors.Join(fmt.Errorf("opening the socket to its group: %w", err), listener.Close())
	}
	return listener, nil
}

func removeStale(path string) error {
	info, err := os.Lstat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return fmt.Errorf("cannot create the socket: %w; choose another place with --socket", err)
	case info.Mode().Type() != fs.ModeSocket:
		return fmt.Errorf("%s exists and is not a socket: move it, or give --socket another path", path)
	}
	conn, err := net.Dial("unix", path)
	switch {
	case err == nil:
		_ = conn.Close() // nothing was written
		return fmt.Errorf("another daemon is already listening on %s: stop it, or give --socket another path", path)
	case !errors.Is(err, unix.ECONNREFUSED):
		return fmt.Errorf("cannot tell whether the socket is in use: %w; give --socket another path", err)
	}
	if err := os.Remove(path); err != nil {
		return fmt.Errorf("cannot replace the stale socket: %w", err)
	}
	return nil
}
