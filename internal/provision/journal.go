package provision

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"mcagent/internal/config/textfile"
)

// Files gather in the first of these folders. Renaming it to the second commits them.
const (
	stagingDir   = ".staging"
	committedDir = ".committed"
)

// A journal changes several files of a folder, all or none. If it is cut short,
// the next one to open finishes or discards its work.
type journal struct {
	dir  string
	lock *os.File
}

func openJournal(dir string) (*journal, error) {
	lock, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	j := &journal{dir, lock}
	if err := j.begin(); err != nil {
		lock.Close()
		return nil, err
	}
	return j, nil
}

func (j *journal) begin() error {
	switch err := unix.Flock(int(j.lock.Fd()), unix.LOCK_EX|unix.LOCK_NB); {
	case errors.Is(err, unix.EWOULDBLOCK):
		return fmt.Errorf("another mcagent provision is at work in %s: wait for it to end", j.dir)
	case err != nil:
		return fmt.Errorf("locking %s: %w", j.dir, err)
	}
	if err := j.replay(); err != nil {
		return err
	}
	if err := os.RemoveAll(j.path(stagingDir)); err != nil {
		return err
	}
	return os.Mkdir(j.path(stagingDir), 0o700)
}

func (j *journal) path(name string) string { return filepath.Join(j.dir, name) }

// stage holds a file's new content until commit. No content removes the file.
func (j *journal) stage(name string, data []byte) error {
	if err := textfile.Create(filepath.Join(j.dir, stagingDir, name), data); err != nil {
		return fmt.Errorf("writing %s, so nothing was changed: %w", j.path(name), err)
	}
	return nil
}

func (j *journal) commit() error {
	if err := textfile.SyncDir(j.path(stagingDir)); err != nil {
		return err
	}
	if err := os.Rename(j.path(stagingDir), j.path(committedDir)); err != nil {
		return err
	}
	if err := j.replay(); err != nil {
		return fmt.Errorf("%w: put that right, and the next provision command completes the change", err)
	}
	return nil
}

// replay moves committed files into place.
func (j *journal) replay() error {
	entries, err := os.ReadDir(j.path(committedDir))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	if err := j.lock.Sync(); err != nil {
		return err
	}
	for _, entry := range entries {
		if err := j.install(entry); err != nil {
			return err
		}
	}
	if err := j.lock.Sync(); err != nil {
		return err
	}
	if err := os.RemoveAll(j.path(committedDir)); err != nil {
		return err
	}
	return j.lock.Sync()
}

func (j *journal) install(entry fs.DirEntry) error {
	info, err := entry.Info()
	if err != nil {
		return err
	}
	if info.Size() > 0 {
		return os.Rename(filepath.Join(j.dir, committedDir, entry.Name()), j.path(entry.Name()))
	}
	if err := os.Remove(j.path(entry.Name())); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// close discards what was not committed.
func (j *journal) close() {
	_ = os.RemoveAll(j.path(stagingDir)) // the next journal tries again
	j.lock.Close()
}
