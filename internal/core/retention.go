package core

import (
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"mcagent/internal/archive"
	"mcagent/internal/store"
	"mcagent/internal/timer"
	"mcagent/offnet"
	"mcagent/sync"
)

const (
	// pruneBatch bounds the messages that one turn looks at.
	pruneBatch = 64
	// The wait after a search has ended, and what is added for each message that
	// it had to leave, so that a backlog of uploads does not keep the device busy.
	pruneRest   = 10 * time.Second
	crowdedRest = time.Second
	restPerSkip = 10 * time.Millisecond
	// alwaysKept is how many of the latest messages the size cap never takes.
	alwaysKept = defaultPage
	// The store keeps maxAlerts that have ended, or one for each capPerAlert octets of its cap.
	maxAlerts, capPerAlert = 10_000, 16 << 10
)

// A pruner is the search for history to remove, oldest first.
type pruner struct {
	from    store.Cursor
	skipped int
	restEnd time.Time
	uploads int // pending when the rest began
}

func (c *Core) sizeCap() int64 { return min(int64(c.bundle.History.MaxSize), store.MaxSize) }

// overCap is true only when removal has fallen behind, or has nothing that it may take.
func (c *Core) overCap() bool { return c.store.Used() > c.sizeCap() }

// prune removes some of what is past its retention, or in the way. It returns when to go on.
func (c *Core) prune() (next time.Time) {
	p, retention := &c.pruner, time.Duration(c.bundle.History.Retention)
	crowded := c.store.Used() > c.sizeCap()/8*7
	switch {
	case c.failure != nil, !crowded && retention == 0:
		*p = pruner{}
		return time.Time{}
	case p.restEnd.After(c.now) && (!crowded || c.store.Uploads() >= p.uploads):
		return p.restEnd
	}
	var due []*store.Message
	seen, latest := 0, c.store.LastOrder()
	c.store.Walk(store.Settled, p.from, func(m *store.Message) bool {
		old := retention > 0 && c.now.Sub(m.Born.Add(m.Delay)) >= retention
		if !old && (!crowded || m.Order+alwaysKept > latest) {
			return false
		}
		if seen, p.from.Order = seen+1, m.Order; !c.awaitsUpload(store.MessageChange, m.ID, c.filingsOf(m)) {
			due = append(due, m)
		}
		return seen < pruneBatch
	})
	for _, m := range due {
		c.remove(m)
	}
	c.health.Drop(c.now, "history-removed", len(due), nil)
	if p.skipped += seen - len(due); seen == pruneBatch {
		return c.now
	}
	rest := pruneRest
	if crowded {
		rest = crowdedRest
	}
	*p = pruner{restEnd: c.now.Add(rest + time.Duration(p.skipped)*restPerSkip), uploads: c.store.Uploads()}
	return p.restEnd
}

// filingsOf returns those of a message, its reports and its file.
func (c *Core) filingsOf(m *store.Message) []*store.Filing {
	list := c.store.Filings(archive.Supplements(correlationOf(m)))
	if f := c.store.Filing(correlationOf(m)); f != nil {
		list = append(list, f)
	}
	return list
}

func (c *Core) awaitsUpload(kind store.Kind, id uuid.UUID, filings []*store.Filing) bool {
	unscanned := c.store.LastChange(store.Subject{Kind: kind, Key: string(id[:])}) > c.uploads.Scanned
	return c.uploads.enabled &&
		(unscanned || slices.ContainsFunc(filings, func(f *store.Filing) bool { return f.Rank != store.NotPending || f.OwesSeen }))
}

// trimAlerts removes the oldest that have ended. One whose items may still be carried stays, or they would raise it again.
func (c *Core) trimAlerts() {
	if !c.newAlerts || c.failure != nil {
		return
	}
	c.newAlerts = false
	c.store.TrimAlerts(int(min(maxAlerts, c.sizeCap()/capPerAlert)), func(a offnet.Alert) bool {
		filings := c.store.Filings(archive.Supplements(sync.CorrelationID(a.ID.String())))
		if c.now.Sub(timer.Later(a.Heard, a.Cancelled)) < c.retention() || c.awaitsUpload(store.AlertChange, a.ID, filings) {
			return false
		}
		for _, f := range filings {
			c.store.ForgetFiling(f)
		}
		c.health.Drop(c.now, "history-removed", 1, nil)
		return true
	})
}

// remove takes a message and its file off the device for good.
func (c *Core) remove(m *store.Message) {
	if m.File != nil {
		if t := c.transferOf(m); t != nil {
			t.Message, t.Until = uuid.Nil, time.Time{}
			c.store.PutTransfer(t)
			delete(c.transfers.live, t.ID)
			c.order(FileOrder{Action: RemoveContent, Ticket: ticketOf(t.Ticket)})
		}
		if strings.HasPrefix(m.File.Path, RestoredDir+"/") {
			c.order(FileOrder{Action: DiscardRestored, Name: m.File.Path})
		}
	}
	for _, f := range c.filingsOf(m) {
		c.store.ForgetFiling(f)
	}
	c.store.Remove(m, c.traces())
}

// traces is how many removed messages are remembered: an eighth of the store's worth.
func (c *Core) traces() uint64 { return uint64(c.sizeCap() / 8 / store.TraceSize) }

// beyondHorizon reports whether an object was uploaded from a part of this history that has long been removed.
func (c *Core) beyondHorizon(o store.Origin) bool {
	return o.Epoch == c.uploads.Epoch && o.Order <= c.store.Horizon()
}
