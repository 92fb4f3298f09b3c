package core

import (
	"cmp"
	"errors"
	"maps"
	"net/netip"
	"slices"
	"time"

	"mcagent/internal/store"
	"mcagent/internal/timer"
	"mcagent/mcdata"
	"mcagent/offnet"
	"mcagent/offnet/catchup"
	"mcagent/onnet"
	"mcagent/prose"
)

// This file decides which items go up to the MCData server, and in what order.
// The sidelink never waits for that, so a loss of coverage delays nothing on it.

const (
	maxLifts = 200_000 // urgent ones apart
	// maxAloft is how many requests of each urgency may await their answers.
	maxAloft = 8
	// A fleeting item is worth sending for fleetingLife, and maxFleeting wait for each target.
	fleetingLife = 10 * time.Second
	maxFleeting  = 16
	// A lane that the server turns away rests for a time that doubles.
	firstRest, longestRest, longestUrgentRest = 200 * time.Millisecond, 10 * time.Second, 2 * time.Second
)

// A lane is the lifts of one urgency for one target. It has one request under way,
// which keeps a conversation in order, and a refusal holds up no other lane.
type lane struct {
	laneID
	waiting  []waitingLift  // oldest first; the store has the rest of each
	fleeting []catchup.Item // never stored
	aloft    bool
	rest     time.Duration
	restEnds time.Time
}

type laneID struct {
	target mcdata.ID
	urgent bool
}

type waitingLift struct {
	item catchup.Key
	born time.Time
}

type lifts struct {
	lanes   map[laneID]*lane
	count   int
	pruneAt int // the count at which to look for items that are no longer held
}

func (ls *lifts) lane(id laneID) *lane {
	if ls.lanes[id] == nil {
		ls.lanes[id] = &lane{laneID: id}
	}
	return ls.lanes[id]
}

func (ls *lifts) add(l store.Lift) {
	lane := ls.lane(laneID{l.Target, l.Urgent})
	lane.waiting = append(lane.waiting, waitingLift{l.Item, l.Born})
	ls.count++
}

func (c *Core) loadLifts() {
	c.lifts = lifts{lanes: map[laneID]*lane{}}
	c.store.Lifts(c.lifts.add)
	for _, lane := range c.lifts.lanes {
		slices.SortStableFunc(lane.waiting, func(a, b waitingLift) int { return a.born.Compare(b.born) })
	}
}

// gateway reports whether the device passes on others' items (TS 23.282 7.2).
func (c *Core) gateway() bool { return c.bundle.User.Role == mcdata.Relay }

// parties returns whom the network can be asked to reach.
func (c *Core) parties() []mcdata.ID {
	if c.bundle.Server.Address == "" {
		return nil
	}
	ids := slices.Concat(c.ownGroups(), c.bundle.OtherGroups)
	for _, contact := range c.bundle.Contacts {
		ids = append(ids, contact.ID)
	}
	if c.gateway() {
		ids = slices.AppendSeq(ids, maps.Keys(c.groups.rolls))
	}
	return ids
}

// target returns whom the server is to give an item to, or "".
func (c *Core) target(f offnet.Fresh) mcdata.ID {
	to := f.To
	if n, ok := f.Message.(*mcdata.Notification); ok && n.Recipient != "" {
		to = n.Recipient // the rest of the group has no use for it
	}
	if to == c.bundle.User.ID || to == f.Item.Origin {
		return ""
	}
	return to
}

// lift notes that a fresh item must go up, in the same commit as the item itself.
func (c *Core) lift(f offnet.Fresh) {
	it, ls := f.Item, &c.lifts
	own := it.Origin == c.bundle.User.ID
	if !own && !c.gateway() {
		return
	}
	if own && it.Class == prose.Emergency && !it.Fleeting {
		c.wish(&c.wishes.Unaffiliated, f.To, false) // TS 24.282 16.2.3.1
	}
	l := store.Lift{Item: it.Key, Urgent: it.Class <= prose.ImminentPeril, Born: it.Born}
	if sds, ok := f.Message.(*mcdata.SDS); ok {
		l.Message = sds.ID
	} else if own && f.Message != nil {
		l.Plain, _ = f.Message.AppendBinary(nil) // the item was made from it
	}
	switch l.Target = c.target(f); {
	case l.Target == "":
	case it.Fleeting:
		c.liftFleeting(it, laneID{l.Target, l.Urgent})
	case ls.count >= maxLifts && !l.Urgent:
		c.health.Drop(c.now, "network-backlog", 1, nil)
	default:
		c.store.PutLift(l)
		ls.add(l)
	}
	c.pruneLifts()
}

