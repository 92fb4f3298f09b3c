package sakke

import (
	"crypto/subtle"
	"errors"
)

// errDecapsulate is the one answer to all bad data, so that it tells its maker
// nothing about the key.
var errDecapsulate = errors.New("sakke: the data is damaged or is not for this key")

// Encapsulate returns the 273 octets, R and H, from which id recovers ssv
// (RFC 6508 6.2.1). It uses no randomness, so ssv must be unpredictable.
func (pub *PublicKey) Encapsulate(id []byte, ssv [16]byte) ([]byte, error) {
	f := newField()
	r := ephemeral(ssv, id)
	p, ok := f.normalise(pub.multiplyIdentity(f, r, id))
	if !ok {
		return nil, errNoKey
	}
	h := xor(ssv, mask(f.encode(f.power(pairingBase(), r))))
	return append(f.encodePoint(p), h[:]...), nil
}

// Decapsulate recovers the SSV from data (RFC 6508 6.2.2).
//
// It also accepts the two ways in which Streamwide's library drops leading
// zeros: from the pairing value w before hashing it, and from H, which leaves
// 272 octets.
func (k *PrivateKey) Decapsulate(data []byte) ([16]byte, error) {
	var ssv, h [ssvSize]byte
	if len(data) != encapsulatedSize && len(data) != encapsulatedSize-1 {
		return ssv, errDecapsulate
	}
	copy(h[encapsulatedSize-len(data):], data[pointSize:])
	p, ok := decodePoint(data[:pointSize])
	if !ok {
		return ssv, errDecapsulate
	}
	f := newField()
	value, ok := f.pair(p, k.rsk)
	if !ok {
		return ssv, errDecapsulate
	}

	// Both masks are always tried. Were the second tried only when w starts
	// with zero, the delay would show that for any R of the sender's choice,
	// and enough such answers reveal the w of somebody else's message.
	w := f.encode(value)
	var found uint
	for _, m := range [][ssvSize]byte{mask(w), strippedMask(w)} {
		candidate := xor(h, m)
		match := f.samePoint(k.public.multiplyIdentity(f, ephemeral(candidate, k.id), k.id), p)
		subtle.ConstantTimeCopy(int(match), ssv[:], candidate[:])
		found |= match
	}
	if found == 0 {
		return ssv, errDecapsulate
	}
	return ssv, nil
}

// strippedMask returns the mask of w without its leading zeros. It hashes every
// suffix, so that the time taken does not show how many there are.
func strippedMask(w []byte) [ssvSize]byte {
	var chosen [ssvSize]byte
	onlyZeros := 1
	for i := range w {
		m := mask(w[i:])
		subtle.ConstantTimeCopy(onlyZeros, chosen[:], m[:])
		onlyZeros &= subtle.ConstantTimeByteEq(w[i], 0)
	}
	return chosen
}

func xor(a, b [ssvSize]byte) [ssvSize]byte {
	subtle.XORBytes(a[:], a[:], b[:])
	return a
}
