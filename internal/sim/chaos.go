package sim

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"time"

	"mcagent/internal/core"
	"mcagent/mcdata"
	"mcagent/prose"
)

const (
	chaosLasts = 40 * time.Second
	// The area is a unit square, crossed in about this time.
	crossing = 20 * time.Second
	moveStep = 500 * time.Millisecond
)

// An action is something that happens to a device, and how often beside the others.
type action struct {
	weight int
	do     func(*Device)
}

// actions is all that chaos draws from. A new feature adds its own here.
var actions = []action{
	{10, sendSomething},
	{2, sendSomeFile},
	{4, func(d *Device) {
		if posts := d.world.ledger.posts; len(posts) > 0 {
			d.Read(pick(d.world, posts))
		}
	}},
	{2, func(d *Device) {
		d.Alert(pick(d.world, []mcdata.ID{Crew, Squad}))
		d.world.After(d.world.within(pick(d.world, []time.Duration{time.Second, chaosLasts})), func() { d.Cancel(d) })
	}},
	{1, func(d *Device) { d.world.Devices[0].Cancel(d) }},
	{1, func(d *Device) { d.Stop(); d.later(d.Start) }},
	{1, func(d *Device) { d.Crash(); d.later(d.Start) }},
	{1, func(d *Device) { d.CrashInCommit(); sendSomething(d); d.later(d.Start) }},
	{1, func(d *Device) { d.CrashInCommit(); d.later(d.Start) }},
	{1, func(d *Device) { d.Wipe(); d.later(d.Start) }},
	{1, func(d *Device) { d.trace("fills its disk"); d.DiskFull = true; d.later(func() { d.DiskFull = false }) }},
	{1, func(d *Device) { d.SetSidelink(false); d.later(func() { d.SetSidelink(true) }) }},
	{1, func(d *Device) { d.StepClock(wallStart.Sub(d.wall) + d.world.within(120*year) - 60*year) }},
}

func pick[T ~string | ~int64 | ~uint8 | ~uint64 | *Post | *Device](w *World, from []T) T {
	return from[w.rand.IntN(len(from))]
}

// longestFault bounds how long a device stays off, down or full.
const longestFault = 10 * time.Second

func (d *Device) later(do func()) { d.world.After(d.world.within(longestFault), do) }

func (w *World) randomDraft() core.Draft {
	request := pick(w, []mcdata.Request{mcdata.RequestNone, mcdata.RequestDelivery, mcdata.RequestRead, mcdata.RequestBoth})
	return core.Draft{To: string(pick(w, []mcdata.ID{Crew, Squad, pick(w, w.Devices).ID})), Receipt: &request}
}

func sendSomething(d *Device) {
	w := d.world
	draft := w.randomDraft()
	switch w.rand.IntN(10) {
	case 0:
		draft.Priority = mcdata.Emergency
	case 1:
		draft.Priority = mcdata.ImminentPeril
	case 2:
		draft.Status = "low-air"
	case 3:
		draft.Text = strings.Repeat("x", w.rand.IntN(2000))
	}
	d.Send(draft)
}

func (w *World) randomLoss() Loss {
	return Loss{Share: w.rand.Float64() / 2, Burst: pick(w, []time.Duration{0, 0, 100 * time.Millisecond, time.Second})}
}

// Chaos runs the random scenario of a seed, and returns its world: a few devices
// move about, talk and fail, perhaps in and out of coverage, and then stand in a
// random tree until they converge.
func Chaos(seed uint64, trace func(line string)) (*World, error) {
	r := rand.New(rand.NewPCG(seed, 0))
	cfg := Config{Seed: seed, Devices: 3 + r.IntN(4), Plain: r.IntN(2) == 0, Rate: []prose.Rate{250_000, 2_000_000, 2_000_000}[r.IntN(3)]}
	if r.IntN(2) == 0 {
		cfg.Relays, cfg.Server = []int{1 + r.IntN(cfg.Devices-1)}, r.IntN(3) > 0
	}
	w, err := New(cfg)
	if err != nil {
		return nil, err
	}
	if w.Trace = trace; trace != nil {
		trace(fmt.Sprintf("%d devices, relays %v, server %t, plain %t, %d bit/s", cfg.Devices, cfg.Relays, cfg.Server, cfg.Plain, cfg.Rate))
	}
	w.wander(w.randomLoss())
	var deck []func(*Device)
	for _, a := range actions {
		for range a.weight {
			deck = append(deck, a.do)
		}
	}
	for range 10 + w.rand.IntN(20) {
		d, do := pick(w, w.Devices), deck[w.rand.IntN(len(deck))]
		w.After(w.within(chaosLasts), func() { do(d) })
	}
	for i := 0; cfg.Server && i < 3*cfg.Devices; i++ {
		d := pick(w, w.Devices)
		w.After(w.within(chaosLasts), func() { d.SetCoverage(!d.covered) })
	}
	w.Run(chaosLasts + longestFault)

	w.Isolate()
	loss := w.randomLoss()
	for _, d := range w.Devices {
		d.doomed = false
		d.Start()
	}
	if cfg.Server {
		w.crossGateway(loss)
		w.Isolate()
	}
	for i := range w.Devices {
		w.Connect(loss, i, w.rand.IntN(max(i, 1)))
	}
	w.Settle()
	return w, w.Err()
}

// wander moves the devices between random waypoints while chaos lasts. Their
// radios differ in range, which makes links one-way at the edge.
func (w *World) wander(loss Loss) {
	type walker struct {
		at, goal complex128
		reach    float64
	}
	somewhere := func() complex128 { return complex(w.rand.Float64(), w.rand.Float64()) }
	distance := func(v complex128) float64 { return math.Sqrt(float64(real(v)*real(v)) + float64(imag(v)*imag(v))) }
	walkers := make([]walker, len(w.Devices))
	for i := range walkers {
		walkers[i] = walker{somewhere(), somewhere(), 0.2 + w.rand.Float64()/2}
	}
	const stride = float64(moveStep) / float64(crossing)
	for at := time.Duration(0); at < chaosLasts; at += moveStep {
		w.After(at, func() {
			w.Isolate()
			for i := range walkers {
				k := &walkers[i]
				if left := distance(k.goal - k.at); left > stride {
					k.at += (k.goal - k.at) * complex(stride/left, 0)
				} else {
					k.goal = somewhere()
				}
			}
			for from, a := range walkers {
				for to, b := range walkers {
					if distance(a.at-b.at) <= a.reach {
						w.Reach(from, to, loss)
					}
				}
			}
		})
	}
}
