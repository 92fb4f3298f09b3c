package mcserver

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcagent/internal/onwire"
	"mcagent/internal/server/setup"
	"mcagent/mcdata"
	"mcagent/onnet/msrp"
)

// This file is SDS sessions (TS 23.282 7.4.2.4, 7.4.2.7, 7.17.4) and their release (7.7.2). A session is
// only a set of calls: what comes in one is admitted and queued like any message, and
// goes out in the recipient's call if they have one. A partner has one call for all its users.

const (
	// answerWait is how long the initiator waits for somebody to join.
	answerWait = 5 * time.Second
	// inviteAgain is the pause after an invitation or a call has failed.
	inviteAgain = 5 * time.Second
)

// A sessionKey is a group, or the two users of a private session in order.
type sessionKey [2]mcdata.ID

func keyOf(origin, target mcdata.ID, group bool) sessionKey {
	if group {
		return sessionKey{target}
	}
	return sessionKey{min(origin, target), max(origin, target)}
}

// A session is under Server.mu.
type session struct {
	key       sessionKey
	initiator mcdata.ID
	target    mcdata.ID
	group     bool
	priority  mcdata.Priority
	legs      map[*account]*leg
	// absent holds off the next invitation until a time; for good, if that is zero.
	absent  map[*account]time.Time
	heard   time.Time
	settled chan struct{} // closed when a second party has joined, or the session has ended
}

// A leg is one party's call. The call is nil until it is connected.
type leg struct {
	call    *onwire.Call
	link    *link
	since   time.Time
	dismiss context.CancelCauseFunc // the cause is the reason in its BYE
	untold  []*onwire.Info          // changes of priority that wait for the call, or for their turn
	telling bool
}

func (x *session) settle() {
	select {
	case <-x.settled:
	default:
		close(x.settled)
	}
}

// aimSession checks a request for a session. One that lists members or criteria forms its ad hoc group first.
func (s *Server) aimSession(in *invitation) (answer onwire.Body, err error) {
	info := in.body.Info
	if in.sub, err = s.newSubmission(in.from, in.body); err != nil {
		return answer, err
	}
	a, err := onwire.AdhocIn(in.body)
	switch {
	case err != nil:
		return answer, err
	case in.sub.denies(setup.OpenSessions) && info.Type == onwire.PrivateSession:
		return answer, onwire.MayNotOpenSession.Fault()
	case in.sub.denies(setup.OpenSessions):
		return answer, onwire.MayNotOpenGroupSession.Fault()
	case info.Type != onwire.AdhocSession:
	case in.from.binding == nil && a.Revision > 0: // the INVITE may have overtaken the news of its group
		s.mu.Lock()
		if p := s.dir.partners[in.from.account.id]; p != nil {
			err = s.mirror(p, a, 0)
		}
		s.mu.Unlock()
	case in.from.binding != nil && a.ID == "":
		var g *adhocGroup
		if g, err = s.formAdhoc(in.ctx, in.sub.origin, a, true); err == nil {
			info.RequestURI, answer = g.ID, g.view().State()
		}
	}
	if err == nil {
		in.sub, err = s.newSubmission(in.from, in.body)
	}
	if err == nil {
		err = in.sub.aim(setup.Messages, onwire.SDSTargetUnknown)
	}
	return answer, err
}

