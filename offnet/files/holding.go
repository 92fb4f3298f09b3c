package files

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"math/bits"
	"slices"
)

// ErrDamaged means that content which was once verified no longer matches.
var ErrDamaged = errors.New("the stored content no longer matches its hash")

// Content is where a transfer's ciphertext is kept. No call reaches beyond the
// ticket's size, and an error from any of them ends the transfer.
type Content interface {
	// Load fills p with what was last stored at off. What was never stored
	// may read as anything.
	Load(p []byte, off int64) error
	// Store keeps a symbol of an unfinished block. It need not be the symbol
	// that belongs at off. Store must not change or keep p.
	Store(p []byte, off int64) error
	// Commit keeps a whole block, in place of all that was stored there. It
	// may change p. A block is committed again if it turns out to be wrong.
	Commit(p []byte, off int64) error
}

// holding is what a device has of one transfer. Repair symbols wait in the
// gaps that they will fill, so neither memory nor disk grows with loss.
type holding struct {
	Ticket
	content  Content
	done     []bool // by block
	trusted  []bool // by block: done, but not hashed
	trusting bool
	lacking  int // blocks not done
	partial  map[int]*partialBlock
	manifest []byte // block 0
	digests  []byte // of the blocks of content that are done
	held     int64  // octets of content, roughly, for progress
}

// partialBlock has one slot for each source symbol.
type partialBlock struct {
	filled  [maxBlockSymbols / 64]uint64
	count   int
	guests  []guest
	from    node // the first contributor
	mixed   bool // there were others
	suspect bool // it failed before, so from is to be the only contributor
}

func (p *partialBlock) has(slot int) bool { return p.filled[slot/64]>>(slot%64)&1 != 0 }

func (p *partialBlock) fill(slot int) {
	p.filled[slot/64] |= 1 << (slot % 64)
	p.count++
}

func (p *partialBlock) evict(i int) {
	slot := p.guests[i].slot
	p.filled[slot/64] &^= 1 << (slot % 64)
	p.count--
	p.guests = slices.Delete(p.guests, i, i+1)
}

// place picks the slot for a symbol, unless the block has that symbol already.
// It takes the lowest gap, so the short slot at the end only ever gets the
// guest that finishes the block, which is never stored.
func (p *partialBlock) place(id uint32) (slot int, ok bool) {
	if id < firstRepair {
		if !p.has(int(id)) {
			return int(id), true
		}
		if !slices.ContainsFunc(p.guests, func(g guest) bool { return uint32(g.slot) == id }) {
			return 0, false
		}
	}
	if slices.ContainsFunc(p.guests, func(g guest) bool { return g.id == id }) {
		return 0, false
	}
	word := slices.IndexFunc(p.filled[:], func(w uint64) bool { return ^w != 0 })
	return word*64 + bits.TrailingZeros64(^p.filled[word]), true
}

func newHolding(t Ticket, c Content) *holding {
	h := &holding{
		Ticket:   t,
		content:  c,
		done:     make([]bool, t.blocks()+1),
		trusted:  make([]bool, t.blocks()+1),
		lacking:  t.blocks() + 1,
		partial:  map[int]*partialBlock{},
		manifest: make([]byte, t.length(0)),
		digests:  make([]byte, t.blocks()*sha256.Size),
	}
	if len(h.manifest) == 0 {
		h.done[0] = true
		h.lacking--
	}
	return h
}

func (h *holding) whole() bool { return h.lacking == 0 }

// verified reports whether a block is known to be right, and so can be served.
func (h *holding) verified(block int) bool {
	return h.done[0] && h.done[block] && !h.trusted[block]
}

// need counts the symbols that a block lacks.
func (h *holding) need(block int) int {
	if h.done[block] {
		return 0
	}
	if p := h.partial[block]; p != nil {
		return h.symbols(block) - p.count
	}
	return h.symbols(block)
}

func (h *holding) digest(block int) []byte {
	return h.digests[(block-1)*sha256.Size:][:sha256.Size]
}

// expected returns the digest that a block must have. For a block of content,
// it needs the manifest.
func (h *holding) expected(block int) []byte {
	if block == 0 || len(h.manifest) == 0 {
		return h.Hash[:]
	}
	return h.manifest[(block-1)*sha256.Size:][:sha256.Size]
}

// fits reports whether s could be a symbol of this transfer.
func (h *holding) fits(s symbol) bool {
	block := int(s.block)
	return block < len(h.done) && len(s.data) == h.symbolLength(block, s.id)
}

