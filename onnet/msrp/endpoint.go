// Package msrp is the Message Session Relay Protocol (RFC 4975), which carries the
// media plane of MCData (TS 24.582), and the SDP that sets it up. docs/msrp.md
// says what of the RFCs it does.
//
// An [Endpoint] makes a [Session] for each offer or answer. The caller carries
// [Session.SDP] to the peer, gives the peer's to [Session.Connect], and can then
// send. Messages stream in both directions, so memory does not grow with their size.
package msrp

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"strconv"
	"sync"
	"time"
)

// Why a session has ended.
var (
	ErrClosed   = errors.New("the MSRP session is closed")
	ErrStalled  = errors.New("the MSRP peer has stalled")
	ErrProtocol = errors.New("the MSRP peer broke the protocol")
)

const (
	defaultPatience = 30 * time.Second // RFC 4975 7.1.1
	defaultSessions = 1024
	// maxUnbound is how many accepted connections may have yet to name a session.
	maxUnbound = 256
	// discardPort stands in the SDP of an endpoint that takes no connections (RFC 6135).
	discardPort = 9
	acceptRetry = 100 * time.Millisecond
)

// Config is what an endpoint needs. Only Host is required.
type Config struct {
	// Host is the name or address by which peers know the endpoint.
	Host string
	// Listener takes TCP connections for all sessions, and the endpoint closes it.
	// Without one, as behind a NAT, the endpoint always opens the connection.
	Listener net.Listener
	// TLS, if set, is required of all sessions. A certificate is needed with a Listener.
	// A peer whose SDP has a fingerprint is checked against that, and not against RootCAs.
	TLS *tls.Config
	// Secured says that the Listener has done the TLS handshake itself, as where it shares a port with SIP.
	Secured bool
	// Dial opens connections. The address is from the peer's SDP, so a server should restrict it here.
	Dial func(ctx context.Context, network, address string) (net.Conn, error)
	// Patience is how long a peer may make no progress before it is cut off. The default is 30 s.
	Patience time.Duration
	// MaxSessions is how many may be open at once. The default is 1024.
	MaxSessions int
}

// An Endpoint is one party to any number of sessions. It is safe for concurrent use.
type Endpoint struct {
	cfg   Config
	base  string // of its sessions' URIs
	ctx   context.Context
	stop  context.CancelFunc
	tasks sync.WaitGroup

	mu       sync.Mutex
	sessions map[string]*Session
	unbound  []*conn // oldest first
}

// NewEndpoint returns an endpoint, which accepts connections until [Endpoint.Close].
func NewEndpoint(cfg Config) (*Endpoint, error) {
	cfg.Patience, cfg.MaxSessions = cmp.Or(cfg.Patience, defaultPatience), cmp.Or(cfg.MaxSessions, defaultSessions)
	if cfg.Dial == nil {
		cfg.Dial = new(net.Dialer).DialContext
	}
	scheme, port := "msrp://", strconv.Itoa(discardPort)
	if cfg.Listener != nil {
		_, port, _ = net.SplitHostPort(cfg.Listener.Addr().String()) // without a port, the URI fails below
	}
	if cfg.TLS != nil {
		scheme, cfg.TLS = "msrps://", cfg.TLS.Clone()
		cfg.TLS.ClientAuth = max(cfg.TLS.ClientAuth, tls.RequestClientCert)
	}
	e := &Endpoint{cfg: cfg, base: scheme + net.JoinHostPort(cfg.Host, port), sessions: map[string]*Session{}}
	if _, err := parseURI(e.base + ";tcp"); err != nil {
		return nil, fmt.Errorf("naming the endpoint: %w", err)
	}
	e.ctx, e.stop = context.WithCancel(context.Background())
	if cfg.Listener != nil {
		e.tasks.Go(e.accept)
	}
	return e, nil
}

// Close ends all sessions at once, and waits until no [Handler] or [Sink] is running.
func (e *Endpoint) Close() (err error) {
	e.mu.Lock()
	e.stop()
	e.mu.Unlock()
	if e.cfg.Listener != nil {
		err = e.cfg.Listener.Close()
	}
	e.tasks.Wait()
	return err
}

