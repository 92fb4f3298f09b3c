package discovery

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"mcagent/internal/timer"
	"mcagent/mcdata"
	"mcagent/prose"
)

var (
	epoch       = time.Unix(0, 0)
	errForged   = errors.New("forged")
	errReplayed = errors.New("replayed")
)

const sealOverhead = 40

// A testSealer behaves as the real one does, at the same size, with no secrecy
// worth the name: a sender, a counter, a checksum and the body inverted.
type testSealer struct {
	key, sender, counter uint32
	seen                 map[uint64]bool
}

func newSealer(sender int) *testSealer {
	return &testSealer{sender: uint32(sender), seen: map[uint64]bool{}}
}

func invert(b []byte) []byte {
	out := make([]byte, len(b))
	for i, c := range b {
		out[i] = ^c
	}
	return out
}

func (s *testSealer) Seal(body []byte) []byte {
	s.counter++
	sealed := append(make([]byte, sealOverhead), invert(body)...)
	binary.BigEndian.PutUint32(sealed[4:], s.sender)
	binary.BigEndian.PutUint32(sealed[8:], s.counter)
	binary.BigEndian.PutUint32(sealed, crc32.ChecksumIEEE(sealed[4:])^s.key)
	return sealed
}

func (s *testSealer) Open(sealed []byte) ([]byte, error) {
	if len(sealed) < sealOverhead || binary.BigEndian.Uint32(sealed) != crc32.ChecksumIEEE(sealed[4:])^s.key {
		return nil, errForged
	}
	serial := binary.BigEndian.Uint64(sealed[4:])
	if s.seen[serial] {
		return nil, errReplayed
	}
	s.seen[serial] = true
	return invert(sealed[sealOverhead:]), nil
}

func device(i int) Device {
	return Device{
		UserInfo: mcdata.UserInfoID{0xf1, 0x4e, 0, 0, byte(i >> 8), byte(i)},
		ID:       mcdata.ID(fmt.Sprintf("sip:user%d@fire.example", i)),
		Name:     fmt.Sprintf("Firefighter %d", i),
		Role:     mcdata.Handset,
	}
}

func address(i int) netip.Addr { return netip.AddrFrom4([4]byte{169, 254, byte(1 + i>>8), byte(i)}) }

func newEngine(i int, seed uint64) *Engine {
	return New(Config{Self: device(i), Sealer: newSealer(i), Rand: rand.New(rand.NewPCG(seed, uint64(i)))})
}

func datagram(from int, data []byte) prose.Datagram {
	return prose.Datagram{From: netip.AddrPortFrom(address(from), mdnsPort), To: Group(false), Data: data}
}

func isResponse(data []byte) bool { return data[2]&0x80 != 0 }

const (
	channelRate   = 2_000_000 // bits a second
	frameOverhead = 64        // octets of link, IP and UDP headers
	latency       = 2 * time.Millisecond
	helloLength   = 100
)

// A fleet is engines on one channel, in virtual time. Frames take turns at the
// channel's rate, and each receiver loses each frame independently.
type fleet struct {
	t      *testing.T
	seed   uint64
	rand   *rand.Rand
	now    time.Time
	loss   float64
	hellos bool // each node multicasts every 2 to 6 s, as the off-network engine does
	nodes  []*node
	air    []frame
	freeAt time.Time
	counts
	transcript uint32
}

type counts struct{ announcements, queries, octets, losses int }

type node struct {
	*Engine
	index       int
	on          bool
	next, hello time.Time
}

type frame struct {
	at   time.Time
	from int
	data []byte // nil for a hello
}

func newFleet(t *testing.T, seed uint64) *fleet {
	return &fleet{t: t, seed: seed, rand: rand.New(rand.NewPCG(seed, 1<<32)), now: epoch}
}

// settledFleet has n nodes that know each other, and its counts are zero.
func settledFleet(t *testing.T, seed uint64, n int, hellos bool) *fleet {
	f := newFleet(t, seed)
	f.hellos = hellos
	f.start(n)
	f.run(12 * time.Second)
	f.counts = counts{}
	return f
}

