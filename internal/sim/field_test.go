package sim

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"testing"
	"time"

	"mcagent/internal/config"
	"mcagent/internal/core"
	"mcagent/mcdata"
	"mcagent/offnet/catchup"
	"mcagent/prose"
)

// inBothFleets runs a scenario in a protected fleet and in a plain one.
func inBothFleets(t *testing.T, cfg Config, scenario func(t *testing.T, w *World, d []*Device)) {
	t.Parallel()
	for _, name := range []string{"protected", "plain"} {
		t.Run(name, func(t *testing.T) {
			cfg.Plain = name == "plain"
			w := world(t, cfg)
			scenario(t, w, w.Devices)
		})
	}
}

// ferry gives the devices of each pair ten seconds alone with each other.
func (w *World) ferry(route ...int) {
	for i := range len(route) - 1 {
		w.Isolate()
		w.Connect(Loss{}, route[i], route[i+1])
		w.Run(10 * time.Second)
	}
}

func peerOf(d, other *Device) (found core.Peer) {
	d.Do(func(c *core.Core) {
		for _, p := range c.Peers() {
			if p.ID == other.ID {
				found = p
			}
		}
	})
	return found
}

func statusOf(d *Device) (s core.Status) {
	d.Do(func(c *core.Core) { s = c.Status() })
	return s
}

func stateOf(p *Post) core.SendState {
	m, _ := p.From.Shows(p)
	return m.State
}

func retain(span time.Duration) func(int, *config.Bundle) {
	return func(_ int, b *config.Bundle) { b.Carry.Retention = config.Duration(span) }
}

func TestACarriedMessageComesLateAndLeavesPresenceAlone(t *testing.T) {
	inBothFleets(t, Config{Devices: 3, Relays: []int{1}}, func(t *testing.T, w *World, d []*Device) {
		posts := []*Post{d[0].Say(Crew), d[0].Say(d[2].ID)}
		w.ferry(0, 1)
		d[1].Stop()
		d[1].Start()
		w.ferry(1, 2)
		for _, p := range posts {
			m, _ := d[2].Shows(p)
			delay, _ := p.Delay(d[2])
			if !m.Late || m.Via != core.Relayed || m.Hops != 2 || delay.Seconds()-m.Delay > 0.2 || m.Delay > delay.Seconds() {
				t.Errorf("%v came after %v, and shows as %+v", p, delay, m)
			}
			if stateOf(p) != core.Sent {
				t.Errorf("%v is %s, though only a relay has answered its sender", p, stateOf(p))
			}
		}
		if far := peerOf(d[2], d[0]); far.Present || far.LastHeard != nil || far.Hops != 2 {
			t.Errorf("the sender shows as %+v", far)
		}
		w.ferry(1, 0)
		if stateOf(posts[0]) != core.Confirmed || stateOf(posts[1]) != core.Confirmed {
			t.Error("the late reports did not count")
		}
	})
}

func TestACarrierCannotRead(t *testing.T) {
	const secret = "the hydrant is behind the gate"
	inBothFleets(t, Config{Devices: 3, Relays: []int{1}}, func(t *testing.T, w *World, d []*Device) {
		d[0].Send(core.Draft{To: string(Crew), Text: secret})
		d[0].Send(core.Draft{To: string(d[2].ID), Text: secret})
		w.ferry(0, 1)
		held, legible := 0, 0
		d[1].store.Items(func(record []byte) { held, legible = held+1, legible+bytes.Count(record, []byte(secret)) })
		if want := map[bool]int{true: 2}[w.cfg.Plain]; held != 2 || legible != want || statusOf(d[1]).Messages != 0 {
			t.Errorf("it holds %d items, %d of them legible", held, legible)
		}
	})
}

// keyOf returns the key of an origin's first item, from its record.
func keyOf(record []byte, origin mcdata.ID) catchup.Key {
	_, rest, _ := bytes.Cut(record, []byte(origin))
	epoch := rest[1:9] // after the generation
	sum := sha256.Sum256(slices.Concat(epoch, []byte(origin)))
	return catchup.Key{Log: catchup.LogID(binary.BigEndian.Uint64(sum[:])), Seq: 1}
}

