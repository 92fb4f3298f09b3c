// Package sakke implements the identity-based key encapsulation of RFC 6508
// with parameter set 1 of RFC 6509.
//
// Anyone who has an [Authority]'s [PublicKey] can encapsulate a 16-octet shared
// secret value (SSV) to an identity. Only that identity's [PrivateKey], or the
// authority, recovers it. Nothing here shows who sent it.
//
// Arithmetic on secrets is constant-time, and every type is safe for concurrent
// use. Decoding a key takes microseconds. Using one takes milliseconds, and
// more the first time, when tables are built.
package sakke

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"sync"

	"filippo.io/bigmod"
)

// Authority holds the master secret z, from which receiver keys are issued.
type Authority struct {
	z      *bigmod.Nat
	public func() *PublicKey
}

// GenerateAuthority draws a new master secret (RFC 6508 6.1).
func GenerateAuthority(rand io.Reader) (*Authority, error) {
	// The surplus octets make the bias of the reduction negligible.
	wide := make([]byte, integerSize+16)
	if _, err := io.ReadFull(rand, wide); err != nil {
		return nil, fmt.Errorf("sakke: drawing the master secret: %w", err)
	}
	return NewAuthority(reduce(wide).Bytes(order()))
}

// NewAuthority decodes the 128 octets that [Authority.Bytes] returns.
func NewAuthority(z []byte) (*Authority, error) {
	k, err := bigmod.NewNat().SetBytes(z, order())
	if len(z) != integerSize || err != nil || k.IsZero()|k.IsOne() == 1 {
		return nil, errors.New("sakke: the master secret is not a 128-octet number from 2 to q-1")
	}
	public := sync.OnceValue(func() *PublicKey { return newPublicKey(multiplyBase(k)) })
	return &Authority{z: k, public: public}, nil
}

// Bytes returns the master secret.
func (a *Authority) Bytes() []byte { return a.z.Bytes(order()) }

// Public returns the key that encapsulates to all of the authority's identities.
func (a *Authority) Public() *PublicKey { return a.public() }

// Issue returns the one receiver secret key that id has (RFC 6508 6.1.1).
func (a *Authority) Issue(id []byte) (*PrivateKey, error) {
	sum := reduce(id).Add(a.z, order())
	if sum.IsZero() == 1 {
		return nil, errNoKey
	}
	rsk := multiplyBase(invert(sum, order()))
	return &PrivateKey{public: a.Public(), id: bytes.Clone(id), rsk: rsk}, nil
}

var errNoKey = errors.New("sakke: this identity can have no key under this authority")

// multiplyBase returns [k]P for k from 1 to q-1, which is never infinity.
func multiplyBase(k *bigmod.Nat) affine {
	f := newField()
	p, _ := f.normalise(f.combine(term{k, baseComb()}))
	return p
}

// PublicKey is an authority's point Z.
type PublicKey struct {
	z    affine
	comb func() *comb
}

// NewPublicKey decodes the 257 octets that [PublicKey.Bytes] returns. It leaves
// the costly check of the point's order to [PrivateKey.Validate].
func NewPublicKey(z []byte) (*PublicKey, error) {
	p, ok := decodePoint(z)
	if !ok {
		return nil, errors.New("sakke: the public key is not an uncompressed point of the curve")
	}
	return newPublicKey(p), nil
}

func newPublicKey(z affine) *PublicKey {
	return &PublicKey{z: z, comb: sync.OnceValue(func() *comb { return newField().newComb(z) })}
}

// Bytes returns Z.
func (pub *PublicKey) Bytes() []byte { return newField().encodePoint(pub.z) }

// multiplyIdentity returns [r]([id]P + Z), as [r·id]P + [r]Z so that the same
// two combs serve every identity.
func (pub *PublicKey) multiplyIdentity(f *field, r *bigmod.Nat, id []byte) point {
	return f.combine(term{reduce(id).Mul(r, order()), baseComb()}, term{r, pub.comb()})
}

// PrivateKey is one identity's receiver secret key (RSK).
type PrivateKey struct {
	public *PublicKey
	id     []byte
	rsk    affine
}

// NewPrivateKey decodes the 257 octets that [PrivateKey.Bytes] returns. It
// leaves the costly check that they belong to id to [PrivateKey.Validate].
func NewPrivateKey(pub *PublicKey, id, rsk []byte) (*PrivateKey, error) {
	p, ok := decodePoint(rsk)
	if !ok {
		return nil, errors.New("sakke: the RSK is not an uncompressed point of the curve")
	}
	return &PrivateKey{public: pub, id: bytes.Clone(id), rsk: p}, nil
}

// Bytes returns the secret RSK.
func (k *PrivateKey) Bytes() []byte { return newField().encodePoint(k.rsk) }

// Validate checks that the authority issued the key to its identity (RFC 6508
// 6.1.2), and that both Z and the RSK have order q.
func (k *PrivateKey) Validate() error {
	f := newField()
	identity, finite := f.normalise(k.public.multiplyIdentity(f, reduce([]byte{1}), k.id))
	w, ordered := f.pair(identity, k.rsk)
	g := pairingBase()
	if !finite || !ordered || w.equal(&g) == 0 || !f.inSubgroup(k.rsk) {
		return errors.New("sakke: the key was not issued to this identity by this authority")
	}
	return nil
}
