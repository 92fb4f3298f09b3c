package agent

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"mcagent/internal/config"
	"mcagent/internal/store"
	"mcagent/mcdata"
	"mcagent/onnet"
)

// This file is SDS sessions (TS 23.282 7.4.2.4, 7.4.2.7, 7.17.4). They last no longer than a
// registration, so they are not stored. Their messages are, like any others.

// maxEndedSessions is how many that have ended are still listed.
const maxEndedSessions = 32

// A Session is a standing media-plane connection with a user or a group.
type Session struct {
	With      mcdata.ID       `json:"with"`
	Name      string          `json:"name"`
	Group     bool            `json:"group"`
	Initiator mcdata.ID       `json:"initiator"`
	Priority  mcdata.Priority `json:"priority"`
	OpenedAt  time.Time       `json:"opened_at"`
	EndedAt   time.Time       `json:"ended_at,omitzero"`
	Reason    string          `json:"reason,omitempty"` // why it ended
}

// A SessionDraft asks for a session.
type SessionDraft struct {
	With     string          `json:"with,omitempty"`
	Priority mcdata.Priority `json:"priority,omitzero"`
	// Adhoc, in the place of With, has the server form a group that ends with the session.
	Adhoc *AdhocDraft `json:"adhoc,omitempty"`
}

// A session is the latest with its party.
type session struct {
	onnet.Session
	opened, ended time.Time
}

// SessionChanged takes the on-network client's news of a session.
func (c *Core) SessionChanged(now onnet.Session) {
	last, known := c.sessions[now.With]
	next, with := session{Session: now, opened: last.opened}, c.name(now.With)
	switch open := known && last.Ended == ""; {
	case !open && now.Ended != "", last.Session == now:
		return
	case !open:
		next.opened = c.now
		c.record(SessionTopic, "opened", string(now.With), fmt.Sprintf("%s opened a session with %s", c.name(now.Initiator), c.otherParty(now)))
	case now.Ended != "":
		next.ended = c.now
		c.record(SessionTopic, "ended", string(now.With), fmt.Sprintf("the session with %s ended: %s", with, now.Ended))
	case now.Priority != last.Priority:
		c.record(SessionTopic, "changed", string(now.With), fmt.Sprintf("the session with %s now has the priority %s", with, now.Priority))
	}
	c.sessions[now.With] = next
	c.store.Change(store.Subject{Kind: store.SessionChange, Key: string(now.With)})
	if ended := slices.DeleteFunc(c.Sessions(true), func(s Session) bool { return s.EndedAt.IsZero() }); len(ended) > maxEndedSessions {
		delete(c.sessions, ended[0].With)
	}
}

func (c *Core) otherParty(s onnet.Session) string {
	if s.With == s.Initiator {
		return c.name(c.bundle.User.ID)
	}
	return c.name(s.With)
}

// endSessions is for when the client is replaced, and so no longer says.
func (c *Core) endSessions() {
	for _, with := range slices.Sorted(maps.Keys(c.sessions)) {
		s := c.sessions[with].Session
		s.Ended = "the network's settings have changed"
		c.SessionChanged(s)
	}
}

func (c *Core) inSession(with mcdata.ID) bool {
	s, known := c.sessions[with]
	return known && s.Ended == ""
}

// Sessions returns the open sessions, and with all the latest that have ended, oldest first.
func (c *Core) Sessions(all bool) []Session {
	views := []Session{}
	for with := range c.sessions {
		if all || c.inSession(with) {
			views = append(views, c.sessionView(with))
		}
	}
	slices.SortFunc(views, func(a, b Session) int { return cmp.Or(a.OpenedAt.Compare(b.OpenedAt), cmp.Compare(a.With, b.With)) })
	return views
}

func (c *Core) sessionView(with mcdata.ID) Session {
	s := c.sessions[with]
	v := Session{With: with, Name: c.name(with), Group: s.Group, Initiator: s.Initiator, Priority: s.Priority, OpenedAt: c.wallOf(s.opened), Reason: s.Ended}
	if s.Ended != "" {
		v.EndedAt = c.wallOf(s.ended)
	}
	return v
}

