package doctor

import (
	"testing"
	"time"

	"mcagent/internal/config"
	"mcagent/internal/core"
	"mcagent/internal/sim"
)

// A host has one wall clock, and a link is judged over many hellos. So these
// faults are caused in the simulator, and the first device's core is examined.
func TestEachFaultAmongPeers(t *testing.T) {
	for want, cause := range map[string]func(*sim.World){
		"ok clock":                               func(w *sim.World) { w.Devices[1].StepClock(30 * time.Second) },
		"ok links: 2 peers in range":             func(*sim.World) {},
		"warning clock: [^:,]* is 10 min ahead$": func(w *sim.World) { w.Devices[1].StepClock(10*time.Minute + 10*time.Second) },
		"warning clock: it differs from every peer's: .* behind, .* behind$": func(w *sim.World) { w.Devices[0].StepClock(time.Hour) },
		`warning links: heavy loss with [^,]* \([5-9]\d% in, \d+% out\)$`:    func(w *sim.World) { w.Reach(1, 0, sim.Loss{Share: 0.65}) },
		`warning links: heavy loss with [^,]* \(\d+% in, [5-9]\d% out\)$`:    func(w *sim.World) { w.Reach(0, 1, sim.Loss{Share: 0.65}) },
		"fault links: one way: this device hears .*, .*, but is not heard there": func(w *sim.World) {
			w.Isolate(0)
			w.Reach(1, 0, sim.Loss{})
			w.Reach(2, 0, sim.Loss{})
		},
	} {
		e := &Evidence{Now: time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)}
		w := must(sim.New(sim.Config{Seed: 1, Devices: 3, Adjust: func(device int, b *config.Bundle) {
			if device == 0 {
				e.Bundle = b
			}
		}}))
		w.Connect(sim.Loss{})
		cause(w)
		w.Run(5 * time.Minute)
		noError(t, w.Err())
		w.Devices[0].Do(func(c *core.Core) { e.Status, e.Peers = c.Status(), c.Peers() })
		if !has(e.Judge(), want) {
			t.Errorf("no %s, but %+v and %+v", want, e.clock(), e.links())
		}
	}
}
