package files

import "time"

// Rates are in octets a second on the air.
const (
	// firstRate is where the search for an unknown rate begins.
	firstRate = 1_500_000 / 8
	// blindRate is the least that silence alone brings it down to.
	blindRate = firstRate / 8
	minRate   = 4_000 / 8
	maxRate   = 10_000_000_000 / 8
	burstRate = 50_000_000 / 8
	// searchGain is how much the rate grows at each step until a queue shows.
	searchGain = 2.5
	timidGain  = 1.7
	// utilisation is just under 1, so that a queue in the channel drains.
	utilisation = 0.99
)

const (
	// catchUp is how much of a late timer a sender makes up for.
	catchUp = 20 * time.Millisecond

	burstTime    = 6 * time.Millisecond
	burstSymbols = 128

	// A sender aims at a queue of targetDelay plus targetSymbols of its own.
	// The second term makes the slower of two senders the bolder, so they
	// converge on equal shares.
	targetDelay   = 15 * time.Millisecond
	targetSymbols = 3
	// maxJitter bounds what is added to the target for delay that comes and goes.
	maxJitter = 30 * time.Millisecond
	// settleTime is how long a sender takes to bring the queue to its target.
	settleTime = 200 * time.Millisecond
	// The rate is revised at most this often.
	searchStep = 10 * time.Millisecond
	steadyStep = 30 * time.Millisecond

	// A pilot that loses more is replaced, and gives no licence to speed up.
	maxPilotLoss = 0.6
	echoSlack    = 100 * time.Millisecond // for a pilot that is busy
	pilotTerm    = 2 * time.Second
	pilotTimeout = 600 * time.Millisecond
	// audienceTimeout is how long symbols go out with no sign of a receiver.
	audienceTimeout = 4 * time.Second
	// minPiloted is the shortest burst that is worth an echo.
	minPiloted = 16

	history = 1 << 13 // symbols; it divides the range of seq
)

// sentSymbol is an entry in a sender's history.
type sentSymbol struct {
	at       time.Duration // since pace.epoch
	octets   int64         // sent up to and including it
	transfer ID
	block    uint16
}

// pace decides when the next symbol may leave. It steers by delay alone: loss
// on a radio says nothing of congestion. An echo shows that all symbols up to
// one have left the channel, heard or not, and so how fast the channel drains.
type pace struct {
	limit    float64 // the configured rate; 0 if unknown
	overhead int
	rate     float64
	search   bool // no queue has been seen yet
	calm     bool // the rate is at its limit, with no queue
	free     time.Time

	epoch    time.Time
	sent     []sentSymbol // nil while idle
	first    uint64       // count when sent was made
	count    uint64
	octets   int64
	largest  int // frame, in this history
	lastSent time.Time
	resting  bool

	pilot      uint16
	lastPilot  uint16
	pilotLoss  float64
	pilotAt    time.Time // when it was chosen
	echoAt     time.Time // or when the wait for one began
	audienceAt time.Time
	slowedAt   time.Time

	rtt     time.Duration // the latest
	jitter  time.Duration // twice the spread of round trips within a step, smoothed
	floor   floor
	step    step
	rivalAt time.Time // when another sender was last heard
}

// step is the interval over which the next revision is measured.
type step struct {
	began       time.Time // zero if none is open
	octets      int64
	echo        echo
	least, most time.Duration // round trips
}

func newPace(bits int64, overhead int) pace {
	p := pace{overhead: overhead}
	p.configure(bits)
	return p
}

func (p *pace) configure(bits int64) {
	p.limit, p.rate, p.search, p.calm = 0, firstRate, true, false
	if bits > 0 {
		p.limit = max(utilisation*float64(bits)/8, 1)
		p.rate, p.search = p.limit, false
	}
}

func (p *pace) airtime(frame int) time.Duration {
	return max(scale(time.Second, float64(frame+p.overhead)/p.rate), 1)
}

// wakeAt is when to send next. On a fast link it lets a burst fall due, since
// waking the sender and every receiver costs more than a symbol does.
func (p *pace) wakeAt() time.Time {
	if p.rate < burstRate || p.floor.sent > 0 {
		return p.free
	}
	return p.free.Add(min(burstTime, burstSymbols*p.airtime(p.largest)))
}

func (p *pace) setRate(rate float64) {
	p.rate = min(max(rate, minRate), maxRate)
	if p.limit > 0 {
		p.rate = min(p.rate, p.limit)
	}
}

