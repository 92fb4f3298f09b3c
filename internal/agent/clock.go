package agent

import (
	"os"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"mcagent/internal/core"
	"mcagent/internal/store"
)

// steadyStart is where a new store's steady clock begins. Any date would do that
// leaves room for things that are older than the store.
var steadyStart = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)

// A steadyClock counts all the time that the device is switched on: in suspend,
// and while the daemon is not running. It cannot count time without power, so
// ages that span a power cut are too low, and nothing expires too soon.
type steadyClock struct {
	boot      string
	start     time.Time     // Go's monotonic reading, which leaves out suspend
	suspended time.Duration // up to start
	steady    time.Time     // at start
}

func kernelClock(id int32) time.Duration {
	var t unix.Timespec
	_ = unix.ClockGettime(id, &t) // both clocks that we read are in every Linux since 2.6.39
	return time.Duration(t.Nano())
}

// suspendedTime is rounded, so that the gap between its two readings never shows as a step.
func suspendedTime() time.Duration {
	return (kernelClock(unix.CLOCK_BOOTTIME) - kernelClock(unix.CLOCK_MONOTONIC)).Round(time.Second)
}

func newSteadyClock(last store.Clock) *steadyClock {
	id, _ := os.ReadFile("/proc/sys/kernel/random/boot_id")
	c := &steadyClock{boot: strings.TrimSpace(string(id)), start: time.Now(), suspended: suspendedTime()}
	c.steady = resume(last, c.boot, kernelClock(unix.CLOCK_BOOTTIME))
	return c
}

// resume returns the steady time now, given the last reading that was stored.
func resume(last store.Clock, boot string, uptime time.Duration) time.Time {
	switch {
	case last.Steady.IsZero():
		return steadyStart
	case boot == "" || last.Boot == "":
		return last.Steady
	case boot == last.Boot:
		return last.Steady.Add(max(uptime-last.Uptime, 0))
	}
	return last.Steady.Add(uptime)
}

func (c *steadyClock) read() (core.Moment, store.Clock) {
	now := time.Now()
	if suspended := suspendedTime(); suspended > c.suspended {
		c.steady, c.suspended = c.steady.Add(suspended-c.suspended), suspended
	}
	at := core.Moment{Steady: c.steady.Add(now.Sub(c.start)), Wall: now.Round(0)}
	return at, store.Clock{Steady: at.Steady, Boot: c.boot, Uptime: kernelClock(unix.CLOCK_BOOTTIME)}
}