// draftSession holds a session to the rules for a message of its priority.
func (c *Core) draftSession(d SessionDraft) (r onnet.SessionRequest, err error) {
	if r.Priority = d.Priority; c.inEmergency() && c.bundle.Profile.Emergency {
		r.Priority = mcdata.Emergency
	}
	m, group := &store.Message{Out: true, From: c.bundle.User.ID, Priority: r.Priority}, new(config.DefaultGroup())
	switch {
	case (d.With == "") == (d.Adhoc == nil):
		return r, refuse(Invalid, "name a user or a group, or else the members or criteria of a new group")
	case d.Adhoc != nil:
		r.Form = new(onnet.AdhocGroup)
		*r.Form, err = c.draftServed(*d.Adhoc)
	default:
		err = c.address(m, Draft{To: d.With})
		group = c.group(m.To)
		r.With, r.Group, r.Adhoc = m.To, group != nil, c.groups.adhoc[m.To] != nil
	}
	if err = cmp.Or(err, c.maySend(m, group)); err == nil && c.inSession(r.With) {
		err = refuse(Invalid, fmt.Sprintf("a session with %s is already open: send to it, or see mcagent session list", c.name(r.With)))
	}
	return r, err
}

func (c *Core) openSession(name string) (session, error) {
	with, err := c.resolveParty(name)
	if err == nil && !c.inSession(with) {
		err = refuse(NotFound, fmt.Sprintf("no session with %s is open: see mcagent session list --all", c.name(with)))
	}
	return c.sessions[with], err
}

// A sessionRequest is one that the client answers with how a session stands.
type sessionRequest = func(*onnet.Client) (onnet.Session, error)

func (a *Agent) conduct(ctx context.Context, what string, plan func(*Core) (sessionRequest, error)) (Session, error) {
	s, err := askServer(ctx, a, what, plan)
	if err != nil {
		return Session{}, err
	}
	return view(ctx, a, func(c *Core) Session { return c.sessionView(s.With) })
}

// Sessions is [Core.Sessions].
func (a *Agent) Sessions(ctx context.Context, all bool) ([]Session, error) {
	return view(ctx, a, func(c *Core) []Session { return c.Sessions(all) })
}

// OpenSession returns once another party has joined.
func (a *Agent) OpenSession(ctx context.Context, d SessionDraft) (Session, error) {
	return a.conduct(ctx, "open the session", func(c *Core) (sessionRequest, error) {
		r, err := c.draftSession(d)
		if err == nil && r.Priority == mcdata.Emergency {
			c.setEmergency(true)
		}
		return func(courier *onnet.Client) (onnet.Session, error) { return courier.OpenSession(ctx, r) }, err
	})
}

// UpgradeSession changes a session's priority. A rise is also said in a message of that
// priority, which sets the user's and the group's state, and reaches members outside the session.
func (a *Agent) UpgradeSession(ctx context.Context, name string, priority mcdata.Priority) (Session, error) {
	return a.conduct(ctx, "change the session", func(c *Core) (sessionRequest, error) {
		s, err := c.openSession(name)
		if err == nil && priority > s.Priority {
			_, err = c.Send(Draft{To: string(s.With), Priority: priority, Text: "The session is upgraded to " + priority.String() + "."})
		}
		return func(courier *onnet.Client) (onnet.Session, error) {
			return courier.UpgradeSession(ctx, s.With, priority)
		}, err
	})
}

// LeaveSession ends the user's part in a session that another has opened.
func (a *Agent) LeaveSession(ctx context.Context, name string) (Session, error) {
	return a.conduct(ctx, "leave the session", func(c *Core) (sessionRequest, error) {
		s, err := c.openSession(name)
		if err == nil && s.Group && s.Initiator == c.bundle.User.ID {
			err = refuse(Invalid, "a group's session ends when its initiator goes: use mcagent session release")
		}
		return func(courier *onnet.Client) (onnet.Session, error) { return courier.LeaveSession(ctx, s.With) }, err
	})
}

// ReleaseSession ends a session for all. With the right to, it also ends a group's
// that the user is not in, or the private ones of another user.
func (a *Agent) ReleaseSession(ctx context.Context, name string) (released Session, err error) {
	_, err = askServer(ctx, a, "release the session", func(c *Core) (sessionRequest, error) {
		with, err := c.resolveParty(name)
		s, open := c.sessions[with], c.inSession(with)
		if released = (Session{With: with, Name: c.name(with), Group: c.roster.contacts[with] == nil}); open {
			released = c.sessionView(with)
		}
		released.EndedAt, released.Reason = c.wallOf(c.now), "the user has released it"
		if open && (!s.Group || s.Initiator == c.bundle.User.ID) {
			return func(courier *onnet.Client) (onnet.Session, error) { return courier.LeaveSession(ctx, with) }, nil
		} else if err == nil && !c.bundle.Profile.ReleaseAnySession {
			err = forbid("this user may release only their own sessions", "profile.allow_release_any_session")
		}
		return func(courier *onnet.Client) (onnet.Session, error) {
			return s.Session, courier.ReleaseSessions(ctx, with)
		}, err
	})
	return released, err
}
