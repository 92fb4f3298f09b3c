package core

import (
	"time"

	"mcagent/internal/config"
	"mcagent/internal/store"
	"mcagent/mcdata"
	"mcagent/onnet"
)

// moved is how many metres the user goes before the server is told.
const moved = 20

// A situation is the user's status and position, which the server needs for criteria and cannot read in messages.
type situation struct {
	stated   onnet.Situation
	status   string
	statusAt time.Time
}

func (c *Core) loadStatus() {
	for _, g := range c.groups.list {
		c.noteStatus(g.ID, c.store.Member(g.ID, c.bundle.User.ID))
	}
}

// noteStatus keeps the latest status that the user has sent to any group.
func (c *Core) noteStatus(group mcdata.ID, self store.Member) {
	if s := &c.situation; self.Status != nil && !self.StatusAt.Before(s.statusAt) {
		s.status, s.statusAt = c.statusView(group, *self.Status).Name, self.StatusAt
	}
}

// Situation returns what to tell the server. It compares equal to the last until there is news.
func (c *Core) Situation() onnet.Situation {
	s, fix := &c.situation.stated, c.freshFix()
	if !c.bundle.Server.Situation {
		return onnet.Situation{}
	}
	s.Status = c.situation.status
	if last := s.Position; fix == nil || last == nil || !(&config.Area{Latitude: last.Latitude, Longitude: last.Longitude, Radius: moved}).Holds(fix) {
		s.Position = fix
	}
	return *s
}
