package mcserver

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcagent/internal/onwire"
	"mcagent/onnet/msrp"
)

// This file keeps a link to each partner. The link is the binding of the partner's
// account, so what waits for its users is queued, retried and expired like anybody's.

const (
	firstDial, longestDial = 100 * time.Millisecond, 4 * time.Second
	dialTimeout            = 5 * time.Second
)

// callPartners starts to connect to those that are new. It needs s.mu.
func (s *Server) callPartners(ctx context.Context) {
	for name := range s.dir.partners {
		if a := s.account(name); !a.dialling {
			a.dialling = true
			s.tasks.Go(func() { s.stayLinked(ctx, a) })
		}
	}
}

// stayLinked returns when the partner is no longer configured.
func (s *Server) stayLinked(ctx context.Context, a *account) {
	told := false
	for pause := firstDial; ctx.Err() == nil; pause = min(2*pause, longestDial) {
		s.mu.Lock()
		p := s.dir.partners[a.id]
		a.dialling = p != nil
		s.mu.Unlock()
		if p == nil {
			return
		}
		began := time.Now()
		if err := s.linkTo(ctx, p, a); err != nil && !told && ctx.Err() == nil {
			told = true
			s.parts.Log.Warn("a partner is out of reach: what is for its users waits", "partner", p.Domain, "error", err)
		} else if err == nil && time.Since(began) > longestDial {
			told, pause = false, firstDial
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
		}
	}
}

// linkTo returns nil for a link that worked, once it has ended.
func (s *Server) linkTo(ctx context.Context, p *partner, a *account) (err error) {
	config := p.ClientTLS(s.parts.TLS.GetCertificate)
	dialer := &net.Dialer{Timeout: dialTimeout}
	psi, err := onwire.ParseURI(onwire.DefaultPSI(p.Domain))
	if err != nil {
		return err
	}
	media, err := msrp.NewEndpoint(msrp.Config{Host: s.parts.Host, TLS: config, Dial: func(ctx context.Context, network, _ string) (net.Conn, error) {
		return dialer.DialContext(ctx, network, p.Address) // and nowhere else, whatever its SDP says
	}})
	if err != nil {
		return err
	}
	defer media.Close()
	conn, err := (&tls.Dialer{NetDialer: dialer, Config: config}).DialContext(ctx, "tcp", p.Address)
	if err != nil {
		return err
	}
	l := &link{partner: p.account, media: media}
	s.runLink(ctx, l, conn, "TLS", func() {
		l.tasks.Go(func() {
			defer l.flow.Close()
			err = s.holdLink(l, &binding{account: a, link: l, public: psi, contact: psi, extended: true})
		})
	})
	return err
}

// holdLink binds the partner once it has shown that it takes our certificate, and keeps the link alive.
func (s *Server) holdLink(l *link, b *binding) error {
	probe := func() error {
		response, err := l.flow.Do(l.ctx, onwire.NewRequest(sip.OPTIONS, b.contact, s.psi, b.public))
		if err != nil && response != nil {
			return errors.New("it does not know this server as a partner: give it our offer, and reload it")
		}
		return err
	}
	if err := probe(); err != nil {
		return err
	}
	s.mu.Lock()
	if l.ctx.Err() == nil {
		s.bind(b)
		b.retryNow()
		l.tasks.Go(func() { s.askAgain(b) })
	}
	s.mu.Unlock()
	for alive := true; alive; alive = probe() == nil {
		select {
		case <-time.After(onwire.KeepAlive):
		case <-l.ctx.Done():
		}
	}
	return nil
}

// tell queues a request for a partner's server itself. It needs s.mu.
func (s *Server) tell(p *partner, body onwire.Body, until time.Time) {
	m := &message{Service: onwire.SDS, Urgent: true, Accepted: time.Now(), Expires: until, Body: body}
	if err := s.commit(m, []*entry{{message: m, account: s.account(p.account)}}, nil, true, make(chan error, 1)); err != nil {
		s.parts.Log.Warn("a partner is not told of a change", "partner", p.Domain, "error", err)
	}
}
