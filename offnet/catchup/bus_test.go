package catchup

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"mcagent/internal/fleetwire"
	"mcagent/mcdata"
	"mcagent/prose"
)

// memory is a Storage whose writes are durable at once.
type memory struct {
	items map[Key][]byte
	logs  map[LogID][]byte
	reads int
}

func newMemory() *memory { return &memory{items: map[Key][]byte{}, logs: map[LogID][]byte{}} }

func (m *memory) PutItem(key Key, record []byte) { m.items[key] = record }
func (m *memory) DeleteItem(key Key)             { delete(m.items, key) }
func (m *memory) Item(key Key) []byte            { m.reads++; return m.items[key] }
func (m *memory) PutLog(id LogID, record []byte) { m.logs[id] = record }
func (m *memory) DeleteLog(id LogID)             { delete(m.logs, id) }

func (m *memory) Items(each func([]byte)) {
	for _, key := range slices.SortedFunc(maps.Keys(m.items), func(a, b Key) int {
		return cmp.Or(cmp.Compare(a.Log, b.Log), cmp.Compare(a.Seq, b.Seq))
	}) {
		each(m.items[key])
	}
}

func (m *memory) Logs(each func(LogID, []byte)) {
	for _, id := range slices.Sorted(maps.Keys(m.logs)) {
		each(id, m.logs[id])
	}
}

var errSignature = errors.New("bad signature")

// hashIdentity signs with a hash, which is as long as a real signature and far cheaper.
type hashIdentity mcdata.ID

func (hashIdentity) Generation() uint16             { return 0 }
func (hashIdentity) Revoked(mcdata.ID, uint16) bool { return false }

func (id hashIdentity) Sign(text []byte) ([]byte, error) {
	sum := sha256.Sum256(append([]byte(id), text...))
	return append(sum[:], make([]byte, mcdata.SignatureSize-len(sum))...), nil
}

func (hashIdentity) Verify(origin mcdata.ID, _ uint16, text, signature []byte) error {
	if want, _ := hashIdentity(origin).Sign(text); !bytes.Equal(signature, want) {
		return errSignature
	}
	return nil
}

var roomy = Limits{Rate: 2_000_000, Retention: 24 * time.Hour, Quota: 1 << 30}

// A bus joins engines with no delay and no limit on the rate, so that whatever
// bounds their traffic is their own doing.
type bus struct {
	tb    testing.TB
	rand  *rand.Rand
	now   time.Time
	nodes []*node
	loss  float64
}

type node struct {
	*Engine
	bus     *bus
	id      byte
	limits  Limits
	storage *memory
	room    int // it hears those in the same room
	next    time.Time

	got    []Item
	octets int // that it has sent
	items  int // that it has sent, pushed or as answers
}

const tick = 5 * time.Millisecond

func newBus(tb testing.TB, seed uint64) *bus {
	return &bus{tb: tb, rand: rand.New(rand.NewPCG(seed, 0)), now: time.Unix(1e9, 0)}
}

func (b *bus) add(room int, limits Limits) *node {
	n := &node{bus: b, id: byte(len(b.nodes) + 1), limits: limits, storage: newMemory(), room: room}
	b.nodes = append(b.nodes, n)
	n.restart()
	return n
}

func (n *node) restart() {
	if n.Engine != nil {
		n.poll() // as its owner does before each commit
	}
	user := mcdata.ID(fmt.Sprintf("sip:n%d@fire.example", n.id))
	n.Engine = New(n.bus.now, Config{User: user, Device: mcdata.UserInfoID{n.id}, Limits: n.limits, Storage: n.storage,
		Identity: hashIdentity(user), Rand: n.bus.rand, Backlog: func(prose.Class) int { return 0 }})
	n.SetUp(n.bus.now, true)
	n.next = n.bus.now
}

// publish makes items of 100 octets, a millisecond apart.
func (n *node) publish(count int, class prose.Class) (keys []Key) {
	for range count {
		n.bus.now = n.bus.now.Add(time.Millisecond)
		key, err := n.Publish(n.bus.now, Item{Class: class, Body: make([]byte, 100), Born: n.bus.now})
		if err != nil {
			n.bus.tb.Fatal(err)
		}
		keys = append(keys, key)
		n.poll()
	}
	return keys
}

func (n *node) hear(frame []byte) error {
	_, items, err := n.Receive(n.bus.now, bytes.Clone(frame))
	n.got, n.next = append(n.got, items...), n.bus.now
	return err
}

func (n *node) poll() {
	b := n.bus
	out := n.Poll(b.now)
	if n.next = out.Next; !n.next.After(b.now) {
		b.tb.Fatalf("node %d asks to be polled at once, again", n.id)
	}
	for _, f := range out.Frames {
		n.octets += len(f.Data)
		for r := (reader{b: f.Data[6:]}); r.more(); r.counted() {
			if tag := r.uint8(); tag == fleetwire.TagPush || tag == fleetwire.TagAnswer {
				n.items++
			}
		}
		for _, other := range b.nodes {
			if other != n && other.room == n.room && b.rand.Float64() >= b.loss {
				if err := other.hear(f.Data); err != nil && !errors.Is(err, ErrNoRoom) {
					b.tb.Fatal(err)
				}
			}
		}
	}
}

func (b *bus) run(span time.Duration) {
	for end := b.now.Add(span); b.now.Before(end); b.now = b.now.Add(tick) {
		for _, n := range b.nodes {
			if !n.next.After(b.now) {
				n.poll()
			}
		}
	}
}

// holds returns how many of the items the node can serve.
func (n *node) holds(keys []Key) (count int) {
	for _, key := range keys {
		if _, ok := n.Item(key); ok {
			count++
		}
	}
	return count
}

// share returns the part of the channel that the node takes during a function that lets time pass.
func (n *node) share(during func()) float64 {
	octets, start := n.octets, n.bus.now
	during()
	return n.airtime(n.octets-octets).Seconds() / n.bus.now.Sub(start).Seconds()
}

func chunk(tag byte, value []byte) []byte { return appendCounted([]byte{tag}, value) }

// frameFrom returns a frame from a device that is not on the bus.
func frameFrom(stranger int, chunks ...[]byte) []byte {
	return append([]byte{0xEE, 0, 0, 0, byte(stranger >> 8), byte(stranger)}, slices.Concat(chunks...)...)
}
