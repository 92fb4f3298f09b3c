package core

import (
	"errors"
	"fmt"
	"net/netip"
	"time"

	"mcagent/internal/config"
	"mcagent/internal/filestore"
	"mcagent/internal/store"
	"mcagent/internal/timer"
	"mcagent/mcdata"
	"mcagent/offnet"
	"mcagent/offnet/files"
	"mcagent/onnet"
)

// This file decides which files go to and from the content server (TS 23.282 7.5.2).
// An offer crosses at once, as any item does. Whoever then uploads the ciphertext
// says where it is in an item of its own, so a gateway needs no key.

// maxHauls is how many ordinary transfers run at once. One more is kept for an urgent file.
const maxHauls = 3

// A HaulKind is something to do at the content server.
type HaulKind uint8

// The kinds.
const (
	UploadContent HaulKind = 1 + iota
	DownloadContent
	DeleteContent
)

// A Haul is one such job.
type Haul struct {
	Kind   HaulKind
	Ticket files.Ticket
	URL    string
	To     mcdata.ID
	Group  bool
	Urgent bool
	// Media, unless nil, has an upload take the media plane, which announces the file as well.
	Media   *mcdata.FDSignalling
	Options onnet.Options
}

type hauls struct {
	underWay map[files.ID]Haul
	pushed   map[files.ID]bool // the server is sending them on the media plane
	setbacks map[files.ID]setback
	reviewAt time.Time // zero while nothing has changed
}

func newHauls() hauls {
	return hauls{underWay: map[files.ID]Haul{}, pushed: map[files.ID]bool{}, setbacks: map[files.ID]setback{}}
}

type setback struct {
	kind  HaulKind
	rest  time.Duration
	until time.Time
}

// wantedHaul returns what a transfer needs, or the zero Haul.
func (c *Core) wantedHaul(t *store.Transfer) Haul {
	if t.URL == "" && (t.To == "" || t.Origin != c.bundle.User.ID && !c.gateway()) {
		return Haul{}
	}
	h := Haul{Ticket: ticketOf(t.Ticket), URL: t.URL, To: t.To, Group: c.roster.contacts[t.To] == nil, Urgent: t.Urgent}
	m := c.store.Message(t.Message)
	whole := t.Carried && t.Whole || m != nil && m.File.State == store.Complete
	settled := m != nil && m.Out && len(m.Asked) > 0 && len(m.ReportFrom) == 0 && !m.Outstanding()
	switch {
	case t.Withdrawn && t.Uploaded:
		h.Kind = DeleteContent
	case t.Withdrawn:
	case t.URL == "" && whole && !settled:
		h.Kind = UploadContent
	case t.URL != "" && !whole && (t.Carried || m != nil && m.File.State == store.Receiving):
		h.Kind = DownloadContent
	}
	if h.Kind == 0 {
		return Haul{}
	}
	return h
}

// Hauls returns the jobs to start, those that are no longer wanted, and when to ask
// again. Pass the outcome of each that was started to [Core.Hauled].
func (c *Core) Hauls() (start []Haul, stop []files.ID, next time.Time) {
	f := &c.hauls
	if !timer.Due(f.reviewAt, c.now) {
		return nil, nil, f.reviewAt
	}
	f.reviewAt = time.Time{}
	for id := range f.underWay {
		if t := c.transfers.live[id]; t == nil || c.wantedHaul(t).Kind != f.underWay[id].Kind {
			stop = append(stop, id)
		}
	}
	for id := range f.setbacks {
		if c.transfers.live[id] == nil {
			delete(f.setbacks, id)
		}
	}
	// Beside a relay the sidelink's own protocol costs less, and the relay is a gateway too.
	if !c.Registered() || !c.InCoverage() || c.bundle.Server.ContentURL == "" {
		return nil, stop, f.reviewAt
	}
	for _, t := range c.transfers.sorted() {
		if _, busy := f.underWay[t.ID]; busy || f.pushed[t.ID] || len(f.underWay) > maxHauls || len(f.underWay) == maxHauls && !t.Urgent {
			continue
		}
		switch h, s := c.wantedHaul(t), f.setbacks[t.ID]; {
		case h.Kind == 0:
		case s.kind == h.Kind && s.until.After(c.now):
			f.reviewAt = timer.Sooner(f.reviewAt, s.until)
		default:
			// After any setback it goes by HTTP, which asks less of the server and the path.
			if h.Kind == UploadContent && s.kind == 0 && (c.bundle.Server.FilePlane == config.FilesByMedia || c.inSession(t.To)) {
				h.Media, h.Options.Preconfigured = c.announcement(t), c.preconfiguredOf(t.To)
			}
			f.underWay[t.ID], start = h, append(start, h)
		}
	}
	return start, stop, f.reviewAt
}

