// Package dissect explains sidelink traffic to people: a datagram field by field,
// and packets from an interface or a capture file. It never decrypts a message.
package dissect

import (
	"encoding/hex"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/miekg/dns"

	"mcagent/discovery"
	"mcagent/internal/fleetwire"
	"mcagent/mcdata"
)

// A Field is some octets of a datagram, and their meaning.
type Field struct {
	Offset int    `json:"offset"`
	Octets string `json:"octets"` // in hexadecimal
	Name   string `json:"name"`
	Value  string `json:"value,omitempty"`
}

// A Fault is where a datagram goes wrong.
type Fault struct {
	Offset  int    `json:"offset"`
	Message string `json:"message"`
}

// A Datagram is one UDP payload, explained. Its strings may hold others' text.
type Datagram struct {
	Time    time.Time      `json:"time,omitzero"`
	From    netip.AddrPort `json:"from,omitzero"`
	To      netip.AddrPort `json:"to,omitzero"`
	Size    int            `json:"size"`
	Summary string         `json:"summary"`
	Fields  []Field        `json:"fields"`
	Fault   *Fault         `json:"fault,omitempty"`
}

// An Opener takes the fleet key's seal off a frame. [keys.Ring] is one.
type Opener interface {
	Open(header, sealed []byte) ([]byte, error)
}

// A Dissector explains datagrams.
type Dissector struct {
	FleetPort uint16
	Keys      Opener // nil leaves frames sealed
}

// Ours reports whether a port is one that mcagent uses.
func (d Dissector) Ours(port uint16) bool {
	return port == mcdata.Port || port == d.FleetPort || port == discovery.Group(false).Port()
}

// Explain explains a datagram that went to a port. With port 0 its first octet decides.
func (d Dissector) Explain(port uint16, data []byte) Datagram {
	out := Datagram{Size: len(data), Fields: []Field{}}
	switch {
	case port == discovery.Group(false).Port():
		out.explainDNS(data)
	case port == d.FleetPort || port == 0 && len(data) > 0 && data[0] == fleetwire.Version:
		out.explainFrame(data, d.Keys)
	default:
		out.explainStandard(data)
	}
	if out.Fault != nil {
		out.Summary = fmt.Sprintf("malformed at octet %d: %s", out.Fault.Offset, out.Fault.Message)
	}
	return out
}

func (out *Datagram) add(offset int, octets []byte, name, value string) {
	out.Fields = append(out.Fields, Field{offset, hex.EncodeToString(octets), name, value})
}

func (out *Datagram) explainDNS(data []byte) {
	var m dns.Msg
	if err := m.Unpack(data); err != nil {
		out.Fault = &Fault{Message: "not DNS: " + err.Error()}
		return
	}
	var about []string
	for _, q := range m.Question {
		about = append(about, "asks for "+q.Name)
	}
	for _, record := range m.Answer {
		if srv, ok := record.(*dns.SRV); ok && srv.Hdr.Ttl == 0 {
			about = append(about, "goodbye of "+srv.Hdr.Name)
		} else if ok {
			about = append(about, "announces "+srv.Hdr.Name)
		}
	}
	out.Summary = strings.TrimSpace("mDNS " + strings.Join(about, ", "))
}

// ParseHex reads octets as people paste them: in any case, with any separators, and with or without 0x.
func ParseHex(text string) ([]byte, error) {
	digits := strings.NewReplacer("0x", "", "0X", "", `\x`, "", "\uFEFF", "").Replace(text)
	digits = strings.Join(strings.FieldsFunc(digits, func(r rune) bool { return strings.ContainsRune(" \t\r\n:,-", r) }), "")
	for _, r := range digits {
		if !strings.ContainsRune("0123456789abcdefABCDEF", r) {
			return nil, fmt.Errorf("%q is not a hexadecimal digit", r)
		}
	}
	if len(digits) == 0 || len(digits)%2 != 0 {
		return nil, fmt.Errorf("%d hexadecimal digits make no whole octets", len(digits))
	}
	return hex.DecodeString(digits)
}
