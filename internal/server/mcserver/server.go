// Package mcserver is the MCData server (TS 24.282): registrar, participating
// function and controlling function in one. It routes what it cannot read.
//
// A request is checked (admit.go, items.go), committed (accept.go) and only then
// answered. Each recipient has a queue, which is emptied whenever the user is
// registered (deliver.go), so prompt and deferred delivery are one mechanism.
package mcserver

import (
	"context"
	"crypto/sha256"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"
	"golang.org/x/sync/semaphore"

	"mcagent/internal/keys/eccsi"
	"mcagent/internal/onwire"
	"mcagent/internal/server/content"
	"mcagent/internal/server/msgstore"
	"mcagent/internal/server/setup"
	"mcagent/internal/server/storage"
	"mcagent/mcdata"
)

const (
	maxConnections = 16384
	// unproven is how long a connection may stay with no user on it.
	unproven = 30 * time.Second
)

// Parts are what a server works with. All are required.
type Parts struct {
	Storage storage.Storage
	Store   *msgstore.Store
	Content *content.Server
	TLS     *tls.Config
	Log     *slog.Logger
}

// A directory is the configuration, indexed. It is replaced, never changed.
type directory struct {
	*setup.Config
	users    map[mcdata.ID]*setup.User
	tokens   map[[sha256.Size]byte]*setup.User
	groups   map[mcdata.ID]*setup.Group
	aliases  map[mcdata.ID]*setup.Alias
	gateways []*setup.User
	kpak     *eccsi.PublicKey // nil if there is none
}

// A Server is safe for concurrent use.
type Server struct {
	parts     Parts
	domain    string
	psi       sip.Uri
	listeners map[string]net.Listener // by transport
	journal   *journal

	mu       sync.Mutex
	dir      *directory
	accounts map[mcdata.ID]*account
	links    map[*link]bool
	memory   memory
	sequence uint64 // of the latest message
	held     int64  // octets of the messages that wait
	released []*entry
}

// An account is what the server knows of a user, registered or not.
type account struct {
	id      mcdata.ID
	groups  []mcdata.ID // affiliations, which outlast a lost connection
	lanes   [2][]*entry // what waits, oldest first: ordinary and urgent
	binding *binding    // nil unless the user is registered and authorised
}

// Listen restores what an earlier run accepted and opens the listeners. Call [Server.Run] next.
func Listen(config *setup.Config, parts Parts) (s *Server, err error) {
	s = &Server{parts: parts, domain: config.SIP.Domain, listeners: map[string]net.Listener{}, journal: newJournal(parts.Storage, parts.Log),
		accounts: map[mcdata.ID]*account{}, links: map[*link]bool{}, memory: memory{facts: map[string]fact{}}}
	if s.psi, err = onwire.ParseURI(onwire.DefaultPSI(s.domain)); err != nil {
		return nil, err
	}
	s.Configure(config)
	if err := parts.Storage.View(s.restore); err != nil {
		return nil, fmt.Errorf("reading waiting messages: %w", err)
	}
	for transport, address := range map[string]string{"TLS": config.SIP.TLS, "TCP": config.SIP.TCP, "UDP": config.SIP.UDP} {
		var l net.Listener
		switch {
		case address == "":
			continue
		case transport == "UDP":
			l, err = onwire.ListenUDP(address)
		default:
			l, err = net.Listen("tcp", address)
		}
		if err != nil {
			s.closeListeners()
			return nil, fmt.Errorf("%w: stop what uses that port, or change [sip] in server.toml", err)
		}
		s.listeners[transport] = l
	}
	return s, nil
}

func (s *Server) closeListeners() {
	for _, l := range s.listeners {
		l.Close()
	}
}

// Addr returns where the server listens for "TLS", "TCP" or "UDP", or nil.
func (s *Server) Addr(transport string) net.Addr {
	if l := s.listeners[transport]; l != nil {
		return l.Addr()
	}
	return nil
}

// Health returns why the server cannot keep messages, or nil.
func (s *Server) Health() error { return s.journal.health() }

