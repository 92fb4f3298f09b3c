package core

import (
	"bytes"
	"cmp"
	"errors"
	"io/fs"
	"maps"
	"net/netip"
	"path/filepath"
	"slices"
	"time"

	"github.com/google/uuid"

	"mcagent/discovery"
	"mcagent/internal/filestore"
	"mcagent/internal/fleetwire"
	"mcagent/internal/store"
	"mcagent/internal/timer"
	"mcagent/mcdata"
	"mcagent/offnet"
	"mcagent/offnet/catchup"
	"mcagent/offnet/files"
	"mcagent/prose"
)

const (
	maxLiveTransfers = 16384
	// maxLiveOfOrigin keeps one user's offers from filling that table.
	maxLiveOfOrigin = 2048
	// ProgressEvery is how often watchers hear of a transfer, since each time costs a commit.
	ProgressEvery = time.Second
	// stalledAfter is how long a rate is shown after the last progress.
	stalledAfter = 3 * time.Second
)

// A FileAction is something for the file store to do.
type FileAction uint8

// The actions, which are the methods of [filestore.Store].
const (
	PublishContent FileAction = iota
	FetchContent
	CancelContent
	RemoveContent
	NudgeFetches
	// DiscardRestored removes content that came from the message store. The order's Name is its path.
	DiscardRestored
)

// A FileOrder is a core's instruction to whatever moves the content of files.
type FileOrder struct {
	Action FileAction
	Ticket files.Ticket
	Secret *filestore.Secret // nil to carry the content unread
	Name   string
	Urgent bool
	Push   bool
}

type transfers struct {
	dir      string
	live     map[files.ID]*store.Transfer
	progress map[uuid.UUID]progress
	orders   []FileOrder
	expireAt time.Time
}

type progress struct {
	filestore.Event
	at, shown time.Time
}

func (ts *transfers) relative(path string) string {
	if relative, err := filepath.Rel(ts.dir, path); err == nil {
		return relative
	}
	return path
}

// sorted returns the live transfers, the first to end first.
func (ts *transfers) sorted() []*store.Transfer {
	return slices.SortedFunc(maps.Values(ts.live), func(a, b *store.Transfer) int {
		return cmp.Or(a.Until.Compare(b.Until), bytes.Compare(a.ID[:], b.ID[:]))
	})
}

// ticketOf returns the zero Ticket, which is not valid, for octets that are none.
func ticketOf(octets []byte) (t files.Ticket) {
	if t.UnmarshalBinary(octets) != nil {
		return files.Ticket{}
	}
	return t
}

// FileOrders returns what the file store must do. Its news comes back through [Core.FileEvent].
func (c *Core) FileOrders() []FileOrder {
	orders := c.transfers.orders
	c.transfers.orders = nil
	return orders
}

func (c *Core) order(o FileOrder) {
	c.transfers.orders = append(c.transfers.orders, o)
	if o.Action != NudgeFetches {
		c.hauls.reviewAt = c.now
	}
}

func (c *Core) nudgeTransfers() {
	if len(c.transfers.live) > 0 {
		c.order(FileOrder{Action: NudgeFetches})
	}
}

// loadTransfers resumes what was being fetched, served or carried.
func (c *Core) loadTransfers(dir string) {
	c.transfers = transfers{dir: dir, live: map[files.ID]*store.Transfer{}, progress: map[uuid.UUID]progress{}, expireAt: c.now}
	c.store.LiveTransfers(func(t *store.Transfer) { c.transfers.live[t.ID] = t })
	for _, t := range c.transfers.sorted() {
		switch m := c.store.Message(t.Message); {
		case t.Withdrawn:
		case m != nil && m.File.State == store.Receiving:
			c.fetch(t, m)
		case m != nil && m.File.State == store.Complete:
			c.serve(t, false)
		case t.Carried:
			c.order(FileOrder{Action: FetchContent, Ticket: ticketOf(t.Ticket), Urgent: t.Urgent})
		}
	}
	c.makeRoom(nil)
}

func (c *Core) transfer(id files.ID) *store.Transfer {
	if t := c.transfers.live[id]; t != nil {
		return t
	}
	return c.store.Transfer(id)
}

// track returns the transfer of a ticket, live for a retention after from. It
// returns nil if the ticket is bad, its ID is taken, or the table is full.
func (c *Core) track(ticket []byte, origin mcdata.ID, from time.Time, urgent bool) *store.Transfer {
	ts, parsed := &c.transfers, ticketOf(ticket)
	t := c.transfer(parsed.ID)
	switch {
	case parsed.Validate() != nil, t != nil && (t.Origin != origin || !bytes.Equal(t.Ticket, ticket)):
		return nil
	case t == nil && origin != c.bundle.User.ID && ts.full(origin):
		return nil
	case t == nil:
		t = &store.Transfer{ID: parsed.ID, Ticket: ticket, Origin: origin}
	}
	t.Urgent, t.Until = t.Urgent || urgent, timer.Later(t.Until, from.Add(c.retention()))
	ts.live[t.ID], ts.expireAt = t, timer.Sooner(ts.expireAt, t.Until)
	c.store.PutTransfer(t)
	return t
}

func (ts *transfers) full(origin mcdata.ID) bool {
	n := 0
	for _, t := range ts.live {
		if t.Origin == origin {
			n++
		}
	}
	return n >= maxLiveOfOrigin || len(ts.live) >= maxLiveTransfers
}