func (s *Server) openSession(in *invitation) (*sip.Response, error) {
	body, err := s.aimSession(in)
	sub := in.sub
	s.mu.Lock()
	if err == nil {
		err = s.requireAffiliation(sub)
	}
	if err != nil {
		if body.Info != nil {
			s.releaseAdhoc(s.dir.adhoc[body.Info.CallingGroup])
		}
		s.mu.Unlock()
		return nil, err
	}
	key := keyOf(sub.Origin, sub.Target, sub.Group)
	x := s.sessions[key]
	if x == nil {
		x = &session{key: key, initiator: sub.Origin, target: sub.Target, group: sub.Group, priority: in.body.Info.Priority(),
			legs: map[*account]*leg{}, absent: map[*account]time.Time{}, settled: make(chan struct{})}
		s.sessions[key] = x
	}
	ctx, l := s.addLeg(x, in.from.account, in.link)
	x.heard = time.Now()
	s.raise(x, in.body.Info.Priority(), in.from.account, sub.Origin)
	s.gather(x)
	if body.Info == nil {
		body.Info = new(onwire.Info)
	}
	body.Info.CallingUser = x.initiator
	body.Info.SetPriority(x.priority)
	s.mu.Unlock()

	select {
	case <-x.settled:
	case <-time.After(answerWait):
		l.dismiss(errNobodyJoins)
	case <-ctx.Done():
	}
	var media *onwire.Call
	var response *sip.Response
	if err = errNobodyJoins; ctx.Err() == nil {
		media, response, err = s.answer(in, onwire.MessageMedia(msrp.SendReceive), body, s.upgrades(x, in.from), s.messagesIn(x, in.from))
	}
	in.link.tasks.Go(func() {
		err := err
		if err == nil {
			err = media.Media.Connect(ctx, in.offer)
		}
		s.runLeg(ctx, x, in.from.account, l, media, err)
	})
	return response, err
}

var errNobodyJoins = &onwire.Fault{Status: sip.StatusTemporarilyUnavailable, Detail: "nobody else is there to join the session"}

// addLeg needs s.mu. It replaces a leg that the account has.
func (s *Server) addLeg(x *session, a *account, on *link) (context.Context, *leg) {
	if earlier := x.legs[a]; earlier != nil {
		earlier.dismiss(errors.New("it has been opened again"))
	}
	ctx, dismiss := context.WithCancelCause(on.ctx)
	x.legs[a] = &leg{link: on, dismiss: dismiss}
	delete(x.absent, a)
	return ctx, x.legs[a]
}

// runLeg lasts as long as a call that was set up with the outcome err. Media may be nil after an error.
func (s *Server) runLeg(ctx context.Context, x *session, a *account, l *leg, media *onwire.Call, err error) {
	if err == nil {
		s.mu.Lock()
		if l.call, l.since = media, time.Now(); a != s.accountFor(x.initiator) {
			x.settle()
		}
		s.tellPriority(l)
		s.mu.Unlock()
		select {
		case <-media.Media.Done():
		case <-ctx.Done():
		}
	}
	reason, released := "the media plane has failed", false
	if ctx.Err() != nil {
		reason = context.Cause(ctx).Error()
	} else if media != nil {
		var theirs string
		if theirs, released = media.Released(); released {
			reason = theirs
		}
	}
	fault, _ := errors.AsType[*onwire.Fault](err)
	s.mu.Lock()
	if x.legs[a] == l {
		delete(x.legs, a)
		if x.absent[a] = time.Now().Add(inviteAgain); released || fault != nil && fault.Warning == onwire.Declined {
			x.absent[a] = time.Time{}
		}
		switch {
		case !released || a != s.accountFor(x.initiator):
			s.gather(x)
		case a.id == x.initiator:
			s.endSession(x, "its initiator has released it")
		default: // the partner that holds it says why
			s.endSession(x, reason)
		}
	}
	s.mu.Unlock()
	if l.dismiss(nil); media != nil {
		media.Hang(l.link.ctx, reason)
	}
}

// parties returns whom a session is for now. It needs s.mu.
func (s *Server) parties(x *session) map[*account]bool {
	users, parties := []mcdata.ID{x.initiator, x.target}, map[*account]bool{}
	if x.group {
		users = cmp.Or(s.dir.group(x.target), new(setup.Group)).Members
	}
	for _, id := range users {
		if (id == x.initiator || s.dir.reaches(x.initiator, id)) && (!x.group || s.affiliated(s.accountFor(id), x.target)) {
			parties[s.accountFor(id)] = true
		}
	}
	return parties
}