func TestACarrierCannotAlter(t *testing.T) {
	inBothFleets(t, Config{Devices: 3, Relays: []int{1}}, func(t *testing.T, w *World, d []*Device) {
		p := d[0].Say(Crew)
		w.ferry(0, 1)
		var record []byte
		d[1].store.Items(func(only []byte) { record = bytes.Clone(only) })
		record[len(record)-mcdata.SignatureSize-1] ^= 1
		d[1].store.PutItem(keyOf(record, d[0].ID), record)
		w.ferry(1, 2)
		if p.Reached() != 0 || statusOf(d[2]).Drops["forged"] == 0 {
			t.Errorf("the altered message reached %d, with the drops %v", p.Reached(), statusOf(d[2]).Drops)
		}
		if w.ferry(0, 2); p.Reached() != 1 {
			t.Error("the altered message shut out the true one")
		}
	})
}

func TestAnyClockSkewKeepsOrderAndExpiresNothing(t *testing.T) {
	inBothFleets(t, Config{Devices: 3}, func(t *testing.T, w *World, d []*Device) {
		var posts []*Post
		for _, step := range []time.Duration{-60 * year, 70 * year, -5 * year} {
			d[0].StepClock(step)
			posts = append(posts, d[0].Say(Crew))
		}
		w.ferry(0, 1)
		d[1].StepClock(3 * year)
		w.ferry(1, 2)
		for i, p := range posts {
			if m, _ := d[2].Shows(p); m.Order != uint64(i+1) || !m.TimeSuspect {
				t.Errorf("%v shows as %+v", p, m)
			}
		}
	})
}

func TestOldFramesAreNeverShownOrRelayedAgain(t *testing.T) {
	inBothFleets(t, Config{Devices: 3, Adjust: retain(time.Minute)}, func(t *testing.T, w *World, d []*Device) {
		w.Chain(Loss{})
		w.Run(warmUp)
		var heard []Frame
		w.Tap(func(f Frame) { heard = append(heard, f) })
		p := d[0].Say(Crew)
		w.Run(time.Second)
		recording := slices.DeleteFunc(heard, func(f Frame) bool { return f.From != d[0] || f.Class != prose.Message })
		w.Run(2 * time.Minute)
		d[1].Crash()
		d[1].Start()
		w.Run(warmUp)
		heard = nil
		for _, f := range recording {
			d[1].Hear(f)
		}
		w.Run(10 * time.Second)
		relayed := slices.ContainsFunc(heard, func(f Frame) bool { return f.Class > prose.Control })
		if s := statusOf(d[1]); p.Reached() != 2 || len(recording) == 0 || relayed || s.Messages != 1 || s.Carried != 0 {
			t.Errorf("after %d old frames it has %d messages, carries %d items, and relayed: %t", len(recording), s.Messages, s.Carried, relayed)
		}
	})
}

func TestAnUnconfirmedMessageExpiresAtItsSender(t *testing.T) {
	inBothFleets(t, Config{Devices: 3, Relays: []int{1}, Adjust: retain(time.Minute)}, func(t *testing.T, w *World, d []*Device) {
		old := d[0].Say(Crew)
		w.ferry(0, 1)
		if w.Run(45 * time.Second); stateOf(old) != core.Sent {
			t.Errorf("before its time it is %s", stateOf(old))
		}
		recent := d[0].Say(Crew)
		w.Run(10 * time.Second)
		w.ferry(1, 2, 0)
		if stateOf(old) != core.Expired || old.Reached() != 0 || statusOf(d[1]).Drops["expired"] != 1 {
			t.Errorf("the old one is %s, and the relay counts %v", stateOf(old), statusOf(d[1]).Drops)
		}
		if stateOf(recent) != core.Confirmed {
			t.Errorf("the one after it is %s", stateOf(recent))
		}
	})
}

