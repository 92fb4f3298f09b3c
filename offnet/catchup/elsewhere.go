package catchup

import (
	"time"

	"mcagent/prose"
)

// This file lets items leave and enter by another way than the sidelink.

// SetElsewhere tells the engine whether its owner has another way for items. While
// it has, there is [Engine.Room] to publish even if the sidelink does not work.
func (e *Engine) SetElsewhere(open bool) { e.elsewhere = open }

// Signed returns the item as its origin signed it.
func (it *Item) Signed() []byte { return it.raw }

// Insert takes a signed item that came another way, and keeps its memory. From
// then on it spreads like any other. If it was known, only its Key and Fleeting
// are of use, and nothing has been verified.
func (e *Engine) Insert(now time.Time, signed []byte, age time.Duration, hops int) (it Item, known bool, err error) {
	if it, err = parseItem(signed); err != nil {
		return it, false, err
	}
	it.Born, it.Hops, it.Inserted = now.Add(-min(max(age, 0), maxAge)), min(max(hops, 0), maxHops-1)+1, true
	if e.known(&it) {
		return it, true, nil
	}
	if err = e.take(now, &it); err == nil {
		e.considerPush(now, nil, &it)
	}
	return it, false, err
}

// Room reports whether the sidelink's queue is short enough for more of a class.
func (e *Engine) Room(class prose.Class) bool {
	if !e.up {
		return e.elsewhere && e.queued[class] < shortQueue // which keeps each turn short
	}
	return e.cfg.Backlog(class)+e.queued[class] < shortQueue
}
