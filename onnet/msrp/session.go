package msrp

import (
	"bytes"
	"context"
	"crypto/sha256"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"time"
)

// A Session is one agreed stream of messages with a peer. It is safe for concurrent
// use, and must be closed. It does not outlive its connection (RFC 4975 5.4).
type Session struct {
	endpoint *Endpoint
	local    Media
	sdp      []byte
	handler  Handler
	ctx      context.Context
	cancel   context.CancelCauseFunc

	remote Media         // set before agreed is closed
	agreed chan struct{} // closed by Connect
	conn   *conn         // set before bound is closed, under the endpoint's mutex
	bound  chan struct{}

	mu      sync.Mutex
	sending map[string]*outgoing // by message ID
}

// SDP returns our offer or answer.
func (s *Session) SDP() []byte { return bytes.Clone(s.sdp) }

// Done is closed when the session has ended.
func (s *Session) Done() <-chan struct{} { return s.ctx.Done() }

// Err returns why the session has ended, or nil.
func (s *Session) Err() error { return closedIfCancelled(context.Cause(s.ctx)) }

func closedIfCancelled(err error) error {
	if errors.Is(err, context.Canceled) {
		return ErrClosed
	}
	return err
}

// Close ends the session. What has been received in full is still answered. A [Sink] may call it.
func (s *Session) Close() { s.end(ErrClosed) }

func (s *Session) end(cause error) {
	s.cancel(cause)
	e := s.endpoint
	e.mu.Lock()
	defer e.mu.Unlock()
	delete(e.sessions, s.local.path[0].session)
	if c := s.conn; c != nil {
		if delete(c.sessions, s); len(c.sessions) == 0 {
			c.retire()
		}
	}
}

// Connect takes the peer's offer or answer, and returns once the connection is
// there, whichever end opens it. Call it once. On an error the session has ended.
func (s *Session) Connect(ctx context.Context, remote Media) error {
	ctx, cancel := context.WithTimeoutCause(ctx, s.endpoint.cfg.Patience, ErrStalled)
	defer cancel()
	err := s.connect(ctx, remote)
	if err != nil {
		s.end(err)
	}
	return err
}

func (s *Session) connect(ctx context.Context, remote Media) error {
	if err := s.endpoint.checkTransport(remote); err != nil {
		return err
	}
	// RFC 6135: an answerer that says nothing waits for the connection.
	active := s.local.setup == setupActive || s.local.setup == setupActPass && remote.setup != setupActive
	switch {
	case active && remote.setup == setupActive:
		return errors.New("neither end of the MSRP session takes connections")
	case isClosed(s.agreed):
		return errors.New("the MSRP session was connected twice")
	}
	s.remote = remote
	close(s.agreed)
	if active {
		return s.dial(ctx)
	}
	select {
	case <-s.bound:
		return nil
	case <-s.Done():
		if isClosed(s.bound) { // a quick peer has been and gone
			return nil
		}
		return s.Err()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

func (s *Session) dial(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.ctx, cancel)()
	e, address := s.endpoint, s.remote.path[0].address()
	if s.local.cema && s.remote.cema { // RFC 6714 4: a middlebox may have put itself in the c and m lines
		address = s.remote.address
	}
	socket, err := e.cfg.Dial(ctx, "tcp", address)
	if err != nil {
		return fmt.Errorf("connecting to the MSRP peer: %w", err)
	}
	keepQueueShort(socket)
	if e.cfg.TLS != nil {
		config := e.cfg.TLS.Clone()
		config.ServerName = s.remote.path[0].host
		config.InsecureSkipVerify = config.InsecureSkipVerify || s.pinned() // the fingerprint stands in for the chain
		secured := tls.Client(socket, config)
		if err = secured.HandshakeContext(ctx); err == nil && !s.authentic(secured) {
			err = errors.New("its certificate is not the one in its SDP")
		}
		if err != nil {
			return errors.Join(fmt.Errorf("securing the connection to the MSRP peer: %w", err), socket.Close())
		}
		socket = secured
	}
	e.mu.Lock()
	c := e.adopt(socket)
	e.mu.Unlock()
	if c.bind(s) != statusOK {
		c.fail(ErrClosed)
		return ErrClosed
	}
	// RFC 4975 5.4: the first request tells the peer which session the connection is for.
	return s.transmit(ctx, Message{})
}

// pinned reports whether the peer's SDP names the certificate at the other end of the connection.
func (s *Session) pinned() bool { return s.remote.fingerprint != nil && len(s.remote.path) == 1 }

// authentic is the check of RFC 4975 14.4.
func (s *Session) authentic(socket net.Conn) bool {
	secured, ok := socket.(interface{ ConnectionState() tls.ConnectionState })
	if !ok || !s.pinned() {
		return true
	}
	chain := secured.ConnectionState().PeerCertificates
	return len(chain) > 0 && bytes.Equal(fingerprint(chain[0].Raw), s.remote.fingerprint)
}

func fingerprint(certificate []byte) []byte {
	sum := sha256.Sum256(certificate)
	return sum[:]
}

// admit returns the session of a request, or else the status that refuses it.
func (c *conn) admit(h *head) (*Session, int) {
	s := c.endpoint.session(h.to)
	if s == nil {
		return nil, statusNoSession
	}
	if !isClosed(s.agreed) { // the connection has overtaken the answer
		select {
		case <-s.agreed:
		case <-s.Done():
		case <-c.ctx.Done():
		case <-time.After(c.patience):
		}
	}
	if !isClosed(s.agreed) || !h.from.end().equal(s.remote.path.end()) {
		return nil, statusNoSession
	}
	if status := c.bind(s); status != statusOK {
		return nil, status
	}
	return s, statusOK
}

// bind ties a session to the first connection that is used for it.
func (c *conn) bind(s *Session) (status int) {
	e := c.endpoint
	e.mu.Lock()
	defer e.mu.Unlock()
	switch {
	case s.Err() != nil || c.ctx.Err() != nil:
		return statusNoSession
	case s.conn == c:
	case s.conn != nil:
		return statusBoundElsewhere
	case !s.authentic(c.socket):
		return statusForbidden
	default:
		s.conn, c.sessions[s] = c, true
		c.used.Store(true)
		e.unbound = slices.DeleteFunc(e.unbound, func(other *conn) bool { return other == c })
		close(s.bound)
	}
	return statusOK
}
