package store

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// Path returns where a state folder keeps its store.
func Path(dir string) string { return filepath.Join(dir, fileName) }

// InUse reports whether a process has a state folder.
func InUse(dir string) bool {
	lock, err := os.Open(dir)
	if err != nil {
		return false
	}
	defer lock.Close()
	return errors.Is(unix.Flock(int(lock.Fd()), unix.LOCK_SH|unix.LOCK_NB), unix.EWOULDBLOCK)
}

// Inspect calls read with the store of a daemon that is not running, and changes nothing on the disk.
func Inspect(dir string, read func(*Store) error) error {
	if InUse(dir) {
		return fmt.Errorf("%s: %w", dir, ErrLocked)
	}
	f, err := openFile(Path(dir))
	if f == nil {
		return err
	}
	defer f.handle.Close()
	s := &Store{file: f, pending: layer{}, damage: err}
	if err := cmp.Or(s.damage, s.checkVersion()); err != nil {
		return fmt.Errorf("%s: %w", Path(dir), err)
	}
	s.Rollback()
	return read(s)
}