func (f *fleet) start(n int) {
	for range n {
		i := len(f.nodes)
		added := &node{Engine: newEngine(i, f.seed), index: i, on: true}
		f.nodes = append(f.nodes, added)
		if f.hellos {
			added.hello = f.now.Add(between(f.rand, 2*time.Second, 6*time.Second))
		}
		added.SetAddr(f.now, address(i))
		f.poll(added)
	}
}

func (f *fleet) poll(n *node) {
	out := n.Poll(f.now)
	if timer.Due(out.Next, f.now) {
		f.t.Fatalf("seed %d: node %d asks to be polled in the past", f.seed, n.index)
	}
	n.next = out.Next
	f.send(n.index, out.Packets)
	for _, p := range out.Changed {
		f.transcript = crc32.Update(f.transcript, crc32.IEEETable, []byte(p.ID))
		if !p.Present {
			f.losses++
		}
	}
}

func (f *fleet) send(from int, packets []prose.Packet) {
	for _, p := range packets {
		if len(p.Data) > 1200 || p.To != Group(false) || p.Class != prose.Control {
			f.t.Fatalf("a packet of %d octets to %v in class %v", len(p.Data), p.To, p.Class)
		}
		if isResponse(p.Data) {
			f.announcements++
		} else {
			f.queries++
		}
		f.octets += len(p.Data) + frameOverhead
		f.transcript = crc32.Update(f.transcript, crc32.IEEETable, fmt.Appendf(bytes.Clone(p.Data), "%d", f.now.UnixNano()))
		f.transmit(from, p.Data, len(p.Data))
	}
}

func (f *fleet) transmit(from int, data []byte, length int) {
	f.freeAt = timer.Later(f.freeAt, f.now).Add(time.Duration(length+frameOverhead) * 8 * time.Second / channelRate)
	f.air = append(f.air, frame{f.freeAt.Add(latency), from, data})
}

func (f *fleet) run(d time.Duration) {
	end := f.now.Add(d)
	for f.now.Before(end) {
		f.now = end
		if len(f.air) > 0 {
			f.now = timer.Sooner(f.now, f.air[0].at)
		}
		for _, n := range f.nodes {
			if n.on {
				f.now = timer.Sooner(f.now, n.next, n.hello)
			}
		}
		for len(f.air) > 0 && timer.Due(f.air[0].at, f.now) {
			f.deliver(f.air[0])
			f.air = f.air[1:]
		}
		for _, n := range f.nodes {
			if n.on && timer.Due(n.hello, f.now) {
				n.hello = f.now.Add(between(f.rand, 2*time.Second, 6*time.Second))
				f.transmit(n.index, nil, helloLength)
				n.Spoke(f.now)
				f.poll(n)
			}
			if n.on && timer.Due(n.next, f.now) {
				f.poll(n)
			}
		}
	}
}

// deliver also loops a frame back to its sender, as a real socket does.
func (f *fleet) deliver(fr frame) {
	for _, n := range f.nodes {
		if !n.on || n.index != fr.from && f.rand.Float64() < f.loss {
			continue
		}
		if fr.data == nil {
			n.Heard(f.now, Device{UserInfo: f.nodes[fr.from].records.self.UserInfo}, address(fr.from))
		} else if err := n.Receive(f.now, datagram(fr.from, fr.data)); err != nil {
			f.t.Fatalf("seed %d: node %d: %v", f.seed, n.index, err)
		}
		f.poll(n)
	}
}

// wrong counts the nodes whose number of present peers is not the true one.
func (f *fleet) wrong() (wrong int) {
	on := 0
	for _, n := range f.nodes {
		if n.on {
			on++
		}
	}
	for _, n := range f.nodes {
		if n.on && n.peers.present != on-1 {
			wrong++
		}
	}
	return wrong
}

// converge fails unless every node is right within limit, and returns the time taken.
func (f *fleet) converge(limit time.Duration) time.Duration {
	f.t.Helper()
	began := f.now
	for f.wrong() > 0 {
		if f.now.Sub(began) >= limit {
			f.t.Fatalf("seed %d: %d of %d nodes are still wrong after %v", f.seed, f.wrong(), len(f.nodes), limit)
		}
		f.run(10 * time.Millisecond)
	}
	return f.now.Sub(began)
}

// load is discovery's percentage of the channel, had the counts taken d.
func (f *fleet) load(d time.Duration) float64 {
	return 100 * float64(f.octets) * 8 / d.Seconds() / channelRate
}
