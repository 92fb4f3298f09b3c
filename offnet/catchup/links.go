package catchup

import (
	"encoding/binary"
	"time"

	"mcagent/internal/fleetwire"
	"mcagent/mcdata"
	"mcagent/prose"
)

// What is here is for people to look at. No decision rests on it.

const (
	// clockEvery is how many hellos share one reading of the wall clock.
	clockEvery = 4
	// maxClock is the most seconds that a date field of TS 24.282 holds.
	maxClock = 1<<40 - 1
)

// A clockReading is what a neighbour's wall clock said, and when by our steady one.
type clockReading struct {
	seconds uint64
	at      time.Time
}

func (e *Engine) sendClock() {
	if e.cfg.Wall != nil && e.hello.number%clockEvery == 1 {
		seconds := min(max(e.cfg.Wall().Round(time.Second).Unix(), 0), maxClock)
		e.emit(prose.Control, fleetwire.TagClock, binary.AppendUvarint(nil, uint64(seconds)))
	}
}

func (n *neighbour) readClock(now time.Time, r *reader) {
	if seconds := r.varint(maxClock); !r.spoilt {
		n.clock = clockReading{seconds, now}
	}
}

// A Survey is all that a neighbour's hellos tell of it.
type Survey struct {
	// Hellos says of each of its latest hellos, oldest first, whether we heard it.
	Hellos []bool
	// Clock is what its wall clock reads now, or zero if it has not said.
	Clock time.Time
	// Settled means that it has listed its neighbours often enough for an omission to count.
	Settled bool
	// Hears has those that it hears among the devices asked about, with the share of
	// their hellos, in sevenths. It is nil until the neighbour has listed any.
	Hears map[mcdata.UserInfoID]float64
}

// Survey describes a device, if it is a neighbour. Lists name devices by a short
// hash, so the caller says which it is interested in.
func (e *Engine) Survey(now time.Time, device mcdata.UserInfoID, among ...mcdata.UserInfoID) (Survey, bool) {
	n := e.neighbours.byDevice[device]
	if n == nil {
		return Survey{}, false
	}
	s := Survey{Settled: n.familiar()}
	for i := n.expected - 1; i >= 0; i-- {
		s.Hellos = append(s.Hellos, n.hellos>>i&1 != 0)
	}
	if !n.clock.at.IsZero() {
		s.Clock = time.Unix(int64(n.clock.seconds), 0).Add(now.Sub(n.clock.at))
	}
	if n.hears != nil {
		s.Hears = map[mcdata.UserInfoID]float64{}
	}
	for _, other := range among {
		if sevenths, ok := n.hears[nickOf(other)]; ok && other != device {
			s.Hears[other] = float64(sevenths) / 7
		}
	}
	return s, true
}

func (n *neighbour) familiar() bool { return n.lists > 3 }
