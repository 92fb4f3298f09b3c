package files

import (
	"math"
	"slices"
	"time"
)

const (
	// Requests are spread over a time that grows while too many are overheard.
	minSpread = 20 * time.Millisecond
	maxSpread = 2 * time.Second
	crowded   = 4 // requests in one round
	// firstSpread leaves time for a pushed transfer to show itself.
	firstSpread = 150 * time.Millisecond

	// A request that brings nothing is repeated promptly, in case it was lost,
	// and then ever more rarely. Its holder may be next door on a link that
	// fades, so those in range of each other share one request every retryShare.
	retryAfter  = 30 * time.Millisecond
	promptTries = 4
	retryShare  = 15 * time.Second
	maxRetry    = 5 * time.Minute
	// Up to fewAskers do not share: their requests cost little, and perhaps only one of them can reach the holder.
	fewAskers = 4
	// nudgeEvery bounds what a stream of new neighbours can cost.
	nudgeEvery = 2 * time.Second

	firstShun = 500 * time.Millisecond
	maxShun   = time.Minute

	// rivalWindow is how close two servers' symbols are if both are serving.
	rivalWindow = 250 * time.Millisecond

	announceTimes = 3
	announceGap   = 100 * time.Millisecond
)

// fetch is the receiving side of a transfer.
type fetch struct {
	due      time.Time // of the next request
	tries    int       // requests, ours or as good, since the last useful symbol
	nudged   time.Time
	crowd    int  // requests overheard between our last two
	others   int  // and since the last
	deferred bool // a neighbour's request has put off the next one

	spread    time.Duration
	draw      float64 // our place in this round's spread; 0 until drawn
	overheard int     // requests in this round
	outbid    bool    // they asked for too little, so ours goes even as symbols come

	server   node // whom to ask
	serverAt time.Time
	rivalAt  time.Time // when we last told two servers which to be

	shunned   node
	shunUntil time.Time
	shunFor   time.Duration

	askedOfUs bool // a neighbour asked for blocks that we lacked
}

// draw returns a number from 0 to 1 such that few of a large group get small
// ones: a truncated exponential.
func (e *Engine) draw() float64 {
	const lambda = 4
	return math.Log1p(e.rand.Float64()*math.Expm1(lambda)) / lambda
}

func (e *Engine) backoff(spread time.Duration) time.Duration { return scale(spread, e.draw()) }

func (e *Engine) takeSymbol(now time.Time, t *transfer, s symbol) {
	f := t.fetch
	switch {
	case !t.fits(s):
		e.drops[dropMalformed]++
		return
	case f == nil:
		e.drops[dropSurplus]++
		return
	case s.from == f.shunned && now.Before(f.shunUntil):
		e.drops[dropShunned]++
		return
	}
	e.scratchUsed = now
	result, err := t.add(s, &e.scratch)
	switch {
	case err != nil:
		e.fail(t, err)
		return
	case t.whole():
		e.completed(now, t, f.askedOfUs)
		return
	case result == surplus:
		e.drops[dropSurplus]++
	case result == spoiled:
		e.drops[dropBadBlock]++
	case result == forged:
		e.drops[dropBadBlock]++
		f.shunFor = min(max(2*f.shunFor, firstShun), maxShun)
		f.shunned, f.shunUntil, f.server = s.from, now.Add(f.shunFor), 0
		f.due = now.Add(e.backoff(f.spread))
		return
	}
	e.chooseServer(now, f, s.from)
	if s.from == f.server {
		e.awaitRound(now, f, s.wait, result != surplus)
	} else if result != surplus {
		f.tries = 0
	}
}

// chooseServer prefers the lowest node, as every other receiver does. Servers
// that cannot hear each other learn of the choice from a request.
func (e *Engine) chooseServer(now time.Time, f *fetch, from node) {
	rivals := f.server != 0 && from != f.server && within(now, f.serverAt, rivalWindow)
	if !rivals || from < f.server {
		f.server, f.serverAt = from, now
	}
	if rivals && !within(now, f.rivalAt, servedLately) {
		f.rivalAt, f.outbid = now, true
		f.due = now.Add(e.backoff(firstSpread))
	}
}

