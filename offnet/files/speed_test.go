package files

import (
	"fmt"
	"testing"
	"time"
)

func atMost[T int | float64 | time.Duration](t *testing.T, what string, got, most T) {
	t.Helper()
	t.Logf("%s: %v", what, got)
	if got > most {
		t.Errorf("%s is %v, over %v", what, got, most)
	}
}

func TestComesCloseToTheChannelsLimit(t *testing.T) {
	for _, tc := range []struct {
		setup
		size      int
		block     uint16
		time, air float64 // over the limit
		queue     time.Duration
	}{
		{setup{devices: 9, rate: 2e6}, mib, 1024, 1.07, 1.05, 15},
		{setup{devices: 9, rate: 2e6, loss: 0.1}, mib, 1024, 1.10, 1.08, 15},
		{setup{devices: 9, rate: 2e6, loss: 0.3}, mib, 1024, 1.13, 1.11, 15},
		{setup{devices: 9, rate: 2e6, loss: 0.1, unknown: true}, mib, 1024, 1.12, 1.09, 60},
		{setup{devices: 9, rate: 2e6, loss: 0.3, unknown: true}, mib, 1024, 1.17, 1.12, 80},
		{setup{devices: 2, rate: 2e6, loss: 0.6}, mib / 4, 1024, 1.30, 1.20, 15},
		{setup{devices: 2, rate: 2e6, loss: 0.6, unknown: true}, mib / 2, 1024, 1.40, 1.20, 210},
		{setup{devices: 5, rate: 100e3, loss: 0.1}, mib / 4, 1024, 1.15, 1.13, 130},
		{setup{devices: 5, rate: 250e3, loss: 0.1, unknown: true}, mib, 1024, 1.15, 1.13, 250},
		{setup{devices: 5, rate: 20e6, loss: 0.1}, 6 * mib, 256, 1.13, 1.09, 15},
		{setup{devices: 5, rate: 20e6, loss: 0.1, unknown: true}, 6 * mib, 256, 1.20, 1.10, 40},
		{setup{devices: 3, rate: 400e6, unknown: true}, 32 * mib, 256, 1.45, 1.05, 70},
	} {
		name := fmt.Sprintf("%d devices %d kbit loss %v unknown %v", tc.devices, tc.rate/1000, tc.loss, tc.unknown)
		t.Run(name, func(t *testing.T) {
			f := newFile(t, 1, tc.size, testSymbol, tc.block)
			var took, air float64
			var queue time.Duration
			runs := min(max(4*mib/tc.size, 1), 4)
			for seed := range runs {
				tc.seed = uint64(seed)
				c := newChannel(t, tc.setup)
				c.push(f, c.devices[0], c.devices[1:]...)
				took += ratio(c.finish(f, c.devices...), c.limit(f, tc.loss))
				air += float64(c.air) / float64(f.Size) * (1 - tc.loss)
				queue = max(queue, c.queueP95())
			}
			atMost(t, "time over the limit", took/float64(runs), tc.time)
			atMost(t, "air over the limit", air/float64(runs), tc.air)
			atMost(t, "queue", queue, tc.queue*time.Millisecond)
		})
	}
}

func TestFeedbackDoesNotGrowWithTheGroup(t *testing.T) {
	f := newFile(t, 1, 100<<10, testSymbol, 1024)
	for _, devices := range []int{9, 50, 200} {
		c := newChannel(t, setup{devices: devices, rate: 2e6, loss: 0.2})
		c.hold(c.devices[0], f)
		c.fetch(f, c.devices[1:]...)
		took := c.finish(f, c.devices...)
		feedback := 0
		for _, d := range c.devices {
			feedback += d.feedback
		}
		atMost(t, fmt.Sprintf("feedback frames of %d devices", devices), feedback, 60)
		atMost(t, "time over the limit", ratio(took, c.limit(f, 0.2)), 1.9)
	}
}

