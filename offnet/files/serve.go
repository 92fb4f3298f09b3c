package files

import (
	"slices"
	"time"
)

const (
	// maxServices bounds memory: each service keeps one block.
	maxServices = 8

	// electionSpread is how long holders wait to see if another answers.
	electionSpread = 120 * time.Millisecond

	// A jammed asker's requests leave all at once. So an open one that comes within
	// staleSymbols of one that named another server does not show that it has failed.
	staleSymbols = 8

	// A transfer that is over budget, or that hears an urgent one, gets one
	// part in this many of the channel.
	minorShare = 8
	// budgetFiles is how many times over a file can be sent at full speed.
	budgetFiles = 10
	minBudget   = 512 // symbols

	// minTurn is the fewest repair symbols that a block gets in its turn.
	minTurn = 4
)

// debt is what is owed of one block.
type debt struct {
	source bool
	repair uint16
}

// service is the sending side of a transfer, while it owes symbols.
type service struct {
	debts []debt // by block
	owed  int    // symbols, in all

	notBefore time.Time
	lastSent  time.Time
	asker     node // whose request began it; zero for a push or if others joined
	tentative bool // nobody has asked for us by name, so a rival may do instead
	stubborn  bool // the asker has not heard whoever else is serving
	avoid     node // the rival that the asker will not listen to

	// Blocks take turns, so that a weak receiver's long list does not stand in
	// front of a strong one's short list. Source and repair get equal shares.
	block        int // whose turn it is
	turn         int // symbols left in it
	sourceTurn   bool
	sourceLead   int // source symbols sent, less repair symbols
	repairCursor int
	nextRepair   uint32

	loaded int // the block in code, or -1
	code   codeBlock
}

// budget is a token bucket that bounds what endless requests can take.
type budget struct {
	spent float64 // symbols
	at    time.Time
}

// spend books one symbol, and reports whether the bucket has run dry.
func (b *budget) spend(now time.Time, airtime time.Duration, capacity float64) bool {
	if !b.at.IsZero() {
		b.spent -= float64(now.Sub(b.at)) / float64(minorShare*airtime)
	}
	b.spent, b.at = min(max(b.spent, 0)+1, capacity+1), now
	return b.spent >= capacity
}

// Push starts to send a whole transfer that nobody has asked for yet. It stops
// if no receiver shows itself within a few seconds.
func (e *Engine) Push(now time.Time, id ID) {
	t := e.transfers[id]
	if t == nil || !t.whole() || t.Size == 0 || slices.Contains(t.trusted, true) || !e.startServing(now, t) {
		return
	}
	t.service.notBefore, t.service.tentative, t.service.asker = now, false, 0
	for block := range t.done {
		t.owe(block, wholeBlock)
	}
}

func (e *Engine) startServing(now time.Time, t *transfer) bool {
	if t.service != nil {
		return true
	}
	if len(e.serving) == maxServices {
		// The receivers of whatever is turned away or put out will ask again.
		e.drops[dropBusy]++
		i := slices.IndexFunc(e.serving, func(other *transfer) bool {
			return other.service.owed == 0 || t.urgent && !other.urgent || other.overdrawn() && !t.overdrawn()
		})
		if i < 0 {
			return false
		}
		e.stopServing(e.serving[i])
	}
	t.service = &service{
		debts:  make([]debt, len(t.done)),
		loaded: -1,
		// Holders start far apart among the IDs, so they send different symbols.
		nextRepair: firstRepair + e.rand.Uint32N(symbolIDs-firstRepair),
		lastSent:   now,
	}
	e.serving = append(e.serving, t)
	return true
}

func (e *Engine) stopServing(t *transfer) {
	t.service = nil
	e.serving = slices.DeleteFunc(e.serving, func(other *transfer) bool { return other == t })
}

func (t *transfer) capacity() float64 {
	return minBudget + budgetFiles*float64(t.Size)/float64(t.SymbolSize)
}

func (t *transfer) overdrawn() bool { return t.budget.spent >= t.capacity() }

