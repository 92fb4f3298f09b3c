// Package mikey writes and reads the MIKEY-SAKKE I_MESSAGE, which carries a key
// from one user to another with no round trip (RFC 3830, RFC 6509 and TS 33.180
// annex E), and derives the UIDs that name the two.
//
// A receiver goes from cheap steps to costly ones: [Parse]; check the key's
// purpose, both KMS URIs and both UIDs against those it expects;
// [Message.Verify]; and only then decapsulate. A replayed message is as valid
// as the first.
package mikey

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"time"

	"mcagent/internal/keys/eccsi"
)

// Message is an I_MESSAGE.
type Message struct {
	// KeyID is the CSB ID: a PCK-ID, GUK-ID or CSK-ID, as the purpose tag in its
	// top four bits says. This package accepts any purpose.
	KeyID uint32
	// Time survives encoding from 1969 to 2103. Other times wrap into that era.
	Time time.Time
	Rand [16]byte

	Sender, Receiver       UID
	SenderKMS, ReceiverKMS string

	// Encapsulated is the key, as SAKKE encapsulates it to Receiver.
	Encapsulated []byte

	// SenderURI and ReceiverURI are set by Parse if the message names a user in
	// the clear. The matching UID is then zero, and the caller, who knows the
	// key period, must set it before Verify. Sign does not send them.
	SenderURI, ReceiverURI string
	// KeyParameters is set by Parse to the data of the extension of TS 33.180
	// E.6, if there is one. Sign does not send it.
	KeyParameters []byte

	signed, signature []byte
}

// Sign encodes the mandatory payloads and signs them with key, which must be
// Sender's. The result has 531 octets and those of the two KMS URIs.
func (m *Message) Sign(rand io.Reader, key *eccsi.PrivateKey) ([]byte, error) {
	if len(m.Encapsulated) != sakkeSize {
		return nil, fmt.Errorf("mikey: the encapsulated key has %d octets, not %d", len(m.Encapsulated), sakkeSize)
	}
	for _, kms := range []string{m.SenderKMS, m.ReceiverKMS} {
		if kms == "" || len(kms) > math.MaxUint16 {
			return nil, fmt.Errorf("mikey: a KMS URI cannot have %d octets", len(kms))
		}
	}
	signed := m.encode()
	signature, err := key.Sign(rand, signed)
	if err != nil {
		return nil, fmt.Errorf("mikey: signing: %w", err)
	}
	return append(signed, signature...), nil
}

// encode returns all that the signature covers, which includes the first two
// octets of SIGN. Each payload opens with the type of the one after it.
func (m *Message) encode() []byte {
	b := []byte{version, dataTypeSAKKE, byte(payloadTime), prfHMACSHA256}
	b = binary.BigEndian.AppendUint32(b, m.KeyID)
	b = append(b, 0, mapEmpty)

	b = binary.BigEndian.AppendUint64(append(b, byte(payloadRand), timeNTPUTC), toNTP(m.Time))
	b = append(append(b, byte(payloadIdentity), byte(len(m.Rand))), m.Rand[:]...)
	b = appendIdentity(b, payloadIdentity, roleSenderUID, m.Sender[:])
	b = appendIdentity(b, payloadIdentity, roleReceiverUID, m.Receiver[:])
	b = appendIdentity(b, payloadIdentity, roleSenderKMS, []byte(m.SenderKMS))
	b = appendIdentity(b, payloadSAKKE, roleReceiverKMS, []byte(m.ReceiverKMS))
	b = appendSized(append(b, byte(payloadSign), sakkeParameterSet, sakkeSchemeUID), m.Encapsulated)
	return binary.BigEndian.AppendUint16(b, signHeader)
}

func appendIdentity(b []byte, next payloadType, r role, value []byte) []byte {
	return appendSized(append(b, byte(next), byte(r), identityTypeURI), value)
}

func appendSized(b, value []byte) []byte {
	return append(binary.BigEndian.AppendUint16(b, uint16(len(value))), value...)
}

// Verify returns nil only if Sender, under the KMS whose key is pub, signed the
// octets that m was parsed from.
func (m *Message) Verify(pub *eccsi.PublicKey) error {
	if m.signature == nil {
		return errors.New("mikey: only a parsed message has a signature to verify")
	}
	if err := pub.Verify(m.Sender[:], m.signed, m.signature); err != nil {
		return fmt.Errorf("mikey: verifying the sender: %w", err)
	}
	return nil
}