func TestAWeakReceiverDoesNotHoldBackTheOthers(t *testing.T) {
	for _, unknown := range []bool{false, true} {
		f := newFile(t, 1, 2*mib, testSymbol, 128)
		c := newChannel(t, setup{devices: 6, rate: 2e6, loss: 0.1, unknown: unknown})
		c.devices[5].loss = 0.8
		c.push(f, c.devices[0], c.devices[1:]...)
		atMost(t, "the others' time over their limit", ratio(c.finish(f, c.devices[:5]...), c.limit(f, 0.1)), 1.2)
		atMost(t, "its time over its limit", ratio(c.finish(f, c.devices[5]), c.limit(f, 0.8)), 1.4)
	}
}

func TestTwoSendersShareTheChannel(t *testing.T) {
	for _, s := range []setup{{rate: 2e6}, {rate: 2e6, unknown: true}, {rate: 10e6, unknown: true}} {
		s.devices, s.loss = 4, 0.1
		size := int(s.rate)
		a, b := newFile(t, 1, size, testSymbol, 256), newFile(t, 2, size, testSymbol, 256)
		c := newChannel(t, s)
		c.push(a, c.devices[0], c.devices[2:]...)
		c.run(time.Second)
		c.push(b, c.devices[1], c.devices[2:]...)
		c.run(2 * time.Second)
		first, second := c.devices[0].symbols, c.devices[1].symbols
		c.run(8 * time.Second)
		share := float64(c.devices[0].symbols-first) / float64(c.devices[1].symbols-second)
		atMost(t, "the larger share over the smaller", max(share, 1/share), 2.5)
		took := max(c.finish(a, c.devices[2:]...), c.finish(b, c.devices[2:]...))
		atMost(t, "time over the limit", ratio(took, 2*c.limit(a, 0.1)), 1.15)
		atMost(t, "queue", c.queueP95(), 100*time.Millisecond)
	}
}

func TestAnUrgentFileGoesFirst(t *testing.T) {
	for sender := range 2 {
		plain, urgent := newFile(t, 1, 2*mib, testSymbol, 256), newFile(t, 2, mib/2, testSymbol, 1024)
		c := newChannel(t, setup{devices: 4, rate: 2e6, loss: 0.1})
		c.push(plain, c.devices[0], c.devices[2:]...)
		c.run(time.Second)
		d, began := c.devices[sender], c.now.Sub(c.start)
		d.content[urgent.ID] = urgent.data
		c.add(d, urgent, urgent.state, true)
		d.Push(c.now, urgent.ID)
		c.fetch(urgent, c.devices[2:]...)
		atMost(t, "time over the limit", ratio(c.finish(urgent, c.devices[2:]...)-began, c.limit(urgent, 0.1)), 1.35)
		c.finish(plain, c.devices[2:]...)
	}
}

func TestFollowsAChannelThatChangesSpeed(t *testing.T) {
	f := newFile(t, 1, 12*mib, testSymbol, 256)
	c := newChannel(t, setup{devices: 2, rate: 8e6, loss: 0.1, unknown: true})
	c.push(f, c.devices[0], c.devices[1])
	for _, rate := range []int64{8e6, 1e6, 6e6} {
		c.rate = rate
		c.run(3 * time.Second)
		air := c.air
		c.waits = nil
		c.run(2 * time.Second)
		atMost(t, "idle share", 1-float64(c.air-air)*8/2/float64(rate), 0.1)
		atMost(t, "queue", c.queueP95(), 120*time.Millisecond)
	}
}

func TestASlowRadioIsNotMistakenForAQueue(t *testing.T) {
	f := newFile(t, 1, 2*mib, testSymbol, 256)
	for _, unknown := range []bool{false, true} {
		c := newChannel(t, setup{devices: 9, rate: 2e6, loss: 0.1, unknown: unknown})
		c.latency = 50 * time.Millisecond
		c.push(f, c.devices[0], c.devices[1:]...)
		atMost(t, "time over the limit", ratio(c.finish(f, c.devices...), c.limit(f, 0.1)), 1.25)
	}
}
