package adhoc

import (
	"encoding/binary"
	"math"
	"time"

	"mcagent/internal/config"
	"mcagent/mcdata"
	"mcagent/offnet"
	"mcagent/offnet/catchup"
)

const (
	maxCharter     = 16000 // octets, as for a message
	maxSeats       = 1024
	maxMessageSize = 16000
)

// MaxLifetime is the most that any limit on a group's time to live can be.
const MaxLifetime = 720 * time.Hour

// A Kind says what a notice does.
type Kind byte

// The kinds.
const (
	Invitation Kind = iota + 1 // gives a member a revision's secret
	Removal                    // tells a user that they are out
	Departure                  // tells the creator that the sender has left
	Release                    // ends the group
)

// A Notice is one user's word to another about a group.
type Notice struct {
	Origin
	Kind   Kind
	Number uint64 // an invitation's revision, or the term that a removal or a departure begins
	From   mcdata.ID
	Born   time.Time
	Secret []byte

	charter []byte
}

func (n Notice) encode() []byte {
	b := binary.BigEndian.AppendUint64(appendText([]byte{byte(n.Kind)}, string(n.Creator)), n.Nonce)
	return binary.AppendUvarint(b, n.Number)
}

// Parse reads a notice that has arrived. Later releases may add to its end.
func Parse(in offnet.Notice) (Notice, error) {
	r := reader{b: in.Text}
	n := Notice{Kind: Kind(r.take(1)[0]), From: in.From, Born: in.Born, Secret: in.Secret, charter: in.Enclosure}
	n.Creator, n.Nonce, n.Number = r.id(), binary.BigEndian.Uint64(r.take(8)), r.number(math.MaxUint32)
	switch {
	case r.spoilt || n.ID().Check() != nil:
	case n.Kind < Invitation || n.Kind > Release:
		return n, offnet.ErrNewerFrame
	case n.Kind == Invitation && (n.Number == 0 || n.Secret == nil):
	case (n.Kind == Removal || n.Kind == Departure) && (n.Number == 0 || n.Number%2 == 1):
	default:
		return n, nil
	}
	return n, catchup.ErrMalformed
}

// A charter is all that one revision says of a group, but for its secret.
type charter struct {
	settings Settings
	expires  time.Time
	seats    []Seat
}

// flags are in the order of their bits, lowest first.
func (s *Settings) flags() []*bool {
	return []*bool{&s.AllowSDS, &s.AllowStatus, &s.AllowFiles, &s.AllowAlert, &s.Store}
}

func bit(on bool) uint64 {
	if on {
		return 1
	}
	return 0
}

func encodeCharter(s Settings, lifetime time.Duration, seats []Seat) []byte {
	var flags byte
	for i, flag := range s.flags() {
		flags |= byte(bit(*flag) << i)
	}
	b := binary.AppendUvarint([]byte{flags}, uint64(lifetime/time.Millisecond))
	b = binary.AppendUvarint(appendText(appendText(b, s.Name), string(s.Like)), uint64(s.MessageSize))
	b = binary.AppendUvarint(b, uint64(len(s.Statuses)))
	for _, status := range s.Statuses {
		b = appendText(binary.AppendUvarint(b, uint64(status.ID)<<1|bit(status.Trouble)), status.Name)
	}
	b = binary.AppendUvarint(b, uint64(len(seats)))
	for _, seat := range seats {
		b = appendText(binary.AppendUvarint(b, seat.Term), string(seat.User))
	}
	return b
}

func parseCharter(b []byte, born time.Time) (c charter, err error) {
	r, s := reader{b: b, spoilt: len(b) > maxCharter}, &c.settings
	flags := r.take(1)[0]
	for i, flag := range s.flags() {
		*flag = flags>>i&1 == 1
	}
	c.expires = born.Add(time.Duration(r.number(uint64(MaxLifetime/time.Millisecond))) * time.Millisecond)
	s.Name, s.Like, s.MessageSize = r.text(), r.id(), config.Size(r.number(maxMessageSize))
	for n := r.number(maxCharter); n > 0 && !r.spoilt; n-- {
		id := r.number(math.MaxUint16<<1 | 1)
		s.Statuses = append(s.Statuses, config.Status{ID: uint16(id >> 1), Trouble: id&1 == 1, Name: r.text()})
	}
	for n := r.number(maxSeats); n > 0 && !r.spoilt; n-- {
		c.seats = append(c.seats, Seat{Term: r.number(math.MaxUint32), User: r.id(), Since: born})
	}
	if r.spoilt {
		return c, catchup.ErrMalformed
	}
	return c, nil
}

func appendText(b []byte, text string) []byte { return append(append(b, byte(len(text))), text...) }

// A reader takes fields in turn. Once spoilt it yields zeros.
type reader struct {
	b      []byte
	spoilt bool
}

func (r *reader) take(n int) []byte {
	if r.spoilt = r.spoilt || len(r.b) < n; r.spoilt {
		return make([]byte, n)
	}
	field := r.b[:n]
	r.b = r.b[n:]
	return field
}

func (r *reader) number(limit uint64) uint64 {
	value, n := binary.Uvarint(r.b)
	if r.spoilt = r.spoilt || n <= 0 || value > limit; r.spoilt {
		return 0
	}
	r.b = r.b[n:]
	return value
}

func (r *reader) text() string {
	text := string(r.take(int(r.take(1)[0])))
	r.spoilt = r.spoilt || config.CheckName(text) != nil
	return text
}

func (r *reader) id() mcdata.ID {
	id := mcdata.ID(r.text())
	r.spoilt = r.spoilt || id.Check() != nil
	return id
}
