package linktest

import (
	"encoding/binary"
	"errors"
	"time"

	"mcagent/internal/fleetwire"
	"mcagent/mcdata"
)

// Header starts every datagram of a link test: the version of the fleet's frames, and our kind.
const Header = string(rune(fleetwire.Version)) + string(rune(fleetwire.LinkTest))

// ErrMalformed is the error for an authentic frame that does not parse.
var ErrMalformed = errors.New("malformed link-test frame")

type frameType uint8

const (
	load  frameType = iota // one of a train; padded
	ask                    // how much of the train came?
	tally                  // the answer
)

const (
	frameSize = 1 + 6 + 6 + 4 + 2 + 4
	// loadSize, with the seal and IPv6 and UDP headers, fits the smallest IPv6 MTU.
	loadSize = 1190
)

type frame struct {
	kind     frameType
	from, to mcdata.UserInfoID
	train    uint32
	// In a tally: how many frames came, and the time from the first to the last.
	frames uint16
	span   time.Duration
}

func (f frame) encode() []byte {
	b := append(append([]byte{byte(f.kind)}, f.from[:]...), f.to[:]...)
	b = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint32(b, f.train), f.frames)
	b = binary.BigEndian.AppendUint32(b, uint32(f.span/time.Microsecond))
	if f.kind == load {
		b = append(b, make([]byte, loadSize-len(b))...)
	}
	return b
}

func parse(b []byte) (frame, error) {
	if len(b) < frameSize {
		return frame{}, ErrMalformed
	}
	return frame{kind: frameType(b[0]), from: mcdata.UserInfoID(b[1:]), to: mcdata.UserInfoID(b[7:]),
		train: binary.BigEndian.Uint32(b[13:]), frames: binary.BigEndian.Uint16(b[17:]),
		span: time.Duration(binary.BigEndian.Uint32(b[19:])) * time.Microsecond}, nil
}
