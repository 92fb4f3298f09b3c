package files

import (
	"crypto/sha256"
	"time"
)

// trustAbove is the number of blocks past which a second hash is worth saving.
const trustAbove = 8

// trusts reports whether a block can go unhashed for now: it came whole from
// one server, which hashed it as it read it.
func (h *holding) trusts(block int, p *partialBlock) bool {
	return h.trusting && h.blocks() > trustAbove && block > 0 && h.done[0] &&
		len(p.guests) == 0 && !p.mixed && !p.suspect
}

// Confirm says that a whole transfer passed the caller's own check. See
// [Options.Checked].
func (e *Engine) Confirm(id ID) {
	if t := e.transfers[id]; t != nil && t.whole() {
		clear(t.trusted)
	}
}

// Recheck says that a whole transfer failed the caller's own check. It hashes
// the blocks that were taken on trust, and reports whether any was wrong. If
// so, it fetches those again, and another [Complete] event follows.
func (e *Engine) Recheck(now time.Time, id ID) (again bool, err error) {
	t := e.transfers[id]
	if t == nil || !t.whole() {
		return false, nil
	}
	t.trusting, e.scratchUsed = false, now
	for block, trusted := range t.trusted {
		if !trusted {
			continue
		}
		if err := t.load(block, &e.scratch); err != nil {
			return false, err
		}
		sum := sha256.Sum256(e.scratch.data[:t.length(block)])
		copy(t.digest(block), sum[:])
		t.trusted[block] = false
	}
	if t.checkDigests(); t.whole() {
		return false, nil
	}
	e.drops[dropBadBlock] += uint64(t.lacking)
	e.startFetching(now, t)
	return true, nil
}
