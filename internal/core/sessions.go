package core

import (
	"cmp"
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
			views = append(views, c.Session(with))
		}
	}
	slices.SortFunc(views, func(a, b Session) int { return cmp.Or(a.OpenedAt.Compare(b.OpenedAt), cmp.Compare(a.With, b.With)) })
	return views
}

// Session returns the latest session with a party.
func (c *Core) Session(with mcdata.ID) Session {
	s := c.sessions[with]
	v := Session{With: with, Name: c.name(with), Group: s.Group, Initiator: s.Initiator, Priority: s.Priority, OpenedAt: c.wallOf(s.opened), Reason: s.Ended}
	if s.Ended != "" {
		v.EndedAt = c.wallOf(s.ended)
	}
	return v
}

// DraftSession returns what to ask the server for. It holds a session to the rules for a message of its priority.
func (c *Core) DraftSession(d SessionDraft) (r onnet.SessionRequest, err error) {
	if r.Priority = d.Priority; c.inEmergency() && c.bundle.Profile.Emergency {
		r.Priority = mcdata.Emergency
	}
	m, group := &store.Message{Out: true, From: c.bundle.User.ID, Priority: r.Priority}, new(config.DefaultGroup())
	switch {
	case (d.With == "") == (d.Adhoc == nil):
		return r, Refuse(Invalid, "name a user or a group, or else the members or criteria of a new group")
	case d.Adhoc != nil:
		r.Form = new(onnet.AdhocGroup)
		*r.Form, err = c.DraftServed(*d.Adhoc)
	default:
		err = c.address(m, Draft{To: d.With})
		group = c.group(m.To)
		r.With, r.Group, r.Adhoc = m.To, group != nil, c.groups.adhoc[m.To] != nil
	}
	if err = cmp.Or(err, c.maySend(m, group)); err == nil && c.inSession(r.With) {
		err = Refuse(Invalid, fmt.Sprintf("a session with %s is already open: send to it, or see mcagent session list", c.name(r.With)))
	}
	if err == nil && r.Priority == mcdata.Emergency {
		c.setEmergency(true)
	}
	return r, err
}

func (c *Core) openSession(name string) (session, error) {
	with, err := c.resolveParty(name)
	if err == nil && !c.inSession(with) {
		err = Refuse(NotFound, fmt.Sprintf("no session with %s is open: see mcagent session list --all", c.name(with)))
	}
	return c.sessions[with], err
}

// DraftUpgrade returns the party of a session whose priority is to change. A rise is also said in a message of
// that priority, which sets the user's and the group's state, and reaches members outside the session.
func (c *Core) DraftUpgrade(name string, priority mcdata.Priority) (mcdata.ID, error) {
	s, err := c.openSession(name)
	if err == nil && priority > s.Priority {
		_, err = c.Send(Draft{To: string(s.With), Priority: priority, Text: "The session is upgraded to " + priority.String() + "."})
	}
	return s.With, err
}

// DraftLeave returns the party of a session that the user may leave.
func (c *Core) DraftLeave(name string) (mcdata.ID, error) {
	s, err := c.openSession(name)
	if err == nil && s.Group && s.Initiator == c.bundle.User.ID {
		err = Refuse(Invalid, "a group's session ends when its initiator goes: use mcagent session release")
	}
	return s.With, err
}

// DraftRelease returns a session as it will be once released, and whether the user's leaving is enough to end it.
func (c *Core) DraftRelease(name string) (released Session, own bool, err error) {
	with, err := c.resolveAny(name)
	if id := c.adhocID(name); err != nil && id != "" { // only its members know an ad hoc group
		with, err = id, nil
	}
	if released = (Session{With: with, Name: c.name(with), Group: c.roster.contacts[with] == nil}); c.inSession(with) {
		released = c.Session(with)
		own = !released.Group || released.Initiator == c.bundle.User.ID
	}
	released.EndedAt, released.Reason = c.wallOf(c.now), "the user has released it"
	if err == nil && !own && !c.bundle.Profile.ReleaseAnySession {
		err = forbid("this user may release only their own sessions", "profile.allow_release_any_session")
	}
	return released, own, err
}
