package catchup

import (
	"encoding/binary"
	"errors"
	"testing"
	"time"

	"mcagent/internal/fleetwire"
	"mcagent/mcdata"
	"mcagent/prose"
)

// These tests play a member that has the fleet's key and does not keep the rules.

const rogue mcdata.ID = "sip:rogue@fire.example"

var everything = spans{{1, maxSeq}}

// pester gives a node a frame every 20 ms.
func (n *node) pester(span time.Duration, frame func(round int) []byte) {
	const every = 20 * time.Millisecond
	for round := range int(span / every) {
		_ = n.hear(frame(round)) // refusing it is one way to bound it
		n.bus.run(every)
	}
}

func TestAskingForEverythingGetsABoundedShare(t *testing.T) {
	for _, c := range []struct {
		name  string
		class prose.Class
		names int
		limit float64
	}{
		{"messages", prose.Message, 1, 0.3},
		{"emergencies", prose.Emergency, 1, 0.3},
		{"messages under many names", prose.Message, 50, 0.6},
		{"emergencies under many names", prose.Emergency, 50, 0.6},
	} {
		t.Run(c.name, func(t *testing.T) {
			holder := newBus(t, 1).add(0, roomy)
			log := holder.publish(1000, c.class)[0].Log
			ask := func(round int) []byte {
				request := holding{log: log, seqs: spans{{uint32(1 + round*window%900), maxSeq}}}.append(holder.cfg.Device[:])
				return frameFrom(round%c.names, chunk(fleetwire.TagRequest, request), chunk(fleetwire.TagAsk, append(holder.cfg.Device[:], 0xFF, 0xFF)))
			}
			holder.pester(20*time.Second, ask) // uses up the burst
			if share := holder.share(func() { holder.pester(20*time.Second, ask) }); share > c.limit || share < 0.2 {
				t.Errorf("answers took %.0f%% of the channel", 100*share)
			}
		})
	}
}

func TestAGreedyNeighbourDoesNotStarveAnother(t *testing.T) {
	b := newBus(t, 1)
	holder, honest := b.add(0, roomy), b.add(1, roomy)
	log := holder.publish(1000, prose.Message)[0].Log
	ask := func(int) []byte {
		return frameFrom(0, chunk(fleetwire.TagRequest, holding{log: log, seqs: everything}.append(holder.cfg.Device[:])))
	}
	holder.pester(20*time.Second, ask)
	honest.room = 0
	holder.pester(20*time.Second, ask)
	if len(honest.got) != 1000 {
		t.Errorf("the honest one got %d items of 1000", len(honest.got))
	}
}

// boast is a hello that claims a restart, and a vector of logs that do not exist.
func boast(round, names int) []byte {
	vector := []byte{vectorComplete | byte(round%buckets), 1, 2, 3, 4}
	for i := range 60 {
		vector = holding{log: LogID(round<<8 | i), urgent: true, seqs: everything}.append(vector)
	}
	hello := append(binary.BigEndian.AppendUint16(nil, uint16(round)), 0, 1, 0xFF, 0xFF)
	for range buckets {
		hello = append(hello, 1, 2, 3, 4)
	}
	return frameFrom(round%names, chunk(fleetwire.TagHello, hello), chunk(fleetwire.TagVector, vector))
}

func TestAbsurdClaimsGetABoundedShareAndStarveNobody(t *testing.T) {
	for _, names := range []int{1, 3} {
		b := newBus(t, 1)
		b.loss = 0.3
		victim, honest := b.add(0, roomy), b.add(1, roomy)
		honest.publish(200, prose.Message)
		claim := func(round int) []byte { return boast(round, names) }
		victim.pester(10*time.Second, claim)
		honest.room = 0
		share := victim.share(func() { victim.pester(time.Minute, claim) })
		if share > 0.07 || len(victim.got) != 200 || len(victim.hold.logs) != 1 {
			t.Errorf("under %d names: it took %.1f%% of the channel, got %d items of 200, and keeps %d logs",
				names, 100*share, len(victim.got), len(victim.hold.logs))
		}
	}
}

func TestInventedNeighboursShutNobodyOut(t *testing.T) {
	b := newBus(t, 1)
	victim, honest := b.add(0, roomy), b.add(1, roomy)
	victim.pester(15*time.Second, func(round int) []byte { return frameFrom(round) })
	honest.room = 0
	honest.publish(1, prose.Emergency)
	if victim.Neighbours() > maxNeighbours || len(victim.got) != 1 {
		t.Errorf("it has %d neighbours, and got %d items of 1", victim.Neighbours(), len(victim.got))
	}
}

