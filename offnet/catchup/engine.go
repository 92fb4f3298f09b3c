// Package catchup spreads signed items through a fleet, so that each reaches
// every device that any chain of contacts leads to. It is mcagent's own
// protocol; docs/catch-up.md specifies it.
//
// A fresh item is pushed on wherever a neighbour cannot have heard it (push.go).
// Each device multicasts a digest of what it has, quickly after a change and
// rarely otherwise (hello.go). A device that sees a difference asks for what it
// lacks (fetch.go), and the holder answers within a budget (serve.go). That one
// mechanism is repair, multi-hop and carrying.
//
// The engine does no I/O and reads no clock. The time that it is given must be
// steady, across restarts too. It neither reads items nor protects frames.
package catchup

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"mcagent/internal/fleetwire"
	"mcagent/internal/timer"
	"mcagent/mcdata"
	"mcagent/prose"
)

// Storage keeps opaque records across restarts. Its writes must not block: they
// go into a batch that the caller commits.
type Storage interface {
	PutItem(key Key, record []byte)
	DeleteItem(key Key)
	Item(key Key) (record []byte)   // nil if there is none; the engine may keep it, and never changes it
	Items(each func(record []byte)) // a record is only lent
	PutLog(id LogID, record []byte)
	DeleteLog(id LogID)
	Logs(each func(id LogID, record []byte))
}

// Identity signs this device's items and verifies those of others.
type Identity interface {
	Generation() uint16
	Sign(text []byte) (signature []byte, err error)
	Verify(origin mcdata.ID, generation uint16, text, signature []byte) error
	// Revoked reports whether keys that verify are nevertheless shut out.
	Revoked(origin mcdata.ID, generation uint16) bool
}

// ErrRevoked is the error for an item from a revoked device.
var ErrRevoked = errors.New("the sender is revoked")

// Limits are the settings that may change while an engine runs.
type Limits struct {
	Rate      prose.Rate // of the channel; 0 if unknown
	Retention time.Duration
	Quota     int64 // octets
}

// Config is what an engine needs. All of it is required.
type Config struct {
	User     mcdata.ID
	Device   mcdata.UserInfoID
	Limits   Limits
	Storage  Storage
	Identity Identity
	Rand     *rand.Rand
	// Backlog returns how many packets of a class wait to go on the air.
	Backlog func(prose.Class) int
	// Wall, which alone may be nil, is the clock that neighbours are told of.
	Wall func() time.Time
}

// A Frame is to be protected and multicast to the fleet.
type Frame struct {
	Data  []byte
	Class prose.Class
}

// Output is what the caller must act on after a round of inputs.
type Output struct {
	Frames    []Frame
	Published []Item    // by this device
	Evicted   int       // items given up for the quota
	Expired   int       // items given up for their age
	Next      time.Time // when to poll again at the latest
}

const (
	// assumedRate stands in for a channel's rate that nobody gave.
	assumedRate prose.Rate = 2_000_000
	// shortQueue is the backlog up to which bulk is added to the sidelink's queue.
	// What waits here instead can still be suppressed.
	shortQueue = 8
)

// An Engine is one device's part in catch-up. It is not safe for concurrent use.
type Engine struct {
	cfg  Config
	hold hold
	up   bool
	// elsewhere is set while items can leave by another way.
	elsewhere bool
	intake    Intake
	// beat is the unit of the short timers: the airtime of a few full frames.
	beat time.Duration

	epoch            uint64
	seq, fleetingSeq uint32

	neighbours neighbours
	hello      helloTimer
	pushes     pushes
	fetch      fetchTimer
	server     server

	published []Item
	frames    []Frame
	open      [prose.CatchUp + 1]int // for each class, 1 + the index of the frame that takes more chunks
	queued    [prose.CatchUp + 1]int // frames made since the last poll
}

// New returns an engine that holds what the storage does. It is silent until [Engine.SetUp].
func New(now time.Time, cfg Config) *Engine {
	e := &Engine{cfg: cfg, epoch: cfg.Rand.Uint64(), hold: hold{storage: cfg.Storage}}
	e.neighbours.byDevice = map[mcdata.UserInfoID]*neighbour{}
	e.pushes.byKey = map[pushKey]*push{}
	e.hold.load(now)
	e.SetLimits(now, cfg.Limits)
	return e
}

