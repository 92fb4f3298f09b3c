package core

import (
	"bytes"
	"cmp"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"mcagent/internal/archive"
	"mcagent/internal/store"
	"mcagent/offnet"
	"mcagent/sync"
)

// This file takes in what the message store says. That is history: it makes no
// report, starts no application, and changes nobody's emergency state.

const (
	// maxReordered bounds the messages that one commit moves to make room for earlier ones.
	maxReordered = 5000
	// maxRestoredAge keeps a wrong wall clock from putting a time before the steady clock's range.
	maxRestoredAge = 25 * 365 * 24 * time.Hour
	// RestoredDir holds, within the folder of files, the content that came from the store.
	RestoredDir = "restored"
)

// A Download is an object of the store, read. The content of a file is on disk, at its filing's Path.
type Download struct {
	archive.Record
	Link    sync.Link
	Problem error // why it cannot be used
}

// A restoration is the work of one commit of the ledger.
type restoration struct {
	*Core
	fresh   []*Download // messages that have yet to be given their places
	discard []string    // content that nothing refers to once the commit is durable
}

// Synchronise is [sync.Ledger.Commit], with the objects that arrived already read.
// It returns the paths, within the folder of files, that the caller must then remove.
func (c *Core) Synchronise(changes sync.Changes, arrivals []Download) []string {
	u, r := &c.uploads, restoration{Core: c}
	upToDate := !c.Scanning() && !changes.Reset
	if changes.Reset {
		u.voidLinks()
	}
	for _, id := range changes.Doubted {
		if f := c.store.Filing(id); f != nil {
			f.InDoubt = true
			c.store.PutFiling(f)
		}
	}
	for _, link := range changes.Linked {
		if f := c.store.Filing(link.Correlation); f != nil {
			r.link(f, link)
		}
	}
	r.restore(arrivals)
	u.down += len(arrivals)
	for _, id := range changes.Removed {
		if f := c.store.Filing(id); f != nil {
			r.remove(f)
		}
	}
	if upToDate { // nothing here is news to the store
		u.Scanned = c.store.Seq()
	}
	for _, a := range arrivals {
		if a.Message != nil && a.Message.Out && c.filed(a.Filing.ID) != nil {
			c.applyEarly(c.filed(a.Filing.ID))
		}
	}
	u.Cursor = cmp.Or(changes.Cursor, u.Cursor)
	c.store.SetArchive(u.Archive)
	return r.discard
}

func (r *restoration) link(f *store.Filing, link sync.Link) {
	had, seen := r.uploads.linked(f), sync.Seen.In(link.Flags)
	if f.Rank != store.NotPending {
		r.uploads.up++
	}
	f.Object, f.Generation, f.Flags = link.Object, r.uploads.Generation, link.Flags
	f.Rank, f.Order, f.InDoubt, f.WasSeen = store.NotPending, 0, false, seen || had && f.WasSeen
	if !archive.IsMessage(f.Kind) {
		r.store.PutFiling(f)
		r.purge(archive.Parent(f.ID))
		return
	}
	m := r.store.Message(f.Subject)
	switch f.OwesSeen = m != nil && m.Read && !f.WasSeen; {
	case m == nil:
	case seen && !m.Read && m.Listed():
		m.Read = true
		r.keepQuiet(m)
		r.store.Update(m)
	case !had:
		r.store.MessageChanged(m.ID)
	}
	r.uploads.news = r.uploads.news || f.OwesSeen
	r.store.PutFiling(f)
}

// keepQuiet takes the report that a message calls for as made, by the device that uploaded it.
func (c *Core) keepQuiet(m *store.Message) {
	if m.Owed != 0 {
		return
	}
	queued := c.outbox.reports
	if c.owe(m, netip.Addr{}); m.Owed != 0 {
		m.Owed, m.Told, c.outbox.reports = 0, m.Owed, queued
	}
}

