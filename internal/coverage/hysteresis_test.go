package coverage

import (
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// regain brings the link up before a willing server, and returns when coverage begins.
func regain(h *hysteresis, now moment) moment {
	for h.setLink(now, true); !h.covered; h.probed(now, true) {
		now = h.nextProbe
	}
	return now
}

func TestFlappingLengthensTheHoldUpToABound(t *testing.T) {
	var h hysteresis
	var now moment
	var holds []time.Duration
	for range 9 {
		gained := regain(&h, now)
		holds, now = append(holds, (gained-now)/time.Second), gained+time.Second
		if h.setLink(now, false); h.covered {
			t.Fatal("coverage outlived the link")
		}
	}
	if want := []time.Duration{0, 1, 2, 4, 8, 16, 30, 30, 30}; !slices.Equal(holds, want) {
		t.Errorf("held for %d seconds, want %d", holds, want)
	}
	if now += maxLosses * forgiveInterval; regain(&h, now) != now {
		t.Error("old losses still count")
	}
}

func TestOnlyFailuresInARowEndCoverage(t *testing.T) {
	var h hysteresis
	regain(&h, 0)
	for i, ok := range []bool{false, true, false, false, true, false, false} {
		if h.probed(h.nextProbe, ok); !h.covered {
			t.Fatalf("probe %d ended coverage", i)
		}
	}
	if h.probed(h.nextProbe, false); h.covered {
		t.Error("three failures did not end coverage")
	}
}

func TestAFailureRestartsTheHold(t *testing.T) {
	var h hysteresis
	regain(&h, 0)
	h.setLink(0, false)
	h.setLink(0, true)
	h.probed(0, true)
	h.probed(h.nextProbe, false)
	if h.probed(h.nextProbe, true); h.covered {
		t.Error("coverage returned without a whole hold")
	}
}

func TestAnyHistoryRecovers(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var h hysteresis
		var now moment
		t.Repeat(map[string]func(*rapid.T){
			"wait":     func(t *rapid.T) { now += time.Duration(rapid.IntRange(0, 90_000).Draw(t, "ms")) * time.Millisecond },
			"link":     func(t *rapid.T) { h.setLink(now, rapid.Bool().Draw(t, "up")) },
			"probed":   func(t *rapid.T) { h.probed(now, rapid.Bool().Draw(t, "ok")) },
			"answered": func(*rapid.T) { h.answered(now) },
			"doubt":    func(*rapid.T) { h.doubt(now) },
			"": func(t *rapid.T) {
				if h.covered && (!h.link || h.failures >= strikes) {
					t.Fatalf("covered without cause: %+v", h)
				}
				if future := h; regain(&future, now) > now+lastRetry+lastHold || h.nextProbe > now+idleInterval {
					t.Fatalf("waits too long from %+v", h)
				}
			},
		})
	})
}
