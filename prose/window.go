package prose

import "time"

const (
	minWindow = 2400 // about two full frames
	maxWindow = 128 << 10

	// A window that drains faster than shortWait wakes us too often, and one
	// slower than longWait keeps an emergency waiting.
	shortWait = time.Millisecond
	longWait  = 4 * time.Millisecond

	// windowMemory is how long the interface is trusted to keep its speed.
	windowMemory = 250 * time.Millisecond
)

// window is how many octets of lesser traffic the kernel is given at a time. It
// follows the speed at which the interface drains: a few frames on a slow
// radio, whole batches on a fast link.
type window struct {
	size     int
	measured time.Time
}

// at returns the window for a batch that is about to be written.
func (w *window) at(now time.Time) int {
	if now.Sub(w.measured) > windowMemory {
		w.size = minWindow
	}
	return w.size
}

// drainedIn records how long the kernel took to make room after a full window.
func (w *window) drainedIn(now time.Time, wait time.Duration) {
	w.measured = now
	switch {
	case wait < shortWait:
		w.size = min(2*w.size, maxWindow)
	case wait > longWait:
		w.size = max(w.size/int(min(1+wait/longWait, maxWindow)), minWindow)
	}
}
