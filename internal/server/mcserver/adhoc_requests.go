package mcserver

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcagent/internal/adhoc"
	"mcagent/internal/config"
	"mcagent/internal/onwire"
	"mcagent/internal/server/setup"
	"mcagent/mcdata"
)

// This file is what a user asks of the server about ad hoc groups (TS 23.282 7.17.3, 7.17.6.2).

// holdsKey reports whether a user has the key of a preconfigured group.
func (d *directory) holdsKey(user, preconfigured mcdata.ID) bool {
	if g := d.groups[preconfigured]; g != nil {
		return slices.Contains(d.memberOf[user], preconfigured)
	}
	for _, p := range d.partners {
		if p.Preconfigured == preconfigured {
			return p.shares[user] || d.partnerOf(user) == p
		}
	}
	return config.IsFleetGroup(preconfigured) && d.users[user] != nil
}

func (d *directory) mayJoin(user, preconfigured mcdata.ID) bool {
	u := d.user(user)
	return u != nil && !slices.Contains(u.Deny, setup.JoinAdhoc) && d.holdsKey(user, preconfigured)
}

// checkListed refuses members whom a user has named.
func (d *directory) checkListed(users []mcdata.ID, preconfigured mcdata.ID) error {
	for _, id := range users {
		switch {
		case d.user(id) == nil:
			return onwire.AdhocMembersUnknown.Because(fmt.Sprintf("the server does not know %s", id))
		case !d.holdsKey(id, preconfigured):
			return onwire.AdhocAgainstPolicy.Because(fmt.Sprintf("%s does not have the key of %s", id, preconfigured))
		case !d.mayJoin(id, preconfigured):
			return onwire.MayNotJoinAdhoc.Because(string(id))
		}
	}
	return nil
}

// draftAdhoc settles all of a new group but the members that criteria choose.
func (d *directory) draftAdhoc(creator *setup.User, a onwire.Adhoc) (g *adhocGroup, err error) {
	longest := time.Duration(d.Adhoc.Lifetime)
	switch {
	case slices.Contains(creator.Deny, setup.FormAdhoc):
		return nil, onwire.MayNotFormAdhoc.Fault()
	case (a.Criteria == "") == (len(a.Members) == 0):
		return nil, onwire.AdhocMembersUnknown.Because("name them or give criteria, but not both")
	case a.Lifetime > longest:
		return nil, onwire.AdhocAgainstPolicy.Because(fmt.Sprintf("the server's limit on the time to live is %v", longest))
	case config.CheckName(a.Name) != nil:
		return nil, onwire.Malformed("the group's name is too long or not printable")
	}
	origin := adhoc.Origin{Creator: creator.ID, Nonce: cmp.Or(a.Nonce, rand.Uint64())}
	g = &adhocGroup{Ends: time.Now().Add(cmp.Or(a.Lifetime, longest)), Adhoc: onwire.Adhoc{ID: origin.ID(), Creator: creator.ID,
		Name: a.Name, Members: inOrder(a.Members, []mcdata.ID{creator.ID}), Revision: 1}}
	partners := d.partnersAmong(a.Members)
	if a.Criteria != "" {
		if g.criteria, err = adhoc.ParseCriteria(a.Criteria, nil); err != nil {
			return nil, onwire.AdhocMembersUnknown.Because(err.Error())
		}
		g.Criteria = g.criteria.String()
	}
	for _, domain := range g.criteria.Systems() {
		if p := d.partners[partnerAccount(domain)]; p != nil {
			partners = append(partners, p)
		} else if !strings.EqualFold(domain, d.SIP.Domain) {
			return nil, onwire.AdhocMembersUnknown.Because(fmt.Sprintf("%.60s is neither this system nor a partner", domain))
		}
	}
	switch g.Preconfigured = cmp.Or(a.Preconfigured, config.FleetGroup(d.SIP.Domain)); {
	case len(partners) > 1:
		return nil, onwire.AdhocAgainstPolicy.Because("no preconfigured group is shared with two partners")
	case len(partners) == 1 && (partners[0].Preconfigured == "" || cmp.Or(a.Preconfigured, partners[0].Preconfigured) != partners[0].Preconfigured):
		return nil, onwire.AdhocAgainstPolicy.Because(fmt.Sprintf("%s does not have the key of %s", partners[0].Domain, g.Preconfigured))
	case len(partners) == 1:
		g.Preconfigured = partners[0].Preconfigured
	}
	return g, d.checkListed(g.Members, g.Preconfigured)
}

