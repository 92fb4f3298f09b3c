package msrp

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"slices"
)

const (
	// maxReceiving is how many messages of one session may be incomplete at once.
	maxReceiving = 16
	// What may come ahead of its place in a message, as it can through relays.
	maxEarlyOctets = 64 << 10
	maxEarlyPieces = 64
	// maxSettled is how many finished messages are remembered, for their chunks that are still on the way.
	maxSettled = 64
	// maxSkipped is how much of an unwanted body a peer may send before it heeds the refusal.
	maxSkipped = 16 << 20
)

// The statuses of RFC 4975 10.
const (
	statusOK             = 200
	statusBadRequest     = 400
	statusForbidden      = 403
	statusStop           = 413
	statusWrongType      = 415
	statusNoSession      = 481
	statusUnknownMethod  = 501
	statusBoundElsewhere = 506
)

var statusText = map[int]string{statusOK: "OK", statusBadRequest: "Bad Request", statusForbidden: "Not Allowed",
	statusStop: "Stop Sending", statusWrongType: "Unsupported Media Type", statusNoSession: "No Such Session",
	statusUnknownMethod: "Unknown Method", statusBoundElsewhere: "Session Bound Elsewhere"}

// A Refusal is a peer's status other than success (RFC 4975 10), or the one that its SDP foretells.
type Refusal struct {
	Status  int
	Comment string
}

func (r *Refusal) Error() string {
	return fmt.Sprintf("the MSRP peer refuses the message: %d %.80q", r.Status, r.Comment)
}

func refusal(status int) error { return &Refusal{status, statusText[status]} }

// ErrAborted is what a [Sink] is told when the sender gives a message up.
var ErrAborted = errors.New("the sender aborted the message")

// A Handler says where a new message goes. The size is -1 if the sender has not said.
// An error refuses the message: with its status if it is a [*Refusal], and otherwise with 413.
//
// A handler and its sinks run on the goroutine that reads the connection, so they
// hold up all else that comes on it, and must not wait for [Session.Send].
type Handler func(contentType string, size int64) (Sink, error)

// A Sink takes one message's content, in order. Its errors refuse the message as a [Handler]'s do.
type Sink interface {
	io.Writer
	// End is called once: with nil if the message is complete, and otherwise with
	// why it is not. The sender hears of success only after End has returned nil.
	End(err error) error
}

type messageKey struct {
	session *Session
	id      string
}

type settledMessage struct {
	messageKey
	status int
}

// An incoming is a message that is not complete yet.
type incoming struct {
	sink    Sink
	total   int64 // or unknown
	written int64
	reach   int64 // the last octet that has come
	closed  bool  // its last chunk has come
	early   []piece
}

type piece struct {
	offset int64
	data   []byte
}

func (c *conn) handle(h *head) error {
	if h.method == "" {
		c.takeResponse(h)
		return c.skip()
	}
	s, status := c.admit(h)
	switch {
	case h.method == methodReport:
		if s != nil {
			s.takeReport(h)
		}
		return c.skip()
	case s == nil:
	case h.method != methodSend:
		status = statusUnknownMethod
	case h.message == "":
		status = statusBadRequest
	default:
		return c.takeChunk(messageKey{s, h.message}, h)
	}
	return c.decline(h, status)
}

// respond answers the previous hop, as far as the request asks for it (RFC 4975 7.2).
func (c *conn) respond(h *head, status int) {
	if h.failureReport != "no" && (h.failureReport != "partial" || status != statusOK) {
		c.reply(head{transaction: h.transaction, status: status, comment: statusText[status], to: h.from[:1], from: h.to[:1]})
	}
}

// decline answers before the body has ended, so that the sender can cut it short.
func (c *conn) decline(h *head, status int) error {
	c.respond(h, status)
	return c.skip()
}

func (c *conn) skip() error {
	skipped := 0
	return c.frames.body(func(data []byte) error {
		if skipped += len(data); skipped > maxSkipped {
			return violation(errors.New("it goes on with a body that was refused"))
		}
		return nil
	})
}

func statusOf(err error) int {
	if r, ok := errors.AsType[*Refusal](err); ok && r.Status >= statusBadRequest && r.Status <= 999 {
		return r.Status
	} else if errors.Is(err, ErrClosed) { // which is no verdict on the message
		return statusNoSession
	}
	return statusStop
}

// begin asks the session's handler to take a new message.
func (c *conn) begin(key messageKey, h *head) error {
	s, open := key.session, 0
	for other := range c.receiving {
		if other.session == s {
			open++
		}
	}
	switch {
	case s.handler == nil || !s.local.Direction.receives() || !s.remote.Direction.sends():
		return refusal(statusForbidden)
	case !s.local.accepts(h.contentType):
		return refusal(statusWrongType)
	case !s.local.fits(h.span.total) || open >= maxReceiving:
		return refusal(statusStop)
	}
	sink, err := s.handler(h.contentType, h.span.total)
	if err == nil {
		c.receiving[key] = &incoming{sink: sink, total: unknown}
	}
	return err
}

