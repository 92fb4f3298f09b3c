package dissect

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/big"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"

	"mcagent/mcdata"
)

func (out *Datagram) explainStandard(data []byte) {
	m, fields, err := mcdata.Fields(data)
	for _, f := range fields {
		out.add(f.Offset, f.Value, f.Name, meaning(f))
	}
	if bad, ok := errors.AsType[*mcdata.DecodeError](err); ok {
		out.Fault = &Fault{bad.Offset, fmt.Sprintf("%s: %v", bad.Field, bad.Err)}
		return
	}
	out.Summary = summary(m)
}

func disposition(d mcdata.Disposition) string {
	names := []string{"UNDELIVERED", "DELIVERED", "READ", "DELIVERED AND READ", "PREVENTED BY SYSTEM"}
	if d < mcdata.Undelivered || int(d) > len(names) {
		return strconv.Itoa(int(d))
	}
	return names[d-1]
}

func summary(m mcdata.Message) string {
	switch m := m.(type) {
	case *mcdata.SDS:
		var content []string
		for _, p := range m.Payloads {
			content = append(content, payload(p))
		}
		return fmt.Sprintf("SDS %.8s from %s to %s: %s", m.ID, m.Sender, m.Target(), strings.Join(content, ", "))
	case *mcdata.Notification:
		return fmt.Sprintf("%s for %.8s from %s", disposition(m.Disposition), m.ID, m.Sender)
	case *mcdata.Alert:
		return fmt.Sprintf("%s of %s in %s, from %s", m.Type, m.User, m.Group, m.Sender)
	case *mcdata.Protected:
		return fmt.Sprintf("protected %s under key %08x", m.Type, m.KeyID)
	case *mcdata.Signed:
		return "signed and " + summary(m.Payload)
	}
	return ""
}

func payload(p mcdata.Payload) string {
	if text, ok := p.Text(); ok {
		return fmt.Sprintf("%s %q", p.Type, text)
	} else if id, ok := p.Status(); ok {
		return fmt.Sprintf("status %d", id)
	} else if at := (&mcdata.SDS{Payloads: []mcdata.Payload{p}}).Position(); at != nil {
		return fmt.Sprintf("location %.5f, %.5f", at.Latitude, at.Longitude)
	}
	return fmt.Sprintf("%s of %d octets", p.Type, len(p.Data))
}

// meaning spells out a field's value, where that says more than its octets.
func meaning(f mcdata.Field) string {
	v := f.Value
	if len(v) == 0 {
		return ""
	}
	switch f.Name {
	case "carrier":
		return "MCDATA MESSAGE CARRIER"
	case "message type":
		return mcdata.Type(v[0]&0x3F).String() + [...]string{"", ", protected", ", signed", ", protected and signed"}[v[0]>>6]
	case "disposition":
		return disposition(mcdata.Disposition(v[0]))
	case "date and time":
		return time.Unix(int64(v[0])<<32|int64(binary.BigEndian.Uint32(v[1:])), 0).UTC().Format(time.RFC3339)
	case "conversation ID", "message ID", "in reply to":
		return uuid.UUID(v).String()
	case "length", "number of payloads", "application ID", "payload ID", "sequence number":
		return new(big.Int).SetBytes(v).String()
	case "sender", "group", "recipient", "originating user", "sending user", "organization", "metadata", "KMS URI":
		return string(v)
	case "extended application ID":
		return string(v[1:])
	case "payload":
		return payload(mcdata.Payload{Type: mcdata.ContentType(v[0]), Data: v[1:]})
	case "IEI":
		if v[0]>>4 == 8 {
			return "report request: " + mcdata.Request(v[0]&0x0F).String()
		}
	}
	return ""
}
