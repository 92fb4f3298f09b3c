package adhoc

import (
	"encoding/binary"
	"math"
	"slices"
	"time"

	"mcagent/internal/timer"
	"mcagent/mcdata"
	"mcagent/offnet/catchup"
)

// A Roll is the public side of one revision of a group. It tells gateways and
// servers whom the group's items are for.
type Roll struct {
	Origin
	Revision uint64
	Lifetime time.Duration // what is left of it
	Released bool
	Like     mcdata.ID
	Members  []mcdata.ID
	// A Served group has no secret of its own, so its roll is all that a member needs.
	Served         bool
	Name, Criteria string
}

// Roll returns the group's roll.
func (g *Group) Roll(now time.Time) Roll {
	r := Roll{Origin: g.Origin, Revision: g.revision(), Lifetime: max(g.Expires.Sub(now), 0), Released: !g.Released.IsZero(),
		Like: g.Like, Members: g.Members()}
	if s := g.Served; s != nil {
		r.Served, r.Revision, r.Name, r.Criteria = true, s.Revision, g.Name, s.Criteria
	}
	return r
}

// Encode returns the content of the roll's item.
func (r Roll) Encode() []byte {
	b := binary.BigEndian.AppendUint64(appendText([]byte{byte(bit(r.Released) | bit(r.Served)<<1)}, string(r.Creator)), r.Nonce)
	b = binary.AppendUvarint(binary.AppendUvarint(b, r.Revision), uint64(r.Lifetime/time.Millisecond))
	b = appendText(appendText(b, string(r.Like)), r.Name)
	b = append(binary.AppendUvarint(b, uint64(len(r.Criteria))), r.Criteria...)
	b = binary.AppendUvarint(b, uint64(len(r.Members)))
	for _, id := range r.Members {
		b = appendText(b, string(id))
	}
	return b
}

// ParseRoll is the inverse of [Roll.Encode]. Later releases may add to the end.
func ParseRoll(b []byte) (roll Roll, err error) {
	r := reader{b: b}
	flags := r.take(1)[0]
	roll.Released, roll.Served = flags&1 != 0, flags&2 != 0
	roll.Creator, roll.Nonce, roll.Revision = r.id(), binary.BigEndian.Uint64(r.take(8)), r.number(math.MaxUint32)
	roll.Lifetime = time.Duration(r.number(uint64(MaxLifetime/time.Millisecond))) * time.Millisecond
	roll.Like, roll.Name, roll.Criteria = r.id(), r.text(), string(r.take(int(r.number(MaxCriteria))))
	for n := r.number(maxSeats); n > 0 && !r.spoilt; n-- {
		roll.Members = append(roll.Members, r.id())
	}
	if r.spoilt || roll.ID().Check() != nil {
		return roll, catchup.ErrMalformed
	}
	slices.Sort(roll.Members)
	roll.Members = slices.Compact(roll.Members)
	return roll, nil
}

// Service is what a group has that a server formed. The server decides who is in
// it, and its key follows from that of its preconfigured group (TS 23.282 7.17.1).
type Service struct {
	ID       mcdata.ID `json:"id"`
	Revision uint64    `json:"revision"`
	Criteria string    `json:"criteria,omitempty"`
}

// Follow takes in how a served group stood at a time, and reports whether that is news.
// Revision 0 comes with a message, and names only some of the members.
func (g *Group) Follow(born time.Time, r Roll) (news bool) {
	s, known := *g.Served, g.Formed()
	if r.Released && g.Released.IsZero() {
		g.Released, news = born, true
	}
	if r.Revision <= s.Revision && s.Revision > 0 {
		return news
	}
	for _, user := range r.Members {
		if seat := g.Seat(user); !seat.Taken() && (r.Revision > 0 || seat.Term == 0) {
			g.merge(Seat{user, seat.Term + 1, born})
			news = true
		}
	}
	if r.Revision == 0 && known {
		return news
	}
	for _, user := range g.Members() {
		if !slices.Contains(r.Members, user) {
			g.merge(Seat{user, g.Seat(user).Term + 1, born})
		}
	}
	if extra := len(g.Seats) - maxSeats; extra > 0 { // criteria can pass many users through a group
		g.Seats = slices.DeleteFunc(g.Seats, func(s Seat) bool { return !s.Taken() && s.User != g.Self })
	}
	switch g.Served = (&Service{s.ID, r.Revision, r.Criteria}); {
	case r.Released && known: // what is left of its time is no longer said
	case s.Revision == 0: // the earlier one may have been a guess
		g.Expires = born.Add(r.Lifetime)
	default:
		g.Expires = timer.Sooner(g.Expires, born.Add(r.Lifetime))
	}
	return true
}
