// Package demo plays a small incident on real agents, with real keys and stores,
// in one process. Only the radio channel and the modems are imaginary.
package demo

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"time"

	"golang.org/x/sync/errgroup"

	"mcagent/internal/agent"
	"mcagent/internal/api"
	"mcagent/internal/config"
	"mcagent/internal/console"
	"mcagent/internal/core"
	"mcagent/internal/lab/air"
	"mcagent/internal/provision"
	"mcagent/mcdata"
	"mcagent/prose"
)

const (
	crew mcdata.ID = "sip:engine7@fire.example"
	// fireground is everybody at the incident, and dispatch.
	fireground mcdata.ID = "sip:fireground@fire.example"
	// rate is that of the channel, which each agent is told.
	rate prose.Rate = 2_000_000
	// patience only ends a scene that has gone wrong. It allows for an emulated processor.
	patience = time.Minute
)

// A Device is one agent of the demo.
type Device struct {
	*agent.Agent
	ID     mcdata.ID
	Name   string
	Socket string // of its local API
	link   *air.Link
	modem  *air.Modem
}

// An Incident is the demo's fleet.
type Incident struct {
	Ada, Ben, Chief, Truck, Dispatch *Device

	air   *air.Air
	out   *console.Printer
	start time.Time
	stop  context.CancelFunc
	tasks errgroup.Group
}

// Start provisions a fleet and runs it, with its state and sockets in dir.
func Start(ctx context.Context, dir string, out *console.Printer) (*Incident, error) {
	authority, err := provision.NewAuthority(rand.Reader)
	if err != nil {
		return nil, err
	}
	engine := []mcdata.ID{crew, fireground}
	if err := authority.Enrol([]provision.Member{
		{ID: "sip:ada@fire.example", Name: "Ada", Groups: engine},
		{ID: "sip:ben@fire.example", Name: "Ben", Groups: engine},
		{ID: "sip:chief@fire.example", Name: "Chief", Groups: engine},
		{ID: "sip:truck7@fire.example", Name: "Truck 7", Groups: []mcdata.ID{fireground}, Role: mcdata.Relay},
		{ID: "sip:dispatch@fire.example", Name: "Dispatch", Groups: []mcdata.ID{fireground}, Role: mcdata.Dispatcher},
	}, provision.Options{Interface: "air", Server: loopback}); err != nil {
		return nil, err
	}
	in := &Incident{air: air.New(), out: out, start: time.Now()}
	ctx, in.stop = context.WithCancel(ctx)
	bundles := authority.Bundles()
	if err := in.serve(ctx, dir, authority.Server(), bundles); err != nil {
		return nil, in.Stop()
	}
	for i, device := range []**Device{&in.Ada, &in.Ben, &in.Chief, &in.Truck, &in.Dispatch} {
		if *device, err = in.run(ctx, dir, bundles[i]); err != nil {
			return nil, errors.Join(err, in.Stop())
		}
	}
	return in, nil
}

func (in *Incident) run(ctx context.Context, dir string, b *config.Bundle) (*Device, error) {
	b.Sidelink.Rate, b.Profile.OffNetwork = rate, b.User.Role != mcdata.Dispatcher
	state := filepath.Join(dir, b.User.ID.User())
	d := &Device{ID: b.User.ID, Name: b.User.Name, Socket: state + ".sock", link: in.air.Link(), modem: air.NewModem(!b.Profile.OffNetwork)}
	file := state + ".toml" // for the doctor, which reads the bundle that a daemon names
	err := b.Write(file)
	if err != nil {
		return nil, err
	}
	if d.Agent, err = agent.Open(agent.Options{Bundle: b, ConfigFile: file, StateDir: state, Link: d.link, Modem: d.modem}); err != nil {
		return nil, err
	}
	in.tasks.Go(func() error { return d.Run(ctx) })
	listener, err := api.Listen(ctx, d.Socket)
	if err != nil {
		return nil, err
	}
	in.tasks.Go(func() error { return api.Serve(ctx, listener, d.Agent, slog.New(slog.DiscardHandler)) })
	return d, nil
}

// Stop ends the agents and waits for them.
func (in *Incident) Stop() error {
	in.stop()
	return in.tasks.Wait()
}

// inRange lets only the devices of one set hear each other. With no sets, all do.
func (in *Incident) inRange(sets ...[]*Device) {
	var links [][]*air.Link
	for _, set := range sets {
		var together []*air.Link
		for _, d := range set {
			together = append(together, d.link)
		}
		links = append(links, together)
	}
	in.air.SetRange(links...)
}

// tell prints what a device has done or seen.
func (in *Incident) tell(who *Device, what ...console.Span) {
	head := []console.Span{console.Faint.Of(fmt.Sprintf("%6.2f s  ", time.Since(in.start).Seconds())), console.Plain(fmt.Sprintf("%-10s", who.Name))}
	in.out.Line(append(head, what...)...)
	_ = in.out.Flush() // the printer keeps its error for the end
}

func (in *Incident) say(who *Device, what string) { in.tell(who, console.Plain(what)) }

// await polls until look finds what it is after, so the demo tells only what has happened.
func await[T any](ctx context.Context, what string, look func(context.Context) (T, error), found func(T) bool) (T, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for {
		seen, err := look(ctx)
		if err == nil && found(seen) {
			return seen, nil
		}
		select {
		case <-ctx.Done():
			return seen, fmt.Errorf("waiting for %s: %w", what, ctx.Err())
		case <-time.After(10 * time.Millisecond):
		}
	}
}

func (d *Device) send(ctx context.Context, draft core.Draft) (core.Message, error) {
	sent, err := d.Send(ctx, []core.Draft{draft})
	if err != nil {
		return core.Message{}, err
	}
	return sent[0], nil
}

// awaitMessage waits until the device has a message, in a state that found accepts.
func (d *Device) awaitMessage(ctx context.Context, m core.Message, found func(core.Message) bool) (core.Message, error) {
	return await(ctx, "a message at "+d.Name, func(ctx context.Context) (core.Message, error) { return d.Message(ctx, m.ID.String()) }, found)
}

func arrived(core.Message) bool     { return true }
func confirmed(m core.Message) bool { return m.State == core.Confirmed }
