package files

import (
	"encoding/binary"
	"slices"

	"github.com/klauspost/reedsolomon"
)

// The erasure code is systematic and rateless: a repair symbol is a sum of a
// block's source symbols over GF(256), weighted by a sequence that its ID
// seeds. It uses reedsolomon's vector kernels but neither of its codecs. One
// stops at 256 symbols, data and parity together. The other builds over 64 MiB
// of tables. And with either, parity runs out, and holders would repeat it.

// weights fills w with a repair symbol's coefficients, from SplitMix64.
func weights(w []byte, id uint32) {
	var word [8]byte
	for state := uint64(id); len(w) > 0; w = w[copy(w, word[:]):] {
		state += 0x9E3779B97F4A7C15
		z := (state ^ state>>30) * 0xBF58476D1CE4E5B9
		z = (z ^ z>>27) * 0x94D049BB133111EB
		binary.LittleEndian.PutUint64(word[:], z^z>>31)
		for i, c := range word {
			word[i] = max(c, 1)
		}
	}
}

// codeBlock is a block's source symbols end to end, the last padded with zeros.
type codeBlock struct {
	data []byte
	size int // of a symbol
}

// resize makes room for length octets, which the caller then fills.
func (b *codeBlock) resize(length, size int) {
	padded := (length + size - 1) / size * size
	b.data, b.size = slices.Grow(b.data[:0], padded)[:padded], size
	clear(b.data[length:])
}

func (b codeBlock) symbols() int { return len(b.data) / b.size }

func (b codeBlock) symbol(i int) []byte { return b.data[i*b.size : (i+1)*b.size] }

// encode writes the first len(out) octets of a symbol.
func (b codeBlock) encode(out []byte, id uint32) {
	if id < firstRepair {
		copy(out, b.symbol(int(id)))
		return
	}
	var w [maxBlockSymbols]byte
	weights(w[:b.symbols()], id)
	clear(out)
	for i, c := range w[:b.symbols()] {
		mulAdd(c, b.symbol(i)[:len(out)], out)
	}
}

// guest is a symbol that is kept in the slot of a missing source symbol.
type guest struct {
	slot uint16
	id   uint32
}

// decode turns a block whose every slot holds its own symbol or a guest into
// the source. If the guests are not independent, it spoils the block and
// returns the index of one that adds nothing.
func (b codeBlock) decode(guests []guest) (useless int, ok bool) {
	// A row is the weights of the missing symbols, padded to suit the vector
	// kernels, and then their weighted sum.
	missing := len(guests)
	pad := (missing + 63) &^ 63
	width := pad + (b.size+63)&^63
	rows := make([]byte, missing*width)
	row := func(i int) []byte { return rows[i*width : (i+1)*width] }

	var w [maxBlockSymbols]byte
	for i, g := range guests {
		if g.id < firstRepair {
			clear(w[:])
			w[g.id] = 1
		} else {
			weights(w[:b.symbols()], g.id)
		}
		for column, other := range guests {
			row(i)[column], w[other.slot] = w[other.slot], 0
		}
		sum := row(i)[pad:][:b.size]
		copy(sum, b.symbol(int(g.slot)))
		for known, c := range w[:b.symbols()] {
			if c != 0 {
				mulAdd(c, b.symbol(known), sum)
			}
		}
	}

	pivots := make([]int, missing)
	for i := range guests {
		pivot := slices.IndexFunc(row(i)[:missing], func(c byte) bool { return c != 0 })
		if pivot < 0 {
			return i, false
		}
		pivots[i] = pivot
		from := pivot &^ 63
		lead := row(i)[from:]
		// Adding (1/c + 1) times a row to itself divides it by c.
		mulAdd(reedsolomon.Inv(row(i)[pivot])^1, lead, lead)
		for j := range guests {
			if c := row(j)[pivot]; j != i && c != 0 {
				mulAdd(c, lead, row(j)[from:])
			}
		}
	}
	for i, pivot := range pivots {
		copy(b.symbol(int(guests[pivot].slot)), row(i)[pad:])
	}
	return 0, true
}
