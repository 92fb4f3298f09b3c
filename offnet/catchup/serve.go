package catchup

import (
	"encoding/binary"
	"slices"
	"time"

	"mcagent/internal/fleetwire"
	"mcagent/internal/timer"
	"mcagent/prose"
)

const (
	// window is the most items that one request brings.
	window = 64
	// One neighbour's requests get a quarter of the channel, and all answers that
	// we send or hear get half, each after a burst of a few seconds at full rate.
	// Urgent answers do not wait for that half, but have a limit of a third.
	neighbourShare = 4
	urgentShare    = 3
	commonShare    = 2
	burst          = 8 * time.Second
	// vectorShare is the part of the channel that vectors sent on demand may take.
	vectorShare = 16
	vectorBurst = 2 * time.Second
)

// serveState is what we owe a neighbour.
type serveState struct {
	owed  []Key // most urgent first
	spent timer.Budget
}

type server struct {
	at      time.Time
	turn    int // the neighbour to serve next
	common  timer.Budget
	urgent  timer.Budget
	asked   uint16 // the buckets whose vectors are wanted
	bucket  int    // the next of them to send
	vectors timer.Budget
}

// vector lists what we hold in a bucket. A list too long for a frame starts at a
// random place, so that asking again brings another part of it.
func (e *Engine) vector(b int) []byte {
	list := make([]holding, len(e.hold.live[b]))
	for i, l := range e.hold.live[b] {
		list[i] = holding{l.id, len(l.urgent) > 0, l.held}
	}
	head := binary.BigEndian.AppendUint32([]byte{byte(b)}, e.hold.digests[b])
	value, complete := appendHoldings(head, list)
	if complete {
		value[0] |= vectorComplete
		return value
	}
	start := e.cfg.Rand.IntN(len(list))
	list = slices.Concat(list[start:], list[:start])
	if first := &list[0]; e.cfg.Rand.IntN(2) == 0 {
		first.seqs = first.seqs[e.cfg.Rand.IntN(len(first.seqs)):]
	}
	value, _ = appendHoldings(value[:len(head)], list)
	return value
}

func (e *Engine) readAsk(now time.Time, r *reader) {
	to, asked := r.device(), r.uint16()
	switch n := e.neighbours.byDevice[to]; {
	case r.spoilt:
	case to == e.cfg.Device:
		e.server.asked |= asked
		e.server.at = now
	case n != nil && n.unknown&asked != 0:
		e.yield(now)
	}
}

func (e *Engine) readRequest(now time.Time, n *neighbour, r *reader) {
	to, list := r.device(), r.holdings()
	if r.spoilt {
		return
	}
	if to != e.cfg.Device {
		e.yield(now)
		return
	}
	n.owed = nil
	for _, pressing := range []bool{true, false} {
		for _, h := range list {
			l := e.hold.logs[h.log]
			if l == nil {
				continue
			}
			seqs := h.seqs.common(l.urgent)
			if !pressing {
				seqs = h.seqs.common(l.held).minus(seqs)
			}
			for seq := range seqs.all {
				if len(n.owed) == window {
					break
				}
				n.owed = append(n.owed, Key{l.id, seq})
			}
		}
	}
	e.server.at = now
}

// overhearAnswer charges another's answer to the common budget, and spares us from repeating it.
func (e *Engine) overhearAnswer(now time.Time, it *Item) {
	e.server.common.Allow(now, commonShare*e.airtime(len(it.raw)), burst)
	if urgent(it.Class) {
		e.server.urgent.Allow(now, urgentShare*e.airtime(len(it.raw)), burst)
	}
	if held := e.hold.entry(it.Key); held != nil && e.pushes.byKey[pushKey{Key: it.Key}] == nil {
		held.aired = now
	}
}

func (e *Engine) pollServer(now time.Time) time.Time {
	s := &e.server
	if !timer.Due(s.at, now) {
		return s.at
	}
	s.at = time.Time{}
	// In rotation, so that asking for the first buckets again and again cannot starve the last.
	for ; s.asked != 0; s.bucket = (s.bucket + 1) % buckets {
		b := s.bucket
		if s.asked&(1<<b) == 0 {
			continue
		}
		if ready := s.vectors.ReadyAt(vectorBurst); ready.After(now) {
			s.at = ready
			break
		}
		vector := e.vector(b)
		e.emit(prose.Control, fleetwire.TagVector, vector)
		s.vectors.Spend(now, vectorShare*e.airtime(len(vector)))
		s.asked &^= 1 << b
	}
	list := e.neighbours.list
	for idle := 0; idle < len(list); {
		s.turn = (s.turn + 1) % len(list)
		if idle++; e.serve(now, list[s.turn]) {
			idle = 0
		}
	}
	return s.at
}

// serve deals with the first item owed to a neighbour, and reports whether it could.
func (e *Engine) serve(now time.Time, n *neighbour) bool {
	if len(n.owed) == 0 {
		return false
	}
	s, key := &e.server, n.owed[0]
	held := e.hold.entry(key)
	if held == nil || now.Sub(held.aired) < 2*e.beat { // gone, or the request crossed it
		n.owed = n.owed[1:]
		return true
	}
	class, shared := prose.CatchUp, &s.common
	if held.log.urgent.has(key.Seq) {
		class, shared = prose.Emergency, &s.urgent
	}
	ready := timer.Later(n.spent.ReadyAt(burst), shared.ReadyAt(burst))
	if !ready.After(now) && !e.Room(class) {
		ready = e.RetryAt(now)
	}
	if ready.After(now) {
		s.at = timer.Sooner(s.at, ready)
		return false
	}
	n.owed = n.owed[1:]
	if it, ok := e.hold.item(key); ok {
		if urgent(it.Class) {
			class = it.Class
			s.urgent.Spend(now, urgentShare*e.airtime(len(it.raw)))
		}
		e.transmit(now, fleetwire.TagAnswer, class, &it)
		n.spent.Spend(now, neighbourShare*e.airtime(len(it.raw)))
		s.common.Spend(now, commonShare*e.airtime(len(it.raw)))
	}
	return true
}
