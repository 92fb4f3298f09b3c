package mcdata

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/google/uuid"
)

// carrier is the MONP message type that holds one MCData message (TS 24.379).
const carrier = 0x15

// Information element identifiers (TS 24.282 15.1).
const (
	ieiReplyTo      = 0x21
	ieiApplication  = 0x22
	ieiSender       = 0x51
	ieiDeferred     = 0x52
	ieiMetadata     = 0x53
	ieiPayload      = 0x78
	ieiSecurity     = 0x7A
	ieiGroup        = 0x7B
	ieiRecipient    = 0x7C
	ieiExtendedApp  = 0x7D
	ieiLocation     = 0x7E
	ieiOrganization = 0x7F
	ieiRequest      = 0x80 // half an octet; the value is the other half
)

// The kinds of extended application ID.
const (
	extendedText = 1
	extendedURI  = 2
)

// Encode returns the UDP payload that carries m. It refuses a message that the
// standard does not allow.
func Encode(m Message) ([]byte, error) {
	return m.AppendBinary(append(make([]byte, 0, 256), carrier))
}

// An encoder appends elements, and remembers the first rule that was broken.
type encoder struct {
	b   []byte
	err error
}

func (e *encoder) fail(err error) {
	if e.err == nil {
		e.err = err
	}
}

func (e *encoder) result() ([]byte, error) {
	if e.err != nil {
		return nil, e.err
	}
	return e.b, nil
}

// date writes a time. A clock set before 1970 is no reason to refuse a message.
func (e *encoder) date(t time.Time) {
	s := min(max(t.Unix(), 0), 1<<40-1)
	e.b = binary.BigEndian.AppendUint32(append(e.b, byte(s>>32)), uint32(s))
}

func (e *encoder) length(n int) {
	if n > math.MaxUint16 {
		e.fail(fmt.Errorf("an element has %d octets; the limit is %d", n, math.MaxUint16))
	}
	e.b = binary.BigEndian.AppendUint16(e.b, uint16(n))
}

// id writes an ID in the format LV-E.
func (e *encoder) id(what string, id ID) {
	if err := id.Check(); err != nil {
		e.fail(fmt.Errorf("%s: %w", what, err))
	}
	e.length(len(id))
	e.b = append(e.b, id...)
}

func (e *encoder) optionalID(iei byte, what string, id ID) {
	if id != "" {
		e.b = append(e.b, iei)
		e.id(what, id)
	}
}

// optional writes an element in the format TLV-E, unless it is empty.
func (e *encoder) optional(iei byte, value []byte) {
	if len(value) > 0 {
		e.b = append(e.b, iei)
		e.length(len(value))
		e.b = append(e.b, value...)
	}
}

// typed writes a TLV-E whose value starts with a type octet.
func (e *encoder) typed(iei, kind byte, value []byte) {
	e.b = append(e.b, iei)
	e.length(1 + len(value))
	e.b = append(append(e.b, kind), value...)
}

func (e *encoder) applicationID(a Application) {
	if a.ID != 0 {
		e.b = append(e.b, ieiApplication, a.ID)
	}
}

func (e *encoder) extendedApplicationID(a Application) {
	switch {
	case a.Extended == "":
	case a.URI:
		e.typed(ieiExtendedApp, extendedURI, []byte(a.Extended))
	default:
		e.typed(ieiExtendedApp, extendedText, []byte(a.Extended))
	}
}

func (e *encoder) heading(t time.Time, conversation, id uuid.UUID) {
	e.date(t)
	e.b = append(append(e.b, conversation[:]...), id[:]...)
}

// leading writes the optional elements that come first in every form of a message.
func (e *encoder) leading(m *SDS) {
	if m.ReplyTo != uuid.Nil {
		e.b = append(append(e.b, ieiReplyTo), m.ReplyTo[:]...)
	}
	e.applicationID(m.Application)
	if m.Request > RequestBoth {
		e.fail(fmt.Errorf("disposition request %d is reserved", m.Request))
	} else if m.Request != RequestNone {
		e.b = append(e.b, ieiRequest|byte(m.Request))
	}
}

func (e *encoder) payloads(payloads ...Payload) {
	for _, p := range payloads {
		if err := p.Check(); err != nil {
			e.fail(err)
		}
		e.typed(ieiPayload, byte(p.Type), p.Data)
	}
}

// AppendBinary implements [Message].
func (m *SDS) AppendBinary(b []byte) ([]byte, error) {
	e := encoder{b: append(b, byte(TypeSDS))}
	count := len(m.Payloads)
	if len(m.Security) > 0 {
		count++
	}
	switch {
	case count < 1 && m.Extension.File == nil || count > math.MaxUint8:
		e.fail(fmt.Errorf("a message has 1 to %d payloads, not %d", math.MaxUint8, count))
	case (m.Group == "") == (m.Recipient == ""):
		e.fail(errors.New("a message is for either a group or a user"))
	case m.Extension.Priority == ImminentPeril && m.Group == "":
		e.fail(errors.New("imminent peril is for groups only"))
	}
	e.date(m.Time)
	e.b = append(append(append(e.b, byte(count)), m.Conversation[:]...), m.ID[:]...)
	e.id("sender", m.Sender)
	e.leading(m)
	e.optional(ieiSecurity, m.Security)
	e.optionalID(ieiGroup, "group", m.Group)
	e.optionalID(ieiRecipient, "recipient", m.Recipient)
	e.payloads(m.Payloads...)
	e.extendedApplicationID(m.Application)
	e.optional(ieiLocation, m.Location)
	e.optional(ieiMetadata, []byte(m.Metadata))
	e.extension(&m.Extension)
	return e.result()
}

// AppendBinary implements [Message].
func (m *Notification) AppendBinary(b []byte) ([]byte, error) {
	disposition := m.Disposition
	if disposition == Downloaded {
		disposition = Delivered
	}
	e := encoder{b: append(b, byte(TypeNotification), byte(disposition))}
	if disposition < Undelivered || disposition > PreventedBySystem {
		e.fail(fmt.Errorf("disposition %d is reserved", m.Disposition))
	}
	e.heading(m.Time, m.Conversation, m.ID)
	e.id("sender", m.Sender)
	e.applicationID(m.Application)
	e.extendedApplicationID(m.Application)
	e.optionalID(ieiRecipient, "recipient", m.Recipient)
	if m.Disposition == Downloaded {
		e.short(ieiDownloaded, nil)
	}
	e.extension(&m.Extension)
	return e.result()
}

// AppendBinary implements [Message].
func (m *Alert) AppendBinary(b []byte) ([]byte, error) {
	e := encoder{b: append(b, byte(m.Type))}
	e.id("group", m.Group)
	e.id("originating user", m.User)
	switch m.Type {
	case TypeAlert:
		e.optional(ieiOrganization, []byte(m.Organization))
		e.optional(ieiLocation, m.Location)
	case TypeAlertAck, TypeAlertCancel, TypeAlertCancelAck:
		e.id("sending user", m.Sender)
	default:
		e.fail(fmt.Errorf("%s is not an alert message", m.Type))
	}
	e.extension(&m.Extension)
	return e.result()
}
