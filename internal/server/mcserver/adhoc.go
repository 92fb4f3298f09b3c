package mcserver

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"mcagent/internal/adhoc"
	"mcagent/internal/onwire"
	"mcagent/internal/server/setup"
	"mcagent/internal/server/storage"
	"mcagent/internal/timer"
	"mcagent/mcdata"
)

// This file is the ad hoc groups that the server holds, and telling of their changes.

const (
	maxAdhoc          = 16384 // active or ended
	maxAdhocOfCreator = 32    // active
	maxPinned         = 1024
)

// An adhocGroup is replaced, never changed. It is of one of three kinds: formed
// here; formed by a partner, which says how it stands; or keyed by its members,
// whose signed rolls do.
type adhocGroup struct {
	onwire.Adhoc           // Members are in order, and Lifetime is not used
	Ends         time.Time // when it expires or was released
	Keyed        bool
	// WithSession says that it was formed for a session, and ends with it.
	WithSession bool
	// Pinned are the users whom somebody added or removed, or who left. Criteria no longer move them.
	Pinned []mcdata.ID

	criteria adhoc.Criteria // nil unless they are evaluated here
}

func (g *adhocGroup) ended() bool { return g.Released || time.Now().After(g.Ends) }

// view returns how the group stands now.
func (g *adhocGroup) view() *onwire.Adhoc {
	a := g.Adhoc
	a.Lifetime, a.Nonce = max(time.Until(g.Ends), time.Millisecond), 0
	return &a
}

// introduce adds to a request what lets a member use a served group that it has not heard of (TS 23.282 7.17.6.1.4).
func (g *adhocGroup) introduce(info *onwire.Info) {
	if a := g.view(); !g.Keyed {
		a.Revision = 0
		a.Describe(info)
	}
}

// with returns the next revision.
func (g *adhocGroup) with(members []mcdata.ID) *adhocGroup {
	next := *g
	next.Members = inOrder(members)
	next.Revision++
	return &next
}

func inOrder(lists ...[]mcdata.ID) []mcdata.ID {
	return slices.Compact(slices.Sorted(slices.Values(slices.Concat(lists...))))
}

func without(ids, others []mcdata.ID) []mcdata.ID {
	return slices.DeleteFunc(slices.Clone(ids), func(id mcdata.ID) bool { return slices.Contains(others, id) })
}

// setAdhoc takes nil for a group to forget. It needs s.mu.
func (s *Server) setAdhoc(id mcdata.ID, g *adhocGroup) {
	d := *s.dir
	d.adhoc = maps.Clone(d.adhoc)
	if s.dir = &d; g == nil {
		delete(d.adhoc, id)
		s.journal.add(func(tx storage.Tx) { tx.Delete(adhocKeys + string(id)) }, nil)
		return
	}
	d.adhoc[id] = g
	s.journal.add(func(tx storage.Tx) { tx.Put(adhocKeys+string(id), record(g)) }, nil)
}

func (s *Server) roomForAdhoc(creator mcdata.ID) error {
	active := 0
	for _, g := range s.dir.adhoc {
		if g.Creator == creator && !g.ended() {
			active++
		}
	}
	if active >= maxAdhocOfCreator {
		return onwire.AdhocAgainstPolicy.Because(fmt.Sprintf("its creator has %d that are active", active))
	} else if len(s.dir.adhoc) >= maxAdhoc {
		return errFull
	}
	return nil
}

// checkMembers holds a group to the size limit, and to what each partner in it may see.
func (d *directory) checkMembers(members []mcdata.ID) error {
	if len(members) > d.Adhoc.Members {
		return onwire.AdhocTooLarge.Because(fmt.Sprintf("it would have %d, and the server's limit is %d", len(members), d.Adhoc.Members))
	}
	for _, p := range d.partnersAmong(members) {
		if i := slices.IndexFunc(members, func(id mcdata.ID) bool { return d.users[id] != nil && !p.shares[id] }); i >= 0 {
			return onwire.AdhocAgainstPolicy.Because(fmt.Sprintf("%s is not shared with %s", members[i], p.Domain))
		}
	}
	return nil
}

func (d *directory) partnersAmong(users []mcdata.ID) (partners []*partner) {
	for _, id := range users {
		if p := d.partnerOf(id); p != nil && !slices.Contains(partners, p) {
			partners = append(partners, p)
		}
	}
	return partners
}

