package mcdata

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"
)

// An Extension holds what the standard has no element for. Its elements are
// mcagent's own. They travel inside protection or on mcagent's own port, and
// [Standard] removes them for everybody else.
type Extension struct {
	Priority   Priority
	Purpose    Purpose
	ReportFrom []ID        // only these members report (selective reports)
	Also       []uuid.UUID // further messages that a notification answers alike
	Reason     string      // why a message was refused
	Position   *Position
	Alert      uuid.UUID // which alert this is about
	Repeat     uint32    // seconds since the alert was raised; it rises with each transmission, to expose replays
	File       *FileOffer
}

// A FileOffer makes a message the offer of a file (TS 23.282 7.5.3), for which
// stage 3 has no off-network form. Such a message needs no payload.
type FileOffer struct {
	Name      string `json:"name"`
	Type      string `json:"type,omitempty"` // a media type
	Size      int64  `json:"size"`
	SHA256    []byte `json:"sha256"`
	Key       []byte `json:"key"`    // of the content, for AES-128
	Ticket    []byte `json:"ticket"` // what the transfer needs to find the content
	Mandatory bool   `json:"mandatory,omitempty"`
}

// A Purpose marks an SDS that does more than carry its text. A device that
// knows no purposes still shows the text.
type Purpose uint8

// The purposes.
const (
	Ordinary       Purpose = iota
	RollCall               // asks each member for a deliberate answer
	RollCallAnswer         // replies to a roll call
	StandDown              // cancels a group's emergency or imminent-peril state
)

var purposeNames = []string{"ordinary", "rollcall", "rollcall-answer", "stand-down"}

func (p Purpose) String() string { return name(purposeNames, p) }

// MarshalText writes the purpose's name.
func (p Purpose) MarshalText() ([]byte, error) { return []byte(p.String()), nil }

// UnmarshalText reads the purpose's name.
func (p *Purpose) UnmarshalText(text []byte) error {
	return parseName(purposeNames, "purpose", text, p)
}

// Our elements have a one-octet length and IEIs below 0x78, so a receiver that
// does not know one can skip it by the generic rule.
const (
	ieiPriority   = 0x60
	ieiPurpose    = 0x61
	ieiReportFrom = 0x62 // repeats
	ieiAlso       = 0x63 // repeats
	ieiReason     = 0x64
	ieiPosition   = 0x65
	ieiAlert      = 0x66
	ieiFile       = 0x67
	ieiFileName   = 0x68 // repeats, for a long one
	ieiFileType   = 0x69
	ieiDownloaded = 0x6A
)

const (
	maxShort = math.MaxUint8
	// fileFixed is the size of a file element without its ticket: flags, size, hash and key.
	fileFixed = 1 + 8 + 32 + 16
)

func (e *encoder) short(iei byte, value []byte) {
	if len(value) > maxShort {
		e.fail(fmt.Errorf("element %#02x has %d octets; the limit is %d", iei, len(value), maxShort))
	}
	e.b = append(append(e.b, iei, byte(len(value))), value...)
}

func (e *encoder) extension(x *Extension) {
	if x.Priority != Normal {
		e.short(ieiPriority, []byte{byte(x.Priority)})
	}
	if x.Purpose != Ordinary {
		e.short(ieiPurpose, []byte{byte(x.Purpose)})
	}
	for _, id := range x.ReportFrom {
		e.short(ieiReportFrom, []byte(id))
	}
	for _, id := range x.Also {
		e.short(ieiAlso, id[:])
	}
	if x.Reason != "" {
		e.short(ieiReason, []byte(x.Reason[:min(len(x.Reason), maxShort)]))
	}
	if p := x.Position; p != nil {
		value := p.appendPoint(nil)
		value = binary.BigEndian.AppendUint32(value, uint32(min(max(p.Age/time.Second, 0), math.MaxUint32)))
		value = binary.BigEndian.AppendUint16(value, uint16(min(math.Ceil(p.Accuracy), math.MaxUint16)))
		if p.Altitude != nil {
			value = appendAltitude(value, *p.Altitude)
		}
		e.short(ieiPosition, value)
	}
	if x.Alert != uuid.Nil {
		e.short(ieiAlert, binary.BigEndian.AppendUint32(x.Alert[:], x.Repeat))
	}
	if x.File != nil {
		e.file(x.File)
	}
}

func (e *encoder) file(f *FileOffer) {
	if len(f.SHA256) != 32 || len(f.Key) != 16 || f.Size < 0 {
		e.fail(errors.New("a file offer needs a size, a SHA-256 and a 16-octet key"))
	}
	value := []byte{0}
	if f.Mandatory {
		value[0] = 1
	}
	e.short(ieiFile, slices.Concat(binary.BigEndian.AppendUint64(value, uint64(f.Size)), f.SHA256, f.Key, f.Ticket))
	for part := range slices.Chunk([]byte(f.Name), maxShort) {
		e.short(ieiFileName, part)
	}
	if f.Type != "" {
		e.short(ieiFileType, []byte(f.Type))
	}
}

// read takes in one element. One that is too short is somebody else's use of
// the same IEI and is skipped; one that is too long is from a later release.
func (x *Extension) read(iei byte, value []byte) {
	switch n := len(value); {
	case iei == ieiPriority && n >= 1:
		x.Priority = min(Priority(value[0]), Emergency)
	case iei == ieiPurpose && n >= 1 && int(value[0]) < len(purposeNames):
		x.Purpose = Purpose(value[0])
	case iei == ieiReportFrom && ID(value).Check() == nil:
		x.ReportFrom = append(x.ReportFrom, ID(value))
	case iei == ieiAlso && n >= 16:
		x.Also = append(x.Also, uuid.UUID(value))
	case iei == ieiReason:
		x.Reason = strings.ToValidUTF8(string(value), "")
	case iei == ieiPosition && n >= 12:
		x.Position = readPoint(value)
		x.Position.Age = time.Duration(binary.BigEndian.Uint32(value[6:])) * time.Second
		x.Position.Accuracy = float64(binary.BigEndian.Uint16(value[10:]))
		if n >= 14 {
			x.Position.Altitude = readAltitude(value[12:])
		}
	case iei == ieiAlert && n >= 20:
		x.Alert, x.Repeat = uuid.UUID(value), binary.BigEndian.Uint32(value[16:])
	case iei == ieiFile && n >= fileFixed && value[1] < 0x80:
		x.File = &FileOffer{Mandatory: value[0]&1 != 0, Size: int64(binary.BigEndian.Uint64(value[1:])),
			SHA256: value[9:41], Key: value[41:fileFixed], Ticket: value[fileFixed:]}
	case iei == ieiFileName && x.File != nil:
		x.File.Name += string(value)
	case iei == ieiFileType && x.File != nil:
		x.File.Type = validText(value)
	}
}
