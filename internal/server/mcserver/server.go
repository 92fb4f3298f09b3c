// Package mcserver is the MCData server (TS 24.282): registrar, participating
// function and controlling function in one. It routes what it cannot read.
//
// A MESSAGE (message.go) is checked (admit.go, rights.go, items.go), committed (accept.go)
// and only then answered. Each recipient has a queue, which is emptied whenever the user is
// registered (deliver.go), so prompt and deferred delivery are one mechanism. The
// media plane (invite.go, session.go, carry.go) is another way into and out of those
// queues, and a partner system (partner.go) is one more recipient. Beside the
// configured groups stand those that users form (adhoc.go).
package mcserver

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"
	"golang.org/x/sync/semaphore"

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
	// Host is the name by which clients know the server, and ContentURL the root of its HTTPS.
	Host, ContentURL string
}

// A Server is safe for concurrent use.
type Server struct {
	parts     Parts
	domain    string
	psi       sip.Uri
	listeners map[string]net.Listener // by transport
	media     map[string]mediaPort    // likewise, but for UDP
	journal   *journal
	tasks     sync.WaitGroup

	mu       sync.Mutex
	dir      *directory
	accounts map[mcdata.ID]*account
	links    map[*link]bool
	memory   memory
	sequence uint64 // of the latest message
	held     int64  // octets of the messages that wait
	released []*entry
	sessions map[sessionKey]*session
	watches  map[mcdata.ID]*watch // by group
}

// An account is what the server knows of a user, registered or not, or of a partner.
type account struct {
	id       mcdata.ID
	groups   []mcdata.ID // affiliations, which outlast a lost connection
	lanes    [2][]*entry // what waits, oldest first: ordinary and urgent
	binding  *binding    // nil unless the user is registered and authorised
	calls    int         // that it has placed for one message or file each
	dialling bool        // a goroutine keeps the link to this partner
}

// Listen restores what an earlier run accepted and opens the listeners. Call [Server.Run] next.
func Listen(config *setup.Config, parts Parts) (s *Server, err error) {
	s = &Server{parts: parts, domain: config.SIP.Domain, listeners: map[string]net.Listener{}, journal: newJournal(parts.Storage, parts.Log),
		accounts: map[mcdata.ID]*account{}, links: map[*link]bool{}, memory: memory{facts: map[string]fact{}},
		media: map[string]mediaPort{}, sessions: map[sessionKey]*session{}, watches: map[mcdata.ID]*watch{},
		dir: newDirectory(config, map[mcdata.ID]*adhocGroup{})}
	if s.psi, err = onwire.ParseURI(onwire.DefaultPSI(s.domain)); err != nil {
		return nil, err
	}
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
		if s.listeners[transport] = l; transport != "UDP" {
			if s.media[transport], err = newMediaPort(parts.Host, l.Addr(), map[string]*tls.Config{"TLS": parts.TLS}[transport]); err != nil {
				s.closeListeners()
				return nil, err
			}
		}
	}
	return s, nil
}

func (s *Server) closeListeners() {
	for _, l := range s.listeners {
		l.Close()
	}
	for _, port := range s.media {
		if port.endpoint != nil {
			port.endpoint.Close()
		}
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

// Run serves until ctx ends, and returns when all that it accepted is on disk.
func (s *Server) Run(ctx context.Context) {
	writing, stopWriting := context.WithCancel(context.WithoutCancel(ctx))
	var writer sync.WaitGroup
	writer.Go(func() { s.journal.run(writing) })
	room := semaphore.NewWeighted(maxConnections)
	for transport, l := range s.listeners {
		s.tasks.Go(func() {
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
					s.tasks.Go(func() {
						defer room.Release(1)
						s.serve(ctx, conn, transport)
					})
				}
			}
		})
	}
	s.keepHouse(ctx)
	s.closeListeners()
	s.tasks.Wait()
	stopWriting()
	writer.Wait()
}
