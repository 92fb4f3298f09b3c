package archive

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/google/uuid"

	"mcagent/internal/store"
	"mcagent/mcdata"
)

// This file writes and reads the binary parts, which are the on-network messages
// of TS 24.282 15.1.2, 15.1.4 and 15.1.5. Whatever was received can be written,
// even if it breaks a rule that a sender must keep.

// Message types (15.2.2) and information element identifiers.
const (
	typeSignalling   = 0x01
	typeDataPayload  = 0x03
	typeNotification = 0x05

	ieiReplyTo     = 0x21
	ieiApplication = 0x22
	ieiSender      = 0x51
	ieiMetadata    = 0x53
	ieiPayload     = 0x78
	ieiGroup       = 0x7B
	ieiRecipient   = 0x7C
	ieiExtendedApp = 0x7D
	ieiRequest     = 0x80 // half an octet; the value is the other half

	dateSize = 5
	idsSize  = 2 * len(uuid.UUID{})
)

// long appends a value in the format LV-E.
func long(b []byte, value ...[]byte) []byte {
	whole := slices.Concat(value...)
	return append(binary.BigEndian.AppendUint16(b, uint16(len(whole))), whole...)
}

// identify appends the date, the conversation ID and the message ID.
func identify(b []byte, m *store.Message) []byte {
	date, id := binary.BigEndian.AppendUint64(nil, uint64(max(m.SentAt, 0))), m.WireID()
	return slices.Concat(b, date[8-dateSize:], m.Conversation[:], id[:])
}

func signalling(m *store.Message) []byte {
	b := identify([]byte{typeSignalling}, m)
	if m.ReplyTo != uuid.Nil {
		b = append(append(b, ieiReplyTo), m.ReplyTo[:]...)
	}
	if m.Application.ID != 0 {
		b = append(b, ieiApplication, m.Application.ID)
	}
	if m.Request != mcdata.RequestNone {
		b = append(b, ieiRequest|byte(m.Request))
	}
	if kind := byte(1); m.Application.Extended != "" {
		if m.Application.URI {
			kind = 2
		}
		b = long(append(b, ieiExtendedApp), []byte{kind}, []byte(m.Application.Extended))
	}
	b = long(append(b, ieiSender), []byte(m.From))
	if m.Metadata != "" {
		b = long(append(b, ieiMetadata), []byte(m.Metadata))
	}
	return b
}

func dataPayload(payloads []mcdata.Payload) []byte {
	b := []byte{typeDataPayload, byte(min(len(payloads), 255))}
	for _, p := range payloads {
		b = long(append(b, ieiPayload), []byte{byte(p.Type)}, p.Data)
	}
	return b
}

// notification is dated as its message is, since the device keeps no date of a report.
func notification(m *store.Message, reporter mcdata.ID, outcome store.Outcome) []byte {
	disposition := mcdata.Delivered
	switch outcome {
	case store.Read:
		disposition = mcdata.Read
	case store.Refused:
		disposition = mcdata.Undelivered
	}
	return long(append(identify([]byte{typeNotification, byte(disposition)}, m), ieiSender), []byte(reporter))
}

// join decodes a message's two parts. They hold the same elements as an
// off-network message, so it lays them out as one, with the addresses of envelope.
func join(envelope mcdata.SDS, signalling, payload []byte) (*mcdata.SDS, error) {
	if envelope.Extension.File != nil && payload == nil {
		sds, err := join(envelope, signalling, dataPayload([]mcdata.Payload{{Type: mcdata.Text}}))
		if err == nil {
			sds.Payloads = nil // an offer needs none, but the decoder cannot see that it is one
		}
		return sds, err
	}
	const ids, optional = 1 + dateSize, 1 + dateSize + idsSize
	if len(signalling) < optional || signalling[0] != typeSignalling || len(payload) < 2 || payload[0] != typeDataPayload {
		return nil, errors.New("it lacks an SDS SIGNALLING PAYLOAD or a DATA PAYLOAD in the clear")
	}
	target := envelope.Target()
	if err := errors.Join(envelope.Sender.Check(), target.Check()); err != nil {
		return nil, err
	}
	iei := byte(ieiRecipient)
	if envelope.Group != "" {
		iei = ieiGroup
	}
	header := slices.Concat([]byte{byte(mcdata.TypeSDS)}, signalling[1:ids], payload[1:2], signalling[ids:optional])
	header = long(append(long(header, []byte(envelope.Sender)), iei), []byte(target))
	decoded, err := mcdata.DecodeMessage(slices.Concat(header, signalling[optional:], payload[2:]))
	sds, _ := decoded.(*mcdata.SDS) // its type octet is that of one
	return sds, err
}
