package onnet

import (
	"cmp"
	"context"

	"github.com/emiago/sipgo/sip"

	"mcagent/internal/onwire"
	"mcagent/mcdata"
	"mcagent/onnet/msrp"
)

// A Session is an SDS session with a user or a group (TS 23.282 7.4.2.4, 7.4.2.7, 7.17.4).
// While it is open, the client sends their messages in it. It joins each that it is invited to.
type Session struct {
	With      mcdata.ID
	Group     bool
	Initiator mcdata.ID
	Priority  mcdata.Priority
	// Ended says why, and is "" while the session is open.
	Ended string
}

// A SessionRequest asks for a session.
type SessionRequest struct {
	With     mcdata.ID
	Group    bool
	Priority mcdata.Priority
	// Adhoc says that With is an ad hoc group.
	Adhoc bool
	// Form, in the place of With, asks for an ad hoc group that ends with the session.
	Form *AdhocGroup
}

// An openSession's fields are under Client.mu.
type openSession struct {
	Session
	call *onwire.Call // nil until it is set up
}

var errNoSession = &Refusal{Warning: int(onwire.NoSuchSession), Reason: "no such session is open"}

// OpenSession returns once another party has joined. It joins a session that is already going on.
func (c *Client) OpenSession(ctx context.Context, r SessionRequest) (Session, error) {
	d, err := c.newDraft("", cmp.Or(r.With, c.cfg.User), Options{})
	if err != nil {
		return Session{}, err
	}
	switch info := d.body.Info; {
	case r.Form != nil:
		d.body, r.Group = c.adhocRequest(onwire.AdhocSession, *r.Form), true
	case r.Adhoc:
		info.Type, info.RequestURI, info.ClientID = onwire.AdhocSession, r.With, c.clientID()
	case r.Group:
		info.Type, info.RequestURI, info.ClientID = onwire.GroupSession, r.With, c.clientID()
	default:
		info.Type, d.body.Recipients = onwire.PrivateSession, []mcdata.ID{r.With}
	}
	d.body.Info.SetPriority(r.Priority)
	x := &openSession{Session: Session{With: r.With, Group: r.Group || r.Adhoc, Initiator: c.cfg.User, Priority: r.Priority}}
	call, answer, err := d.place(ctx, onwire.SDS, d.body, onwire.MessageMedia(msrp.SendReceive), d.upgrades(x), d.messagesIn(x))
	if err != nil {
		return Session{}, d.react(err)
	}
	if r.Form != nil {
		g, err := c.takeAdhoc(ctx, *r.Form, answer)
		if r.With = g.ID; err != nil {
			call.Hang(ctx, "")
			return Session{}, err
		}
	}
	opened := d.changeSession(x, func() {
		if x.With, x.call = r.With, call; answer.Info != nil {
			x.Initiator, x.Priority = cmp.Or(answer.Info.CallingUser, x.Initiator), max(x.Priority, answer.Info.Priority())
		}
	})
	if !d.keep(x, call) {
		return opened, ErrOffline
	}
	return opened, nil
}

func (l *link) joinSession(ctx context.Context, r *sip.Request, info *onwire.Info, offer msrp.Media, reply func(*sip.Response)) error {
	x := &openSession{Session: Session{With: cmp.Or(info.CallingGroup, info.CallingUser), Group: info.CallingGroup != "", Initiator: info.CallingUser, Priority: info.Priority()}}
	if x.With == "" {
		return onwire.Malformed("the session names no user or group")
	}
	call, err := l.answer(r, reply, offer, onwire.MessageMedia(msrp.SendReceive), l.upgrades(x), l.messagesIn(x))
	if err != nil {
		return err
	}
	if call.Media.Connect(ctx, offer) == nil {
		l.changeSession(x, func() { x.call = call })
		l.keep(x, call) // a flow has only so many handlers
	} else {
		call.Hang(ctx, "the media plane could not be connected")
	}
	return nil
}

// changeSession runs change under c.mu, and tells the owner the result if the session is the current one with its party.
func (l *link) changeSession(x *openSession, change func()) Session {
	l.telling.Lock()
	defer l.telling.Unlock()
	l.mu.Lock()
	fresh := x.call == nil
	if change(); fresh && x.call != nil {
		l.sessions[x.With] = x
	}
	state, current := x.Session, l.sessions[x.With] == x
	if current && x.Ended != "" {
		delete(l.sessions, x.With)
	}
	l.mu.Unlock()
	if current && l.cfg.SessionChanged != nil {
		l.cfg.SessionChanged(state)
	}
	return state
}