// enact keeps a revision of a served group, and tells all whom it concerns. The
// channel gives the outcome of the commit. It needs s.mu.
func (s *Server) enact(g *adhocGroup) <-chan error {
	concerned := g.Members
	if last := s.dir.adhoc[g.ID]; last != nil {
		concerned = inOrder(concerned, last.Members)
	}
	s.setAdhoc(g.ID, g)
	now := time.Now()
	m := &message{Service: onwire.SDS, Target: g.ID, Urgent: true, Supersedes: true, Accepted: now,
		Expires: g.Ends.Add(time.Duration(s.dir.Delivery.TimeToLive)), Body: g.view().State()}
	told := map[*account]bool{}
	for _, id := range concerned {
		told[s.accountFor(id)] = s.dir.reaches(g.Creator, id)
	}
	if p := s.dir.askedPartner(g); p != nil && g.Released { // TS 23.282 7.17.3.2.5
		told[s.account(p.account)] = true
	}
	var entries []*entry
	for a, reached := range told {
		if reached {
			entries = append(entries, &entry{message: m, account: a, Form: extendedOnly})
		}
	}
	committed := make(chan error, 1)
	if err := s.commit(m, entries, nil, true, committed); err != nil {
		s.parts.Log.Warn("the members of an ad hoc group are not told of a change", "group", g.ID, "error", err)
		committed <- err
	}
	s.followGroup(g.ID)
	return committed
}

// releaseAdhoc needs s.mu.
func (s *Server) releaseAdhoc(g *adhocGroup) <-chan error {
	g = g.with(g.Members)
	g.Released, g.Ends = true, time.Now()
	return s.enact(g)
}

// mirror takes a partner's word on a group that it has formed. It needs s.mu.
func (s *Server) mirror(p *partner, a onwire.Adhoc, age time.Duration) error {
	last := s.dir.adhoc[a.ID]
	switch {
	case s.dir.partnerOf(a.ID) != p || s.dir.partnerOf(a.Creator) != p || s.dir.groups[a.ID] != nil || last != nil && last.Keyed:
		return onwire.Forbidden("a partner speaks only for its own groups")
	case last != nil && last.Revision >= a.Revision:
		return nil
	case a.Preconfigured != p.Preconfigured || slices.Contains(p.Deny, setup.FormAdhoc):
		return onwire.AdhocAgainstPolicy.Fault()
	case last == nil && !a.Released:
		if err := s.roomForAdhoc(a.Creator); err != nil {
			return err
		}
	}
	if a.Released {
		delete(s.watches, a.ID)
	}
	if last == nil && a.Released {
		return nil
	}
	a.Members = slices.DeleteFunc(inOrder(a.Members), func(id mcdata.ID) bool { return s.dir.partnerOf(id) != p && !s.dir.mayJoin(id, a.Preconfigured) })
	s.enact(&adhocGroup{Adhoc: a, Ends: time.Now().Add(min(a.Lifetime, adhoc.MaxLifetime) - age)})
	return nil
}

// applyRoll learns of a group that its members have keyed, whether on the network or off it. It needs s.mu.
func (s *Server) applyRoll(sub *submission) error {
	r, last := sub.roll, s.dir.adhoc[sub.Target]
	g := &adhocGroup{Keyed: true, Ends: time.Now().Add(r.Lifetime - sub.in.Items[0].Age),
		Adhoc: onwire.Adhoc{ID: sub.Target, Creator: r.Creator, Preconfigured: r.Like, Members: r.Members, Revision: r.Revision, Released: r.Released}}
	// A partner has checked the rights of its own user.
	manages := sub.origin.ManageAnyAdhoc || s.dir.partnerOf(sub.Origin) != nil
	switch creator := s.dir.user(r.Creator); {
	case r.Served && last == nil:
		return onwire.AdhocUnknown.Fault()
	case r.Served: // it is only for those who are off-network
		return nil
	case last != nil && !last.Keyed, sub.Origin != r.Creator && !manages:
		return onwire.MayNotChangeAdhoc.Fault()
	case creator == nil || slices.Contains(creator.Deny, setup.FormAdhoc):
		return onwire.MayNotFormAdhoc.Fault()
	case last == nil:
		if err := s.roomForAdhoc(r.Creator); err != nil {
			return err
		}
	case last.Released || r.Revision < last.Revision:
		return nil
	case r.Revision == last.Revision: // made at once, and their creator will join them
		g.Members = inOrder(g.Members, last.Members)
	}
	if err := s.dir.checkMembers(r.Members); err != nil {
		return err
	}
	if g.Ends = timer.Sooner(g.Ends, time.Now().Add(time.Duration(s.dir.Adhoc.Lifetime))); last != nil {
		g.Ends = timer.Sooner(g.Ends, last.Ends)
	}
	if last == nil || g.Released || g.Revision != last.Revision || len(g.Members) != len(last.Members) {
		s.setAdhoc(g.ID, g)
		s.followGroup(g.ID)
	}
	return nil
}

// forgetAdhoc keeps a group that has ended for as long as its messages may be on their way. It needs s.mu.
func (s *Server) forgetAdhoc(now time.Time) {
	for id, g := range s.dir.adhoc {
		if now.Sub(g.Ends) > time.Duration(s.dir.Delivery.TimeToLive) {
			s.setAdhoc(id, nil)
		}
	}
}
