package agent

import (
	"cmp"
	"context"
	"net"
	"net/url"
	"time"

	"mcagent/internal/config"
	"mcagent/internal/core"
	"mcagent/internal/health"
	"mcagent/internal/relay"
	"mcagent/prose"
)

// This file gives handsets a way to the servers, as a UE-to-network relay.

const (
	// relayShare is the part of the channel that relayed connections may take. They bypass the sidelink's queue.
	relayShare = 4
	// assumedRate stands in for a channel's rate that nobody gave.
	assumedRate prose.Rate = 2_000_000
	// relayRetry is the pause before a relay that could not listen tries again.
	relayRetry = 5 * time.Second
)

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
		want = relaySettings{a.settings, s, c.Bundle().Sidelink.Port, cmp.Or(c.Bundle().Sidelink.Rate, assumedRate)}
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
	tell := func(apply func(*core.Core)) {
		_ = a.post(ctx, func(c *core.Core) { // else the relay is ending
			if ctx.Err() == nil {
				apply(c)
			}
		})
	}
	for {
		listener, err := s.sidelink.Listen(ctx, s.port)
		if err == nil {
			tell(func(c *core.Core) { c.SetRelaying(true); c.Warn(health.RelayDown, "") })
			server := relay.Server{Targets: servers(s.network, s.store, s.server), Keys: a.relayKeys, Rate: max(int64(s.rate)/relayShare, 1),
				Refused: func(error) { a.relayRefusals.Add(1) }}
			err = server.Serve(ctx, listener)
		}
		tell(func(c *core.Core) {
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
