// Package onnet is the on-network MCData client (TS 24.282): registration,
// affiliation, functional aliases, short data, reports, alerts and ad hoc groups over
// SIP, files over HTTP, and large messages, sessions and files over MSRP.
// docs/on-network.md says what is standard and what is ours.
//
// A [Client] keeps nothing. Its owner stores each message, repeats a send that
// failed, and drops the duplicates among arrivals.
package onnet

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/google/uuid"

	"mcagent/internal/onwire"
	"mcagent/mcdata"
)

// A Transport carries SIP.
type Transport string

// The transports. Over TCP and UDP the token travels in the clear.
const (
	TLS Transport = "tls"
	TCP Transport = "tcp"
	UDP Transport = "udp"
)

// A Keyring does the cryptography of TS 33.180. It is called from many goroutines at once.
type Keyring interface {
	// Conceal encrypts a message under a group's GMK or a user's PCK, and signs it.
	Conceal(m mcdata.Message, wall time.Time, to mcdata.ID, group bool) (*mcdata.Signed, error)
	// Reveal verifies that sender signed s, and decrypts it. It returns the
	// group whose key it was, or "" for a PCK. After any error but [ErrForged]
	// the server is asked to deliver the message again.
	Reveal(s *mcdata.Signed, sender mcdata.ID) (m mcdata.Message, group mcdata.ID, err error)
}

// Config is what a client needs. User, Server, Token and Handle are required.
type Config struct {
	User   mcdata.ID
	Server string // the host:port of the server, or of a SIP core in front of it
	// Token returns the access token. It is called for each authorisation and each HTTP request.
	Token func(context.Context) (string, error)
	// Handle stores an arrival. The server is told 200 if it returns nil, and
	// otherwise 480, to try again later. Calls may overlap. It must not wait for
	// a send: in a session, the answer to that comes only after it has returned.
	Handle func(context.Context, Arrival) error

	// ReceiveFile, if set, is offered a file that comes on the media plane, as an
	// arrival with an *FDSignalling. To take it, it calls accept and stores all that
	// it then reads. Otherwise our server announces the file's URL, unless the error is [ErrDeclined].
	ReceiveFile func(ctx context.Context, a Arrival, size int64, accept func() (io.Reader, error)) error
	// SessionChanged, if set, is told in order of each session that opens, changes or ends. The client waits for it.
	SessionChanged func(Session)
	// SignallingSize is the most payload octets that go by MESSAGE. If it is 0,
	// a message takes the media plane once the server has refused it as too large.
	SignallingSize int

	Transport   Transport // if empty, TLS
	TrustAnchor []byte    // certificates in PEM; if empty, the system's roots
	ContentURL  string    // the content server's root, such as https://post.fire.example:8443; if empty, no files
	// Dial, if set, makes every connection, for SIP and for files. TLS runs on top of it.
	Dial func(ctx context.Context, network, address string) (net.Conn, error)

	// Protects says whether traffic with a group or a user is protected. It needs a Keyring.
	Protects func(to mcdata.ID, group bool) bool
	Keyring  Keyring

	// Changed is told each new status, in order. It must not block.
	Changed func(Status)
	Log     *slog.Logger

	// The rest have defaults that suit mcagent's server.

	ClientID uuid.UUID // if zero, derived from User
	PublicID string    // the SIP identity; if empty, User
	PSI      string    // the participating function; if empty, sip:mcdata-pf@ and the identity's domain
	Username string    // for digest; if empty, the identity's user part
	Password string    // for digest; if empty, the token's SHA-256 in hexadecimal
}

// A State says how far a client has come.
type State string

// The states.
const (
	NoCoverage  State = "no-coverage"
	Registering State = "registering" // or waiting to try again
	Registered  State = "registered"  // and authorised, with its affiliations stated
)

// Status is a client's standing with the server.
type Status struct {
	State State
	Err   error // while Registering, why the last attempt or registration ended
	// Groups and Aliases are those that the server has confirmed, which may be fewer than were asked for.
	Groups, Aliases []mcdata.ID
	// Items says whether the server takes items, and the other parts that are mcagent's own.
	Items bool
}

// The pauses between attempts to register. A refusal is less likely to pass than an outage.
const (
	firstPause   = 200 * time.Millisecond
	longestPause = 4 * time.Second
	refusedPause = time.Minute
)

// A Client is one user's connection to the MCData server. It is safe for concurrent use.
//
// A method that sends returns nil once the server has accepted the request, which
// is not delivery. It fails with a [*Refusal], which says what to do; with the
// keyring's error; or else with one that makes a later try worthwhile, such as
// [ErrOffline]. It returns as soon as its context or the coverage ends.
type Client struct {
	cfg         Config
	public, psi sip.Uri
	tls         *tls.Config
	content     content
	woken       chan struct{} // coverage has come
	rewished    chan struct{} // groups or aliases have changed

	telling sync.Mutex // keeps the calls of cfg.Changed and cfg.SessionChanged in order

	mu              sync.Mutex
	covered         context.Context // ends with the coverage
	uncover         context.CancelCauseFunc
	groups, aliases []mcdata.ID
	situation       Situation
	link            *link // nil unless registered
	status          Status
}

