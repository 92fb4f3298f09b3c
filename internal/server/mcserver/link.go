package mcserver

import (
	"context"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcagent/internal/onwire"
	"mcagent/internal/server/setup"
	"mcagent/mcdata"
	"mcagent/onnet/msrp"
)

// A link is a connection to a client, to a SIP core with many behind it, or to a partner.
type link struct {
	flow    *onwire.Flow
	peer    netip.Addr
	partner mcdata.ID // the account of the partner that has proved itself, or ""
	// media is where its calls' sessions are; nil if it has no media plane.
	media *msrp.Endpoint
	ctx   context.Context // ends with the connection
	tasks sync.WaitGroup  // its pumps and calls

	// The rest is under Server.mu.
	bindings     map[mcdata.ID]*binding // by SIP identity
	registration *registration
	nonce        string
	used         time.Time // when it last had a user
}

// serve takes a connection. MSRP shares the ports of SIP, so that whatever lets one through lets the other.
func (s *Server) serve(ctx context.Context, conn net.Conn, transport string) {
	l := new(link)
	if transport == "UDP" {
		l.media = s.media["TCP"].endpoint
	} else {
		opened, isMedia, err := open(ctx, conn, transport, s.parts.TLS)
		if err != nil {
			s.parts.Log.Debug("a connection has ended before it began", "peer", conn.RemoteAddr(), "error", err)
			return
		} else if isMedia {
			s.media[transport].hand(opened)
			return
		}
		conn, l.media = opened, s.media[transport].endpoint
		s.mu.Lock()
		config := s.dir.Config
		s.mu.Unlock()
		if p := config.PartnerWith(opened.ConnectionState().PeerCertificates); p != nil {
			l.partner = partnerAccount(p.Domain)
		}
	}
	s.runLink(ctx, l, conn, transport, func() {})
}

// runLink calls begun under s.mu once the link can be used, and returns when it has ended.
func (s *Server) runLink(ctx context.Context, l *link, conn net.Conn, transport string, begun func()) {
	peer, _ := netip.ParseAddrPort(conn.RemoteAddr().String()) // all three transports give one
	ctx, cancel := context.WithCancel(ctx)
	l.flow, l.peer, l.ctx, l.bindings, l.used = onwire.NewFlow(conn, transport), peer.Addr().Unmap(), ctx, map[mcdata.ID]*binding{}, time.Now()
	s.mu.Lock()
	s.links[l] = true
	begun()
	s.mu.Unlock()
	err := l.flow.Serve(ctx, func(ctx context.Context, r *sip.Request, reply func(*sip.Response)) {
		s.handle(&request{Request: r, link: l, ctx: ctx}, reply)
	})
	s.parts.Log.Debug("a SIP connection has ended", "peer", peer, "error", err)
	cancel()
	s.mu.Lock()
	delete(s.links, l)
	for _, b := range l.bindings {
		s.unbind(b)
	}
	s.mu.Unlock()
	l.tasks.Wait()
}

// A request is one that is being handled.
type request struct {
	*sip.Request
	link *link
	ctx  context.Context // ends with the link
	body onwire.Body
	// after, if set, runs under Server.mu once the response is on its way.
	after func()
}

func (s *Server) handle(req *request, reply func(*sip.Response)) {
	response, err := s.dispatch(req)
	if err != nil {
		fault := onwire.AsFault(err, sip.StatusInternalServerError)
		s.parts.Log.Debug("a request is refused", "method", req.Method, "peer", req.link.peer, "error", err)
		if response = fault.Response(req.Request); req.body.Info != nil && req.body.Info.Alert == onwire.True {
			(&onwire.Body{Info: &onwire.Info{Alert: onwire.False}}).Attach(response)
		}
	}
	reply(response)
	if req.after != nil {
		s.mu.Lock()
		defer s.mu.Unlock()
		req.after()
	}
}

func (s *Server) dispatch(req *request) (response *sip.Response, err error) {
	handle, known := map[sip.RequestMethod]func(*request) (*sip.Response, error){
		sip.REGISTER: s.register, sip.PUBLISH: s.publish, sip.SUBSCRIBE: s.subscribe, sip.MESSAGE: s.message, sip.OPTIONS: s.options, sip.INVITE: s.invite,
	}[req.Method]
	if !known || req.link.partner != "" && req.Method != sip.MESSAGE && req.Method != sip.OPTIONS && req.Method != sip.INVITE {
		response = onwire.Respond(req.Request, sip.StatusMethodNotAllowed)
		onwire.Add(response, "Allow", "REGISTER, PUBLISH, SUBSCRIBE, MESSAGE, OPTIONS, INVITE, ACK, BYE, CANCEL")
		return response, nil
	}
	if required := onwire.Header(req.Request, "Require"); required != "" {
		response = onwire.Respond(req.Request, sip.StatusBadExtension)
		onwire.Add(response, "Unsupported", required)
		return response, nil
	}
	if req.body, err = onwire.BodyOf(req.Request); err != nil {
		return nil, err
	}
	return handle(req)
}

// A caller is whom a request is from: one of our users, or a partner.
type caller struct {
	account *account
	binding *binding // nil for a partner
}

// caller needs s.mu.
func (s *Server) caller(req *request) (caller, error) {
	if s.dir.partners[req.link.partner] != nil {
		req.link.used = time.Now()
		return caller{account: s.account(req.link.partner)}, nil
	}
	b, err := s.sender(req)
	if err != nil {
		return caller{}, err
	}
	return caller{b.account, b}, nil
}

// speaker returns the user for whom a caller acts, whom a partner must name. It needs s.mu.
func (s *Server) speaker(from caller, named mcdata.ID) (*setup.User, error) {
	switch p := s.dir.partnerOf(named); {
	case from.binding != nil && from.account.binding == from.binding:
		return s.dir.users[from.account.id], nil
	case from.binding != nil:
		return nil, onwire.NoBinding.Fault()
	case p == nil || p.account != from.account.id:
		return nil, onwire.Forbidden("a partner speaks only for its own users")
	}
	return s.dir.user(named), nil
}
