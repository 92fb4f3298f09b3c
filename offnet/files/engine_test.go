package files

import (
	"errors"
	"testing"
	"time"
)

func TestEverySizeArrives(t *testing.T) {
	const symbol, block = minSymbol, 8
	sizes := []int{0, 1, 2, 31, 32, 33, 64, 40 * symbol * block}
	for _, edge := range []int{symbol, 2 * symbol, symbol * block, 2 * symbol * block, 8 * symbol * block, 9 * symbol * block} {
		sizes = append(sizes, edge-1, edge, edge+1)
	}
	for _, size := range sizes {
		for seed := range uint64(8) {
			f := newFile(t, 1, size, symbol, block)
			c := newChannel(t, setup{devices: 4, rate: 2e6, loss: 0.3, seed: seed, unknown: seed%4 < 2})
			if seed%2 == 0 {
				c.push(f, c.devices[0], c.devices[1:]...)
			} else {
				c.hold(c.devices[0], f)
				c.fetch(f, c.devices[1:]...)
			}
			if took := c.finish(f, c.devices...); took > 4*time.Second {
				t.Errorf("%d octets took %v with seed %d", size, took, seed)
			}
			for _, d := range c.devices {
				if n := d.Drops()[dropBadBlock] + d.Drops()[dropMalformed]; n > 0 {
					t.Errorf("%d octets with seed %d: drops %v", size, seed, d.Drops())
				}
			}
		}
	}
}

func TestTheSameSeedGivesTheSameFrames(t *testing.T) {
	run := func() [32]byte {
		c := newChannel(t, setup{devices: 5, rate: 2e6, loss: 0.3, unknown: true})
		a, b := newFile(t, 1, 200<<10, testSymbol, 32), newFile(t, 2, 100<<10, testSymbol, 32)
		c.push(a, c.devices[0], c.devices[1:]...)
		c.push(b, c.devices[0], c.devices[1:]...)
		c.run(time.Minute)
		return c.trace
	}
	if first, second := run(), run(); first != second {
		t.Error("two runs differ")
	}
}

func TestFallsSilentAndFreesItsBuffers(t *testing.T) {
	f := newFile(t, 1, 200<<10, testSymbol, 64)
	c := newChannel(t, setup{devices: 4, rate: 2e6, loss: 0.2})
	c.push(f, c.devices[0], c.devices[1:3]...)
	c.finish(f, c.devices[:3]...)
	c.run(time.Minute)
	for _, d := range c.devices {
		if !d.next.IsZero() || d.scratch.data != nil || d.pace.sent != nil || len(d.serving)+len(d.strangers.all) > 0 {
			t.Errorf("device %d is not idle", d.index)
		}
	}
}

func TestSymbolsThatBeatTheOfferAreKept(t *testing.T) {
	f := newFile(t, 1, 100*testSymbol, testSymbol, 1024)
	c := newChannel(t, setup{devices: 2, rate: 2e6})
	c.push(f, c.devices[0])
	c.run(time.Second)
	c.fetch(f, c.devices[1])
	c.finish(f, c.devices[1])
	atMost(t, "symbols", c.devices[0].symbols, 100)
}

func TestAPushToNobodyStops(t *testing.T) {
	c := newChannel(t, setup{devices: 2, rate: 2e6})
	c.push(newFile(t, 1, 8*mib, testSymbol, 256), c.devices[0])
	c.run(time.Minute)
	atMost(t, "octets", c.air, 1100<<10)
}

func TestResumesAfterARestart(t *testing.T) {
	for restarted := range 2 {
		f := newFile(t, 1, mib, testSymbol, 256)
		c := newChannel(t, setup{devices: 2, rate: 2e6, loss: 0.2})
		c.push(f, c.devices[0], c.devices[1])
		c.run(4800 * time.Millisecond)
		d := c.devices[restarted]
		state := d.State(f.ID)
		c.boot(d)
		c.add(d, f, state, false)
		atMost(t, "time over the limit", ratio(c.finish(f, c.devices...), c.limit(f, 0.2)), 1.3)
	}
}