// keep has the link see a session to its end. If the link has ended, it ends the session and reports false.
func (l *link) keep(x *openSession, call *onwire.Call) bool {
	if l.spawn(func() { l.awaitEnd(x, call) }) {
		return true
	}
	call.Media.Close()
	l.awaitEnd(x, call)
	return false
}

func (l *link) awaitEnd(x *openSession, call *onwire.Call) {
	<-call.Media.Done()
	reason, released := call.Released()
	if !released {
		reason = "its connection was lost"
	}
	l.changeSession(x, func() { x.Ended = cmp.Or(x.Ended, reason, "the server has released it") })
	call.Hang(l.ctx, "the media plane has failed")
}

func (l *link) upgrades(x *openSession) func(*onwire.Info) error {
	return func(info *onwire.Info) error {
		if info.Emergency != onwire.Absent || info.Peril != onwire.Absent {
			l.changeSession(x, func() { x.Priority = info.Priority() })
		}
		return nil
	}
}

func (l *link) messagesIn(x *openSession) msrp.Handler {
	return onwire.Messages(func(body onwire.Body) error {
		l.mu.Lock()
		with, group, priority := x.With, x.Group, x.Priority
		l.mu.Unlock()
		switch {
		case body.Info != nil || len(body.Signalling) == 0:
		case with == "": // it has overtaken the answer that names its ad hoc group
			return faultOf(ErrOffline)
		case group: // the signalling part names the sender
			body.Info = &onwire.Info{CallingGroup: with}
			body.Info.SetPriority(priority)
		default:
			body.Info = &onwire.Info{CallingUser: with}
			body.Info.SetPriority(priority)
		}
		return faultOf(l.deliver(l.ctx, body, 0))
	})
}

// session returns the open one with a user or a group, and its call; or nil.
func (c *Client) session(with mcdata.ID) (*link, *openSession, *onwire.Call) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if l := c.link; l != nil && l.sessions[with] != nil {
		return l, l.sessions[with], l.sessions[with].call
	}
	return nil, nil, nil
}

// UpgradeSession makes a session one of emergency or imminent peril, or with
// [mcdata.Normal] cancels that (TS 24.282 6.2.8). Each message still has its own priority.
func (c *Client) UpgradeSession(ctx context.Context, with mcdata.ID, priority mcdata.Priority) (Session, error) {
	l, x, call := c.session(with)
	if x == nil {
		return Session{}, errNoSession
	}
	info := new(onwire.Info)
	if info.SetPriority(priority); priority == mcdata.Normal {
		info.Emergency, info.Peril = onwire.False, onwire.False
	}
	if err := call.Change(ctx, info); err != nil {
		return Session{}, refusalIn(err)
	}
	return l.changeSession(x, func() {
		if priority == mcdata.Normal || priority > x.Priority {
			x.Priority = priority
		}
	}), nil
}

// LeaveSession ends the user's part. If the user is its initiator, the server releases it for all (TS 23.282 7.7.2.2).
func (c *Client) LeaveSession(ctx context.Context, with mcdata.ID) (Session, error) {
	l, x, call := c.session(with)
	if x == nil {
		return Session{}, errNoSession
	}
	left := l.changeSession(x, func() {
		if x.Ended = "the user has left it"; x.Initiator == c.cfg.User {
			x.Ended = "the user has released it"
		}
	})
	call.Hang(ctx, "a participant has left")
	return left, nil
}

// ReleaseSessions has our server end a group's session, or a user's private ones. It
// needs the right to, and not that this user takes part (TS 23.282 7.7.2.5).
func (c *Client) ReleaseSessions(ctx context.Context, of mcdata.ID) error {
	d, err := c.newDraft("", of, Options{})
	if err != nil {
		return err
	}
	d.body.Info.Type, d.body.Info.RequestURI = onwire.ReleaseSession, of
	_, err = d.post(ctx, onwire.SDS)
	return err
}

// postInSession reports whether a session has carried the draft. If not, a MESSAGE will, or will say why not.
func (d *draft) postInSession(ctx context.Context) bool {
	_, _, call := d.session(d.to)
	if call == nil || d.err != nil || !d.extended && d.body.NeedsInfo() {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, onwire.MediaWait)
	defer cancel()
	return call.Send(ctx, d.inMedia(d.body)) == nil
}