func (c *conn) settle(key messageKey, status int) int {
	delete(c.receiving, key)
	c.settled = append(c.settled[max(len(c.settled)-maxSettled+1, 0):], settledMessage{key, status})
	return status
}

func (c *conn) abandon(key messageKey, why error) int {
	_ = c.receiving[key].sink.End(why) // the message has failed already
	return c.settle(key, statusOf(why))
}

// takeChunk is RFC 4975 7.3.1.
func (c *conn) takeChunk(key messageKey, h *head) error {
	if h.span.first == 0 {
		h.span = byteRange{1, unknown, unknown}
	}
	if c.receiving[key] == nil {
		if i := slices.IndexFunc(c.settled, func(m settledMessage) bool { return m.messageKey == key }); i >= 0 {
			return c.decline(h, c.settled[i].status)
		} else if h.contentType == "" { // it only binds the connection, or keeps it alive
			return c.decline(h, statusOK)
		} else if err := c.begin(key, h); err != nil {
			return c.decline(h, c.settle(key, statusOf(err)))
		}
	}
	m := c.receiving[key]
	refused, err := m.read(c.frames, h.span, key.session)
	switch {
	case err != nil:
		return err
	case refused != nil:
		return c.decline(h, c.abandon(key, refused))
	case c.frames.flag == flagAbort:
		c.abandon(key, ErrAborted)
	case m.closed && m.written == m.total:
		if err := m.sink.End(nil); err != nil {
			return c.decline(h, c.settle(key, statusOf(err)))
		}
		c.respond(h, c.settle(key, statusOK))
		if h.successReport {
			c.reply(head{transaction: rand.Text(), method: methodReport, to: h.from, from: h.to, message: h.message,
				span: byteRange{1, m.total, m.total}, status: statusOK, comment: statusText[statusOK]})
		}
		return nil
	}
	c.respond(h, statusOK)
	return nil
}

// read takes a chunk's body. A refusal costs the message, and an error the connection.
// A chunk may be shorter than its range, since it can be interrupted, but never longer.
func (m *incoming) read(frames *frameReader, span byteRange, s *Session) (refused, err error) {
	if err := m.setTotal(span.total); err != nil {
		return nil, err
	}
	offset := span.first - 1
	err = frames.body(func(data []byte) error {
		end := offset + int64(len(data))
		switch {
		case span.last != unknown && end > span.last, m.total != unknown && end > m.total:
			return violation(fmt.Errorf("a chunk is longer than its range %v allows", span))
		case offset > m.written && !m.hasRoom(data):
			return violation(fmt.Errorf("the range %v leaves a gap after octet %d", span, m.written))
		case !s.local.fits(end):
			refused = refusal(statusStop)
		default:
			if refused = s.Err(); refused == nil {
				refused = m.write(offset, data)
			}
		}
		offset, m.reach = end, max(m.reach, end)
		return refused
	})
	switch {
	case refused != nil:
		return refused, nil
	case err != nil || frames.flag != flagEnd:
		return nil, err
	case span.last != unknown && offset != span.last:
		return nil, violation(fmt.Errorf("a message ends short of its range %v", span))
	}
	m.closed = true
	return nil, m.setTotal(offset)
}

func (m *incoming) setTotal(total int64) error {
	if total == unknown {
		return nil
	}
	if m.total != unknown && total != m.total || total < m.reach {
		return violation(fmt.Errorf("a message of %d octets turns out to have %d", max(m.total, m.reach), total))
	}
	m.total = total
	return nil
}

func (m *incoming) hasRoom(data []byte) bool {
	held := len(data)
	for _, p := range m.early {
		held += len(p.data)
	}
	return held <= maxEarlyOctets && len(m.early) < maxEarlyPieces
}

// write passes content on in order. Of octets that come twice, the first stand.
func (m *incoming) write(offset int64, data []byte) error {
	if offset > m.written {
		m.early = append(m.early, piece{offset, bytes.Clone(data)})
		slices.SortStableFunc(m.early, func(a, b piece) int { return cmp.Compare(a.offset, b.offset) })
		return nil
	}
	for {
		if fresh := data[min(m.written-offset, int64(len(data))):]; len(fresh) > 0 {
			if _, err := m.sink.Write(fresh); err != nil {
				return err
			}
			m.written += int64(len(fresh))
		}
		if len(m.early) == 0 || m.early[0].offset > m.written {
			return nil
		}
		offset, data = m.early[0].offset, m.early[0].data
		m.early = slices.Delete(m.early, 0, 1)
	}
}
