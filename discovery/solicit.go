package discovery

import (
	"math/rand/v2"
	"slices"
	"time"

	"mcagent/internal/timer"
	"mcagent/mcdata"
)

// A solicitor decides when to ask for single users: peers that have gone quiet,
// and users that the owner wants.
//
// The whole fleet notices a silence at the same moment. So each device lags by
// a random time, and holds back if it overhears the question meanwhile. The lag
// is one for the device, not one for each peer: when a hundred peers leave, the
// least of a hundred lags would be nearly nothing on every device.
type solicitor struct {
	rand  *rand.Rand
	peers *table
	lag   float64
	last  time.Time

	wanted     []wanted
	wantedFrom time.Time // no wanted user is due earlier
}

type wanted struct {
	user      mcdata.UserInfoID
	triesLeft int
	after     time.Time // the next try, or with none left the end of the rest
}

func (s *solicitor) find(user mcdata.UserInfoID) *wanted {
	for i := range s.wanted {
		if s.wanted[i].user == user {
			return &s.wanted[i]
		}
	}
	return nil
}

// want ignores a user that is being asked for or was just now, and any beyond
// maxWanted. Whatever prompted the call will prompt it again.
func (s *solicitor) want(now time.Time, user mcdata.UserInfoID) {
	s.wanted = slices.DeleteFunc(s.wanted, func(w wanted) bool { return w.triesLeft == 0 && timer.Due(w.after, now) })
	if s.find(user) == nil && len(s.wanted) < maxWanted {
		s.wanted = append(s.wanted, wanted{user, solicitTries, now})
		s.wantedFrom = timer.Sooner(s.wantedFrom, now)
	}
}

func (s *solicitor) answered(now time.Time, user mcdata.UserInfoID) {
	if w := s.find(user); w != nil {
		w.triesLeft, w.after = 0, now.Add(solicitGap)
	}
}

// asked notes a question for user, ours or overheard.
func (s *solicitor) asked(now time.Time, user mcdata.UserInfoID) {
	if p := s.peers.byUser[user]; p != nil && p.Present {
		gap := solicitGap
		if now.Sub(p.LastHeard) >= urgentAfter {
			gap = urgentGap
		}
		p.askAfter = timer.Later(p.askAfter, now.Add(gap))
	}
	// Copies of one round's question use up only one try.
	if w := s.find(user); w != nil && w.triesLeft > 0 && timer.Due(w.after, now.Add(solicitAhead)) {
		w.after = now.Add(solicitGap)
		if w.triesLeft--; w.triesLeft == 0 {
			w.after = now.Add(solicitRest)
		}
	}
}

// next returns when to call take, which may find that the need has passed.
func (s *solicitor) next() time.Time {
	from := timer.Sooner(s.peers.askFrom, s.wantedFrom)
	if from.IsZero() {
		return from
	}
	return timer.Later(from, s.last.Add(urgentGap)).Add(scale(solicitSpread(s.peers.present), s.lag))
}

// take returns the users to ask for now.
func (s *solicitor) take(now time.Time) []mcdata.UserInfoID {
	if s.review(); !timer.Due(s.next(), now) {
		// Without a new draw, those who never get to ask would collect at the
		// long lags, and one day all ask together.
		if s.lag = s.rand.Float64(); !timer.Due(s.next(), now) {
			return nil
		}
	}

	var users []mcdata.UserInfoID
	horizon := now.Add(solicitAhead)
	for _, p := range s.peers.entries {
		if p.solicitable() && timer.Due(p.askAfter, horizon) {
			users = append(users, p.UserInfo)
		}
	}
	for _, w := range s.wanted {
		if w.triesLeft > 0 && timer.Due(w.after, horizon) && !slices.Contains(users, w.user) {
			users = append(users, w.user)
		}
	}
	for _, user := range users {
		s.asked(now, user)
	}
	s.last, s.lag = now, s.rand.Float64()
	s.review()
	return users
}

// review makes the two lower bounds exact.
func (s *solicitor) review() {
	s.peers.askFrom, s.wantedFrom = time.Time{}, time.Time{}
	for _, p := range s.peers.entries {
		if p.solicitable() {
			s.peers.askFrom = timer.Sooner(s.peers.askFrom, p.askAfter)
		}
	}
	for _, w := range s.wanted {
		if w.triesLeft > 0 {
			s.wantedFrom = timer.Sooner(s.wantedFrom, w.after)
		}
	}
}
