package mcserver

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcagent/internal/adhoc"
	"mcagent/internal/config"
	"mcagent/internal/onwire"
	"mcagent/internal/server/setup"
	"mcagent/mcdata"
)

// This file keeps evaluating criteria, for our groups and for partners' (TS 23.282 7.17.3.1.5, 7.17.3.2.4).

const (
	// settling is how long a client has, once it is registered, to state its aliases and situation.
	settling = 2 * time.Second
	// userlistWait is how long forming a group waits for a partner.
	userlistWait = 2 * time.Second
	maxWatches   = 4096
)

// A watch is a partner's criteria, and which of our users it has been told meet them.
type watch struct {
	partner  mcdata.ID
	criteria adhoc.Criteria
	members  []mcdata.ID
	ends     time.Time
}

// situation takes a user's status and position, which last as long as the registration.
func (s *Server) situation(req *request, from caller) (*sip.Response, error) {
	status := cmp.Or(req.body.Info, new(onwire.Info)).Status
	if from.binding == nil || config.CheckName(status) != nil {
		return nil, onwire.Malformed("a situation is a user's own, and its status a short name")
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	from.binding.status, from.binding.position = status, req.body.Position
	return onwire.Respond(req.Request, sip.StatusOK), nil
}

// choose returns those of our users who are to be in a group that has these members. It needs s.mu.
func (s *Server) choose(criteria adhoc.Criteria, preconfigured mcdata.ID, members []mcdata.ID) (chosen []mcdata.ID) {
	for _, u := range s.dir.Users {
		f := adhoc.Facts{System: s.domain, Role: u.Role, Groups: s.dir.memberOf[u.ID]}
		if a := s.accounts[u.ID]; a != nil && a.binding != nil {
			b := a.binding
			f.Present, f.Aliases, f.Status, f.Position = time.Since(b.since) > settling, b.aliases, b.status, b.position
		}
		if _, member := slices.BinarySearch(members, u.ID); criteria.Admit(f, member) && s.dir.mayJoin(u.ID, preconfigured) {
			chosen = append(chosen, u.ID)
		}
	}
	return inOrder(chosen)
}

// askedPartner returns the partner that evaluates a group's criteria too, or nil.
func (d *directory) askedPartner(g *adhocGroup) *partner {
	for _, domain := range g.criteria.Systems() {
		if p := d.partners[partnerAccount(domain)]; p != nil {
			return p
		}
	}
	return nil
}

// membersOf returns a group's members at a partner, or with nil those here.
func (d *directory) membersOf(g *adhocGroup, p *partner) []mcdata.ID {
	return slices.DeleteFunc(slices.Clone(g.Members), func(id mcdata.ID) bool { return d.partnerOf(id) != p })
}

// move adds and removes users as criteria say, as far as there is room. It needs s.mu.
func (s *Server) move(g *adhocGroup, added, removed []mcdata.ID) {
	members := without(g.Members, without(without(removed, g.Pinned), []mcdata.ID{g.Creator}))
	added = without(without(added, g.Pinned), members)
	members = inOrder(members, added[:min(len(added), max(s.dir.Adhoc.Members-len(members), 0))])
	if !slices.Equal(members, g.Members) {
		s.enact(g.with(members))
	}
}

// evaluate needs s.mu.
func (s *Server) evaluate(now time.Time) {
	for _, g := range s.dir.adhoc {
		if g.criteria != nil && !g.ended() {
			chosen := s.choose(g.criteria, g.Preconfigured, g.Members)
			s.move(g, chosen, without(s.dir.membersOf(g, nil), chosen))
		}
	}
	for id, w := range s.watches {
		p := s.dir.partners[w.partner]
		if p == nil || now.After(w.ends) {
			delete(s.watches, id)
			continue
		}
		chosen := s.choose(w.criteria, p.Preconfigured, w.members)
		for kind, users := range map[onwire.RequestType][]mcdata.ID{onwire.AdhocAdd: without(chosen, w.members), onwire.AdhocRemove: without(w.members, chosen)} {
			if len(users) > 0 {
				s.tell(p, (&onwire.Adhoc{ID: id, Members: users}).Request(kind), w.ends)
			}
		}
		w.members = chosen
	}
}

// getUserlist asks a partner which of its users meet a group's criteria, now and from now on.
func (s *Server) getUserlist(ctx context.Context, b *binding, g *adhocGroup) ([]mcdata.ID, error) {
	ctx, cancel := context.WithTimeout(ctx, userlistWait)
	defer cancel()
	s.mu.Lock()
	d := s.dir
	s.mu.Unlock()
	p := d.partners[b.account.id]
	body := (&onwire.Adhoc{ID: g.ID, Criteria: g.Criteria, Lifetime: g.view().Lifetime, Members: d.membersOf(g, p)}).Request(onwire.AdhocUserlist)
	r := s.newRequest(sip.MESSAGE, b, onwire.SDS)
	body.Attach(r)
	response, err := b.link.flow.Do(ctx, r)
	if err == nil {
		body, err = onwire.BodyOf(response)
	}
	if err != nil {
		s.parts.Log.Warn("a partner does not say who meets a group's criteria", "partner", b.account.id, "group", g.ID, "error", err)
		return nil, err
	}
	return d.joinable(body.Recipients, p), nil
}

// joinable returns those of a list who are a partner's own, and may be in our groups.
func (d *directory) joinable(users []mcdata.ID, p *partner) []mcdata.ID {
	return slices.DeleteFunc(users, func(id mcdata.ID) bool { return p == nil || d.partnerOf(id) != p || !d.mayJoin(id, p.Preconfigured) })
}

// askAgain repeats the criteria on a new link, since the partner may have been down or have restarted.
func (s *Server) askAgain(b *binding) {
	s.mu.Lock()
	d := s.dir
	s.mu.Unlock()
	for id, g := range d.adhoc {
		p := d.askedPartner(g)
		if p == nil || p.account != b.account.id || g.ended() {
			continue
		}
		theirs, err := s.getUserlist(b.link.ctx, b, g)
		s.mu.Lock()
		if now := s.dir.adhoc[id]; err == nil && now != nil && !now.ended() {
			s.move(now, theirs, without(d.membersOf(g, p), theirs))
		}
		s.mu.Unlock()
	}
}

// partnerRequest takes what a partner's server says of ad hoc groups on its own behalf.
func (s *Server) partnerRequest(req *request, from caller, a onwire.Adhoc) (response *sip.Response, err error) {
	response = onwire.Respond(req.Request, sip.StatusOK)
	s.mu.Lock()
	p, g := s.dir.partners[from.account.id], s.dir.adhoc[a.ID]
	switch kind := req.body.Info.Type; {
	case p == nil || kind == onwire.AdhocForm:
		err = onwire.Forbidden("a group is formed at its creator's own server")
	case kind == onwire.AdhocState || kind == onwire.AdhocRelease:
		age, _ := onwire.ParseAge(onwire.Header(req.Request, onwire.AgeHeader))
		err = s.mirror(p, a, age)
	case kind == onwire.AdhocUserlist:
		if a.Members, err = s.startWatch(p, a); err == nil {
			(&onwire.Body{Info: &onwire.Info{CallingGroup: a.ID}, Recipients: a.Members}).Attach(response)
		}
	case g == nil: // it is still being formed
		err = onwire.AdhocUnknown.Fault()
	case s.dir.askedPartner(g) != p:
		err = onwire.MayNotChangeAdhoc.Fault()
	case g.ended():
	case kind == onwire.AdhocAdd:
		s.move(g, s.dir.joinable(a.Members, p), nil)
	default:
		s.move(g, nil, without(s.dir.membersOf(g, p), without(g.Members, a.Members)))
	}
	stored := make(chan error, 1)
	s.journal.add(nil, func(error) { stored <- s.journal.health() })
	s.mu.Unlock()
	return response, cmp.Or(err, <-stored)
}

// startWatch needs s.mu. Only users who are shared with the partner have its group's key, and so can be chosen.
func (s *Server) startWatch(p *partner, a onwire.Adhoc) ([]mcdata.ID, error) {
	criteria, err := adhoc.ParseCriteria(a.Criteria, nil)
	switch hidden := slices.IndexFunc(p.Hides, criteria.Asks); {
	case err != nil:
		return nil, onwire.AdhocMembersUnknown.Because(err.Error())
	case s.dir.partnerOf(a.ID) != p || slices.Contains(p.Deny, setup.FormAdhoc):
		return nil, onwire.AdhocAgainstPolicy.Fault()
	case hidden >= 0:
		return nil, onwire.AdhocAgainstPolicy.Because(fmt.Sprintf("%s is not evaluated for this partner", p.Hides[hidden]))
	case len(s.watches) >= maxWatches && s.watches[a.ID] == nil:
		return nil, errFull
	}
	w := &watch{p.account, criteria, s.choose(criteria, p.Preconfigured, inOrder(a.Members)), time.Now().Add(min(a.Lifetime, adhoc.MaxLifetime))}
	s.watches[a.ID] = w
	return w.members, nil
}
