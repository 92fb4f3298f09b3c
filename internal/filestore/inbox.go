package filestore

import (
	"encoding/binary"
	"iter"
	"maps"
	"sync"

	"mcagent/offnet/files"
	"mcagent/prose"
)

// maxInbox is the octets of datagrams that may wait while the disk is slow.
const maxInbox = 4 << 20

// inbox passes datagrams from the socket's reader to the loop, end to end in
// one buffer and each behind its length. The two sides swap buffers.
type inbox struct {
	mu      sync.Mutex
	waiting []byte
}

func (in *inbox) put(datagram []byte) (queued, first bool) {
	in.mu.Lock()
	defer in.mu.Unlock()
	need := len(in.waiting) + 2 + len(datagram)
	if len(datagram) > prose.MaxDatagram || need > maxInbox {
		return false, false
	}
	if need > cap(in.waiting) {
		in.waiting = append(make([]byte, 0, min(2*need, maxInbox)), in.waiting...)
	}
	first = len(in.waiting) == 0
	in.waiting = append(binary.BigEndian.AppendUint16(in.waiting, uint16(len(datagram))), datagram...)
	return true, first
}

// take returns what is waiting, in exchange for the last batch.
func (in *inbox) take(used []byte) []byte {
	in.mu.Lock()
	defer in.mu.Unlock()
	batch := in.waiting
	in.waiting = used[:0]
	return batch
}

func (in *inbox) shrink() {
	in.mu.Lock()
	defer in.mu.Unlock()
	if len(in.waiting) == 0 {
		in.waiting = nil
	}
}

func datagrams(batch []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for len(batch) > 0 {
			end := 2 + int(binary.BigEndian.Uint16(batch))
			if !yield(batch[2:end]) {
				return
			}
			batch = batch[end:]
		}
	}
}

// The store's own reasons for a drop, beside the engine's.
const (
	dropInboxFull files.Drop = "inbox-full"
	dropNotSent   files.Drop = "not-sent"
)

// counters holds a copy of the engine's counts, so that reading them does not
// wait for the loop.
type counters struct {
	mu          sync.Mutex
	own, engine map[files.Drop]uint64
}

func (c *counters) add(reason files.Drop) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.own == nil {
		c.own = map[files.Drop]uint64{}
	}
	c.own[reason]++
}

func (c *counters) setEngine(counts map[files.Drop]uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.engine = counts
}

func (c *counters) read() map[files.Drop]uint64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	all := map[files.Drop]uint64{}
	maps.Copy(all, c.own)
	maps.Copy(all, c.engine)
	return all
}