// steadyOf is the inverse of [Core.wallOf]. What it returns is in the past, whatever the wall clock says.
func (c *Core) steadyOf(wall time.Time) time.Time {
	return c.now.Add(-min(max(c.wall.Sub(wall), 0), maxRestoredAge))
}

func (r *restoration) restore(arrivals []Download) {
	parents := map[sync.CorrelationID]bool{}
	for i := range arrivals {
		a := &arrivals[i]
		f := cmp.Or(r.store.Filing(a.Filing.ID), &a.Filing)
		switch {
		case a.Problem != nil:
			r.health.Drop(r.now, "store-object-unusable", 1, a.Problem)
		case f == &a.Filing && r.beyondHorizon(a.Origin):
			if f.Path != "" {
				r.discard = append(r.discard, f.Path)
			}
			continue
		case a.Alert != nil:
			f.Subject = a.Alert.ID
			r.restoreAlert(*shiftAlert(*a.Alert, r.steadyOf))
		case a.Message != nil:
			f.Subject, parents[f.ID] = r.restoreMessage(a), true
		default:
			f.Path, f.SHA256, parents[archive.Parent(f.ID)] = a.Filing.Path, a.Filing.SHA256, true
		}
		r.link(f, a.Link)
	}
	r.place()
	for id := range parents {
		r.attach(id)
	}
}

// restoreAlert leaves alone an alert that stands here: only its cancel on the air ends that.
func (c *Core) restoreAlert(a offnet.Alert) {
	if held, ok := c.store.AlertByID(a.ID); !ok || held.Active() && !a.Active() && !c.store.AlertOpen(a.ID) {
		a.Silent = false
		c.store.RecordAlert(a)
		c.newAlerts = true
	}
}

// restoreMessage returns the ID that the message has here, or none if another object stands for it.
func (r *restoration) restoreMessage(a *Download) uuid.UUID {
	m := a.Message
	held, id := r.lookUp(m.From, m.ID)
	switch {
	case held != nil && correlationOf(held) == a.Filing.ID && held.Refusal == "":
		return held.ID
	case held != nil, slices.ContainsFunc(r.fresh, func(other *Download) bool { return other.Message.ID == id && other.Message.From == m.From }):
		return uuid.Nil
	case slices.ContainsFunc(r.fresh, func(other *Download) bool { return other.Message.ID == id }):
		r.place() // so that the other sender's message has taken the ID
		return r.restoreMessage(a)
	}
	if id != m.ID {
		m.ID, m.Wire = id, m.ID
	}
	if string(a.Filing.ID) != id.String() {
		m.Alias = string(a.Filing.ID)
	}
	m.Restored, m.Born = true, r.steadyOf(m.Born)
	m.Read = m.Out || !m.Listed() || sync.Seen.In(a.Link.Flags)
	r.keepQuiet(m)
	r.fresh = append(r.fresh, a)
	return id
}

// place adds the fresh messages to history. Emergencies were uploaded first, so
// those that were restored already, and that came later, move behind them.
func (r *restoration) place() {
	fresh, earliest := map[uuid.UUID]*store.Message{}, map[uuid.UUID]uint64{}
	for _, a := range r.fresh {
		if o := a.Origin; o.Epoch != uuid.Nil {
			r.store.SetOrigin(a.Message, o)
			earliest[o.Epoch] = min(cmp.Or(earliest[o.Epoch], o.Order), o.Order)
		}
		fresh[a.Message.ID] = a.Message
	}
	add := func(id uuid.UUID) {
		if m := cmp.Or(fresh[id], r.store.Message(id)); m != nil {
			r.store.Add(m)
		}
		delete(fresh, id)
	}
	for _, a := range r.fresh {
		if order, ok := earliest[a.Origin.Epoch]; ok {
			delete(earliest, a.Origin.Epoch)
			var ids []uuid.UUID
			r.store.RestoredFrom(store.Origin{Epoch: a.Origin.Epoch, Order: order}, func(id uuid.UUID) bool {
				ids = append(ids, id)
				return len(ids) < maxReordered
			})
			for _, id := range ids {
				add(id)
			}
		}
		if fresh[a.Message.ID] != nil {
			add(a.Message.ID)
		}
		r.outbox.expireAt = r.now
	}
	r.fresh = nil
}

