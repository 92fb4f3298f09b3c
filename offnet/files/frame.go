package files

import (
	"encoding/binary"
	"math"
	"time"

	"mcagent/internal/fleetwire"
)

// Lengths in octets. Each header includes the version, kind and sender.
const (
	commonHeader   = 6
	symbolHeader   = commonHeader + 18
	requestHeader  = commonHeader + 15
	echoLen        = commonHeader + 10
	haveLen        = commonHeader + 8
	runLen         = 6
	symbolOverhead = symbolHeader + tagLen
)

// node names an engine for as long as it runs. Zero is nobody.
type node uint32

// A pilot is the one receiver that a server asks for echoes. It is named by
// the low half of its node, which is never one of these.
const (
	noPilot  uint16 = 0
	anyPilot uint16 = 0xFFFF
)

// Symbol IDs below firstRepair are source symbols.
const (
	firstRepair = maxBlockSymbols
	symbolIDs   = 1 << 23
)

// wholeBlock, as the count of a run, asks for the source symbols.
const wholeBlock = 0xFFFF

const (
	flagCalm  = 0x80 // of a symbol, between its ID and its wait
	flagProbe = 0x100

	flagInsist = 0x01 // of a request
	flagAvoid  = 0x02

	maxWait  = 0x7F
	heldUnit = 100 * time.Microsecond
)

var be = binary.BigEndian

// symbol carries content.
type symbol struct {
	from     node
	transfer ID
	urgent   bool
	block    uint16
	id       uint32
	seq      uint16        // counts the sender's symbols, over all its transfers
	pilot    uint16        // who should echo
	calm     bool          // few echoes are enough
	probe    bool          // the sender has paused for this to be echoed
	wait     time.Duration // until the sender expects to have sent all that it owes
	data     []byte
}

// request says how many symbols a receiver still needs.
type request struct {
	from     node
	transfer ID
	server   node   // who should answer; zero for any holder
	avoid    bool   // any holder but server should answer
	insist   bool   // earlier requests brought nothing
	heard    uint16 // the last seq heard from server
	runs     []run
}

// run asks for count symbols of each of some consecutive blocks.
type run struct{ first, blocks, count uint16 }

// echo lets a server measure the channel's delay.
type echo struct {
	from, server node
	seq          uint16        // the last heard
	heard        uint16        // how many symbols have been heard from server
	held         time.Duration // since seq was heard
}

// have tells those who asked in vain that it is worth asking again.
type have struct {
	from     node
	transfer ID
}

func appendCommon(b []byte, kind byte, from node) []byte {
	return be.AppendUint32(append(b, fleetwire.Version, kind), uint32(from))
}

// appendHeader writes all of s but its data.
func (s symbol) appendHeader(b []byte) []byte {
	kind := byte(fleetwire.FileSymbol)
	if s.urgent {
		kind = fleetwire.UrgentFileSymbol
	}
	// Squares are fine near the end of a round, where precision matters.
	timing := uint32(min(math.Ceil(math.Sqrt(float64(s.wait)/float64(time.Millisecond))), maxWait))
	if s.calm {
		timing |= flagCalm
	}
	if s.probe {
		timing |= flagProbe
	}
	b = append(appendCommon(b, kind, s.from), s.transfer[:]...)
	b = be.AppendUint16(b, s.block)
	b = be.AppendUint32(b, s.id<<9|timing)
	b = be.AppendUint16(b, s.seq)
	return be.AppendUint16(b, s.pilot)
}

func parseSymbol(b []byte) (symbol, bool) {
	if len(b) <= symbolHeader || len(b) > symbolHeader+maxSymbol {
		return symbol{}, false
	}
	root := time.Duration(b[19] & maxWait)
	return symbol{
		urgent:   b[1] == fleetwire.UrgentFileSymbol,
		from:     node(be.Uint32(b[2:])),
		transfer: ID(b[6:]),
		block:    be.Uint16(b[14:]),
		id:       be.Uint32(b[16:]) >> 9,
		probe:    be.Uint32(b[16:])&flagProbe != 0,
		calm:     b[19]&flagCalm != 0,
		wait:     root * root * time.Millisecond,
		seq:      be.Uint16(b[20:]),
		pilot:    be.Uint16(b[22:]),
		data:     b[symbolHeader:],
	}, true
}

func (r request) append(b []byte) []byte {
	var flags byte
	if r.insist {
		flags |= flagInsist
	}
	if r.avoid {
		flags |= flagAvoid
	}
	b = append(appendCommon(b, fleetwire.FileRequest, r.from), r.transfer[:]...)
	b = be.AppendUint32(b, uint32(r.server))
	b = append(be.AppendUint16(b, r.heard), flags)
	for _, run := range r.runs {
		b = be.AppendUint16(be.AppendUint16(be.AppendUint16(b, run.first), run.blocks), run.count)
	}
	return b
}

// parseRequest insists on runs that ascend, so that a request costs its
// reader at most one step for each block.
func parseRequest(b []byte) (request, bool) {
	if len(b) <= requestHeader || len(b) > requestHeader+maxSymbol || (len(b)-requestHeader)%runLen != 0 {
		return request{}, false
	}
	r := request{
		from:     node(be.Uint32(b[2:])),
		transfer: ID(b[6:]),
		server:   node(be.Uint32(b[14:])),
		heard:    be.Uint16(b[18:]),
		insist:   b[20]&flagInsist != 0,
		avoid:    b[20]&flagAvoid != 0,
	}
	next := 0
	for b = b[requestHeader:]; len(b) > 0; b = b[runLen:] {
		run := run{be.Uint16(b), be.Uint16(b[2:]), be.Uint16(b[4:])}
		if int(run.first) < next || run.blocks == 0 || run.count == 0 {
			return request{}, false
		}
		next = run.end()
		r.runs = append(r.runs, run)
	}
	return r, true
}

func (r run) end() int { return int(r.first) + int(r.blocks) }

func (e echo) append(b []byte) []byte {
	b = be.AppendUint32(appendCommon(b, fleetwire.FileEcho, e.from), uint32(e.server))
	b = be.AppendUint16(be.AppendUint16(b, e.seq), e.heard)
	return be.AppendUint16(b, uint16(min(e.held/heldUnit, math.MaxUint16)))
}

func parseEcho(b []byte) (echo, bool) {
	if len(b) != echoLen {
		return echo{}, false
	}
	return echo{
		from:   node(be.Uint32(b[2:])),
		server: node(be.Uint32(b[6:])),
		seq:    be.Uint16(b[10:]),
		heard:  be.Uint16(b[12:]),
		held:   time.Duration(be.Uint16(b[14:])) * heldUnit,
	}, true
}

func (h have) append(b []byte) []byte {
	return append(appendCommon(b, fleetwire.FileHeld, h.from), h.transfer[:]...)
}

func parseHave(b []byte) (have, bool) {
	if len(b) != haveLen {
		return have{}, false
	}
	return have{from: node(be.Uint32(b[2:])), transfer: ID(b[6:])}, true
}