// offered serves our file once its offer is on the air. What needs no answer is
// sent at once, if a recipient is there to hear it.
func (c *Core) offered(m *store.Message) {
	t := c.track(m.File.Ticket, m.From, m.Born, m.Priority != mcdata.Normal)
	if t == nil {
		return
	}
	t.Message, t.To = m.ID, m.To
	if c.store.PutTransfer(t); t.Withdrawn { // the cancel left, and then the power failed
		markWithdrawn(m.File)
		return
	}
	recipients := []mcdata.ID{m.To}
	if group := c.group(m.To); group != nil {
		recipients = c.others(group)
	}
	c.serve(t, c.automatic(m.File) && slices.ContainsFunc(recipients, func(id mcdata.ID) bool { return host{c}.Locate(id).Present }))
}

func (c *Core) serve(t *store.Transfer, push bool) {
	c.order(FileOrder{Action: PublishContent, Ticket: ticketOf(t.Ticket), Urgent: t.Urgent, Push: push})
}

// fetch starts to get a file for the user. The caller stores the message.
func (c *Core) fetch(t *store.Transfer, m *store.Message) {
	m.File.State, t.Carried = store.Receiving, false
	c.store.PutTransfer(t)
	c.order(FileOrder{Action: FetchContent, Ticket: ticketOf(t.Ticket), Name: m.File.Name, Urgent: t.Urgent,
		Secret: &filestore.Secret{Key: [16]byte(m.File.Key), SHA256: [32]byte(m.File.SHA256)}})
}

// receiveTicket takes the public part of anybody's offer. A relay carries every
// file that it has room for; a handset only one that a neighbour asks for in vain.
func (c *Core) receiveTicket(news offnet.Ticket) {
	t := c.track(news.Ticket, news.Origin, news.Born, news.Urgent)
	if t != nil && (t.To == "" && news.To != "" || t.URL == "" && news.URL != "") {
		t.To, t.URL, c.hauls.reviewAt = cmp.Or(t.To, news.To), cmp.Or(t.URL, news.URL), c.now
		c.store.PutTransfer(t)
	}
	switch {
	case t == nil:
		c.dropped(catchup.ErrNoRoom, netip.Addr{})
	case news.Withdrawn:
		c.withdraw(t)
	case c.bundle.User.Role == mcdata.Relay:
		c.carry(t)
	}
}

func (c *Core) withdraw(t *store.Transfer) {
	if t == nil {
		return
	}
	t.Withdrawn, t.Carried = true, false
	c.store.PutTransfer(t)
	c.order(FileOrder{Action: CancelContent, Ticket: ticketOf(t.Ticket)})
	if m := c.store.Message(t.Message); m != nil && (m.Out || m.File.State != store.Complete) && !m.File.Withdrawn {
		markWithdrawn(m.File)
		c.fileChanged(m, m.File.State, m.File.Problem)
	}
}

// FileEvent takes the file store's news of a transfer.
func (c *Core) FileEvent(e filestore.Event) {
	t := c.transfer(e.ID)
	if t == nil || t.Withdrawn {
		return
	}
	m := c.store.Message(t.Message)
	receiving := m != nil && m.File.State == store.Receiving
	if e.Kind == filestore.Complete {
		c.hauls.reviewAt = c.now
	}
	switch {
	case e.Kind == filestore.Complete && t.Carried:
		t.Whole = true
		c.store.PutTransfer(t)
	case e.Kind == filestore.Wanted && m != nil && m.File.State == store.Complete:
		c.serve(c.track(t.Ticket, t.Origin, c.now, t.Urgent), false)
	case e.Kind == filestore.Wanted:
		c.carry(t)
	case e.Kind == filestore.Progress && receiving:
		p := progress{e, c.now, c.transfers.progress[m.ID].shown}
		if c.now.Sub(p.shown) >= ProgressEvery {
			p.shown = c.now
			c.store.MessageChanged(m.ID)
		}
		c.transfers.progress[m.ID] = p
	case e.Kind == filestore.Complete && receiving && e.Path != "":
		m.File.Path = c.transfers.relative(e.Path)
		c.fileChanged(m, store.Complete, "")
	case e.Kind == filestore.Failed && receiving:
		c.fileChanged(m, store.Failed, e.Err.Error())
	case e.Kind == filestore.Failed && m != nil && m.File.State == store.Complete && contentLost(e.Err):
		m.File.Path, m.File.State, m.File.Problem = "", store.Failed, "the copy on this device is missing or damaged"
		c.store.Update(m)
	case e.Kind == filestore.Failed && t.Carried:
		c.stopCarrying(t)
		c.health.Drop(c.now, "file-not-carried", 1, e.Err)
	case e.Kind == filestore.Failed:
		c.health.Drop(c.now, "file-not-served", 1, e.Err)
	}
}

// expireTransfers stops serving and carrying at the end of retention, and gives up partial files.
func (c *Core) expireTransfers() time.Time {
	ts := &c.transfers
	if !timer.Due(ts.expireAt, c.now) {
		return ts.expireAt
	}
	ts.expireAt = time.Time{}
	for _, t := range ts.sorted() {
		if t.Until.After(c.now) {
			ts.expireAt = t.Until
			break
		}
		if m := c.store.Message(t.Message); m != nil && m.File.State == store.Receiving {
			c.abandon(m, store.Failed, "it was not complete within carry.retention: accept it again to retry")
		}
		t.Until = time.Time{}
		c.stopCarrying(t)
		delete(ts.live, t.ID)
	}
	return ts.expireAt
}

// IsFileFrame picks out the frames of package files, which bypass the core.
func IsFileFrame(d prose.Datagram) bool {
	port := d.To.Port()
	return port != mcdata.Port && port != discovery.Group(false).Port() && len(d.Data) > 1 && fleetwire.IsFile(d.Data[1])
}

func contentLost(err error) bool {
	return errors.Is(err, filestore.ErrNotHeld) || errors.Is(err, files.ErrDamaged) || errors.Is(err, fs.ErrNotExist)
}