func TestAFloodLeavesRoomForOthersAndWarns(t *testing.T) {
	small := func(i int, b *config.Bundle) {
		if i == 1 {
			b.Carry.Quota = 16 << 10
		}
	}
	inBothFleets(t, Config{Devices: 4, Relays: []int{1}, Adjust: small}, func(t *testing.T, w *World, d []*Device) {
		quiet := d[0].Say(Crew)
		flood := sayMany(d[2], 100, time.Millisecond)
		w.ferry(0, 1)
		w.ferry(2, 1, 3)
		_, spared := d[3].Shows(quiet)
		_, kept := d[3].Shows(flood[0])
		warned := slices.ContainsFunc(statusOf(d[1]).Warnings, func(w core.Warning) bool { return w.Code == "quota-exceeded" })
		if !spared || kept || !warned {
			t.Errorf("the quiet one's came: %t; the flood's first came: %t; the relay warns: %t", spared, kept, warned)
		}
	})
}

func TestAWipedDeviceGetsBackItsAlertItsMessagesAndTheirReports(t *testing.T) {
	inBothFleets(t, Config{Devices: 6}, func(t *testing.T, w *World, d []*Device) {
		w.Connect(Loss{})
		own, private := d[0].Say(Crew), d[1].Say(d[0].ID)
		w.Run(5 * time.Second)
		later := d[1].Say(d[0].ID) // which has no key message, since the key is shared by now
		d[0].Alert(Crew)
		w.Run(5 * time.Second)
		d[0].Wipe()
		d[0].Start()
		w.Run(10 * time.Second)
		_, first := d[0].Shows(private)
		_, second := d[0].Shows(later)
		if !first || !second || stateOf(own) != core.Confirmed || !d[0].Alarmed(d[0], Crew) {
			t.Errorf("private messages: %t, %t; its own: %q; its alert: %t", first, second, stateOf(own), d[0].Alarmed(d[0], Crew))
		}
	})
}

func TestReportsThatComeBackBeforeTheirMessageCount(t *testing.T) {
	inBothFleets(t, Config{Devices: 2}, func(t *testing.T, w *World, d []*Device) {
		w.Connect(Loss{})
		p := d[0].Say(Crew)
		d[1].Send(core.Draft{To: string(Crew), Priority: mcdata.Emergency}) // so the log with the report is fetched first
		w.Run(5 * time.Second)
		d[0].Wipe()
		d[0].Start()
		if w.Run(10 * time.Second); stateOf(p) != core.Confirmed {
			t.Errorf("the message is %q", stateOf(p))
		}
	})
}

func TestAOneWayLinkShowsAndCostsLittle(t *testing.T) {
	inBothFleets(t, Config{Devices: 2}, func(t *testing.T, w *World, d []*Device) {
		missed := d[0].Say(Crew)
		w.Run(time.Second)
		w.Reach(0, 1, Loss{})
		w.Run(time.Minute)
		fresh := d[0].Say(Crew)
		w.Run(time.Second)
		frames := w.Measure(func() { w.Run(time.Minute) }).Frames
		if peer := peerOf(d[1], d[0]); !peer.Present || peer.HearsMe || fresh.Reached() != 1 || missed.Reached() != 0 || frames > 70 {
			t.Errorf("the peer shows as %+v, at %d frames a minute", peer, frames)
		}
		w.Connect(Loss{})
		w.Converge(5 * time.Second)
	})
}

func TestAnotherVendorsMessageIsCaughtUpAndWitnessedAboutOnce(t *testing.T) {
	t.Parallel()
	const messages = 20
	w := world(t, Config{Devices: 8, Plain: true})
	vendor, absent := w.Devices[0], w.Devices[7]
	vendor.Foreign = true
	w.Connect(Loss{})
	w.Isolate(7)
	w.Run(warmUp)
	none := mcdata.RequestNone
	var posts []*Post
	for range messages {
		posts = append(posts, vendor.Send(core.Draft{To: string(Crew), Receipt: &none}))
		w.Run(time.Second)
	}
	vendor.Stop()
	w.Connect(Loss{})
	w.Run(10 * time.Second)
	if items := statusOf(absent).Carried; reached(posts) != 100 || items > messages*5/4 {
		t.Errorf("%.0f%% were delivered, in %d items", reached(posts), items)
	}
}
