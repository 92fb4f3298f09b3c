package adhoc

import (
	"errors"
	"slices"
	"time"

	"mcagent/internal/timer"
	"mcagent/mcdata"
	"mcagent/offnet"
)

// ErrTooLarge is the error for a group that no longer fits one item.
var ErrTooLarge = errors.New("the group's members, past and present, and its statuses do not fit one item")

// New returns a group of its creator alone. It has no key until [Group.Revise].
func New(now time.Time, origin Origin, settings Settings, lifetime time.Duration) *Group {
	return &Group{Origin: origin, Settings: settings, Self: origin.Creator, Expires: now.Add(lifetime),
		Seats: []Seat{{origin.Creator, 1, now}}}
}

// Revise adds those of users who are not members, removes those who are, and gives
// the group a fresh secret. After an error the group is to be discarded.
func (g *Group) Revise(now time.Time, secret []byte, users ...mcdata.ID) error {
	for _, user := range users {
		seat := Seat{user, g.Seat(user).Term + 1, now}
		if g.merge(seat); !seat.Taken() {
			g.post(now, Notice{Kind: Removal, Number: seat.Term}, user)
		}
	}
	charter := encodeCharter(g.Settings, g.Expires.Sub(now), g.Seats)
	if len(charter) > maxCharter || len(g.Seats) > maxSeats {
		return ErrTooLarge
	}
	key := Key{g.revision() + 1, secret}
	g.addKey(key)
	g.RollDue = true
	g.post(now, Notice{Kind: Invitation, Number: key.Revision, Secret: secret, charter: charter}, g.everybody()...)
	return nil
}

// Release ends the group for all.
func (g *Group) Release(now time.Time) {
	g.Released, g.RollDue = now, true
	g.post(now, Notice{Kind: Release}, g.everybody()...)
}

// Leave ends the group for the user, and asks its creator for a key that the user lacks, if it has its own.
func (g *Group) Leave(now time.Time) {
	g.LeftTerm = (g.Seat(g.Self).Term + 1) &^ 1 // a server may have said already that the user is out
	g.merge(Seat{g.Self, g.LeftTerm, now})
	if g.Served == nil {
		g.post(now, Notice{Kind: Departure, Number: g.LeftTerm}, g.Creator)
	}
}

// everybody includes the user, whose own copy restores the group if the store is lost. It can wait longest.
func (g *Group) everybody() []mcdata.ID {
	return append(slices.DeleteFunc(g.Members(), func(id mcdata.ID) bool { return id == g.Self }), g.Self)
}

func (g *Group) post(now time.Time, n Notice, to ...mcdata.ID) {
	n.Origin = g.Origin
	g.Outbox = append(g.Outbox, Dispatch{offnet.Notice{Born: now, Text: n.encode(), Secret: n.Secret, Enclosure: n.charter}, to})
}

// Apply takes in a notice whose sender has the right to it. It reports whether the
// latest key is now held by other users than the members, so that a revision is due.
// After an error the group is to be discarded.
func (g *Group) Apply(n Notice) (stale bool, err error) {
	holders := g.Members()
	switch n.Kind {
	case Invitation:
		c, err := parseCharter(n.charter, n.Born)
		if err != nil {
			return false, err
		}
		if invited := members(c.seats); !slices.Contains(invited, g.Self) || !slices.Contains(invited, g.Creator) {
			return false, offnet.ErrForged
		}
		if !g.Formed() {
			g.Settings = c.settings
		}
		// Carried ages are never too high, so the earliest estimate is the best.
		g.Expires = timer.Sooner(g.Expires, c.expires)
		for _, seat := range c.seats {
			g.merge(seat)
		}
		if g.addKey(Key{n.Number, n.Secret}) {
			holders = members(c.seats)
		}
	case Removal:
		if g.Self == g.Creator {
			return false, offnet.ErrForbidden
		}
		g.merge(Seat{g.Self, n.Number, n.Born})
	case Departure:
		if n.From == g.Creator {
			return false, offnet.ErrForbidden
		}
		// It may be from one whose admission we have yet to hear of, but no seat changes faster than this.
		g.merge(Seat{n.From, min(n.Number, 2*(g.revision()+1)), n.Born})
	case Release:
		g.Released = timer.Sooner(g.Released, n.Born)
	}
	if len(g.Seats) > maxSeats {
		return false, offnet.ErrOverload
	}
	return !slices.Equal(holders, g.Members()), nil
}
