package catchup

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"mcagent/internal/fleetwire"
	"mcagent/prose"
)

func TestUrgentItemsAreCaughtUpFirst(t *testing.T) {
	b := newBus(t, 1)
	holder, late := b.add(0, roomy), b.add(1, roomy)
	holder.publish(200, prose.Message)
	mayday := holder.publish(1, prose.Emergency)[0]
	late.room = 0
	b.run(10 * time.Second)
	if len(late.got) != 201 || late.got[0].Key != mayday {
		t.Fatalf("%d items came, the emergency at place %d", len(late.got),
			slices.IndexFunc(late.got, func(it Item) bool { return it.Key == mayday }))
	}
}

func TestAnItemThatAllHeardIsNotRepeated(t *testing.T) {
	b := newBus(t, 1)
	for range 10 {
		b.add(0, roomy)
	}
	b.run(10 * time.Second)
	b.nodes[0].publish(1, prose.Message)
	b.run(10 * time.Second)
	for _, n := range b.nodes[1:] {
		if len(n.got) != 1 || n.items != 0 {
			t.Errorf("node %d got %d items and sent %d", n.id, len(n.got), n.items)
		}
	}
}

func TestAgeIsCarriedAcrossARestart(t *testing.T) {
	b := newBus(t, 1)
	origin, carrier, far := b.add(0, roomy), b.add(0, roomy), b.add(1, roomy)
	origin.publish(1, prose.Message)
	born := b.now
	b.run(time.Minute)
	carrier.restart()
	carrier.room = 1
	b.run(5 * time.Second)
	if len(far.got) != 1 || far.got[0].Hops != 2 || far.got[0].Born.Sub(born).Abs() > time.Millisecond {
		t.Fatalf("got %+v, want one item of two hops, born at %v", far.got, born)
	}
}

func TestAnAlteredItemIsRefusedAndStillWanted(t *testing.T) {
	b := newBus(t, 1)
	origin, victim := b.add(0, roomy), b.add(1, roomy)
	it, _ := origin.Item(origin.publish(1, prose.Message)[0])
	value := it.travelling(b.now)
	const ageAndHops = 2
	for i := ageAndHops; i < len(value); i++ {
		altered := slices.Clone(value)
		altered[i] ^= 1
		if err := victim.hear(frameFrom(0, chunk(fleetwire.TagAnswer, altered))); err == nil {
			t.Errorf("a change to octet %d went unnoticed", i)
		}
	}
	victim.room = 0
	b.run(5 * time.Second)
	if len(victim.got) != 1 || !slices.Equal(victim.got[0].raw, it.raw) {
		t.Fatalf("got %d items, want the original alone", len(victim.got))
	}
}

func TestExpiryIsNoGap(t *testing.T) {
	b := newBus(t, 1)
	brief := roomy
	brief.Retention = time.Minute
	holder, late := b.add(0, brief), b.add(1, brief)
	holder.publish(10, prose.Message)
	b.run(50 * time.Second)
	recent := holder.publish(10, prose.Message)
	b.run(15 * time.Second)
	late.room = 0
	b.run(10 * time.Second)
	if len(late.got) != 10 || late.holds(recent) != 10 {
		t.Fatalf("%d items came, want the 10 recent ones", len(late.got))
	}
	before := late.octets
	b.run(30 * time.Second)
	const hellos, helloSize = 14, 25
	if sent := late.octets - before; sent > hellos*helloSize {
		t.Errorf("it sent %d octets in 30 s, which is more than hellos", sent)
	}
}

func TestAnOldFrameIsNeverTakenOrRelayedAgain(t *testing.T) {
	b := newBus(t, 1)
	brief := roomy
	brief.Retention = time.Minute
	origin, relay := b.add(0, brief), b.add(0, brief)
	it, _ := origin.Item(origin.publish(1, prose.Emergency)[0])
	old := frameFrom(0, chunk(fleetwire.TagPush, it.travelling(b.now)))
	origin.publish(5000, prose.Message)
	b.run(2 * time.Minute)
	relay.restart()
	b.run(5 * time.Second)
	relay.got, relay.items = nil, 0
	if err := relay.hear(old); err != nil {
		t.Fatal(err)
	}
	b.run(10 * time.Second)
	if held, _ := relay.Held(); len(relay.got)+relay.items+held != 0 {
		t.Errorf("it took %d items, relayed %d and holds %d", len(relay.got), relay.items, held)
	}
}

