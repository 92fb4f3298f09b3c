package mcserver

import (
	"time"

	"mcagent/internal/onwire"
	"mcagent/internal/server/setup"
	"mcagent/mcdata"
)

// This file is a session's upgrade to emergency or imminent peril, and its cancel.

// upgrades returns what takes a leg's re-INVITE (TS 23.282 7.4.2.8 to 7.4.2.11).
func (s *Server) upgrades(x *session, from caller) func(*onwire.Info) error {
	return func(info *onwire.Info) error {
		if info.Priority() == mcdata.Normal && !info.StandsDown() && info.Emergency != onwire.False && info.Peril != onwire.False {
			return nil
		}
		sub, err := s.newSubmission(from, onwire.Body{Info: info})
		if err != nil {
			return err
		}
		switch priority := info.Priority(); {
		case priority == mcdata.Emergency && sub.denies(setup.Emergency), priority == mcdata.Normal && sub.denies(setup.StandDown):
			return onwire.MayNotSendEmergency.Fault()
		case priority == mcdata.ImminentPeril && !x.group:
			return onwire.BadIndicators.Fault()
		case priority == mcdata.ImminentPeril && sub.denies(setup.Peril):
			return onwire.MayNotSendPeril.Fault()
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		if info.Priority() == mcdata.Normal && x.priority != mcdata.Normal {
			s.setPriority(x, mcdata.Normal, from.account, sub.Origin)
		}
		s.raise(x, info.Priority(), from.account, sub.Origin)
		return nil
	}
}

func (s *Server) raise(x *session, priority mcdata.Priority, from *account, by mcdata.ID) {
	if priority > x.priority {
		s.setPriority(x, priority, from, by)
	}
}

// setPriority tells the other parties. It needs s.mu.
func (s *Server) setPriority(x *session, priority mcdata.Priority, from *account, by mcdata.ID) {
	x.priority, x.heard = priority, time.Now()
	info := &onwire.Info{CallingUser: by, Emergency: onwire.False, Peril: onwire.False}
	info.SetPriority(priority)
	for a, l := range x.legs {
		if a == from || priority == mcdata.Normal { // the rest only raise it, so at most three wait
			l.untold = nil
		}
		if a != from {
			l.untold = append(l.untold, info)
			s.tellPriority(l)
		}
	}
}

// tellPriority passes on changes of priority, one at a time and in order, once the leg has a call. It needs s.mu.
func (s *Server) tellPriority(l *leg) {
	if l.call == nil || l.telling || len(l.untold) == 0 {
		return
	}
	info := l.untold[0]
	l.untold, l.telling = l.untold[1:], true
	l.link.tasks.Go(func() {
		_ = l.call.Change(l.link.ctx, info) // each message says its own priority as well
		s.mu.Lock()
		defer s.mu.Unlock()
		l.telling = false
		s.tellPriority(l)
	})
}
