package eccsi

import (
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"sync"

	"filippo.io/bigmod"
	"filippo.io/nistec"
)

const (
	scalarSize = 32
	pointSize  = 1 + 2*scalarSize

	// maxDraws bounds rejection sampling, so that a stuck random source is an
	// error and not a hang. A sound source fails one draw in 2^32.
	maxDraws = 8
)

var errNoScalar = errors.New("eccsi: the random source gives no usable number")

// order is q, the order of P-256's base point.
var order = sync.OnceValue(func() *bigmod.Modulus {
	q, err := bigmod.NewModulus([]byte{
		0xff, 0xff, 0xff, 0xff, 0x00, 0x00, 0x00, 0x00, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff,
		0xbc, 0xe6, 0xfa, 0xad, 0xa7, 0x17, 0x9e, 0x84, 0xf3, 0xb9, 0xca, 0xc2, 0xfc, 0x63, 0x25, 0x51,
	})
	if err != nil {
		panic(err)
	}
	return q
})

var generator = sync.OnceValue(func() []byte {
	return nistec.NewP256Point().SetGenerator().Bytes()
})

// decodeScalar accepts only the 32 octets of a number from 1 to q-1.
func decodeScalar(b []byte) (*bigmod.Nat, bool) {
	if len(b) != scalarSize {
		return nil, false
	}
	k, err := bigmod.NewNat().SetBytes(b, order())
	return k, err == nil && k.IsZero() == 0
}

// decodePoint accepts only the uncompressed form, which excludes infinity.
func decodePoint(b []byte) (*nistec.P256Point, bool) {
	if len(b) != pointSize {
		return nil, false
	}
	p, err := nistec.NewP256Point().SetBytes(b)
	return p, err == nil
}

// reduce returns a hash or a coordinate modulo q.
func reduce(b [scalarSize]byte) *bigmod.Nat {
	k, err := bigmod.NewNat().SetOverflowingBytes(b[:], order())
	if err != nil {
		panic(err) // Only input longer than q is refused.
	}
	return k
}

// invert returns k^(q-2), because bigmod's own inverse is not constant-time.
func invert(k *bigmod.Nat) *bigmod.Nat {
	q := order()
	exponent := bigmod.NewNat().ExpandFor(q).SubOne(q).SubOne(q)
	return bigmod.NewNat().Exp(k, exponent.Bytes(q), q)
}

func multiplyBase(k *bigmod.Nat) *nistec.P256Point {
	p, err := nistec.NewP256Point().ScalarBaseMult(k.Bytes(order()))
	if err != nil {
		panic(err) // Only a scalar of the wrong length is refused.
	}
	return p
}

func multiply(k *bigmod.Nat, p *nistec.P256Point) *nistec.P256Point {
	kp, err := nistec.NewP256Point().ScalarMult(p, k.Bytes(order()))
	if err != nil {
		panic(err) // Only a scalar of the wrong length is refused.
	}
	return kp
}

func hash(parts ...[]byte) [sha256.Size]byte {
	h := sha256.New()
	for _, part := range parts {
		h.Write(part)
	}
	return [sha256.Size]byte(h.Sum(nil))
}

// drawNonce returns a secret number from 1 to q-1 for one use of key on
// subject. A nonce that is guessed, or used for two subjects, reveals the key,
// so it depends on both as well as on rand: a device that boots with a poor
// random source stays safe.
func drawNonce(rand io.Reader, key *bigmod.Nat, subject []byte) (*bigmod.Nat, error) {
	var noise [scalarSize]byte
	if _, err := io.ReadFull(rand, noise[:]); err != nil {
		return nil, fmt.Errorf("eccsi: drawing a nonce: %w", err)
	}
	for draw := range byte(maxDraws) {
		mac := hmac.New(sha256.New, key.Bytes(order()))
		mac.Write([]byte{draw})
		mac.Write(noise[:])
		mac.Write(subject)
		if k, ok := decodeScalar(mac.Sum(nil)); ok {
			return k, nil
		}
	}
	return nil, errNoScalar
}
