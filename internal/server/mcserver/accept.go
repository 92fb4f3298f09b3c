package mcserver

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/google/uuid"

	"mcagent/internal/onwire"
	"mcagent/internal/server/content"
	"mcagent/internal/server/setup"
	"mcagent/internal/server/storage"
	"mcagent/mcdata"
)

// fleetingLife is how long a fleeting item, or a receipt, is worth delivering.
const fleetingLife = 10 * time.Second

var errFull = &onwire.Fault{Status: sip.StatusServiceUnavailable, Detail: "the server has no room for more waiting messages"}

// accept returns once a submission is on disk and in its recipients' queues. It
// reports whether its one recipient is away.
func (s *Server) accept(sub *submission) (deferred bool, err error) {
	committed := make(chan error, 1)
	s.mu.Lock()
	err = s.route(sub, committed)
	deferred = !sub.Group && s.accountFor(sub.Target).binding == nil
	s.mu.Unlock()
	if err != nil {
		return false, err
	}
	return deferred, <-committed
}

// route needs s.mu. Unless it fails, committed is sent the outcome.
func (s *Server) route(sub *submission, committed chan<- error) error {
	if sub.roll != nil {
		if err := s.applyRoll(sub); err != nil {
			return err
		}
		sub.group = s.dir.group(sub.Target)
	}
	if err := s.correlate(sub); err != nil {
		return err
	}
	if err := s.requireAffiliation(sub); err != nil {
		return err
	}
	var names []string
	if sub.item != "" {
		names = append(names, sub.item)
	}
	if sub.id != uuid.Nil {
		names = append(names, messageFact(sub.Origin, sub.id))
	}
	// An item and its standard parts may come apart: one from a gateway, the other from the origin.
	shape := whole
	if slices.ContainsFunc(names, func(name string) bool { return s.memory.facts[name].Standard }) {
		sub.Body = onwire.Body{Items: sub.Body.Items}
	}
	// An item does not name an alias, so a message that has one goes whole even after its item.
	aliased := sub.Body.Info != nil && (sub.Body.Info.Alias != "" || sub.Body.Info.CalledAlias != "")
	if _, seen := s.memory.facts[sub.item]; seen && !aliased {
		sub.Body.Items, shape = nil, standardOnly
	}
	if sub.Body.Info == nil && sub.Body.Items == nil {
		s.confirmDuplicate(names[0], committed)
		return nil
	}
	sub.Accepted = time.Now()
	if sub.Expires = sub.Accepted.Add(time.Duration(sub.Delivery.TimeToLive)); sub.fleeting {
		sub.Expires = sub.Accepted.Add(fleetingLife)
	}
	entries, err := s.recipients(sub, shape)
	if err != nil {
		return err
	}
	if x := s.sessionOf(sub.message); x != nil && !sub.fleeting {
		x.heard = sub.Accepted
	}
	learnt := map[string]fact{}
	for _, name := range names {
		f := fact{Expires: sub.Expires, Target: sub.Target, Standard: sub.Body.Info != nil, fleeting: sub.fleeting}
		for _, e := range entries {
			if e.Form != unasked {
				f.Asked++
			}
		}
		if known, ok := s.memory.facts[name]; !ok || !known.Standard && f.Standard {
			learnt[name] = f
		}
	}
	return s.commit(sub.message, entries, learnt, !sub.fleeting, committed)
}

// confirmDuplicate answers after the original's commit, and as that went.
func (s *Server) confirmDuplicate(name string, committed chan<- error) {
	s.journal.add(nil, func(error) {
		s.mu.Lock()
		defer s.mu.Unlock()
		if _, kept := s.memory.facts[name]; kept {
			committed <- nil
		} else {
			committed <- errors.New("the first copy could not be stored")
		}
	})
}

