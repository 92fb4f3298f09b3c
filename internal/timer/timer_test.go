package timer

import (
	"testing"
	"time"
)

var (
	stopped time.Time
	noon    = time.Date(2026, 9, 25, 12, 0, 0, 0, time.UTC)
	later   = noon.Add(time.Second)
)

func TestStoppedTimerIsNeverDueAndNeverSoonest(t *testing.T) {
	if Due(stopped, noon) || Due(later, noon) || !Due(noon, noon) {
		t.Error("only a running timer that has reached its time is due")
	}
	if got := Sooner(stopped, later, stopped, noon, stopped); got != noon {
		t.Errorf("the soonest is %v", got)
	}
	if got := Sooner(stopped, stopped); !got.IsZero() {
		t.Errorf("the soonest of none is %v", got)
	}
	if Later(noon, later) != later || Later(noon, stopped) != noon {
		t.Error("Later chose the earlier")
	}
}

func TestBudgetAllowsABurstAndThenItsRate(t *testing.T) {
	const cost, burst = 100 * time.Millisecond, time.Second
	var b Budget
	allowed := func(now time.Time) (n int) {
		for b.Allow(now, cost, burst) {
			n++
		}
		return n
	}
	first, next, rested := allowed(noon), allowed(noon.Add(3*cost)), allowed(noon.Add(time.Hour))
	if first != 11 || next != 3 || rested != first {
		t.Errorf("allowed %d at first, %d soon after and %d after an hour", first, next, rested)
	}
	if got := b.ReadyAt(burst); got != noon.Add(time.Hour+cost) {
		t.Errorf("ready at %v", got)
	}
}