// Configure applies a checked configuration, but for its domain and listeners. A
// user who is gone or has a new token is cut off.
func (s *Server) Configure(config *setup.Config) {
	d := &directory{Config: config, users: map[mcdata.ID]*setup.User{}, tokens: map[[sha256.Size]byte]*setup.User{},
		groups: map[mcdata.ID]*setup.Group{}, aliases: map[mcdata.ID]*setup.Alias{}}
	for _, u := range config.Users {
		if d.users[u.ID], d.tokens[[sha256.Size]byte(u.TokenHash)] = &u, &u; u.Gateway {
			d.gateways = append(d.gateways, &u)
		}
	}
	for _, g := range config.Groups {
		d.groups[g.ID] = &g
	}
	for _, a := range config.Aliases {
		d.aliases[a.ID] = &a
	}
	if kpak, err := eccsi.NewPublicKey(config.KMS.KPAK); err == nil {
		d.kpak = kpak
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	earlier := s.dir
	s.dir = d
	for id, a := range s.accounts {
		switch b := a.binding; {
		case b == nil:
		case d.users[id] == nil || !slices.Equal(d.users[id].TokenHash, earlier.users[id].TokenHash):
			s.cutOff(b)
		default:
			b.aliases = s.grantAliases(id, b.aliases)
			b.changed(affiliations, aliases)
		}
	}
}

func (s *Server) account(id mcdata.ID) *account {
	if s.accounts[id] == nil {
		s.accounts[id] = &account{id: id}
	}
	return s.accounts[id]
}

// Run serves until ctx ends, and returns when all that it accepted is on disk.
func (s *Server) Run(ctx context.Context) {
	writing, stopWriting := context.WithCancel(context.WithoutCancel(ctx))
	var writer, tasks sync.WaitGroup
	writer.Go(func() { s.journal.run(writing) })
	room := semaphore.NewWeighted(maxConnections)
	for transport, l := range s.listeners {
		tasks.Go(func() {
			for {
				conn, err := l.Accept()
				switch {
				case errors.Is(err, net.ErrClosed):
					return
				case err != nil:
					s.parts.Log.Warn("cannot accept a SIP connection", "error", err)
					time.Sleep(100 * time.Millisecond)
				case !room.TryAcquire(1):
					s.parts.Log.Warn("refusing a SIP connection: there are too many", "limit", maxConnections)
					conn.Close()
				default:
					tasks.Go(func() {
						defer room.Release(1)
						s.serve(ctx, conn, transport)
					})
				}
			}
		})
	}
	s.keepHouse(ctx)
	s.closeListeners()
	tasks.Wait()
	stopWriting()
	writer.Wait()
}

// A link is a connection to a client, or to a SIP core with many behind it.
type link struct {
	flow  *onwire.Flow
	peer  netip.Addr
	ctx   context.Context // ends with the connection
	pumps sync.WaitGroup

	// The rest is under Server.mu.
	bindings     map[mcdata.ID]*binding // by SIP identity
	registration *registration
	nonce        string
	used         time.Time // when it last had a user
}

func (s *Server) serve(ctx context.Context, conn net.Conn, transport string) {
	peer, _ := netip.ParseAddrPort(conn.RemoteAddr().String()) // all three listeners give one
	if transport == "TLS" {
		conn = tls.Server(conn, s.parts.TLS)
	}
	ctx, cancel := context.WithCancel(ctx)
	l := &link{flow: onwire.NewFlow(conn, transport), peer: peer.Addr().Unmap(), ctx: ctx, bindings: map[mcdata.ID]*binding{}, used: time.Now()}
	s.mu.Lock()
	s.links[l] = true
	s.mu.Unlock()
	err := l.flow.Serve(ctx, func(_ context.Context, r *sip.Request, reply func(*sip.Response)) { s.handle(l, r, reply) })
	s.parts.Log.Debug("a SIP connection has ended", "peer", peer, "error", err)
	cancel()
	s.mu.Lock()
	delete(s.links, l)
	for _, b := range l.bindings {
		s.unbind(b)
	}
	s.mu.Unlock()
	l.pumps.Wait()
}

// A call is a request being handled.
type call struct {
	*sip.Request
	link *link
	body onwire.Body
	// after, if set, runs under Server.mu once the response is on its way.
	after func()
}

func (s *Server) handle(l *link, r *sip.Request, reply func(*sip.Response)) {
	c := &call{Request: r, link: l}
	response, err := s.dispatch(c)
	if err != nil {
		fault := &onwire.Fault{Status: sip.StatusInternalServerError}
		errors.As(err, &fault)
		s.parts.Log.Debug("a request is refused", "method", r.Method, "peer", l.peer, "error", err)
		if response = fault.Response(r); c.body.Info != nil && c.body.Info.Alert == onwire.True {
			(&onwire.Body{Info: &onwire.Info{Alert: onwire.False}}).Attach(response)
		}
	}
	reply(response)
	if c.after != nil {
		s.mu.Lock()
		defer s.mu.Unlock()
		c.after()
	}
}

func (s *Server) dispatch(c *call) (response *sip.Response, err error) {
	handle, known := map[sip.RequestMethod]func(*call) (*sip.Response, error){
		sip.REGISTER: s.register, sip.PUBLISH: s.publish, sip.SUBSCRIBE: s.subscribe, sip.MESSAGE: s.message, sip.OPTIONS: s.options,
	}[c.Method]
	if !known {
		response = onwire.Respond(c.Request, sip.StatusMethodNotAllowed)
		onwire.Add(response, "Allow", "REGISTER, PUBLISH, SUBSCRIBE, MESSAGE, OPTIONS")
		return response, nil
	}
	if required := onwire.Header(c.Request, "Require"); required != "" {
		response = onwire.Respond(c.Request, sip.StatusBadExtension)
		onwire.Add(response, "Unsupported", required)
		return response, nil
	}
	if c.body, err = onwire.BodyOf(c.Request); err != nil {
		return nil, err
	}
	return handle(c)
}