// awaitRound puts the next request just after the server's last symbol. Each
// symbol says when that will be, so losing the last ones delays nothing.
func (e *Engine) awaitRound(now time.Time, f *fetch, wait time.Duration, useful bool) {
	if useful {
		f.tries = 0
	}
	if f.overheard > 0 {
		f.adaptSpread()
	}
	if f.outbid {
		return
	}
	if f.draw == 0 {
		f.draw = e.draw()
	}
	due := now.Add(wait + scale(f.spread+e.gap(f), f.draw))
	if useful || due.Before(f.due) && f.tries <= promptTries || f.due.Sub(due) > linger {
		f.due = due
	}
}

func (f *fetch) adaptSpread() {
	if f.overheard > crowded {
		f.spread = min(2*f.spread, maxSpread)
	} else {
		f.spread = max(f.spread*3/4, minSpread)
	}
	f.overheard, f.draw = 0, 0
}

func (e *Engine) gap(f *fetch) time.Duration {
	if s := e.stream(f.server); s != nil {
		return s.gap
	}
	return 0
}

// request says what t lacks, as far as one frame can.
func (e *Engine) request(now time.Time, t *transfer) request {
	f := t.fetch
	r := request{from: e.self, transfer: t.ID, insist: f.tries >= promptTries}
	loss := 0.0
	if s := e.stream(f.server); s != nil {
		loss = s.loss()
		if !r.insist {
			r.server, r.heard = f.server, s.seq
		}
	}
	if r.server == 0 && now.Before(f.shunUntil) {
		r.server, r.avoid, r.insist = f.shunned, true, true
	}
	for block := range t.done {
		need := t.need(block)
		if need == 0 {
			continue
		}
		count := uint16(math.Round(float64(need) / (1 - loss)))
		if 8*need > 7*t.symbols(block) && need > 8 {
			count = wholeBlock
		} else if t.lacking <= 2 && loss > 0 {
			// At the very end, a spare symbol costs less than another round.
			count += uint16(math.Ceil(math.Sqrt(float64(count)*loss) / 2))
		}
		if n := len(r.runs); n > 0 && r.runs[n-1].count == count && r.runs[n-1].end() == block {
			r.runs[n-1].blocks++
		} else if n < int(t.SymbolSize)/runLen {
			r.runs = append(r.runs, run{uint16(block), 1, count})
		} else {
			break
		}
	}
	return r
}

// asks counts the symbols that a run asks of one of its blocks.
func (t *transfer) asks(r run, block int) int {
	if r.count == wholeBlock {
		return t.symbols(block)
	}
	return min(int(r.count), 2*t.symbols(block)+8)
}

// overhearRequest lets a neighbour's request stand for ours if it will bring
// us about as much.
func (e *Engine) overhearRequest(now time.Time, t *transfer, r request) {
	f := t.fetch
	f.overheard++
	f.others = min(f.others+1, int(maxRetry/retryShare))
	ours := e.request(now, t)
	if r.avoid != ours.avoid || r.server != ours.server && r.server != 0 && ours.server != 0 {
		return
	}
	useful, theirTotal, ourTotal := false, 0, 0
	for _, run := range r.runs {
		for block := int(run.first); block < run.end(); block++ {
			useful = useful || !t.done[block]
			theirTotal += t.asks(run, block)
		}
	}
	for _, run := range ours.runs {
		for block := int(run.first); block < run.end(); block++ {
			ourTotal += t.asks(run, block)
		}
	}
	imminent := f.due.Sub(now) <= f.spread+e.gap(f)
	switch {
	case !useful || 10*theirTotal < 9*ourTotal:
		f.outbid = f.outbid || imminent
	case f.tries > promptTries:
		// The neighbour's server may be out of our range, and a third device
		// may be in range of us alone. So we give way only once for each of ours,
		// and not for long: our wait already allows for the crowd.
		if !f.deferred && r.insist {
			f.due, f.deferred = now.Add(min(e.retry(f), max(f.due.Sub(now), retryShare))), true
		}
	case imminent || f.tries == 0 && f.server == 0:
		e.asked(now, f)
	}
}

