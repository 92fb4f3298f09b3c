package core_test

import (
	"crypto/sha256"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"mcagent/internal/config"
	"mcagent/internal/core"
	"mcagent/internal/provision"
	"mcagent/internal/store"
	"mcagent/internal/timer"
	"mcagent/mcdata"
	"mcagent/prose"
)

// inBothModes runs a test in a protected fleet and in a plain one.
func inBothModes(t *testing.T, test func(*testing.T, *world)) {
	t.Run("protected", func(t *testing.T) { test(t, newWorld(t, protected())) })
	t.Run("plain", func(t *testing.T) { test(t, newWorld(t, plain())) })
}

// results spares the tests the same pairings over and over.
var results = map[[sha256.Size]byte][]byte{}

func memo(key [sha256.Size]byte, compute func() ([]byte, error)) ([]byte, error) {
	if result, ok := results[key]; ok {
		return result, nil
	}
	result, err := compute()
	if err == nil {
		results[key] = result
	}
	return result, err
}

// A frame is a packet as it went on the air.
type frame struct {
	prose.Packet
	from *device
	at   time.Time
}

func (f frame) datagram() prose.Datagram {
	return prose.Datagram{From: netip.AddrPortFrom(f.from.addr, f.To.Port()), To: f.To, Data: f.Data}
}

func (f frame) standard() bool { return f.To.Port() == mcdata.Port }

// A world is some cores on one channel, in virtual time.
type world struct {
	t         testing.TB
	authority *provision.Authority
	now       time.Time
	random    *rand.ChaCha8
	devices   []*device
	air       []frame                        // all that was sent
	lose      func(f frame, to *device) bool // nil loses nothing
}

func newWorld(t testing.TB, a *provision.Authority) *world {
	return &world{t: t, authority: a, now: time.Date(2026, 9, 25, 12, 0, 0, 0, time.UTC), random: rand.NewChaCha8([32]byte{2})}
}

// A device is a core, and all that the daemon would give it.
type device struct {
	*core.Core
	w      *world
	bundle *config.Bundle
	store  *store.Store
	addr   netip.Addr
	groups []netip.AddrPort
	skew   time.Duration // of its wall clock
	away   bool          // out of everybody's range
	jobs   int           // pairings so far

	queue          *prose.Queue
	turnAt, sendAt time.Time
}

type transmitter struct{ *device }

func (t transmitter) Backlog(class prose.Class) int { return t.queue.Len(class) }

func (t transmitter) Send(p prose.Packet) error {
	t.sendAt = t.w.now
	return t.queue.Push(p)
}

// join switches on a user's device, and leaves time for discovery.
func (w *world) join(name string, edits ...edit) *device {
	return w.joinWith(bundleOf(w.authority, name, edits...))
}

func (w *world) joinWith(b *config.Bundle) *device {
	d := &device{w: w, bundle: b, store: store.NewMemory(), addr: netip.AddrFrom4([4]byte{169, 254, 1, byte(1 + len(w.devices))})}
	w.devices = append(w.devices, d)
	d.boot()
	w.run(3 * time.Second)
	return d
}

func (d *device) id() mcdata.ID { return d.bundle.User.ID }

func (d *device) moment() core.Moment {
	return core.Moment{Steady: d.w.now, Wall: d.w.now.Add(d.skew)}
}

func (d *device) boot() {
	o := core.Options{Bundle: d.bundle, Store: d.store, Link: transmitter{d}, Log: slog.New(slog.DiscardHandler), Memo: memo}
	must(d.w.random.Read(o.Seed[:]))
	d.queue, d.groups = prose.NewQueue(d.bundle.Sidelink.Rate), core.LinkConfig(d.bundle).Groups
	d.Core = must(core.New(d.moment(), o))
	d.setLink(true)
}

func (d *device) setLink(up bool) {
	d.turn(func() { d.LinkChanged(prose.State{Up: up, Addr: d.addr, MTU: 1500}) })
}

// crash cuts the power: what was not committed is lost, and nobody hears a goodbye.
func (d *device) crash() {
	d.store.Rollback()
	d.boot()
}

// wipe starts the device again with its bundle and an empty store.
func (d *device) wipe() {
	d.store = store.NewMemory()
	d.boot()
}

func (d *device) restart() {
	d.Begin(d.moment())
	check(d.w.t, d.Stop())
	d.crash()
}

// load gives the device the authority's latest bundle.
func (d *device) load(edits ...edit) {
	d.bundle = bundleOf(d.w.authority, d.id().User(), edits...)
	d.groups = core.LinkConfig(d.bundle).Groups
	d.turn(func() { check(d.w.t, d.Reload(d.bundle)) })
}

// turn is one turn of the engine, as the daemon takes it. Pairings take no time.
func (d *device) turn(inputs func()) {
	d.Begin(d.moment())
	inputs()
	_ = d.Commit() // tests of a failing store look at what follows from it
	d.turnAt = d.Speak()
	for _, job := range d.Jobs() {
		job.Do()
		d.jobs++
		d.turn(func() { d.Finish(job) })
	}
}

func (d *device) hear(datagrams ...prose.Datagram) {
	d.turn(func() {
		for _, datagram := range datagrams {
			datagram.Data = slices.Clone(datagram.Data)
			d.Receive(datagram)
		}
	})
}

// listens reports whether a frame is addressed to the device.
func (d *device) listens(f frame) bool {
	return d != f.from && (f.To.Addr() == d.addr || slices.Contains(d.groups, f.To))
}

// replay plays a recording to the device, as an outsider with a radio could.
func (d *device) replay(recording []frame) {
	for _, f := range recording {
		if f.To.Addr() == d.addr || slices.Contains(d.groups, f.To) {
			d.hear(f.datagram())
		}
	}
}

func (d *device) transmit() {
	w := d.w
	p, next, ok := d.queue.Pop(w.now)
	if !ok {
		d.sendAt = next
		return
	}
	f := frame{p, d, w.now}
	w.air = append(w.air, f)
	for _, to := range w.devices {
		if to.listens(f) && !d.away && !to.away && (w.lose == nil || !w.lose(f, to)) {
			to.hear(f.datagram())
		}
	}
}

// run lets time pass.
func (w *world) run(span time.Duration) {
	const spinning = 100_000
	end := w.now.Add(span)
	for steps := 0; ; steps++ {
		var next time.Time
		for _, d := range w.devices {
			if timer.Due(d.turnAt, w.now) {
				d.turn(func() {})
			}
			if timer.Due(d.sendAt, w.now) {
				d.transmit()
			}
		}
		for _, d := range w.devices {
			next = timer.Sooner(next, d.turnAt, d.sendAt)
		}
		switch {
		case next.IsZero() || next.After(end):
			w.now = end
			for _, d := range w.devices {
				d.Begin(d.moment())
			}
			return
		case next.After(w.now):
			w.now, steps = next, 0
		case steps > spinning:
			w.t.Fatal("a core keeps asking for a turn, and time stands still")
		}
	}
}

// settle leaves time for a message, its repair and its reports.
func (w *world) settle() { w.run(3 * time.Second) }

// meet brings devices back into range, and leaves time for them to catch up.
func (w *world) meet(devices ...*device) {
	for _, d := range devices {
		d.away = false
	}
	w.run(30 * time.Second)
}

// record returns what goes on the air during a scene.
func (w *world) record(scene func()) []frame {
	start := len(w.air)
	scene()
	return slices.Clone(w.air[start:])
}