func TestAnAbsentHolderCostsAlmostNothing(t *testing.T) {
	f := newFile(t, 1, 100<<10, testSymbol, 256)
	c := newChannel(t, setup{devices: 21, rate: 2e6, loss: 0.1})
	c.devices[0].off = true
	c.hold(c.devices[0], f)
	c.fetch(f, c.devices[1:]...)
	c.run(10 * time.Minute)
	atMost(t, "requests in the first ten minutes", c.requests, 250)
	c.requests = 0
	c.run(time.Hour)
	atMost(t, "requests in the next hour", c.requests, 240)

	c.devices[0].off = false
	back := c.now.Sub(c.start)
	for _, d := range c.devices {
		d.Nudge(c.now)
		d.next = c.now
	}
	atMost(t, "time after a nudge", c.finish(f, c.devices...)-back, 2*time.Second)
}

func TestAFewWhoAskDoNotSlowEachOtherDown(t *testing.T) {
	f := newFile(t, 1, 100<<10, testSymbol, 256)
	c := newChannel(t, setup{devices: 4, rate: 2e6})
	c.devices[0].off = true
	c.hold(c.devices[0], f)
	c.fetch(f, c.devices[1:]...)
	c.run(10 * time.Minute)
	c.requests = 0
	c.run(time.Hour)
	atMost(t, "mean wait between one device's requests", 3*time.Hour/time.Duration(c.requests), 35*time.Second)
}

func TestOneOfManyHoldersServesALateJoiner(t *testing.T) {
	f := newFile(t, 1, mib/2, testSymbol, 1024)
	for _, hidden := range []bool{false, true} {
		for seed := range uint64(5) {
			c := newChannel(t, setup{devices: 12, rate: 2e6, loss: 0.2, seed: seed})
			c.inRange = func(a, b int) bool { return !hidden || a == 0 || b == 0 }
			for _, d := range c.devices[1:] {
				c.hold(d, f)
			}
			c.fetch(f, c.devices[0])
			most := 1.3
			if hidden {
				most = 1.8
			}
			atMost(t, "time over the limit", ratio(c.finish(f, c.devices[0]), c.limit(f, 0.2)), most)
		}
	}
}

func TestAnotherHolderTakesOver(t *testing.T) {
	f := newFile(t, 1, mib, testSymbol, 1024)
	c := newChannel(t, setup{devices: 4, rate: 2e6, loss: 0.1})
	c.hold(c.devices[1], f)
	c.push(f, c.devices[0], c.devices[2:]...)
	c.run(2 * time.Second)
	c.devices[0].Remove(f.ID)
	atMost(t, "time", c.finish(f, c.devices[2:]...), 7*time.Second)
}

func TestCrossesAChainOfCarriers(t *testing.T) {
	f := newFile(t, 1, mib/2, testSymbol, 64)
	for seed := range uint64(5) {
		c := newChannel(t, setup{devices: 5, rate: 2e6, loss: 0.1, seed: seed})
		c.inRange = func(a, b int) bool { return a-b == 1 || b-a == 1 }
		c.hold(c.devices[0], f)
		for _, d := range c.devices[1:4] {
			d.wanted = func(ID) { c.fetch(f, d) }
		}
		c.fetch(f, c.devices[4])
		atMost(t, "time over the limit of four hops", ratio(c.finish(f, c.devices[4]), 4*c.limit(f, 0.1)), 1.7)
	}
}

func TestABystanderLearnsThatTheServerIsNotHeard(t *testing.T) {
	f := newFile(t, 1, 4*mib, testSymbol, 256)
	c := newChannel(t, setup{devices: 4, rate: 2e6})
	c.inRange = func(a, b int) bool { return max(a, b) < 3 || min(a, b) == 2 }
	wanted := false
	c.devices[2].wanted = func(ID) { wanted = true }
	c.push(f, c.devices[0], c.devices[1])
	c.run(5 * time.Second)
	if wanted {
		t.Fatal("a transfer that is going well was reported")
	}
	c.fetch(f, c.devices[3])
	if c.run(3 * time.Second); !wanted {
		t.Error("the far device's requests were not reported")
	}
}

func TestABadSymbolCostsOneBlock(t *testing.T) {
	f := newFile(t, 1, mib, testSymbol, 64)
	for _, bad := range []int{1, 100} { // the manifest, and content
		c := newChannel(t, setup{devices: 3, rate: 2e6})
		sender := c.devices[0]
		sender.tamper = func(body []byte) {
			if sender.symbols == bad {
				body[len(body)-1]++
			}
		}
		c.push(f, sender, c.devices[1:]...)
		atMost(t, "time over the limit", ratio(c.finish(f, c.devices...), c.limit(f, 0)), 1.4)
		if n := c.devices[1].Drops()[dropBadBlock]; n != 1 {
			t.Errorf("%d bad blocks", n)
		}
	}
}

