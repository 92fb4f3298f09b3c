package store

import (
	"cmp"
	"encoding/hex"
	"slices"
	"strings"

	"github.com/google/uuid"

	"mcagent/mcdata"
)

const (
	messages      table = "messages"      // ID → Message
	replies       table = "replies"       // ID of the question, ID of the reply
	conversations table = "conversations" // ID → Conversation

	// The key of each of these ends in an Order, and the value is an ID.
	history        table = "history"
	byConversation table = "by-conversation"
	byParty        table = "by-party"
	recent         table = "conversation-order" // the value is a conversation's ID
	outbox         table = "outbox"
	backlog        table = "backlog"
	awaiting       table = "awaiting"
	payloads       table = "payloads"
	withFiles      table = "with-files"
	settled        table = "settled"
)

// An Index is a list of messages, in their order.
type Index struct {
	table  table
	prefix string
}

// The indexes that need no argument.
var (
	// History is all that was sent to or by the user.
	History = Index{table: history}
	// Backlog is the ordinary messages that have yet to go on the air. There can be too many to read at a start.
	Backlog = Index{table: backlog}
	// Outbox is the other messages that, or whose reports, have yet to go on the air.
	Outbox = Index{table: outbox}
	// Awaiting is the sent messages that are neither confirmed nor expired.
	Awaiting = Index{table: awaiting}
	// Payloads is the received messages that their applications have not taken.
	Payloads = Index{table: payloads}
	// Files is the part of history that offers files.
	Files = Index{table: withFiles}
	// Settled is the messages, listed or not, for which the sidelink has nothing left to do.
	Settled = Index{table: settled}
)

// InConversation is the history of one conversation.
func InConversation(id uuid.UUID) Index { return Index{byConversation, uuidKey(id)} }

// With is the history of a group, or of one-to-one messages with a user.
func With(id mcdata.ID) Index { return Index{byParty, string(id) + "\x00"} }

// entries is where a message is indexed and how it is counted.
type entries struct {
	order   uint64
	indexes []Index
	counts  Counts
}

func (m *Message) entries() entries {
	e := entries{order: m.Order}
	if m.Listed() {
		e.indexes = append(e.indexes, History, InConversation(m.Conversation), With(m.With()))
		if m.File != nil {
			e.indexes = append(e.indexes, Files)
		}
		e.counts.Messages = 1
		if !m.Out && !m.Read {
			e.counts.Unread = 1
		}
	} else if !m.Out && !m.Read && m.Refusal == "" {
		e.indexes = append(e.indexes, Payloads)
	}
	if m.Queued {
		e.counts.Queued = 1
	}
	if m.Queued && m.Priority == mcdata.Normal {
		e.indexes = append(e.indexes, Backlog)
	} else if m.Queued || m.Waiting || m.Owed != 0 {
		e.indexes = append(e.indexes, Outbox)
	} else if m.File == nil || m.File.State != Receiving {
		e.indexes = append(e.indexes, Settled)
	}
	if m.Out && !m.Expired && (m.Queued || m.Waiting || m.Outstanding()) {
		e.indexes = append(e.indexes, Awaiting)
	}
	return e
}

// A Conversation sums up the messages that share a conversation ID.
type Conversation struct {
	ID       uuid.UUID `json:"id"`
	With     mcdata.ID `json:"with"`
	Messages int       `json:"messages"`
	Unread   int       `json:"unread,omitempty"`
	Last     uuid.UUID `json:"last"`
	Order    uint64    `json:"order"` // of Last
}

// Message returns a message, or nil.
func (s *Store) Message(id uuid.UUID) *Message {
	m, ok := getJSON[Message](s, messages, uuidKey(id))
	if !ok {
		return nil
	}
	m.indexed = m.entries()
	return &m
}

// Add stores a new message at the end of history. Replies to it that came first
// move behind it, and so do theirs.
func (s *Store) Add(m *Message) {
	s.linkReply(m)
	moved := map[uuid.UUID]bool{}
	for queue := []*Message{m}; len(queue) > 0; queue = queue[1:] {
		if next := queue[0]; !moved[next.ID] { // replies can be made to form a circle
			moved[next.ID] = true
			s.head.Order++
			next.Order = s.head.Order
			s.Update(next)
			queue = append(queue, s.Replies(next.ID)...)
		}
	}
}

func (s *Store) linkReply(m *Message) {
	if m.ReplyTo != uuid.Nil {
		s.put(replies, uuidKey(m.ReplyTo)+uuidKey(m.ID), nil)
	}
}

// Replies returns the direct replies to a message, in their order.
func (s *Store) Replies(id uuid.UUID) []*Message {
	var list []*Message
	s.scan(replies, prefixed(uuidKey(id)), func(key string, _ []byte) bool {
		if m := s.Message(uuidIn(key)); m != nil {
			list = append(list, m)
		}
		return true
	})
	slices.SortFunc(list, byOrder)
	return list
}

func byOrder(a, b *Message) int { return cmp.Compare(a.Order, b.Order) }

// Update stores a changed message, and tells watchers.
func (s *Store) Update(m *Message) {
	s.UpdateQuietly(m)
	if m.Refusal == "" {
		s.MessageChanged(m.ID)
	}
}