// correlate matches a report to a message that the server passed on to its sender (TS 24.282 12.2.3).
func (s *Server) correlate(sub *submission) error {
	if sub.answers == uuid.Nil {
		return nil
	}
	name := messageFact(sub.Target, sub.answers)
	f := s.memory.facts[name]
	g := sub.directory.group(f.Target)
	switch {
	case g != nil && slices.Contains(g.Members, sub.Origin):
		if sub.Body.Info.CallingGroup = g.ID; g.Aggregate > 0 && sub.users[sub.Target] != nil && sub.Service == onwire.SDS {
			sub.Batch, sub.window, sub.asked = name, time.Duration(g.Aggregate), f.Asked
		}
	case f.Target == sub.Origin:
		sub.Body.Info.CallingGroup = ""
	case sub.item != "":
		sub.Body = onwire.Body{Items: sub.Body.Items} // the message came off-network
	default:
		return onwire.NoSuchMessage.Fault()
	}
	return nil
}

// requireAffiliation affiliates the sender of an alert implicitly (TS 24.282 16.2.3.1).
func (s *Server) requireAffiliation(sub *submission) error {
	a := s.accountFor(sub.Origin)
	switch info := sub.in.Info; {
	case !sub.Group || info == nil || s.affiliated(a, sub.Target):
	case info.Alert == onwire.Absent:
		return onwire.NotAffiliated.Fault()
	case info.Alert == onwire.True:
		s.journal.add(a.affiliate(append(slices.Clip(a.groups), sub.Target)), nil)
		if a.binding != nil {
			a.binding.changed(affiliations)
		}
	}
	return nil
}

func (s *Server) recipients(sub *submission, shape form) (entries []*entry, err error) {
	// Lossless delivery is for messages and files, not for reports or keys.
	lasting := sub.id != uuid.Nil && !sub.fleeting
	if !sub.Group {
		a := s.accountFor(sub.Target)
		if !s.hasRoom(a, sub.message) {
			return nil, errFull
		} else if a.isPartner() {
			return []*entry{{message: sub.message, account: a}}, nil
		}
		return []*entry{{message: sub.message, account: a, Form: shape, Lossless: lasting && sub.user(a.id).Lossless}}, nil
	}
	audience := sub.Body.Items != nil && slices.ContainsFunc(sub.gateways, func(u *setup.User) bool {
		return u.ID != sub.Submitter && slices.Contains(u.Serves, sub.Target) && s.account(u.ID).binding != nil
	})
	for _, id := range sub.group.Members {
		if id == sub.Origin || id == sub.Submitter || !sub.reaches(sub.Origin, id) {
			continue
		}
		e := &entry{message: sub.message, account: s.accountFor(id), Form: shape, Lossless: lasting && sub.group.Lossless}
		if e.account.isPartner() {
			if e.Form, e.Lossless = whole, false; slices.ContainsFunc(entries, func(other *entry) bool { return other.account == e.account }) {
				continue
			}
		} else if !e.Lossless && !s.affiliated(e.account, sub.Target) {
			continue
		}
		if audience = true; !s.hasRoom(e.account, sub.message) {
			s.parts.Log.Warn("a member misses a group message: too many wait for them", "user", id, "group", sub.Target)
			continue
		}
		if shape == whole && !e.account.isPartner() && sub.Unasked != nil && !slices.Contains(sub.in.ReportFrom, id) {
			e.Form = unasked
		}
		entries = append(entries, e)
	}
	// The sender of a message or an alert is to know that nobody got it, and try again.
	if !audience && !sub.Adhoc && shape == whole && (sub.id != uuid.Nil || sub.Urgent) {
		return nil, onwire.NobodyAffiliated.Fault()
	}
	return entries, nil
}

func (s *Server) hasRoom(a *account, m *message) bool {
	return len(a.lanes[m.lane()]) < s.dir.Delivery.Backlog
}

