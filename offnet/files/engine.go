// Package files moves one file to many devices over a lossy multicast channel,
// as docs/file-protocol.md specifies.
//
// Content is cut into blocks and sent as symbols under an erasure code.
// Receivers say how many symbols they lack, and whoever holds the content
// answers. The package sees only ciphertext, so a carrier runs the same code as
// a recipient.
//
// An [Engine] does no I/O of its own and starts no goroutine. Datagrams and the
// time go in; frames, events and the next deadline come out. Given the same
// seed and input, it gives the same output.
package files

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"mcagent/internal/fleetwire"
)

// Config describes an engine's channel.
type Config struct {
	// Rate is the channel's capacity in bits a second, or 0 to find it.
	Rate int64
	// Overhead is the octets of link, IP and UDP header on each datagram.
	Overhead int
	// Rand must be seeded differently on each device and at each start.
	Rand *rand.Rand
}

// Frame is a datagram for the fleet's multicast address.
type Frame struct {
	Data []byte
	// Symbol is true for content, and false for feedback, which is small and
	// should overtake content.
	Symbol bool
	// Urgent marks a symbol of an urgent transfer.
	Urgent bool
}

// EventKind says what happened to a transfer.
type EventKind uint8

// The kinds of event.
const (
	// Complete: all the content is committed and matches the ticket.
	Complete EventKind = iota + 1
	// Failed: the content could not be read or written, and the engine has
	// forgotten the transfer.
	Failed
	// Wanted: a neighbour keeps asking for a transfer that the engine does not
	// have, and that nobody is getting through to it.
	Wanted
)

// Event is news of one transfer.
type Event struct {
	Kind EventKind
	ID   ID
	Err  error // for Failed
}

// Output is what [Engine.Poll] returns. Its slices are valid until the next
// call on the engine, but each frame's Data is the caller's to keep.
type Output struct {
	Frames []Frame
	Events []Event
	// Next is when to poll again, or zero if only input will give it work.
	Next time.Time
	// Blocked means that a symbol is due, and waits for room.
	Blocked bool
}

// Drop is the reason that something was discarded.
type Drop string

// The reasons, as [Engine.Drops] counts them.
const (
	dropMalformed       Drop = "malformed"
	dropUnauthenticated Drop = "unauthenticated"
	dropUnknownKind     Drop = "unknown-kind"
	dropUnclaimed       Drop = "unclaimed"
	dropSurplus         Drop = "surplus"
	dropBadBlock        Drop = "bad-block"
	dropShunned         Drop = "shunned"
	dropBusy            Drop = "busy"
)

// transfer is one file, in any stage from wholly missing to wholly held.
type transfer struct {
	*holding
	urgent  bool
	fetch   *fetch   // nil once whole
	service *service // nil unless symbols are owed
	budget  budget
	sentAs  uint64 // the place of its last symbol among all that were sent

	rival    node // another device that is serving it
	rivalAt  time.Time
	passedBy node // the last asker that named another server
	passedAt time.Time
	inVain   int // insistent requests in a row that we have answered
}

// Engine is one device's side of all its transfers. It is not safe for
// concurrent use.
type Engine struct {
	self   node
	rand   *rand.Rand
	send   *authenticator
	accept []*authenticator

	transfers map[ID]*transfer
	// The transfers that have timers, in an order that does not depend on a map.
	fetching, serving []*transfer
	announcing        []announcement

	pace       pace
	streams    []*stream
	strangers  strangers
	urgentHere time.Time // when a neighbour last sent an urgent symbol

	scratch     codeBlock
	scratchUsed time.Time
	frames      []Frame
	events      []Event
	drops       map[Drop]uint64
}

// New returns an engine that is silent and deaf until [Engine.SetKeys].
func New(c Config) *Engine {
	e := &Engine{
		rand:      c.Rand,
		transfers: map[ID]*transfer{},
		pace:      newPace(c.Rate, c.Overhead),
		drops:     map[Drop]uint64{},
	}
	for uint16(e.self) == noPilot || uint16(e.self) == anyPilot {
		e.self = node(c.Rand.Uint32())
	}
	return e
}

