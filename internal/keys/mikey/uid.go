package mikey

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
)

// UID is a user's identity for ECCSI and SAKKE during one key period. They
// take its raw octets.
type UID [32]byte

// Period names a key period of a KMS.
type Period struct {
	Length uint64 // in seconds
	Offset uint64 // seconds from 1900 to the start of period 0
	Number uint64
}

// NewUID derives the UID of TS 33.180 F.2.1 from the URIs of a user and of the
// user's KMS. They are hashed exactly as given, and must be under 64 KiB each.
func NewUID(uri, kms string, p Period) UID {
	input := []byte{0}
	for _, field := range [][]byte{
		[]byte("MIKEY-SAKKE-UID"), []byte(uri), []byte(kms),
		fewestOctets(p.Length), fewestOctets(p.Offset), fewestOctets(p.Number),
	} {
		input = binary.BigEndian.AppendUint16(append(input, field...), uint16(len(field)))
	}
	return sha256.Sum256(input)
}

// fewestOctets encodes zero as one octet.
func fewestOctets(n uint64) []byte {
	b := binary.BigEndian.AppendUint64(nil, n)
	return append(bytes.TrimLeft(b[:7], "\x00"), b[7])
}
