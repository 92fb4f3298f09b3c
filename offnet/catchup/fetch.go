package catchup

import (
	"cmp"
	"encoding/binary"
	"slices"
	"time"

	"mcagent/internal/fleetwire"
	"mcagent/internal/timer"
	"mcagent/prose"
)

const (
	// Tries at one neighbour slow down by half after every few failures.
	triesPerDoubling = 4
	slowestRetry     = 10 * time.Second
	// A link that fades must be tried often to catch it open both ways. So for
	// about a minute, a neighbour that may hear us is tried at this gap at least.
	eagerRetry = 32 // beats
	eagerTries = 100
	// After this many failures its vectors are taken to be out of date.
	triesPerVector = 8
	// maxYields is how often in a row we hold back for another's request.
	maxYields = 3
	// requestShare is the part of the channel that our requests may take.
	requestShare = 32
	requestBurst = 2 * time.Second
)

// fetchState is what we know of the items that a neighbour has and we lack.
type fetchState struct {
	differs [buckets]uint32    // its digests XOR ours, at its last hello
	settled [buckets]uint32    // a difference that was found to hold nothing for us
	listed  [buckets]uint32    // its digest in the last complete vector
	offers  [buckets][]holding // from its vectors, what we lack
	unknown uint16             // the buckets whose vectors we need

	failures int
	retryAt  time.Time
	asked    time.Time // when we last did
}

// A fetchTimer keeps one request outstanding at a time.
type fetchTimer struct {
	at      time.Time
	yields  int  // since the last request
	answers int  // likewise
	inTurn  bool // the next request is for the longest unasked, not for the likeliest
	spent   timer.Budget
}

// compare works out what a neighbour's digests mean for us. Two devices that have
// seen different things, which neither still holds, differ for good. Digests are
// XORs, so that difference stays the same as both add items, and is recognised.
func (e *Engine) compare(now time.Time, n *neighbour, digests *[buckets]uint32) {
	n.unknown = 0
	for b, theirs := range digests {
		difference := theirs ^ e.hold.digests[b]
		if difference != 0 && difference != n.differs[b] && difference != n.settled[b] {
			e.hurry(now)
		}
		n.differs[b] = difference
		switch {
		case difference == 0 || theirs == 0 || difference == n.settled[b]:
			n.offers[b] = nil
		case theirs != n.listed[b]:
			n.unknown |= 1 << b
		case len(e.stillLacking(n, b)) == 0:
			n.settled[b] = difference
		}
	}
	e.scheduleFetch(now, n)
}

func (e *Engine) readVector(now time.Time, n *neighbour, r *reader) {
	head, digest, list := r.uint8(), r.uint32(), r.holdings()
	if r.spoilt {
		return
	}
	b := int(head % buckets)
	n.offers[b], n.listed[b] = list, 0
	if head&vectorComplete != 0 {
		n.listed[b] = digest
	}
	n.unknown &^= 1 << b
	e.scheduleFetch(now, n)
}

// stillLacking takes what we have seen out of a bucket's offers, and returns the rest.
func (e *Engine) stillLacking(n *neighbour, b int) []holding {
	rest := n.offers[b][:0]
	for _, h := range n.offers[b] {
		if l := e.hold.logs[h.log]; l != nil {
			h.seqs = h.seqs.minus(l.seen)
		}
		if len(h.seqs) > 0 {
			rest = append(rest, h)
		}
	}
	n.offers[b] = rest
	return rest
}

func (e *Engine) wanted(n *neighbour) []holding {
	var list []holding
	for b := range buckets {
		for _, h := range e.stillLacking(n, b) {
			if e.intake.admits(h.urgent) {
				list = append(list, h)
			}
		}
	}
	return list
}

