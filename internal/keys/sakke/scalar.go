package sakke

import (
	"crypto/sha256"
	"math/bits"
	"slices"

	"filippo.io/bigmod"
)

// reduce returns a big-endian number of any length modulo q.
func reduce(b []byte) *bigmod.Nat {
	// A digit of this size is always below q, as bigmod requires.
	const digitSize = integerSize / 2
	q := order()
	radix := bigmod.NewNat().ExpandFor(q)
	radix.Bits()[8*digitSize/bits.UintSize] = 1

	n := bigmod.NewNat().ExpandFor(q)
	padding := make([]byte, digitSize-len(b)%digitSize)
	for octets := range slices.Chunk(slices.Concat(padding, b), digitSize) {
		digit, err := bigmod.NewNat().SetBytes(octets, q)
		if err != nil {
			panic(err)
		}
		n.Mul(radix, q).Add(digit, q)
	}
	return n
}

// bit returns bit i of k, which is 0 beyond its length.
func bit(k *bigmod.Nat, i int) uint {
	words := k.Bits()
	if i >= len(words)*bits.UintSize {
		return 0
	}
	return words[i/bits.UintSize] >> (i % bits.UintSize) & 1
}

// expand is HashToIntegerRange (RFC 6508 5.1) short of its final reduction. It
// returns size octets, a multiple of 32.
func expand(s []byte, size int) []byte {
	a := sha256.Sum256(s)
	var h [sha256.Size]byte
	out := make([]byte, 0, size)
	for len(out) < size {
		h = sha256.Sum256(h[:])
		v := sha256.Sum256(append(h[:], a[:]...))
		out = append(out, v[:]...)
	}
	return out
}

// ephemeral returns r = HashToIntegerRange(SSV || id, q).
func ephemeral(ssv [ssvSize]byte, id []byte) *bigmod.Nat {
	return reduce(expand(slices.Concat(ssv[:], id), integerSize))
}

// mask returns HashToIntegerRange(w, 2^128).
func mask(w []byte) [ssvSize]byte {
	return [ssvSize]byte(expand(w, sha256.Size)[sha256.Size-ssvSize:])
}
