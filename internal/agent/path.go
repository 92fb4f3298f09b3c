package agent

import (
	"context"
	"errors"
	"net"
	"net/netip"

	"mcagent/internal/core"
	"mcagent/internal/relay"
	"mcagent/prose"
)

// This file gives the clients their way to the servers.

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
	b := a.core.Bundle()
	if !a.onInterface || !a.core.Address().IsValid() {
		return relay.Sidelink{}
	}
	s := relay.Sidelink{Interface: b.Sidelink.Interface, Addr: a.core.Address()}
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
	want := way{direct: a.core.InCoverage()}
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
		_ = a.post(p.ctx, func(c *core.Core) { c.RelayFailed(p.relay.Addr()) }) // else the path has ended already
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
