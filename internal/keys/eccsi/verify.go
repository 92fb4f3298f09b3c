package eccsi

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"sync"

	"filippo.io/nistec"
)

// maxSigners bounds a PublicKey's memory of signers, at about 200 octets each.
const maxSigners = 1024

var errSignature = errors.New("eccsi: invalid signature")

// signerHash is HS, which binds an authority, an identity and a PVT.
type signerHash [sha256.Size]byte

// PublicKey is an authority's KPAK.
type PublicKey struct {
	kpak    *nistec.P256Point
	encoded []byte

	mu sync.Mutex
	// signers holds the point Y of signers whose signatures have verified,
	// which saves nearly half the work. Forgeries cannot displace them.
	signers map[signerHash]*nistec.P256Point
}

// NewPublicKey decodes the 65 octets that [PublicKey.Bytes] returns.
func NewPublicKey(kpak []byte) (*PublicKey, error) {
	p, ok := decodePoint(kpak)
	if !ok {
		return nil, errors.New("eccsi: the KPAK is not an uncompressed point of P-256")
	}
	return &PublicKey{kpak: p, encoded: bytes.Clone(kpak)}, nil
}

// Bytes returns the KPAK.
func (pub *PublicKey) Bytes() []byte { return bytes.Clone(pub.encoded) }

// Verify returns nil only if id signed message (RFC 6507 5.2.2).
//
// Anyone can turn a valid signature into a second one by negating s, so the
// octets of a signature must never serve to recognise a repeated message.
func (pub *PublicKey) Verify(id, message, signature []byte) error {
	if len(signature) != SignatureSize {
		return errSignature
	}
	r, pvt := [scalarSize]byte(signature), signature[2*scalarSize:]
	s, ok := decodeScalar(signature[scalarSize : 2*scalarSize])
	if !ok || r == [scalarSize]byte{} {
		return errSignature
	}
	hs := pub.hashSigner(id, pvt)
	y, known := pub.recall(hs)
	if !known {
		token, ok := decodePoint(pvt)
		if !ok {
			return errSignature
		}
		y = pub.signerPoint(hs, token)
	}

	// J = [s]([HE]G + [r]Y), with s multiplied in to save a point multiplication.
	he := reduce(hash(hs[:], r[:], message))
	j := multiplyBase(he.Mul(s, order()))
	j.Add(j, multiply(reduce(r).Mul(s, order()), y))
	if x, err := j.BytesX(); err != nil || !bytes.Equal(x, r[:]) {
		return errSignature
	}
	if !known {
		pub.remember(hs, y)
	}
	return nil
}

func (pub *PublicKey) hashSigner(id, pvt []byte) signerHash {
	return hash(generator(), pub.encoded, id, pvt)
}

// signerPoint returns Y = [HS]PVT + KPAK, which is [SSK]G for a genuine key.
func (pub *PublicKey) signerPoint(hs signerHash, pvt *nistec.P256Point) *nistec.P256Point {
	y := multiply(reduce(hs), pvt)
	return y.Add(y, pub.kpak)
}

func (pub *PublicKey) recall(hs signerHash) (*nistec.P256Point, bool) {
	pub.mu.Lock()
	defer pub.mu.Unlock()
	y, ok := pub.signers[hs]
	return y, ok
}

func (pub *PublicKey) remember(hs signerHash, y *nistec.P256Point) {
	pub.mu.Lock()
	defer pub.mu.Unlock()
	if pub.signers == nil || len(pub.signers) >= maxSigners {
		pub.signers = make(map[signerHash]*nistec.P256Point)
	}
	pub.signers[hs] = y
}
