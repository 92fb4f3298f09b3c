package agent

import (
	"testing"
	"time"

	"mcagent/internal/store"
)

func TestSteadyClockGoesOnAcrossRestartsAndReboots(t *testing.T) {
	last := store.Clock{Steady: steadyStart.Add(time.Hour), Boot: "one", Uptime: 10 * time.Minute}
	for _, c := range []struct {
		name         string
		last         store.Clock
		boot         string
		uptime, want time.Duration
	}{
		{"a new store", store.Clock{}, "one", time.Minute, 0},
		{"a restart", last, "one", 15 * time.Minute, 65 * time.Minute},
		{"a reboot", last, "two", 2 * time.Minute, 62 * time.Minute},
		{"no boot ID", last, "", 15 * time.Minute, time.Hour},
		{"an uptime that went back", last, "one", time.Minute, time.Hour},
	} {
		if got := resume(c.last, c.boot, c.uptime).Sub(steadyStart); got != c.want {
			t.Errorf("%s: the clock resumes at %v, want %v", c.name, got, c.want)
		}
	}
}