// outcome is what became of a symbol.
type outcome uint8

const (
	surplus outcome = iota
	kept
	spoiled // it finished a block that was wrong, and the block starts again
	forged  // the same, and every symbol of the block had the same sender
)

// add takes a symbol that fits. It uses scratch as it likes.
func (h *holding) add(s symbol, scratch *codeBlock) (outcome, error) {
	block := int(s.block)
	if h.done[block] {
		return surplus, nil
	}
	p := h.partial[block]
	if p == nil {
		p = new(partialBlock)
		h.partial[block] = p
	}
	if p.count == 0 {
		p.from, p.mixed = s.from, false
	}
	if p.suspect && p.from != s.from {
		return surplus, nil
	}
	slot, ok := p.place(s.id)
	if !ok {
		return surplus, nil
	}
	p.mixed = p.mixed || p.from != s.from
	p.fill(slot)
	if uint32(slot) != s.id {
		p.guests = append(p.guests, guest{uint16(slot), s.id})
	}
	h.account(block, 1)
	if p.count == h.symbols(block) {
		return h.finish(block, slot, s.data, scratch)
	}
	at := slot * int(h.SymbolSize)
	if block == 0 {
		copy(h.manifest[at:], s.data)
		return kept, nil
	}
	return kept, h.content.Store(s.data, h.offset(block)+int64(at))
}

func (h *holding) account(block, symbols int) {
	if block > 0 {
		h.held += int64(symbols) * int64(h.SymbolSize)
	}
}

// finish decodes and checks a block, given the symbol for its one empty slot.
func (h *holding) finish(block, slot int, last []byte, b *codeBlock) (outcome, error) {
	p := h.partial[block]
	if err := h.load(block, b); err != nil {
		return kept, err
	}
	copy(b.symbol(slot), last)
	if useless, ok := b.decode(p.guests); !ok {
		if int(p.guests[useless].slot) != slot {
			// This is rare enough that last is dropped too, for simplicity.
			p.evict(useless)
			h.account(block, -1)
		}
		p.guests = slices.DeleteFunc(p.guests, func(g guest) bool { return int(g.slot) == slot })
		p.filled[slot/64] &^= 1 << (slot % 64)
		p.count--
		h.account(block, -1)
		return kept, nil
	}
	data := b.data[:h.length(block)]
	var sum [sha256.Size]byte
	if h.trusted[block] = h.trusts(block, p); h.trusted[block] {
		copy(sum[:], h.expected(block))
	} else {
		sum = sha256.Sum256(data)
	}
	if (block == 0 || h.done[0]) && !bytes.Equal(sum[:], h.expected(block)) {
		h.restart(block)
		if p.mixed {
			return spoiled, nil
		}
		return forged, nil
	}
	delete(h.partial, block)
	h.done[block] = true
	h.lacking--
	if block == 0 {
		copy(h.manifest, data)
		return h.checkDigests(), nil
	}
	copy(h.digest(block), sum[:])
	return kept, h.content.Commit(data, h.offset(block))
}

// checkDigests catches the wrong blocks among those that were finished
// unchecked, as any are that come before the manifest.
func (h *holding) checkDigests() outcome {
	result := kept
	for block := 1; block < len(h.done); block++ {
		if h.done[block] && !bytes.Equal(h.digest(block), h.expected(block)) {
			h.done[block], h.trusted[block] = false, false
			h.lacking++
			h.restart(block)
			result = spoiled
		}
	}
	return result
}

// restart empties a full block that was wrong.
func (h *holding) restart(block int) {
	h.account(block, -h.symbols(block))
	h.partial[block] = &partialBlock{suspect: true}
}

// release lets a suspect block take symbols from anyone again, because its
// one contributor has gone quiet.
func (h *holding) release() {
	for _, p := range h.partial {
		if p.count > 0 {
			p.suspect = false
		}
	}
}

func (h *holding) load(block int, b *codeBlock) error {
	b.resize(h.length(block), int(h.SymbolSize))
	if block == 0 {
		copy(b.data, h.manifest)
		return nil
	}
	return h.content.Load(b.data[:h.length(block)], h.offset(block))
}

// loadVerified reads a block to serve, and checks it so that a failing disk
// here is not the whole crew's problem.
func (h *holding) loadVerified(block int, b *codeBlock) error {
	if err := h.load(block, b); err != nil {
		return err
	}
	if sum := sha256.Sum256(b.data[:h.length(block)]); !bytes.Equal(sum[:], h.expected(block)) {
		return ErrDamaged
	}
	return nil
}
