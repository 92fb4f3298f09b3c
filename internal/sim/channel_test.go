package sim

import (
	"math"
	"net/netip"
	"testing"
	"time"

	"mcagent/prose"
)

// heardAfterClash has devices 0 and 2 each queue one long frame at the same moment,
// in 100 rounds, and returns in how many device 1 heard both.
func heardAfterClash(t *testing.T, connect func(*World)) (both int) {
	w := world(t, Config{Devices: 3})
	connect(w)
	to := netip.AddrPortFrom(w.Devices[1].addr, 9)
	for range 100 {
		start := w.Now()
		for _, i := range []int{0, 2} {
			if err := (transmitter{w.Devices[i]}).Send(prose.Packet{To: to, Data: make([]byte, 1400)}); err != nil {
				t.Fatal(err)
			}
		}
		w.Run(15 * time.Millisecond)
		if w.Devices[0].links[1].usedAt > start && w.Devices[2].links[1].usedAt > start {
			both++
		}
		w.Run(time.Second)
	}
	return both
}

func TestCarrierSenseSparesAllButHiddenTerminals(t *testing.T) {
	t.Parallel()
	if got := heardAfterClash(t, func(w *World) { w.Connect(Loss{}) }); got < 85 || got == 100 {
		t.Errorf("senders in range of each other got through in %d rounds of 100", got)
	}
	if got := heardAfterClash(t, func(w *World) { w.Chain(Loss{}) }); got > 5 {
		t.Errorf("hidden senders got through in %d rounds of 100", got)
	}
}

func TestLossHasItsShareAndItsBursts(t *testing.T) {
	t.Parallel()
	const frames, gap = 100_000, 10 * time.Millisecond
	for burst, wantRun := range map[time.Duration]float64{0: 1 / 0.7, 200 * time.Millisecond: 21} {
		w := world(t, Config{Devices: 1})
		l := link{loss: Loss{Share: 0.3, Burst: burst}}
		lost, runs, last := 0.0, 0.0, false
		for range frames {
			w.now += gap
			loses := w.loses(&l, 1)
			if loses {
				lost++
			}
			if loses && !last {
				runs++
			}
			last = loses
		}
		if math.Abs(lost/frames-0.3) > 0.03 || math.Abs(lost/runs/wantRun-1) > 0.15 {
			t.Errorf("with bursts of %v it lost %.3f of the frames, %.1f in a row", burst, lost/frames, lost/runs)
		}
	}
}
