package prose

import "time"

// bounds are per class, so that no traffic can take the room of another class.
var bounds = [classes]struct{ packets, octets int }{
	Emergency:     {512, 1 << 20},
	ImminentPeril: {512, 1 << 20},
	Control:       {1024, 1 << 20},
	Message:       {1024, 2 << 20},
	CatchUp:       {256, 1 << 20},
	File:          {512, 1 << 20},
}

// The rates that stand in for an unknown one.
const (
	// looseRate only keeps a flood of urgent packets from overrunning a driver.
	looseRate = 10 * mbit
	// assumedRate fits the slowest channel that is likely to go unconfigured.
	assumedRate = 1500 * kbit
)

// Queue holds packets in strict order of class, and lets them go at the
// channel's rate. It does no I/O, and is not safe for concurrent use.
//
// Each class has its own bound:
//
//	Emergency, ImminentPeril   512 packets or 1 MiB, each
//	Control                   1024 packets or 1 MiB
//	Message                   1024 packets or 2 MiB
//	CatchUp                    256 packets or 1 MiB
//	File                       512 packets or 1 MiB
//
// Where the rate is unknown, Control and above leave at up to 10 Mbit/s,
// Message and CatchUp at 1.5 Mbit/s, and File whenever nothing else waits.
type Queue struct {
	rate  Rate
	mtu   int
	lanes [classes]lane

	channel pacer // every class, or Message and CatchUp if the rate is unknown
	urgent  pacer // Control and above if the rate is unknown
}

// NewQueue returns an empty queue for a channel of the given rate.
func NewQueue(rate Rate) *Queue {
	return &Queue{rate: rate, mtu: ethernetMTU}
}

// Push adds p behind the others of its class. It returns [ErrFull] if that
// class is at its bound, and another error if no link could send p.
func (q *Queue) Push(p Packet) error {
	if err := p.check(); err != nil {
		return err
	}
	l, bound := &q.lanes[p.Class], bounds[p.Class]
	if l.count >= bound.packets || l.octets+len(p.Data) > bound.octets {
		return ErrFull
	}
	l.push(p)
	return nil
}

// Pop takes the most urgent packet, if it may leave now. If not, next is when
// to try again, or zero if the queue is empty. A Push may bring that forward.
func (q *Queue) Pop(now time.Time) (p Packet, next time.Time, ok bool) {
	return q.pop(now, File)
}

// pop is Pop among the classes down to lowest.
func (q *Queue) pop(now time.Time, lowest Class) (p Packet, next time.Time, ok bool) {
	for class := range lowest + 1 {
		l := &q.lanes[class]
		if l.count == 0 {
			continue
		}
		pace, rate := q.pacing(class)
		if pace == nil {
			return l.pop(), time.Time{}, true
		}
		if now.Before(pace.free) {
			return Packet{}, pace.free, false
		}
		p = l.pop()
		pace.spend(now, airtime(wireOctets(p, q.mtu), rate))
		return p, time.Time{}, true
	}
	return Packet{}, time.Time{}, false
}

// pacing returns the pacer of a class and its rate, or nil if it has none.
func (q *Queue) pacing(c Class) (*pacer, Rate) {
	switch {
	case q.rate > 0:
		return &q.channel, q.rate
	case c <= Control:
		return &q.urgent, looseRate
	case c <= CatchUp:
		return &q.channel, assumedRate
	default:
		return nil, 0
	}
}

// Len returns the number of packets of a class that are waiting.
func (q *Queue) Len(c Class) int {
	if c >= classes {
		return 0
	}
	return q.lanes[c].count
}

// setRate forgets airtime booked at the old rate, which could last for minutes.
func (q *Queue) setRate(rate Rate) {
	if rate != q.rate {
		q.rate, q.channel = rate, pacer{}
	}
}

// discard empties the queue, and returns how many packets it held.
func (q *Queue) discard() (packets int) {
	for _, l := range q.lanes {
		packets += l.count
	}
	q.lanes = [classes]lane{}
	return packets
}

// lane is a ring of one class's packets, which grows only as it is needed.
type lane struct {
	ring                []Packet
	head, count, octets int
}

func (l *lane) push(p Packet) {
	if l.count == len(l.ring) {
		grown := make([]Packet, max(8, 2*l.count))
		n := copy(grown, l.ring[l.head:])
		copy(grown[n:], l.ring[:l.head])
		l.ring, l.head = grown, 0
	}
	l.ring[(l.head+l.count)%len(l.ring)] = p
	l.count++
	l.octets += len(p.Data)
}

func (l *lane) pop() Packet {
	p := l.ring[l.head]
	l.ring[l.head] = Packet{}
	l.head = (l.head + 1) % len(l.ring)
	l.count--
	l.octets -= len(p.Data)
	return p
}
