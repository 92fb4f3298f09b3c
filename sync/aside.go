package sync

import (
	"cmp"
	"maps"
	"slices"
	"time"
)

const (
	// maxAside bounds the items set aside. Beyond it the store is refusing everything, and the round fails.
	maxAside = 2000
	// rejectedFactor stretches the back-off after a refusal that probably only a person can mend.
	rejectedFactor = 16
)

// A setback keeps one item out of the way of the others for a while. It is
// held only in memory: the item stays pending, so a restart tries it again.
type setback struct {
	problem  *Problem
	failures int
	until    time.Time
}

// setAside fails if there is no room to.
func (s *Syncer) setAside(item CorrelationID, p *Problem) (err error) {
	s.update(func() {
		earlier, known := s.aside[item]
		if !known && len(s.aside) >= maxAside {
			err = p
			return
		}
		wait := s.backoff(earlier.failures + 1)
		if p.Code != ServerFault && p.Code != Throttled && p.Code != Stalled {
			wait *= rejectedFactor
		}
		wait = max(wait, p.retryAfter)
		s.aside[item] = setback{p, earlier.failures + 1, time.Now().Add(wait)}
	})
	return err
}

// skipper tells the items that are still set aside at a time.
func (s *Syncer) skipper(at time.Time) func(CorrelationID) bool {
	return func(item CorrelationID) bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		return s.aside[item].until.After(at)
	}
}

// retryAside makes every item due.
func (s *Syncer) retryAside() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for item, b := range s.aside {
		b.until = time.Time{}
		s.aside[item] = b
	}
}

// forgetAside drops the items that were due at a time and have not failed since:
// they have been uploaded, or have left the ledger.
func (s *Syncer) forgetAside(due time.Time) {
	s.update(func() {
		maps.DeleteFunc(s.aside, func(_ CorrelationID, b setback) bool { return !b.until.After(due) })
	})
}

// nextRetry returns how long until an item is due, up to most.
func (s *Syncer) nextRetry(most time.Duration) time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.options.Manual {
		for _, b := range s.aside {
			most = min(most, max(time.Until(b.until), s.options.Retry))
		}
	}
	return most
}

// asideProblems needs s.mu.
func (s *Syncer) asideProblems() []*Problem {
	counts, examples := map[Code]int{}, map[Code]CorrelationID{}
	for item, b := range s.aside {
		code := b.problem.Code
		counts[code]++
		examples[code] = min(cmp.Or(examples[code], item), item)
	}
	var problems []*Problem
	for _, code := range slices.Sorted(maps.Keys(counts)) {
		item := examples[code]
		if cause := s.aside[item].problem; counts[code] == 1 {
			problems = append(problems, problem(code, "%s is not synchronised, and will be tried again: %w", item, cause))
		} else {
			problems = append(problems, problem(code, "%s and %d more are not synchronised, and will be tried again: %w", item, counts[code]-1, cause))
		}
	}
	return problems
}
