package core

import (
	"net/netip"
	"slices"

	"github.com/google/uuid"

	"mcagent/internal/store"
	"mcagent/mcdata"
	"mcagent/offnet"
	"mcagent/offnet/catchup"
)

const (
	// maxUnstored bounds what is received into memory while the store cannot be written.
	maxUnstored = 16 << 20
	// maxReceipts bounds the reports kept for one message.
	maxReceipts = 4096
)

// lookUp returns a sender's message if it is stored, and the ID that it has or will have.
// One that takes the ID of another sender's gets an ID of its own, so it hides nothing.
func (c *Core) lookUp(sender mcdata.ID, id uuid.UUID) (*store.Message, uuid.UUID) {
	m := c.store.Message(id)
	for m != nil && m.From != sender {
		id = uuid.NewSHA1(id, []byte(sender))
		m = c.store.Message(id)
	}
	return m, id
}

// receiveMessage is steps 3 to 5 of TS 23.282 7.4.3.3.2 and 7.4.3.4.2.
func (c *Core) receiveMessage(sds *mcdata.SDS, a offnet.Arrival) {
	m, id := c.lookUp(sds.Sender, sds.ID)
	own, standard := sds.Sender == c.bundle.User.ID, a.Addr.IsValid()
	switch {
	case m != nil:
		c.receiveAgain(m, sds, a)
		return
	case own && (standard || a.Bare || a.Vouched): // only catch-up gives us back what we sent before losing the store
		c.dropped(offnet.ErrForged, netip.Addr{})
		return
	case c.store.Removed(id):
		return
	// An item that has come this far counts as seen, so to drop it would be to lose it.
	case c.intake() == catchup.TakeUrgent && standard && sds.Extension.Priority == mcdata.Normal,
		c.intake() == catchup.TakeNone && (standard || a.Vouched):
		c.dropped(catchup.ErrNoRoom, netip.Addr{})
		return
	}
	m = &store.Message{ID: id, Out: own, Read: own, Protected: a.Protected, Bare: a.Bare, Network: a.Network, Vouched: a.Vouched,
		ReceivedAt: c.wall.UTC(), Born: a.Born, Delay: c.now.Sub(a.Born), Hops: a.Hops}
	if m.SetContent(sds); id != sds.ID {
		m.Wire = sds.ID
	}
	if own {
		c.askAgain(m)
	} else if m.Refusal = c.refusal(m); m.Refusal != "" {
		m.Payloads, m.Position, m.Metadata, m.File = nil, nil, "", nil
		c.health.Drop(c.now, "refused", 1, nil)
	}
	if m.File != nil {
		c.receiveOffer(m)
	}
	c.owe(m, a.Addr)
	c.store.Add(m)
	c.noteInGroup(m)
	if own {
		c.applyEarly(m)
	}
	c.offnet.Witness(c.now, a)
}

// askAgain restores who was asked to report on a message of ours that has come back.
func (c *Core) askAgain(m *store.Message) {
	if m.Asked = m.ReportFrom; m.Asked == nil && m.Request != mcdata.RequestNone && m.Group {
		m.Asked = c.others(c.group(m.To))
	}
	c.outbox.expireAt = c.now
}

// receiveAgain shows nothing twice. It reports again, or takes in what the standard's form left out.
func (c *Core) receiveAgain(m *store.Message, sds *mcdata.SDS, a offnet.Arrival) {
	switch standard := a.Addr.IsValid(); {
	case m.Out || m.To != sds.Target():
	case a.Vouched && !m.Vouched: // what was reported as an item may not have reached its sender
		m.Vouched, m.Told = true, 0
		c.owe(m, netip.Addr{})
		c.store.UpdateQuietly(m)
	case standard && m.Told != 0 && m.Owed == 0:
		c.offnet.ReportAgain(c.now, reportOf(m, m.Told, a.Addr))
	case !standard && !a.Bare && !a.Vouched && m.Bare && m.Conversation == sds.Conversation && m.Application == sds.Application:
		full := *m
		if full.SetContent(sds); full.File != nil || c.refusal(&full) != "" { // an offer has no bare form
			return
		}
		*m = full
		m.Bare, m.Refusal = false, "" // the bare form of a roll call's answer does not say that it is one
		if a.Born.Before(m.Born) {
			m.Born, m.Delay = a.Born, m.Delay+m.Born.Sub(a.Born)
		}
		c.owe(m, netip.Addr{})
		c.store.Update(m)
		c.noteInGroup(m)
	}
}

// owe queues the report that a message now calls for, if any. It leaves after the next commit.
func (c *Core) owe(m *store.Message, addr netip.Addr) {
	asked := anyOf(m.ReportFrom, c.bundle.User.ID)
	delivery, read := asked && m.Request&mcdata.RequestDelivery != 0, asked && m.Request&mcdata.RequestRead != 0
	var due mcdata.Disposition
	switch {
	case m.Out:
	case m.Refusal != "":
		due = mcdata.Undelivered
	case m.File != nil && (delivery || read):
		due = fileDisposition(m, read)
	case read && m.Read:
		due = mcdata.Read
	case delivery:
		due = mcdata.Delivered
	}
	if due != 0 && due != m.Owed && due != m.Told {
		m.Owed = due
		c.outbox.reports = append(c.outbox.reports, reportOf(m, due, addr))
	}
}

