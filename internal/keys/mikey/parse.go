package mikey

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"

	"mcagent/internal/keys/eccsi"
)

// Parse decodes an I_MESSAGE and does no cryptography: nothing in the result is
// authentic until [Message.Verify] succeeds. It keeps no reference to data.
func Parse(data []byte) (*Message, error) {
	data = bytes.Clone(data)
	p := parser{rest: data}
	next := p.header()
	for p.err == nil && next != payloadSign {
		current := next
		next = payloadType(p.octet())
		p.payload(current)
	}
	p.signature()
	if p.err != nil {
		return nil, fmt.Errorf("mikey: parsing an I_MESSAGE: %w", p.err)
	}
	m := p.message
	m.signed = data[:len(data)-eccsi.SignatureSize]
	return &m, nil
}

// parts is a set of the things that a message may have only once.
type parts uint8

const (
	partTime parts = 1 << iota
	partRand
	partSender
	partReceiver
	partSenderKMS
	partReceiverKMS
	partSAKKE
	partKeyParameters

	mandatoryParts = partKeyParameters - 1
)

// parser keeps its first error, after which the message is of no use.
type parser struct {
	rest    []byte
	err     error
	seen    parts
	message Message
}

func (p *parser) require(ok bool, problem string) {
	if !ok && p.err == nil {
		p.err = errors.New(problem)
	}
}

func (p *parser) once(part parts) {
	p.require(p.seen&part == 0, "a payload is repeated")
	p.seen |= part
}

// take returns the next n octets, or nil if fewer remain.
func (p *parser) take(n int) []byte {
	if n > len(p.rest) {
		p.require(false, "it is cut short")
		return nil
	}
	b := p.rest[:n:n]
	p.rest = p.rest[n:]
	return b
}

// number reads a big-endian number of up to 8 octets.
func (p *parser) number(size int) uint64 {
	var b [8]byte
	copy(b[8-size:], p.take(size))
	return binary.BigEndian.Uint64(b[:])
}

func (p *parser) octet() byte { return byte(p.number(1)) }

// sized reads a value that follows its length, which has lengthSize octets.
func (p *parser) sized(lengthSize int) []byte { return p.take(int(p.number(lengthSize))) }

// header returns the type of the first payload. The PRF and the crypto session
// map only set up SRTP, so they are passed over.
func (p *parser) header() payloadType {
	p.require(p.octet() == version, "the version is not 1")
	p.require(p.octet() == dataTypeSAKKE, "the data type is not SAKKE")
	next := payloadType(p.octet())
	p.take(1) // V and PRF
	p.message.KeyID = uint32(p.number(4))

	sessions := int(p.octet())
	switch p.octet() {
	case mapEmpty:
	case mapSRTP:
		p.take(9 * sessions)
	case mapGeneric: // RFC 6043 6.1.1
		for range sessions {
			p.take(2)                     // session and protocol
			p.take(int(p.octet() & 0x7f)) // policies
			p.sized(2)                    // session data
			p.sized(1)                    // SPI
		}
	default:
		p.require(false, "the crypto session map is of an unknown type")
	}
	return next
}

// payload reads what follows a payload's "next payload" octet.
func (p *parser) payload(t payloadType) {
	m := &p.message
	switch t {
	case payloadTime:
		p.once(partTime)
		kind := p.octet()
		p.require(kind == timeNTPUTC || kind == timeNTP, "the timestamp is not a time")
		m.Time = fromNTP(p.number(8))
	case payloadRand:
		p.once(partRand)
		value := p.sized(1)
		p.require(len(value) == len(m.Rand), "RAND does not have 16 octets")
		copy(m.Rand[:], value)
	case payloadIdentity:
		p.identity()
	case payloadPolicy:
		p.take(2) // policy number and protocol
		p.sized(2)
	case payloadSAKKE:
		p.once(partSAKKE)
		p.require(p.octet() == sakkeParameterSet, "the SAKKE parameter set is not 1")
		p.require(p.octet() == sakkeSchemeUID, "the SAKKE identity is not a UID")
		m.Encapsulated = p.sized(2)
		size := len(m.Encapsulated)
		p.require(size == sakkeSize || size == sakkeSize-1, "the SAKKE data has the wrong length")
	case payloadExtension:
		if kind, data := p.octet(), p.sized(2); kind == extensionKeyParameters {
			p.once(partKeyParameters)
			m.KeyParameters = data
		}
	default:
		p.require(false, "a payload is of an unknown type")
	}
}

// identity reads an IDR payload, and passes over roles that it does not know.
// A user is named by UID or by URI but never both, which could disagree.
func (p *parser) identity() {
	m := &p.message
	r := role(p.octet())
	p.take(1) // ID type, which the role implies
	value := p.sized(2)
	switch r {
	case roleSenderUID:
		m.Sender = p.uid(partSender, value)
	case roleReceiverUID:
		m.Receiver = p.uid(partReceiver, value)
	case roleSenderURI:
		m.SenderURI = p.uri(partSender, value)
	case roleReceiverURI:
		m.ReceiverURI = p.uri(partReceiver, value)
	case roleSenderKMS:
		m.SenderKMS = p.uri(partSenderKMS, value)
	case roleReceiverKMS:
		m.ReceiverKMS = p.uri(partReceiverKMS, value)
	}
}

func (p *parser) uid(part parts, value []byte) UID {
	var uid UID
	p.once(part)
	p.require(len(value) == len(uid), "a UID does not have 32 octets")
	copy(uid[:], value)
	return uid
}

func (p *parser) uri(part parts, value []byte) string {
	p.once(part)
	p.require(len(value) > 0, "a URI is empty")
	return string(value)
}

func (p *parser) signature() {
	p.require(p.seen&mandatoryParts == mandatoryParts, "a mandatory payload is missing")
	p.require(p.number(2) == signHeader, "the signature is not ECCSI's")
	p.message.signature = p.take(eccsi.SignatureSize)
	p.require(len(p.rest) == 0, "octets follow the signature")
}