// gather invites who should be in a session, dismisses who should not, and releases it when that is due. It needs s.mu.
func (s *Server) gather(x *session) {
	if s.sessions[x.key] != x {
		return
	}
	now, parties, holder := time.Now(), s.parties(x), s.accountFor(x.initiator)
	for a, l := range x.legs {
		if !parties[a] {
			l.dismiss(errors.New("the user is no longer in its group"))
			delete(x.legs, a)
		}
	}
	g, visiting := s.dir.adhoc[x.target], holder.id != x.initiator
	for a := range parties {
		until, absent := x.absent[a]
		if b := a.binding; x.legs[a] == nil && b != nil && b.link.media != nil && (!absent || !until.IsZero() && now.After(until)) &&
			(!visiting || a != holder) && (g == nil || !g.ended()) {
			s.inviteTo(x, b)
		}
	}
	switch {
	case g != nil && g.ended():
		s.endSession(x, "its ad hoc group has ended")
	case len(x.legs) < 2:
		s.endSession(x, "the last other participant has left")
	case now.Sub(x.heard) > time.Duration(s.dir.Sessions.HangTime) && (!visiting || x.legs[holder] == nil):
		s.endSession(x, "it has been silent for the hang time")
	}
}

// followGroup brings a group's session into line with its members. It needs s.mu.
func (s *Server) followGroup(id mcdata.ID) {
	x := s.sessions[sessionKey{id}]
	if x == nil {
		return
	}
	// A partner may have a new member, and one who was removed may be added again.
	parties := s.parties(x)
	maps.DeleteFunc(x.absent, func(a *account, _ time.Time) bool { return a.isPartner() || !parties[a] })
	s.gather(x)
}

// endSession needs s.mu.
func (s *Server) endSession(x *session, reason string) {
	if s.sessions[x.key] != x {
		return
	}
	delete(s.sessions, x.key)
	for _, l := range x.legs {
		l.dismiss(errors.New(reason))
	}
	clear(x.legs)
	x.settle()
	if g := s.dir.adhoc[x.target]; g != nil && g.WithSession && !g.ended() { // TS 23.282 7.17.3.1.2
		s.releaseAdhoc(g)
	}
}

// inviteTo needs s.mu.
func (s *Server) inviteTo(x *session, b *binding) {
	info := &onwire.Info{Type: onwire.PrivateSession, CallingUser: x.initiator, RequestURI: b.account.id}
	body, from := onwire.Body{Info: info}, caller{b.account, b}
	g := s.dir.adhoc[x.target]
	if x.group {
		info.Type, info.CallingGroup = onwire.GroupSession, x.target
	} else if b.account.id == x.initiator { // their call was lost
		info.CallingUser = x.target
	}
	if g != nil {
		info.Type = onwire.AdhocSession
		g.introduce(info)
	}
	if b.link.partner != "" {
		from.binding, info.RequestURI, body.Recipients = nil, info.CallingGroup, []mcdata.ID{x.target}
		if g != nil && !g.Keyed && s.dir.partnerOf(g.Creator) == nil {
			g.view().Describe(info)
			body.Recipients = g.Members
		}
	}
	info.SetPriority(x.priority)
	ctx, l := s.addLeg(x, b.account, b.link)
	b.link.tasks.Go(func() {
		// An INVITE is seen through even if the leg is dismissed, or the peer would be left with half a call.
		media, err := s.place(b.link.ctx, b, s.newRequest(sip.INVITE, b, onwire.SDS), body, onwire.MessageMedia(msrp.SendReceive), s.upgrades(x, from), s.messagesIn(x, from))
		if err != nil {
			media = nil
		}
		s.runLeg(ctx, x, b.account, l, media, err)
	})
}

// releaseSession ends a group's session, or a user's private ones, for an authorised user (TS 23.282 7.7.2.5).
func (s *Server) releaseSession(req *request, from caller) (*sip.Response, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	user, err := s.speaker(from, "")
	if err != nil {
		return nil, err
	}
	named, err := req.body.Info.RequestURI, error(onwire.NoSuchSession.Because("the server holds no such session"))
	if !user.ReleaseAnySession {
		return nil, onwire.Forbidden("the user may not release another's session")
	}
	for key, x := range s.sessions {
		if named != "" && slices.Contains(key[:], named) {
			s.endSession(x, string(user.ID)+" has released it")
			err = nil
		}
	}
	return onwire.Respond(req.Request, sip.StatusOK), err
}
