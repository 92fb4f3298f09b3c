package prose

import (
	"errors"
	"time"

	"golang.org/x/sys/unix"
)

// writeBatch is the most packets in one system call, and also the most
// segments that every kernel with UDP_SEGMENT accepts.
const writeBatch = 64

// route is how a packet enters the kernel. The zero route leads nowhere.
type route struct {
	stack  *stack
	outlet *outlet
	flags  int
}

func (s *stack) route(p Packet, now time.Time) route {
	if s == nil {
		return route{}
	}
	outlets, ok := s.outlets[p.localPort()]
	if !ok {
		return route{}
	}
	r, to := route{stack: s}, p.To.Addr()
	switch {
	// An emergency must not be refused because others filled the unresolved outlet.
	case p.Class > ImminentPeril && !s.neighbours.resolved(to, now):
		r.outlet = outlets[unresolved]
		if p.Class >= CatchUp {
			r.outlet = outlets[unresolvedBulk]
		}
	case p.Class <= Control:
		r.outlet = outlets[urgent]
	default:
		r.outlet = outlets[metered]
	}
	if to.Is4() && to.IsLinkLocalUnicast() {
		r.flags = unix.MSG_DONTROUTE // never by way of a router: RFC 3927 2.6.2
	}
	return r
}

// writer is the scratch space for turning packets into one sendmmsg.
type writer struct {
	messages     [writeBatch]mmsghdr
	vectors      [writeBatch]unix.Iovec
	destinations [writeBatch]sockaddr
	controls     []byte
}

// write gives the kernel up to writeBatch packets that share a route, without
// blocking, and returns how many it took. An error is about the first packet,
// and means that none were taken.
func (w *writer) write(r route, marking Marking, packets []Packet) (int, error) {
	messages := w.pack(r.stack, marking, packets)
	var done int
	err := r.outlet.do(func(fd int) (err error) {
		done, err = mmsg(unix.SYS_SENDMMSG, fd, messages, r.flags)
		return err
	})
	clear(w.vectors[:len(packets)])
	if messages[0].Iovlen > 1 && cannotSegment(err) {
		r.stack.segmenting = false
		done, err = w.write(r, marking, packets)
		// If it fails singly as well, segmenting was not the cause.
		r.stack.segmenting = cannotSegment(err)
		return done, err
	}
	var taken int
	for _, m := range messages[:done] {
		taken += int(m.Iovlen)
	}
	return taken, err
}

// cannotSegment recognises the refusals of a device without checksum offload,
// and of a path whose MTU is below the interface's.
func cannotSegment(err error) bool {
	return errors.Is(err, unix.EIO) || errors.Is(err, unix.EINVAL) || errors.Is(err, unix.EMSGSIZE)
}

func (w *writer) pack(s *stack, marking Marking, packets []Packet) []mmsghdr {
	if w.controls == nil {
		w.controls = make([]byte, writeBatch*controlSpace)
	}
	for i, p := range packets {
		if len(p.Data) > 0 {
			w.vectors[i].Base = &p.Data[0]
			w.vectors[i].SetLen(len(p.Data))
		}
	}
	count := 0
	for at := 0; at < len(packets); count++ {
		p, segments := packets[at], 1
		if s.segmenting {
			segments = train(packets[at:], s.mtu)
		}
		control := appendSource(w.controls[count*controlSpace:][:0], s.source, s.index)
		if octet := marking.octet(p.Priority); octet != 0 {
			control = appendTrafficClass(control, s.family, octet)
		}
		if segments > 1 {
			control = appendSegmentSize(control, len(p.Data))
		}
		w.destinations[count].set(p.To)

		m := &w.messages[count]
		m.Name, m.Namelen = &w.destinations[count][0], uint32(len(sockaddr{}))
		m.Iov, m.Control = &w.vectors[at], &control[0]
		m.SetIovlen(segments)
		m.SetControllen(len(control))
		at += segments
	}
	return w.messages[:count]
}

// train returns how many leading packets can cross the kernel as one buffer, to
// be cut apart at the device: File packets that are alike and need no fragments.
func train(packets []Packet, mtu int) int {
	first, size := packets[0], len(packets[0].Data)
	if first.Class != File || size == 0 || fragmented(first, mtu) {
		return 1
	}
	n := 1
	for _, p := range packets[1:min(len(packets), MaxDatagram/size)] {
		if p.To != first.To || p.Priority != first.Priority || len(p.Data) != size {
			break
		}
		n++
	}
	return n
}
