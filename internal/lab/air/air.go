// Package air is a radio channel in memory, in real time, for the demo and for
// tests that need real agents and no privileges.
package air

import (
	"context"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

	"mcagent/prose"
)

// inboxSize stands in for a socket's receive buffer.
const inboxSize = 4096

// An Air is the channel. At first every link hears every other.
type Air struct {
	mu     sync.Mutex
	links  []*Link
	ranges [][]*Link
	loss   float64
}

// New returns an empty channel.
func New() *Air { return new(Air) }

// SetRange lets only links in the same set hear each other. With no sets, all do.
func (a *Air) SetRange(sets ...[]*Link) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.ranges = sets
}

// SetLoss makes each receiver lose a share of frames, from 0 to 1.
func (a *Air) SetLoss(share float64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.loss = share
}

// A Link is one device's sidelink. It has the methods of [prose.Link].
type Link struct {
	air   *Air
	host  int
	inbox chan prose.Datagram
	wake  chan struct{}
	room  chan struct{}

	// These are guarded by air.mu.
	config   prose.Config
	queue    *prose.Queue
	running  bool
	counters prose.Counters
}

// Link adds a link, with an address of its own. An agent can run on it again after a stop.
func (a *Air) Link() *Link {
	a.mu.Lock()
	defer a.mu.Unlock()
	l := &Link{air: a, host: len(a.links) + 1, inbox: make(chan prose.Datagram, inboxSize),
		wake: make(chan struct{}, 1), room: make(chan struct{}, 1), queue: prose.NewQueue(0)}
	a.links = append(a.links, l)
	return l
}

func (l *Link) addr() netip.Addr {
	if l.config.IPv6 {
		return netip.AddrFrom16([16]byte{0xFE, 0x80, 14: byte(l.host >> 8), 15: byte(l.host)})
	}
	return netip.AddrFrom4([4]byte{169, 254, 1 + byte(l.host>>8), byte(l.host)})
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// Reconfigure sets the groups that the link is in, and its rate.
func (l *Link) Reconfigure(config prose.Config) {
	l.air.mu.Lock()
	defer l.air.mu.Unlock()
	if config.Rate != l.config.Rate {
		l.queue = prose.NewQueue(config.Rate)
	}
	l.config = config
}

// State says that the link is up while it runs.
func (l *Link) State() prose.State {
	l.air.mu.Lock()
	defer l.air.mu.Unlock()
	return prose.State{Up: l.running, Addr: l.addr(), MTU: 1500}
}

// Counters returns the link's totals.
func (l *Link) Counters() prose.Counters {
	l.air.mu.Lock()
	defer l.air.mu.Unlock()
	return l.counters
}

// Send queues a packet.
func (l *Link) Send(p prose.Packet) error {
	l.air.mu.Lock()
	defer l.air.mu.Unlock()
	if !l.running {
		return prose.ErrDown
	}
	defer signal(l.wake)
	return l.queue.Push(p)
}

// Backlog counts the queued packets of a class.
func (l *Link) Backlog(class prose.Class) int {
	l.air.mu.Lock()
	defer l.air.mu.Unlock()
	return l.queue.Len(class)
}

// Room is signalled when a packet has left the queue.
func (l *Link) Room() <-chan struct{} { return l.room }

func (l *Link) setRunning(running bool) {
	l.air.mu.Lock()
	defer l.air.mu.Unlock()
	l.running = running
}

// Run sends and receives until ctx ends.
func (l *Link) Run(ctx context.Context, receive func(prose.Datagram), changed func(prose.State)) error {
	l.setRunning(true)
	defer l.setRunning(false)
	changed(l.State())
	pace := time.NewTimer(0)
	defer pace.Stop()
	for {
		select {
		case d := <-l.inbox:
			receive(d)
			continue
		case <-l.wake:
		case <-pace.C:
		case <-ctx.Done():
			l.transmit()
			return nil
		}
		if next := l.transmit(); !next.IsZero() {
			pace.Reset(time.Until(next))
		}
	}
}

// transmit sends what the queue lets go, and returns when it will let more.
func (l *Link) transmit() time.Time {
	l.air.mu.Lock()
	defer l.air.mu.Unlock()
	for {
		p, next, ok := l.queue.Pop(time.Now())
		if !ok {
			return next
		}
		signal(l.room)
		l.counters.Sent++
		d := prose.Datagram{From: netip.AddrPortFrom(l.addr(), p.To.Port()), To: p.To, Data: p.Data}
		for _, other := range l.air.links {
			if l.reaches(other) && (other.addr() == p.To.Addr() || slices.Contains(other.config.Groups, p.To)) {
				select {
				case other.inbox <- d:
					other.counters.Received++
				default:
				}
			}
		}
	}
}

func (l *Link) reaches(other *Link) bool {
	together := func(set []*Link) bool { return slices.Contains(set, l) && slices.Contains(set, other) }
	return other != l && other.running && rand.Float64() >= l.air.loss &&
		(l.air.ranges == nil || slices.ContainsFunc(l.air.ranges, together))
}