func (c *Core) liftFleeting(it catchup.Item, id laneID) {
	if !c.registration.Items || (host{c}).Locate(id.target).Present {
		return
	}
	lane := c.lifts.lane(id)
	if len(lane.fleeting) == maxFleeting {
		lane.fleeting = lane.fleeting[1:]
		c.health.Drop(c.now, "network-backlog", 1, nil)
	}
	lane.fleeting = append(lane.fleeting, it)
}

// pruneLifts forgets those whose items have expired, whenever their number has grown by half.
func (c *Core) pruneLifts() {
	const least = 1024
	ls := &c.lifts
	if ls.count < ls.pruneAt {
		return
	}
	ls.count = 0
	for _, lane := range ls.lanes {
		lane.waiting = slices.DeleteFunc(lane.waiting, func(w waitingLift) bool {
			gone := !c.offnet.CatchUp().Holds(w.item)
			if gone {
				c.store.DeleteLift(w.item, lane.target)
			}
			return gone
		})
		ls.count += len(lane.waiting)
	}
	ls.pruneAt = ls.count + max(ls.count/2, least)
}

func (c *Core) settleLift(lane *lane, item catchup.Key) {
	c.store.DeleteLift(item, lane.target)
	if len(lane.waiting) > 0 && lane.waiting[0].item == item {
		lane.waiting = lane.waiting[1:]
		c.lifts.count--
	}
}

// Parcels returns the requests to make now, and when to ask again. Call it after
// [Core.Speak], and pass the outcome of each to [Core.Posted] in a later turn.
func (c *Core) Parcels() (parcels []*Parcel, next time.Time) {
	ls := &c.lifts
	if !c.Registered() || len(ls.lanes) == 0 {
		return nil, next
	}
	aloft := map[bool]int{}
	for id, lane := range ls.lanes {
		if lane.aloft {
			aloft[id.urgent]++
		} else if len(lane.waiting)+len(lane.fleeting) == 0 {
			delete(ls.lanes, id)
		}
	}
	for _, lane := range slices.SortedFunc(maps.Values(ls.lanes), longestWaiting) {
		switch {
		case lane.aloft || aloft[lane.urgent] >= maxAloft:
		case c.failure != nil && !lane.urgent: // store, then speak
		case lane.restEnds.After(c.now):
			next = timer.Sooner(next, lane.restEnds)
		default:
			p, at := c.nextParcel(lane)
			if next = timer.Sooner(next, at); p != nil {
				p.lane, lane.aloft = lane, true
				if c.introduce(p); c.registration.Items {
					p.Options.Item = &p.Item
				}
				parcels = append(parcels, p)
				aloft[lane.urgent]++
			}
		}
	}
	return parcels, next
}

func longestWaiting(a, b *lane) int {
	since := func(l *lane) (t time.Time) {
		if len(l.waiting) > 0 {
			t = l.waiting[0].born
		}
		return t
	}
	return cmp.Or(since(a).Compare(since(b)), cmp.Compare(a.target, b.target), trueFirst(a.urgent, b.urgent))
}

// nextParcel returns a lane's next request, or else when it may have one.
func (c *Core) nextParcel(lane *lane) (*Parcel, time.Time) {
	const mostSkipped = 256 // in one turn
	for len(lane.fleeting) > 0 {
		it := lane.fleeting[0]
		if lane.fleeting = lane.fleeting[1:]; c.now.Sub(it.Born) < fleetingLife && c.registration.Items {
			return &Parcel{Item: c.networkItem(it, lane.target)}, time.Time{}
		}
	}
	for range mostSkipped {
		if len(lane.waiting) == 0 {
			return nil, time.Time{}
		}
		key := lane.waiting[0].item
		l, wanted := c.store.Lift(key, lane.target)
		if it, held := c.offnet.CatchUp().Item(key); wanted && held {
			if p, at := c.pack(l, it); p != nil || !at.IsZero() {
				return p, at
			}
		}
		c.settleLift(lane, key)
	}
	return nil, c.now
}

// Posted takes the outcome of a parcel's request.
func (c *Core) Posted(p *Parcel, err error) {
	lane := p.lane
	lane.aloft = false
	refusal, refused := errors.AsType[*onnet.Refusal](err)
	if refused || err == nil {
		c.serverSaid(p, refusal)
	}
	if r := c.groups.rolls[p.Item.Target]; r != nil {
		r.told = (r.told || r == p.roll) && err == nil
	}
	switch {
	case err == nil, refused && refusal.Reaction == onnet.Stop:
		lane.rest = 0
		c.settleLift(lane, p.key)
	case errors.Is(err, offnet.ErrUnknownKey), errors.Is(err, catchup.ErrRevoked): // a new bundle has taken the target away
		c.dropped(err, netip.Addr{})
		c.settleLift(lane, p.key)
	default:
		if lane.rest = min(max(2*lane.rest, firstRest), longestRest); lane.urgent {
			lane.rest = min(lane.rest, longestUrgentRest)
		}
		lane.restEnds = c.now.Add(lane.rest)
	}
}
