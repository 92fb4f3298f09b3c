package sim

import (
	"errors"
	"testing"
	"time"

	"mcagent/internal/core"
	"mcagent/prose"
)

// amnesia restarts a device on an empty store, while its user remembers what it showed.
func amnesia(d *Device) {
	seen := d.view
	d.Wipe()
	d.view.messages, d.view.alerts = seen.messages, seen.alerts
	d.Start()
}

func TestEachInvariantCatchesABrokenEngine(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name   string
		broken Invariant
		spoil  func(w *World, a, b *Device)
	}{
		{"it forgets what it has shown", ShownOnce, func(w *World, a, b *Device) {
			a.Say(Crew)
			w.Run(time.Second)
			amnesia(b)
		}},
		{"it reports before it stores", Honest, func(w *World, a, b *Device) {
			b.store.Fault = func() error { b.store.Rollback(); return nil }
			a.Say(Crew)
		}},
		{"it forgets a cancel", StaysCancelled, func(w *World, a, b *Device) {
			var alert []Frame
			w.Tap(func(f Frame) { alert = append(alert, f) })
			a.Alert(Crew)
			w.Run(time.Second)
			recording := alert
			a.Cancel(a)
			w.Run(time.Second)
			amnesia(b)
			for _, f := range recording {
				b.Hear(f)
			}
		}},
		{"it keeps other bytes", RightBytes, func(w *World, a, b *Device) {
			p := a.SendFile(core.Draft{To: string(Crew)}, 50_000, true)
			w.RunUntil(time.Minute, func() bool { return b.contents[p.file.id] != nil })
			b.contents[p.file.id].secret.Key[0]++
		}},
		{"it forgets a withdrawal", StaysWithdrawn, func(w *World, a, b *Device) {
			p := a.SendFile(core.Draft{To: string(Crew)}, 100_000, false)
			w.Run(time.Second)
			offer, _ := b.Shows(p)
			a.CancelFile(p)
			w.Run(time.Second)
			b.observeMessage(offer)
		}},
		{"it never serves a file", Converges, func(w *World, a, b *Device) {
			p := a.SendFile(core.Draft{To: string(Crew)}, 100_000, false)
			w.Run(time.Second)
			a.engine.Remove(p.file.id)
			b.Accept(p)
		}},
		{"it takes a far device for a neighbour", DirectPresence, func(w *World, a, b *Device) {
			w.Isolate()
			w.Run(time.Minute)
			w.Tap(b.Hear)
			w.Run(time.Minute)
		}},
		{"it never answers", Converges, func(w *World, a, b *Device) {
			w.Isolate()
			a.Say(Crew)
			w.Run(time.Second)
			a.Foreign = true
			w.Connect(Loss{})
		}},
		{"its deadline stands still", Sleeps, func(w *World, a, b *Device) {
			a.speak = func(c *core.Core) time.Time { c.Speak(); return a.moment().Steady }
		}},
		{"it never falls quiet", InBudget, func(w *World, a, b *Device) {
			w.Tap(func(f Frame) {
				if f.Class == prose.Control {
					f.Class = prose.File
					w.After(0, func() { _ = transmitter{a}.Send(f.Packet) })
				}
			})
		}},
		{"it says everything fifty times", InBudget, func(w *World, a, b *Device) {
			w.Tap(func(f Frame) {
				if f.Class == prose.Message {
					f.Class = prose.File
					for range 50 {
						w.After(0, func() { _ = transmitter{a}.Send(f.Packet) })
					}
				}
			})
			a.Say(Crew)
		}},
	} {
		t.Run(c.name, func(t *testing.T) {
			w, err := New(Config{Devices: 2})
			if err != nil {
				t.Fatal(err)
			}
			w.Connect(Loss{})
			w.Run(5 * time.Second)
			c.spoil(w, w.Devices[0], w.Devices[1])
			w.Settle()
			if v, ok := errors.AsType[*Violation](w.Err()); !ok || v.Invariant != c.broken {
				t.Errorf("got %v, want a breach of %q", w.Err(), c.broken)
			}
		})
	}
}