// attach gives a message the reports and the file that the store has for it, whichever came first.
func (r *restoration) attach(id sync.CorrelationID) {
	m := r.filed(id)
	if m == nil {
		return
	}
	for _, f := range r.store.Filings(archive.Supplements(id)) {
		switch {
		case f.Kind == sync.Report && m.Out:
			r.dropped(r.advanceReceipt(m, f.Reporter, f.Receipt), netip.Addr{})
		case f.Path != "":
			r.attachFile(m, f)
		}
	}
}

// filed returns the message with a correlation ID, or nil.
func (c *Core) filed(id sync.CorrelationID) *store.Message {
	if f := c.store.Filing(id); f != nil && archive.IsMessage(f.Kind) {
		return c.store.Message(f.Subject)
	}
	return nil
}

var errOtherContent = errors.New("the store's copy of a file does not match its offer")

func (r *restoration) attachFile(m *store.Message, f *store.Filing) {
	switch {
	case m.File != nil && m.File.Path == f.Path:
	case m.File == nil || !bytes.Equal(m.File.SHA256, f.SHA256):
		r.health.Drop(r.now, "store-object-unusable", 1, errOtherContent)
		fallthrough
	case m.File.Path != "":
		r.discard = append(r.discard, f.Path)
	default:
		r.dropContent(m)
		m.File.State, m.File.Problem, m.File.Path = store.Complete, "", f.Path
		r.keepQuiet(m)
		r.store.Update(m)
	}
	f.Subject, f.Path, f.SHA256 = m.ID, "", nil
	r.store.PutFiling(f)
}

// dropContent gives up what the device has, or is fetching, of a message's file.
func (r *restoration) dropContent(m *store.Message) {
	if t := r.transferOf(m); t != nil {
		t.Message, t.Carried = uuid.Nil, false
		r.store.PutTransfer(t)
		r.order(FileOrder{Action: RemoveContent, Ticket: ticketOf(t.Ticket)})
	}
	if strings.HasPrefix(m.File.Path, RestoredDir+"/") {
		r.discard = append(r.discard, m.File.Path)
	}
	m.File.Path = ""
	delete(r.transfers.progress, m.ID)
}

// remove follows a deletion in the store. An alert and a report stay on the device.
func (r *restoration) remove(f *store.Filing) {
	if f.Path != "" {
		r.discard = append(r.discard, f.Path)
	}
	f.Removed, f.Object, f.Flags, f.OwesSeen, f.Rank, f.Path = true, "", nil, false, store.NotPending, ""
	r.store.PutFiling(f)
	if m := r.filed(archive.Parent(f.ID)); f.Kind == sync.File && m != nil && m.File != nil && m.File.Path != "" {
		r.dropContent(m)
		m.File.State, m.File.Problem = store.Cancelled, "it was deleted from the message store"
		r.store.Update(m)
	}
	r.purge(f.ID)
}

// purge removes a message that was deleted from the store, once nothing of it awaits upload.
func (r *restoration) purge(id sync.CorrelationID) {
	f := r.store.Filing(id)
	if f == nil || !f.Removed || !archive.IsMessage(f.Kind) {
		return
	}
	m := r.store.Message(f.Subject)
	if m == nil {
		return
	}
	if slices.ContainsFunc(r.store.Filings(archive.Supplements(id)), func(f *store.Filing) bool { return f.Rank != store.NotPending }) {
		r.store.MessageChanged(m.ID)
		return
	}
	if m.File != nil {
		r.dropContent(m)
	}
	r.store.Remove(m, r.traces())
}
