package files

import (
	"math"
	"time"
)

const (
	// A first round trip this far over a symbol's airtime may include a queue.
	plausibleDelay = 10 * time.Millisecond

	probeEvery   = 10 * time.Second
	minProbeGap  = time.Second
	probeSymbols = 6 // at most

	unmeasured = time.Duration(math.MaxInt64)
)

// floor is the round trip with no queue, against which a queue is measured. A
// sender that has only ever seen a full channel would take the queue for
// distance, and would starve others to keep it. So it probes: it sends one
// symbol a round trip until one is echoed, and senders that hear this do too.
type floor struct {
	rtt time.Duration

	due     time.Time // of the next probe
	endedAt time.Time // of the last
	sent    int       // symbols of this probe; 0 if none is under way
	first   uint64    // the count of the first of them
}

// begin reports whether the symbol with this count is part of a probe.
func (f *floor) begin(now time.Time, count uint64) bool {
	switch {
	case f.sent == probeSymbols:
		f.sent, f.endedAt, f.due = 0, now, now.Add(minProbeGap)
		return false
	case f.sent == 0 && (f.due.IsZero() || now.Before(f.due)):
		return false
	case f.sent == 0:
		f.first = count
	}
	f.sent++
	return true
}

// join answers another sender's probe with ours.
func (f *floor) join(now time.Time) {
	if f.rtt != unmeasured && !within(now, f.endedAt, minProbeGap) {
		f.due = now
	}
}

// sample takes the round trip of a full symbol, and reports whether it ends a probe.
func (f *floor) sample(now time.Time, count uint64, rtt, airtime time.Duration) bool {
	if f.rtt == unmeasured {
		f.rtt, f.due = rtt, now.Add(probeEvery)
		if rtt > airtime+plausibleDelay {
			f.due = now
		}
		return false
	}
	// A probe's first symbol only tells the others, and waits in the old queue.
	if f.sent == 0 || count <= f.first {
		f.rtt = min(f.rtt, rtt)
		return false
	}
	// It rises slowly, since a sender that we cannot hear keeps its queue.
	f.rtt = min(rtt, f.rtt*5/4+time.Millisecond)
	f.sent, f.endedAt, f.due = 0, now, now.Add(probeEvery)
	return true
}