// asked starts the wait for an answer.
func (e *Engine) asked(now time.Time, f *fetch) {
	f.tries++
	f.outbid, f.deferred, f.draw = false, false, 0
	f.due = now.Add(e.retry(f))
}

func (e *Engine) retry(f *fetch) time.Duration {
	wait := retryAfter + 2*e.gap(f)
	if f.server == 0 || f.tries > promptTries {
		wait += electionSpread
	}
	askers := 1 + f.crowd
	if askers <= fewAskers {
		askers = 1
	}
	wait = min(wait<<min(max(f.tries-promptTries, 0), 12), retryShare*time.Duration(len(e.fetching)*askers), maxRetry)
	return wait + e.backoff(f.spread+wait/4)
}

func (e *Engine) pollFetches(now time.Time, next *deadline) {
	for _, t := range e.fetching {
		f := t.fetch
		if !next.passed(now, f.due) {
			continue
		}
		if f.tries == promptTries {
			t.release()
		}
		e.feedback(e.request(now, t).append(nil))
		f.crowd, f.others = f.others, 0
		e.asked(now, f)
		if now.Before(f.shunUntil) && f.shunUntil.Before(f.due) {
			f.due = f.shunUntil
		}
		next.add(f.due)
	}
}

// Nudge makes transfers that have stalled ask again soon. Call it when a new
// neighbour appears, or the link comes back.
func (e *Engine) Nudge(now time.Time) {
	for _, t := range e.fetching {
		f := t.fetch
		if f.tries <= promptTries {
			continue
		}
		due := now.Add(e.backoff(firstSpread))
		if within(now, f.nudged, nudgeEvery) {
			due = f.nudged.Add(nudgeEvery + e.backoff(firstSpread))
		}
		if due.Before(f.due) {
			f.due, f.nudged, f.tries = due, due, promptTries+1
		}
	}
}

func (e *Engine) hearHave(now time.Time, h have) {
	t := e.transfers[h.transfer]
	if t == nil {
		return
	}
	if i := slices.IndexFunc(e.announcing, func(a announcement) bool { return a.id == t.ID }); i >= 0 {
		e.announcing[i].overheard++
	}
	if f := t.fetch; f != nil && f.tries >= promptTries {
		f.tries, f.server = 0, 0
		f.due = now.Add(e.backoff(f.spread))
	}
}

func (e *Engine) startFetching(now time.Time, t *transfer) {
	t.fetch = &fetch{spread: minSpread, due: now.Add(e.backoff(firstSpread))}
	e.fetching = append(e.fetching, t)
}

func (e *Engine) stopFetching(t *transfer) {
	t.fetch = nil
	e.fetching = slices.DeleteFunc(e.fetching, func(other *transfer) bool { return other == t })
}

// announcement is a run of have frames.
type announcement struct {
	id              ID
	due             time.Time
	sent, overheard int
}

func (e *Engine) completed(now time.Time, t *transfer, announce bool) {
	e.stopFetching(t)
	e.events = append(e.events, Event{Kind: Complete, ID: t.ID})
	if announce {
		e.announcing = append(e.announcing, announcement{id: t.ID, due: now.Add(e.backoff(announceGap))})
	}
}

func (e *Engine) pollAnnouncements(now time.Time, next *deadline) {
	for i := range e.announcing {
		if a := &e.announcing[i]; a.sent+a.overheard < announceTimes && next.passed(now, a.due) {
			e.feedback(have{from: e.self, transfer: a.id}.append(nil))
			a.sent++
			a.due = now.Add(announceGap + e.backoff(announceGap))
			next.add(a.due)
		}
	}
	e.announcing = slices.DeleteFunc(e.announcing, func(a announcement) bool {
		return a.sent+a.overheard >= announceTimes
	})
}
