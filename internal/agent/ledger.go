package agent

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"mcagent/internal/archive"
	"mcagent/internal/config/textfile"
	"mcagent/internal/core"
	"mcagent/internal/filestore"
	"mcagent/mcdata"
	"mcagent/sync"
)

// A ledger is the [sync.Ledger] of one uplink. It asks the engine for records, and
// does all encoding and all I/O on the syncer's goroutines.
type ledger struct {
	agent  *Agent
	uplink *uplink
	ctx    context.Context // the uplink's, for the methods that are given none
	user   mcdata.ID
}

// scanned returns once every change so far has been searched for things to upload.
func (a *Agent) scanned(ctx context.Context) (err error) {
	for scanning := true; scanning && err == nil; {
		scanning, err = view(ctx, a, (*core.Core).Scanning)
	}
	return err
}

func (l ledger) Pending(files bool, limit int, skip func(sync.CorrelationID) bool) ([]sync.Item, error) {
	if err := l.agent.scanned(l.ctx); err != nil {
		return nil, err
	}
	uploads, err := view(l.ctx, l.agent, func(c *core.Core) []core.Upload { return c.PendingUploads(files, limit, skip) })
	items := make([]sync.Item, len(uploads))
	for i, u := range uploads {
		if u.Path != "" {
			u.Content = sync.Part{ContentType: "application/octet-stream", Size: u.Message.File.Size,
				Open: func(context.Context) (io.ReadCloser, error) { return os.Open(u.Path) }}
		}
		items[i].InDoubt = u.Filing.InDoubt
		if items[i].Object, err = u.Object(); err != nil {
			return nil, err
		}
	}
	return items, err
}

func (l ledger) Unflagged(limit int, skip func(sync.CorrelationID) bool) ([]sync.Link, error) {
	return view(l.ctx, l.agent, func(c *core.Core) []sync.Link { return c.Unflagged(limit, skip) })
}

func (l ledger) Backlog() (int, error) {
	return view(l.ctx, l.agent, func(*core.Core) int { return l.agent.store.Uploads() })
}

func (l ledger) Lookup(ids []sync.CorrelationID) (map[sync.CorrelationID]sync.Link, error) {
	return view(l.ctx, l.agent, func(c *core.Core) map[sync.CorrelationID]sync.Link { return c.Links(ids) })
}

func (l ledger) Cursor() (string, error) {
	return view(l.ctx, l.agent, (*core.Core).Cursor)
}

func (l ledger) Commit(ctx context.Context, changes sync.Changes) error {
	arrivals := make([]core.Download, len(changes.Arrived))
	for i := range changes.Arrived {
		o, a := &changes.Arrived[i], &arrivals[i]
		a.Link = sync.Link{Correlation: o.Correlation, Object: o.ID, Flags: o.Flags}
		if a.Record, a.Problem = archive.Read(ctx, o, l.user); a.Problem == nil && o.Kind == sync.File {
			a.Problem = l.download(ctx, &a.Record)
		}
		if a.Problem != nil && !errors.Is(a.Problem, archive.ErrUnusable) {
			return fmt.Errorf("restoring %s: %w", o.Correlation, a.Problem)
		}
	}
	var discard []string
	// Coverage may end now, but what the store has said stays true.
	discard, err := exchange(l.ctx, l.agent, func(c *core.Core) error {
		if l.agent.uplink != l.uplink {
			return context.Canceled
		}
		if c.Failure() == nil { // or else memory would fill with what cannot be stored
			discard = c.Synchronise(changes, arrivals)
		}
		return c.Failure()
	}, func(c *core.Core) ([]string, error) { return discard, c.Failure() })
	if err != nil {
		return err
	}
	for _, path := range discard {
		if err := os.RemoveAll(filepath.Join(l.agent.mover.dir, filepath.Dir(path))); err != nil {
			l.agent.log.Warn("removing a file that no message refers to", "error", err)
		}
	}
	return nil
}

// download makes the content of a file durable, alone in a folder, and notes where in its filing.
func (l ledger) download(ctx context.Context, r *archive.Record) error {
	limit, err := view(ctx, l.agent, func(c *core.Core) int64 { return int64(c.Bundle().Files.MaxSize) })
	if err != nil {
		return err
	}
	errTooLarge := fmt.Errorf("%w: it is over files.max_size", archive.ErrUnusable)
	if r.Content.Size > limit {
		return errTooLarge
	}
	if err := l.agent.mover.store.CheckSpace(r.Content.Size); err != nil {
		return err
	}
	content, err := r.Content.Open(ctx)
	if err != nil {
		return err
	}
	defer content.Close()
	name := sha256.Sum256([]byte(r.Filing.ID))
	relative := filepath.Join(core.RestoredDir, hex.EncodeToString(name[:16]), filestore.SafeName(r.Name))
	sum, bounded := sha256.New(), &io.LimitedReader{R: content, N: limit + 1}
	path := filepath.Join(l.agent.mover.dir, relative)
	if err := writeContent(path, io.TeeReader(bounded, sum)); err != nil {
		return err
	}
	if bounded.N == 0 {
		return errors.Join(errTooLarge, os.RemoveAll(filepath.Dir(path)))
	}
	r.Filing.Path, r.Filing.SHA256 = relative, sum.Sum(nil)
	return nil
}

// writeContent replaces the file at path, all at once and durably, and makes its two folders.
func writeContent(path string, content io.Reader) error {
	dir := filepath.Dir(path)
	if err := os.MkdirAll(dir, 0o750); err != nil {
		return err
	}
	f, err := os.Create(filepath.Join(dir, ".partial")) // no safe name starts with a dot
	if err != nil {
		return err
	}
	_, err = io.Copy(f, content)
	if err = errors.Join(err, f.Sync(), f.Close()); err != nil {
		return errors.Join(err, os.Remove(f.Name()))
	}
	if err := os.Rename(f.Name(), path); err != nil {
		return err
	}
	return errors.Join(textfile.SyncDir(dir), textfile.SyncDir(filepath.Dir(dir)), textfile.SyncDir(filepath.Dir(filepath.Dir(dir))))
}