// MessageChanged tells watchers to look at a message again.
func (s *Store) MessageChanged(id uuid.UUID) { s.Change(Subject{MessageChange, uuidKey(id)}) }

// UpdateQuietly stores a change that no client can see.
func (s *Store) UpdateQuietly(m *Message) {
	putJSON(s, messages, uuidKey(m.ID), m)
	s.reindex(m, m.entries())
}

// Withdraw removes a message as if it had never come.
func (s *Store) Withdraw(m *Message) {
	s.forget(Subject{MessageChange, uuidKey(m.ID)})
	s.delete(messages, uuidKey(m.ID))
	if m.ReplyTo != uuid.Nil {
		s.delete(replies, uuidKey(m.ReplyTo)+uuidKey(m.ID))
	}
	if m.Origin != (Origin{}) {
		s.delete(restored, m.Origin.key())
	}
	s.reindex(m, entries{})
}

func (s *Store) reindex(m *Message, now entries) {
	was := m.indexed
	m.indexed = now
	for _, index := range was.indexes {
		if was.order != now.order || !slices.Contains(now.indexes, index) {
			s.delete(index.table, index.prefix+number(was.order))
		}
	}
	for _, index := range now.indexes {
		if was.order != now.order || !slices.Contains(was.indexes, index) {
			s.put(index.table, index.prefix+number(now.order), m.ID[:])
		}
	}
	added, unread := now.counts.Messages-was.counts.Messages, now.counts.Unread-was.counts.Unread
	s.head.Messages += added
	s.head.Unread += unread
	s.head.Queued += now.counts.Queued - was.counts.Queued
	if m.Listed() && (added != 0 || unread != 0 || was.order != now.order) {
		s.sumUp(m, added, unread)
	}
}

func (s *Store) sumUp(m *Message, added, unread int) {
	key := uuidKey(m.Conversation)
	c, known := getJSON[Conversation](s, conversations, key)
	if known {
		s.delete(recent, number(c.Order))
	} else {
		c = Conversation{ID: m.Conversation, With: m.With()}
	}
	c.Messages, c.Unread = c.Messages+added, c.Unread+unread
	if c.Messages == 0 {
		s.delete(conversations, key)
		return
	}
	if added < 0 {
		s.Walk(InConversation(c.ID), Cursor{Backward: true}, func(last *Message) bool {
			c.Last, c.Order = last.ID, last.Order
			return false
		})
	} else if m.Order > c.Order {
		c.Last, c.Order = m.ID, m.Order
	}
	putJSON(s, conversations, key, c)
	s.put(recent, number(c.Order), c.ID[:])
}

// A Cursor is a place in an index, and a direction.
type Cursor struct {
	Order    uint64 // the walk starts next to this; 0 means at the end that it starts from
	Backward bool
}

func (s *Store) walk(index Index, from Cursor, each func(uuid.UUID) bool) {
	b := prefixed(index.prefix)
	switch b.reverse = from.Backward; {
	case from.Order == 0:
	case from.Backward:
		b.max = index.prefix + number(from.Order)
	default:
		b.min = index.prefix + number(from.Order) + "\x00"
	}
	s.scan(index.table, b, func(_ string, id []byte) bool { return each(uuid.UUID(id)) })
}

// Walk calls each for the messages of an index until it returns false. It must not change them meanwhile.
func (s *Store) Walk(index Index, from Cursor, each func(*Message) bool) {
	s.walk(index, from, func(id uuid.UUID) bool {
		m := s.Message(id)
		return m == nil || each(m)
	})
}

// IDs returns those of an index's messages, without reading any.
func (s *Store) IDs(index Index) (ids []uuid.UUID) {
	s.walk(index, Cursor{}, func(id uuid.UUID) bool { ids = append(ids, id); return true })
	return ids
}

// Conversation returns a conversation.
func (s *Store) Conversation(id uuid.UUID) (Conversation, bool) {
	return getJSON[Conversation](s, conversations, uuidKey(id))
}

// WalkConversations calls each for the conversations, by their last messages, until it returns false.
func (s *Store) WalkConversations(from Cursor, each func(Conversation) bool) {
	s.walk(Index{table: recent}, from, func(id uuid.UUID) bool {
		c, ok := s.Conversation(id)
		return !ok || each(c)
	})
}

// FindMessage returns the IDs of up to limit messages that start with a prefix.
func (s *Store) FindMessage(prefix string, limit int) []uuid.UUID {
	return s.find(messages, prefix, limit)
}

// FindConversation returns the IDs of up to limit conversations that start with a prefix.
func (s *Store) FindConversation(prefix string, limit int) []uuid.UUID {
	return s.find(conversations, prefix, limit)
}

func (s *Store) find(t table, prefix string, limit int) []uuid.UUID {
	digits := strings.ReplaceAll(strings.TrimSpace(prefix), "-", "")
	if digits == "" || len(digits) > 32 {
		return nil
	}
	low, err := hex.DecodeString(digits + strings.Repeat("0", 32-len(digits)))
	if err != nil {
		return nil
	}
	high, _ := hex.DecodeString(digits + strings.Repeat("f", 32-len(digits)))
	var ids []uuid.UUID
	s.scan(t, bounds{min: string(low), max: string(high) + "\x00"}, func(key string, _ []byte) bool {
		ids = append(ids, uuidIn(key))
		return len(ids) < limit
	})
	return ids
}
