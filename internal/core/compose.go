package core

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/google/uuid"

	"mcagent/internal/config"
	"mcagent/internal/store"
	"mcagent/mcdata"
)

// maxRefused is what may wait for a failed disk before ordinary messages stop trying it, each of which leaves a little behind.
const maxRefused = 1 << 20

// Send accepts a message, which is durable once [Core.Commit] has succeeded. If
// that fails, an ordinary message is withdrawn again and [Core.Sent] says so.
func (c *Core) Send(d Draft) (uuid.UUID, error) { return c.send(d, mcdata.Ordinary) }

// Sent returns a message of this turn, after the commit.
func (c *Core) Sent(id uuid.UUID) (Message, error) {
	m := c.store.Message(id)
	if m == nil {
		return Message{}, c.errNotStored()
	}
	return c.messageView(m), nil
}

func (c *Core) send(d Draft, purpose mcdata.Purpose) (uuid.UUID, error) {
	m, err := c.compose(d, purpose, nil)
	if err != nil {
		return uuid.Nil, err
	}
	c.accept(m)
	return m.ID, nil
}

// compose makes a message of a draft, or says why it may not be sent.
func (c *Core) compose(d Draft, purpose mcdata.Purpose, file *store.File) (*store.Message, error) {
	m := &store.Message{ID: c.newID(), Out: true, From: c.bundle.User.ID, Purpose: purpose, Priority: d.Priority,
		Application: d.Application, Metadata: d.Metadata, SentAt: c.wall.Unix(), Born: c.now, Read: true, Queued: true, File: file}
	if err := c.address(m, d); err != nil {
		return nil, err
	}
	group := c.group(m.To)
	m.Group, m.Protected = group != nil, c.bundle.Profile.ProtectOneToOne
	if m.Group {
		m.Protected = group.Protected
	}
	if err := cmp.Or(c.fill(m, d, group), c.ask(m, d, group), c.nameApplication(m), c.sendAs(m, d)); err != nil {
		return nil, err
	}
	if err := c.maySend(m, group); err != nil {
		return nil, err
	}
	if c.inEmergency() && c.bundle.Profile.Emergency {
		m.Priority = mcdata.Emergency
	}
	if _, err := mcdata.Encode(m.SDS()); err != nil {
		return nil, Refuse(Invalid, fmt.Sprintf("the message cannot be sent: %v", err))
	}
	if m.Priority == mcdata.Normal && (c.overCap() || c.failure != nil && c.store.Waiting() > maxRefused) {
		return nil, c.errNotStored()
	}
	if limit := c.bundle.Limits.Outbox; m.Priority == mcdata.Normal && c.store.Counts().Queued >= limit {
		return nil, Refuse(Unavailable, fmt.Sprintf("the outbox holds its limit of %d messages (limits.outbox): wait for the sidelink; an emergency still goes", limit))
	}
	return m, nil
}

func (c *Core) accept(m *store.Message) {
	c.store.Add(m)
	c.enqueue(m)
	if m.Priority == mcdata.Emergency {
		c.setEmergency(true)
	}
}

// address settles the recipient and the conversation (TS 23.282 7.8.3).
func (c *Core) address(m *store.Message, d Draft) (err error) {
	if m.Conversation = d.Conversation; d.ReplyTo != "" {
		question, err := c.findMessage(d.ReplyTo)
		if err != nil {
			return err
		}
		m.To, m.ReplyTo, m.Conversation = question.With(), question.WireID(), question.Conversation
	} else if d.Conversation == uuid.Nil {
		m.Conversation = c.newID()
	} else if conversation, ok := c.store.Conversation(d.Conversation); ok {
		m.To = conversation.With
	}
	if d.To != "" || m.To == "" {
		if m.To, err = c.resolveParty(d.To); err != nil {
			return err
		}
	}
	if m.To == m.From {
		return Refuse(Invalid, fmt.Sprintf("%s is this device's own user: name another user or a group", m.To))
	}
	return cmp.Or(c.checkMember(m.To), c.checkActive(m.To))
}

func (c *Core) fill(m *store.Message, d Draft, group *config.Group) error {
	if d.Text != "" {
		m.Payloads = append(m.Payloads, mcdata.Payload{Type: mcdata.Text, Data: []byte(d.Text)})
	}
	m.Payloads = append(m.Payloads, d.Payloads...)
	if d.Status != "" {
		status, err := findStatus(group, d.Status)
		if err != nil {
			return err
		}
		m.Payloads = append(m.Payloads, mcdata.StatusPayload(status))
	}
	if d.Location {
		if m.Position = c.fix(); m.Position != nil {
			m.Payloads = append(m.Payloads, m.Position.Payloads()...)
		} else if len(m.Payloads) == 0 || d.Priority == mcdata.Normal && !c.inEmergency() { // trouble waits for no fix
			return Refuse(Unavailable, "the device has no position: set position.source in the bundle, or give one with mcagent position set")
		}
	}
	if len(m.Payloads) == 0 && m.File == nil {
		return Refuse(Invalid, "the message is empty: give a text, a status, a position or a payload")
	}
	return nil
}

func findStatus(group *config.Group, name string) (uint16, error) {
	if group == nil {
		return 0, Refuse(Invalid, "a status goes to a group, not to one user: name a group")
	}
	number, notNumber := strconv.ParseUint(name, 10, 16)
	var valid []string
	for _, s := range group.Statuses {
		if strings.EqualFold(s.Name, name) || notNumber == nil && uint16(number) == s.ID {
			return s.ID, nil
		}
	}
	for _, s := range group.Statuses {
		valid = append(valid, fmt.Sprintf("%s (%d)", s.Name, s.ID))
	}
	return 0, Refuse(NotFound, fmt.Sprintf("%s has no status %q: use one of %s", group.ID, name, Sample(valid)))
}

// ask settles who is to report.
func (c *Core) ask(m *store.Message, d Draft, group *config.Group) error {
	if m.Request = mcdata.RequestDelivery; d.Receipt != nil {
		m.Request = *d.Receipt
	}
	switch {
	case len(d.ReceiptFrom) > 0 && (group == nil || m.Request == mcdata.RequestNone):
		return Refuse(Invalid, "naming who reports needs a group message that asks for a receipt")
	case m.Request == mcdata.RequestNone:
	case group == nil:
		m.Asked = []mcdata.ID{m.To}
	case len(d.ReceiptFrom) == 0:
		m.Asked = c.others(group)
	}
	for _, name := range d.ReceiptFrom {
		id, err := c.resolve("other member of "+string(group.ID), name, c.others(group))
		if err != nil {
			return err
		}
		if !slices.Contains(m.Asked, id) {
			m.Asked, m.ReportFrom = append(m.Asked, id), append(m.ReportFrom, id)
		}
	}
	return nil
}

func (c *Core) others(group *config.Group) []mcdata.ID {
	return slices.DeleteFunc(slices.Clone(group.Members), func(id mcdata.ID) bool { return id == c.bundle.User.ID })
}

// nameApplication lets a draft give a configured application's name in place of its IDs.
func (c *Core) nameApplication(m *store.Message) error {
	if app := c.bundle.Application(m.Application.Extended); app != nil && m.Application.ID == 0 {
		m.Application = mcdata.Application{ID: app.ID, Extended: app.Extended, URI: strings.Contains(app.Extended, ":")}
	}
	if len(m.Application.Extended) > mcdata.MaxIDLength {
		return Refuse(TooLarge, fmt.Sprintf("the application's ID has %d octets, and the limit is %d", len(m.Application.Extended), mcdata.MaxIDLength))
	}
	return nil
}
