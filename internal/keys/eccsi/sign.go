package eccsi

import (
	"errors"
	"io"
	"slices"

	"filippo.io/bigmod"
)

// SignatureSize is the length of a signature: r, s and the signer's PVT.
const SignatureSize = 2*scalarSize + pointSize

// PrivateKey signs for one identity.
type PrivateKey struct {
	ssk *bigmod.Nat
	pvt []byte
	hs  signerHash
}

// NewPrivateKey decodes an SSK and its PVT, and checks that pub's authority
// issued them to id (RFC 6507 5.1.2).
func NewPrivateKey(pub *PublicKey, id, ssk, pvt []byte) (*PrivateKey, error) {
	k, ok := decodeScalar(ssk)
	if !ok {
		return nil, errors.New("eccsi: the SSK is not a 32-octet number from 1 to q-1")
	}
	token, ok := decodePoint(pvt)
	if !ok {
		return nil, errors.New("eccsi: the PVT is not an uncompressed point of P-256")
	}
	hs := pub.hashSigner(id, pvt)
	if multiplyBase(k).Equal(pub.signerPoint(hs, token)) != 1 {
		return nil, errors.New("eccsi: the key was not issued to this identity by this authority")
	}
	return &PrivateKey{ssk: k, pvt: slices.Clone(pvt), hs: hs}, nil
}

// SSK returns the 32 octets of the secret signing key.
func (k *PrivateKey) SSK() []byte { return k.ssk.Bytes(order()) }

// PVT returns the 65 octets of the public validation token.
func (k *PrivateKey) PVT() []byte { return slices.Clone(k.pvt) }

// Sign returns a signature of message (RFC 6507 5.2.1). The key stays secret
// even if rand is predictable or repeats itself.
func (k *PrivateKey) Sign(rand io.Reader, message []byte) ([]byte, error) {
	subject := hash(k.hs[:], message)
	for range maxDraws {
		j, err := drawNonce(rand, k.ssk, subject[:])
		if err != nil {
			return nil, err
		}
		if signature, ok := k.sign(j, message); ok {
			return signature, nil
		}
	}
	return nil, errNoScalar
}

// sign reports false if j, which must not be zero, gives no usable signature.
func (k *PrivateKey) sign(j *bigmod.Nat, message []byte) ([]byte, bool) {
	q := order()
	r := [scalarSize]byte(multiplyBase(j).Bytes()[1:])
	he := reduce(hash(k.hs[:], r[:], message))
	t := reduce(r).Mul(k.ssk, q).Add(he, q)
	s := invert(t).Mul(j, q)
	return slices.Concat(r[:], s.Bytes(q), k.pvt), t.IsZero() == 0
}
