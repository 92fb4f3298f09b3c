package sim

import (
	"fmt"
	"slices"
	"time"

	"github.com/google/uuid"

	"mcagent/internal/core"
	"mcagent/mcdata"
)

// An Invariant is something that holds in every run.
type Invariant string

// The invariants. The last two are checked by [World.Settle], the others at every turn.
const (
	Runs           Invariant = "a device starts from any store that it wrote"
	Sleeps         Invariant = "the engine never spins"
	ShownOnce      Invariant = "nothing is shown twice, or to the wrong user"
	Honest         Invariant = "delivered implies stored at the recipient"
	StaysCancelled Invariant = "a cancelled alert stays cancelled"
	RightBytes     Invariant = "downloaded implies the right bytes at the recipient"
	StaysWithdrawn Invariant = "a withdrawn file stays withdrawn"
	DirectPresence Invariant = "only a frame heard directly makes a peer present"
	Converges      Invariant = "a connected fleet converges"
	InBudget       Invariant = "airtime stays in budget"
)

const (
	// convergence is how long a connected fleet may take to agree.
	convergence = 5 * time.Minute
	// presenceLasts is how long after its last frame a peer may be shown as present.
	presenceLasts = 20 * time.Second
	// idleFrames is the most that a device may send each second while nothing happens.
	idleFrames = 0.5
	// A run may take idleOctets a second for each device, and requestOctets for each
	// request and pair of devices, since each member reports and each device relays.
	idleOctets    = 400
	requestOctets = 1000
	// A file may be sent fileCopies times for each device, which allows for
	// losing half, for hidden terminals, and for crashes and changes of mind.
	fileCopies = 6
)

// A Violation is the breach of an invariant.
type Violation struct {
	Invariant Invariant
	Seed      uint64
	At        time.Duration
	Detail    string
}

func (v *Violation) Error() string {
	return fmt.Sprintf("seed %d, at %v: %s: %s", v.Seed, v.At, v.Invariant, v.Detail)
}

func (w *World) violate(broken Invariant, detail string) {
	if w.err == nil {
		w.err = &Violation{broken, w.cfg.Seed, w.now, detail}
	}
}

// A view is what a client that watches a device has seen of its present store.
type view struct {
	seq      uint64
	messages map[*Post]core.Message
	alerts   map[uuid.UUID]core.Alert
}

func newView() view {
	return view{messages: map[*Post]core.Message{}, alerts: map[uuid.UUID]core.Alert{}}
}

// observe follows the device's events. It looks only at what is on disk, since an
// emergency that is shown in spite of a failed commit may rightly be shown again.
func (d *Device) observe() {
	for !d.store.Dirty() && d.view.seq != d.store.Seq() {
		var events []core.Event
		events, d.view.seq = d.core.Events(d.view.seq)
		for _, e := range events {
			switch e.Type {
			case core.MessageEvent:
				d.observeMessage(*e.Message)
			case core.AlertEvent:
				d.observeAlert(*e.Alert)
			case core.PeerEvent:
				d.observePeer(*e.Peer)
			}
		}
	}
}

func (d *Device) observeMessage(m core.Message) {
	w := d.world
	p := w.ledger.byText[m.Text]
	if p == nil || m.From != p.From.ID || d != p.From && !slices.Contains(p.Recipients, d) {
		w.violate(ShownOnce, fmt.Sprintf("%s shows %.20q from %s, which was not sent to it", d, m.Text, m.From))
		return
	}
	old, shown := d.view.messages[p]
	if shown && (old.ID != m.ID || old.Order != m.Order || !receivedAt(old).Equal(receivedAt(m))) {
		w.violate(ShownOnce, fmt.Sprintf("%s shows %v again", d, p))
	}
	if _, had := p.arrived[d]; !had {
		p.arrived[d] = w.now
		d.trace(fmt.Sprint("stores ", p))
	}
	d.view.messages[p] = m
	if p.file != nil {
		d.observeFile(p, old.File, m)
	}
	for _, r := range p.Recipients {
		if _, stored := p.arrived[r]; !stored && m.Receipts[r.ID] != "" {
			w.violate(Honest, fmt.Sprintf("%s shows %v as %s at %s, which never stored it", d, p, m.Receipts[r.ID], r))
		}
	}
}

func receivedAt(m core.Message) time.Time {
	if m.ReceivedAt == nil {
		return time.Time{}
	}
	return *m.ReceivedAt
}

func (d *Device) observeAlert(a core.Alert) {
	old := d.view.alerts[a.ID].State
	if old != a.State {
		d.trace(fmt.Sprintf("shows alert %.8s of %s in %s as %s", a.ID, a.User.User(), a.Group.User(), a.State))
	}
	if old == core.Cancelled && a.State != old {
		d.world.violate(StaysCancelled, fmt.Sprintf("%s shows the alert of %s as active again", d, a.User))
	}
	d.view.alerts[a.ID] = a
	// A plain alert has another ID at each device, so one that comes back under a new ID shows only in their number.
	owner, shown := d.world.byID[a.User], 0
	for _, other := range d.view.alerts {
		if other.User == a.User {
			shown++
		}
	}
	if shown > len(owner.raised) && !d.mayMistake(owner) {
		d.world.violate(ShownOnce, fmt.Sprintf("%s shows %d alerts of %s, who raised %d", d, shown, owner, len(owner.raised)))
	}
}

// mayMistake reports whether the device can take a plain copy of a cancelled alert,
// which has no ID, for a new one: it has restarted, or the owner has lost the cancel.
func (d *Device) mayMistake(owner *Device) bool {
	return d.world.cfg.Plain && (d.halts > 0 || owner.forgetful)
}

