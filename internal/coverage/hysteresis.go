package coverage

import "time"

const (
	// idleInterval is how long the server may go unheard before a probe.
	idleInterval = 30 * time.Second
	// strikes probes must fail in a row, recheckInterval apart, to end coverage.
	strikes         = 3
	recheckInterval = 500 * time.Millisecond
	// Out of coverage, the pause after each failed probe doubles between these.
	firstRetry = 250 * time.Millisecond
	lastRetry  = 15 * time.Second
	// doubtGap bounds the probes that failing requests can cause.
	doubtGap = time.Second

	// After a loss the server must answer for a while before coverage returns.
	// That hold doubles with each loss remembered, and one loss is forgotten
	// for each forgiveInterval without another.
	firstHold       = time.Second
	lastHold        = 30 * time.Second
	maxLosses       = 6
	forgiveInterval = time.Minute
)

// A moment is monotonic time since the monitor started.
type moment = time.Duration

// hysteresis decides when coverage begins and ends, and when to probe. It does
// no I/O and reads no clock. The zero value has no link.
type hysteresis struct {
	link    bool // the modem is usable, and we may use it
	covered bool

	nextProbe moment // has meaning only with a link
	quiet     moment // a failed request causes no probe before this
	failures  int    // probes failed since the last answer

	holding bool   // the server answers, but has not yet for long enough
	holdEnd moment // from when an answer brings coverage

	losses   int
	lastLoss moment
}

// setLink takes the modem's word. Losing the link ends coverage at once.
func (h *hysteresis) setLink(now moment, up bool) {
	if up == h.link {
		return
	}
	h.lose(now)
	*h = hysteresis{link: up, nextProbe: now, losses: h.losses, lastLoss: h.lastLoss}
}

// answered takes a probe or a request that the server answered.
func (h *hysteresis) answered(now moment) {
	if !h.link {
		return
	}
	h.failures = 0
	if !h.covered && !h.holding {
		h.holding, h.holdEnd = true, now+h.hold(now)
	}
	if h.holding && now < h.holdEnd {
		h.nextProbe = h.holdEnd
		return
	}
	h.covered, h.holding, h.nextProbe = true, false, now+idleInterval
}

// probed takes the outcome of a probe.
func (h *hysteresis) probed(now moment, ok bool) {
	h.quiet = now + doubtGap
	if ok {
		h.answered(now)
		return
	}
	h.failures++
	h.holding = false
	if h.covered && h.failures < strikes {
		h.nextProbe = now + recheckInterval
		return
	}
	h.lose(now)
	h.nextProbe = now + doubled(firstRetry, h.failures-1, lastRetry)
}

// doubt takes a request that failed. That is no verdict, only cause for a probe.
func (h *hysteresis) doubt(now moment) { h.nextProbe = min(h.nextProbe, max(now, h.quiet)) }

func (h *hysteresis) lose(now moment) {
	if h.covered {
		h.covered, h.losses, h.lastLoss = false, min(h.remembered(now)+1, maxLosses), now
	}
}

func (h *hysteresis) remembered(now moment) int {
	return max(0, h.losses-int((now-h.lastLoss)/forgiveInterval))
}

func (h *hysteresis) hold(now moment) time.Duration {
	if losses := h.remembered(now); losses > 0 {
		return doubled(firstHold, losses-1, lastHold)
	}
	return 0
}

func doubled(first time.Duration, times int, limit time.Duration) time.Duration {
	return min(first<<min(times, 16), limit)
}
