package discovery

import (
	"math/rand/v2"
	"time"
)

// From RFC 6762.
const (
	mdnsPort         = 5353
	minAnswerDelay   = 20 * time.Millisecond  // section 6
	minAnnounceGap   = time.Second            // section 6
	minBrowseGap     = time.Second            // section 5.2
	continuationWait = 400 * time.Millisecond // section 7.2
)

// Announcing.
const (
	burstLength   = 3
	goodbyeCopies = 3

	minIdle, maxIdle = 4 * time.Second, 6 * time.Second
	// afterSpoke outlasts the longest gap between the owner's own multicasts.
	afterSpoke             = 7 * time.Second
	minRefresh, maxRefresh = 60 * time.Second, 90 * time.Second
	// recordTTL, in seconds, lets a cache miss one refresh before it must ask,
	// which it does at 80%.
	recordTTL = 240

	// Questions are not authenticated, so a flood of them must cost little more
	// than idling: answerBurst answers, and then one each answerRefill.
	answerBurst  = 10
	answerRefill = 4 * time.Second
)

// Monitoring and soliciting.
const (
	// quietAfter forgives one lost frame at the longest gap between frames.
	quietAfter = 12500 * time.Millisecond
	// From urgentAfter, a quiet peer is solicited at the shorter gap.
	urgentAfter = 15 * time.Second
	lostAfter   = 19500 * time.Millisecond
	// reorderWindow is how far behind a goodbye earlier traffic may arrive.
	reorderWindow = time.Second

	solicitGap = time.Second
	urgentGap  = 300 * time.Millisecond
	// solicitAhead lets questions that are nearly due share a packet.
	solicitAhead = 500 * time.Millisecond
	solicitTries = 3
	solicitRest  = 5 * time.Second

	browseRounds = 3
	// blankBrowseGap keeps a flapping link from making everybody answer.
	blankBrowseGap = 10 * time.Second
)

// Bounds.
const (
	maxPeers    = 1024
	maxWanted   = 256
	maxDeferred = 8
)

// answerSpread is the time over which a crowd's announcements are scattered.
func answerSpread(crowd int) time.Duration {
	return min(100*time.Millisecond+time.Duration(crowd)*8*time.Millisecond, 1500*time.Millisecond)
}

// solicitSpread is the time over which a crowd waits for one of it to ask.
func solicitSpread(crowd int) time.Duration {
	return min(100*time.Millisecond+time.Duration(crowd)*5*time.Millisecond, time.Second)
}

// A slot is a random place in a window whose width is not yet known. A device
// that has just started learns the fleet's size only as the fleet speaks, and
// its slot then moves later, so that a mass start paces itself.
type slot struct {
	opens time.Time // zero for no slot
	share float64
}

func (s slot) at(fleet int) time.Time {
	if s.opens.IsZero() {
		return time.Time{}
	}
	return s.opens.Add(scale(answerSpread(fleet), s.share))
}

func scale(d time.Duration, share float64) time.Duration {
	return time.Duration(float64(d) * share)
}

func between(r *rand.Rand, low, high time.Duration) time.Duration {
	return low + scale(high-low, r.Float64())
}
