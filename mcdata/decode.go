package mcdata

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/google/uuid"
)

// Why a datagram does not decode. A [DecodeError] wraps one of these.
var (
	ErrOtherService = errors.New("not an MCData message")
	ErrUnknownType  = errors.New("no off-network message has this type")
	ErrTruncated    = errors.New("the message ends too soon")
	ErrReserved     = errors.New("a reserved value")
	ErrBadID        = errors.New("an ID is missing or invalid")
	ErrNoPayload    = errors.New("the message has no payload")
)

// A DecodeError says where a message goes wrong.
type DecodeError struct {
	Offset int // of the first bad octet, from the start of what was decoded
	Field  string
	Err    error
}

func (e *DecodeError) Error() string {
	return fmt.Sprintf("octet %d, %s: %v", e.Offset, e.Field, e.Err)
}

func (e *DecodeError) Unwrap() error { return e.Err }

// Decode reads the UDP payload of a datagram from [Port]. It accepts optional
// elements in any order and skips those that it does not know. The result shares
// no memory with the datagram.
func Decode(datagram []byte) (Message, error) {
	if len(datagram) == 0 || datagram[0] != carrier {
		return nil, &DecodeError{0, "carrier", ErrOtherService}
	}
	return (&decoder{b: bytes.Clone(datagram), at: 1}).message()
}

// DecodeMessage is [Decode] for a message without its carrier octet.
func DecodeMessage(message []byte) (Message, error) {
	return (&decoder{b: bytes.Clone(message)}).message()
}

// A decoder reads fields in turn. After its first error it yields zero values.
type decoder struct {
	b   []byte
	at  int
	err error
	// fields, if set, collects what is read.
	fields *[]Field
}

func (d *decoder) fail(offset int, field string, err error) {
	if d.err == nil {
		d.err = &DecodeError{offset, field, err}
	}
	d.at = len(d.b)
}

func (d *decoder) more() bool { return d.at < len(d.b) }

var zeros [16]byte

// take returns the next n octets. Fixed fields have at most 16, and come as zeros
// when they are missing, so that callers can index them.
func (d *decoder) take(field string, n int) []byte {
	if len(d.b)-d.at < n {
		d.fail(d.at, field, ErrTruncated)
		return zeros[:min(n, len(zeros))]
	}
	if d.fields != nil {
		*d.fields = append(*d.fields, Field{Offset: d.at, Name: field, Value: d.b[d.at : d.at+n]})
	}
	d.at += n
	return d.b[d.at-n : d.at : d.at]
}

func (d *decoder) octet(field string) byte { return d.take(field, 1)[0] }

func (d *decoder) uuid(field string) uuid.UUID { return uuid.UUID(d.take(field, 16)) }

func (d *decoder) date() time.Time {
	b := d.take("date and time", 5)
	return time.Unix(int64(b[0])<<32|int64(binary.BigEndian.Uint32(b[1:])), 0).UTC()
}

// long reads a value in the format LV-E.
func (d *decoder) long(field string) []byte {
	return d.take(field, int(binary.BigEndian.Uint16(d.take(lengthField, 2))))
}

// id checks the value that was just read.
func (d *decoder) id(field string, value []byte) ID {
	id := ID(value)
	if id.Check() != nil {
		d.fail(d.at-len(value), field, ErrBadID)
	}
	return id
}

// trailingID reads an LV-E that some implementations leave out. No ID is long
// enough for its length to start with an octet as high as an IEI.
func (d *decoder) trailingID(field string) ID {
	if !d.more() || d.b[d.at] >= ieiReplyTo {
		return ""
	}
	return d.id(field, d.long(field))
}

// element reads one optional element. Known IEIs come first, since some break
// the generic rule of TS 24.007 that follows them.
func (d *decoder) element() (iei byte, value []byte) {
	iei = d.octet(ieiField)
	field := elementName(iei)
	switch {
	case iei == ieiReplyTo:
		return iei, d.take(field, 16)
	case iei == ieiApplication:
		return iei, d.take(field, 1)
	case iei >= 0x80:
		return iei & 0xF0, d.b[d.at-1 : d.at]
	case iei >= 0x78, iei == ieiSender, iei == ieiDeferred, iei == ieiMetadata:
		return iei, d.long(field)
	}
	return iei, d.take(field, int(d.octet(lengthField)))
}

