package agent

import (
	"context"
	"errors"

	"mcagent/internal/config"
	"mcagent/internal/coverage"
	"mcagent/internal/health"
	"mcagent/sync"
)

// uplinkSettings are all of a bundle that an uplink is built from.
type uplinkSettings struct {
	network config.Network
	store   config.MessageStore
}

// An uplink is the modem and all that uses it, under one set of settings.
// Its fields do not change once it runs.
type uplink struct {
	monitor *coverage.Monitor
	client  *sync.Client // nil without a message store
	end     context.CancelFunc
	ended   chan struct{}
}

var errNoStore = errors.New("the bundle names none under [message_store]")

// followNetwork runs the uplink that the bundle describes now.
func (a *Agent) followNetwork(ctx context.Context) {
	c := a.core
	if want := (uplinkSettings{c.bundle.Network, c.bundle.MessageStore}); want != a.settings {
		a.settings = want
		a.replaceUplink(ctx)
	}
	if mode := c.mode(); a.uplink != nil && mode != a.mode {
		a.mode = mode
		a.uplink.monitor.SetOffNetwork(mode == OffNetwork)
	}
}

func (a *Agent) replaceUplink(ctx context.Context) {
	c := a.core
	if a.uplink != nil {
		a.uplink.end()
		a.uplink, a.lastEnded = nil, a.uplink.ended
		c.CoverageChanged(nil)
	}
	modem := a.modem
	if modem == nil {
		modem = a.settings.network.Modem.Open()
	}
	if modem == nil {
		return
	}
	u := &uplink{ended: make(chan struct{})}
	ctx, u.end = context.WithCancel(ctx)
	unusable := errNoStore
	if a.settings.store.URL != "" {
		u.client, unusable = sync.NewClient(a.storeConfig(ctx))
		c.Warn(health.StoreSettings, errorText(unusable))
	}
	probe := func(context.Context) error { return unusable }
	if u.client != nil {
		probe = u.client.Probe
	}
	a.uplink, a.mode = u, c.mode()
	u.monitor = coverage.New(coverage.Config{Modem: modem, APN: a.settings.network.APN, Probe: probe, OffNetwork: a.mode == OffNetwork})
	c.CoverageChanged(new(u.monitor.Status()))
	previous := a.lastEnded
	a.tasks.Go(func() {
		defer close(u.ended)
		if previous != nil {
			<-previous // a modem has one user at a time
		}
		a.runUplink(ctx, u)
	})
}

func (a *Agent) runUplink(ctx context.Context, u *uplink) {
	if u.client != nil {
		defer u.client.Close()
	}
	u.monitor.Run(ctx, func(status coverage.Status) {
		_ = a.post(ctx, func(c *Core) { // else the uplink is ending
			if a.uplink == u {
				c.CoverageChanged(&status)
			}
		})
	})
}

func (a *Agent) storeConfig(ctx context.Context) sync.Config {
	n, store := a.settings.network, a.settings.store
	config := sync.Config{URL: store.URL, NotificationURL: store.NotificationURL, StoreName: store.Name, User: a.core.bundle.User.ID,
		TrustAnchor: []byte(n.TrustAnchor), Token: n.Token, TokenFile: n.TokenFile}
	if first := n.OAuth.RefreshToken; first != "" {
		config.OAuth = &sync.OAuth{TokenURL: n.OAuth.TokenURL, ClientID: n.OAuth.ClientID, ClientSecret: n.OAuth.ClientSecret,
			RefreshToken: a.core.store.RefreshToken(first),
			Rotated: func(token string) error {
				return a.durably(context.WithoutCancel(ctx), func(c *Core) { c.store.SetRefreshToken(first, token) })
			}}
	}
	return config
}

// durably changes the core, and fails unless the change is on disk.
func (a *Agent) durably(ctx context.Context, write func(*Core)) error {
	_, err := exchange(ctx, a, func(c *Core) error { write(c); return nil }, func(c *Core) (bool, error) { return true, c.failure })
	return err
}

// Modem is [Core.Modem].
func (a *Agent) Modem(ctx context.Context) (Modem, error) { return view(ctx, a, (*Core).Modem) }

// SetMode is [Core.SetMode].
func (a *Agent) SetMode(ctx context.Context, mode Mode) (Modem, error) {
	return change(ctx, a, func(c *Core) (Modem, error) { return c.SetMode(mode) })
}