// stamp books a symbol's airtime and fills in its seq and call for echoes. It
// returns the number of symbols sent so far.
func (p *pace) stamp(now time.Time, s *symbol, frame, owed int) uint64 {
	if p.sent == nil {
		p.wake(now)
	}
	if p.resting {
		pause := now.Sub(p.lastSent)
		p.resting, p.step = false, step{}
		p.echoAt, p.audienceAt = p.echoAt.Add(pause), now
		if p.free.Before(now) {
			p.free = now
		}
	}
	p.largest = max(p.largest, frame)
	switch {
	case p.pilot == noPilot && owed < minPiloted:
		p.echoAt, p.audienceAt = now, now
	case p.pilot == noPilot:
		p.pilot = anyPilot
	case now.Sub(p.echoAt) > pilotTimeout+8*p.airtime(p.largest):
		p.pilot, p.echoAt, p.step = anyPilot, now, step{}
	}
	p.unanswered(now)
	if earliest := now.Add(-catchUp); p.free.Before(earliest) {
		p.free = earliest
	}
	p.free = p.free.Add(p.airtime(frame))
	p.count++
	p.octets += int64(frame + p.overhead)
	p.lastSent = now
	p.sent[p.count%history] = sentSymbol{now.Sub(p.epoch), p.octets, s.transfer, s.block}
	s.seq, s.pilot, s.calm = uint16(p.count), p.pilot, p.calm
	if s.probe = !p.calm && p.pilot != anyPilot && p.floor.begin(now, p.count); s.probe {
		p.free, p.step = now.Add(p.rtt+p.airtime(frame)), step{}
		s.wait += p.rtt
	}
	return p.count
}

// unanswered halves the rate when echoes are overdue, since a queue that is
// full drops them too. It allows for the echoes that the pilot's radio loses.
func (p *pace) unanswered(now time.Time) {
	allowance := p.target() + 4*echoEvery*p.airtime(p.largest) + echoSlack
	if p.floor.rtt != unmeasured {
		allowance += p.floor.rtt
	}
	congested := p.rtt-p.floor.rtt > p.target()
	if !congested {
		allowance = scale(allowance, 1/max((1-p.pilotLoss)*(1-p.pilotLoss), 0.05))
	}
	if within(now, p.audienceAt, allowance) || within(now, p.slowedAt, allowance) {
		return
	}
	p.slowedAt = now
	if (p.limit == 0 || congested) && p.rate > blindRate {
		p.setRate(max(p.rate/2, blindRate))
	}
}

// safeRate is what we dare to send at with no evidence.
func (p *pace) safeRate() float64 { return max(p.limit, firstRate) }

func (p *pace) target() time.Duration {
	return targetDelay + targetSymbols*p.airtime(p.largest) + p.jitter
}

// wake starts afresh, since the channel may have changed while we were idle.
func (p *pace) wake(now time.Time) {
	p.sent, p.first, p.epoch, p.largest = make([]sentSymbol, history), p.count, now, 0
	p.pilot, p.rtt, p.jitter, p.step = noPilot, 0, 0, step{}
	p.floor, p.calm = floor{rtt: unmeasured}, false
	p.free, p.echoAt, p.audienceAt, p.resting = now, now, now, false
	if p.limit > 0 {
		p.rate = p.limit
	} else {
		p.rate, p.search = min(p.rate, firstRate), true
	}
	if within(now, p.rivalAt, rivalWindow) {
		p.setRate(p.rate / 2)
	}
}

// overhear takes note of another sender's symbol.
func (p *pace) overhear(now time.Time, s symbol) {
	if p.calm && !p.resting && !within(now, p.rivalAt, rivalWindow) {
		// We had the whole channel, and the newcomer starts with half of it.
		p.setRate(p.rate / 2)
	}
	p.rivalAt, p.calm = now, false
	if s.probe && p.sent != nil {
		p.floor.join(now)
	}
}

// rest notes that nothing is owed.
func (p *pace) rest(now time.Time, next *deadline) {
	p.resting = true
	if p.sent != nil && next.passed(now, p.lastSent.Add(linger)) {
		p.sent = nil
	}
}

func (p *pace) heardFrom(now time.Time) { p.audienceAt = now }

// abandoned reports that symbols have long gone out with nobody to hear them.
func (p *pace) abandoned(now time.Time) bool {
	return p.sent != nil && !p.resting && now.Sub(p.audienceAt) > audienceTimeout+32*p.airtime(p.largest)
}