func reportOf(m *store.Message, disposition mcdata.Disposition, addr netip.Addr) offnet.Report {
	r := offnet.Report{To: m.From, Conversation: m.Conversation, Message: m.WireID(), Application: m.Application,
		Disposition: disposition, Reason: m.Refusal, Addr: addr, AwaitMore: m.Request == mcdata.RequestBoth}
	if m.Group {
		r.Group = m.To
	}
	if m.File != nil {
		r.File, r.AwaitMore = true, m.File.State == store.Receiving
		if disposition == mcdata.Undelivered {
			r.Reason = m.File.Problem
		}
	}
	return r
}

// reported notes that a report has left.
func (c *Core) reported(r offnet.Report) {
	if r.Disposition == mcdata.DeliveredAndRead {
		r.Disposition = mcdata.Read
	}
	if m, _ := c.lookUp(r.To, r.Message); m != nil && m.Owed == r.Disposition {
		m.Owed, m.Told = 0, r.Disposition
		c.store.UpdateQuietly(m)
	}
}

// MarkRead marks a message as read, or a payload as taken (step 6 of those procedures).
func (c *Core) MarkRead(id string) (Message, error) {
	m, err := c.findMessage(id)
	if err != nil {
		return Message{}, err
	}
	if !m.Read {
		m.Read = true
		c.owe(m, netip.Addr{})
		c.store.Update(m)
	}
	return c.messageView(m), nil
}

func (c *Core) receiveReport(n *mcdata.Notification, a offnet.Arrival) {
	reporter := n.Sender
	if reporter == "" {
		reporter = c.userAt(a.Addr)
	}
	receipt := store.Receipt{Outcome: store.Read}
	switch n.Disposition {
	case mcdata.Delivered:
		receipt.Outcome = store.Delivered
	case mcdata.Downloaded:
		receipt.Outcome = store.Downloaded
	case mcdata.Undelivered, mcdata.PreventedBySystem:
		receipt = store.Receipt{Outcome: store.Refused, Reason: n.Extension.Reason}
	}
	for _, id := range append([]uuid.UUID{n.ID}, n.Extension.Also...) {
		if m, _ := c.lookUp(c.bundle.User.ID, id); m != nil {
			c.dropped(c.applyReport(m, reporter, receipt, a), netip.Addr{})
		} else if !a.Addr.IsValid() {
			c.keepEarly(id, earlyReport{reporter, receipt, offnet.Arrival{Protected: a.Protected, Group: a.Group}})
		}
	}
}

// userAt names the sender of a report that leaves its own name out.
func (c *Core) userAt(addr netip.Addr) mcdata.ID {
	for _, p := range c.discovery.Peers() {
		if p.Addr == addr {
			return p.ID
		}
	}
	return ""
}

func (c *Core) applyReport(m *store.Message, reporter mcdata.ID, receipt store.Receipt, a offnet.Arrival) error {
	switch {
	case m.Protected && !a.Protected && (!a.Vouched || c.registration.Items): // a standard server has no room for protection
		return offnet.ErrUnprotected
	case reporter == "" || reporter == m.From:
		return offnet.ErrNotForUs
	case m.Group && a.Protected && a.Group != m.To, !m.Group && reporter != m.To:
		return offnet.ErrForbidden
	case receipt.Outcome == store.Refused && c.overheard(m, reporter):
		return nil
	}
	return c.advanceReceipt(m, reporter, receipt)
}

// overheard reports whether a message to an ad hoc group was never meant for a user. A former member of a served group still has its key.
func (c *Core) overheard(m *store.Message, user mcdata.ID) bool {
	g := c.groups.adhoc[m.To]
	return g != nil && !g.Seat(user).Taken() && !slices.Contains(m.Asked, user)
}

func (c *Core) advanceReceipt(m *store.Message, reporter mcdata.ID, receipt store.Receipt) error {
	if len(m.Receipts) >= maxReceipts && !slices.Contains(m.Asked, reporter) {
		return offnet.ErrOverload
	}
	// Reports can overtake each other, so a receipt only ever advances.
	order := []store.Outcome{"", store.Refused, store.Delivered, store.Read}
	if m.File != nil { // its offer is delivered first, and then it is refused or fetched
		order = []store.Outcome{"", store.Delivered, store.Refused, store.Downloaded, store.Read}
	}
	old := m.Receipts[reporter]
	if slices.Index(order, receipt.Outcome) <= slices.Index(order, old.Outcome) &&
		(receipt.Outcome != old.Outcome || receipt.Reason == "" || old.Reason != "") {
		return nil
	}
	if m.Receipts == nil {
		m.Receipts = map[mcdata.ID]store.Receipt{}
	}
	m.Receipts[reporter], m.Waiting = receipt, false
	c.store.Update(m)
	return nil
}
