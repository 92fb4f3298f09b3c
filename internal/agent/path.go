package agent

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"
	"net/url"
	"time"

	"mcagent/internal/config"
	"mcagent/internal/health"
	"mcagent/internal/relay"
	"mcagent/prose"
)

// This file gives the clients their way to the servers, and gives others one.

const (
	// relayShare is the part of the channel that relayed connections may take. They bypass the sidelink's queue.
	relayShare = 4
	// assumedRate stands in for a channel's rate that nobody gave.
	assumedRate prose.Rate = 2_000_000
	// relayRetry is the pause before a relay that could not listen tries again.
	relayRetry = 5 * time.Second
)

// A way is how the servers are reached: not at all if it is zero.
type way struct {
	direct   bool
	relay    netip.AddrPort
	sidelink relay.Sidelink
}

// A path is a way, for as long as it is in use.
type path struct {
	way
	ctx context.Context
	end context.CancelFunc
}

// streams returns where TCP runs beside the link, or the zero value if it cannot.
func (a *Agent) streams() relay.Sidelink {
	b := a.core.bundle
	if !a.onInterface || !a.core.onAir() {
		return relay.Sidelink{}
	}
	s := relay.Sidelink{Interface: b.Sidelink.Interface, Addr: a.core.sidelink.Addr}
	switch mark := b.Sidelink.Marks[b.Priority.CatchUp-1]; b.Sidelink.Marking {
	case prose.MarkDSCP:
		s.Class = mark << 2
	case prose.MarkTrafficClass:
		s.Class = mark
	}
	return s
}

// followPath moves the clients to the way that the core has chosen.
func (a *Agent) followPath(ctx context.Context, u *uplink) {
	want := way{direct: a.core.inCoverage()}
	if to, s := a.core.Relay(), a.streams(); !want.direct && to.IsValid() && s.Addr.IsValid() {
		want.relay, want.sidelink = to, s
	}
	old := u.path.Load()
	if old != nil && old.way == want {
		return
	}
	if old != nil {
		old.end()
		u.setCoverage(false)
	}
	p := &path{way: want}
	p.ctx, p.end = context.WithCancel(ctx)
	u.path.Store(p)
	u.setCoverage(want != way{})
}

func (u *uplink) setCoverage(covered bool) {
	if u.client != nil {
		u.client.Close() // its idle connections took the old way
		u.syncer.SetCoverage(covered)
	}
	if u.courier != nil {
		u.courier.SetCoverage(covered)
	}
}

// answered tells the monitor how a request went, unless it took a relay and so says nothing of the modem.
func (u *uplink) answered(ok bool) {
	switch p := u.path.Load(); {
	case p == nil || !p.direct:
	case ok:
		u.monitor.RequestSucceeded()
	default:
		u.monitor.RequestFailed()
	}
}

// A tunnel is a connection through a relay, which ends with its path.
type tunnel struct {
	net.Conn
	release func() bool
}

func (t tunnel) Close() error {
	t.release()
	return t.Conn.Close()
}

var errNotRelayed = errors.New("a relay carries only TCP")

func (a *Agent) dial(ctx context.Context, p *path, network, address string) (net.Conn, error) {
	if p == nil || !p.relay.IsValid() {
		return new(net.Dialer).DialContext(ctx, network, address)
	} else if network != "tcp" {
		return nil, errNotRelayed
	}
	conn, err := p.sidelink.Dial(ctx, p.relay)
	if err == nil {
		conn = tunnel{conn, context.AfterFunc(p.ctx, closer(conn))}
		if err = relay.Join(ctx, conn, a.relayKeys()[0], address); err == nil {
			return conn, nil
		}
		conn.Close()
	}
	// One server that is down says nothing against the relay.
	if !errors.Is(ctx.Err(), context.Canceled) && !errors.Is(err, relay.ErrUnreachable) && !errors.Is(err, relay.ErrNotServed) {
		_ = a.post(p.ctx, func(c *Core) { c.RelayFailed(p.relay.Addr()) }) // else the path has ended already
	}
	return nil, err
}

func closer(conn net.Conn) func() { return func() { conn.Close() } }

// relayKeys returns the fleet's keys, the first of which sends. Any goroutine may call it.
func (a *Agent) relayKeys() (keys []relay.Key) {
	a.mover.mu.Lock()
	defer a.mover.mu.Unlock()
	for _, key := range a.mover.keys {
		keys = append(keys, relay.Key(key))
	}
	return keys
}

// relaySettings are all that the relay's listener is built from. They are zero while there is to be none.
type relaySettings struct {
	uplinkSettings
	sidelink relay.Sidelink
	port     uint16
	rate     prose.Rate
}

// followRelaying serves handsets for as long as the core wants that.
func (a *Agent) followRelaying(ctx context.Context) {
	var want relaySettings
	c := a.core
	if s := a.streams(); c.ShouldRelay() && s.Addr.IsValid() {
		want = relaySettings{a.settings, s, c.bundle.Sidelink.Port, cmp.Or(c.bundle.Sidelink.Rate, assumedRate)}
	}
	if want == a.relaying {
		return
	}
	if a.relaying = want; a.endRelaying != nil {
		a.endRelaying()
		c.SetRelaying(false)
		c.Warn(health.RelayDown, "")
	}
	if want.port != 0 {
		ctx, a.endRelaying = context.WithCancel(ctx)
		a.tasks.Go(func() { a.runRelay(ctx, want) })
	}
}

func (a *Agent) runRelay(ctx context.Context, s relaySettings) {
	tell := func(apply func(*Core)) {
		_ = a.post(ctx, func(c *Core) { // else the relay is ending
			if ctx.Err() == nil {
				apply(c)
			}
		})
	}
	for {
		listener, err := s.sidelink.Listen(ctx, s.port)
		if err == nil {
			tell(func(c *Core) { c.SetRelaying(true); c.Warn(health.RelayDown, "") })
			server := relay.Server{Targets: servers(s.network, s.store, s.server), Keys: a.relayKeys, Rate: max(int64(s.rate)/relayShare, 1),
				Refused: func(error) { a.relayRefusals.Add(1) }}
			err = server.Serve(ctx, listener)
		}
		tell(func(c *Core) {
			c.SetRelaying(false)
			c.Warn(health.RelayDown, "handsets cannot reach the network through this device ("+err.Error()+"): free the TCP port sidelink.fleet_port")
		})
		select {
		case <-time.After(relayRetry):
		case <-ctx.Done():
			return
		}
	}
}

// servers returns the host and port of each server that a bundle names.
func servers(network config.Network, store config.MessageStore, server config.Server) (targets []string) {
	if server.Address != "" {
		targets = append(targets, server.Address)
	}
	for _, text := range []string{store.URL, store.NotificationURL, server.ContentURL, network.OAuth.TokenURL} {
		if u, err := url.Parse(text); err == nil && u.Hostname() != "" {
			targets = append(targets, net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), "443")))
		}
	}
	return targets
}