func (e *Engine) scheduleFetch(now time.Time, n *neighbour) {
	if n.unknown == 0 && len(e.wanted(n)) == 0 {
		n.failures, n.retryAt = 0, time.Time{}
		return
	}
	// The wait lets an item that is still in the neighbour's queue arrive unasked.
	if latest := e.fetchAfter(now, 4); e.fetch.at.IsZero() || e.fetch.at.After(latest) && !n.retryAt.After(now) {
		e.fetch.at = e.fetchAfter(now, 1)
	}
}

func (e *Engine) fetchAfter(now time.Time, beats time.Duration) time.Time {
	return now.Add(beats*e.beat + e.spread(e.beat/2))
}

// answered notes an answer that we needed, and waits for the flow to end.
// A flow that is longer than any request brings does not hold us back.
func (e *Engine) answered(now time.Time, from *neighbour) {
	from.failures, from.retryAt = 0, time.Time{}
	if e.fetch.answers++; e.fetch.answers <= window || e.fetch.at.IsZero() {
		e.fetch.at = e.fetchAfter(now, 2)
	}
}

// yield holds our request back, since the answer to another's may serve us too.
func (e *Engine) yield(now time.Time) {
	if !e.fetch.at.IsZero() && e.fetch.yields < maxYields {
		e.fetch.yields++
		e.fetch.at = timer.Later(e.fetch.at, e.fetchAfter(now, 2))
	}
}

func (e *Engine) pollFetch(now time.Time) time.Time {
	if !timer.Due(e.fetch.at, now) {
		return e.fetch.at
	}
	if ready := e.fetch.spent.ReadyAt(requestBurst); ready.After(now) {
		e.fetch.at = ready
		return ready
	}
	e.fetch.at, e.fetch.yields, e.fetch.answers = time.Time{}, 0, 0
	var best *neighbour
	for _, n := range e.neighbours.list {
		switch {
		case n.unknown == 0 && len(e.wanted(n)) == 0:
		case n.retryAt.After(now):
			e.fetch.at = timer.Sooner(e.fetch.at, n.retryAt)
		case best == nil || e.prefers(n, best):
			best = n
		}
	}
	if best != nil {
		e.request(now, best)
		e.fetch.at, e.fetch.inTurn = e.fetchAfter(now, 4), !e.fetch.inTurn
	}
	return e.fetch.at
}

// prefers chooses whom to ask. Every second request goes by turn, so that a
// neighbour which only looks promising cannot starve the others.
func (e *Engine) prefers(a, b *neighbour) bool {
	if e.fetch.inTurn && !a.asked.Equal(b.asked) {
		return a.asked.Before(b.asked)
	}
	return cmp.Or(cmp.Compare(a.failures, b.failures), cmp.Compare(b.quality(), a.quality())) < 0
}

func (e *Engine) request(now time.Time, n *neighbour) {
	if n.unknown != 0 {
		e.emit(prose.Control, fleetwire.TagAsk, binary.BigEndian.AppendUint16(n.device[:], n.unknown))
	}
	if list := e.wanted(n); len(list) > 0 {
		// Shuffled, so that a log which never comes cannot starve the others.
		e.cfg.Rand.Shuffle(len(list), func(i, j int) { list[i], list[j] = list[j], list[i] })
		pressing := slices.DeleteFunc(slices.Clone(list), func(h holding) bool { return !h.urgent })
		list = append(pressing, slices.DeleteFunc(list, func(h holding) bool { return h.urgent })...)
		value, _ := appendHoldings(n.device[:], list)
		e.emit(prose.Control, fleetwire.TagRequest, value)
		e.fetch.spent.Spend(now, requestShare*e.airtime(len(value)))
	}
	n.failures, n.asked = n.failures+1, now
	gap := min(4*e.beat<<min(n.failures/triesPerDoubling, 10), slowestRetry)
	if n.failures < eagerTries && !e.deaf(n) {
		gap = min(gap, eagerRetry*e.beat)
	}
	n.retryAt = now.Add(gap)
	if n.failures%triesPerVector == 0 {
		for b, offers := range n.offers {
			if len(offers) > 0 {
				n.listed[b] = 0
				n.unknown |= 1 << b
			}
		}
	}
}