// SetKeys sets the key that frames are sent under, and any others that they
// are accepted under.
func (e *Engine) SetKeys(send FleetKey, accept ...FleetKey) error {
	keys := []FleetKey{send}
	for _, key := range accept {
		if !slices.Contains(keys, key) {
			keys = append(keys, key)
		}
	}
	all := make([]*authenticator, len(keys))
	for i, key := range keys {
		var err error
		if all[i], err = newAuthenticator(key); err != nil {
			return fmt.Errorf("deriving frame keys: %w", err)
		}
	}
	e.send, e.accept = all[0], all
	return nil
}

// SetRate changes [Config.Rate].
func (e *Engine) SetRate(bits int64) { e.pace.configure(bits) }

// Options are a transfer's settings on one device.
type Options struct {
	// Urgent has it served before others.
	Urgent bool
	// Checked means that the caller hashes the whole content anyway, as a
	// recipient does the plaintext. The engine then takes some blocks of a large
	// file on trust. The caller must answer [Complete] with [Engine.Confirm] or
	// [Engine.Recheck]; until then those blocks may be wrong, and are not served.
	Checked bool
}

// Add starts a transfer: the engine serves what it holds and fetches the rest.
// state says what content holds already. It comes from [Ticket.Seal] or
// [Engine.State]; anything else means that content holds nothing. A [Complete]
// event follows once the content is whole, even if it is whole from the start.
func (e *Engine) Add(now time.Time, ticket Ticket, content Content, state []byte, o Options) error {
	if err := ticket.Validate(); err != nil {
		return err
	}
	if e.transfers[ticket.ID] != nil {
		return errors.New("the transfer has been added already")
	}
	h, ok := restoreHolding(ticket, content, state)
	if !ok {
		h = newHolding(ticket, content)
	}
	h.trusting = o.Checked
	t := &transfer{holding: h, urgent: o.Urgent}
	e.transfers[t.ID] = t
	early, wanted := e.strangers.claim(t.ID)
	if t.whole() {
		e.completed(now, t, wanted)
		return nil
	}
	e.startFetching(now, t)
	t.fetch.askedOfUs = wanted
	for _, s := range early {
		if e.transfers[t.ID] == t {
			e.takeSymbol(now, t, s)
		}
	}
	return nil
}

// Remove forgets a transfer. The engine makes no more calls on its content.
func (e *Engine) Remove(id ID) {
	t := e.transfers[id]
	if t == nil {
		return
	}
	delete(e.transfers, id)
	e.stopFetching(t)
	e.stopServing(t)
	e.announcing = slices.DeleteFunc(e.announcing, func(a announcement) bool { return a.id == id })
	e.events = slices.DeleteFunc(e.events, func(ev Event) bool { return ev.ID == id })
}

// State returns what [Engine.Add] needs to resume a transfer, or nil for an
// unknown one. Save it only once all that the content was given is durable.
func (e *Engine) State(id ID) []byte {
	if t := e.transfers[id]; t != nil {
		return t.marshal()
	}
	return nil
}

// Held returns about how many octets of a transfer the engine has.
func (e *Engine) Held(id ID) int64 {
	t := e.transfers[id]
	switch {
	case t == nil:
		return 0
	case t.whole():
		return t.Size
	default:
		return min(t.held, t.Size-1)
	}
}

// Drops counts what the engine has discarded, by reason.
func (e *Engine) Drops() map[Drop]uint64 { return maps.Clone(e.drops) }

// Receive takes a datagram, which it neither changes nor keeps.
func (e *Engine) Receive(now time.Time, datagram []byte) {
	if len(datagram) < commonHeader+tagLen || datagram[0] != fleetwire.Version {
		e.drops[dropMalformed]++
		return
	}
	body, tag := datagram[:len(datagram)-tagLen], datagram[len(datagram)-tagLen:]
	if !slices.ContainsFunc(e.accept, func(a *authenticator) bool { return a.verify(body, tag) }) {
		e.drops[dropUnauthenticated]++
		return
	}
	switch node(be.Uint32(body[2:])) {
	case e.self:
	case 0:
		e.drops[dropMalformed]++
	default:
		if !e.dispatch(now, body) {
			e.drops[dropMalformed]++
		}
	}
}

