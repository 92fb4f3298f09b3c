package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"slices"
	"time"
)

// A Report is the outcome of a check.
type Report struct {
	File     string `json:"file"`
	Size     int64  `json:"size"`
	Used     int64  `json:"used"` // octets in pages that hold something
	Records  int    `json:"records"`
	Messages int    `json:"messages"`
	Damage   string `json:"damage,omitempty"` // the first that was found
}

// Check reads every page and record of the store in a state folder. It takes no
// lock and holds nobody up, so a daemon may be running. Damage is no error.
func Check(ctx context.Context, dir string) (Report, error) {
	f := &folder{dir: dir}
	commits := f.testimony().Commits
	report, err := checkFile(ctx, f.path(fileName), commits)
	if errors.Is(err, fs.ErrNotExist) && commits > 0 {
		report.Damage, err = errMissing.Error(), nil
	}
	return report, err
}

// CheckFile is [Check] for a backup.
func CheckFile(ctx context.Context, path string) (Report, error) { return checkFile(ctx, path, 0) }

// A checker goes through the tables in order, and can go on in a later commit.
type checker struct {
	Report
	commits uint64 // that the file must have had
	table   table
	from    string
}

func checkFile(ctx context.Context, path string, commits uint64) (Report, error) {
	c := checker{Report: Report{File: path}, commits: commits}
	handle, err := os.Open(path)
	if err != nil {
		return c.Report, err
	}
	defer handle.Close()
	for {
		f := &file{handle: handle}
		before, beforeErr := lastCommit(handle)
		err := c.resume(ctx, f)
		if errors.Is(err, ErrDamaged) {
			// A writer reuses pages, so only what is seen while no commit ends is damage.
			time.Sleep(time.Millisecond) // one may be writing its meta page
			if after, afterErr := lastCommit(handle); after != before || (afterErr == nil) != (beforeErr == nil) {
				continue
			}
			c.Damage, err = firstLine(err)[len(ErrDamaged.Error()+": "):], nil
		}
		info, statErr := handle.Stat()
		if statErr == nil {
			c.Size, c.Used = info.Size(), max(f.used(), 0)
		}
		return c.Report, cmp.Or(err, statErr)
	}
}

func (c *checker) resume(ctx context.Context, f *file) (err error) {
	s := &Store{file: f, damage: f.inspect()}
	if err := s.checkVersion(); err != nil {
		return fmt.Errorf("%s: %w", c.File, err)
	}
	if s.Rollback(); s.head.Commits < c.commits {
		s.Condemn(errLostCommit)
	}
	c.Messages = s.head.Messages
	f.free, err = readFreelist(f.handle, f.commit)
	s.Condemn(err)
	for _, t := range slices.Sorted(maps.Keys(f.tables)) {
		if t < c.table || s.damage != nil || ctx.Err() != nil {
			continue
		} else if t > c.table {
			c.table, c.from = t, ""
		}
		s.scan(t, bounds{min: c.from}, func(key string, _ []byte) bool {
			if s.damage == nil {
				c.Records, c.from = c.Records+1, key+"\x00"
			}
			return s.damage == nil && ctx.Err() == nil
		})
	}
	return cmp.Or(ctx.Err(), s.damage)
}
