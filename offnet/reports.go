package offnet

import (
	"errors"
	"net/netip"
	"slices"
	"sort"
	"time"

	"github.com/google/uuid"

	"mcagent/internal/timer"
	"mcagent/mcdata"
	"mcagent/prose"
)

const (
	// reportSlot is the time allowed for each member's report of a group message.
	reportSlot = 25 * time.Millisecond
	// reportsPerItem keeps an item of reports within one frame.
	reportsPerItem = 40
	// batchPause gathers the reports of a stream of messages into few items.
	batchPause = 250 * time.Millisecond
	// awaitFile is TFS3's counterpart for a file that is being fetched.
	awaitFile = 10 * time.Second
	// lastCopy is how long after our own last copy the sender's may still come.
	lastCopy = 200 * time.Millisecond
)

// A Report tells the sender of a message what became of it (TS 24.282 12.3).
type Report struct {
	To           mcdata.ID // who sent the message
	Group        mcdata.ID // to which it was sent, or ""
	Conversation uuid.UUID
	Message      uuid.UUID
	Application  mcdata.Application
	Disposition  mcdata.Disposition
	Reason       string     // why it was refused
	Addr         netip.Addr // where it came from, if it came to the standard port
	// AwaitMore holds a report of delivery back for a while, so that one report
	// can do if the message is read, or its file is complete, by then.
	AwaitMore bool
	// File marks a report on a file, for which the standard has no form.
	File bool
}

// A batch is reports that say the same to the same user, and share an item.
type batch struct {
	reports []Report
	at      time.Time // zero while it waits for a key
}

type heldReport struct {
	Report
	until time.Time
}

type reports struct {
	held    []heldReport // the first to go first
	batches []*batch
	// running maps the messages whose standard reports are on the air to when those end.
	running map[uuid.UUID]time.Time
	// rested is, for each user, when the next item of reports may leave at once.
	rested map[mcdata.ID]time.Time
}

func (rs *reports) retry(now time.Time) {
	for _, b := range rs.batches {
		if b.at.IsZero() {
			b.at = now
		}
	}
}

// Report sends a report, and lists it in [Output.Reported] once catch-up has it.
// Call it only when the message is on disk.
func (e *Engine) Report(now time.Time, r Report) {
	rs := &e.reports
	if i := slices.IndexFunc(rs.held, func(h heldReport) bool { return h.Message == r.Message && h.To == r.To }); i >= 0 {
		if r.Disposition == mcdata.Delivered {
			return
		}
		if r.Addr = rs.held[i].Addr; !r.File && r.Disposition == mcdata.Read {
			r.Disposition = mcdata.DeliveredAndRead
		}
		rs.held = slices.Delete(rs.held, i, i+1)
	} else if r.AwaitMore && r.Disposition == mcdata.Delivered {
		until := now.Add(e.cfg.Settings.TFS3)
		if r.File {
			until = now.Add(awaitFile)
		}
		at := sort.Search(len(rs.held), func(i int) bool { return rs.held[i].until.After(until) })
		rs.held = slices.Insert(rs.held, at, heldReport{r, until})
		return
	}
	e.release(now, r)
}

// ReportAgain repeats a report because its message came again to the standard
// port, which shows that the sender may have missed it.
func (e *Engine) ReportAgain(now time.Time, r Report) {
	held := slices.ContainsFunc(e.reports.held, func(h heldReport) bool { return h.Message == r.Message })
	if !held && !e.reports.running[r.Message].After(now) {
		e.notify(now, r)
	}
}

func (e *Engine) release(now time.Time, r Report) {
	rs := &e.reports
	e.notify(now, r)
	i := slices.IndexFunc(rs.batches, func(b *batch) bool {
		first := b.reports[0]
		return first.To == r.To && first.Group == r.Group && first.Disposition == r.Disposition && first.Reason == r.Reason
	})
	if i >= 0 {
		rs.batches[i].reports = append(rs.batches[i].reports, r)
		return
	}
	at := timer.Later(now.Add(e.spread(r.Group, reportSlot)), rs.rested[r.To])
	rs.batches = append(rs.batches, &batch{[]Report{r}, at})
}

func (e *Engine) encloseReport(r Report, also []uuid.UUID) (envelope, error) {
	m := &mcdata.Notification{Disposition: r.Disposition, Time: e.cfg.Host.Wall(), Conversation: r.Conversation,
		ID: r.Message, Sender: e.cfg.User, Application: r.Application, Recipient: r.To,
		Extension: mcdata.Extension{Also: also, Reason: r.Reason}}
	if r.Group != "" {
		return e.enclose(m, r.Group, true, prose.Control)
	}
	return e.enclose(m, r.To, false, prose.Control)
}

// notify sends the standard's notification, under TFS2 and CFS2. Under protection
// a device that runs catch-up needs none: it gets the item, once.
func (e *Engine) notify(now time.Time, r Report) {
	addr := r.Addr
	if r.File {
		return
	}
	if e.protects(r.Group, r.Group != "") {
		if e.native(r.To) {
			return
		}
	} else if !addr.IsValid() {
		addr = e.cfg.Host.Locate(r.To).Addr
	}
	if !addr.IsValid() {
		return
	}
	v, err := e.encloseReport(r, nil)
	if err != nil {
		e.fail(err)
		return
	}
	s := &e.cfg.Settings
	e.start(now, v, addr, transaction{copies: s.CFS2, interval: s.TFS2})
	remember(&e.reports.running, now, r.Message, now.Add(time.Duration(s.CFS2)*s.TFS2+lastCopy))
}

// remember notes a deadline, and sweeps out those that have passed as the table grows.
// A table that a flood has filled starts again, which costs at worst a repeat.
func remember[K comparable](table *map[K]time.Time, now time.Time, key K, until time.Time) {
	const sweepEvery, limit = 256, 8192
	if *table == nil || len(*table) >= limit {
		*table = map[K]time.Time{}
	}
	if (*table)[key] = until; len(*table)%sweepEvery == 0 {
		for key, until := range *table {
			if until.Before(now) {
				delete(*table, key)
			}
		}
	}
}

func (e *Engine) pollReports(now time.Time) (next time.Time) {
	rs := &e.reports
	for len(rs.held) > 0 && timer.Due(rs.held[0].until, now) {
		e.release(now, rs.held[0].Report)
		rs.held = rs.held[1:]
	}
	if len(rs.held) > 0 {
		next = rs.held[0].until
	}
	rs.batches = slices.DeleteFunc(rs.batches, func(b *batch) bool {
		for timer.Due(b.at, now) && len(b.reports) > 0 {
			e.flush(now, b)
		}
		if len(b.reports) > 0 {
			next = timer.Sooner(next, b.at)
		}
		return len(b.reports) == 0
	})
	return next
}

// flush publishes the first reports of a batch, or puts the batch off.
func (e *Engine) flush(now time.Time, b *batch) {
	if e.up && !e.catchup.Room(prose.Control) {
		b.at = e.catchup.RetryAt(now)
		return
	}
	part := b.reports[:min(len(b.reports), reportsPerItem)]
	var also []uuid.UUID
	for _, r := range part[1:] {
		also = append(also, r.Message)
	}
	v, err := e.encloseReport(part[0], also)
	if errors.Is(err, ErrKeyPending) {
		b.at = time.Time{}
		return
	}
	if err == nil {
		err = e.publish(now, v, now, false)
	}
	e.fail(err)
	e.out.Reported = append(e.out.Reported, part...)
	b.reports = b.reports[len(part):]
	remember(&e.reports.rested, now, part[0].To, now.Add(batchPause))
}
