package files

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
)

// Limits on a transfer's layout. They bound the memory and the arithmetic
// that a ticket can ask of a receiver.
const (
	minSymbol       = 256
	maxSymbol       = 2048
	maxBlockSymbols = 1024

	ticketLen = 8 + 8 + 2 + 2 + sha256.Size
)

// ID names a transfer. It is chosen at random.
type ID [8]byte

func (id ID) String() string { return hex.EncodeToString(id[:]) }

// Ticket is the public part of an offer: all that a device needs to fetch,
// verify and serve content that it cannot read.
type Ticket struct {
	ID           ID
	Size         int64  // octets of content
	SymbolSize   uint16 // octets in a symbol, from 256 to 2048
	BlockSymbols uint16 // source symbols in a code block, from 1 to 1024
	Hash         [sha256.Size]byte
}

// SymbolSize returns the largest symbol whose frame fits in a datagram of the
// given size, or the smallest that is allowed if none does.
func SymbolSize(datagram int) uint16 {
	return uint16(min(max(datagram-symbolOverhead, minSymbol), maxSymbol))
}

// Validate reports a layout that the protocol cannot carry.
func (t Ticket) Validate() error {
	switch {
	case t.SymbolSize < minSymbol || t.SymbolSize > maxSymbol:
		return fmt.Errorf("symbol size %d is not from %d to %d", t.SymbolSize, minSymbol, maxSymbol)
	case t.BlockSymbols < 1 || t.BlockSymbols > maxBlockSymbols:
		return fmt.Errorf("block length %d is not from 1 to %d", t.BlockSymbols, maxBlockSymbols)
	case t.Size < 0 || t.Size > t.maxSize():
		return fmt.Errorf("size %d is not from 0 to %d", t.Size, t.maxSize())
	}
	return nil
}

// maxSize is the most content whose manifest fits in one block.
func (t Ticket) maxSize() int64 {
	blocks := min(maxBlockSymbols*int64(t.SymbolSize)/sha256.Size, 1<<16-1)
	return blocks * int64(t.BlockSize())
}

// BlockSize returns the octets in each block of content but the last.
func (t Ticket) BlockSize() int { return int(t.SymbolSize) * int(t.BlockSymbols) }

// blocks counts the blocks of content, which are numbered from 1.
func (t Ticket) blocks() int {
	size := int64(t.BlockSize())
	return int((t.Size + size - 1) / size)
}

func (t Ticket) offset(block int) int64 { return int64(block-1) * int64(t.BlockSize()) }

// length returns the octets in a block. Block 0 is the manifest, which is
// empty where Hash covers the content directly.
func (t Ticket) length(block int) int {
	if block > 0 {
		return int(min(t.Size-t.offset(block), int64(t.BlockSize())))
	}
	if n := t.blocks(); n > 1 {
		return n * sha256.Size
	}
	return 0
}

// symbols counts the source symbols of a block.
func (t Ticket) symbols(block int) int {
	return (t.length(block) + int(t.SymbolSize) - 1) / int(t.SymbolSize)
}

// symbolLength returns the octets of a symbol on the air. Padding is not sent.
func (t Ticket) symbolLength(block int, id uint32) int {
	rest := t.length(block)
	if id < firstRepair {
		rest -= int(id) * int(t.SymbolSize)
	}
	return min(rest, int(t.SymbolSize))
}

// Seal sets Hash from the SHA-256 digests of the content's blocks, given in
// order, and returns the state that [Engine.Add] takes for whole content.
func (t *Ticket) Seal(digests []byte) (state []byte, err error) {
	if err := t.Validate(); err != nil {
		return nil, err
	}
	if len(digests) != t.blocks()*sha256.Size {
		return nil, fmt.Errorf("%d octets of digests for %d blocks", len(digests), t.blocks())
	}
	if t.blocks() == 1 {
		copy(t.Hash[:], digests)
	} else {
		t.Hash = sha256.Sum256(digests)
	}
	h := newHolding(*t, nil)
	copy(h.manifest, digests)
	copy(h.digests, digests)
	for block := range h.done {
		h.done[block] = true
	}
	return h.marshal(), nil
}

// MarshalBinary returns the ticket's 52 octets.
func (t Ticket) MarshalBinary() ([]byte, error) {
	if err := t.Validate(); err != nil {
		return nil, err
	}
	return t.append(make([]byte, 0, ticketLen)), nil
}

func (t Ticket) append(b []byte) []byte {
	b = append(b, t.ID[:]...)
	b = binary.BigEndian.AppendUint64(b, uint64(t.Size))
	b = binary.BigEndian.AppendUint16(b, t.SymbolSize)
	b = binary.BigEndian.AppendUint16(b, t.BlockSymbols)
	return append(b, t.Hash[:]...)
}

// UnmarshalBinary reads a ticket and validates it.
func (t *Ticket) UnmarshalBinary(b []byte) error {
	if len(b) != ticketLen {
		return errors.New("a ticket has the wrong length")
	}
	read := Ticket{
		ID:           ID(b),
		Size:         int64(binary.BigEndian.Uint64(b[8:])),
		SymbolSize:   binary.BigEndian.Uint16(b[16:]),
		BlockSymbols: binary.BigEndian.Uint16(b[18:]),
		Hash:         [sha256.Size]byte(b[20:]),
	}
	if err := read.Validate(); err != nil {
		return err
	}
	*t = read
	return nil
}
