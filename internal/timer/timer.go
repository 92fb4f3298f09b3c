// Package timer is arithmetic on deadlines, for engines that are given the time
// and read no clock. The zero time is a timer that is not running.
package timer

import "time"

// Due reports whether a timer is running and has reached its time.
func Due(timer, now time.Time) bool { return !timer.IsZero() && !timer.After(now) }

// Sooner returns the first of the timers that are running.
func Sooner(timers ...time.Time) time.Time {
	var first time.Time
	for _, t := range timers {
		if first.IsZero() || !t.IsZero() && t.Before(first) {
			first = t
		}
	}
	return first
}

// Later returns the later of two times.
func Later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}

// A Budget is a token bucket, kept as the time at which it is full again.
type Budget struct{ full time.Time }

// Spend takes out what it takes cost to earn.
func (b *Budget) Spend(now time.Time, cost time.Duration) { b.full = Later(b.full, now).Add(cost) }

// ReadyAt returns when the debt is down to the burst allowance.
func (b *Budget) ReadyAt(burst time.Duration) time.Time { return b.full.Add(-burst) }

// Allow spends cost and reports true, unless the burst allowance is used up.
func (b *Budget) Allow(now time.Time, cost, burst time.Duration) bool {
	if b.ReadyAt(burst).After(now) {
		return false
	}
	b.Spend(now, cost)
	return true
}
