package catchup

import (
	"bytes"
	"encoding/hex"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"mcagent/internal/fleetwire"
	"mcagent/mcdata"
	"mcagent/prose"
)

func TestTheManualsExamplesAreTrue(t *testing.T) {
	page, err := os.ReadFile("../../docs/catch-up.md")
	if err != nil {
		t.Fatal(err)
	}
	id := logID("sip:ada@fire.example", 1)
	set := spans{{1, 3}, {7, 200}}
	h := hold{}
	l := &log{id: id}
	h.setSeen(l, set)
	number := func(n uint64, octets int) []byte {
		b := make([]byte, octets)
		for i := range b {
			b[octets-1-i] = byte(n >> (8 * i))
		}
		return b
	}
	for name, value := range map[string][]byte{
		"log ID": number(uint64(id), 8),
		"spans":  appendSpans(nil, set),
		"digest": number(uint64(l.digest), 4),
		"nick":   number(uint64(nickOf(mcdata.UserInfoID{1, 2, 3, 4, 5, 6})), 3),
	} {
		if want := "`" + hex.EncodeToString(value) + "`"; !strings.Contains(string(page), want) {
			t.Errorf("the page lacks the %s %s", name, want)
		}
	}
}

func TestAnUnknownChunkIsSkipped(t *testing.T) {
	b := newBus(t, 1)
	n := b.add(0, roomy)
	if err := n.hear(frameFrom(0, chunk(200, []byte("later")), chunk(fleetwire.TagPush, invent(b, 1, 1)))); err != nil || len(n.got) != 1 {
		t.Fatalf("got %d items, and the error %v", len(n.got), err)
	}
}

// FuzzReceive reaches the parser of every chunk, in an engine that has something to serve.
func FuzzReceive(f *testing.F) {
	b := newBus(f, 1)
	n := b.add(0, roomy)
	log := n.publish(3, prose.Message)[0].Log
	f.Add(boast(1, 1))
	f.Add(frameFrom(0, chunk(fleetwire.TagPush, invent(b, 1, 1)), chunk(fleetwire.TagAnswer, invent(b, 1, maxSeq))))
	f.Add(frameFrom(0, chunk(fleetwire.TagNeighbours, []byte{1, 2, 3}), chunk(fleetwire.TagAsk, append(n.cfg.Device[:], 0xFF, 0xFF))))
	f.Add(frameFrom(0, chunk(fleetwire.TagRequest, holding{log: log, seqs: everything}.append(n.cfg.Device[:]))))
	f.Fuzz(func(t *testing.T, frame []byte) {
		b := newBus(t, 1)
		n := b.add(0, roomy)
		n.publish(3, prose.Message)
		b.add(0, roomy) // fails the test if n sends anything malformed
		_ = n.hear(frame)
		b.run(time.Second)
	})
}

func FuzzHoldings(f *testing.F) {
	f.Add(holding{log: 7, urgent: true, seqs: spans{{1, 3}, {9, maxSeq}}}.append(nil))
	f.Fuzz(func(t *testing.T, data []byte) {
		r := reader{b: data}
		list := r.holdings()
		if r.spoilt {
			return
		}
		for _, h := range list {
			for i, sp := range h.seqs {
				if sp.first == 0 || sp.last < sp.first || sp.last > maxSeq || i > 0 && sp.first <= h.seqs[i-1].last+1 {
					t.Fatalf("it accepted %v", h.seqs)
				}
			}
		}
		written, _ := appendHoldings(nil, list)
		again := reader{b: written}
		if !slices.EqualFunc(list, again.holdings(), func(a, b holding) bool {
			return a.log == b.log && a.urgent == b.urgent && slices.Equal(a.seqs, b.seqs)
		}) {
			t.Fatalf("%v does not survive writing", list)
		}
	})
}

func FuzzItem(f *testing.F) {
	b := newBus(f, 1)
	f.Add(invent(b, 1, 1))
	f.Fuzz(func(t *testing.T, data []byte) {
		it, err := (&reader{b: data}).travelling(b.now)
		if err != nil {
			return
		}
		stored, err := parseRecord(it.record())
		if err != nil || stored.Key != it.Key || !stored.Born.Equal(it.Born) || stored.Hops != it.Hops || !bytes.Equal(stored.Body, it.Body) {
			t.Fatalf("%+v is stored as %+v, %v", it, stored, err)
		}
	})
}

// FuzzStorage starts an engine on any records, and runs it until they have expired.
func FuzzStorage(f *testing.F) {
	n := newBus(f, 1).add(0, Limits{Retention: time.Hour, Quota: 400})
	key := n.publish(2, prose.Message)[1]
	f.Add(uint64(key.Log), n.storage.logs[key.Log], n.storage.items[key])
	f.Fuzz(func(t *testing.T, id uint64, log, item []byte) {
		b := newBus(t, 1)
		n := b.add(0, roomy)
		n.storage.logs[LogID(id)], n.storage.items[key] = log, item
		if it, err := parseRecord(item); err == nil {
			if text, signature := it.signature(); hashIdentity("").Verify(it.Origin, 0, text, signature) == nil {
				b.add(0, roomy) // a neighbour would fail the test on a bad signature
			}
		}
		n.restart()
		b.run(time.Second)
		b.now = b.now.Add(2 * roomy.Retention)
		b.run(time.Second)
	})
}
