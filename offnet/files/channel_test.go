package files

import (
	"bytes"
	"crypto/sha256"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"mcagent/internal/fleetwire"
)

const (
	testOverhead = 42 // Ethernet, IPv4 and UDP
	testSymbol   = 1440
	mib          = 1 << 20
)

var testKey = FleetKey{1, 2, 3}

// memory is content in a slice.
type memory []byte

func (m memory) Load(p []byte, off int64) error   { copy(p, m[off:off+int64(len(p))]); return nil }
func (m memory) Store(p []byte, off int64) error  { copy(m[off:off+int64(len(p))], p); return nil }
func (m memory) Commit(p []byte, off int64) error { return m.Store(p, off) }

type file struct {
	Ticket
	data, state []byte
}

func newFile(tb testing.TB, seed byte, size int, symbol, block uint16) file {
	tb.Helper()
	f := file{Ticket: Ticket{ID: ID{seed}, Size: int64(size), SymbolSize: symbol, BlockSymbols: block}}
	f.data = make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(f.data)
	var digests []byte
	for block := range slices.Chunk(f.data, f.BlockSize()) {
		sum := sha256.Sum256(block)
		digests = append(digests, sum[:]...)
	}
	var err error
	if f.state, err = f.Seal(digests); err != nil {
		tb.Fatal(err)
	}
	return f
}

type device struct {
	*Engine
	index    int
	loss     float64
	off      bool
	checked  bool
	next     time.Time
	content  map[ID]memory
	complete map[ID]time.Duration
	failed   map[ID]error
	wanted   func(ID)
	tamper   func(body []byte) // changes a symbol before it is tagged

	symbols, feedback int // frames sent
}

type flight struct {
	at   time.Time
	from *device
	data []byte
}

// channel is one half-duplex medium in virtual time, with a queue that all
// share and that drops from its tail, and independent loss at each receiver.
type channel struct {
	tb       testing.TB
	rand     *rand.Rand
	rate     int64
	told     int64
	depth    time.Duration
	latency  time.Duration
	inRange  func(a, b int) bool
	devices  []*device
	start    time.Time
	now      time.Time
	free     time.Time
	flights  []flight
	air      int // IP octets
	requests int
	waits    []time.Duration // in the queue, of each symbol
	trace    [sha256.Size]byte
}

type setup struct {
	devices int
	rate    int64
	unknown bool // the devices are not told the rate
	loss    float64
	seed    uint64
}

func newChannel(tb testing.TB, s setup) *channel {
	start := time.Unix(1000, 0)
	c := &channel{
		tb: tb, rand: rand.New(rand.NewPCG(s.seed, 1)), rate: s.rate, told: s.rate,
		depth: 200 * time.Millisecond, latency: time.Millisecond,
		inRange: func(int, int) bool { return true }, start: start, now: start,
	}
	if s.unknown {
		c.told = 0
	}
	for i := range s.devices {
		d := &device{index: i, loss: s.loss, content: map[ID]memory{}}
		c.boot(d)
		c.devices = append(c.devices, d)
	}
	return c
}

func (c *channel) boot(d *device) {
	d.Engine = New(Config{Rate: c.told, Overhead: testOverhead, Rand: rand.New(rand.NewPCG(c.rand.Uint64(), 2))})
	d.complete, d.failed = map[ID]time.Duration{}, map[ID]error{}
	if err := d.SetKeys(testKey); err != nil {
		c.tb.Fatal(err)
	}
}

func (c *channel) add(d *device, f file, state []byte, urgent bool) {
	if d.content[f.ID] == nil {
		d.content[f.ID] = make(memory, f.Size)
	}
	if err := d.Add(c.now, f.Ticket, d.content[f.ID], state, Options{Urgent: urgent, Checked: d.checked}); err != nil {
		c.tb.Fatal(err)
	}
	d.next = c.now
}

func (c *channel) hold(d *device, f file) {
	d.content[f.ID] = bytes.Clone(f.data)
	c.add(d, f, f.state, false)
}

func (c *channel) fetch(f file, devices ...*device) {
	for _, d := range devices {
		c.add(d, f, nil, false)
	}
}