func smallQuota() Limits {
	small := roomy
	small.Quota = 40_000
	return small
}

func TestOneSenderCannotCrowdOutTheRest(t *testing.T) {
	for _, class := range []prose.Class{prose.Message, prose.Emergency} {
		b := newBus(t, 1)
		quiet, loud, carrier := b.add(0, roomy), b.add(0, roomy), b.add(0, smallQuota())
		few := quiet.publish(20, prose.Message)
		many := loud.publish(1000, class)
		b.run(5 * time.Second)
		if _, octets := carrier.Held(); carrier.holds(few) != 20 || carrier.holds(many[990:]) != 10 || octets > carrier.limits.Quota {
			t.Errorf("after a flood of class %v it holds %d of the others' 20, in %d octets", class, carrier.holds(few), octets)
		}
		if len(carrier.got) != 1020 {
			t.Errorf("it took %d items, want each of 1020 once", len(carrier.got))
		}
	}
}

func TestEmergenciesAreEvictedLast(t *testing.T) {
	b := newBus(t, 1)
	sender, carrier := b.add(0, roomy), b.add(0, smallQuota())
	maydays := sender.publish(10, prose.Emergency)
	later := sender.publish(1000, prose.Message)
	if carrier.holds(maydays) != 10 || carrier.holds(later[:800]) != 0 {
		t.Errorf("it holds %d emergencies and %d old messages", carrier.holds(maydays), carrier.holds(later[:800]))
	}
}

func TestAFullStoreTakesOnlyUrgentItemsAndTheRestLater(t *testing.T) {
	b := newBus(t, 1)
	holder, full := b.add(0, roomy), b.add(0, roomy)
	full.SetIntake(TakeUrgent)
	holder.publish(5, prose.Message)
	holder.publish(1, prose.Emergency)
	b.run(time.Minute)
	if len(full.got) != 1 {
		t.Fatalf("it took %d items, want the emergency alone", len(full.got))
	}
	full.SetIntake(TakeAll)
	b.run(15 * time.Second)
	if len(full.got) != 6 {
		t.Fatalf("it has %d items of 6", len(full.got))
	}
}

// The digests differ in the same way before and after: first the item is seen and
// not held, and then it is held.
func TestASettledDifferenceIsReopenedByARestart(t *testing.T) {
	b := newBus(t, 1)
	brief := roomy
	brief.Retention = time.Minute
	origin, carrier, far := b.add(0, roomy), b.add(0, brief), b.add(1, roomy)
	origin.publish(1, prose.Message)
	b.run(50 * time.Second)
	origin.publish(1, prose.Message)
	b.run(15 * time.Second)
	carrier.room = 1
	b.run(10 * time.Second)
	carrier.storage, carrier.limits, carrier.room = newMemory(), roomy, 0
	carrier.restart()
	b.run(5 * time.Second)
	carrier.room = 1
	b.run(15 * time.Second)
	if len(far.got) != 2 {
		t.Fatalf("it has %d items of 2", len(far.got))
	}
}

