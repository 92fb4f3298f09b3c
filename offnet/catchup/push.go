package catchup

import (
	"slices"
	"time"

	"mcagent/internal/fleetwire"
	"mcagent/internal/timer"
	"mcagent/prose"
)

const (
	// fresh is the age up to which an item is pushed on. Older ones wait to be
	// asked for, unless they are urgent.
	fresh = 10 * time.Second
	// enoughCopies ends a push even if the lists of neighbours say otherwise,
	// since in a crowd that has just gathered they are incomplete.
	enoughCopies = 3
	// maxPushes bounds the waiting pushes of each urgency. Hellos make up for the rest.
	maxPushes = 512
)

type pushKey struct {
	Key
	fleeting bool
}

// A push is an item that we will repeat, unless others do it for us.
type push struct {
	item   Item
	at     time.Time
	missed []*neighbour // who cannot have heard it yet
	copies int
}

type pushes struct {
	byKey map[pushKey]*push
	list  []*push
	next  time.Time
}

// heard reports whether n can be taken to have an item that speaker sent. Lists of
// neighbours are seconds old, and whoever calls a mayday may just have lost the
// links that they show. So an emergency goes on until enough copies are heard.
func heard(n, speaker *neighbour, it *Item) bool {
	return n == speaker || n.reachedBy(speaker) && (it.Class != prose.Emergency || it.Fleeting)
}

// considerPush is given no neighbour for an item that did not come over the sidelink.
func (e *Engine) considerPush(now time.Time, from *neighbour, it *Item) {
	limit, slot := maxPushes, e.beat/2
	if urgent(it.Class) {
		limit, slot = 2*maxPushes, e.beat/8
	}
	stale := now.Sub(it.Born) > fresh && (it.Fleeting || !urgent(it.Class))
	if stale || len(e.pushes.list) >= limit {
		return
	}
	var missed []*neighbour
	for _, n := range e.neighbours.list {
		if (from == nil || !heard(n, from, it)) && !e.deaf(n) {
			missed = append(missed, n)
		}
	}
	if len(missed) > 0 {
		p := &push{item: *it, at: now.Add(e.spread(slot)), missed: missed, copies: 1}
		e.pushes.byKey[pushKey{it.Key, it.Fleeting}], e.pushes.list = p, append(e.pushes.list, p)
		e.pushes.next = timer.Sooner(e.pushes.next, p.at)
	}
}

func (e *Engine) overhearPush(from *neighbour, it *Item) {
	if p := e.pushes.byKey[pushKey{it.Key, it.Fleeting}]; p != nil {
		p.copies++
		p.missed = slices.DeleteFunc(p.missed, func(n *neighbour) bool { return heard(n, from, it) })
	}
}

func (e *Engine) pollPushes(now time.Time) time.Time {
	ps := &e.pushes
	if !timer.Due(ps.next, now) {
		return ps.next
	}
	ps.next = time.Time{}
	ps.list = slices.DeleteFunc(ps.list, func(p *push) bool {
		held := e.hold.entry(p.item.Key)
		switch {
		case len(p.missed) == 0 || p.copies >= enoughCopies:
		case !p.item.Fleeting && (held == nil || !held.aired.IsZero()): // evicted, or sent as an answer
		case p.at.After(now):
			ps.next = timer.Sooner(ps.next, p.at)
			return false
		case !e.Room(p.item.Class):
			ps.next = timer.Sooner(ps.next, e.RetryAt(now))
			return false
		default:
			e.transmit(now, fleetwire.TagPush, p.item.Class, &p.item)
		}
		delete(ps.byKey, pushKey{p.item.Key, p.item.Fleeting})
		return true
	})
	return ps.next
}
