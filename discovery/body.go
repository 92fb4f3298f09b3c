package discovery

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"unicode"

	"mcagent/mcdata"
)

const (
	bodyVersion = 1
	flagGoodbye = 0x01
	flagRelay   = 0x02 // a relay service code follows the name
	bodyHeader  = 13   // version, flags, role, session and user info ID
	maxField    = 255
)

// roleCodes holds each role at the index that stands for it.
var roleCodes = []mcdata.Role{"", mcdata.Handset, mcdata.Relay, mcdata.Dispatcher}

var noUserInfo mcdata.UserInfoID

// A body is what an announcement seals, and all of it that is believed.
type body struct {
	Device
	addr    netip.Addr
	goodbye bool
	// session changes after each goodbye, which tells an announcement that a
	// goodbye overtook from the first one after a quick restart.
	session uint32
}

func (b body) marshal() []byte {
	var flags byte
	if b.goodbye {
		flags = flagGoodbye
	}
	if b.Relay != 0 {
		flags |= flagRelay
	}
	out := []byte{bodyVersion, flags, byte(max(slices.Index(roleCodes, b.Role), 0))}
	out = binary.BigEndian.AppendUint32(out, b.session)
	out = append(out, b.UserInfo[:]...)
	for _, field := range []string{string(b.addr.AsSlice()), string(b.ID), b.Name} {
		if len(field) > maxField {
			field = strings.ToValidUTF8(field[:maxField], "")
		}
		out = append(append(out, byte(len(field))), field...)
	}
	if b.Relay != 0 {
		out = append(out, byte(b.Relay>>16), byte(b.Relay>>8), byte(b.Relay))
	}
	return out
}

// parseBody ignores unknown flags and trailing octets, which are for extensions.
func parseBody(data []byte) (body, error) {
	if len(data) < bodyHeader || data[0] != bodyVersion {
		return body{}, fmt.Errorf("%w: the sealed body is not of version %d", ErrMalformed, bodyVersion)
	}
	b := body{goodbye: data[1]&flagGoodbye != 0, session: binary.BigEndian.Uint32(data[3:])}
	if code := int(data[2]); code < len(roleCodes) {
		b.Role = roleCodes[code]
	}
	b.UserInfo = mcdata.UserInfoID(data[7:bodyHeader])

	var fields [3][]byte
	rest := data[bodyHeader:]
	for i := range fields {
		if len(rest) == 0 || len(rest) <= int(rest[0]) {
			return body{}, fmt.Errorf("%w: the sealed body is cut short", ErrMalformed)
		}
		end := 1 + int(rest[0])
		fields[i], rest = rest[1:end], rest[end:]
	}

	if data[1]&flagRelay != 0 && len(rest) >= 3 {
		b.Relay = RelayCode(rest[0])<<16 | RelayCode(rest[1])<<8 | RelayCode(rest[2])
	}

	addr, _ := netip.AddrFromSlice(fields[0])
	if b.addr = bare(addr); !b.addr.IsValid() || b.addr.IsMulticast() || b.addr.IsUnspecified() {
		return body{}, fmt.Errorf("%w: the sealed body holds no unicast address", ErrMalformed)
	}
	b.ID = mcdata.ID(fields[1])
	if err := b.ID.Check(); err != nil {
		return body{}, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	b.Name = harmless(string(fields[2]))
	return b, nil
}

// harmless makes another's name valid UTF-8 that cannot steer a terminal.
func harmless(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return unicode.ReplacementChar
		}
		return r
	}, name)
}
