package msrp

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"maps"
	"strings"
	"time"
	"unicode"
)

const (
	// maxWhole is the longest chunk that may state its end, and so cannot be interrupted (RFC 4975 7.1.1).
	maxWhole = 2048
	// A chunk is written in slices, and ends after one if anything else is waiting.
	sliceSize = 32 << 10
	chunkSize = 256 << 10
	// relayedChunkSize suits relays that hold a whole chunk in a small buffer, as Kamailio does.
	relayedChunkSize = 8 << 10
	// window is how many chunks of a message may be unanswered.
	window = 16
	// maxReported bounds the reports that are kept because they came out of order.
	maxReported = 256
)

// A Message is content to send.
type Message struct {
	ContentType string
	// Size is the body's length, or -1 if it is read to its end.
	Size int64
	// Body must not block for longer than the peer's patience.
	Body io.Reader
	// Confirm waits for the far end's report. Otherwise the word of the next hop is enough.
	Confirm bool
}

// An outgoing is a message that is being sent.
type outgoing struct {
	head
	session *Session
	conn    *conn
	sent    int64
	news    chan struct{} // tells the sender to look at what follows

	// What follows is under the connection's mutex.
	unanswered int
	refusal    error
	confirmed  int64           // octets from the start that are reported, or unknown before any report
	reported   map[int64]int64 // first and last octets of the ranges beyond
}

// Send returns once the peer has taken the whole message. A refusal is a [*Refusal].
// Messages that are sent at once share the connection, so a short one overtakes a
// file. If ctx ends or the body fails, the message is aborted and the session goes on.
func (s *Session) Send(ctx context.Context, m Message) error {
	switch {
	case !isClosed(s.bound):
		return cmp.Or(s.Err(), errors.New("the MSRP session is not connected"))
	case m.Body == nil || m.Size < unknown || !strings.Contains(m.ContentType, "/") || strings.ContainsFunc(m.ContentType, unicode.IsControl):
		return errors.New("an MSRP message needs a body, a size and a valid content type")
	case !s.local.Direction.sends() || !s.remote.Direction.receives():
		return refusal(statusForbidden)
	case !s.remote.accepts(m.ContentType):
		return refusal(statusWrongType)
	case !s.remote.fits(m.Size):
		return refusal(statusStop)
	}
	return s.transmit(ctx, m)
}

func (s *Session) transmit(ctx context.Context, m Message) error {
	o := &outgoing{session: s, conn: s.conn, news: make(chan struct{}, 1), confirmed: unknown, reported: map[int64]int64{},
		head: head{method: methodSend, to: s.remote.path, from: s.local.path, message: rand.Text(),
			span: byteRange{total: m.Size}, successReport: m.Confirm, contentType: m.ContentType}}
	s.mu.Lock()
	s.sending[o.message] = o
	s.mu.Unlock()
	defer o.forget()
	if err := o.stream(ctx, m); err != nil {
		if o.sent > 0 {
			_, _ = o.writeChunk(o.conn.ctx, nil, flagAbort) // it fails only with the connection
		}
		return err
	}
	return o.await(ctx, func() bool { return o.unanswered == 0 && (!m.Confirm || o.confirmed >= o.sent) })
}

func (o *outgoing) forget() {
	o.session.mu.Lock()
	delete(o.session.sending, o.message)
	o.session.mu.Unlock()
	o.conn.mu.Lock()
	defer o.conn.mu.Unlock()
	if o.unanswered > 0 {
		maps.DeleteFunc(o.conn.pending, func(_ string, other *outgoing) bool { return other == o })
	}
}

// stream reads one octet ahead, so that it knows the last chunk when it sends it.
func (o *outgoing) stream(ctx context.Context, m Message) error {
	size, body := int64(chunkSize), m.Body
	if len(o.to) > 1 {
		size = relayedChunkSize
	}
	if m.Size != unknown {
		size, body = min(size, m.Size), io.LimitReader(body, m.Size)
	}
	buffer, held := make([]byte, size+1), 0
	for flag := byte(flagMore); flag == flagMore; {
		var err error
		for held < len(buffer) && err == nil {
			var n int
			n, err = body.Read(buffer[held:])
			held += n
		}
		data := buffer[:min(held, int(size))]
		switch total := o.sent + int64(held); {
		case err == nil:
		case err != io.EOF: //nolint:errorlint // only io.EOF itself is a reader's end
			return fmt.Errorf("reading the message: %w", err)
		case total < m.Size:
			return fmt.Errorf("the message ends after %d of its %d octets", total, m.Size)
		default:
			data, flag, o.span.total = buffer[:held], flagEnd, total
		}
		if err := o.writeAll(ctx, data, flag); err != nil {
			return err
		}
		held = copy(buffer, buffer[len(data):held])
	}
	return nil
}

