package core

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"

	"mcagent/internal/config"
	"mcagent/internal/store"
	"mcagent/mcdata"
)

const (
	defaultPage = 50
	// MaxPage is the most entries that one request takes or returns.
	MaxPage = 1000
	// lateAfter is the delay past which a message is marked as late.
	lateAfter = 5 * time.Second
	// suspectSkew is how far a sender's date may be from ours before it is marked.
	suspectSkew = 5 * time.Minute
	// lastDate is the end of the year 9999, past which RFC 3339 has no form.
	lastDate = 253402300799
)

func (c *Core) messageView(m *store.Message) Message {
	v := Message{ID: m.ID, Order: m.Order, Conversation: m.Conversation, Direction: In,
		From: m.From, FromName: c.name(m.From), To: m.To, ToName: c.name(m.To), Group: m.Group, Protected: m.Protected,
		Priority: m.Priority, Purpose: m.Purpose, Position: c.positionView(m.Position, m.Born),
		Application: m.Application, Metadata: m.Metadata, SentAt: time.Unix(min(max(m.SentAt, 0), lastDate), 0).UTC(),
		Age: c.now.Sub(m.Born).Seconds(), Delay: m.Delay.Seconds(), Late: m.Delay > lateAfter,
		FromAlias: m.FromAlias, ToAlias: m.ToAlias, Via: Direct, Hops: m.Hops, Read: m.Read, Uploaded: c.uploaded(m), Receipt: m.Request}
	if m.ReplyTo != uuid.Nil {
		v.ReplyTo = &m.ReplyTo
	}
	if m.File != nil {
		v.File = c.fileView(m)
	}
	if v.ServerRefusal = m.ServerRefusal; m.Network || m.Restored {
		v.Via = Network
	} else if m.Hops > 1 {
		v.Via = Relayed
	}
	if !m.ReceivedAt.IsZero() {
		v.ReceivedAt = &m.ReceivedAt
		v.TimeSuspect = m.ReceivedAt.Add(-m.Delay).Sub(v.SentAt).Abs() > suspectSkew
	}
	var texts []string
	for _, p := range m.Payloads {
		if text, ok := p.Text(); ok {
			texts = append(texts, text)
		} else if id, ok := p.Status(); ok {
			v.Status = c.statusView(m.To, id)
		}
	}
	v.Text = strings.Join(texts, "\n")
	if len(m.Payloads) > 1 || len(m.Payloads) == 1 && (m.Payloads[0].Type != mcdata.Text || v.Text != string(m.Payloads[0].Data)) {
		v.Payloads = m.Payloads
	}
	if m.Out {
		v.showSent(m)
	}
	return v
}

func (v *Message) showSent(m *store.Message) {
	v.Direction, v.Receipts, v.Unconfirmed = Out, map[mcdata.ID]Receipt{}, append([]mcdata.ID{}, m.Unconfirmed()...)
	for id, r := range m.Receipts {
		if v.Receipts[id] = Receipt(r.Outcome); r.Reason != "" {
			if v.Refusals == nil {
				v.Refusals = map[mcdata.ID]string{}
			}
			v.Refusals[id] = r.Reason
		}
	}
	switch {
	case len(m.Asked) > 0 && !m.Outstanding():
		v.State = Confirmed
	case m.Expired:
		v.State = Expired
	case m.Queued:
		v.State = Queued
	default:
		v.State = Sent
	}
}

// unique turns a search by prefix into one ID, or a refusal.
func unique(what, prefix string, find func(string, int) []uuid.UUID) (uuid.UUID, error) {
	const shown = 5
	ids := find(prefix, shown)
	switch len(ids) {
	case 0:
		return uuid.Nil, Refuse(NotFound, fmt.Sprintf("no %s has an ID that starts with %q: see mcagent %ss", what, prefix, what))
	case 1:
		return ids[0], nil
	}
	return uuid.Nil, Refuse(Ambiguous, fmt.Sprintf("several %ss start with %q, such as %s: give more of the ID", what, prefix,
		Sample(uuid.UUIDs(ids).Strings())))
}

func (c *Core) findMessage(prefix string) (*store.Message, error) {
	id, err := unique("message", prefix, c.store.FindMessage)
	if err != nil {
		return nil, err
	}
	m := c.store.Message(id)
	if m == nil || m.Refusal != "" {
		return nil, Refuse(NotFound, fmt.Sprintf("message %s was not kept: see mcagent messages", id))
	}
	return m, nil
}

// Message returns the message with an ID or a unique prefix of one.
func (c *Core) Message(id string) (Message, error) {
	m, err := c.findMessage(id)
	if err != nil {
		return Message{}, err
	}
	return c.messageView(m), nil
}

// PageSize returns how many entries a client gets that asks for limit.
func PageSize(limit int) int { return min(cmp.Or(max(limit, 0), defaultPage), MaxPage) }

// paged gathers one page, oldest first, from a walk that offers candidates to add.
func paged[T any](p Page, walk func(from store.Cursor, add func(T) bool)) []T {
	from, limit := store.Cursor{Order: p.Before, Backward: true}, PageSize(p.Limit)
	if p.Forward {
		from = store.Cursor{Order: p.After}
	}
	list := []T{}
	walk(from, func(entry T) bool {
		list = append(list, entry)
		return len(list) < limit
	})
	if from.Backward {
		slices.Reverse(list)
	}
	return list
}

func (c *Core) pageOf(index store.Index, p Page, keep func(*store.Message) bool) []Message {
	return paged(p, func(from store.Cursor, add func(Message) bool) {
		c.store.Walk(index, from, func(m *store.Message) bool { return !keep(m) || add(c.messageView(m)) })
	})
}

// Messages returns a page of history.
func (c *Core) Messages(p Page) ([]Message, error) {
	with, err := c.Party(p.With)
	if err != nil {
		return nil, err
	}
	index := store.History
	if p.Conversation != "" {
		id, err := unique("conversation", p.Conversation, c.store.FindConversation)
		if err != nil {
			return nil, err
		}
		index = store.InConversation(id)
	} else if with != "" {
		index = store.With(with)
	}
	return c.pageOf(index, p, func(m *store.Message) bool { return with == "" || m.With() == with }), nil
}

// Conversations returns a page of conversations, in the order of their last messages.
func (c *Core) Conversations(p Page) ([]Conversation, error) {
	with, err := c.Party(p.With)
	if err != nil {
		return nil, err
	}
	return paged(p, func(from store.Cursor, add func(Conversation) bool) {
		c.store.WalkConversations(from, func(s store.Conversation) bool {
			if with != "" && s.With != with {
				return true
			}
			last := c.store.Message(s.Last)
			return last == nil || add(Conversation{ID: s.ID, Order: s.Order, With: s.With, WithName: c.name(s.With),
				Messages: s.Messages, Unread: s.Unread, Last: c.messageView(last)})
		})
	}), nil
}

// Payloads returns a page of the payloads that an application has not taken. It
// is named as in the bundle, or by its ID or extended ID; "" means all.
func (c *Core) Payloads(name string, p Page) []Message {
	app := c.bundle.Application(name)
	if app == nil {
		id, _ := strconv.ParseUint(name, 10, 8)
		app = &config.Application{ID: uint8(id), Extended: name}
	}
	return c.pageOf(store.Payloads, p, func(m *store.Message) bool { return name == "" || app.Takes(m.Application) })
}