func (e *Engine) dispatch(now time.Time, body []byte) (wellFormed bool) {
	switch body[1] {
	case fleetwire.FileSymbol, fleetwire.UrgentFileSymbol:
		s, ok := parseSymbol(body)
		if ok {
			e.hearSymbol(now, s)
		}
		return ok
	case fleetwire.FileRequest:
		r, ok := parseRequest(body)
		return ok && e.hearRequest(now, r)
	case fleetwire.FileEcho:
		ec, ok := parseEcho(body)
		if ok {
			e.hearEcho(now, ec)
		}
		return ok
	case fleetwire.FileHeld:
		h, ok := parseHave(body)
		if ok {
			e.hearHave(now, h)
		}
		return ok
	default:
		e.drops[dropUnknownKind]++
		return true
	}
}

func (e *Engine) hearSymbol(now time.Time, s symbol) {
	t := e.transfers[s.transfer]
	e.follow(now, s, t)
	e.pace.overhear(now, s)
	if s.urgent {
		e.urgentHere = now
	}
	if t == nil {
		e.drops[dropUnclaimed] += e.strangers.keep(now, s)
		return
	}
	e.overhearServer(now, t, s.from)
	e.takeSymbol(now, t, s)
}

func (e *Engine) hearRequest(now time.Time, r request) (wellFormed bool) {
	t := e.transfers[r.transfer]
	if t == nil {
		if e.strangers.wanted(now, r) {
			e.events = append(e.events, Event{Kind: Wanted, ID: r.transfer})
		}
		return true
	}
	if r.runs[len(r.runs)-1].end() > len(t.done) {
		return false
	}
	if t.fetch != nil {
		e.overhearRequest(now, t, r)
	}
	e.answer(now, t, r)
	return true
}

// Poll does what is due. Call it after any other call, and at Output.Next.
// room is how many symbols the link will take now.
func (e *Engine) Poll(now time.Time, room int) Output {
	var next deadline
	blocked := false
	if e.send != nil {
		e.pollEchoes(now, &next)
		e.pollFetches(now, &next)
		e.pollAnnouncements(now, &next)
		blocked = e.pollServices(now, room, &next)
	}
	e.drops[dropUnclaimed] += e.strangers.expire(now, &next)
	if e.scratch.data != nil && next.passed(now, e.scratchUsed.Add(linger)) {
		e.scratch = codeBlock{}
	}
	out := Output{Frames: e.frames, Events: e.events, Next: next.at, Blocked: blocked}
	e.frames, e.events = e.frames[:0], nil
	return out
}

func (e *Engine) feedback(body []byte) {
	e.frames = append(e.frames, Frame{Data: e.send.seal(body)})
}

func (e *Engine) fail(t *transfer, err error) {
	e.Remove(t.ID)
	e.events = append(e.events, Event{Kind: Failed, ID: t.ID, Err: err})
}

// linger is how long buffers outlive their last use.
const linger = 5 * time.Second

// deadline collects the earliest of several times.
type deadline struct{ at time.Time }

func (d *deadline) add(t time.Time) {
	if d.at.IsZero() || t.Before(d.at) {
		d.at = t
	}
}

// passed reports whether t has come, and adds it if not.
func (d *deadline) passed(now, t time.Time) bool {
	if now.Before(t) {
		d.add(t)
		return false
	}
	return true
}

// within reports whether then, which may be zero, was less than d ago.
func within(now, then time.Time, d time.Duration) bool {
	return !then.IsZero() && now.Sub(then) < d
}

func scale(d time.Duration, by float64) time.Duration { return time.Duration(float64(d) * by) }
