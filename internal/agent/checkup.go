package agent

import (
	"context"
	"errors"
	"path/filepath"
	"time"

	"mcagent/hal"
	"mcagent/internal/config"
	"mcagent/internal/core"
	"mcagent/internal/coverage"
	"mcagent/internal/health"
	"mcagent/internal/hostcheck"
	"mcagent/sync"
)

// checkupWait bounds each question to the modem or the server.
const checkupWait = 5 * time.Second

// A Checkup is what a device finds when it examines its host and its way to the network.
type Checkup struct {
	Config   string              `json:"config"`   // the bundle's file
	State    string              `json:"state"`    // the state folder
	Sidelink *hostcheck.Sidelink `json:"sidelink"` // null if the link is no interface
	Disk     hostcheck.Disk      `json:"disk"`
	Reserve  int64               `json:"reserve"` // octets that files must leave free
	Modem    core.Modem          `json:"modem"`
	// NetworkOnly means that the device is meant to have no sidelink.
	NetworkOnly bool `json:"network_only,omitempty"`
	// Server is how a connection to the message store went, and Token a request
	// with the user's token. Each is null if it was not tried, and has no code if it worked.
	Server *core.Warning `json:"server"`
	Token  *core.Warning `json:"token"`
}

// Checkup examines the host from where the daemon stands: in its network namespace, with its rights.
func (a *Agent) Checkup(ctx context.Context) (Checkup, error) {
	var bundle *config.Bundle
	var client *sync.Client
	modem, err := view(ctx, a, func(c *core.Core) core.Modem {
		if bundle = c.Bundle(); a.uplink != nil {
			client = a.uplink.client
		}
		return c.Modem()
	})
	if err != nil {
		return Checkup{}, err
	}
	k := newCheckup(bundle, a.configFile, a.stateDir, modem)
	if a.onInterface && !k.NetworkOnly {
		var ear *hostcheck.Ear
		if a.link.State().Up {
			ear = &a.ear
		}
		k.Sidelink = new(hostcheck.ExamineSidelink(ctx, core.LinkConfig(bundle), ear))
	}
	if client != nil && modem.State.Usable() && modem.Mode == core.Auto {
		k.tryServer(ctx, client, true)
	}
	return k, ctx.Err()
}

// CheckupAtRest is [Agent.Checkup] for a device whose daemon is not running.
func CheckupAtRest(ctx context.Context, b *config.Bundle, configFile, stateDir string) Checkup {
	modem := core.Modem{Network: core.NoNetwork, Mode: core.Auto, Driver: b.Network.Modem.String(), Server: b.MessageStore.URL}
	if driver := b.Network.Modem.Open(); driver != nil {
		modem.Network, modem.State = core.NoCoverage, firstState(ctx, driver)
		modem.Reason = modem.State.Reason
	}
	k := newCheckup(b, configFile, stateDir, modem)
	if b.Sidelink.Interface != "" && !k.NetworkOnly {
		k.Sidelink = new(hostcheck.ExamineSidelink(ctx, core.LinkConfig(b), nil))
	}
	if modem.State.Usable() && modem.Server != "" {
		settings := uplinkSettings{network: b.Network, store: b.MessageStore}.clientConfig(b.User.ID)
		// To use a refresh token may be to replace it, and only the daemon can store its successor.
		renews := b.Network.OAuth.RefreshToken != ""
		if renews {
			settings.Token = "unused"
		}
		if client, err := sync.NewClient(settings); err != nil {
			k.Server = outcome(err)
		} else {
			defer client.Close()
			k.tryServer(ctx, client, !renews)
		}
	}
	return k
}

// absolute makes a path mean the same to a client in another folder.
func absolute(path string) string {
	if full, err := filepath.Abs(path); err == nil && path != "" {
		return full
	}
	return path
}

func newCheckup(b *config.Bundle, configFile, stateDir string, modem core.Modem) Checkup {
	return Checkup{Config: configFile, State: stateDir, Disk: hostcheck.ExamineDisk(stateDir), Reserve: int64(b.Files.Reserve), Modem: modem,
		NetworkOnly: b.NetworkOnly()}
}

func firstState(ctx context.Context, modem hal.Modem) hal.ModemState {
	ctx, cancel := context.WithTimeout(ctx, checkupWait)
	defer cancel()
	state := hal.ModemState{Reason: hal.Reason{Code: coverage.ReasonChecking, Cause: "the modem has yet to answer", Remedy: "try again in a moment"}}
	modem.Run(ctx, func(reported hal.ModemState) {
		if ctx.Err() == nil {
			state = reported
		}
		cancel()
	})
	return state
}

func (k *Checkup) tryServer(ctx context.Context, client *sync.Client, withToken bool) {
	try := func(request func(context.Context) error) *core.Warning {
		ctx, cancel := context.WithTimeout(ctx, checkupWait)
		defer cancel()
		return outcome(request(ctx))
	}
	if k.Server = try(client.Probe); k.Server.Code == "" && withToken {
		k.Token = try(func(ctx context.Context) error {
			_, _, err := client.Search(ctx, sync.Query{Limit: 1})
			return err
		})
	}
}

func outcome(err error) *core.Warning {
	problem, known := errors.AsType[*sync.Problem](err)
	switch {
	case err == nil:
		return &core.Warning{}
	case known:
		return &core.Warning{Code: string(problem.Code), Message: problem.Message}
	case errors.Is(err, context.DeadlineExceeded):
		return &core.Warning{Code: string(sync.Stalled), Message: "the message store did not answer in time: check coverage, and that the server is running"}
	}
	return &core.Warning{Code: string(health.StoreSettings), Message: err.Error()}
}