// SetLimits applies new settings.
func (e *Engine) SetLimits(now time.Time, limits Limits) {
	if limits.Rate == 0 {
		limits.Rate = assumedRate
	}
	e.cfg.Limits = limits
	e.beat = max(20*time.Millisecond, e.airtime(4*frameBudget))
	e.hold.quota, e.hold.retention, e.hold.expireAt = limits.Quota, limits.Retention, now
	e.hold.trim()
}

// SetUp tells the engine whether the sidelink works.
func (e *Engine) SetUp(now time.Time, up bool) {
	if e.up = up; up {
		e.hello.periodic = now.Add(e.jitter(5 * e.beat))
		e.hurry(now)
	}
}

// An Intake says which of others' items the store has room for.
type Intake uint8

// The intakes. Fleeting items need no room.
const (
	TakeAll Intake = iota
	TakeUrgent
	TakeNone
)

func (i Intake) admits(urgent bool) bool { return i == TakeAll || i == TakeUrgent && urgent }

// SetIntake makes the engine leave the other items unseen, to be fetched later.
func (e *Engine) SetIntake(i Intake) { e.intake = i }

// Held returns the number of items held, and their charge against the quota.
func (e *Engine) Held() (items int, octets int64) { return e.hold.count, e.hold.size }

// Item returns an item that is still held.
func (e *Engine) Item(key Key) (Item, bool) { return e.hold.item(key) }

// Holds reports whether an item is still held.
func (e *Engine) Holds(key Key) bool { return e.hold.entry(key) != nil }

// Select returns the held items whose heads are wanted, in the order of their keys.
// It reads only those from the storage.
func (e *Engine) Select(wanted func(Head) bool) (items []Item) {
	for _, key := range e.hold.find(wanted) {
		if it, ok := e.hold.item(key); ok {
			items = append(items, it)
		}
	}
	return items
}

// Publish signs and spreads a new item, of which it takes Class, Fleeting, Traced, Body and Born.
func (e *Engine) Publish(now time.Time, it Item) (Key, error) {
	counter := &e.seq
	if it.Fleeting {
		counter = &e.fleetingSeq
	}
	it.Origin, it.Generation, it.epoch = e.cfg.User, e.cfg.Identity.Generation(), e.epoch
	it.Key, it.Hops = Key{logID(it.Origin, e.epoch), *counter + 1}, 0
	unsigned := it.unsigned()
	signature, err := e.cfg.Identity.Sign(signedText(unsigned))
	if err != nil {
		return Key{}, err
	}
	it.raw = append(unsigned, signature...)
	if err := e.admit(now, &it, true); err != nil {
		return Key{}, err
	}
	*counter++
	e.published = append(e.published, it)
	e.transmit(now, fleetwire.TagPush, it.Class, &it)
	return it.Key, nil
}

func (e *Engine) admit(now time.Time, it *Item, keep bool) error {
	if len(it.raw) > maxItem {
		return fmt.Errorf("%w: an item of %d octets does not fit a datagram", ErrMalformed, len(it.raw))
	}
	l, err := e.hold.logFor(now, it)
	if err != nil {
		return err
	}
	if it.Fleeting {
		l.fleeting, l.changed = it.Key.Seq, now
		return nil
	}
	if err := e.hold.admit(now, l, it, keep); err != nil {
		return err
	}
	e.hurry(now)
	return nil
}

func (e *Engine) known(it *Item) bool {
	if it.Fleeting {
		l := e.hold.logs[it.Key.Log]
		return l != nil && it.Key.Seq <= l.fleeting
	}
	return e.hold.has(it.Key)
}

// Receive takes a frame that the caller has authenticated, and keeps its memory.
// It returns the sender and the items that are new and authentic, and with them
// the error of anything else in the frame that had to be dropped.
//
// A frame is the sender's user info ID, then chunks: a tag, a varint length and
// a value. A chunk with an unknown tag is skipped.
func (e *Engine) Receive(now time.Time, frame []byte) (from mcdata.UserInfoID, items []Item, err error) {
	r := reader{b: frame}
	if from = r.device(); r.spoilt {
		return from, nil, ErrMalformed
	}
	n := e.meet(now, from)
	for r.more() {
		tag, chunk := r.uint8(), reader{b: r.counted()}
		if r.spoilt {
			return from, items, ErrMalformed
		}
		switch tag {
		case fleetwire.TagHello:
			e.readHello(now, n, &chunk)
		case fleetwire.TagNeighbours:
			e.readNeighbours(now, n, &chunk)
		case fleetwire.TagVector:
			e.readVector(now, n, &chunk)
		case fleetwire.TagAsk:
			e.readAsk(now, &chunk)
		case fleetwire.TagRequest:
			e.readRequest(now, n, &chunk)
		case fleetwire.TagClock:
			n.readClock(now, &chunk)
		case fleetwire.TagPush, fleetwire.TagAnswer, fleetwire.TagTraced:
			it, refused := e.readItem(now, n, tag, &chunk)
			if it != nil {
				items = append(items, *it)
			}
			err = errors.Join(err, refused)
		}
		if chunk.spoilt {
			err = ErrMalformed
		}
	}
	return from, items, err
}

