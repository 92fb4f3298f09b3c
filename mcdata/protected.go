package mcdata

import (
	"encoding/binary"
	"errors"
	"fmt"
	"time"
)

// The bits of a message type octet (TS 24.282 15.2.2).
const (
	authenticatedBit = 0x80
	protectedBit     = 0x40
	typeMask         = 0x3F
)

// Code points that TS 33.180 leaves open. All but the key message's follow openMCX.
const (
	algorithmAESGCM = 1
	algorithmECCSI  = 1

	ieiKeyMessage    = 0x76
	ieiSignedPayload = 0x71
	ieiSigningData   = 0x72
	ieiSignerUID     = 0x73
	ieiSignerKMS     = 0x74
	ieiSignature     = 0x75
)

// SignatureSize is the size of an ECCSI signature on P-256.
const SignatureSize = 129

// A Protected is a message encrypted with AES-128-GCM (TS 33.180 8.5.4).
type Protected struct {
	Type       Type // of the message inside
	Time       time.Time
	PayloadID  uint32
	Sequence   uint8
	IV         [16]byte // all of it is the nonce
	KeyID      uint32   // the DPPK-ID
	Ciphertext []byte   // with the tag
	KeyMessage []byte   // a MIKEY-SAKKE I_MESSAGE that carries the key, or nil
}

// AssociatedData returns the header, which the tag covers.
func (m *Protected) AssociatedData() []byte {
	e := encoder{b: append(make([]byte, 0, 32), protectedBit|byte(m.Type))}
	e.date(m.Time)
	e.b = append(binary.BigEndian.AppendUint32(e.b, m.PayloadID), m.Sequence, algorithmAESGCM)
	return binary.BigEndian.AppendUint32(append(e.b, m.IV[:]...), m.KeyID)
}

// AppendBinary implements [Message].
func (m *Protected) AppendBinary(b []byte) ([]byte, error) {
	e := encoder{b: append(b, m.AssociatedData()...)}
	if len(m.Ciphertext) == 0 {
		e.fail(errors.New("a protected message has no ciphertext"))
	}
	e.optional(ieiPayload, m.Ciphertext)
	e.optional(ieiKeyMessage, m.KeyMessage)
	return e.result()
}

// DecodeProtected reads a Protected Payload of any inner type, such as the one
// inside a key message. The result shares memory with b.
func DecodeProtected(b []byte) (*Protected, error) {
	d := decoder{b: b}
	m := d.protectedWithType()
	if d.err != nil {
		return nil, d.err
	}
	return m, nil
}

func (d *decoder) protectedWithType() *Protected {
	octet := d.octet("message type")
	if octet&^typeMask != protectedBit {
		d.fail(d.at-1, "message type", ErrUnknownType)
	}
	return d.protected(Type(octet & typeMask))
}

func (d *decoder) protected(t Type) *Protected {
	m := &Protected{Type: t, Time: d.date()}
	m.PayloadID, m.Sequence = binary.BigEndian.Uint32(d.take("payload ID", 4)), d.octet("sequence number")
	if d.octet("algorithm") != algorithmAESGCM {
		d.fail(d.at-1, "algorithm", ErrReserved)
	}
	m.IV, m.KeyID = [16]byte(d.take("IV", 16)), binary.BigEndian.Uint32(d.take("key ID", 4))
	d.octet(ieiField) // implementations differ
	if m.Ciphertext = d.long("ciphertext"); len(m.Ciphertext) == 0 {
		d.fail(d.at, "ciphertext", ErrNoPayload)
	}
	if d.more() {
		// It comes as LV-E, or as TLV-E with an IEI that nobody agrees on.
		if rest := d.b[d.at:]; len(rest) < 2 || int(binary.BigEndian.Uint16(rest)) != len(rest)-2 {
			d.octet(ieiField)
		}
		m.KeyMessage = d.long("key message")
	}
	return m
}

// A Signed is a protected message with its sender's signature (TS 33.180 8.5.5).
type Signed struct {
	Payload   *Protected
	Signer    [32]byte // the sender's UID
	KMS       string
	Signature []byte

	received []byte // the covered octets as they came, which another encoder may have chosen differently
}

// Covered returns the octets that the signature is over: all that precede it.
func (m *Signed) Covered() ([]byte, error) {
	if m.received != nil {
		return m.received, nil
	}
	payload, err := m.Payload.AppendBinary(nil)
	if err != nil {
		return nil, err
	}
	var signer encoder
	signer.optional(ieiSignerUID, m.Signer[:])
	signer.optional(ieiSignerKMS, []byte(m.KMS))

	e := encoder{b: []byte{authenticatedBit | payload[0]}, err: signer.err}
	e.optional(ieiSignedPayload, payload)
	e.b = append(e.b, algorithmECCSI)
	e.optional(ieiSigningData, signer.b)
	e.b = append(e.b, ieiSignature)
	e.length(SignatureSize)
	return e.result()
}

// AppendBinary implements [Message].
func (m *Signed) AppendBinary(b []byte) ([]byte, error) {
	covered, err := m.Covered()
	e := encoder{b: append(append(b, covered...), m.Signature...), err: err}
	if len(m.Signature) != SignatureSize {
		e.fail(fmt.Errorf("a signature has %d octets, not %d", SignatureSize, len(m.Signature)))
	}
	return e.result()
}

// tagged reads a TLV-E that must come next.
func (d *decoder) tagged(iei byte, field string) []byte {
	if d.octet(ieiField) != iei {
		d.fail(d.at-1, field, ErrReserved)
	}
	return d.long(field)
}

// nested runs read on the value of the TLV-E that must come next.
func (d *decoder) nested(iei byte, field string, read func(*decoder)) {
	n := len(d.tagged(iei, field))
	if d.err == nil {
		if d.fields != nil { // its parts stand for it
			*d.fields = (*d.fields)[:len(*d.fields)-1]
		}
		inner := decoder{b: d.b[:d.at], at: d.at - n, fields: d.fields}
		read(&inner)
		if d.err = inner.err; d.err != nil {
			d.at = len(d.b)
		}
	}
}

func (d *decoder) signed(start int) *Signed {
	m := new(Signed)
	d.nested(ieiSignedPayload, "signed payload", func(d *decoder) { m.Payload = d.protectedWithType() })
	if d.octet("signature algorithm") != algorithmECCSI {
		d.fail(d.at-1, "signature algorithm", ErrReserved)
	}
	d.nested(ieiSigningData, "signing data", func(d *decoder) {
		if copy(m.Signer[:], d.tagged(ieiSignerUID, "signer")) != len(m.Signer) {
			d.fail(d.at, "signer", ErrTruncated)
		}
		m.KMS = string(d.tagged(ieiSignerKMS, "KMS URI"))
	})
	if m.Signature = d.tagged(ieiSignature, "signature"); len(m.Signature) != SignatureSize {
		d.fail(d.at, "signature", ErrTruncated)
	}
	if d.err == nil {
		m.received = d.b[start : d.at-SignatureSize]
	}
	return m
}
