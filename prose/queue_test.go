package prose

import (
	"errors"
	"math"
	"net/netip"
	"testing"
	"time"
)

func push(t *testing.T, q *Queue, p Packet) {
	t.Helper()
	if err := q.Push(p); err != nil {
		t.Fatal(err)
	}
}

func TestStrictPriorityThenArrivalOrder(t *testing.T) {
	for _, rate := range []Rate{0, 2 * mbit} {
		q := NewQueue(rate)
		const each = 20
		for i := range each {
			for class := range classes {
				push(t, q, Packet{Class: File - class, Data: append(make([]byte, 1000), byte(i))})
			}
		}
		now := epoch
		for i := 0; i < each*int(classes); {
			p, next, ok := q.Pop(now)
			if !ok {
				now = next
				continue
			}
			if p.Class != Class(i/each) || int(p.Data[1000]) != i%each {
				t.Fatalf("at %v, packet %d was number %d of %v", rate, i, p.Data[1000], p.Class)
			}
			i++
		}
		if _, next, ok := q.Pop(now); ok || !next.IsZero() {
			t.Errorf("an empty queue says to come back at %v", next)
		}
	}
}

func TestEachClassHasItsOwnBound(t *testing.T) {
	for _, size := range []int{1, MaxDatagram} {
		q, data := NewQueue(mbit), make([]byte, size)
		for i := range classes {
			class := File - i
			for range min(bounds[class].packets, bounds[class].octets/size) {
				push(t, q, Packet{Class: class, Data: data})
			}
			if err := q.Push(Packet{Class: class, Data: data}); !errors.Is(err, ErrFull) {
				t.Errorf("%v with %d packets: %v", class, q.Len(class), err)
			}
		}
	}
}

func TestImpossiblePacketsAreRefused(t *testing.T) {
	for _, p := range []Packet{{Class: classes}, {Priority: 9}, {Data: make([]byte, MaxDatagram+1)}} {
		if err := NewQueue(0).Push(p); err == nil || errors.Is(err, ErrFull) {
			t.Errorf("%v, priority %d, %d octets: %v", p.Class, p.Priority, len(p.Data), err)
		}
	}
}

func TestPacing(t *testing.T) {
	for _, c := range []struct {
		rate, want Rate
		class      Class
		late       time.Duration
	}{
		{64 * kbit, 64 * kbit, Emergency, 0},
		{2 * mbit, 2 * mbit, File, 0},
		{2 * mbit, 2 * mbit, File, 9 * time.Millisecond},
		{300 * mbit, 300 * mbit, File, 2 * time.Millisecond},
		{0, assumedRate, Message, time.Millisecond},
		{0, assumedRate, CatchUp, 0},
		{0, looseRate, Control, 0},
	} {
		q, p := NewQueue(c.rate), Packet{To: group4, Class: c.class, Data: make([]byte, 200)}
		const seconds = 10
		var bits float64
		for now := epoch; now.Sub(epoch) < seconds*time.Second; {
			if q.Len(c.class) == 0 {
				push(t, q, p)
			}
			if _, next, ok := q.Pop(now); ok {
				bits += 8 * (200 + 42)
			} else {
				now = next.Add(c.late)
			}
		}
		if share := bits / seconds / float64(c.want); math.Abs(share-utilisation) > 0.005 {
			t.Errorf("%+v: used %.4f of the rate", c, share)
		}
	}
}

func TestBurstAfterIdling(t *testing.T) {
	for rate, want := range map[Rate]int{2 * mbit: 2, 0: 100} {
		q := NewQueue(rate)
		for range 100 {
			push(t, q, Packet{To: group4, Class: File, Data: make([]byte, 1400)})
		}
		for ok := true; ok; {
			_, _, ok = q.Pop(epoch)
		}
		if sent := 100 - q.Len(File); sent != want {
			t.Errorf("at %v, %d packets left at once, want %d", rate, sent, want)
		}
	}
}

func TestWireOctets(t *testing.T) {
	for _, c := range []struct {
		to         netip.AddrPort
		size, want int
	}{
		{group4, 0, 42}, {group4, 1472, 1514}, {group4, 1473, 1481 + 2*34}, {group4, MaxDatagram, 65515 + 45*34},
		{group6, 1452, 1514}, {group6, 1453, 1461 + 2*62},
	} {
		if got := wireOctets(Packet{To: c.to, Data: make([]byte, c.size)}, ethernetMTU); got != c.want {
			t.Errorf("%d octets to %v take %d, want %d", c.size, c.to, got, c.want)
		}
	}
}

func TestWindowFollowsTheInterface(t *testing.T) {
	var w window
	w.at(epoch)
	for range 10 {
		w.drainedIn(epoch, 0)
	}
	if w.at(epoch) != maxWindow {
		t.Errorf("on a fast link: %d", w.size)
	}
	if stale := w; stale.at(epoch.Add(time.Second)) != minWindow {
		t.Errorf("after a pause: %d", stale.size)
	}
	if w.drainedIn(epoch, time.Second); w.at(epoch) != minWindow {
		t.Errorf("after the link slowed: %d", w.size)
	}
}
