package agent

import (
	"context"
	"errors"
	"net"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"mcagent/internal/config"
	"mcagent/internal/core"
	"mcagent/internal/coverage"
	"mcagent/internal/health"
	"mcagent/mcdata"
	"mcagent/onnet"
	"mcagent/sync"
)

// uplinkSettings are all of a bundle that an uplink is built from.
type uplinkSettings struct {
	network config.Network
	store   config.MessageStore
	server  config.Server
}

// An uplink is the modem and all that uses it, under one set of settings.
// Apart from refusal, path and what is stated, its fields do not change once it runs.
type uplink struct {
	monitor         *coverage.Monitor            // nil without a modem
	prober          *sync.Client                 // which never goes through a relay
	client          *sync.Client                 // nil without a message store
	syncer          *sync.Syncer                 // likewise
	synced          chan struct{}                // the syncer's status may have changed
	refusal         atomic.Pointer[sync.Problem] // of the last probe
	courier         *onnet.Client                // nil without an MCData server
	restated        chan struct{}                // its status may have changed
	path            atomic.Pointer[path]
	dial            func(ctx context.Context, network, address string) (net.Conn, error) // along the path
	groups, aliases []mcdata.ID                                                          // as stated to it, by the engine's goroutine
	situation       onnet.Situation                                                      // likewise
	end             context.CancelFunc
	ended           chan struct{}
}

var errNoStore = errors.New("the bundle names none under [message_store]")

// followNetwork runs the uplink that the bundle describes now.
func (a *Agent) followNetwork(ctx context.Context) {
	c := a.core
	if want := (uplinkSettings{c.Bundle().Network, c.Bundle().MessageStore, c.Bundle().Server}); want != a.settings {
		a.settings = want
		a.replaceUplink(ctx)
	}
	a.followRelaying(ctx)
	u := a.uplink
	if u == nil {
		return
	}
	if mode := c.Mode(); u.monitor != nil && mode != a.mode {
		a.mode = mode
		u.monitor.SetOffNetwork(mode == core.OffNetwork)
	}
	if u.courier != nil {
		u.state(c)
	}
	a.followPath(ctx, u)
}

func (a *Agent) replaceUplink(ctx context.Context) {
	c := a.core
	if a.uplink != nil {
		a.uplink.end()
		a.uplink.path.Load().end()
		a.uplink, a.lastEnded = nil, a.uplink.ended
		c.NetworkEnded()
		c.Warn(health.StoreSettings, "")
	}
	modem := a.modem
	if modem == nil {
		modem = a.settings.network.Modem.Open()
	}
	if modem == nil && a.settings.store.URL == "" {
		return
	}
	u := &uplink{ended: make(chan struct{})}
	ctx, u.end = context.WithCancel(ctx)
	u.dial = func(ctx context.Context, network, address string) (net.Conn, error) {
		return a.dial(ctx, u.path.Load(), network, address)
	}
	unusable := errNoStore
	if a.settings.store.URL != "" {
		config := a.storeConfig(ctx)
		if u.prober, unusable = sync.NewClient(config); unusable == nil {
			config.Dial = u.dial
			u.client, unusable = sync.NewClient(config)
		}
		c.Warn(health.StoreSettings, errorText(unusable))
	}
	probe := func(context.Context) error { return unusable }
	if u.client != nil {
		probe = u.probe
		a.addSyncer(ctx, u)
		a.addCourier(ctx, u)
	}
	a.uplink, a.mode = u, c.Mode()
	if modem != nil {
		u.monitor = coverage.New(coverage.Config{Modem: modem, APN: a.settings.network.APN, Probe: probe, OffNetwork: a.mode == core.OffNetwork})
		c.CoverageChanged(new(u.monitor.Status()))
	}
	previous := a.lastEnded
	a.tasks.Go(func() {
		defer close(u.ended)
		if previous != nil {
			<-previous // a modem has one user at a time
		}
		a.runUplink(ctx, u)
	})
}

func (a *Agent) addSyncer(ctx context.Context, u *uplink) {
	u.synced = make(chan struct{}, 1)
	u.syncer = sync.NewSyncer(u.client, ledger{a, u, ctx, a.core.Bundle().User.ID}, sync.Options{
		Folder: a.settings.store.Folder, Manual: !a.settings.store.Automatic,
		OnChange: func() { signal(u.synced) }})
}

// kickSyncer runs after a turn's last commit.
func (a *Agent) kickSyncer() {
	if a.uplink != nil && a.uplink.syncer != nil && a.core.NewUploads() {
		a.uplink.syncer.Kick()
	}
}

var errProbeHangs = &sync.Problem{Code: sync.Stalled,
	Message: "data is up, but the message store does not answer: check that the server is running, and that this network reaches it"}

// probe keeps what stood in its way, since the syncer does not run out of coverage, and so cannot say.
func (u *uplink) probe(ctx context.Context) error {
	err := u.prober.Probe(ctx)
	problem, _ := errors.AsType[*sync.Problem](err)
	if problem == nil && errors.Is(err, context.DeadlineExceeded) {
		problem = errProbeHangs
	}
	u.refusal.Store(problem)
	return err
}

func (a *Agent) runUplink(ctx context.Context, u *uplink) {
	var tasks errgroup.Group
	if u.client != nil {
		defer u.client.Close()
		defer u.prober.Close()
		tasks.Go(func() error { u.syncer.Run(ctx); return nil })
		tasks.Go(func() error { a.followSyncer(ctx, u); return nil })
	}
	if u.courier != nil {
		tasks.Go(func() error { u.courier.Run(ctx); return nil })
		tasks.Go(func() error { a.followCourier(ctx, u); return nil })
	}
	if u.monitor != nil {
		a.runMonitor(ctx, u)
	}
	_ = tasks.Wait() // none fails
}

func (a *Agent) runMonitor(ctx context.Context, u *uplink) {
	u.monitor.Run(ctx, func(status coverage.Status) {
		var problem *sync.Problem
		if status.Reason.Code == coverage.ReasonUnreachable {
			problem = u.refusal.Load()
		}
		a.postFrom(ctx, u, func(c *core.Core) {
			c.CoverageChanged(&status)
			c.ProbeChanged(problem)
		})
	})
}

// postFrom has the engine do something, unless the uplink has been replaced by then.
func (a *Agent) postFrom(ctx context.Context, u *uplink, apply func(*core.Core)) {
	_ = a.post(ctx, func(c *core.Core) { // else the uplink is ending
		if a.uplink == u {
			apply(c)
		}
	})
}

// clientConfig leaves out OAuth, which needs the store.
func (s uplinkSettings) clientConfig(user mcdata.ID) sync.Config {
	return sync.Config{URL: s.store.URL, NotificationURL: s.store.NotificationURL, StoreName: s.store.Name, User: user,
		TrustAnchor: []byte(s.network.TrustAnchor), Token: s.network.Token, TokenFile: s.network.TokenFile}
}

func (a *Agent) storeConfig(ctx context.Context) sync.Config {
	n, config := a.settings.network, a.settings.clientConfig(a.core.Bundle().User.ID)
	if first := n.OAuth.RefreshToken; first != "" {
		config.OAuth = &sync.OAuth{TokenURL: n.OAuth.TokenURL, ClientID: n.OAuth.ClientID, ClientSecret: n.OAuth.ClientSecret,
			RefreshToken: a.store.RefreshToken(first),
			Rotated: func(token string) error {
				return a.durably(context.WithoutCancel(ctx), func(c *core.Core) { a.store.SetRefreshToken(first, token) })
			}}
	}
	return config
}
