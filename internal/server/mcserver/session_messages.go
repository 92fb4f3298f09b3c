package mcserver

import (
	"cmp"
	"slices"
	"time"

	"mcagent/internal/onwire"
	"mcagent/internal/server/setup"
	"mcagent/mcdata"
	"mcagent/onnet/msrp"
)

// This file ties the messages in a session to the queues.

// messagesIn returns the handler of a leg's media.
func (s *Server) messagesIn(x *session, from caller) msrp.Handler {
	return onwire.Messages(func(body onwire.Body) error {
		if body.Info == nil && len(body.Signalling) == 1 {
			body.Info, body.Recipients = s.envelope(x, from.account.id, body.Signalling[0])
		}
		return s.submitMedia(from, body)
	})
}

// envelope returns what a MESSAGE would say of a signalling part that has come in a session.
func (s *Server) envelope(x *session, user mcdata.ID, signalling []byte) (*onwire.Info, []mcdata.ID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	m, _ := mcdata.DecodeOnNetwork(signalling) // else it is refused later
	info, to := &onwire.Info{Type: onwire.PrivateSDS}, []mcdata.ID{x.target}
	if x.group {
		info.Type, info.RequestURI = onwire.GroupSDS, x.target
	} else if user == x.target {
		to[0] = x.initiator
	}
	report, ok := m.(*mcdata.SDSNotification)
	if !ok {
		// It has the session's priority, unless that would have it refused.
		right := map[mcdata.Priority]setup.Right{mcdata.Emergency: setup.Emergency, mcdata.ImminentPeril: setup.Peril}[x.priority]
		if u := s.dir.users[user]; u != nil && !slices.Contains(u.Deny, right) {
			info.SetPriority(x.priority)
		}
		return info, to
	}
	for _, member := range cmp.Or(s.dir.group(x.target), new(setup.Group)).Members {
		if _, sent := s.memory.facts[messageFact(member, report.ID)]; sent {
			to[0] = member
		}
	}
	return &onwire.Info{CallingGroup: info.RequestURI}, to
}

// sessionOf returns the session that a message belongs to, or nil. It needs s.mu.
func (s *Server) sessionOf(m *message) *session {
	switch info := m.Body.Info; {
	case m.Service != onwire.SDS || m.Origin == "" || m.Batch != "":
		return nil
	case info != nil && info.CallingGroup != "":
		return s.sessions[sessionKey{info.CallingGroup}]
	}
	return s.sessions[keyOf(m.Origin, m.Target, m.Group)]
}

// callFor returns the call in which an entry is to go, or nil. It needs s.mu.
func (s *Server) callFor(e *entry) *onwire.Call {
	if x := s.sessionOf(e.message); x != nil {
		// What is older goes by MESSAGE, which can say its age.
		if l := x.legs[e.account]; l != nil && l.call != nil && e.message.Accepted.After(l.since.Add(-time.Second)) {
			return l.call
		}
	}
	return nil
}
