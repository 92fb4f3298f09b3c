package core

import (
	"cmp"
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"github.com/google/uuid"

	"mcagent/internal/archive"
	"mcagent/internal/store"
	"mcagent/mcdata"
	"mcagent/offnet"
	"mcagent/sync"
)

// This file finds what the message store is owed (TS 23.282 7.13). It follows the
// sequence of changes, as a watcher does, so it costs a device without a store
// nothing, and takes in all earlier history when a store is named.

// scanBatch bounds the changes that one commit takes in.
const scanBatch = 1000

// An uploadState is the core's part of synchronisation.
type uploadState struct {
	store.Archive
	enabled bool
	news    bool // something has become pending since the syncer was told
	// The items that have gone up and come down since the start.
	up, down int
	status   sync.Status
	probe    *sync.Problem // why the server gives no coverage
	warned   []sync.Code
}

// reviewUploads starts the search afresh if the bundle wants other things stored, or stored elsewhere.
func (c *Core) reviewUploads() {
	b, u := c.bundle, &c.uploads
	u.Archive, u.enabled = c.store.Archive(), b.MessageStore.URL != ""
	if !u.enabled {
		return
	}
	if u.Epoch == uuid.Nil {
		u.Epoch = c.newID()
	}
	if box := strings.TrimRight(b.MessageStore.URL, "/") + " " + b.MessageStore.Name; box != u.Box {
		u.Box, u.Cursor = box, ""
		u.voidLinks()
	}
	policy := fmt.Sprint(b.Profile.Store, b.Profile.StorePrivate)
	for _, g := range b.Groups {
		if !g.Store {
			policy += " " + string(g.ID)
		}
	}
	if policy != u.Policy {
		u.Policy, u.Scanned = policy, 0
	}
	c.store.SetArchive(u.Archive)
}

func (u *uploadState) voidLinks() { u.Generation, u.Scanned = u.Generation+1, 0 }

func (u *uploadState) linked(f *store.Filing) bool {
	return f != nil && f.Object != "" && f.Generation == u.Generation
}

// Scanning reports whether some changes have yet to be searched, and can be.
func (c *Core) Scanning() bool {
	return c.uploads.enabled && c.failure == nil && c.uploads.Scanned != c.store.Seq()
}

// wantsStored applies the profile's store flags (TS 23.282 A.3 and A.4).
func (c *Core) wantsStored(to mcdata.ID, group bool) bool {
	if !group {
		return c.bundle.Profile.Store && c.bundle.Profile.StorePrivate
	}
	g := c.group(to)
	return c.bundle.Profile.Store && (g == nil || g.Store)
}

// fileChanges runs before a commit, so a change and its upload become durable together.
func (c *Core) fileChanges() {
	if !c.Scanning() {
		return
	}
	var subjects []store.Subject
	last := c.store.Seq()
	c.store.Changes(c.uploads.Scanned, func(seq uint64, s store.Subject) bool {
		if subjects = append(subjects, s); len(subjects) == scanBatch {
			last = seq
		}
		return len(subjects) < scanBatch
	})
	for _, s := range subjects {
		switch s.Kind {
		case store.MessageChange:
			if m := c.store.Message(uuid.UUID([]byte(s.Key))); m != nil && m.Refusal == "" {
				c.fileMessage(m)
			}
		case store.AlertChange:
			if a, ok := c.store.AlertByID(uuid.UUID([]byte(s.Key))); ok {
				c.fileAlert(a)
			}
		}
	}
	c.uploads.Scanned = last
	c.store.SetArchive(c.uploads.Archive)
}

func correlationOf(m *store.Message) sync.CorrelationID {
	return sync.CorrelationID(cmp.Or(m.Alias, m.ID.String()))
}

func (c *Core) fileMessage(m *store.Message) {
	id, wanted := correlationOf(m), c.wantsStored(m.To, m.Group)
	ranks := [...]store.Rank{store.NormalRank, store.PerilRank, store.EmergencyRank}
	own := store.Filing{ID: id, Kind: sync.Message, Subject: m.ID, Rank: ranks[m.Priority], Order: m.Order}
	if !m.Listed() {
		own.Kind = archive.Payload
	}
	f := c.file(own, wanted)
	if f != nil && f.Removed {
		return
	}
	if c.uploads.linked(f) && m.Read && !f.OwesSeen && !f.WasSeen {
		f.OwesSeen, c.uploads.news = true, true
		c.store.PutFiling(f)
	}
	for reporter, receipt := range m.Receipts {
		c.file(store.Filing{ID: archive.ReportID(id, reporter, receipt.Outcome), Kind: sync.Report, Subject: m.ID,
			Reporter: reporter, Receipt: receipt, Rank: store.NormalRank, Order: m.Order}, wanted)
	}
	if m.File != nil {
		c.file(store.Filing{ID: archive.FileID(id), Kind: sync.File, Subject: m.ID, Rank: store.FileRank, Order: m.Order},
			wanted && m.File.Path != "")
	}
}