// owe raises a block's debt to count. Debts do not add up, since one symbol
// serves everyone.
func (t *transfer) owe(block, count int) {
	s := t.service
	d := &s.debts[block]
	underWay := s.turn > 0 && s.sourceTurn && s.block == block
	switch {
	case d.source || underWay || t.symbols(block) == 0:
	case count == wholeBlock:
		s.owed += t.symbols(block) - int(d.repair)
		*d = debt{source: true}
		if s.block == block {
			s.turn = 0
		}
	case count > int(d.repair):
		s.owed += count - int(d.repair)
		d.repair = uint16(count)
	}
}

// answer takes on what a request asks, if it is ours to answer.
func (e *Engine) answer(now time.Time, t *transfer, r request) {
	named := r.server == e.self && !r.avoid
	open := r.server == 0 || r.avoid && r.server != e.self
	if !named && !open {
		if t.service != nil && t.service.asker == r.from {
			e.stopServing(t)
		}
		t.passedBy, t.passedAt = r.from, now
		return
	}
	if open && !r.avoid && r.from == t.passedBy && within(now, t.passedAt, e.symbolTime(t)*staleSymbols) {
		return
	}
	if !r.insist {
		t.inVain = 0
	}
	if t.fetch != nil && r.insist {
		t.fetch.askedOfUs = true
	}
	busy := t.service != nil && t.service.owed > 0
	rivalled := within(now, t.rivalAt, rivalWindow)
	if open && !busy && rivalled && !r.insist {
		return
	}
	var inFlight map[int]int
	if named {
		inFlight = e.pace.inFlight(now, t.ID, r.heard)
	}
	for _, run := range r.runs {
		for block := int(run.first); block < run.end(); block++ {
			count := t.asks(run, block) - inFlight[block]
			if !t.verified(block) || count <= 0 {
				continue
			}
			if !e.startServing(now, t) {
				return
			}
			if run.count == wholeBlock && 2*inFlight[block] < count {
				count = wholeBlock
			}
			t.owe(block, count)
		}
	}
	s := t.service
	if s == nil {
		return
	}
	e.pace.heardFrom(now)
	switch {
	case busy && s.asker != r.from:
		s.asker = 0
	case !busy:
		s.asker, s.tentative, s.stubborn, s.avoid = r.from, true, rivalled, 0
		if open && !within(now, t.budget.at, servedLately) {
			s.notBefore = now.Add(e.electionDelay(t))
		}
		if r.insist && t.inVain > 1 {
			s.notBefore = now.Add(e.electionDelay(t) + e.collisionDelay(t))
		}
		if r.insist {
			t.inVain++
		}
	}
	if r.avoid {
		s.avoid = r.server
	}
	s.tentative = s.tentative && !named
}

// electionDelay lets those who hold everything go before those who hold part.
func (e *Engine) electionDelay(t *transfer) time.Duration {
	if t.whole() {
		return e.backoff(electionSpread / 2)
	}
	return electionSpread/2 + e.backoff(electionSpread/2)
}

// collisionDelay is for when our answers bring the asker nothing. Holders that cannot
// hear each other may be colliding there, and one must get a symbol in first.
func (e *Engine) collisionDelay(t *transfer) time.Duration {
	symbols := 1 << min(t.inVain, 5)
	return scale(e.symbolTime(t), float64(symbols)*e.rand.Float64())
}

func (e *Engine) symbolTime(t *transfer) time.Duration {
	return e.pace.airtime(int(t.SymbolSize) + symbolOverhead)
}

// overhearServer gives way to another holder that answered first, or that
// answered at the same time and has the lower node.
func (e *Engine) overhearServer(now time.Time, t *transfer, rival node) {
	old := rival == t.rival && within(now, t.rivalAt, rivalWindow)
	if !within(now, t.rivalAt, rivalWindow) || old {
		t.rival, t.rivalAt = rival, now
	}
	s := t.service
	if s == nil || !s.tentative || rival == s.avoid || s.stubborn && old {
		return
	}
	if s.loaded < 0 || rival < e.self {
		e.stopServing(t)
	}
}

