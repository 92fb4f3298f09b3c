package discovery

import (
	"fmt"
	"strconv"
	"testing"
	"time"

	"mcagent/mcdata"
)

func TestNewcomerKnowsAndIsKnown(t *testing.T) {
	for _, c := range []struct {
		size, seeds int
		limit       time.Duration
	}{{1, 50, 1100 * time.Millisecond}, {24, 5, 1100 * time.Millisecond}, {199, 1, 3 * time.Second}} {
		var worst time.Duration
		for seed := range uint64(c.seeds) {
			f := settledFleet(t, seed, c.size, true)
			f.start(1)
			worst = max(worst, f.converge(c.limit))
		}
		t.Logf("joining %d: %v at worst", c.size, worst)
	}
}

func TestMassStartThenIdle(t *testing.T) {
	f := newFleet(t, 1)
	f.hellos = true
	f.start(200)
	took := f.converge(3 * time.Second)
	f.run(10*time.Second - took)
	t.Logf("all know all after %v; in 10 s %+v", took, f.counts)
	if f.announcements > 4*200 || f.queries > 100 {
		t.Errorf("starting cost %+v", f.counts)
	}

	f.counts = counts{}
	f.run(100 * time.Second)
	t.Logf("idle for 100 s: %+v, %.2f%% of the channel", f.counts, f.load(100*time.Second))
	if f.announcements < 200 || f.announcements > 2*200 || f.queries > 0 || f.losses > 0 {
		t.Errorf("idling cost %+v", f.counts)
	}
}

func TestMassStartUnderLoss(t *testing.T) {
	f := newFleet(t, 2)
	f.hellos, f.loss = true, 0.3
	f.start(200)
	for _, c := range []struct {
		step  time.Duration
		known float64
	}{{3 * time.Second, 0.85}, {7 * time.Second, 0.99}, {10 * time.Second, 0.999}} {
		f.run(c.step)
		pairs := 0
		for _, n := range f.nodes {
			pairs += n.peers.present
		}
		known := float64(pairs) / (200 * 199)
		t.Logf("after %v, %.2f%% of pairs are known: %+v", f.now.Sub(epoch), 100*known, f.counts)
		if known < c.known || f.announcements > 10*200 {
			t.Fail()
		}
	}

	f.counts = counts{}
	f.run(20 * time.Second)
	t.Logf("then for 20 s: %+v, %.2f%% of the channel", f.counts, f.load(20*time.Second))
	if f.load(20*time.Second) > 7 {
		t.Errorf("keeping in touch cost %+v", f.counts)
	}
}

func TestStaggeredStartIsNotTakenForAFlood(t *testing.T) {
	f := newFleet(t, 3)
	for range 40 {
		f.start(1)
		f.run(1500*time.Millisecond - f.converge(1500*time.Millisecond))
	}
}

func TestAnnouncesEveryFiveSecondsUnlessSpoken(t *testing.T) {
	for _, c := range []struct {
		hellos    bool
		low, high int
	}{{false, 110, 130}, {true, 6, 12}} {
		f := settledFleet(t, 4, 5, c.hellos)
		f.run(10 * time.Minute)
		if each := f.announcements / 5; each < c.low || each > c.high || f.queries > 0 || f.losses > 0 {
			t.Errorf("hellos %v: ten minutes cost %+v", c.hellos, f.counts)
		}
	}
}

func TestSilentLossIsNoticedWithoutAStorm(t *testing.T) {
	for _, c := range []struct{ size, leaving, maxQueries int }{{2, 1, 20}, {200, 1, 50}, {200, 100, 150}} {
		f := settledFleet(t, 5, c.size, true)
		for _, n := range f.nodes[:c.leaving] {
			n.on = false
		}
		took := f.converge(20 * time.Second)
		t.Logf("%d of %d left: noticed after %v, %+v", c.leaving, c.size, took, f.counts)
		if f.queries > c.maxQueries || f.losses != c.leaving*(c.size-c.leaving) {
			t.Errorf("%d of %d left: %+v", c.leaving, c.size, f.counts)
		}
	}
}

func TestFewFalseLossesAtThirtyPercent(t *testing.T) {
	for _, c := range []struct {
		size  int
		hours float64
	}{{2, 50}, {25, 0.1}} {
		for _, hellos := range []bool{false, true} {
			f := settledFleet(t, 6, c.size, hellos)
			f.loss = 0.3
			span := time.Duration(c.hours * float64(time.Hour))
			f.run(span)
			rate := float64(f.losses) / float64(c.size*(c.size-1)) / c.hours
			t.Logf("%d nodes, hellos %v: %.3f false losses an hour for each pair; %.2f frames a second each",
				c.size, hellos, rate, float64(f.announcements+f.queries)/float64(c.size)/span.Seconds())
			if rate > 0.1 {
				t.Errorf("%d nodes, hellos %v: %.3f false losses an hour for each pair", c.size, hellos, rate)
			}
		}
	}
}

func TestOneWeakLinkInALargeFleet(t *testing.T) {
	f := settledFleet(t, 6, 2, true)
	f.loss = 0.3
	const hours = 5
	// The others are heard perfectly, and so do none of the soliciting.
	for range hours * 360 {
		for _, n := range f.nodes {
			for i := 2; i < 200; i++ {
				n.Heard(f.now, Device{ID: mcdata.ID(strconv.Itoa(i))}, address(i))
			}
		}
		f.run(10 * time.Second)
	}
	if t.Logf("%d false losses in %d hours", f.losses, hours); f.losses > hours {
		t.Fail()
	}
}

func TestGoodbyeIsImmediate(t *testing.T) {
	f := settledFleet(t, 7, 10, false)
	leaver := f.nodes[3]
	f.send(3, leaver.Goodbye(f.now))
	if out := leaver.Poll(f.now.Add(10 * time.Second)); len(out.Packets) > 0 || leaver.Goodbye(f.now) != nil {
		t.Error("it spoke after its goodbye")
	}
	leaver.on = false
	f.converge(10 * time.Millisecond)
	f.run(time.Minute)
	if f.losses != 9 || f.queries > 0 {
		t.Errorf("%+v", f.counts)
	}
}

func TestFlappingLinkDoesNotKeepTheFleetAnswering(t *testing.T) {
	f := settledFleet(t, 8, 25, true)
	for range 60 {
		f.nodes[0].SetAddr(f.now, address(0))
		f.poll(f.nodes[0])
		f.run(500 * time.Millisecond)
	}
	if f.announcements > 31+3*24 || f.queries > 31 || f.losses > 0 {
		t.Errorf("30 s of flapping cost %+v", f.counts)
	}
}

func TestSameSeedSameRun(t *testing.T) {
	run := func(seed uint64) string {
		f := settledFleet(t, seed, 20, true)
		f.loss = 0.3
		for _, n := range f.nodes[:8] {
			n.on = false
		}
		f.start(3)
		f.run(time.Minute)
		return fmt.Sprint(f.transcript, f.nodes[10].Peers())
	}
	if first := run(9); first != run(9) || first == run(10) {
		t.Error("the run does not follow from the seed alone")
	}
}
