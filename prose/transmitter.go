package prose

import (
	"context"
	"errors"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// flushTime bounds the wait for a goodbye to leave.
	flushTime = 200 * time.Millisecond
	// complaintGap keeps a lasting send error from flooding the log.
	complaintGap = time.Minute
)

// transmitter moves packets from the link's queue to the kernel.
type transmitter struct {
	link       *Link
	writer     writer
	window     window
	complained time.Time

	// These were current when packets were last taken from the queue.
	stacks  [families]*stack
	marking Marking

	urgentSpace, heldSpace [writeBatch]Packet

	// held is what has left the queue but not yet entered the kernel. While
	// an outlet is blocked, a goroutine waits on it and reports to unblocked.
	held      []Packet
	blocked   *outlet
	unblocked chan time.Duration
}

func newTransmitter(l *Link) *transmitter {
	return &transmitter{link: l, unblocked: make(chan time.Duration, 1)}
}

func (t *transmitter) run(ctx context.Context) {
	timer := time.NewTimer(0)
	defer timer.Stop()
	for ctx.Err() == nil {
		next, busy := t.step(time.Now())
		if busy && t.blocked == nil { // otherwise the select must see the outlet clear
			continue
		}
		if next.IsZero() {
			timer.Stop()
		} else {
			timer.Reset(time.Until(next))
		}
		select {
		case <-ctx.Done():
		case <-t.link.pushed:
		case <-timer.C:
		case wait := <-t.unblocked:
			t.blocked = nil
			t.window.drainedIn(time.Now(), wait)
		}
	}
	t.finish()
}

// step writes at most one batch. It returns when to call it again, which is
// zero if only a push or an unblocked outlet can give it work, and whether it
// should be called at once.
func (t *transmitter) step(now time.Time) (next time.Time, busy bool) {
	batch, next := t.take(t.urgentSpace[:0], now, Control, maxWindow)
	if len(batch) > 0 {
		t.send(batch, now)
		return now, true
	}
	if t.blocked != nil || !next.IsZero() {
		return next, false
	}
	window := t.window.at(now)
	if len(t.held) == 0 {
		if t.held, next = t.take(t.heldSpace[:0], now, File, window); len(t.held) == 0 {
			return next, false
		}
	}
	if t.held = t.send(t.held, now); t.blocked != nil {
		return time.Time{}, false
	}
	return now, true
}

// take fills batch with what is due among the classes down to lowest, until it
// has the given number of octets.
func (t *transmitter) take(batch []Packet, now time.Time, lowest Class, octets int) (_ []Packet, next time.Time) {
	l := t.link
	l.mu.Lock()
	defer l.mu.Unlock()
	t.stacks, t.marking = l.stacks, l.config.Marking
	for !l.paused && octets > 0 && len(batch) < cap(batch) {
		p, due, ok := l.queue.pop(now, lowest)
		if !ok {
			next = due
			break
		}
		batch = append(batch, p)
		octets -= len(p.Data)
	}
	if n := len(batch); n > 0 && batch[n-1].Class == File && l.queue.Len(File) <= lowBacklog {
		signal(l.room)
	}
	return batch, next
}

// send writes packets in order, and returns those that must wait for t.blocked.
// Control and above never wait.
func (t *transmitter) send(packets []Packet, now time.Time) []Packet {
	counts := &t.link.counts
	for len(packets) > 0 {
		r, run := t.leadingRun(packets, now)
		sent, err := t.write(r, run)
		counts.sent.Add(uint64(sent))
		full := errors.Is(err, unix.EAGAIN)
		switch {
		case err == nil:
		case errors.Is(err, os.ErrClosed):
			counts.drop(dropDown, 1)
		case full && r.outlet.kind == metered:
			t.await(r.outlet)
			return packets
		case r.outlet.kind >= unresolved && (full || errors.Is(err, unix.ENOBUFS)):
			counts.drop(dropUnresolved, 1)
		default:
			counts.drop(dropRefused, 1)
			t.complain(packets[0], err, now)
		}
		done := max(sent, 1)
		clear(packets[:done])
		packets = packets[done:]
	}
	return nil
}

// leadingRun returns the first packet's route, and the packets that share it.
func (t *transmitter) leadingRun(packets []Packet, now time.Time) (route, []Packet) {
	routeOf := func(p Packet) route { return t.stacks[familyOf(p.To.Addr())].route(p, now) }
	r, n := routeOf(packets[0]), 1
	for n < len(packets) && routeOf(packets[n]) == r {
		n++
	}
	return r, packets[:n]
}

func (t *transmitter) write(r route, run []Packet) (int, error) {
	if r.outlet == nil {
		return 0, os.ErrClosed
	}
	if r.outlet.kind != metered {
		return t.writer.write(r, t.marking, run)
	}
	// The kernel refuses a datagram whose fragments overfill the buffer.
	buffer, octets := t.window.size, 0
	for _, p := range run {
		octets += len(p.Data)
		if fragmented(p, r.stack.mtu) {
			buffer = max(buffer, 2*len(p.Data))
		}
	}
	if buffer != r.outlet.buffer {
		if err := r.outlet.set(option{unix.SOL_SOCKET, unix.SO_SNDBUF, buffer}); err != nil {
			return 0, err
		}
		r.outlet.buffer = buffer
	}
	sent, err := t.writer.write(r, t.marking, run)
	if sent == len(run) && octets >= t.window.size && r.outlet.drained() {
		t.window.drainedIn(time.Now(), 0)
	}
	return sent, err
}

func (t *transmitter) await(o *outlet) {
	t.blocked = o
	since := time.Now()
	go func() {
		o.awaitRoom()
		t.unblocked <- time.Since(since)
	}()
}

func (t *transmitter) complain(p Packet, err error, now time.Time) {
	if now.Sub(t.complained) >= complaintGap {
		t.complained = now
		t.link.log.Warn("the kernel refused a sidelink packet", "to", p.To, "error", err)
	}
}

// finish gives up the lesser classes, and flushes Control and above.
func (t *transmitter) finish() {
	if t.blocked != nil {
		_ = t.blocked.file.SetWriteDeadline(time.Now()) // if it is closed, the wait has ended anyway
		<-t.unblocked
	}
	t.link.counts.drop(dropDown, len(t.held))
	deadline := time.Now().Add(flushTime)
	for { // a sleep that overruns the deadline is still followed by one batch
		now := time.Now()
		batch, next := t.take(t.urgentSpace[:0], now, Control, maxWindow)
		t.send(batch, now)
		if now.After(deadline) || next.After(deadline) || (next.IsZero() && len(batch) == 0) {
			return
		}
		time.Sleep(time.Until(next))
	}
}
