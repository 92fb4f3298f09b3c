package files

import (
	"bytes"
	"crypto/sha256"
	"hash/crc32"
	"maps"
	"slices"
)

const stateVersion = 1

const (
	blockLacking = iota
	blockDone
	blockTrusted
)

// marshal writes the version, ticket, manifest, digests, an octet for each
// block that says whether it is done, the partial blocks, and a checksum.
func (h *holding) marshal() []byte {
	b := h.append([]byte{stateVersion})
	b = append(append(b, h.manifest...), h.digests...)
	for block, done := range h.done {
		switch {
		case h.trusted[block]:
			b = append(b, blockTrusted)
		case done:
			b = append(b, blockDone)
		default:
			b = append(b, blockLacking)
		}
	}
	for _, block := range slices.Sorted(maps.Keys(h.partial)) {
		p := h.partial[block]
		b = be.AppendUint16(be.AppendUint16(b, uint16(block)), uint16(len(p.guests)))
		for _, word := range p.filled[:(h.symbols(block)+63)/64] {
			b = be.AppendUint64(b, word)
		}
		for _, g := range p.guests {
			b = be.AppendUint32(be.AppendUint16(b, g.slot), g.id)
		}
	}
	return be.AppendUint32(b, crc32.ChecksumIEEE(b))
}

// restoreHolding reads what marshal wrote for the same ticket.
func restoreHolding(t Ticket, c Content, state []byte) (*holding, bool) {
	h := newHolding(t, c)
	b, ok := bytes.CutPrefix(state, t.append([]byte{stateVersion}))
	if !ok || len(b) < len(h.manifest)+len(h.digests)+len(h.done)+crc32.Size {
		return nil, false
	}
	if end := len(state) - crc32.Size; be.Uint32(state[end:]) != crc32.ChecksumIEEE(state[:end]) {
		return nil, false
	}
	b = b[copy(h.manifest, b) : len(b)-crc32.Size]
	b = b[copy(h.digests, b):]
	for block := range h.done {
		if b[block] != blockLacking && !h.done[block] {
			h.done[block], h.trusted[block] = true, block > 0 && b[block] == blockTrusted
			h.lacking--
			h.account(block, h.symbols(block))
		}
	}
	for b = b[len(h.done):]; len(b) > 0; {
		if b, ok = h.restorePartial(b); !ok {
			return nil, false
		}
	}
	if h.done[0] {
		if len(h.manifest) > 0 && sha256.Sum256(h.manifest) != t.Hash {
			return nil, false
		}
		h.checkDigests()
	}
	return h, true
}

func (h *holding) restorePartial(b []byte) (rest []byte, ok bool) {
	if len(b) < 4 {
		return nil, false
	}
	block, guests := int(be.Uint16(b)), int(be.Uint16(b[2:]))
	if block >= len(h.done) || h.done[block] || h.partial[block] != nil {
		return nil, false
	}
	slots := h.symbols(block)
	words := (slots + 63) / 64
	if b = b[4:]; len(b) < 8*words+6*guests {
		return nil, false
	}
	p := &partialBlock{mixed: true}
	for slot := range slots {
		if be.Uint64(b[slot/64*8:])>>(slot%64)&1 != 0 {
			p.fill(slot)
		}
	}
	b = b[8*words:]
	for range guests {
		g := guest{be.Uint16(b), be.Uint32(b[2:])}
		twice := slices.ContainsFunc(p.guests, func(other guest) bool { return other.slot == g.slot || other.id == g.id })
		if int(g.slot) >= slots || !p.has(int(g.slot)) || twice || g.id < firstRepair && int(g.id) >= slots {
			return nil, false
		}
		p.guests, b = append(p.guests, g), b[6:]
	}
	h.partial[block] = p
	h.account(block, p.count)
	return b, p.count < slots && guests <= p.count
}