func TestABadBlockTakenOnTrustIsFoundAndNeverServed(t *testing.T) {
	f := newFile(t, 1, mib, testSymbol, 64)
	c := newChannel(t, setup{devices: 3, rate: 2e6})
	c.inRange = func(a, b int) bool { return a == 1 || b == 1 }
	sender, middle, far := c.devices[0], c.devices[1], c.devices[2]
	sender.tamper = func(body []byte) {
		if sender.symbols == 100 {
			body[len(body)-1]++
		}
	}
	middle.checked = true
	c.push(f, sender, middle, far)
	c.run(10 * time.Second)
	state := middle.State(f.ID)
	c.boot(middle)
	c.add(middle, f, state, false)
	c.run(time.Second)
	delete(middle.complete, f.ID)
	before := sender.symbols
	if again, err := middle.Recheck(c.now, f.ID); !again || err != nil {
		t.Fatalf("Recheck gave %v, %v", again, err)
	}
	middle.next = c.now
	c.finish(f, middle, far)
	atMost(t, "symbols sent again", sender.symbols-before, 64)
	atMost(t, "bad blocks passed on", int(far.Drops()[dropBadBlock]), 0)
}

func TestAnHonestHolderDisplacesALiar(t *testing.T) {
	for _, block := range []uint16{16, 1024} {
		for seed := range uint64(5) {
			f := newFile(t, 1, 100<<10, testSymbol, block)
			c := newChannel(t, setup{devices: 4, rate: 2e6, loss: 0.1, seed: seed})
			c.devices[0].tamper = func(body []byte) { body[len(body)-1]++ }
			c.hold(c.devices[1], f)
			c.push(f, c.devices[0], c.devices[2:]...)
			atMost(t, "time", c.finish(f, c.devices[2:]...), 10*time.Second)
		}
	}
}

func TestDamagedContentIsNotServed(t *testing.T) {
	f := newFile(t, 1, 10<<10, testSymbol, 64)
	c := newChannel(t, setup{devices: 2, rate: 2e6})
	holder := c.devices[0]
	c.hold(holder, f)
	holder.content[f.ID][5]++
	c.fetch(f, c.devices[1])
	c.run(time.Second)
	if !errors.Is(holder.failed[f.ID], ErrDamaged) || holder.symbols > 0 {
		t.Errorf("sent %d symbols, and failed with %v", holder.symbols, holder.failed[f.ID])
	}
}

func TestEndlessRequestsGetABoundedShare(t *testing.T) {
	f := newFile(t, 1, 100<<10, testSymbol, 32)
	c := newChannel(t, setup{devices: 3, rate: 2e6})
	holder, greedy := c.devices[0], c.devices[1]
	c.hold(holder, f)
	pester := func(d time.Duration) {
		for range d / (50 * time.Millisecond) {
			r := request{from: node(c.rand.Uint32() | 1), transfer: f.ID, server: holder.self, runs: []run{{0, 4, 60000}}}
			c.transmit(greedy, Frame{Data: greedy.send.seal(r.append(nil))})
			c.run(50 * time.Millisecond)
		}
	}
	pester(20 * time.Second)
	air := c.air
	pester(20 * time.Second)
	atMost(t, "share of the channel", float64(c.air-air)*8/20/float64(c.rate), 0.15)

	c.fetch(f, c.devices[2])
	pester(10 * time.Second)
	if _, ok := c.devices[2].complete[f.ID]; !ok {
		t.Error("an honest receiver was starved")
	}
}

func TestOnlyAcceptedKeysAreHeard(t *testing.T) {
	f := newFile(t, 1, 10<<10, testSymbol, 64)
	c := newChannel(t, setup{devices: 2, rate: 2e6})
	holder, receiver, next := c.devices[0], c.devices[1], FleetKey{9}
	if err := holder.SetKeys(next, testKey); err != nil {
		t.Fatal(err)
	}
	c.push(f, holder, receiver)
	c.run(time.Second)
	if receiver.Held(f.ID) > 0 || len(receiver.streams) > 0 || receiver.Drops()[dropUnauthenticated] == 0 {
		t.Fatalf("frames under an unknown key were heard: drops %v", receiver.Drops())
	}
	if err := receiver.SetKeys(testKey, next); err != nil {
		t.Fatal(err)
	}
	c.finish(f, receiver)
}
