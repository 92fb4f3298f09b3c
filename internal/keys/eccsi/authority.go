// Package eccsi implements the identity-based signatures of RFC 6507 on NIST
// P-256 with SHA-256.
//
// An [Authority] issues a [PrivateKey] to each identity. Anyone who has the
// authority's [PublicKey] can then verify any identity's signatures, with no
// certificate. Arithmetic on secrets is constant-time, and every type is safe
// for concurrent use.
package eccsi

import (
	"errors"
	"fmt"
	"io"

	"filippo.io/bigmod"
)

// Authority holds the KSAK, the secret from which signing keys are issued.
type Authority struct {
	ksak   *bigmod.Nat
	public *PublicKey
}

// GenerateAuthority draws a new KSAK (RFC 6507 4.2).
func GenerateAuthority(rand io.Reader) (*Authority, error) {
	ksak := make([]byte, scalarSize)
	for range maxDraws {
		if _, err := io.ReadFull(rand, ksak); err != nil {
			return nil, fmt.Errorf("eccsi: drawing the KSAK: %w", err)
		}
		if a, err := NewAuthority(ksak); err == nil {
			return a, nil
		}
	}
	return nil, errNoScalar
}

// NewAuthority decodes the 32 octets that [Authority.Bytes] returns.
func NewAuthority(ksak []byte) (*Authority, error) {
	k, ok := decodeScalar(ksak)
	if !ok {
		return nil, errors.New("eccsi: the KSAK is not a 32-octet number from 1 to q-1")
	}
	kpak := multiplyBase(k)
	return &Authority{ksak: k, public: &PublicKey{kpak: kpak, encoded: kpak.Bytes()}}, nil
}

// Bytes returns the secret KSAK.
func (a *Authority) Bytes() []byte { return a.ksak.Bytes(order()) }

// Public returns the key that verifies the signatures of all issued keys.
func (a *Authority) Public() *PublicKey { return a.public }

// Issue makes a signing key for id (RFC 6507 5.1.1). Keys that id was issued
// before stay valid.
func (a *Authority) Issue(rand io.Reader, id []byte) (*PrivateKey, error) {
	for range maxDraws {
		v, err := drawNonce(rand, a.ksak, id)
		if err != nil {
			return nil, err
		}
		if key, ok := a.issue(v, id); ok {
			return key, nil
		}
	}
	return nil, errNoScalar
}

// issue reports false if v does not give a usable key.
func (a *Authority) issue(v *bigmod.Nat, id []byte) (*PrivateKey, bool) {
	pvt := multiplyBase(v).Bytes()
	hs := a.public.hashSigner(id, pvt)
	ssk := reduce(hs).Mul(v, order()).Add(a.ksak, order())
	return &PrivateKey{ssk: ssk, pvt: pvt, hs: hs}, ssk.IsZero()|reduce(hs).IsZero() == 0
}