// push sends f from one device, with the offer a little behind the first symbols.
func (c *channel) push(f file, from *device, to ...*device) {
	c.hold(from, f)
	from.Push(c.now, f.ID)
	c.run(20 * time.Millisecond)
	c.fetch(f, to...)
}

func (c *channel) poll(d *device) {
	out := d.Poll(c.now, 1<<20)
	if d.next = out.Next; !out.Next.IsZero() && !out.Next.After(c.now) {
		c.tb.Fatalf("device %d asks to be polled in the past", d.index)
	}
	for _, f := range out.Frames {
		c.transmit(d, f)
	}
	for _, ev := range out.Events {
		switch ev.Kind {
		case Complete:
			d.complete[ev.ID] = c.now.Sub(c.start)
		case Failed:
			d.failed[ev.ID] = ev.Err
		case Wanted:
			if d.wanted != nil {
				d.wanted(ev.ID)
			}
		}
	}
}

func (c *channel) transmit(d *device, f Frame) {
	if f.Symbol {
		d.symbols++
		if body := f.Data[:len(f.Data)-tagLen]; d.tamper != nil {
			d.tamper(body)
			f.Data = d.send.seal(body)
		}
	} else {
		d.feedback++
	}
	if f.Data[1] == fleetwire.FileRequest {
		c.requests++
	}
	c.trace = sha256.Sum256(append(c.trace[:], f.Data[len(f.Data)-tagLen:]...))
	wait := max(c.free.Sub(c.now), 0)
	if f.Symbol {
		c.waits = append(c.waits, wait)
	}
	if wait > c.depth {
		return
	}
	c.air += len(f.Data) + testOverhead - 14
	c.free = c.now.Add(wait + time.Duration(int64(len(f.Data)+testOverhead)*8*int64(time.Second)/c.rate))
	c.flights = append(c.flights, flight{c.free.Add(c.latency), d, f.Data})
}

// until runs until done, or for limit at most.
func (c *channel) until(limit time.Duration, done func() bool) {
	end := c.now.Add(limit)
	for !done() {
		var next deadline
		if len(c.flights) > 0 {
			next.add(c.flights[0].at)
		}
		for _, d := range c.devices {
			if !d.next.IsZero() {
				next.add(d.next)
			}
		}
		if next.at.IsZero() || next.at.After(end) {
			c.now = end
			return
		}
		c.now = next.at
		if len(c.flights) > 0 && c.flights[0].at.Equal(c.now) {
			f := c.flights[0]
			c.flights = c.flights[1:]
			for _, d := range c.devices {
				if d != f.from && !d.off && !f.from.off && c.inRange(d.index, f.from.index) && c.rand.Float64() >= d.loss {
					d.Receive(c.now, f.data)
					d.next = c.now
				}
			}
		}
		for _, d := range c.devices {
			if d.next.Equal(c.now) {
				c.poll(d)
			}
		}
	}
}

func (c *channel) run(d time.Duration) { c.until(d, func() bool { return false }) }

// finish runs until the devices have f, and returns when the last one had it.
func (c *channel) finish(f file, devices ...*device) (last time.Duration) {
	c.tb.Helper()
	c.until(time.Hour, func() bool {
		return !slices.ContainsFunc(devices, func(d *device) bool { _, ok := d.complete[f.ID]; return !ok })
	})
	for _, d := range devices {
		at, ok := d.complete[f.ID]
		if !ok {
			c.tb.Fatalf("device %d has %d of %d octets after an hour", d.index, d.Held(f.ID), f.Size)
		}
		if !bytes.Equal(d.content[f.ID], f.data) {
			c.tb.Fatalf("device %d completed with the wrong content", d.index)
		}
		last = max(last, at)
	}
	return last
}

// limit is the time that the file's octets alone need.
func (c *channel) limit(f file, loss float64) time.Duration {
	return scale(time.Second, float64(f.Size)*8/float64(c.rate)/(1-loss))
}

func (c *channel) queueP95() time.Duration {
	return slices.Sorted(slices.Values(c.waits))[len(c.waits)*95/100]
}

func ratio(a, b time.Duration) float64 { return float64(a) / float64(b) }
