package archive

import (
	"encoding/binary"
	"errors"
	"time"

	"mcagent/internal/store"
	"mcagent/mcdata"
)

// This file is the binary parts, which are the on-network messages of TS 24.282 15.1.2, 15.1.4 and 15.1.5.

// encoded cannot fail: a stored message's IDs and elements have been through the codec before.
func encoded(m mcdata.Message) []byte {
	b, _ := m.AppendBinary(nil)
	return b
}

func signalling(m *store.Message) []byte {
	return encoded(&mcdata.SDSSignalling{Time: time.Unix(m.SentAt, 0), Conversation: m.Conversation, ID: m.WireID(), ReplyTo: m.ReplyTo,
		Application: m.Application, Request: m.Request, Sender: m.From, Metadata: m.Metadata})
}

// dataPayload does without the codec, which refuses a payload that breaks a sender's rules. One that was received is kept all the same.
func dataPayload(payloads []mcdata.Payload) []byte {
	const typeDataPayload, ieiPayload = 0x03, 0x78
	b := []byte{typeDataPayload, byte(min(len(payloads), 255))}
	for _, p := range payloads {
		b = binary.BigEndian.AppendUint16(append(b, ieiPayload), uint16(1+len(p.Data)))
		b = append(append(b, byte(p.Type)), p.Data...)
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
	return encoded(&mcdata.SDSNotification{Disposition: disposition, Time: time.Unix(m.SentAt, 0), Conversation: m.Conversation, ID: m.WireID(), Sender: reporter})
}

var errNoParts = errors.New("it lacks an SDS SIGNALLING PAYLOAD or a DATA PAYLOAD in the clear")

// join decodes a message's two parts, and gives it the addresses of envelope. A file's offer needs no payload.
func join(envelope mcdata.SDS, signalling, payload []byte) (*mcdata.SDS, error) {
	decoded, err := mcdata.DecodeOnNetwork(signalling)
	header, ok := decoded.(*mcdata.SDSSignalling)
	if !ok {
		return nil, errors.Join(errNoParts, err)
	}
	sds := (*mcdata.SDS)(header)
	if sds.Sender, sds.Group, sds.Recipient = envelope.Sender, envelope.Group, envelope.Recipient; payload != nil || envelope.Extension.File == nil {
		decoded, err := mcdata.DecodeOnNetwork(payload)
		data, ok := decoded.(*mcdata.DataPayload)
		if !ok {
			return nil, errors.Join(errNoParts, err)
		}
		sds.Payloads, sds.Security = data.Payloads, data.Security
	}
	return sds, errors.Join(sds.Sender.Check(), sds.Target().Check())
}
