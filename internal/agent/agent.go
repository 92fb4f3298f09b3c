// Package agent runs a device. It gives a [core.Core], which holds the logic, one
// goroutine and a real link, disk, clock and network, and it answers the local API.
//
// The core decides and the agent acts. Each slow thing has a goroutine of its own, and
// comes back to the core as an input: the mover has the content of files, the keeper the
// store's file, the dispatcher local applications, and the uplink all that needs coverage.
package agent

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"mcagent/hal"
	"mcagent/internal/config"
	"mcagent/internal/core"
	"mcagent/internal/hostcheck"
	"mcagent/internal/keys"
	"mcagent/internal/store"
	"mcagent/internal/timer"
	"mcagent/offnet/files"
	"mcagent/prose"
)

const (
	// The datagrams that may wait for the engine, in number and in octets.
	inboundCount  = 4096
	inboundOctets = 4 << 20
	// turnInputs bounds one turn, so that a flood cannot hold back commits and timers.
	turnInputs = 128
	// turnDrafts is the part of a batch that one turn takes, so that an emergency waits for no more.
	turnDrafts = 64
)

// A Link is a sidelink. [prose.Link] is the real one.
type Link interface {
	core.Transmitter
	Run(ctx context.Context, receive func(prose.Datagram), changed func(prose.State)) error
	Reconfigure(prose.Config)
	Room() <-chan struct{}
	State() prose.State
	Counters() prose.Counters
}

// Options is what an agent needs.
type Options struct {
	Bundle   *config.Bundle
	StateDir string
	Log      *slog.Logger // nil for none
	Link     Link         // nil for the interface that the bundle names
	Modem    hal.Modem    // nil for the modem that the bundle names
	// Checker is a command that checks the store and prints a [store.Report]; nil to do that in this process.
	Checker []string
	// ConfigFile is where the bundle came from, for a checkup to tell.
	ConfigFile string
}

// An Agent is a running device. Its methods are safe for concurrent use.
type Agent struct {
	log    *slog.Logger
	link   Link
	modem  hal.Modem
	clock  *steadyClock
	mover  *mover
	keeper keeper

	configFile, stateDir string // absolute
	onInterface          bool   // the link is a real one
	ear                  hostcheck.Ear

	relayRefusals atomic.Uint64
	hasAliases    atomic.Bool // in the bundle

	inbound  chan prose.Datagram
	waiting  atomic.Int64 // octets in inbound
	overruns atomic.Uint64
	requests chan *request
	stopped  chan struct{}

	// What follows belongs to the goroutine of Run.
	core        *core.Core
	store       *store.Store
	now         time.Time // steady, when the core last began
	apps        *dispatcher
	changed     chan struct{} // closed when the store's sequence moves on
	seq         uint64
	tasks       sync.WaitGroup
	jobs        chan *keys.Job
	position    config.Position
	endPosition context.CancelFunc
	hauls       map[files.ID]context.CancelFunc
	relaying    relaySettings
	endRelaying context.CancelFunc
	settings    uplinkSettings
	uplink      *uplink         // nil without a modem or a message store
	lastEnded   <-chan struct{} // of the uplink before it
	mode        core.Mode       // as the uplink was last told
}

// Open locks the state folder and resumes from the store in it. Call [Agent.Run] next.
func Open(o Options) (*Agent, error) {
	s, err := store.Open(o.StateDir)
	if err != nil {
		return nil, err
	}
	a := &Agent{store: s, log: cmp.Or(o.Log, slog.New(slog.DiscardHandler)), link: o.Link, modem: o.Modem, clock: newSteadyClock(s.Clock()),
		inbound: make(chan prose.Datagram, inboundCount), requests: make(chan *request, turnInputs),
		stopped: make(chan struct{}), changed: make(chan struct{}), jobs: make(chan *keys.Job, keys.MaxJobs)}
	a.keeper = keeper{dir: o.StateDir, checker: o.Checker, checking: make(chan struct{}, 1)}
	a.configFile, a.stateDir = absolute(o.ConfigFile), absolute(o.StateDir)
	if a.onInterface = a.link == nil; a.onInterface {
		a.link = prose.NewLink(a.linkConfig(o.Bundle))
	} else {
		a.link.Reconfigure(a.linkConfig(o.Bundle))
	}
	if a.mover, err = a.newMover(o.StateDir, o.Bundle); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	options := core.Options{Bundle: o.Bundle, Store: s, Link: a.link, Log: a.log, FileDir: a.mover.dir}
	rand.Read(options.Seed[:])
	at, _ := a.clock.read()
	if a.core, err = core.New(at, options); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	a.apps, a.hauls = a.newDispatcher(), map[files.ID]context.CancelFunc{}
	a.hasAliases.Store(len(o.Bundle.Aliases) > 0)
	a.recallDamage()
	return a, nil
}