func (d *decoder) message() (Message, error) {
	var m Message
	start := d.at
	octet := d.octet("message type")
	switch t := Type(octet & typeMask); {
	case t != TypeSDS && t != TypeNotification && (t < TypeAlert || t > TypeAlertCancelAck):
		d.fail(start, "message type", ErrUnknownType)
	case octet&authenticatedBit != 0:
		m = d.signed(start)
	case octet&protectedBit != 0:
		m = d.protected(t)
	case t == TypeSDS:
		m = d.sds()
	case t == TypeNotification:
		m = d.notification()
	default:
		m = d.alert(t)
	}
	if d.err != nil {
		return nil, d.err
	}
	return m, nil
}

func (d *decoder) sds() *SDS {
	m := &SDS{Time: d.date()}
	d.octet("number of payloads") // the payloads that are present count
	m.Conversation, m.ID = d.uuid("conversation ID"), d.uuid("message ID")
	m.Sender = d.id("sender", d.long("sender"))
	for d.more() {
		iei, value := d.element()
		d.sdsElement(m, iei, value)
	}
	switch {
	case m.Group != "":
		m.Recipient = ""
	case m.Recipient == "":
		d.fail(d.at, "group or recipient", ErrBadID)
	}
	if f := m.Extension.File; f != nil {
		f.Name = validText([]byte(f.Name))
	} else if len(m.Payloads) == 0 && len(m.Security) == 0 {
		d.fail(d.at, "payload", ErrNoPayload)
	}
	return m
}

func (d *decoder) sdsElement(m *SDS, iei byte, value []byte) {
	switch iei {
	case ieiReplyTo:
		m.ReplyTo = uuid.UUID(value)
	case ieiApplication, ieiExtendedApp:
		m.Application.read(iei, value)
	case ieiRequest:
		// A reserved request is no reason to lose the message.
		if request := Request(value[0] & 0x0F); request <= RequestBoth {
			m.Request = request
		}
	case ieiSecurity:
		m.Security = value
	case ieiGroup:
		m.Group = d.id("group", value)
	case ieiRecipient:
		m.Recipient = d.id("recipient", value)
	case ieiPayload:
		if len(value) > 0 {
			m.Payloads = append(m.Payloads, Payload{ContentType(value[0]), value[1:]})
		}
	case ieiLocation:
		m.Location = value
	case ieiMetadata:
		m.Metadata = validText(value)
	default:
		m.Extension.read(iei, value)
	}
}

func (d *decoder) notification() *Notification {
	m := &Notification{Disposition: Disposition(d.octet("disposition"))}
	if m.Disposition < Undelivered || m.Disposition > PreventedBySystem {
		d.fail(d.at-1, "disposition", ErrReserved)
	}
	d.report(m)
	return m
}

// report reads what follows the disposition in any kind of notification.
func (d *decoder) report(m *Notification) {
	m.Time = d.date()
	m.Conversation, m.ID = d.uuid("conversation ID"), d.uuid("message ID")
	m.Sender = d.trailingID("sender")
	for d.more() {
		switch iei, value := d.element(); iei {
		case ieiApplication, ieiExtendedApp:
			m.Application.read(iei, value)
		case ieiSender:
			m.Sender = d.id("sender", value)
		case ieiDownloaded:
			m.Disposition = Downloaded
		case ieiRecipient:
			m.Recipient = d.id("recipient", value)
		default:
			m.Extension.read(iei, value)
		}
	}
}

func (d *decoder) alert(t Type) *Alert {
	m := &Alert{Type: t, Group: d.id("group", d.long("group"))}
	m.User = d.id("originating user", d.long("originating user"))
	switch t {
	case TypeAlert:
		m.Sender = m.User
		if d.more() && d.b[d.at] < ieiReplyTo { // where MCPTT has it
			m.Organization = validText(d.long("organization"))
		}
	case TypeAlertCancel:
		if m.Sender = d.trailingID("sending user"); m.Sender == "" {
			m.Sender = m.User
		}
	default:
		m.Sender = d.id("sending user", d.long("sending user"))
	}
	for d.more() {
		switch iei, value := d.element(); iei {
		case ieiOrganization:
			m.Organization = validText(value)
		case ieiLocation:
			m.Location = value
		default:
			m.Extension.read(iei, value)
		}
	}
	return m
}

func (a *Application) read(iei byte, value []byte) {
	switch {
	case iei == ieiApplication:
		a.ID = value[0]
	case len(value) > 1:
		a.Extended, a.URI = validText(value[1:]), value[0] == extendedURI
	}
}

func validText(value []byte) string { return strings.ToValidUTF8(string(value), "\uFFFD") }
