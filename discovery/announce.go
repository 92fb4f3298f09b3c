package discovery

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"

	"mcagent/internal/timer"
)

// An announcer decides when to announce: in a burst, periodically, or as an
// answer. One announcement settles every reason that is waiting.
type announcer struct {
	rand *rand.Rand
	last time.Time

	burstLeft int
	burst     slot
	idleAt    time.Time // put off by the owner's own multicasts
	refreshAt time.Time // not put off, since mDNS caches do not hear those

	shared    slot      // an answer that the whole fleet owes
	unique    time.Time // an answer that only we can give
	enumerate bool      // the list of service types was asked for
	deferred  []deferredQuery
	// paidUntil runs ahead of the clock by answerRefill for each recent answer.
	paidUntil time.Time
}

// A deferredQuery waits for the rest of its known answers.
type deferredQuery struct {
	from    netip.Addr
	until   time.Time
	answers []dns.RR
}

func (a *announcer) start(now time.Time) {
	*a = announcer{
		rand: a.rand, last: a.last, paidUntil: a.paidUntil,
		burstLeft: burstLength, burst: slot{now, a.rand.Float64()},
	}
}

func (a *announcer) spoke(now time.Time) {
	a.idleAt = timer.Later(a.idleAt, now.Add(afterSpoke+scale(time.Second, a.rand.Float64())))
}

// owe schedules the answers to a query that held the given number of questions,
// each of which may draw an answer from another device.
func (a *announcer) owe(now time.Time, answers []dns.RR, questions int) {
	opens := now.Add(minAnswerDelay)
	for _, rr := range answers {
		header := rr.Header()
		a.enumerate = a.enumerate || header.Name == enumerationName
		// A slot is drawn once: the earliest of many draws would undo the spread.
		switch shared := header.Rrtype == dns.TypePTR; {
		case shared && a.shared.opens.IsZero():
			a.shared = slot{opens, a.rand.Float64()}
		case !shared && a.unique.IsZero():
			a.unique = slot{opens, a.rand.Float64()}.at(questions)
		}
	}
}

// owePending is owe for a query whose known answers continue in later packets.
func (a *announcer) owePending(now time.Time, from netip.Addr, answers []dns.RR) {
	if len(a.deferred) == maxDeferred {
		a.owe(now, answers, questionsPerPacket)
		return
	}
	a.deferred = append(a.deferred, deferredQuery{from, now.Add(continuationWait), answers})
}

// continued takes further known answers from an asker.
func (a *announcer) continued(from netip.Addr, known []dns.RR) {
	for i := range a.deferred {
		if q := &a.deferred[i]; q.from == from {
			q.answers = unknownTo(known, q.answers)
		}
	}
}

// refund allows one more answer, for a newcomer that has proved itself, so that
// a fleet which keeps growing is not taken for a flood.
func (a *announcer) refund() {
	if !a.paidUntil.IsZero() {
		a.paidUntil = a.paidUntil.Add(-answerRefill)
	}
}

// next returns when to call settle.
func (a *announcer) next(fleet int) time.Time {
	if len(a.deferred) > 0 {
		return timer.Sooner(a.deferred[0].until, a.announceAt(fleet))
	}
	return a.announceAt(fleet)
}

// settle stops waiting for known answers that are late, and reports whether to
// announce now.
func (a *announcer) settle(now time.Time, fleet int) bool {
	for len(a.deferred) > 0 && timer.Due(a.deferred[0].until, now) {
		a.owe(now, a.deferred[0].answers, questionsPerPacket)
		a.deferred = slices.Delete(a.deferred, 0, 1)
	}
	return timer.Due(a.announceAt(fleet), now)
}

func (a *announcer) announceAt(fleet int) time.Time {
	at := timer.Sooner(a.burst.at(fleet), a.idleAt, a.refreshAt)
	if answer := timer.Sooner(a.shared.at(fleet), a.unique); !answer.IsZero() {
		at = timer.Sooner(at, timer.Later(answer, a.paidUntil.Add(-(answerBurst-1)*answerRefill)))
	}
	return timer.Later(at, a.last.Add(minAnnounceGap))
}

func (a *announcer) sent(now time.Time) {
	if !a.shared.opens.IsZero() || !a.unique.IsZero() {
		a.paidUntil = timer.Sooner(timer.Later(a.paidUntil, now).Add(answerRefill), now.Add(answerBurst*answerRefill))
	}
	a.last = now
	a.shared, a.unique, a.enumerate = slot{}, time.Time{}, false
	a.idleAt = timer.Later(a.idleAt, now.Add(between(a.rand, minIdle, maxIdle)))
	a.refreshAt = now.Add(between(a.rand, minRefresh, maxRefresh))

	a.burst = slot{}
	if a.burstLeft = max(a.burstLeft-1, 0); a.burstLeft > 0 {
		a.burst = slot{now.Add(minAnnounceGap), a.rand.Float64()}
	}
}
