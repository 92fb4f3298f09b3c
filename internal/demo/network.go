package demo

import (
	"context"
	"fmt"
	"log/slog"
	"path/filepath"

	"mcagent/internal/agent"
	"mcagent/internal/config"
	"mcagent/internal/console"
	"mcagent/internal/core"
	"mcagent/internal/server"
	"mcagent/internal/server/setup"
)

const loopback = "127.0.0.1"

// serve runs the fleet's server on free ports of the loopback address, and names them in the bundles.
func (in *Incident) serve(ctx context.Context, dir string, c *setup.Config, bundles []*config.Bundle) error {
	c.Listen, c.SIP.TLS = loopback+":0", loopback+":0"
	ready := make(chan error, 2)
	in.tasks.Go(func() error {
		err := server.Run(ctx, c, filepath.Join(dir, "server"), slog.New(slog.DiscardHandler), func(s *server.Server) {
			for _, b := range bundles {
				b.MessageStore.URL = "https://" + s.Addr.String()
				b.Server.Address, b.Server.ContentURL = s.MCData.Addr("TLS").String(), b.MessageStore.URL
			}
			ready <- nil
		})
		ready <- err
		return err
	})
	return <-ready
}

// register brings a device into coverage.
func (d *Device) register(ctx context.Context) error {
	d.modem.SetService(true)
	_, err := await(ctx, "the registration of "+d.Name, d.Status, func(s core.Status) bool { return s.Network == core.Registered })
	return err
}

func (in *Incident) findCoverage(ctx context.Context) error {
	in.Truck.modem.SetService(true)
	for _, d := range []*Device{in.Dispatch, in.Truck} {
		if err := d.register(ctx); err != nil {
			return err
		}
		in.say(d, "is registered with the MCData server")
	}
	return nil
}

func (in *Incident) answerMayday(ctx context.Context) error {
	seen, err := await(ctx, "the alert at dispatch", in.Dispatch.alerts, func(alerts []core.Alert) bool { return len(alerts) > 0 })
	if err != nil {
		return err
	}
	in.tell(in.Dispatch, console.Danger.Of(fmt.Sprintf("sees the mayday of %s too, by way of Ben, Truck 7 and the network", seen[0].UserName)))
	answer, err := in.announce(ctx, in.Dispatch, core.Draft{To: string(in.Ada.ID), Text: "Rescue team is on its way"})
	if err != nil {
		return err
	}
	if _, err := in.Dispatch.awaitMessage(ctx, answer, confirmed); err != nil {
		return err
	}
	in.say(in.Dispatch, "sees: Ada delivered")
	return nil
}

func (in *Incident) upload(ctx context.Context) error {
	if err := in.Chief.register(ctx); err != nil {
		return err
	}
	if err := in.Chief.Sync(ctx, func(core.Sync) error { return nil }); err != nil {
		return err
	}
	stored, err := in.Chief.SearchStore(ctx, agent.StoreQuery{})
	if err == nil {
		in.say(in.Chief, "has uploaded the incident: the message store holds "+console.Count(len(stored.Objects), "object"))
	}
	return err
}
