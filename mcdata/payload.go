package mcdata

import (
	"encoding/binary"
	"fmt"
	"math"
	"strings"
	"time"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

// A ContentType says how to read a payload (TS 24.282 15.2.13).
type ContentType uint8

// The content types.
const (
	Text ContentType = 1 + iota
	Binary
	Hyperlinks
	FileURL
	Location
	EnhancedStatus
	Interworking
	LocationAltitude
	LocationTimestamp
	CodedText
)

var contentTypeNames = []string{"", "text", "binary", "hyperlinks", "file-url", "location", "status",
	"interworking", "altitude", "timestamp", "coded-text"}

func (t ContentType) String() string { return name(contentTypeNames, t) }

// MarshalText writes the type's name, or the number of a reserved type.
func (t ContentType) MarshalText() ([]byte, error) { return []byte(t.String()), nil }

// UnmarshalText reads what MarshalText writes.
func (t *ContentType) UnmarshalText(text []byte) error {
	if _, err := fmt.Sscanf(string(text), "%d", (*uint8)(t)); err == nil {
		return nil
	}
	return parseName(contentTypeNames, "content type", text, t)
}

// A Payload is one piece of a message's content.
type Payload struct {
	Type ContentType `json:"type"`
	Data []byte      `json:"data"`
}

// Check reports why the standard does not allow p to be sent, or nil.
func (p Payload) Check() error {
	ok := true
	switch p.Type {
	case Text, Hyperlinks, FileURL:
		if !utf8.Valid(p.Data) {
			return fmt.Errorf("the %s payload is not UTF-8", p.Type)
		}
	case Binary, Interworking:
	case Location:
		ok = len(p.Data) == 6
	case EnhancedStatus, LocationAltitude:
		ok = len(p.Data) == 2
	case LocationTimestamp:
		ok = len(p.Data) > 0 && int(p.Data[0]) == len(p.Data)-1
	case CodedText:
		ok = len(p.Data) >= 2
	default:
		return fmt.Errorf("content type %d is reserved", p.Type)
	}
	if !ok || len(p.Data) >= math.MaxUint16 {
		return fmt.Errorf("a %s payload cannot have %d octets", p.Type, len(p.Data))
	}
	return nil
}

// charsets are the character sets of coded text, by IANA MIBenum. Any other is
// read as UTF-8, which also covers ASCII.
var charsets = map[uint16]encoding.Encoding{
	4: charmap.ISO8859_1, 5: charmap.ISO8859_2, 6: charmap.ISO8859_3, 7: charmap.ISO8859_4,
	8: charmap.ISO8859_5, 9: charmap.ISO8859_6, 10: charmap.ISO8859_7, 11: charmap.ISO8859_8,
	12: charmap.ISO8859_9, 111: charmap.ISO8859_15, 2084: charmap.KOI8R,
	2250: charmap.Windows1250, 2251: charmap.Windows1251, 2252: charmap.Windows1252,
	1000: unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
	1013: unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
	1014: unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
	1015: unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
}

// Text returns the words of a text, coded text, hyperlinks or file URL payload.
// The result is valid UTF-8, with U+FFFD for what was not.
func (p Payload) Text() (string, bool) {
	data := p.Data
	switch p.Type {
	case Text, Hyperlinks, FileURL:
	case CodedText:
		if len(data) < 2 {
			return "", false
		}
		charset := charsets[binary.BigEndian.Uint16(data)]
		data = data[2:]
		if charset != nil {
			if decoded, err := charset.NewDecoder().Bytes(data); err == nil {
				data = decoded
			}
		}
	default:
		return "", false
	}
	return strings.ToValidUTF8(string(data), "\uFFFD"), true
}

// StatusPayload returns the payload of an enhanced status.
func StatusPayload(id uint16) Payload {
	return Payload{EnhancedStatus, binary.BigEndian.AppendUint16(nil, id)}
}

// Status returns the number of an enhanced status. Two octets are an integer.
// Some implementations send decimal text, which is read at any other length.
func (p Payload) Status() (id uint16, ok bool) {
	if p.Type != EnhancedStatus {
		return 0, false
	}
	if len(p.Data) == 2 {
		return binary.BigEndian.Uint16(p.Data), true
	}
	_, err := fmt.Sscanf(string(p.Data), "%d", &id)
	return id, err == nil
}

// A Position is a place on the WGS 84 ellipsoid, and how well it is known.
type Position struct {
	Latitude  float64       `json:"latitude"`           // degrees north
	Longitude float64       `json:"longitude"`          // degrees east
	Altitude  *float64      `json:"altitude,omitempty"` // metres; nil if unknown
	Accuracy  float64       `json:"accuracy,omitempty"` // metres; 0 if unknown
	Age       time.Duration `json:"age,omitempty"`      // of the fix, when the message was made
}

// Payloads returns the standard's form of p, which has no accuracy and no age.
func (p Position) Payloads() []Payload {
	payloads := []Payload{{Location, p.appendPoint(nil)}}
	if p.Altitude != nil {
		payloads = append(payloads, Payload{LocationAltitude, appendAltitude(nil, *p.Altitude)})
	}
	return payloads
}

// Position returns the position that the message carries, or nil.
func (m *SDS) Position() *Position {
	if m.Extension.Position != nil {
		return m.Extension.Position
	}
	var position *Position
	var altitude *float64
	for _, p := range m.Payloads {
		switch {
		case p.Type == Location && len(p.Data) == 6:
			position = readPoint(p.Data)
		case p.Type == LocationAltitude && len(p.Data) == 2:
			altitude = readAltitude(p.Data)
		}
	}
	if position != nil {
		position.Altitude = altitude
	}
	return position
}

// appendPoint writes an ellipsoid point (TS 23.032 6.1), good to about 2 m.
func (p Position) appendPoint(b []byte) []byte {
	lat := uint32(min(math.Abs(p.Latitude)/90*(1<<23), 1<<23-1))
	if p.Latitude < 0 {
		lat |= 1 << 23
	}
	lon := int32(math.Floor(p.Longitude / 360 * (1 << 24)))
	return append(b, byte(lat>>16), byte(lat>>8), byte(lat), byte(lon>>16), byte(lon>>8), byte(lon))
}

func readPoint(b []byte) *Position {
	lat := float64(int(b[0]&0x7F)<<16|int(b[1])<<8|int(b[2])) * 90 / (1 << 23)
	if b[0]&0x80 != 0 {
		lat = -lat
	}
	lon := int(int8(b[3]))<<16 | int(b[4])<<8 | int(b[5])
	return &Position{Latitude: lat, Longitude: float64(lon) * 360 / (1 << 24)}
}

// appendAltitude writes whole metres, with the top bit for a depth (TS 23.032 6.3).
func appendAltitude(b []byte, metres float64) []byte {
	value := uint16(min(math.Abs(metres), 1<<15-1))
	if metres < 0 {
		value |= 1 << 15
	}
	return binary.BigEndian.AppendUint16(b, value)
}

func readAltitude(b []byte) *float64 {
	metres := float64(binary.BigEndian.Uint16(b) &^ (1 << 15))
	if b[0]&0x80 != 0 {
		metres = -metres
	}
	return &metres
}
