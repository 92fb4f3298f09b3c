package prose

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
)

// Config says which interface is the sidelink, and how to use it.
type Config struct {
	Interface string
	// IPv6 makes IPv6 the fleet's family. A Link listens on both regardless.
	IPv6 bool
	// Ports are our UDP ports, beside those of the Groups. Port 5353 is shared
	// with the host's own mDNS responder: only its groups are heard, never its
	// unicast, and what we multicast there comes back to us.
	Ports   []uint16
	Groups  []netip.AddrPort
	Rate    Rate
	Marking Marking
	// Log may be nil. Reconfigure does not change it.
	Log *slog.Logger
}

// normal returns a copy that shares no memory with c, in which Ports is
// complete and both lists are sorted sets.
func (c Config) normal() Config {
	c.Ports, c.Groups = slices.Clone(c.Ports), slices.Clone(c.Groups)
	for i, group := range c.Groups {
		c.Groups[i] = plain(group)
		c.Ports = append(c.Ports, group.Port())
	}
	slices.Sort(c.Ports)
	slices.SortFunc(c.Groups, netip.AddrPort.Compare)
	c.Ports, c.Groups = slices.Compact(c.Ports), slices.Compact(c.Groups)
	return c
}

func (c Config) family() family {
	if c.IPv6 {
		return ipv6
	}
	return ipv4
}

func plain(a netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(a.Addr().Unmap().WithZone(""), a.Port())
}

// State is the condition of a sidelink.
type State struct {
	Up      bool       // whether it is usable now in the fleet's family
	Addr    netip.Addr // our address in that family, with no zone, while Up
	MTU     int        // 0 while the interface is missing
	Problem string     // why it is not Up, and the remedy, in plain words
}

// lowBacklog leaves a bulk sender time to wake before a fast link runs dry.
const lowBacklog = 128

// Link is a sidelink on a network interface. Its methods are safe for
// concurrent use.
type Link struct {
	log    *slog.Logger
	counts tally

	pushed       chan struct{}
	reconfigured chan struct{}
	room         chan struct{}

	mu     sync.Mutex
	config Config
	state  State
	queue  *Queue
	stacks [families]*stack // nil where a family cannot send
	paused bool             // packets stay queued while sockets are being replaced
}

// NewLink returns a link that is down until [Link.Run] takes it up.
func NewLink(config Config) *Link {
	log := config.Log
	if log == nil {
		log = slog.New(slog.DiscardHandler)
	}
	return &Link{
		log:          log,
		pushed:       make(chan struct{}, 1),
		reconfigured: make(chan struct{}, 1),
		room:         make(chan struct{}, 1),
		config:       config.normal(),
		state:        State{Problem: notRunning},
		queue:        NewQueue(config.Rate),
	}
}

// Run works the link until ctx ends, and outlasts every fault: see [State].
// It then spends up to 200 ms on packets of class Control and above that were
// sent before ctx ended, and returns nil. Only one Run may be active.
//
// receive is called from several goroutines at once, and the datagram's Data is
// valid only during the call. changed is called from Run's goroutine with the
// first state, at each change until ctx ends, and after a flap too brief to
// change it. Both may call the Link's methods, and neither may block for long.
//
// Every socket is opened on the calling goroutine, and so in the network
// namespace of its thread.
func (l *Link) Run(ctx context.Context, receive func(Datagram), changed func(State)) error {
	s := newSupervisor(l, receive, changed)
	var transmitting sync.WaitGroup
	t := newTransmitter(l)
	transmitting.Go(func() { t.run(ctx) })
	s.run(ctx)
	transmitting.Wait()
	l.publish(State{Problem: notRunning}, [families]*stack{})
	s.close()
	return nil
}

// Send queues p and takes ownership of its Data, which it never changes. It
// never blocks. It returns [ErrDown] or [ErrFull], or another error for a packet
// that could never be sent. What is queued when the link goes down is dropped.
func (l *Link) Send(p Packet) error {
	p.To = plain(p.To)
	l.mu.Lock()
	reason, err := l.push(p)
	l.mu.Unlock()
	if err != nil {
		l.counts.drop(reason, 1)
		return err
	}
	signal(l.pushed)
	return nil
}

func (l *Link) push(p Packet) (drop, error) {
	if !p.To.IsValid() || p.To.Addr().IsUnspecified() || p.To.Port() == 0 {
		return dropInvalid, fmt.Errorf("%v is not a destination", p.To)
	}
	if !slices.Contains(l.config.Ports, p.localPort()) {
		return dropInvalid, fmt.Errorf("port %d is not one of the sidelink's", p.localPort())
	}
	if l.stacks[familyOf(p.To.Addr())] == nil {
		return dropDown, ErrDown
	}
	if err := p.check(); err != nil {
		return dropInvalid, err
	}
	return dropFull, l.queue.Push(p)
}

// Backlog returns the number of packets of a class that are in the queue.
func (l *Link) Backlog(c Class) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.queue.Len(c)
}

// Room is signalled whenever File packets leave the queue and at most 128
// remain. A bulk sender tops up to the [Link.Backlog] that it wants, then waits
// here. The channel holds one signal, so it serves one waiter.
func (l *Link) Room() <-chan struct{} { return l.room }

// State returns the link's present condition.
func (l *Link) State() State {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.state
}

// Reconfigure replaces the configuration. The rate and marking apply at once,
// and the rest as soon as Run has opened what it needs.
func (l *Link) Reconfigure(config Config) {
	l.mu.Lock()
	l.config = config.normal()
	l.queue.setRate(config.Rate)
	l.mu.Unlock()
	signal(l.reconfigured)
}

// Counters returns the totals since NewLink.
func (l *Link) Counters() Counters { return l.counts.snapshot() }

func (l *Link) configuration() Config {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.config
}

// pause keeps packets in the queue until the next publish.
func (l *Link) pause() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.paused = true
}

// publish sets what Send and the transmitter see. A link that is down keeps no
// packets: they would be stale by the time that it returned.
func (l *Link) publish(state State, stacks [families]*stack) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.state, l.stacks, l.paused = state, stacks, false
	if state.Up {
		l.queue.mtu = state.MTU
		signal(l.pushed)
		return
	}
	if l.queue.Len(File) > 0 {
		signal(l.room)
	}
	l.counts.drop(dropDown, l.queue.discard())
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