// formAdhoc forms a group, and returns once it is on disk.
func (s *Server) formAdhoc(ctx context.Context, creator *setup.User, a onwire.Adhoc, withSession bool) (*adhocGroup, error) {
	s.mu.Lock()
	g, err := s.dir.draftAdhoc(creator, a)
	var b *binding
	if err == nil && g.criteria != nil {
		g.Members = inOrder(g.Members, s.choose(g.criteria, g.Preconfigured, nil))
		if p := s.dir.askedPartner(g); p != nil {
			b = s.account(p.account).binding
		}
	}
	s.mu.Unlock()
	if err != nil {
		return nil, err
	}
	if b != nil {
		theirs, _ := s.getUserlist(ctx, b, g) // a partner that is down costs only its own members
		g.Members = inOrder(g.Members, theirs)
	}
	g.WithSession = withSession

	s.mu.Lock()
	var committed <-chan error
	switch earlier := s.dir.adhoc[g.ID]; {
	case earlier != nil: // the request is a repeat
		s.mu.Unlock()
		return earlier, nil
	case len(g.Members) < 2 && g.criteria != nil:
		err = onwire.AdhocMembersUnknown.Because("nobody else meets the criteria")
	case len(g.Members) < 2:
		err = onwire.AdhocMembersUnknown.Because("it needs a member besides its creator")
	default:
		err = cmp.Or(s.dir.checkMembers(g.Members), s.roomForAdhoc(g.Creator))
	}
	if err == nil {
		committed = s.enact(g)
	} else if p := s.dir.askedPartner(g); b != nil && p != nil {
		g.Released, g.Members = true, nil
		s.tell(p, g.view().State(), g.Ends)
	}
	s.mu.Unlock()
	if err != nil {
		return nil, err
	}
	return g, <-committed
}

// changeAdhoc adds or removes members, or releases the group (TS 23.282 7.17.3.1.2a, 7.17.3.1.4). It needs s.mu.
func (s *Server) changeAdhoc(user *setup.User, kind onwire.RequestType, a onwire.Adhoc) (<-chan error, error) {
	g := s.dir.adhoc[a.ID]
	leaves := kind == onwire.AdhocRemove && slices.Equal(a.Members, []mcdata.ID{user.ID})
	switch {
	case g == nil || g.Keyed:
		return nil, onwire.NoSuchGroup.Fault()
	case g.ended():
		return nil, errEnded
	case !leaves && (s.dir.partnerOf(g.Creator) != nil || user.ID != g.Creator && !user.ManageAnyAdhoc):
		return nil, onwire.MayNotChangeAdhoc.Fault()
	case kind == onwire.AdhocRelease:
		return s.releaseAdhoc(g), nil
	case len(a.Members) == 0:
		return nil, onwire.AdhocMembersUnknown.Fault()
	case kind == onwire.AdhocRemove && slices.Contains(a.Members, g.Creator):
		return nil, onwire.MayNotChangeAdhoc.Because("its creator stays to its end")
	}
	next := g.with(without(g.Members, a.Members))
	if p := s.dir.partnerOf(g.Creator); p != nil { // the revisions are the partner's to make
		body := (&onwire.Adhoc{ID: g.ID, Members: a.Members}).Request(kind)
		body.Info.CallingUser, next.Revision = user.ID, g.Revision
		s.tell(p, body, g.Ends)
	}
	if kind == onwire.AdhocAdd {
		next = g.with(slices.Concat(g.Members, a.Members))
		if err := cmp.Or(s.dir.checkListed(a.Members, g.Preconfigured), s.dir.checkMembers(next.Members)); err != nil {
			return nil, err
		}
	} else {
		a.Members = without(g.Members, next.Members)
	}
	if g.criteria != nil {
		next.Pinned = inOrder(g.Pinned, a.Members)
	}
	if len(next.Pinned) > maxPinned && kind == onwire.AdhocAdd {
		return nil, onwire.AdhocTooLarge.Because(fmt.Sprintf("over %d users have been added or removed by hand", maxPinned))
	}
	return s.enact(next), nil
}

var errEnded = onwire.NoSuchGroup.Because("the ad hoc group has expired or been released")

// adhocRequest answers with how the group then stands.
func (s *Server) adhocRequest(req *request, from caller) (*sip.Response, error) {
	info := req.body.Info
	a, err := onwire.AdhocIn(req.body)
	if err != nil {
		return nil, err
	} else if from.binding == nil && (info.CallingUser == "" || info.Type != onwire.AdhocRemove) {
		return s.partnerRequest(req, from, a)
	}
	s.mu.Lock()
	user, err := s.speaker(from, info.CallingUser)
	var committed <-chan error
	switch {
	case err != nil:
	case info.Type == onwire.AdhocState || info.Type == onwire.AdhocUserlist:
		err = onwire.Forbidden("that request is between servers")
	case info.Type != onwire.AdhocForm:
		committed, err = s.changeAdhoc(user, info.Type, a)
	}
	g := s.dir.adhoc[a.ID]
	s.mu.Unlock()
	if committed != nil {
		err = <-committed
	} else if err == nil {
		g, err = s.formAdhoc(req.ctx, user, a, false)
	}
	if err != nil {
		return nil, err
	}
	response, body := onwire.Respond(req.Request, sip.StatusOK), g.view().State()
	body.Attach(response)
	return response, nil
}