func (e *Engine) readItem(now time.Time, from *neighbour, tag byte, chunk *reader) (*Item, error) {
	it, err := chunk.item(now, tag)
	if err != nil {
		return nil, err
	}
	if tag == fleetwire.TagAnswer {
		e.overhearAnswer(now, &it)
	}
	if e.known(&it) {
		e.overhearPush(from, &it)
		return nil, nil
	}
	err = e.take(now, &it)
	if tag == fleetwire.TagAnswer && (err == nil || errors.Is(err, ErrRevoked)) {
		e.answered(now, from)
	}
	if err != nil {
		return nil, err
	}
	e.considerPush(now, from, &it)
	return &it, nil
}

// take verifies and admits an item that is not known.
func (e *Engine) take(now time.Time, it *Item) error {
	if !e.intake.admits(urgent(it.Class)) && !it.Fleeting {
		return ErrNoRoom
	}
	text, signature := it.signature()
	if err := e.cfg.Identity.Verify(it.Origin, it.Generation, text, signature); err != nil {
		return err
	}
	// A revoked device's item counts as seen, or we would ask for it for ever.
	revoked := e.cfg.Identity.Revoked(it.Origin, it.Generation)
	if err := e.admit(now, it, !revoked); err != nil || !revoked {
		return err
	}
	return ErrRevoked
}

// Poll runs the timers that are due and returns what has gathered since the last call.
func (e *Engine) Poll(now time.Time) Output {
	e.hold.tend(now)
	next := timer.Sooner(e.hold.expireAt, e.hold.sweepAt)
	if e.up {
		next = timer.Sooner(next, e.pollPushes(now), e.pollServer(now), e.pollHello(now), e.pollFetch(now))
	}
	out := Output{Frames: e.frames, Published: e.published, Evicted: e.hold.evicted, Expired: e.hold.expired, Next: next}
	e.frames, e.published, e.hold.evicted, e.hold.expired = nil, nil, 0, 0
	clear(e.open[:])
	clear(e.queued[:])
	return out
}

// RetryAt returns when to look for [Engine.Room] again.
func (e *Engine) RetryAt(now time.Time) time.Time { return now.Add(e.beat / 4) }

// emit adds a chunk to the open frame of its class, or starts a new one.
func (e *Engine) emit(class prose.Class, tag byte, value []byte) {
	const chunkHeader = 4
	if i := e.open[class]; i == 0 || len(e.frames[i-1].Data)+chunkHeader+len(value) > frameBudget {
		e.frames = append(e.frames, Frame{Data: append([]byte(nil), e.cfg.Device[:]...), Class: class})
		e.open[class] = len(e.frames)
		e.queued[class]++
	}
	frame := &e.frames[e.open[class]-1]
	frame.Data = appendCounted(append(frame.Data, tag), value)
}

func (e *Engine) transmit(now time.Time, tag byte, class prose.Class, it *Item) {
	if !e.up {
		e.queued[class]++
		return
	}
	if held := e.hold.entry(it.Key); held != nil && !it.Fleeting {
		held.aired = now
	}
	if it.Traced {
		e.emit(class, fleetwire.TagTraced, it.traced(now, e.cfg.Device))
		return
	}
	e.emit(class, tag, it.travelling(now))
}

func (e *Engine) airtime(octets int) time.Duration {
	return time.Duration(int64(octets) * 8 * int64(time.Second) / int64(e.cfg.Limits.Rate))
}

// jitter returns a random duration below limit.
func (e *Engine) jitter(limit time.Duration) time.Duration {
	return time.Duration(e.cfg.Rand.Int64N(int64(limit) + 1))
}

// spread returns a random delay that leaves a slot for each neighbour, so that of
// several devices about to do the same, one speaks and the rest overhear it.
func (e *Engine) spread(slot time.Duration) time.Duration {
	return e.jitter(slot * time.Duration(1+len(e.neighbours.list)))
}