// writeAll sends data in as many chunks as interruptions make of it.
func (o *outgoing) writeAll(ctx context.Context, data []byte, flag byte) error {
	for {
		if err := cmp.Or(ctx.Err(), o.session.Err(), o.await(ctx, func() bool { return o.unanswered < window })); err != nil {
			return err
		}
		n, err := o.writeChunk(ctx, data, flag)
		if data = data[n:]; err != nil || len(data) == 0 {
			return err
		}
	}
}

// newTransaction returns an ID whose end-line is not in the content (RFC 4975 7.1).
func newTransaction(content []byte, draw func() string) string {
	for {
		if id := draw(); !bytes.Contains(content, []byte(dashes+id)) {
			return id
		}
	}
}

// writeChunk returns how much of data it wrote before it had to give way.
func (o *outgoing) writeChunk(ctx context.Context, data []byte, flag byte) (n int, err error) {
	c := o.conn
	o.transaction, o.span.first, o.span.last = newTransaction(data, rand.Text), o.sent+1, unknown
	if len(data) <= maxWhole && flag != flagAbort {
		o.span.last = o.sent + int64(len(data))
	}
	if err := c.takeTurn(ctx); err != nil {
		return 0, err
	}
	defer func() { <-c.turn }()
	c.mu.Lock()
	c.pending[o.transaction] = o
	o.unanswered++
	c.mu.Unlock()
	if len(data) <= relayedChunkSize { // one segment, where it can be
		n = len(data)
		err = c.write(o.appendEnd(append(o.encode(), data...), flag))
	} else {
		for err = c.write(o.encode()); err == nil && n < len(data) && (n == 0 || c.waiting.Load() == 0); {
			slice := data[n:min(n+sliceSize, len(data))]
			n, err = n+len(slice), c.write(slice)
		}
		if n < len(data) {
			flag = flagMore
		}
		if err == nil {
			err = c.write(o.appendEnd(nil, flag))
		}
	}
	o.sent += int64(n)
	return n, err
}

// await waits for the peer until done, which runs under the connection's mutex, holds.
func (o *outgoing) await(ctx context.Context, done func() bool) error {
	c := o.conn
	for ended := false; ; {
		c.mu.Lock()
		refused, finished := o.refusal, done()
		c.mu.Unlock()
		if refused != nil || finished {
			return refused
		} else if ended {
			return o.session.Err()
		}
		select {
		case <-o.news:
		case <-o.session.Done():
			ended = true // the last answer may have come just before
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(c.patience):
			o.session.end(ErrStalled)
			return ErrStalled
		}
	}
}

// hear takes a status for the message, and wakes its sender. The connection's mutex is held.
func (o *outgoing) hear(h *head) {
	if h.status != statusOK && o.refusal == nil {
		o.refusal = &Refusal{h.status, h.comment}
	}
	select {
	case o.news <- struct{}{}:
	default:
	}
}

func (c *conn) takeResponse(h *head) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if o := c.pending[h.transaction]; o != nil {
		delete(c.pending, h.transaction)
		o.unanswered--
		o.hear(h)
	}
}

// takeReport joins up reports of success, which may each be for a part (RFC 4975 7.1.3).
func (s *Session) takeReport(h *head) {
	s.mu.Lock()
	o := s.sending[h.message]
	s.mu.Unlock()
	if o == nil || h.status == 0 {
		return
	}
	o.conn.mu.Lock()
	defer o.conn.mu.Unlock()
	before := o.confirmed
	if h.span.first > 0 && len(o.reported) < maxReported {
		o.reported[h.span.first] = max(o.reported[h.span.first], h.span.last)
	}
	for again := true; again; {
		again = false
		for first, last := range o.reported {
			if first <= max(o.confirmed, 0)+1 {
				o.confirmed, again = max(o.confirmed, last), true
				delete(o.reported, first)
			}
		}
	}
	if o.confirmed > before || h.status != statusOK { // a repeat is no progress
		o.hear(h)
	}
}
