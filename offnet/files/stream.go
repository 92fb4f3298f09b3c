package files

import (
	"slices"
	"time"
)

const (
	maxStreams = 32

	// A pilot echoes after this many symbols, but within these times.
	echoEvery      = 8
	calmEchoEvery  = 24
	youngEchoEvery = 3 // while the server is likely to be finding its rate
	minEchoGap     = 5 * time.Millisecond
	maxEchoGap     = 250 * time.Millisecond

	youngStream = 32 // symbols

	// volunteerGap is how long one answer to a call for any pilot silences the rest.
	volunteerGap = 100 * time.Millisecond

	// A longer run of losses is an outage, and says little of what comes next.
	maxLossRun = 16
	lossMemory = 1024 // symbols
	maxLoss    = 0.8
)

// stream is what a receiver knows of one server's symbols.
type stream struct {
	server  node
	seq     uint16
	heard   uint16
	heardAt time.Time
	gap     time.Duration // between the server's symbols, smoothed

	sent, lost float64 // lately

	echoedSeq uint16
	echoedAt  time.Time // by anyone
	echoDue   time.Time // zero if none is
}

func (s *stream) loss() float64 {
	if s.sent == 0 {
		return 0
	}
	return min(s.lost/s.sent, maxLoss)
}

func (e *Engine) stream(server node) *stream {
	if i := slices.IndexFunc(e.streams, func(s *stream) bool { return s.server == server }); i >= 0 {
		return e.streams[i]
	}
	return nil
}

// follow measures a server's stream, and schedules the echo that it asks for.
// t is nil for a transfer that we take no part in.
func (e *Engine) follow(now time.Time, sym symbol, t *transfer) {
	s := e.stream(sym.from)
	if s == nil {
		s = &stream{server: sym.from, seq: sym.seq - 1, heardAt: now}
		if len(e.streams) < maxStreams {
			e.streams = append(e.streams, s)
		} else {
			*slices.MinFunc(e.streams, func(a, b *stream) int { return a.heardAt.Compare(b.heardAt) }) = *s
			s = e.stream(sym.from)
		}
	}
	step := int(int16(sym.seq - s.seq))
	if step <= 0 && within(now, s.heardAt, servedLately) {
		return
	}
	step = max(step, 1)
	// A pause between rounds is not a slow channel, so the gap grows gently.
	sample := min(now.Sub(s.heardAt)/time.Duration(step), 2*s.gap+10*time.Millisecond)
	s.gap += (sample - s.gap) / 8
	s.sent += float64(min(step, maxLossRun))
	s.lost += float64(min(step, maxLossRun) - 1)
	if s.sent > lossMemory {
		s.sent, s.lost = s.sent/2, s.lost/2
	}
	s.seq, s.heardAt = sym.seq, now
	s.heard++

	switch {
	case t == nil:
	case sym.pilot == uint16(e.self):
		every := uint16(echoEvery)
		if sym.calm {
			every = calmEchoEvery
		} else if s.sent < youngStream {
			every = youngEchoEvery
		}
		if sym.probe || !within(now, s.echoedAt, maxEchoGap) || s.seq-s.echoedSeq >= every && !within(now, s.echoedAt, minEchoGap) {
			s.echoDue = now
		}
	case sym.pilot != anyPilot:
		s.echoDue = time.Time{}
	case t.fetch != nil && s.echoDue.IsZero() && !within(now, s.echoedAt, volunteerGap):
		// Those who hear well answer first.
		s.echoDue = now.Add(e.backoff(minSpread+2*s.gap) + scale(volunteerGap, s.loss()))
	}
}

func (e *Engine) hearEcho(now time.Time, ec echo) {
	if ec.server == e.self {
		e.pace.echoed(now, ec)
	} else if s := e.stream(ec.server); s != nil {
		s.echoedAt, s.echoDue = now, time.Time{}
	}
}

func (e *Engine) pollEchoes(now time.Time, next *deadline) {
	for _, s := range e.streams {
		if s.echoDue.IsZero() || !next.passed(now, s.echoDue) {
			continue
		}
		s.echoedSeq, s.echoedAt, s.echoDue = s.seq, now, time.Time{}
		e.feedback(echo{from: e.self, server: s.server, seq: s.seq, heard: s.heard, held: now.Sub(s.heardAt)}.append(nil))
	}
}