func (a *Agent) linkConfig(b *config.Bundle) prose.Config {
	c := core.LinkConfig(b)
	c.Log = a.log
	return c
}

// Run is the engine. When ctx ends it says goodbye and closes the store.
func (a *Agent) Run(ctx context.Context) error {
	// The helpers outlive ctx, so that the link can still send the goodbye.
	helpers, stopHelpers := context.WithCancel(context.WithoutCancel(ctx))
	var linkErr error
	a.tasks.Go(func() {
		linkErr = a.link.Run(helpers, a.receive, func(state prose.State) {
			_ = a.post(helpers, func(c *core.Core) { c.LinkChanged(state) }) // else we are stopping
		})
	})
	a.tasks.Go(func() { a.apps.launcher.Run(helpers) })
	a.tasks.Go(func() { a.doJobs(helpers) })
	a.tasks.Go(func() { a.checkRegularly(helpers) })
	a.startMover(helpers)

	alarm := time.NewTimer(0)
	defer alarm.Stop()
	for ctx.Err() == nil {
		var datagram *prose.Datagram
		var first *request
		select {
		case d := <-a.inbound:
			datagram = &d
		case first = <-a.requests:
		case <-alarm.C:
		case <-ctx.Done():
		}
		alarm.Reset(a.turn(helpers, datagram, first))
	}
	close(a.stopped)
	a.begin()
	if err := a.core.Stop(); err != nil {
		a.log.Warn("the last changes could not be stored", "error", err)
	}
	stopHelpers()
	a.tasks.Wait()
	if errors.Is(linkErr, context.Canceled) {
		linkErr = nil
	}
	return errors.Join(linkErr, a.store.Close())
}

func (a *Agent) begin() {
	at, reading := a.clock.read()
	a.now = at.Steady
	a.core.Begin(at)
	a.store.SetClock(reading)
}

// turn takes all that is waiting, commits once, and returns how long the engine may sleep.
func (a *Agent) turn(ctx context.Context, datagram *prose.Datagram, first *request) time.Duration {
	c := a.core
	a.begin()
	a.measureDisk()
	if datagram != nil {
		a.deliver(*datagram)
	}
	for range min(len(a.inbound), turnInputs) {
		a.deliver(<-a.inbound)
	}
	var requests []*request
	if first != nil {
		requests = append(requests, first)
	}
	for range len(a.requests) {
		requests = append(requests, <-a.requests)
	}
	for _, r := range requests {
		if r.apply != nil {
			r.apply(c)
		}
	}
	_ = c.Commit() // the core has warned of a failure, and has withdrawn what it spoilt
	a.followNetwork(ctx)
	a.wakeWatchers()
	for _, r := range requests {
		if r.finish != nil {
			r.finish(c)
			close(r.done)
		}
	}
	a.apps.dispatch(c)
	a.followPosition(ctx)
	a.begin()
	next := c.Speak()
	a.followNetwork(ctx) // a relay can be lost by a timer of this very step
	if a.followStore(ctx) {
		next = a.now
	}
	a.wakeWatchers()
	a.mover.take(c)
	a.kickSyncer()
	next = timer.Sooner(next, a.dispatchParcels(ctx), a.dispatchHauls(ctx))
	for _, job := range c.Jobs() {
		a.jobs <- job
	}
	at, _ := a.clock.read()
	return next.Sub(at.Steady)
}

// receive runs on the link's goroutines.
func (a *Agent) receive(d prose.Datagram) {
	if a.ear.Catch(d) {
		return
	}
	if core.IsFileFrame(d) {
		a.mover.store.Receive(d.Data)
		return
	}
	size := int64(len(d.Data))
	if a.waiting.Add(size) <= inboundOctets {
		d.Data = bytes.Clone(d.Data)
		select {
		case a.inbound <- d:
			return
		default:
		}
	}
	a.waiting.Add(-size)
	a.overruns.Add(1)
}

func (a *Agent) deliver(d prose.Datagram) {
	a.waiting.Add(-int64(len(d.Data)))
	a.core.Receive(d)
}

func (a *Agent) wakeWatchers() {
	if seq := a.store.Seq(); seq != a.seq {
		close(a.changed)
		a.changed, a.seq = make(chan struct{}), seq
	}
}

// doJobs keeps pairings off the engine's goroutine, and to one processor.
func (a *Agent) doJobs(ctx context.Context) {
	for {
		select {
		case job := <-a.jobs:
			job.Do()
			_ = a.post(ctx, func(c *core.Core) { c.Finish(job) }) // else we are stopping
		case <-ctx.Done():
			return
		}
	}
}

func errorText(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}
