package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

const (
	fileName  = "mcagent.db"
	draftName = fileName + ".new"
	// A file that is set aside is named by one of these and a number.
	damagedName  = fileName + ".damaged-"
	replacedName = fileName + ".replaced-"
)

// ErrLocked means that another process has the state folder.
var ErrLocked = errors.New("another mcagent is already running on this state folder")

var errMissing = errors.New("the file is missing")

// noRoom reports whether an error comes from a disk that is full or read-only.
func noRoom(err error) bool {
	// bbolt keeps only the text of some errors.
	return err != nil && slices.ContainsFunc([]unix.Errno{unix.ENOSPC, unix.EDQUOT, unix.EROFS},
		func(cause unix.Errno) bool { return strings.Contains(err.Error(), cause.Error()) })
}

// A folder is the state folder. The methods that a store calls on every path accept nil.
type folder struct {
	dir     string
	lock    *os.File // nil while the disk has had no room for the folder
	witness *os.File
	synced  bool // the file's name is durable
}

func (f *folder) sync() (err error) {
	if f != nil && !f.synced {
		err = f.lock.Sync()
		f.synced = err == nil
	}
	return err
}

func (f *folder) path(name string) string { return filepath.Join(f.dir, name) }

// claim creates and locks the folder, unless that has been done.
func (f *folder) claim() error {
	if f.lock != nil {
		return nil
	}
	if err := makeDurably(f.dir); noRoom(err) {
		return err
	} else if err != nil {
		return fmt.Errorf("creating the state folder: %w; name another with --state", err)
	}
	lock, err := os.Open(f.dir)
	if err != nil {
		return fmt.Errorf("opening the state folder: %w", err)
	}
	if err := unix.Flock(int(lock.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		if lock.Close(); errors.Is(err, unix.EWOULDBLOCK) {
			return fmt.Errorf("%s: %w; stop it, or name another folder with --state", f.dir, ErrLocked)
		}
		return fmt.Errorf("locking %s: %w", f.dir, err)
	}
	f.lock = lock
	return nil
}

// makeDurably is [os.MkdirAll], but a power cut does not undo it.
func makeDurably(dir string) error {
	_, err := os.Stat(dir)
	if parent := filepath.Dir(filepath.Clean(dir)); errors.Is(err, fs.ErrNotExist) && parent != dir {
		if err = makeDurably(parent); err == nil {
			if err = os.MkdirAll(dir, 0o700); err == nil {
				err = syncPath(parent)
			}
		}
	}
	return err
}

func syncPath(path string) error {
	handle, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(handle.Sync(), handle.Close())
}

func (f *folder) close() error {
	if f == nil || f.lock == nil {
		return nil
	}
	if f.witness != nil {
		f.witness.Close()
	}
	lock := f.lock
	f.lock, f.witness = nil, nil
	return lock.Close()
}

// Open returns the store in a folder, and creates both if need be. A file that is
// damaged, and a disk that is full or read-only, are no errors here: the store
// then has what can be read, and says what is wrong when it is committed.
func Open(dir string) (*Store, error) {
	s := &Store{folder: &folder{dir: dir}, pending: layer{}}
	err := s.folder.claim()
	if err == nil {
		err = s.resume()
	}
	if err == nil && s.damage == nil {
		err = s.ensureFile()
	}
	if err != nil && !noRoom(err) && !errors.Is(err, unix.EIO) {
		s.Condemn(err)
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// resume opens the file, if there is one, and compares it with the witness.
func (s *Store) resume() (err error) {
	path, w := s.folder.path(fileName), s.folder.testimony()
	switch s.file, err = openFile(path); {
	case errors.Is(err, fs.ErrNotExist) && w.Commits == 0:
		return nil
	case errors.Is(err, fs.ErrNotExist):
		s.Condemn(errMissing)
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("%w: run as the folder's owner, or name another with --state", err)
	default:
		s.Condemn(err)
	}
	if err := s.checkVersion(); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	if s.Rollback(); w.Commits > s.head.Commits {
		s.Condemn(errLostCommit)
		s.head = w.head
	}
	closed := w.Closed && w.Commits == s.head.Commits && s.damage == nil
	if noted := s.folder.testify(witness{head: s.head}); s.head.Commits > 0 && (!noted || !closed) || s.damage != nil {
		s.leap()
	}
	return nil
}

var errLostCommit = errors.New("the last commit has gone from the file")

func (s *Store) checkVersion() error {
	value, _ := s.get(meta, versionKey)
	version, err := strconv.Atoi(string(value))
	if err != nil {
		s.Condemn(errors.New("the file does not state its format"))
	} else if version > Version {
		return fmt.Errorf("the store has format %d, and this release reads up to %d: upgrade mcagent", version, Version)
	}
	return nil
}

// newDraftStore returns an empty store that [Store.finishDraft] makes durable.
func newDraftStore(path string) (*Store, error) {
	f, err := newDraft(path)
	if err != nil {
		return nil, err
	}
	s := &Store{file: f, pending: layer{}}
	s.put(meta, versionKey, []byte(strconv.Itoa(Version)))
	return s, nil
}

// finishDraft closes a draft, and removes it unless all went well.
func (s *Store) finishDraft(err error) error {
	path := s.file.handle.Name()
	if err == nil {
		s.Touch()
		err = s.save()
	}
	if err = errors.Join(err, s.file.close()); err == nil {
		err = syncPath(path)
	}
	if err != nil {
		os.Remove(path)
	}
	return err
}

// ensureFile makes the file under another name, so that a power cut leaves all of it or none.
func (s *Store) ensureFile() error {
	if s.file != nil {
		return nil
	}
	if err := s.folder.claim(); err != nil {
		return err
	}
	if _, err := os.Lstat(s.folder.path(fileName)); err == nil {
		return damaged(errors.New("the file appeared after the start"))
	}
	draft, err := newDraftStore(s.folder.path(draftName))
	if err == nil {
		err = draft.finishDraft(nil)
	}
	if err == nil {
		err = s.install("")
	}
	if err != nil {
		return fmt.Errorf("creating %s: %w", s.folder.path(fileName), err)
	}
	return nil
}

// install puts the draft in the place of the file, which it keeps under a new name if aside is set.
func (s *Store) install(aside string) error {
	path := s.folder.path(fileName)
	if aside != "" {
		if err := s.folder.setAside(aside); err != nil {
			return err
		}
	}
	if err := os.Rename(s.folder.path(draftName), path); err != nil {
		return err
	}
	s.folder.synced = false
	_ = s.folder.sync() // the next commit insists on it
	f, err := openFile(path)
	if f == nil {
		return err
	}
	if s.file != nil {
		_ = s.file.close() // nothing in it is needed any more
	}
	s.file, s.damage = f, err
	return nil
}

// setAside gives the file a second name, so that a power cut never finds it with none.
func (f *folder) setAside(prefix string) error {
	for n := 1; ; n++ {
		aside := f.path(prefix + strconv.Itoa(n))
		if _, err := os.Lstat(aside); err == nil {
			continue
		}
		err := os.Link(f.path(fileName), aside)
		if errors.Is(err, fs.ErrPermission) { // the file system has no links
			err = os.Rename(f.path(fileName), aside)
		}
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		return err
	}
}

// SetAside returns the paths of the damaged files in a state folder.
func SetAside(dir string) (paths []string) {
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), damagedName) {
			paths = append(paths, filepath.Join(dir, entry.Name()))
		}
	}
	return paths
}
