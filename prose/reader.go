package prose

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

const (
	readBatch = 16
	// readSlot holds the largest datagram, or the most that GRO joins.
	readSlot = 1 << 16

	// Waking for each datagram of a flood costs more than handling it. So once
	// floodCount come within gatherFor, the next are left to gather for that long.
	floodCount = 8
	gatherFor  = 3 * time.Millisecond
)

// reader delivers what arrives on one socket, and allocates nothing to do so.
type reader struct {
	bell    bell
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

	lately int // datagrams
	since  time.Time
	closed bool
}

// newReader returns a reader whose run method must be called, to free it.
func newReader(b bell, port uint16, s *stack, counts *tally, receive func(Datagram)) (*reader, error) {
	slots, err := unix.Mmap(-1, 0, readBatch*readSlot, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		return nil, fmt.Errorf("mapping receive buffers: %w", err)
	}
	_ = unix.Madvise(slots, unix.MADV_NOHUGEPAGE) // fails only where there are no huge pages
	r := &reader{
		bell: b, port: port, stack: s, counts: counts, receive: receive,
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
	flooded := func(uintptr) bool { return r.drain() }
	for {
		// If the bell fails for want of memory, this is a loop that polls.
		_ = r.bell.await(flooded)
		for more := true; more; more = r.drain() {
			if r.closed {
				return
			}
			r.since, r.lately = time.Time{}, 0
			time.Sleep(gatherFor)
		}
	}
}

// drain delivers all that is waiting, and reports whether there is a flood.
func (r *reader) drain() (flooded bool) {
	if now := time.Now(); now.Sub(r.since) > gatherFor {
		r.since, r.lately = now, 0
	}
	for {
		var count int
		err := r.bell.watched.do(func(fd int) (err error) {
			for i := range r.messages {
				r.messages[i].Namelen = uint32(len(sockaddr{}))
				r.messages[i].SetControllen(controlSpace)
			}
			count, err = mmsg(unix.SYS_RECVMMSG, fd, r.messages[:], 0)
			return err
		})
		for i := range count {
			r.deliver(i)
		}
		// Any other error is about one datagram, and is cleared by being reported.
		if r.lately += count; errors.Is(err, unix.EAGAIN) || errors.Is(err, os.ErrClosed) {
			r.closed = errors.Is(err, os.ErrClosed)
			return r.lately >= floodCount || r.closed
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
