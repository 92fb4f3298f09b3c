package discovery

import (
	"math/rand/v2"
	"time"

	"mcagent/internal/timer"
)

// A browser decides when to solicit everybody, which it does in a few rounds
// after the link comes up. The first is blank, so that one such query serves
// all who start together. The others list who is known, and repair losses.
type browser struct {
	rand       *rand.Rand
	roundsLeft int
	blank      bool      // the next round lists no known answers
	first      time.Time // when the first round is due; zero once it has gone
	last       time.Time
	lastBlank  time.Time
	share      float64
}

func (b *browser) start(now time.Time) {
	b.roundsLeft = browseRounds
	b.blank = !now.Before(b.lastBlank.Add(blankBrowseGap))
	// The delay is that of RFC 6762 5.2.
	b.first = timer.Later(now.Add(minAnswerDelay+scale(answerSpread(0), b.rand.Float64())), b.last.Add(minBrowseGap))
}

func (b *browser) next(fleet int) time.Time {
	switch {
	case b.roundsLeft == 0:
		return time.Time{}
	case !b.first.IsZero():
		return b.first
	}
	answered := max(minBrowseGap, answerSpread(fleet)+answerSpread(0))
	return slot{b.last.Add(answered), b.share}.at(fleet)
}

func (b *browser) sent(now time.Time) {
	if b.blank {
		b.lastBlank = now
	}
	b.roundsLeft--
	b.blank, b.first, b.last, b.share = false, time.Time{}, now, b.rand.Float64()
}

// overheard counts another's browse as our next round. Only a blank one can
// replace the first. Any can replace a repair, although its asker may know
// devices that we do not: lists of 200 are too long for all to send their own.
func (b *browser) overheard(now time.Time, blank bool) {
	switch {
	case b.roundsLeft == 0:
	case !b.first.IsZero():
		if blank {
			b.sent(now)
		}
	case now.Sub(b.last) >= minBrowseGap:
		b.sent(now)
	}
}
