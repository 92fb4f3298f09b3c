package sim

import (
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"time"

	"github.com/google/uuid"

	"mcagent/internal/config"
	"mcagent/internal/core"
	"mcagent/internal/store"
	"mcagent/internal/timer"
	"mcagent/mcdata"
	"mcagent/offnet/files"
	"mcagent/prose"
)

const (
	// jobTime is what a pairing is taken to cost on a handset.
	jobTime = 100 * time.Millisecond
	// maxWakes is how often in one second a core's own deadlines may wake it.
	maxWakes = 1000
	year     = 365 * 24 * time.Hour
)

var (
	steadyStart = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)
	wallStart   = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	errDisk     = errors.New("simulated disk failure")
)

// A Device is a core with its disk, clocks and radio.
type Device struct {
	ID mcdata.ID
	// Foreign makes it another vendor's device, which lacks the fleet's port.
	Foreign bool
	// DiskFull makes every commit fail.
	DiskFull bool

	world  *World
	index  int
	bundle *config.Bundle
	addr   netip.Addr
	store  *store.Store
	core   *core.Core // nil while it is off
	speak  func(*core.Core) time.Time

	steady, wall time.Time   // what each clock reads at the world's time zero
	powerCut     bool        // the steady clock must resume from the store
	doomed       bool        // the power fails during the next commit
	dead         bool        // it has just done so
	forgetful    bool        // it has lost something that it may have said
	raised       []uuid.UUID // all of its user's alerts
	halts        int

	wakeAt      time.Duration
	wakes       int
	wakesSecond time.Duration

	radio
	mover
	uplink
	view view
}

func newDevice(w *World, index int, b *config.Bundle) *Device {
	d := &Device{ID: b.User.ID, Foreign: w.cfg.Standard, world: w, index: index, bundle: b, wall: wallStart,
		addr: netip.AddrFrom4([4]byte{169, 254, byte(1 + index/250), byte(1 + index%250)}), speak: (*core.Core).Speak}
	d.links, d.groups = make([]link, w.cfg.Devices), core.LinkConfig(b).Groups
	d.format()
	return d
}

func (d *Device) String() string { return d.ID.User() }

func (d *Device) trace(what string) {
	if w := d.world; w.Trace != nil {
		w.Trace(fmt.Sprintf("%10.4f %s %s", w.now.Seconds(), d, what))
	}
}

func (d *Device) format() {
	d.store, d.view, d.powerCut = store.NewMemory(), newView(), true
	d.contents = map[files.ID]*content{}
	d.store.Fault = func() error {
		if d.dead = d.doomed; d.dead || d.DiskFull {
			return errDisk
		}
		return nil
	}
}

// On reports whether the daemon is running.
func (d *Device) On() bool { return d.core != nil }

// Start starts the daemon, unless it is running.
func (d *Device) Start() {
	if d.On() {
		return
	}
	d.trace("starts")
	w := d.world
	if d.powerCut {
		last := d.store.Clock().Steady
		if last.IsZero() {
			last = steadyStart
		}
		d.steady, d.powerCut = last.Add(-w.now), false
	}
	o := core.Options{Bundle: d.bundle, Store: d.store, Link: transmitter{d}, Log: slog.New(slog.DiscardHandler), Memo: shared.do}
	binary.BigEndian.PutUint64(o.Seed[:], w.rand.Uint64())
	d.queue, d.wakeAt = prose.NewQueue(w.cfg.Rate), -1
	var err error
	if d.core, err = core.New(d.moment(), o); err != nil {
		w.violate(Runs, fmt.Sprintf("%s does not start: %v", d, err))
	}
	d.startMover(o.Seed)
	d.SetSidelink(true)
	d.SetCoverage(d.covered)
	d.sweep()
}

// Stop ends the daemon cleanly. Its goodbye still goes on the air.
func (d *Device) Stop() {
	if !d.On() {
		return
	}
	d.trace("stops")
	d.begin()
	if d.core.Stop() == nil {
		d.observe()
	}
	d.saveContents()
	d.halt()
}

// Crash cuts the power, which loses the queue, all that is not committed, and the time until the next start.
func (d *Device) Crash() {
	d.trace("crashes")
	d.halt()
	d.queue, d.powerCut = prose.NewQueue(d.world.cfg.Rate), true
}

// CrashInCommit cuts the power during the next commit.
func (d *Device) CrashInCommit() { d.doomed = d.On() }

// Wipe cuts the power and erases the store.
func (d *Device) Wipe() {
	d.Crash()
	d.trace("is wiped")
	d.format()
	d.forgetful = true
	d.world.ledger.requests += len(d.world.ledger.posts) // it must fetch them all again
}

func (d *Device) halt() {
	d.forgetful = d.forgetful || d.store.Dirty()
	d.store.Rollback()
	d.halts++
	d.core, d.engine, d.doomed, d.dead = nil, nil, false, false
}

// StepClock moves the wall clock.
func (d *Device) StepClock(by time.Duration) {
	d.trace(fmt.Sprint("steps its clock by ", by))
	d.wall = d.wall.Add(by)
}

// SetSidelink brings the interface up or down.
func (d *Device) SetSidelink(up bool) {
	state := prose.State{Up: true, Addr: d.addr, MTU: mtu}
	if d.up = up; !up {
		d.trace("loses its interface")
		state, d.queue = prose.State{Problem: "the interface is down"}, prose.NewQueue(d.world.cfg.Rate)
	}
	d.Do(func(c *core.Core) { c.LinkChanged(state) })
}

func (d *Device) moment() core.Moment {
	return core.Moment{Steady: d.steady.Add(d.world.now), Wall: d.wall.Add(d.world.now)}
}

func (d *Device) begin() {
	at := d.moment()
	d.core.Begin(at)
	d.store.SetClock(store.Clock{Steady: at.Steady})
}

// Do runs one turn as the daemon does, with input as its input. It does nothing while the device is off.
func (d *Device) Do(input func(*core.Core)) {
	c := d.core
	if c == nil {
		return
	}
	d.begin()
	input(c)
	_ = c.Commit() // the core deals with a failure, and the invariants judge how
	var next time.Time
	if !d.dead {
		d.observe()
		next = d.speak(c)
	}
	if d.dead {
		// What left before the commit is on the air, as it may be on a real device.
		d.trace("dies in a commit")
		d.halt()
		d.powerCut = true
		return
	}
	d.observe()
	d.takeOrders()
	next = timer.Sooner(next, d.useNetwork())
	for _, job := range c.Jobs() {
		job.Do()
		d.world.After(jobTime, func() {
			if d.core == c {
				d.Do(func(c *core.Core) { c.Finish(job) })
			}
		})
	}
	d.sleepUntil(max(next.Sub(d.steady), d.world.now))
}

func (d *Device) sleepUntil(at time.Duration) {
	if at == d.wakeAt {
		return
	}
	w := d.world
	d.wakeAt = at
	w.After(at-w.now, func() {
		if d.wakeAt != at {
			return
		}
		if second := w.now.Truncate(time.Second); second != d.wakesSecond {
			d.wakesSecond, d.wakes = second, 0
		}
		if d.wakes++; d.wakes > maxWakes {
			w.violate(Sleeps, fmt.Sprintf("%s woke %d times in a second", d, d.wakes))
		}
		d.wakeAt = -1
		d.Do(func(*core.Core) {})
	})
}
