package catchup

import (
	"encoding/binary"
	"slices"
	"time"

	"mcagent/internal/fleetwire"
	"mcagent/internal/timer"
	"mcagent/prose"
)

const (
	// Periodic hellos slow down as the fleet grows. The slowest still lets a
	// neighbour miss two in a row and keep us.
	helloBase         = 3 * time.Second
	helloPerNeighbour = 60 * time.Millisecond
	helloSlowest      = 6 * time.Second

	// A hello carries the vectors of buckets that changed lately, which saves
	// whoever missed an item the round trip of asking for them.
	newsWindow = 3 * time.Second
	newsBudget = 400
)

// A helloTimer is a Trickle timer (RFC 6206) beside a periodic one. Where Trickle
// counts the consistent messages that it hears, this one stays quiet only if
// they reached every neighbour, so the middle of a chain always speaks.
type helloTimer struct {
	periodic time.Time
	quick    time.Time
	interval time.Duration // of the quick timer
	stirred  bool          // something changed during this interval
	echoes   []*neighbour  // who sent our own digest during it
	number   uint16
}

func (e *Engine) quickestHello() time.Duration {
	return time.Duration(5+len(e.neighbours.list)) * e.beat
}

func (e *Engine) slowestHello() time.Duration {
	return min(helloBase+time.Duration(len(e.neighbours.list))*helloPerNeighbour, helloSlowest)
}

// hurry resets the Trickle timer.
func (e *Engine) hurry(now time.Time) {
	if quickest := e.quickestHello(); e.hello.quick.IsZero() || e.hello.interval > quickest {
		e.startInterval(now, quickest)
	} else {
		e.hello.stirred = true
	}
}

func (e *Engine) startInterval(now time.Time, interval time.Duration) {
	h := &e.hello
	h.interval, h.stirred, h.echoes, h.quick = interval, false, nil, time.Time{}
	if interval < e.slowestHello()/2 {
		h.quick = now.Add(interval/2 + e.jitter(interval/2))
	}
}

func (e *Engine) pollHello(now time.Time) time.Time {
	h := &e.hello
	speak := timer.Due(h.periodic, now)
	if timer.Due(h.quick, now) {
		speak = speak || slices.ContainsFunc(e.neighbours.list, func(n *neighbour) bool {
			return !slices.ContainsFunc(h.echoes, n.reachedBy) && !e.deaf(n)
		})
		if h.stirred {
			e.startInterval(now, e.quickestHello())
		} else {
			e.startInterval(now, 2*h.interval)
		}
	}
	if speak {
		e.dropNeighbours(func(n *neighbour) bool { return now.Sub(n.heard) > neighbourSilence })
		e.sendHello(now)
		h.periodic = now.Add(e.slowestHello() - e.jitter(e.slowestHello()/4))
	}
	return timer.Sooner(h.periodic, h.quick)
}

func (e *Engine) sendHello(now time.Time) {
	e.hello.number++
	if every := 1 + max(len(e.neighbours.list)-1, 0)/namesPerHello; int(e.hello.number)%every == 0 {
		e.emit(prose.Control, fleetwire.TagNeighbours, e.appendNeighbours(nil))
	}
	room := newsBudget
	hello := binary.BigEndian.AppendUint16(nil, uint16(e.epoch))
	hello = append(binary.BigEndian.AppendUint16(hello, e.hello.number), 0, 0)
	present := uint16(0)
	for b, digest := range e.hold.digests {
		if digest == 0 {
			continue
		}
		present |= 1 << b
		hello = binary.BigEndian.AppendUint32(hello, digest)
		if now.Sub(e.hold.changed[b]) < newsWindow {
			if vector := e.vector(b); len(vector) <= room {
				e.emit(prose.Control, fleetwire.TagVector, vector)
				room -= len(vector)
			}
		}
	}
	binary.BigEndian.PutUint16(hello[4:], present)
	e.emit(prose.Control, fleetwire.TagHello, hello)
	e.sendClock()
}

func (e *Engine) readHello(now time.Time, n *neighbour, r *reader) {
	boot, number, present := r.uint16(), r.uint16(), r.uint16()
	var digests [buckets]uint32
	for b := range digests {
		if present&(1<<b) != 0 {
			digests[b] = r.uint32()
		}
	}
	if r.spoilt {
		return
	}
	if n.count(boot, number) {
		// It may have lost its store, and now hold what it had only seen.
		n.fetchState, n.lists = fetchState{asked: n.asked}, 0
		e.hurry(now)
	}
	if digests == e.hold.digests && !e.hello.quick.IsZero() && !slices.Contains(e.hello.echoes, n) {
		e.hello.echoes = append(e.hello.echoes, n)
	}
	e.compare(now, n, &digests)
}