func (d *Device) observePeer(p core.Peer) {
	w := d.world
	if l := w.byID[p.ID].links[d.index]; p.Present && (!l.used || w.now-l.usedAt > presenceLasts) {
		w.violate(DirectPresence, fmt.Sprintf("%s shows %s as present", d, p.ID))
	}
}

// Converge lets time pass until every device has all that is for it, and every
// sender all its reports. It is a violation if that takes longer than the limit.
func (w *World) Converge(limit time.Duration) { w.outlast(limit, w.lack) }

func (w *World) outlast(limit time.Duration, lacking func() string) {
	const step = time.Second
	for end := w.now + limit; w.err == nil; w.Run(step) {
		lack := lacking()
		if lack == "" {
			return
		}
		if w.now >= end {
			w.violate(Converges, lack)
		}
	}
}

func lackOf(posts []*Post) string {
	for _, p := range posts {
		if lack := p.lack(); lack != "" {
			return lack
		}
	}
	return ""
}

// lack describes something that has yet to arrive, if anything has.
func (w *World) lack() string {
	if lack := lackOf(w.ledger.posts); lack != "" {
		return lack
	}
	for _, owner := range w.Devices {
		for _, g := range owner.bundle.Groups {
			for _, d := range w.Devices {
				switch want := owner.Alarmed(owner, g.ID); {
				case !d.Member(g.ID):
				case want && !d.Alarmed(owner, g.ID) && !d.knowsBetter(owner, g.ID):
					return fmt.Sprintf("%s lacks the alert of %s in %s", d, owner, g.ID.User())
				case !want && d.keepsAlert(owner, g.ID):
					return fmt.Sprintf("%s keeps an alert of %s in %s", d, owner, g.ID.User())
				}
			}
		}
	}
	return ""
}

// knowsBetter reports whether the device may have heard a cancel whose every item went with the owner's store.
func (d *Device) knowsBetter(owner *Device, group mcdata.ID) bool {
	for id, a := range d.view.alerts {
		same := owner.view.alerts[id].State == core.Active || d.world.cfg.Plain
		if owner.forgetful && same && a.User == owner.ID && a.Group == group {
			return true
		}
	}
	return false
}

// keepsAlert is [Device.Alarmed], less the alerts that their owner has lost for good:
// those whose standard datagram was heard, and whose every item went with the owner's store.
// It also leaves out what the device may have mistaken.
func (d *Device) keepsAlert(owner *Device, group mcdata.ID) bool {
	for id, a := range d.view.alerts {
		_, known := owner.view.alerts[id]
		if a.User == owner.ID && a.Group == group && a.State == core.Active && (known || !owner.forgetful && !d.mayMistake(owner)) {
			return true
		}
	}
	return false
}

// reportsMayBeLost is true if the sender lost the message, and may have restarted
// again after the reports came back and before it did.
func (p *Post) reportsMayBeLost(sent core.Message) bool { return sent.Hops > 0 && p.From.halts > 1 }

func (p *Post) lack() string {
	if p.file != nil {
		if lack := p.lackOfFile(); lack != "" {
			return lack
		}
	}
	sent, ok := p.From.Shows(p)
	if !ok || p.file != nil && sent.File.Withdrawn && sent.State == core.Expired { // cancelled before its offer left
		return ""
	}
	for _, r := range p.Recipients {
		m, ok := r.Shows(p)
		receipt := sent.Receipts[r.ID]
		switch {
		case !ok:
			return fmt.Sprintf("%s lacks %v", r, p)
		case m.Priority != sent.Priority || (m.Status == nil) != (sent.Status == nil):
			return fmt.Sprintf("%s has only a part of %v", r, p)
		case p.reportsMayBeLost(sent), p.file != nil && sent.File.Withdrawn:
		case sent.Receipt&mcdata.RequestRead != 0 && m.Read && receipt != core.ReceiptRead && (p.file == nil || m.File.State == core.FileComplete),
			sent.Receipt&mcdata.RequestDelivery != 0 && receipt == "":
			return fmt.Sprintf("%s lacks the report of %s on %v", p.From, r, p)
		}
	}
	return ""
}

// Settle ends a run in which all devices are on and connected. The fleet must
// converge, do so again once all alerts are cancelled, and then fall quiet.
func (w *World) Settle() {
	const limit, calm, idle = convergence, 15 * time.Second, 20 * time.Second
	w.Converge(limit)
	for range 2 { // a wiped device may get its own alert back only after the first round
		for _, d := range w.Devices {
			if d.Alarmed(d, Crew) || d.Alarmed(d, Squad) {
				d.Cancel(d)
			}
		}
		w.Converge(limit)
	}
	// The last repairs among carriers are invisible to users, so they get time to end.
	w.Isolate()
	w.Connect(Loss{})
	w.Run(calm)
	n := len(w.Devices)
	quiet := false
	for end := w.now + limit; !quiet && w.now < end && w.err == nil; {
		quiet = float64(w.Measure(func() { w.Run(idle) }).Frames) <= idleFrames*idle.Seconds()*float64(n)
	}
	if !quiet {
		w.violate(InBudget, "the fleet never falls quiet")
	}
	budget := n * (idleOctets*int(w.now.Seconds()) + requestOctets*n*w.ledger.requests + fileCopies*w.ledger.fileOctets)
	if used := w.channel.traffic.Octets; used > budget {
		w.violate(InBudget, fmt.Sprintf("the run took %d octets, and its budget is %d", used, budget))
	}
	w.Converge(0)
}
