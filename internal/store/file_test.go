package store

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
)

// written returns the folder of a closed store with the messages 1 and 2.
func written(t *testing.T) (dir string) {
	dir = t.TempDir()
	s := open(t, dir)
	s.Add(message(1, 0))
	s.Add(message(2, 0))
	check(t, s.Commit())
	s.Add(message(3, 0))
	check(t, s.Close())
	return dir
}

func contents(t *testing.T, dir string) []byte {
	data, err := os.ReadFile(filepath.Join(dir, fileName))
	check(t, err)
	return data
}

// damage changes some octets of the file, as bad flash would.
func damage(t *testing.T, dir, from, to string) {
	check(t, os.WriteFile(filepath.Join(dir, fileName), bytes.ReplaceAll(contents(t, dir), []byte(from), []byte(to)), 0o600))
}

func TestOnlyWhatWasCommittedSurvives(t *testing.T) {
	s := open(t, written(t))
	equal(t, "history", all(s), []byte{1, 2})
	equal(t, "the uncommitted number is passed over", s.Seq() > 3, true)
}

func TestCreationCutShortLeavesNoStore(t *testing.T) {
	dir := t.TempDir()
	check(t, os.WriteFile(filepath.Join(dir, fileName+".new"), []byte("half a page"), 0o600))
	equal(t, "history", all(open(t, dir)), nil)
	entries, err := os.ReadDir(dir)
	check(t, err)
	equal(t, "files", len(entries), 1)
	info, err := entries[0].Info()
	check(t, err)
	equal(t, "file", info.Name()+" "+info.Mode().String(), "mcagent.db -rw-------")
}

func TestSecondOpenerIsRefused(t *testing.T) {
	dir := t.TempDir()
	first := open(t, dir)
	if _, err := Open(dir); !errors.Is(err, ErrLocked) {
		t.Fatalf("got %v", err)
	}
	check(t, first.Close())
	open(t, dir)
}

func TestNewerFormatIsRefusedUntouched(t *testing.T) {
	dir := written(t)
	s := open(t, dir)
	s.put(meta, versionKey, []byte(strconv.Itoa(Version+1)))
	check(t, errors.Join(s.Commit(), s.Close()))
	before := contents(t, dir)
	for range 2 { // the first must not keep the lock
		if _, err := Open(dir); err == nil || !strings.Contains(err.Error(), "upgrade mcagent") {
			t.Fatalf("got %v", err)
		}
	}
	equal(t, "unchanged", bytes.Equal(contents(t, dir), before), true)
}

func TestForeignFileIsNeverWrittenTo(t *testing.T) {
	dir, junk := t.TempDir(), bytes.Repeat([]byte("not a database\n"), 2000)
	check(t, os.WriteFile(filepath.Join(dir, fileName), junk, 0o600))
	s := open(t, dir)
	s.Add(message(1, 0))
	equal(t, "refused", errors.Is(s.Commit(), ErrDamaged), true)
	equal(t, "unchanged", bytes.Equal(contents(t, dir), junk), true)
}

func TestDamagedRecordIsLeftOutAndNoted(t *testing.T) {
	dir := written(t)
	damage(t, dir, `"order":1,"conversation"`, `"order":7,"conversation"`)
	s := open(t, dir)
	equal(t, "history", all(s), []byte{2})
	equal(t, "damaged", errors.Is(s.Damage(), ErrDamaged), true)
}

func TestSoundValueUnderAnotherKeyIsDamage(t *testing.T) {
	s := NewMemory()
	s.Add(message(1, 0))
	s.pending.set(messages, uuidKey(idOf(2)), s.pending[messages][uuidKey(idOf(1))])
	equal(t, "message", s.Message(idOf(2)), nil)
}

func TestDamagedHeadOverwritesNoHistory(t *testing.T) {
	dir := written(t)
	damage(t, dir, `"seq":2`, `"seq":0`)
	s := open(t, dir)
	s.Add(message(3, 0))
	equal(t, "history", all(s), []byte{1, 2, 3})
	equal(t, "counts", s.Counts(), Counts{Messages: 3, Unread: 3})
	equal(t, "damaged", errors.Is(s.Damage(), ErrDamaged), true)
}
