// Package sim runs a fleet of production cores in virtual time, on a simulated
// radio channel. Everything follows from one seed, so any run can be replayed.
//
// A [World] owns the clock, the channel and the devices. A scenario connects the
// devices, makes their users act, and injects faults. Meanwhile the world follows
// what each device shows to its user, and holds it to the invariants. [Chaos] is
// the scenario that draws all of this at random.
package sim

import (
	"cmp"
	"container/heap"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"time"

	"mcagent/internal/config"
	"mcagent/mcdata"
	"mcagent/prose"
)

// Config describes a fleet. Only Devices is required.
type Config struct {
	Seed    uint64
	Devices int
	Relays  []int // the devices that are in no group
	Plain   bool
	// Standard makes the fleet plain and filters out its own port, which leaves
	// what TS 24.282 does by itself.
	Standard bool
	// Server gives the fleet a network side. Nobody has coverage until [Device.SetCoverage].
	Server bool
	Rate   prose.Rate // of the channel; 2 Mbit/s if 0
	// Adjust may change each device's bundle before it starts.
	Adjust func(device int, b *config.Bundle)
}

// A World is one run. It is not safe for concurrent use, but worlds are independent.
type World struct {
	Devices []*Device
	// Trace, if set, is told of each action, fault and frame.
	Trace func(line string)

	cfg     Config
	rand    *rand.Rand
	now     time.Duration
	agenda  agenda
	byID    map[mcdata.ID]*Device
	channel channel
	ledger  ledger
	server  server
	err     error
}

// New returns a world whose devices have just started, and hear nobody.
func New(cfg Config) (*World, error) {
	cfg.Rate, cfg.Plain = cmp.Or(cfg.Rate, 2_000_000), cfg.Plain || cfg.Standard
	bundles, err := issue(cfg)
	if err != nil {
		return nil, fmt.Errorf("provisioning the fleet: %w", err)
	}
	var seed [32]byte
	binary.BigEndian.PutUint64(seed[:], cfg.Seed)
	w := &World{cfg: cfg, rand: rand.New(rand.NewChaCha8(seed)), byID: map[mcdata.ID]*Device{}}
	w.ledger.byText, w.server = map[string]*Post{}, server{map[string]bool{}, map[string][]byte{}}
	for i, b := range bundles {
		if b.Sidelink.Rate = cfg.Rate; cfg.Server {
			b.Server.Address, b.Server.ContentURL = "post:5061", "https://post"
		}
		if cfg.Adjust != nil {
			cfg.Adjust(i, b)
		}
		d := newDevice(w, i, b)
		w.Devices, w.byID[d.ID] = append(w.Devices, d), d
	}
	for _, d := range w.Devices {
		d.Start()
	}
	return w, w.err
}

// Now returns the time since the world began.
func (w *World) Now() time.Duration { return w.now }

// Err returns the first [Violation], if any. The clock stops at it.
func (w *World) Err() error { return w.err }

// After schedules something. Things due at the same time happen in the order of scheduling.
func (w *World) After(delay time.Duration, do func()) {
	w.agenda.serial++
	heap.Push(&w.agenda, &event{w.now + delay, w.agenda.serial, do})
}

// Run lets time pass.
func (w *World) Run(span time.Duration) {
	w.RunUntil(span, func() bool { return false })
}

// RunUntil lets time pass until done holds, and reports whether it did within the limit.
func (w *World) RunUntil(limit time.Duration, done func() bool) bool {
	end := w.now + limit
	for w.err == nil && !done() {
		if w.agenda.Len() == 0 || w.agenda.events[0].at > end {
			w.now = end
			return false
		}
		e := heap.Pop(&w.agenda).(*event)
		w.now = e.at
		e.do()
	}
	return w.err == nil
}

// within returns a random duration below limit.
func (w *World) within(limit time.Duration) time.Duration {
	return time.Duration(w.rand.Int64N(int64(limit)))
}

func (w *World) chance(p float64) bool { return w.rand.Float64() < p }

type event struct {
	at     time.Duration
	serial uint64
	do     func()
}

// An agenda is a heap of events, soonest first.
type agenda struct {
	events []*event
	serial uint64
}

func (a *agenda) Len() int { return len(a.events) }
func (a *agenda) Less(i, j int) bool {
	x, y := a.events[i], a.events[j]
	return x.at < y.at || x.at == y.at && x.serial < y.serial
}
func (a *agenda) Swap(i, j int) { a.events[i], a.events[j] = a.events[j], a.events[i] }
func (a *agenda) Push(e any)    { a.events = append(a.events, e.(*event)) }
func (a *agenda) Pop() any {
	last := a.events[len(a.events)-1]
	a.events = a.events[:len(a.events)-1]
	return last
}
