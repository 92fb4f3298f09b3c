package files

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/sha256"
	"crypto/subtle"
)

const tagLen = 8

// FleetKey is the secret that all of a fleet's devices share.
type FleetKey [16]byte

// authenticator tags a frame with AES(k2, GMAC(k1, frame)). GMAC's nonce is
// fixed, which is sound because its output is only ever seen encrypted: a
// universal hash under a block cipher is a PRF. So a frame needs no nonce, and
// a device that forgets everything cannot repeat one.
type authenticator struct {
	hash  cipher.AEAD
	cloak cipher.Block
	nonce [12]byte
	sum   [aes.BlockSize]byte
}

func newAuthenticator(key FleetKey) (*authenticator, error) {
	kdf := hmac.New(sha256.New, key[:])
	kdf.Write([]byte("mcagent file frames 1"))
	keys := kdf.Sum(nil)
	inner, err := aes.NewCipher(keys[:16])
	if err != nil {
		return nil, err
	}
	a := new(authenticator)
	if a.hash, err = cipher.NewGCM(inner); err != nil {
		return nil, err
	}
	if a.cloak, err = aes.NewCipher(keys[16:]); err != nil {
		return nil, err
	}
	return a, nil
}

// tag's result is valid until the next call.
func (a *authenticator) tag(body []byte) []byte {
	sum := a.hash.Seal(a.sum[:0], a.nonce[:], nil, body)
	a.cloak.Encrypt(sum, sum)
	return sum[:tagLen]
}

func (a *authenticator) seal(body []byte) []byte { return append(body, a.tag(body)...) }

func (a *authenticator) verify(body, tag []byte) bool {
	return subtle.ConstantTimeCompare(a.tag(body), tag) == 1
}
