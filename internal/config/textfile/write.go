package textfile

import (
	"cmp"
	"errors"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// Write replaces the file at path with one that only its owner can read. After
// a power cut the path holds the old content or the new, whole.
func Write(path string, data []byte) error { return install(path, data, os.Rename) }

// WriteNew is [Write], but fails with [io/fs.ErrExist] if the path is taken.
func WriteNew(path string, data []byte) error { return install(path, data, renameIfFree) }

func renameIfFree(from, to string) error {
	err := unix.Renameat2(unix.AT_FDCWD, from, unix.AT_FDCWD, to, unix.RENAME_NOREPLACE)
	if errors.Is(err, unix.EINVAL) || errors.Is(err, unix.ENOSYS) { // NFS has links, but not the flag
		if err = os.Link(from, to); err == nil {
			err = os.Remove(from)
		}
	}
	return err
}

func install(path string, data []byte, rename func(from, to string) error) error {
	dir := filepath.Dir(path)
	f, err := os.CreateTemp(dir, ".mcagent-*")
	if err != nil {
		return err
	}
	if err = fill(f, data); err == nil {
		err = rename(f.Name(), path)
	}
	if err != nil {
		os.Remove(f.Name())
		return err
	}
	return SyncDir(dir)
}

// Create writes and syncs a new file that only its owner can read. Its name is
// not durable until [SyncDir].
func Create(path string, data []byte) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	return fill(f, data)
}

func fill(f *os.File, data []byte) error {
	_, err := f.Write(data)
	return cmp.Or(err, f.Sync(), f.Close())
}

// SyncDir makes the names in a folder durable.
func SyncDir(dir string) error {
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	return cmp.Or(f.Sync(), f.Close())
}