// pollServices sends the symbols that the pace and room allow.
func (e *Engine) pollServices(now time.Time, room int, next *deadline) (blocked bool) {
	for {
		t, owing := e.nextService(now, next)
		if t == nil {
			if !owing {
				e.pace.rest(now, next)
			}
			return false
		}
		if now.Before(e.pace.free) {
			next.add(e.pace.wakeAt())
			return false
		}
		if room <= 0 {
			return true
		}
		if e.pace.abandoned(now) {
			for len(e.serving) > 0 {
				e.stopServing(e.serving[0])
			}
			continue
		}
		if err := e.sendSymbol(now, t); err != nil {
			e.fail(t, err)
		}
		room--
	}
}

// nextService picks the transfer to send from: an urgent one before others,
// and then the one that has waited longest.
func (e *Engine) nextService(now time.Time, next *deadline) (best *transfer, owing bool) {
	for i := len(e.serving) - 1; i >= 0; i-- {
		t := e.serving[i]
		s := t.service
		if s.owed == 0 {
			if next.passed(now, s.lastSent.Add(linger)) {
				e.stopServing(t)
			}
			continue
		}
		owing = true
		if !next.passed(now, s.notBefore) {
			continue
		}
		if best == nil || t.urgent && !best.urgent || t.urgent == best.urgent && t.sentAs < best.sentAs {
			best = t
		}
	}
	return best, owing
}

// nextTurn gives the turn to a block that is owed something.
func (t *transfer) nextTurn() {
	s := t.service
	source := slices.IndexFunc(s.debts, func(d debt) bool { return d.source })
	repair := -1
	for i := range s.debts {
		if block := (s.repairCursor + i) % len(s.debts); s.debts[block].repair > 0 {
			repair = block
			break
		}
	}
	if source < 0 || repair < 0 {
		s.sourceLead = 0
	}
	s.sourceTurn = source >= 0 && s.sourceLead <= 0
	if s.sourceTurn {
		s.block, s.turn = source, t.symbols(source)
		s.debts[source].source = false
		s.sourceLead += s.turn
		return
	}
	s.block, s.turn = repair, min(int(s.debts[repair].repair), max(t.symbols(repair)/32, minTurn))
	s.repairCursor = repair + 1
	s.sourceLead -= s.turn
}

func (e *Engine) sendSymbol(now time.Time, t *transfer) error {
	s := t.service
	if s.turn == 0 {
		t.nextTurn()
	}
	if s.loaded != s.block {
		if err := t.loadVerified(s.block, &s.code); err != nil {
			return err
		}
		s.loaded = s.block
	}
	sym := symbol{from: e.self, transfer: t.ID, block: uint16(s.block)}
	if s.sourceTurn {
		sym.id = uint32(s.code.symbols() - s.turn)
	} else {
		sym.id = s.nextRepair
		s.nextRepair = max((s.nextRepair+1)%symbolIDs, firstRepair)
		s.debts[s.block].repair--
	}
	s.turn--
	s.owed--
	s.lastSent = now

	length := t.symbolLength(s.block, sym.id)
	airtime := e.symbolTime(t)
	overdrawn := t.budget.spend(now, airtime, t.capacity())
	// Others give way to an urgent symbol, so an overdrawn transfer sends none.
	sym.urgent = t.urgent && !overdrawn
	gap, sharers := airtime, 0
	if overdrawn || !t.urgent && within(now, e.urgentHere, rivalWindow) {
		gap *= minorShare
		s.notBefore = now.Add(gap)
	}
	for _, other := range e.serving {
		if other == t || other.service.owed > 0 {
			sharers++
		}
	}
	gap *= time.Duration(sharers)
	// The bound is how long receivers wait for a server that has gone.
	sym.wait = scale(gap, min(float64(s.owed), max(16, float64(time.Second)/float64(gap))))
	t.sentAs = e.pace.stamp(now, &sym, length+symbolOverhead, s.owed)

	frame := sym.appendHeader(make([]byte, 0, length+symbolOverhead))[:symbolHeader+length]
	s.code.encode(frame[symbolHeader:], sym.id)
	e.frames = append(e.frames, Frame{Data: e.send.seal(frame), Symbol: true, Urgent: sym.urgent})
	return nil
}