// Hauled takes the outcome of a job, with the URL of an upload.
func (c *Core) Hauled(h Haul, url string, err error) {
	const firstRest, longestRest = 50 * time.Millisecond, 30 * time.Second
	f, t := &c.hauls, c.transfers.live[h.Ticket.ID]
	delete(f.underWay, h.Ticket.ID)
	if f.reviewAt = c.now; t == nil {
		return
	}
	refusal, refused := errors.AsType[*onnet.Refusal](err)
	final := refused && refusal.Reaction == onnet.Stop && h.Media == nil || errors.Is(err, filestore.ErrMismatch)
	if final {
		c.health.Drop(c.now, "file-not-ferried", 1, err)
	}
	switch {
	case h.Kind == DeleteContent && (err == nil || final):
		t.Uploaded = false
	case h.Kind == DownloadContent && final:
		t.URL = "" // another may yet upload it, or bring it over the sidelink
	case h.Kind == UploadContent && final:
		t.To = ""
		c.noteRefusal(c.store.Message(t.Message), fmt.Sprintf("its file was not uploaded: %v", err))
	case h.Kind == UploadContent && err == nil && url == "": // another server keeps nothing of the media plane
		t.To = ""
	case h.Kind == UploadContent && err == nil:
		t.URL, t.Uploaded = url, true
		var announcement *mcdata.FDSignalling
		if h.Media == nil {
			announcement = c.announcement(t)
		}
		c.dropped(c.offnet.Shelve(c.now, offnet.Ticket{Origin: t.Origin, Ticket: t.Ticket, To: h.To, URL: url}, announcement), netip.Addr{})
	case err == nil: // a download is being checked and decrypted
		f.setbacks[t.ID] = setback{h.Kind, 0, c.now.Add(longestRest)}
	default:
		rest := min(max(2*f.setbacks[t.ID].rest, firstRest), longestRest)
		f.setbacks[t.ID] = setback{h.Kind, rest, c.now.Add(rest)}
	}
	c.store.PutTransfer(t)
}

var errNotNow = errors.New("the file is not wanted now")

// AcceptPush returns the download that a file offered on the media plane is to be, if
// the device is waiting for that file. Pass its outcome to [Core.Pushed].
func (c *Core) AcceptPush(a onnet.Arrival, size int64) (Haul, error) {
	f, _ := a.Message.(*mcdata.FDSignalling)
	if f == nil || f.About.Extension.File == nil {
		return Haul{}, errNotNow
	}
	m, _ := c.lookUp(f.About.Sender, f.About.ID)
	if m == nil && c.Arrived(a) == nil { // it has overtaken its offer
		c.poll()
		m, _ = c.lookUp(f.About.Sender, f.About.ID)
	}
	if m == nil || m.File == nil {
		return Haul{}, errNotNow
	}
	ticket := ticketOf(m.File.Ticket)
	switch _, busy := c.hauls.underWay[ticket.ID]; {
	case m.File.State == store.Rejected:
		return Haul{}, onnet.ErrDeclined
	case m.File.State != store.Receiving || ticket.Size != size || busy || c.hauls.pushed[ticket.ID]:
		return Haul{}, errNotNow
	}
	c.hauls.pushed[ticket.ID] = true
	return Haul{Kind: DownloadContent, Ticket: ticket, Urgent: m.Priority != mcdata.Normal}, nil
}

// Pushed takes the outcome of a download that [Core.AcceptPush] allowed. What is missing is then fetched by HTTP.
func (c *Core) Pushed(h Haul, err error) {
	delete(c.hauls.pushed, h.Ticket.ID)
	if c.hauls.reviewAt = c.now; err == nil {
		c.Hauled(h, "", nil)
	}
}

// announcement returns the standard's form of the user's own file, or nil. A plain
// one would have no room for the key to the ciphertext.
func (c *Core) announcement(t *store.Transfer) *mcdata.FDSignalling {
	m := c.store.Message(t.Message)
	if m == nil || !m.Out || !m.Protected || c.keyed(m.To) {
		return nil
	}
	return &mcdata.FDSignalling{About: *m.SDS(), URL: t.URL, Mandatory: m.File.Mandatory, WantReport: m.Request != mcdata.RequestNone}
}

// announced returns the message for a file that came with no item. Another vendor's
// has no ticket, so the user is shown its URL.
func (c *Core) announced(f *mcdata.FDSignalling, born time.Time) *mcdata.SDS {
	sds := f.About
	if offer := sds.Extension.File; offer != nil {
		c.receiveTicket(offnet.Ticket{Origin: sds.Sender, Ticket: offer.Ticket, Born: born, URL: f.URL})
	} else {
		sds.Payloads = append(sds.Payloads, mcdata.Payload{Type: mcdata.FileURL, Data: []byte(f.URL)})
	}
	return &sds
}

// fileStatus is a report on a file in the terms of TS 24.282 15.2.6.
func fileStatus(d mcdata.Disposition, f *store.File) mcdata.FileStatus {
	switch {
	case d == mcdata.Undelivered:
		return mcdata.FileRejected
	case d != mcdata.Delivered:
		return mcdata.FileCompleted
	case f.State == store.Offered:
		return mcdata.FileDeferred
	}
	return mcdata.FileAccepted
}

// reportOnFile is its inverse.
func reportOnFile(f *mcdata.FDNotification) *mcdata.Notification {
	n := f.About
	switch f.Status {
	case mcdata.FileRejected:
		n.Disposition = mcdata.Undelivered
	case mcdata.FileCompleted:
		n.Disposition = mcdata.Downloaded
	default:
		n.Disposition = mcdata.Delivered
	}
	return &n
}
