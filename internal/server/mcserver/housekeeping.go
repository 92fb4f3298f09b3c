package mcserver

import (
	"context"
	"slices"
	"strconv"
	"time"

	"mcagent/internal/server/storage"
)

const (
	sweepEvery = 500 * time.Millisecond
	// maxDeposits bounds the commits of one sweep to the message store, in each direction.
	maxDeposits = 256
)

// keepHouse does all that time or the disk paces, until ctx ends.
func (s *Server) keepHouse(ctx context.Context) {
	tick := time.NewTicker(sweepEvery)
	defer tick.Stop()
	for {
		s.mu.Lock()
		s.callPartners(ctx)
		s.mu.Unlock()
		select {
		case <-tick.C:
			s.sweep(time.Now())
		case <-ctx.Done():
			return
		}
	}
}

func (s *Server) sweep(now time.Time) {
	s.mu.Lock()
	s.expireLinks(now)
	s.evaluate(now)
	s.forgetAdhoc(now)
	for _, x := range s.sessions {
		s.gather(x)
	}
	deposits := s.expireEntries(now)
	if names := s.memory.expire(now); len(names) > 0 {
		s.journal.add(func(tx storage.Tx) {
			for _, name := range names {
				tx.Delete(factKeys + name)
			}
		}, nil)
	}
	n := min(len(s.released), maxDeposits)
	released := slices.Clone(s.released[:n])
	s.released = slices.Delete(s.released, 0, n)
	s.mu.Unlock()

	for _, e := range deposits {
		s.deposit(e)
	}
	for _, e := range released {
		if err := s.parts.Store.Release(e.account.id, e.message.name()); err != nil {
			s.parts.Log.Warn("a delivered message stays in the message store", "user", e.account.id, "error", err)
		}
		s.mu.Lock()
		s.forget(e)
		s.mu.Unlock()
	}
	if err := s.parts.Content.Sweep(now, s.tellFileGone); err != nil {
		s.parts.Log.Warn("expired files stay for now", "error", err)
	}
}

// expireEntries drops what has waited too long, and returns what is to go to the message store. It needs s.mu.
func (s *Server) expireEntries(now time.Time) (deposits []*entry) {
	for _, a := range s.accounts {
		var expired []*entry
		for _, lane := range a.lanes {
			for _, e := range lane {
				switch {
				case e.expired(now) || s.dir.users[a.id] == nil && s.dir.partners[a.id] == nil:
					expired = append(expired, e)
				case e.Lossless && !e.deposited && len(deposits) < maxDeposits && now.Sub(e.message.Accepted).Abs() > sweepEvery:
					e.inStore, e.deposited, deposits = true, true, append(deposits, e)
				}
			}
		}
		for _, e := range expired {
			s.finish(e)
		}
		if len(expired) > 0 {
			s.parts.Log.Info("messages have expired undelivered", "user", a.id, "count", len(expired))
		}
	}
	return deposits
}

func (m *message) name() string {
	return strconv.FormatInt(m.Accepted.UnixNano(), 36) + "-" + strconv.FormatUint(m.sequence, 36)
}

// deposit puts an undelivered message in its recipient's box (TS 23.282 5.1, 7.4.2.13).
// If that fails, it still waits in the queue.
func (s *Server) deposit(e *entry) {
	m, body := e.message, e.body()
	attributes := map[string][]string{"Direction": {"In"}, "From": {string(m.Origin)}, "To": {string(m.Target)}, "Date": {m.Accepted.UTC().Format(time.RFC3339)}}
	contentType, content := body.Marshal()
	if err := s.parts.Store.Hold(e.account.id, m.name(), attributes, contentType, content); err != nil {
		s.parts.Log.Warn("an undelivered message is not in the message store", "user", e.account.id, "error", err)
	}
}