func (c *Core) fileAlert(a offnet.Alert) {
	f, wanted := store.Filing{ID: archive.AlertID(a, false), Kind: sync.Alert, Subject: a.ID, Rank: store.EmergencyRank}, c.wantsStored(a.Group, true)
	if c.file(f, wanted); !a.Active() {
		f.ID, f.Cancelled, f.Order = archive.AlertID(a, true), true, 1
		c.file(f, wanted)
	}
}

// file makes an item pending unless the store has it, or takes it out of the queue. It returns its filing, if it has one.
func (c *Core) file(item store.Filing, wanted bool) *store.Filing {
	f := c.store.Filing(item.ID)
	if !wanted || c.uploads.linked(f) || f != nil && f.Removed {
		item.Rank, item.Order = store.NotPending, 0
	}
	switch {
	case f == nil && !wanted:
		return nil
	case f == nil:
		f = &item
	case f.Rank == item.Rank && f.Order == item.Order && f.Subject == item.Subject:
		return f
	}
	// A box that has been put back may still have what an earlier link led to.
	f.InDoubt = f.InDoubt || f.Object != "" && !c.uploads.linked(f)
	f.Kind, f.Subject, f.Reporter, f.Receipt, f.Cancelled = item.Kind, item.Subject, item.Reporter, item.Receipt, item.Cancelled
	f.Rank, f.Order = item.Rank, item.Order
	c.store.PutFiling(f)
	c.uploads.news = c.uploads.news || f.Rank != store.NotPending
	return f
}

func (c *Core) uploaded(m *store.Message) bool {
	return c.uploads.Epoch != uuid.Nil && c.uploads.linked(c.store.Filing(correlationOf(m)))
}

// An Upload is a pending record, and where the content of its file is.
type Upload struct {
	archive.Record
	Path string
}

// PendingUploads is [sync.Ledger.Pending].
func (c *Core) PendingUploads(files bool, limit int, skip func(sync.CorrelationID) bool) (list []Upload) {
	first, last := store.EmergencyRank, store.NormalRank
	if files {
		first, last = store.FileRank, store.FileRank
	}
	for more := true; more && len(list) == 0; {
		filings := c.store.PendingFilings(first, last, limit, skip)
		for _, f := range filings {
			if u, ok := c.uploadOf(f); ok {
				list = append(list, u)
			} else {
				f.Rank = store.NotPending
				c.store.PutFiling(f)
			}
		}
		more = len(filings) > 0
	}
	return list
}

// uploadOf fails for an item that has gone, or is no longer wanted.
func (c *Core) uploadOf(f *store.Filing) (Upload, bool) {
	u := Upload{Record: archive.Record{Filing: *f}}
	if f.Kind == sync.Alert {
		a, ok := c.store.AlertByID(f.Subject)
		u.Alert = shiftAlert(a, c.wallOf)
		return u, ok && c.wantsStored(a.Group, true)
	}
	m := c.store.Message(f.Subject)
	if m == nil || f.Kind == sync.File && (m.File == nil || m.File.Path == "") {
		return u, false
	}
	if f.Kind == sync.File {
		u.Path = filepath.Join(c.transfers.dir, m.File.Path)
	}
	m.Born = c.wallOf(m.Born)
	u.Message, u.Origin = m, store.Origin{Epoch: c.uploads.Epoch, Order: m.Order}
	return u, c.wantsStored(m.To, m.Group)
}

// shiftAlert moves an alert's times from one clock to another.
func shiftAlert(a offnet.Alert, shift func(time.Time) time.Time) *offnet.Alert {
	for _, t := range []*time.Time{&a.Raised, &a.Heard, &a.Located, &a.Cancelled} {
		if !t.IsZero() {
			*t = shift(*t)
		}
	}
	return &a
}

// Unflagged is [sync.Ledger.Unflagged].
func (c *Core) Unflagged(limit int, skip func(sync.CorrelationID) bool) (links []sync.Link) {
	for _, f := range c.store.UnflaggedFilings(limit, func(f *store.Filing) bool { return c.uploads.linked(f) && !skip(f.ID) }) {
		links = append(links, sync.Link{Correlation: f.ID, Object: f.Object, Flags: append(f.Flags, sync.Seen)})
	}
	return links
}

// Links is [sync.Ledger.Lookup].
func (c *Core) Links(ids []sync.CorrelationID) map[sync.CorrelationID]sync.Link {
	links := make(map[sync.CorrelationID]sync.Link, len(ids))
	for _, id := range ids {
		if f := c.store.Filing(id); c.uploads.linked(f) {
			links[id] = sync.Link{Correlation: id, Object: f.Object, Flags: f.Flags}
		} else if f != nil && (f.Rank != store.NotPending || f.Removed) || c.store.Removed(store.TraceOf(archive.Parent(id))) {
			links[id] = sync.Link{}
		}
	}
	return links
}
