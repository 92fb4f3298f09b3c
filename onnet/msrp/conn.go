package msrp

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// maxReplies is how many responses and reports may wait for a peer that does not read.
	maxReplies = 256
	// unsentLimit keeps a file out of the kernel's queue, where nothing could overtake it.
	unsentLimit = 32 << 10
)

// A conn is a connection, which may serve several sessions. One goroutine reads.
// Another writes the replies, so that two peers who both send cannot block each other.
type conn struct {
	endpoint *Endpoint
	socket   net.Conn
	patience time.Duration
	opened   time.Time
	ctx      context.Context
	fail     context.CancelCauseFunc
	sessions map[*Session]bool // under the endpoint's mutex
	used     atomic.Bool       // it has had a session

	turn    chan struct{} // holds a token while somebody writes a frame
	waiting atomic.Int32  // for that token
	replies chan []byte

	mu      sync.Mutex
	retired bool
	pending map[string]*outgoing // by transaction

	// What follows belongs to the goroutine that reads.
	frames    *frameReader
	inBody    bool
	receiving map[messageKey]*incoming
	settled   []settledMessage
}

func keepQueueShort(socket net.Conn) {
	socket = beneath(socket)
	if tcp, ok := socket.(syscall.Conn); ok {
		if raw, err := tcp.SyscallConn(); err == nil {
			// Where this fails, overtaking only takes longer.
			_ = raw.Control(func(fd uintptr) {
				_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, unsentLimit)
			})
		}
	}
}

// beneath returns the socket under TLS and whatever else wraps it.
func beneath(socket net.Conn) net.Conn {
	if wrapper, ok := socket.(interface{ NetConn() net.Conn }); ok {
		return beneath(wrapper.NetConn())
	}
	return socket
}

// adopt starts to serve a socket. The caller holds the endpoint's mutex, so Close cannot miss it.
func (e *Endpoint) adopt(socket net.Conn) *conn {
	c := &conn{endpoint: e, socket: socket, patience: e.cfg.Patience, opened: time.Now(), sessions: map[*Session]bool{},
		turn: make(chan struct{}, 1), replies: make(chan []byte, maxReplies), pending: map[string]*outgoing{}, receiving: map[messageKey]*incoming{}}
	c.ctx, c.fail = context.WithCancelCause(e.ctx)
	if e.ctx.Err() != nil {
		c.sever()
	} else {
		e.tasks.Go(c.run)
	}
	return c
}

// sever closes the socket beneath any TLS, whose own goodbye could block.
func (c *conn) sever() {
	_ = beneath(c.socket).Close() // there is nobody left to tell
}

func (c *conn) run() {
	var helpers sync.WaitGroup
	defer helpers.Wait()
	helpers.Go(func() {
		<-c.ctx.Done()
		c.sever()
	})
	written := make(chan struct{})
	helpers.Go(func() {
		defer close(written)
		c.writeReplies()
	})
	cause := c.read()
	close(c.replies)
	if !errors.Is(cause, ErrClosed) { // a peer that is cut off is owed nothing
		c.fail(cause)
	}
	select {
	case <-written:
	case <-time.After(c.patience):
	}
	c.fail(cause)
	cause = closedIfCancelled(context.Cause(c.ctx))
	for key := range c.receiving {
		c.abandon(key, cause)
	}
	e := c.endpoint
	e.mu.Lock()
	sessions := slices.Collect(maps.Keys(c.sessions))
	e.unbound = slices.DeleteFunc(e.unbound, func(other *conn) bool { return other == c })
	e.mu.Unlock()
	for _, s := range sessions {
		s.end(cause)
	}
}

// retire stops the reading. The connection closes once its replies are written.
func (c *conn) retire() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.retired = true
	_ = c.socket.SetReadDeadline(c.opened) // it fails only if reading does too
}

// allow sets the deadline for reading: none for the zero time. Nothing prolongs a connection without a session.
func (c *conn) allow(deadline time.Time) {
	if !c.used.Load() {
		deadline = c.opened.Add(c.patience)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.retired {
		_ = c.socket.SetReadDeadline(deadline) // it fails only if reading does too
	}
}

// Read feeds the frame reader. A body may take any time so long as it keeps coming.
func (c *conn) Read(p []byte) (int, error) {
	if c.inBody {
		c.allow(time.Now().Add(c.patience))
	}
	return c.socket.Read(p)
}

// read takes frames until it cannot, and returns why.
func (c *conn) read() error {
	c.frames = newFrameReader(c)
	_ = c.socket.SetWriteDeadline(c.opened.Add(c.patience)) // for a TLS handshake, which the first read makes
	for {
		if err := c.readFrame(); err != nil {
			c.mu.Lock()
			defer c.mu.Unlock()
			if c.retired {
				return ErrClosed
			}
			return explain(err)
		}
	}
}

func (c *conn) readFrame() error {
	for key := range c.receiving {
		if err := key.session.Err(); err != nil {
			c.abandon(key, err)
		}
	}
	// A session may be silent for ever, but not in the middle of a message.
	var idle time.Time
	if len(c.receiving) > 0 {
		idle = time.Now().Add(c.patience)
	}
	c.inBody = false
	c.allow(idle)
	if _, err := c.frames.in.Peek(1); err != nil {
		return err
	}
	c.allow(time.Now().Add(c.patience))
	h, err := c.frames.head()
	if err != nil {
		return err
	}
	c.inBody = true
	return c.handle(h)
}

func explain(err error) error {
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return ErrStalled
	case errors.Is(err, ErrProtocol):
		return err
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("%w by the peer", ErrClosed)
	}
	return fmt.Errorf("the MSRP connection failed: %w", err)
}

// reply queues a frame that has no body. Only the goroutine that reads may call it.
func (c *conn) reply(h head) {
	select {
	case c.replies <- h.appendEnd(h.encode(), flagEnd):
	case <-c.ctx.Done():
	}
}

func (c *conn) writeReplies() {
	for frames := range c.replies {
		if c.takeTurn(c.ctx) != nil {
			return
		}
		for range len(c.replies) {
			frames = append(frames, <-c.replies...)
		}
		err := c.write(frames)
		if <-c.turn; err != nil {
			return
		}
	}
}

// takeTurn waits to write a frame. Turns go in order of asking, and a long chunk gives way.
func (c *conn) takeTurn(ctx context.Context) error {
	c.waiting.Add(1)
	defer c.waiting.Add(-1)
	select {
	case c.turn <- struct{}{}:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// write ends the connection if it fails, since a frame is then left half written.
func (c *conn) write(b []byte) error {
	_ = c.socket.SetWriteDeadline(time.Now().Add(c.patience)) // it fails only if the write does too
	if _, err := c.socket.Write(b); err != nil {
		c.fail(explain(err))
		return closedIfCancelled(context.Cause(c.ctx))
	}
	return nil
}