// Devices with unlike quotas and retentions never agree on their digests.
func TestWhateverANeighbourHoldsIsTakenOnce(t *testing.T) {
	for seed := range uint64(100) {
		b := newBus(t, seed)
		b.loss = b.rand.Float64() / 2
		for range 4 {
			b.add(0, Limits{Retention: time.Duration(30+b.rand.IntN(600)) * time.Second, Quota: 2000 << b.rand.IntN(6)})
		}
		for range 40 {
			switch n := b.nodes[b.rand.IntN(4)]; b.rand.IntN(8) {
			case 0:
				n.restart()
			case 1:
				n.storage, n.got = newMemory(), nil
				n.restart()
			case 2, 3, 4:
				n.room = b.rand.IntN(2)
			default:
				n.publish(1+b.rand.IntN(8), prose.Class(b.rand.IntN(4)))
			}
			b.run(time.Duration(b.rand.IntN(4000)) * time.Millisecond)
		}
		for _, n := range b.nodes {
			n.room = 0
		}
		b.loss = 0
		b.run(30 * time.Second)
		for _, n := range b.nodes {
			if err := n.checkSettled(); err != nil {
				t.Fatalf("seed %d, node %d: %v", seed, n.id, err)
			}
		}
	}
}

func (n *node) checkSettled() error {
	taken := map[Key]bool{}
	for _, it := range n.got {
		if taken[it.Key] {
			return fmt.Errorf("it took %v twice", it.Key)
		}
		taken[it.Key] = true
	}
	for _, other := range n.bus.nodes {
		for key := range other.storage.items {
			if !n.hold.has(key) {
				return fmt.Errorf("it lacks %v, which node %d holds", key, other.id)
			}
		}
	}
	for _, neighbour := range n.neighbours.list {
		if len(n.wanted(neighbour)) > 0 {
			return errors.New("it still asks for something")
		}
	}
	return nil
}

// catchUp returns the octets that both sides send, and the records that the
// holder reads, in the 10 s in which a device makes up for 50 scattered items.
func catchUp(tb testing.TB, held int) (octets, reads int) {
	const origins, missed = 25, 50
	b := newBus(tb, 1)
	holder, late := b.add(0, roomy), b.add(0, roomy)
	for range origins {
		origin := b.add(0, roomy)
		for range missed / origins {
			origin.publish((held-missed)/missed, prose.Message)
			late.room = 1
			origin.publish(1, prose.Message)
			late.room = 0
		}
		origin.room = 2
		holder.Forget(origin.cfg.Device)
		late.Forget(origin.cfg.Device)
	}
	b.nodes, late.room = b.nodes[:2], 1
	b.run(time.Minute)
	holder.octets, late.octets, holder.storage.reads, late.got, late.room = 0, 0, 0, nil, 0
	b.run(10 * time.Second)
	if count, _ := late.Held(); count != held || len(late.got) != missed {
		tb.Fatalf("it caught up %d items and holds %d", len(late.got), count)
	}
	return holder.octets + late.octets, holder.storage.reads
}

func TestCostFollowsWhatWasMissed(t *testing.T) {
	few, _ := catchUp(t, 1000)
	many, reads := catchUp(t, 100_000)
	if many > few*11/10 || reads > 60 {
		t.Errorf("%d octets with 1,000 held; %d octets and %d reads with 100,000", few, many, reads)
	}
}

func BenchmarkCatchUp(b *testing.B) {
	for _, held := range []int{1000, 100_000} {
		b.Run(fmt.Sprint(held), func(b *testing.B) {
			for range b.N {
				octets, reads := catchUp(b, held)
				b.ReportMetric(float64(octets), "octets")
				b.ReportMetric(float64(reads), "reads")
			}
			b.ReportMetric(0, "ns/op")
		})
	}
}

func TestSelectReadsOnlyWhatItReturns(t *testing.T) {
	b := newBus(t, 1)
	n := b.add(0, roomy)
	n.publish(50, prose.Message)
	for _, class := range []prose.Class{prose.Message, prose.Emergency} {
		if _, err := n.Publish(b.now, Item{Class: class, Body: []byte{7}, Born: b.now}); err != nil {
			t.Fatal(err)
		}
	}
	for range 2 {
		before := n.storage.reads
		found := n.Select(func(head Head) bool { return head == Head{7} })
		if reads := n.storage.reads - before; len(found) != 2 || found[0].Key.Seq != 51 || found[1].Key.Seq != 52 || reads != 2 {
			t.Errorf("in %d reads it found %+v", reads, found)
		}
		n.restart()
	}
}
