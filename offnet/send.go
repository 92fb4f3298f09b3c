package offnet

import (
	"cmp"
	"net/netip"
	"time"

	"mcagent/mcdata"
	"mcagent/offnet/catchup"
	"mcagent/prose"
)

func classOf(priority mcdata.Priority) prose.Class {
	switch priority {
	case mcdata.Emergency:
		return prose.Emergency
	case mcdata.ImminentPeril:
		return prose.ImminentPeril
	}
	return prose.Message
}

// An envelope is a message made ready for a group or a user.
type envelope struct {
	to        mcdata.ID
	group     bool
	class     prose.Class
	plain     mcdata.Message
	protected *mcdata.Protected // nil where traffic is plain
}

func (e *Engine) protects(to mcdata.ID, group bool) bool {
	if group {
		return e.cfg.Settings.Groups[to].Protected
	}
	return e.cfg.Settings.ProtectOneToOne
}

func (e *Engine) protectsAll() bool {
	for _, group := range e.cfg.Settings.Groups {
		if !group.Protected {
			return false
		}
	}
	return e.cfg.Settings.ProtectOneToOne
}

func (e *Engine) enclose(m mcdata.Message, to mcdata.ID, group bool, class prose.Class) (v envelope, err error) {
	if _, member := e.cfg.Settings.Groups[to]; group && !member {
		return v, ErrForbidden
	}
	v = envelope{to: to, group: group, class: class, plain: m}
	if e.protects(to, group) {
		v.protected, err = e.cfg.Keyring.Protect(m, e.cfg.Host.Wall(), to, group)
	}
	return v, err
}

// publish hands a message to catch-up.
func (e *Engine) publish(now time.Time, v envelope, born time.Time, fleeting bool) error {
	m := v.plain
	if v.protected != nil {
		m = v.protected
	}
	head := itemBody(itemMessage, v.to, nil)
	if sds, ok := v.plain.(*mcdata.SDS); ok && sds.Extension.File != nil {
		head = itemBody(itemOffer, v.to, appendTicket(sds.Extension.File.Ticket))
	}
	body, err := m.AppendBinary(head)
	if err != nil {
		return err
	}
	key, err := e.catchup.Publish(now, catchup.Item{Class: v.class, Fleeting: fleeting, Body: body, Born: born})
	e.crossing.made[itemName{key, fleeting}] = v.plain
	if priority := e.priorityOf(v); e.marks[v.class] == 0 || priority < e.marks[v.class] {
		e.marks[v.class] = priority
	}
	return err
}

// priorityOf returns a message's per-packet priority, which rises with its group's state (TS 23.282 7.4.3.4.2).
func (e *Engine) priorityOf(v envelope) prose.Priority {
	priorities := &e.cfg.Settings.Priorities
	if _, message := v.plain.(*mcdata.SDS); !message || !v.group {
		return priorities[v.class]
	}
	if class := min(v.class, classOf(e.cfg.Host.GroupState(v.to))); class != prose.Message {
		return priorities[class]
	}
	return cmp.Or(e.cfg.Settings.Groups[v.to].Priority, priorities[prose.Message])
}

// datagram returns the standard's form of a message, for a group or for addr.
func (e *Engine) datagram(v envelope, addr netip.Addr) (prose.Packet, error) {
	p := prose.Packet{Class: v.class, Priority: e.priorityOf(v)}
	if !addr.IsValid() {
		addr = e.cfg.Settings.Groups[v.to].Address
	}
	p.To = netip.AddrPortFrom(addr, mcdata.Port)
	m := mcdata.Standard(v.plain)
	var err error
	if v.protected != nil {
		if m, err = e.cfg.Keyring.SignProtected(v.protected); err != nil {
			return p, err
		}
	}
	p.Data, err = mcdata.Encode(m)
	return p, err
}

// Send puts a message that was made at born on the air (TS 24.282 9.3.2.2).
//
// With [ErrBusy] or [ErrKeyPending] nothing was sent, and the caller keeps the
// message for later. Otherwise catch-up has it. If absent is set, the recipient
// may be another vendor's device, which catch-up does not reach: call
// [Engine.SendAgain] when it appears.
func (e *Engine) Send(now time.Time, m *mcdata.SDS, born time.Time) (absent bool, err error) {
	class := classOf(m.Extension.Priority)
	full := e.up && class == prose.Message && e.transactions.messages >= e.cfg.Settings.Transactions
	if full || !e.catchup.Room(class) {
		return false, ErrBusy
	}
	v, err := e.enclose(m, m.Target(), m.Group != "", class)
	if err == nil {
		err = e.publish(now, v, born, false)
	}
	if err != nil || m.Extension.File != nil { // the standard has no form for an offer
		return false, err
	}
	if v.group {
		e.startMessage(now, v, netip.Addr{})
		return false, nil
	}
	peer := e.cfg.Host.Locate(v.to)
	// Other vendors' devices do not announce themselves, so a plain message tries the last address.
	if peer.Present || v.protected == nil && peer.Addr.IsValid() {
		e.startMessage(now, v, peer.Addr)
	}
	return v.protected == nil && !peer.Present, nil
}

// SendAgain sends the standard's form of a one-to-one message whose recipient has appeared.
func (e *Engine) SendAgain(now time.Time, m *mcdata.SDS) error {
	class := classOf(m.Extension.Priority)
	if e.transactions.messages >= e.cfg.Settings.Transactions || !e.catchup.Room(class) {
		return ErrBusy
	}
	v, err := e.enclose(m, m.Recipient, false, class)
	if addr := e.cfg.Host.Locate(m.Recipient).Addr; err == nil && addr.IsValid() {
		e.startMessage(now, v, addr)
	}
	return err
}
