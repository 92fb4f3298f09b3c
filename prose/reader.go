package prose

import (
	"errors"
	"fmt"
	"net/netip"

	"golang.org/x/sys/unix"
)

const (
	readBatch = 16
	// readSlot holds the largest datagram, or the most that GRO joins.
	readSlot = 1 << 16
)

// reader delivers what arrives on one socket, and allocates nothing to do so.
type reader struct {
	socket  *socket
	port    uint16
	stack   *stack
	counts  *tally
	receive func(Datagram)

	// slots is mapped outside the heap: only the pages that datagrams touch
	// become resident, and the rest do not raise the collector's target.
	slots    []byte
	controls []byte
	messages [readBatch]mmsghdr
	vectors  [readBatch]unix.Iovec
	senders  [readBatch]sockaddr
	overruns uint32
}

// newReader returns a reader whose run method must be called, to free it.
func newReader(sock *socket, port uint16, s *stack, counts *tally, receive func(Datagram)) (*reader, error) {
	slots, err := unix.Mmap(-1, 0, readBatch*readSlot, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		return nil, fmt.Errorf("mapping receive buffers: %w", err)
	}
	_ = unix.Madvise(slots, unix.MADV_NOHUGEPAGE) // fails only where there are no huge pages
	r := &reader{
		socket: sock, port: port, stack: s, counts: counts, receive: receive,
		slots: slots, controls: make([]byte, readBatch*controlSpace),
	}
	for i := range r.messages {
		r.vectors[i].Base = &slots[i*readSlot]
		r.vectors[i].SetLen(readSlot)
		m := &r.messages[i]
		m.Name, m.Control, m.Iov = &r.senders[i][0], &r.controls[i*controlSpace], &r.vectors[i]
		m.SetIovlen(1)
	}
	return r, nil
}

// run returns when the socket is closed.
func (r *reader) run() {
	defer func() { _ = unix.Munmap(r.slots) }() // cannot fail for a whole mapping
	var count int
	// Any other error is about one datagram, and is cleared by being reported.
	read := func(fd uintptr) bool {
		for i := range r.messages {
			r.messages[i].Namelen = uint32(len(sockaddr{}))
			r.messages[i].SetControllen(controlSpace)
		}
		var err error
		count, err = mmsg(unix.SYS_RECVMMSG, int(fd), r.messages[:], 0)
		return !errors.Is(err, unix.EAGAIN)
	}
	for r.socket.raw.Read(read) == nil {
		for i := range count {
			r.deliver(i)
		}
	}
}

func (r *reader) deliver(slot int) {
	m := &r.messages[slot]
	a := parseArrival(r.controls[slot*controlSpace:][:m.Controllen])
	if a.overruns != r.overruns {
		r.counts.drop(dropOverrun, int(a.overruns-r.overruns))
		r.overruns = a.overruns
	}
	d := Datagram{From: r.senders[slot].get(), To: netip.AddrPortFrom(a.to, r.port)}
	ours := a.index == r.stack.index && (!a.to.IsMulticast() || r.stack.joined(d.To))
	for data := r.slots[slot*readSlot:][:m.length]; ; {
		size := len(data)
		if a.segment > 0 {
			size = min(size, a.segment)
		}
		d.Data, data = data[:size:size], data[size:]
		if ours {
			r.counts.received.Add(1)
			r.receive(d)
		} else {
			r.counts.drop(dropForeign, 1)
		}
		if len(data) == 0 {
			return
		}
	}
}