func TestAStreamOfUnaskedAnswersDoesNotStopRequests(t *testing.T) {
	b := newBus(t, 1)
	victim, honest := b.add(0, roomy), b.add(1, roomy)
	keys := honest.publish(10, prose.Message)
	b.run(time.Minute)
	honest.room = 0
	victim.pester(20*time.Second, func(round int) []byte { return frameFrom(0, chunk(fleetwire.TagAnswer, invent(b, 1, uint32(round+1)))) })
	if victim.holds(keys) != 10 {
		t.Errorf("it got %d items of 10", victim.holds(keys))
	}
}

// invent returns an authentic item with any epoch and number, as it travels.
func invent(b *bus, epoch uint64, seq uint32) []byte {
	it := Item{Key: Key{Seq: seq}, Origin: rogue, Class: prose.Message, Born: b.now, epoch: epoch}
	signature, _ := hashIdentity(rogue).Sign(signedText(it.unsigned()))
	it.raw = append(it.unsigned(), signature...)
	return it.travelling(b.now)
}

func TestAbsurdNumbersAndEpochsTakeBoundedMemory(t *testing.T) {
	b := newBus(t, 1)
	victim := b.add(0, roomy)
	for i := range uint32(2 * maxSpans) {
		_ = victim.hear(frameFrom(0, chunk(fleetwire.TagPush, invent(b, 0, maxSeq-1000*i))))
	}
	if l := victim.hold.logs[victim.got[0].Key.Log]; len(l.seen) != maxSpans {
		t.Errorf("one log has %d spans", len(l.seen))
	}
	for epoch := range uint64(2 * maxLogsOfOrigin) {
		b.now = b.now.Add(time.Millisecond)
		_ = victim.hear(frameFrom(0, chunk(fleetwire.TagPush, invent(b, epoch+1, 1))))
	}
	victim.poll()
	if held, _ := victim.Held(); len(victim.hold.logs) != maxLogsOfOrigin || held != maxLiveOfOrigin || len(victim.storage.logs) > maxLogsOfOrigin {
		t.Errorf("it keeps %d logs, %d of them stored, and %d items", len(victim.hold.logs), len(victim.storage.logs), held)
	}
}

func TestAVectorTooLongForAFrameIsStillCaughtUp(t *testing.T) {
	b := newBus(t, 1)
	holder, late := b.add(0, roomy), b.add(1, roomy)
	const count = 1500
	for i := range uint32(count) {
		if err := holder.hear(frameFrom(0, chunk(fleetwire.TagPush, invent(b, 0, 1+2*i)))); err != nil {
			t.Fatal(err)
		}
	}
	b.run(time.Minute)
	late.room = 0
	b.run(5 * time.Minute)
	if len(late.got) != count {
		t.Errorf("it got %d items of %d", len(late.got), count)
	}
}

func TestAskingForOneVectorDoesNotStarveTheOthers(t *testing.T) {
	b := newBus(t, 1)
	holder, honest := b.add(0, roomy), b.add(1, roomy)
	epochIn := func(bucket int) (epoch uint64) {
		for logID(rogue, epoch).bucket() != bucket {
			epoch++
		}
		return epoch
	}
	first, last := epochIn(0), epochIn(buckets-1)
	for i := range uint32(500) {
		_ = holder.hear(frameFrom(0, chunk(fleetwire.TagPush, invent(b, first, 1+2*i))))
	}
	_ = holder.hear(frameFrom(0, chunk(fleetwire.TagPush, invent(b, last, 1))))
	ask := func(int) []byte { return frameFrom(0, chunk(fleetwire.TagAsk, append(holder.cfg.Device[:], 0, 1))) }
	holder.pester(20*time.Second, ask)
	honest.room = 0
	holder.pester(20*time.Second, ask)
	if len(honest.got) != 501 {
		t.Errorf("it got %d items of 501", len(honest.got))
	}
}

func TestAnItemThatNoDatagramHoldsIsRefused(t *testing.T) {
	b := newBus(t, 1)
	n := b.add(0, roomy)
	it := Item{Origin: rogue, Key: Key{Seq: 1}, Class: prose.Message, Body: make([]byte, maxItem), Born: b.now}
	signature, _ := hashIdentity(rogue).Sign(signedText(it.unsigned()))
	_, _, inserting := n.Insert(b.now, append(it.unsigned(), signature...), 0, 0)
	_, publishing := n.Publish(b.now, it)
	if held, _ := n.Held(); held > 0 || !errors.Is(inserting, ErrMalformed) || !errors.Is(publishing, ErrMalformed) {
		t.Errorf("it holds %d, after %v and %v", held, inserting, publishing)
	}
}
