package sim

import (
	"bytes"
	"fmt"
	"hash/crc32"
	"net/netip"
	"slices"
	"time"

	"mcagent/internal/core"
	"mcagent/prose"
)

// The channel is CSMA without acknowledgements, with the slots of 802.11b broadcast.
const (
	slotTime = 20 * time.Microsecond // also how long a transmission takes to be sensed
	slots    = 32
	mtu      = 1500
	headers  = 14 + 20 + 8 // Ethernet, IPv4 and UDP
)

// Loss is how a link loses frames that did not collide.
type Loss struct {
	Share float64 // of frames, below 1
	// Burst is the mean length of a fade, which loses everything. If it is 0, losses are independent.
	Burst time.Duration
}

// A link is one direction between two devices.
type link struct {
	inRange bool
	loss    Loss
	faded   bool
	until   time.Duration // when faded next changes
	used    bool
	usedAt  time.Duration // when it last delivered
}

// Traffic counts what was put on the air.
type Traffic struct {
	Frames int
	Octets int // with headers
}

// A Frame is a datagram on the air.
type Frame struct {
	From *Device
	prose.Packet
}

type channel struct {
	traffic     Traffic
	fingerprint uint32
	taps        []func(Frame)
}

// A radio is a device's side of the channel.
type radio struct {
	up         bool
	queue      *prose.Queue
	groups     []netip.AddrPort // that it has joined
	links      []link           // to each device
	contending bool
	busyFrom   time.Duration // it hears or sends energy from then
	busyUntil  time.Duration
	receiving  *Frame // nil once anything has overlapped it
}

// Reach makes to hear from, in that direction only.
func (w *World) Reach(from, to int, loss Loss) {
	l := &w.Devices[from].links[to]
	l.inRange, l.loss = from != to, loss
}

// Connect puts the devices in range of each other, or the whole fleet if none is named.
func (w *World) Connect(loss Loss, devices ...int) {
	if len(devices) == 0 {
		for i := range w.Devices {
			devices = append(devices, i)
		}
	}
	for _, from := range devices {
		for _, to := range devices {
			w.Reach(from, to, loss)
		}
	}
}

// Chain puts each device in range of the next.
func (w *World) Chain(loss Loss) {
	for i := range len(w.Devices) - 1 {
		w.Connect(loss, i, i+1)
	}
}

// Isolate takes the devices out of everybody's range, or the whole fleet if none is named.
func (w *World) Isolate(devices ...int) {
	for from, d := range w.Devices {
		for to := range d.links {
			if len(devices) == 0 || slices.Contains(devices, from) || slices.Contains(devices, to) {
				d.links[to].inRange = false
			}
		}
	}
}

// Tap shows each later frame to a listener who hears everything.
func (w *World) Tap(listen func(Frame)) { w.channel.taps = append(w.channel.taps, listen) }

// Measure returns what goes on the air during a function that lets time pass.
func (w *World) Measure(during func()) Traffic {
	before := w.channel.traffic
	during()
	return Traffic{w.channel.traffic.Frames - before.Frames, w.channel.traffic.Octets - before.Octets}
}

// Fingerprint is a checksum of every frame so far, and of its time.
func (w *World) Fingerprint() uint32 { return w.channel.fingerprint }

// Airtime returns how long the channel takes to carry so many octets.
func (w *World) Airtime(octets int) time.Duration {
	return time.Duration(float64(8*octets) / float64(w.cfg.Rate) * float64(time.Second))
}

// transmitter implements [core.Transmitter].
type transmitter struct{ *Device }

func (t transmitter) Backlog(class prose.Class) int { return t.queue.Len(class) }

func (t transmitter) Send(p prose.Packet) error {
	switch {
	case !t.up:
		return prose.ErrDown
	case t.Foreign && p.To.Port() == t.bundle.Sidelink.Port:
		return nil
	}
	err := t.queue.Push(p)
	if !t.contending {
		t.contend(t.world.now)
	}
	return err
}

// contend tries for the channel a random number of slots after a time.
func (d *Device) contend(after time.Duration) {
	w := d.world
	d.contending = true
	w.After(after-w.now+slotTime+w.within(slots*slotTime), func() {
		if d.busyFrom+slotTime <= w.now && w.now <= d.busyUntil {
			d.contend(d.busyUntil)
			return
		}
		switch p, next, ok := d.queue.Pop(steadyStart.Add(w.now)); {
		case ok:
			d.contend(d.radiate(p))
		case !next.IsZero():
			d.contend(next.Sub(steadyStart))
		default:
			d.contending = false
		}
	})
}

// radiate puts a packet on the air, and returns when it ends.
func (d *Device) radiate(p prose.Packet) time.Duration {
	w, f := d.world, &Frame{d, p}
	fragments := 1 + len(p.Data)/(mtu-headers)
	octets := len(p.Data) + fragments*headers
	end := w.now + w.Airtime(octets)
	c := &w.channel
	c.traffic = Traffic{c.traffic.Frames + fragments, c.traffic.Octets + octets}
	c.fingerprint = crc32.Update(c.fingerprint^uint32(w.now), crc32.IEEETable, p.Data)
	for _, listen := range c.taps {
		listen(*f)
	}
	if w.Trace != nil {
		d.trace(fmt.Sprintf("sends %d octets of %v to %v", len(p.Data), p.Class, p.To))
	}
	d.energise(nil, end)
	for to := range d.links {
		if d.links[to].inRange {
			w.Devices[to].energise(f, end)
		}
	}
	w.After(end-w.now, func() {
		for to, r := range w.Devices {
			if l := &d.links[to]; r.receiving == f && !w.loses(l, fragments) && r.listensTo(p.To) {
				l.used, l.usedAt = true, w.now
				r.Hear(*f)
			}
		}
	})
	return end
}

// energise makes the channel busy at a device. Whatever overlaps there is lost,
// which covers both half duplex and hidden terminals.
func (d *Device) energise(f *Frame, until time.Duration) {
	if now := d.world.now; now > d.busyUntil {
		d.busyFrom, d.receiving = now, f
	} else {
		d.receiving = nil
	}
	d.busyUntil = max(d.busyUntil, until)
}

func (w *World) loses(l *link, fragments int) bool {
	if l.loss.Share == 0 {
		return false
	}
	if l.loss.Burst == 0 {
		for range fragments {
			if w.chance(l.loss.Share) {
				return true
			}
		}
		return false
	}
	for l.until <= w.now {
		mean := float64(l.loss.Burst)
		if l.faded = !l.faded; !l.faded {
			mean *= (1 - l.loss.Share) / l.loss.Share
		}
		l.until += time.Duration(w.rand.ExpFloat64() * mean)
	}
	return l.faded
}

func (d *Device) listensTo(to netip.AddrPort) bool {
	if !d.On() || !d.up || d.Foreign && to.Port() == d.bundle.Sidelink.Port {
		return false
	}
	return to.Addr() == d.addr || slices.Contains(d.groups, to)
}

// Hear hands a frame to a device whatever the channel does, as a recording played beside it would.
func (d *Device) Hear(f Frame) {
	datagram := prose.Datagram{From: netip.AddrPortFrom(f.From.addr, f.To.Port()), To: f.To, Data: bytes.Clone(f.Data)}
	if d.On() && core.IsFileFrame(datagram) {
		d.engine.Receive(d.moment().Steady, datagram.Data)
		d.move()
		return
	}
	d.Do(func(c *core.Core) { c.Receive(datagram) })
}
