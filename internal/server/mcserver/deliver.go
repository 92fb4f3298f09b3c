package mcserver

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcagent/internal/onwire"
	"mcagent/internal/server/storage"
	"mcagent/mcdata"
)

// Each user has two lanes, so that no backlog holds up an emergency. Each has
// one request in flight, which keeps its messages in order.
const (
	ordinary = iota
	urgent
)

const (
	// A recipient that cannot take a message now gets it again after a pause that doubles up to TDP1.
	firstRetry = 100 * time.Millisecond
	tdp1       = time.Minute

	maxBatch       = 50
	maxBatchOctets = 48 << 10
)

// A form is the parts of a message that one recipient is to get.
type form uint8

const (
	whole        form = iota
	unasked           // with no request for a report (TS 23.282 7.4.2.5.2)
	itemOnly          // for a gateway to carry
	standardOnly      // for other vendors' clients: ours have had its item
	extendedOnly      // other vendors' clients would not know what it is
)

// An entry is a message that waits for one user.
type entry struct {
	Form     form
	Lossless bool // it has no time to live, and stands in the message store while it waits

	message *message
	account *account
	stored  bool
	due     time.Time
	pause   time.Duration
	done    bool
	// A file is offered on the media plane once, and is pushing until that has an outcome.
	offered, pushing bool
	// inStore is set before the attempt, so that it is never false of an object that exists.
	inStore, deposited bool
}

func (m *message) lane() int {
	if m.Urgent {
		return urgent
	}
	return ordinary
}

// retain and letGo count the holders of a message, which takes up room until the last has let go.
func (s *Server) retain(m *message) {
	if m.holders++; m.holders == 1 {
		s.held += m.size
	}
}

func (s *Server) letGo(m *message) {
	if m.holders--; m.holders > 0 {
		return
	}
	if s.held -= m.size; m.stored {
		s.journal.add(func(tx storage.Tx) { tx.Delete(m.key()) }, nil)
	}
}

func (s *Server) enqueue(e *entry) {
	m, a := e.message, e.account
	if m.Supersedes {
		for _, earlier := range slices.Clone(a.lanes[m.lane()]) {
			if earlier.message.Supersedes && earlier.message.Target == m.Target {
				s.finish(earlier)
			}
		}
	}
	s.retain(m)
	a.lanes[m.lane()] = append(a.lanes[m.lane()], e)
	if m.window > 0 {
		// The first report starts TDC1, and the last that is expected ends it (TS 24.282 12.2.3).
		e.due = time.Now().Add(m.window)
		batch := slices.DeleteFunc(slices.Clone(a.lanes[ordinary]), func(other *entry) bool { return other.message.Batch != m.Batch })
		if len(batch) >= m.asked {
			batch[0].due = time.Time{}
		}
	}
	if a.binding != nil {
		a.binding.signal(m.lane())
	}
}

// finish ends an entry's wait, however it came to an end.
func (s *Server) finish(e *entry) {
	if e.done {
		return
	}
	e.done = true
	lane := &e.account.lanes[e.message.lane()]
	if i := slices.Index(*lane, e); i == 0 {
		(*lane)[0], *lane = nil, (*lane)[1:]
	} else {
		*lane = slices.Delete(*lane, i, i+1)
	}
	if e.inStore {
		s.released = append(s.released, e) // its record stays until its object has gone
	} else {
		s.forget(e)
	}
}

func (s *Server) forget(e *entry) {
	if e.stored {
		s.journal.add(func(tx storage.Tx) { tx.Delete(e.key()) }, nil)
	}
	s.letGo(e.message)
}

func (b *binding) signal(lane int) {
	select {
	case b.wake[lane] <- struct{}{}:
	default:
	}
}

// retryNow ends the pauses: what was refused may be taken after a registration.
func (b *binding) retryNow() {
	for lane, waiting := range b.account.lanes {
		for _, e := range waiting {
			if e.pause > 0 {
				e.due, e.pause = time.Time{}, 0
			}
		}
		b.signal(lane)
	}
}