// New returns a client that has no coverage yet.
func New(cfg Config) (*Client, error) {
	host, _, err := net.SplitHostPort(cfg.Server)
	cfg.Transport = cmp.Or(cfg.Transport, TLS)
	switch {
	case err != nil:
		return nil, fmt.Errorf("the server's address %.80q is not host:port", cfg.Server)
	case cfg.User.Check() != nil || cfg.Token == nil || cfg.Handle == nil || cfg.Protects != nil && cfg.Keyring == nil:
		return nil, errors.New("the client needs a user, a token, a handler and, to protect anything, a keyring")
	case cfg.Transport != TLS && cfg.Transport != TCP && cfg.Transport != UDP:
		return nil, fmt.Errorf("%.20q is not a transport: use tls, tcp or udp", cfg.Transport)
	}
	cfg.Log = cmp.Or(cfg.Log, slog.New(slog.DiscardHandler))
	cfg.ClientID = cmp.Or(cfg.ClientID, uuid.NewSHA1(uuid.NameSpaceURL, []byte(cfg.User)))
	if cfg.Dial == nil {
		cfg.Dial = new(net.Dialer).DialContext
	}
	c := &Client{cfg: cfg, woken: make(chan struct{}, 1), rewished: make(chan struct{}, 1), status: Status{State: NoCoverage},
		tls: &tls.Config{MinVersion: tls.VersionTLS12, ServerName: host, ClientSessionCache: tls.NewLRUClientSessionCache(4)}}
	if c.public, err = onwire.ParseURI(cmp.Or(cfg.PublicID, string(cfg.User))); err != nil {
		return nil, fmt.Errorf("the SIP identity: %w", err)
	}
	if c.psi, err = onwire.ParseURI(cmp.Or(cfg.PSI, onwire.DefaultPSI(c.public.Host))); err != nil {
		return nil, fmt.Errorf("the PSI: %w", err)
	}
	if len(cfg.TrustAnchor) > 0 {
		if c.tls.RootCAs = x509.NewCertPool(); !c.tls.RootCAs.AppendCertsFromPEM(cfg.TrustAnchor) {
			return nil, errors.New("the trust anchor holds no certificate in PEM")
		}
	}
	if c.content, err = newContent(cfg, c.tls.RootCAs); err != nil {
		return nil, err
	}
	c.covered, c.uncover = context.WithCancelCause(context.Background())
	c.uncover(ErrOffline)
	return c, nil
}

// SetCoverage says whether the server may be reachable. Losing coverage drops the
// connection at once, so false and then true moves the client to a new path.
func (c *Client) SetCoverage(covered bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !covered {
		c.uncover(ErrOffline)
		c.content.transport.CloseIdleConnections()
	} else if c.covered.Err() != nil {
		c.covered, c.uncover = context.WithCancelCause(context.Background())
		signal(c.woken)
	}
}

// SetGroups states all the groups to be affiliated to, now and after each
// registration (TS 24.282 8.2.2). A group that is left out is de-affiliated.
func (c *Client) SetGroups(groups []mcdata.ID) { c.wish(&c.groups, groups) }

// SetAliases is [Client.SetGroups] for functional aliases (TS 24.282 22.2.1.2).
func (c *Client) SetAliases(aliases []mcdata.ID) { c.wish(&c.aliases, aliases) }

func (c *Client) wish(set *[]mcdata.ID, ids []mcdata.ID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	*set = slices.Clone(ids)
	signal(c.rewished)
}

// Status returns the present status. Its slices must not be changed.
func (c *Client) Status() Status {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.status
}

// update runs change under c.mu, and tells the owner the result.
func (c *Client) update(change func(*Status)) {
	c.telling.Lock()
	defer c.telling.Unlock()
	c.mu.Lock()
	change(&c.status)
	status := c.status
	c.mu.Unlock()
	if c.cfg.Changed != nil {
		c.cfg.Changed(status)
	}
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// whileCovered returns a context that also ends with the present coverage.
func (c *Client) whileCovered(ctx context.Context) (context.Context, context.CancelCauseFunc) {
	c.mu.Lock()
	covered := c.covered
	c.mu.Unlock()
	ctx, cancel := context.WithCancelCause(ctx)
	if covered.Err() != nil {
		cancel(ErrOffline)
	}
	stop := context.AfterFunc(covered, func() { cancel(ErrOffline) })
	return ctx, func(cause error) { stop(); cancel(cause) }
}

// Run keeps the client registered whenever there is coverage, and never gives
// up. It returns when ctx has ended and every call of Handle has returned.
func (c *Client) Run(ctx context.Context) {
	defer c.content.transport.CloseIdleConnections()
	for {
		select {
		case <-c.woken:
			c.stayRegistered(ctx)
			c.update(func(s *Status) { *s = Status{State: NoCoverage} })
		case <-ctx.Done():
			return
		}
	}
}

func (c *Client) stayRegistered(ctx context.Context) {
	ctx, cancel := c.whileCovered(ctx)
	defer cancel(nil)
	if ctx.Err() != nil {
		return
	}
	c.update(func(s *Status) { *s = Status{State: Registering} })
	for pause := firstPause; ; pause *= 2 {
		began := time.Now()
		err := c.runLink(ctx)
		if ctx.Err() != nil {
			return
		}
		c.update(func(s *Status) { *s = Status{State: Registering, Err: err} })
		var refusal *Refusal
		switch {
		case time.Since(began) > onwire.KeepAlive:
			pause = firstPause
		case errors.As(err, &refusal) && refusal.Reaction != Retry && refusal.Warning != int(onwire.NoBinding):
			pause = min(pause, refusedPause)
		default:
			pause = min(pause, longestPause)
		}
		// The spread keeps a fleet from returning to a restarted server all at once.
		select {
		case <-time.After(pause/2 + rand.N(pause/2)):
		case <-ctx.Done():
			return
		}
	}
}