// commit stores a message and then queues it. An urgent one is queued even if the
// disk fails, though its sender is told to send it again. It needs s.mu.
func (s *Server) commit(m *message, entries []*entry, learnt map[string]fact, durable bool, committed chan<- error) error {
	record, err := json.Marshal(m)
	if err != nil {
		return fmt.Errorf("encoding a message: %w", err)
	}
	quota := int64(s.dir.Delivery.Quota)
	if m.Urgent {
		quota += quota / 4
	}
	if s.held+int64(len(record)) > quota {
		return errFull
	}
	s.sequence++
	m.sequence, m.size = s.sequence, int64(len(record))
	s.retain(m)
	for name, f := range learnt {
		s.memory.learn(name, f)
	}
	var write func(storage.Tx)
	if durable {
		write = func(tx storage.Tx) { store(tx, m, record, entries, learnt) }
	}
	s.journal.add(write, func(err error) {
		s.mu.Lock()
		defer s.mu.Unlock()
		if m.stored = durable && err == nil && len(entries) > 0; err == nil || m.Urgent {
			s.distribute(m, entries, durable)
		}
		for name := range learnt {
			if err != nil {
				delete(s.memory.facts, name)
			}
		}
		s.letGo(m)
		committed <- err
	})
	return nil
}

func (s *Server) distribute(m *message, entries []*entry, durable bool) {
	for _, e := range entries {
		if e.stored = m.stored; durable || e.account.binding != nil {
			m.offered = append(m.offered, e.account.id)
			s.enqueue(e)
		}
	}
	if !m.Group || m.Adhoc {
		for _, e := range entries {
			s.offerToGateways(e.account, []*entry{e})
		}
	} else if m.Body.Items != nil {
		for _, gateway := range s.dir.gateways {
			if slices.Contains(gateway.Serves, m.Target) {
				s.offer(m, gateway.ID)
			}
		}
	}
}

// confirmAlert sends the receipt of TS 24.282 6.3.7.1.5. It needs s.mu.
func (s *Server) confirmAlert(b *binding, alert *onwire.Info) {
	m := &message{Service: onwire.Core, Urgent: true, Target: b.account.id, Accepted: time.Now(), Expires: time.Now().Add(fleetingLife),
		Body: onwire.Body{Info: &onwire.Info{Alert: alert.Alert, AlertReceived: onwire.True, ClientID: b.client, CallingGroup: alert.RequestURI}}}
	if s.hasRoom(b.account, m) {
		s.enqueue(&entry{message: m, account: b.account})
	}
}

// tellFileGone sends an FD NETWORK NOTIFICATION to the sender of a file and those who were to get it (TS 24.282 12.4).
func (s *Server) tellFileGone(a content.Announcement, deleted bool) error {
	now := time.Now()
	signalling, err := (&mcdata.FDNetworkNotification{Deleted: deleted, Time: now, Conversation: a.Conversation, ID: a.ID}).AppendBinary(nil)
	if err != nil {
		return err
	}
	s.mu.Lock()
	m := &message{Service: onwire.FD, Accepted: now, Expires: now.Add(time.Duration(s.dir.Delivery.TimeToLive)),
		Body: onwire.Body{Info: &onwire.Info{Type: onwire.Notify}, Signalling: [][]byte{signalling}}}
	users := []mcdata.ID{a.Target}
	if g := s.dir.group(a.Target); g != nil {
		m.Body.Info.CallingGroup = g.ID
		users = slices.DeleteFunc(slices.Clone(g.Members), func(id mcdata.ID) bool { return !s.affiliated(s.accountFor(id), g.ID) })
	}
	var entries []*entry
	for _, id := range slices.Compact(slices.Sorted(slices.Values(append(users, a.Sender)))) {
		if s.dir.users[id] != nil && s.hasRoom(s.account(id), m) {
			entries = append(entries, &entry{message: m, account: s.account(id)})
		}
	}
	committed := make(chan error, 1)
	err = s.commit(m, entries, nil, true, committed)
	s.mu.Unlock()
	if err != nil {
		return err
	}
	return <-committed
}