// pump sends one lane's requests for as long as the binding lasts.
func (s *Server) pump(ctx context.Context, b *binding, lane int) {
	var later <-chan time.Time
	for {
		select {
		case <-b.wake[lane]:
		case <-later:
		case <-ctx.Done():
			return
		}
		for ctx.Err() == nil {
			s.mu.Lock()
			var notify *sip.Request
			if lane == urgent {
				notify = s.nextNotify(b)
			}
			batch, next := s.nextBatch(b, lane)
			for batch != nil && s.startPush(ctx, b, batch[0]) {
				batch, next = s.nextBatch(b, lane)
			}
			var session *onwire.Call
			if batch != nil {
				session = s.callFor(batch[0])
			}
			s.mu.Unlock()
			if notify != nil {
				_, err := b.link.flow.Do(ctx, notify)
				s.settle(b, nil, err)
			} else if batch != nil {
				s.settle(b, batch, s.carry(ctx, b, batch, session))
			} else {
				if later = nil; !next.IsZero() {
					later = time.After(time.Until(next))
				}
				break
			}
		}
	}
}

// nextBatch returns the first entry that is due, with the reports that can join
// it; or else when the next will be. It needs s.mu.
func (s *Server) nextBatch(b *binding, lane int) (batch []*entry, next time.Time) {
	now, waiting := time.Now(), &b.account.lanes[lane]
	for i := 0; i < len(*waiting) && b.account.binding == b; i++ {
		switch e := (*waiting)[i]; {
		case !e.suits(b) || e.expired(now):
			s.finish(e)
			i--
		case e.pushing, e.Lossless && e.message.Group && !s.affiliated(b.account, e.message.Target):
		case e.due.After(now):
			if next.IsZero() || e.due.Before(next) {
				next = e.due
			}
		case e.message.Batch == "" || e.Form != whole:
			return []*entry{e}, next
		default:
			var octets int64
			for _, other := range (*waiting)[i:] {
				if other.message.Batch == e.message.Batch && other.Form == whole {
					other.due = time.Time{}
					if octets += other.message.size; batch == nil || len(batch) < maxBatch && octets <= maxBatchOctets {
						batch = append(batch, other)
					}
				}
			}
			return batch, next
		}
	}
	return nil, next
}

func (e *entry) expired(now time.Time) bool { return !e.Lossless && now.After(e.message.Expires) }

// suits keeps items from clients that do not have our feature tag.
func (e *entry) suits(b *binding) bool {
	if b.extended {
		return e.Form != standardOnly
	}
	return e.Form != itemOnly && e.Form != extendedOnly && e.message.Body.Info != nil
}

// body returns what the entry's user is to get, as of now.
func (e *entry) body() onwire.Body {
	m := e.message
	body := m.Body
	if e.Form == itemOnly {
		body = onwire.Body{Items: body.Items}
	}
	if body.Info != nil {
		body.Info = new(*body.Info)
	}
	switch {
	case body.Info == nil || m.Origin == "" && e.account.isPartner():
	case !e.account.isPartner():
		if body.Info.RequestURI = e.account.id; e.Form == unasked {
			body.Signalling = [][]byte{m.Unasked}
		}
	case m.Group: // a partner gets a message as its sender's client would send it
		body.Info.RequestURI, body.ReportFrom = m.Target, m.ReportFrom
	default:
		body.Recipients = []mcdata.ID{m.Target}
	}
	body.Items = slices.Clone(body.Items)
	for i := range body.Items {
		body.Items[i].Age += max(time.Since(m.Accepted), 0)
	}
	return body
}

// settle acts on the outcome of a request. Only the client's own final answer ends a wait.
func (s *Server) settle(b *binding, batch []*entry, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch status := onwire.AsFault(err, 0).Status; {
	case errors.Is(err, context.Canceled):
	case status == 0 && err != nil, status == sip.StatusNotFound, status == sip.StatusRequestTimeout, status == sendFailed:
		if b.account.binding == b {
			s.cutOff(b)
		}
	case status == sip.StatusTemporarilyUnavailable, status == sip.StatusBusyHere, status >= 500 && status <= 504:
		for _, e := range batch {
			e.pause = min(max(2*e.pause, firstRetry), tdp1)
			e.due = time.Now().Add(e.pause)
		}
	default:
		for _, e := range batch {
			if s.finish(e); status >= 300 {
				s.parts.Log.Warn("a message is dropped: its recipient refuses it", "user", b.account.id, "from", e.message.Origin, "status", status)
			}
		}
	}
}

// sendFailed is Kamailio's answer when it has no connection to the client.
const sendFailed = 477
