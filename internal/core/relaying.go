package core

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"mcagent/discovery"
	"mcagent/internal/timer"
	"mcagent/mcdata"
)

// This file decides whether to be a UE-to-network relay, and which one to use (TS 23.303 5.4.4).

// relayShunned is how long a relay that failed to connect us is left alone.
const relayShunned = 5 * time.Second

type relaying struct {
	serving  bool           // the device takes handsets' connections
	through  discovery.Peer // the relay in use, if any
	shunned  map[mcdata.ID]time.Time
	reviewAt time.Time // zero while nothing has changed
}

// InCoverage reports whether the device's own modem reaches the servers.
func (c *Core) InCoverage() bool {
	return c.coverage != nil && c.coverage.InCoverage && c.Mode() != OffNetwork
}

// ShouldRelay reports whether the device is to take handsets' connections. Say whether it does with [Core.SetRelaying].
func (c *Core) ShouldRelay() bool {
	return c.gateway() && c.InCoverage() && c.onAir() && c.bundle.Network.RelayCode != 0
}

// SetRelaying starts or stops announcing the relay service code.
func (c *Core) SetRelaying(serving bool) {
	var code discovery.RelayCode
	if c.relaying.serving = serving; serving {
		code = discovery.RelayCode(c.bundle.Network.RelayCode)
	}
	c.discovery.SetRelay(c.now, code)
}

// Relay returns the address of the relay to reach the servers through, which is not valid if there is none.
func (c *Core) Relay() netip.AddrPort {
	return netip.AddrPortFrom(c.relaying.through.Addr, c.bundle.Sidelink.Port)
}

// RelayFailed says that the relay at an address did not connect us.
func (c *Core) RelayFailed(addr netip.Addr) {
	if r := &c.relaying; r.through.Addr == addr {
		r.shunned[r.through.ID], r.reviewAt = c.now.Add(relayShunned), c.now
	}
}

// chooseRelay stays with one that works, since a move costs every connection.
// Otherwise it takes the one with the best link.
func (c *Core) chooseRelay() time.Time {
	r, code := &c.relaying, discovery.RelayCode(c.bundle.Network.RelayCode)
	if c.InCoverage() || c.Mode() == OffNetwork || !c.onAir() || code == 0 || c.bundle.MessageStore.URL == "" {
		c.useRelay(discovery.Peer{})
		r.reviewAt = c.now
		return time.Time{}
	} else if !timer.Due(r.reviewAt, c.now) {
		return r.reviewAt
	}
	r.reviewAt = time.Time{}
	maps.DeleteFunc(r.shunned, func(_ mcdata.ID, until time.Time) bool { return !until.After(c.now) })
	for _, until := range r.shunned {
		r.reviewAt = timer.Sooner(r.reviewAt, until)
	}
	candidates := slices.DeleteFunc(c.discovery.Peers(), func(p discovery.Peer) bool {
		return !p.Present || p.Relay != code || !r.shunned[p.ID].IsZero() || c.shutOut(p.ID)
	})
	var best discovery.Peer
	if len(candidates) > 0 {
		best = slices.MinFunc(candidates, func(a, b discovery.Peer) int {
			return cmp.Or(trueFirst(a.ID == r.through.ID, b.ID == r.through.ID), cmp.Compare(c.linkWith(b), c.linkWith(a)))
		})
	}
	c.useRelay(best)
	return r.reviewAt
}

func (c *Core) useRelay(p discovery.Peer) {
	if p.ID != c.relaying.through.ID {
		c.log.Info("relay to the network", "id", p.ID)
	}
	c.relaying.through = p
}

// linkWith returns the share of a neighbour's frames that we hear, or 0 unless it hears us too.
func (c *Core) linkWith(p discovery.Peer) float64 {
	if link, _ := c.offnet.CatchUp().Link(p.UserInfo); link.HearsMe {
		return link.Quality
	}
	return 0
}
