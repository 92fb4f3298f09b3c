package sakke

import (
	"math/bits"

	"filippo.io/bigmod"
)

// element is a number below p, least significant word first. It is an array so
// that formulas can pass it by value and allocate nothing. Comparing elements
// with == is not constant-time: use equal for secrets.
type element [8 * integerSize / bits.UintSize]uint

func decodeElement(b []byte) (element, bool) {
	n, err := bigmod.NewNat().SetBytes(b, prime())
	if err != nil {
		return element{}, false
	}
	return element(n.Bits()), true
}

// equal returns 1 if x and y are equal and 0 if not.
func (x *element) equal(y *element) uint {
	var difference uint
	for i := range x {
		difference |= x[i] ^ y[i]
	}
	_, borrow := bits.Sub(difference, 1, 0)
	return borrow
}

func (x *element) isZero() uint { return x.equal(&element{}) }

// assignIf sets x to y if on is 1, and leaves it if on is 0.
func (x *element) assignIf(on uint, y *element) {
	for i := range x {
		x[i] ^= -on & (x[i] ^ y[i])
	}
}

// field does constant-time arithmetic in F_p. It holds the two registers that
// bigmod works in, so each goroutine needs its own.
type field struct {
	p    *bigmod.Modulus
	x, y *bigmod.Nat
}

func newField() *field {
	p := prime()
	return &field{p: p, x: bigmod.NewNat().ExpandFor(p), y: bigmod.NewNat().ExpandFor(p)}
}

func load(register *bigmod.Nat, x *element) *bigmod.Nat {
	copy(register.Bits(), x[:])
	return register
}

func (f *field) add(x, y element) element {
	return element(load(f.x, &x).Add(load(f.y, &y), f.p).Bits())
}

func (f *field) sub(x, y element) element {
	return element(load(f.x, &x).Sub(load(f.y, &y), f.p).Bits())
}

func (f *field) mul(x, y element) element {
	return element(load(f.x, &x).Mul(load(f.y, &y), f.p).Bits())
}

func (f *field) neg(x element) element    { return f.sub(element{}, x) }
func (f *field) twice(x element) element  { return f.add(x, x) }
func (f *field) thrice(x element) element { return f.add(f.twice(x), x) }
func (f *field) square(x element) element { return f.mul(x, x) }

// inverse returns 1/x, or zero if x is zero.
func (f *field) inverse(x element) element {
	return element(invert(load(f.x, &x), f.p).Bits())
}

func (f *field) encode(x element) []byte { return load(f.x, &x).Bytes(f.p) }

// invert returns x^(m-2) for a prime m, because bigmod's own inverse is not
// constant-time.
func invert(x *bigmod.Nat, m *bigmod.Modulus) *bigmod.Nat {
	exponent := bigmod.NewNat().ExpandFor(m).SubOne(m).SubOne(m)
	return bigmod.NewNat().Exp(x, exponent.Bytes(m), m)
}