// behind returns how many symbols have been sent since seq, if the history has it.
func (p *pace) behind(seq uint16) (n uint64, ok bool) {
	n = uint64(uint16(p.count) - seq)
	return n, p.sent != nil && n < min(p.count-p.first, history)
}

// inFlight counts, by block, the symbols that a request cannot have allowed
// for: those after the last that it heard, and too recent to be given up.
func (p *pace) inFlight(now time.Time, id ID, heard uint16) map[int]int {
	n, ok := p.behind(heard)
	if !ok {
		return nil
	}
	blocks := map[int]int{}
	for i := range n {
		s := p.sent[(p.count-i)%history]
		if now.Sub(p.epoch)-s.at > p.rtt+p.airtime(p.largest) {
			break
		}
		if s.transfer == id {
			blocks[int(s.block)]++
		}
	}
	return blocks
}

func (p *pace) echoed(now time.Time, e echo) {
	if p.sent == nil {
		return
	}
	p.audienceAt = now
	if p.pilot == anyPilot {
		if uint16(e.from) != p.lastPilot {
			p.pilotLoss = 0
		}
		p.pilot, p.lastPilot, p.pilotAt, p.step = uint16(e.from), uint16(e.from), now, step{}
	}
	if uint16(e.from) != p.pilot {
		return
	}
	p.echoAt = now
	n, ok := p.behind(e.seq)
	if !ok {
		// The pilot is further behind than the history reaches.
		p.setRate(p.rate * 0.9)
		p.search = false
		return
	}
	s := p.sent[(p.count-n)%history]
	heardAt := now.Add(-e.held)
	p.rtt = max(heardAt.Sub(p.epoch)-s.at, 0)
	if s.octets-p.sent[(p.count-n-1)%history].octets >= int64(p.largest) {
		// A short symbol crosses the channel sooner, and would set too low a floor.
		if p.floor.sample(now, p.count-n, p.rtt, p.airtime(p.largest)) {
			p.free = now
		}
	}
	if p.floor.sent > 0 {
		return
	}
	if p.step.began.IsZero() && p.rtt-p.floor.rtt > 3*p.target() {
		// Waiting for a second echo could take long, through such a queue.
		p.setRate(p.rate * 2 / 3)
	}
	p.step.least, p.step.most = min(p.step.least, p.rtt), max(p.step.most, p.rtt)
	if !p.step.began.IsZero() {
		every := steadyStep
		if p.search {
			every = searchStep
		}
		took, sent := heardAt.Sub(p.step.began), int16(e.seq-p.step.echo.seq)
		if took < every || sent <= 0 {
			return
		}
		loss := 1 - min(float64(e.heard-p.step.echo.heard)/float64(sent), 1)
		p.pilotLoss += (loss - p.pilotLoss) * min(float64(sent)/64, 0.5)
		p.jitter += (min(2*(p.step.most-p.step.least), maxJitter) - p.jitter) / 4
		p.revise(now, float64(s.octets-p.step.octets)/took.Seconds(), max(p.step.least-p.floor.rtt, 0))
	}
	p.step = step{began: heardAt, octets: s.octets, echo: e, least: unmeasured}
	if p.pilotLoss > maxPilotLoss && now.Sub(p.pilotAt) > pilotTerm {
		p.pilot = anyPilot
	}
}

// revise sets the rate from how fast our symbols drained and how long they queued.
func (p *pace) revise(now time.Time, drained float64, queue time.Duration) {
	target := p.target()
	settle := max(settleTime, 3*p.rtt, 24*p.airtime(p.largest))
	aim := drained * (1 + float64(target-queue)/float64(settle))
	switch {
	case queue > target:
		p.search = false
		// One stall of a busy receiver is not yet a slower channel.
		least := p.rate * max(float64(target)/float64(queue), 0.5)
		p.setRate(min(max(aim, least), p.rate*1.25))
	case p.pilotLoss > maxPilotLoss && p.rate >= p.safeRate():
	case p.search && queue < target/3:
		// Near where most radios run, an overshoot takes longest to drain.
		gain := searchGain
		if p.rate < 4*firstRate {
			gain = timidGain
		}
		p.setRate(max(p.rate, gain*min(drained, p.rate)))
	case queue < target/3:
		p.setRate(max(p.rate, 1.25*min(drained, p.rate)))
	default:
		p.setRate(min(max(aim, p.rate*0.9), p.rate*1.25))
	}
	p.calm = p.rate == p.limit && queue < target/2 && p.floor.rtt < target+plausibleDelay &&
		!within(now, p.rivalAt, rivalWindow)
}
