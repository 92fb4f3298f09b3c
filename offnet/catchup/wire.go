package catchup

import (
	"encoding/binary"
	"errors"
	"hash/fnv"

	"mcagent/mcdata"
	"mcagent/prose"
)

// ErrMalformed is the error for an authentic frame or item that does not parse, or is too large.
var ErrMalformed = errors.New("malformed catch-up frame")

const (
	// frameBudget is the size up to which chunks share a frame. With its seal and
	// IPv6 and UDP headers such a frame fits the smallest IPv6 MTU, 1280.
	frameBudget = 1190
	// maxItem leaves room in a datagram for the seal, the chunk's header and a trail.
	// Neighbours would ask for ever for an item that nobody can send.
	maxItem = prose.MaxDatagram - 256
	// listBudget bounds the holdings in one vector or request.
	listBudget = 1100
	// maxSeq leaves room above every number, so that spans need not fear wrapping.
	maxSeq = 1<<31 - 1

	vectorComplete = 0x80
)

// A reader takes fields from a frame. Past the end it yields zeros and is spoilt.
type reader struct {
	b      []byte
	spoilt bool
}

func (r *reader) take(n uint64) []byte {
	if uint64(len(r.b)) < n {
		r.b, r.spoilt = nil, true
		return make([]byte, min(n, 8))
	}
	field := r.b[:n:n]
	r.b = r.b[n:]
	return field
}

func (r *reader) more() bool     { return len(r.b) > 0 }
func (r *reader) uint8() uint8   { return r.take(1)[0] }
func (r *reader) uint16() uint16 { return binary.BigEndian.Uint16(r.take(2)) }
func (r *reader) uint32() uint32 { return binary.BigEndian.Uint32(r.take(4)) }
func (r *reader) uint64() uint64 { return binary.BigEndian.Uint64(r.take(8)) }

func (r *reader) device() mcdata.UserInfoID { return mcdata.UserInfoID(r.take(6)) }

func (r *reader) varint(limit uint64) uint64 {
	value, n := binary.Uvarint(r.b)
	if n <= 0 || value > limit {
		r.b, r.spoilt = nil, true
		return 0
	}
	r.b = r.b[n:]
	return value
}

// counted reads a varint length and that many octets.
func (r *reader) counted() []byte { return r.take(r.varint(1 << 16)) }

func appendCounted(b, value []byte) []byte {
	return append(binary.AppendUvarint(b, uint64(len(value))), value...)
}

func appendSpans(b []byte, set spans) []byte {
	b = binary.AppendUvarint(b, uint64(len(set)))
	previous := uint32(0)
	for _, sp := range set {
		b = binary.AppendUvarint(b, uint64(sp.first-previous))
		b = binary.AppendUvarint(b, uint64(sp.last-sp.first))
		previous = sp.last
	}
	return b
}

func (r *reader) spans() spans {
	var set spans
	previous := uint64(0)
	for range r.varint(uint64(len(r.b))) {
		first := previous + r.varint(maxSeq)
		last := first + r.varint(maxSeq)
		if first == previous || len(set) > 0 && first == previous+1 || last > maxSeq {
			r.b, r.spoilt = nil, true
			return nil
		}
		set, previous = append(set, span{uint32(first), uint32(last)}), last
	}
	return set
}

// A holding is some items of one log: those that a vector offers, or a request wants.
type holding struct {
	log    LogID
	urgent bool // the log holds an urgent item, so ask for it first
	seqs   spans
}

func (h holding) append(b []byte) []byte {
	flags := byte(0)
	if h.urgent {
		flags = 1
	}
	return appendSpans(append(binary.BigEndian.AppendUint64(b, uint64(h.log)), flags), h.seqs)
}

// appendHoldings adds as much of list as the budget allows, and says if that was all.
func appendHoldings(b []byte, list []holding) (_ []byte, complete bool) {
	for _, h := range list {
		longer := h.append(b)
		if len(longer) <= listBudget {
			b = longer
			continue
		}
		const overhead, worstSpan = 11, 10
		if fit := (listBudget - len(b) - overhead) / worstSpan; fit > 0 {
			h.seqs = h.seqs[:min(fit, len(h.seqs))]
			b = h.append(b)
		}
		return b, false
	}
	return b, true
}

func (r *reader) holdings() []holding {
	if len(r.b) > listBudget {
		r.b, r.spoilt = nil, true
	}
	var list []holding
	for r.more() {
		list = append(list, holding{log: LogID(r.uint64()), urgent: r.uint8()&1 != 0, seqs: r.spans()})
	}
	return list
}

// A nick is a device's name in lists of neighbours: 21 bits of a hash of its ID.
type nick uint32

func nickOf(device mcdata.UserInfoID) nick {
	h := fnv.New32a()
	h.Write(device[:])
	sum := h.Sum32()
	return nick((sum ^ sum>>21) & (1<<21 - 1))
}