func (e *Endpoint) accept() {
	for {
		socket, err := e.cfg.Listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil { // such as a lack of descriptors, which passes
			select {
			case <-e.ctx.Done():
				return
			case <-time.After(acceptRetry):
				continue
			}
		}
		if keepQueueShort(socket); e.cfg.TLS != nil && !e.cfg.Secured {
			socket = tls.Server(socket, e.cfg.TLS)
		}
		e.mu.Lock()
		e.unbound = append(e.unbound, e.adopt(socket))
		if len(e.unbound) > maxUnbound { // the oldest goes, so that idle connections cannot shut out real ones
			e.unbound[0].fail(ErrStalled)
			e.unbound = e.unbound[1:]
		}
		e.mu.Unlock()
	}
}

// Offer starts a session in which we make the offer. The handler may be nil if nothing is to be received.
func (e *Endpoint) Offer(m Media, handler Handler) (*Session, error) {
	m.setup, m.cema, m.others = setupActPass, true, nil
	if e.cfg.Listener == nil {
		m.setup = setupActive
	}
	if m.File != nil && m.File.TransferID == "" {
		m.File = new(*m.File)
		m.File.TransferID = rand.Text()
	}
	return e.open(m, handler)
}

// Answer starts a session that answers an offer. It narrows m's direction to what
// the offer allows, and accepts the offer's file, if it has one.
func (e *Endpoint) Answer(offer Media, m Media, handler Handler) (*Session, error) {
	if err := e.checkTransport(offer); err != nil {
		return nil, err
	}
	m.Direction = direction(m.Direction.sends() && offer.Direction.receives(), m.Direction.receives() && offer.Direction.sends())
	m.File, m.cema, m.others, m.place = offer.File, offer.cema, offer.others, offer.place
	switch {
	case offer.setup != setupPassive && e.cfg.Listener != nil:
		m.setup = setupPassive
	case offer.setup == setupPassive || offer.setup == setupActPass:
		m.setup = setupActive
	default:
		return nil, errors.New("neither end of the MSRP session takes connections")
	}
	return e.open(m, handler)
}

func (e *Endpoint) checkTransport(remote Media) error {
	switch {
	case remote.path == nil:
		return errors.New("the peer's media is not from ParseSDP")
	case remote.path[0].secure != (e.cfg.TLS != nil):
		return errors.New("only one end of the MSRP session uses TLS")
	}
	return nil
}

func (e *Endpoint) open(m Media, handler Handler) (*Session, error) {
	own, err := parseURI(e.base + "/" + rand.Text() + ";tcp")
	if err != nil {
		return nil, err
	}
	m.path, m.fingerprint = path{own}, nil
	if t := e.cfg.TLS; t != nil && len(t.Certificates) > 0 && len(t.Certificates[0].Certificate) > 0 {
		m.fingerprint = fingerprint(t.Certificates[0].Certificate[0])
	}
	s := &Session{endpoint: e, local: m, handler: handler, agreed: make(chan struct{}), bound: make(chan struct{}), sending: map[string]*outgoing{}}
	if s.sdp, err = m.marshal(); err != nil {
		return nil, err
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	switch {
	case e.ctx.Err() != nil:
		return nil, ErrClosed
	case len(e.sessions) >= e.cfg.MaxSessions:
		return nil, fmt.Errorf("the limit of %d MSRP sessions is reached", e.cfg.MaxSessions)
	}
	s.ctx, s.cancel = context.WithCancelCause(e.ctx)
	e.sessions[own.session] = s
	return s, nil
}

// session returns the session that a request's To-Path names, or nil.
func (e *Endpoint) session(to path) *Session {
	e.mu.Lock()
	defer e.mu.Unlock()
	if s := e.sessions[to[0].session]; s != nil && len(to) == 1 && to[0].equal(s.local.path[0]) {
		return s
	}
	return nil
}
