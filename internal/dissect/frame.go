package dissect

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"math/big"
	"strconv"
	"strings"
	"time"

	"mcagent/internal/fleetwire"
	"mcagent/prose"
)

// The layouts here are those of docs/protocol.md, catch-up.md and file-protocol.md.

var chunkNames = map[byte]string{
	fleetwire.TagHello: "hello", fleetwire.TagNeighbours: "neighbours", fleetwire.TagVector: "vector",
	fleetwire.TagAsk: "ask", fleetwire.TagRequest: "request", fleetwire.TagPush: "push",
	fleetwire.TagAnswer: "answer", fleetwire.TagClock: "clock", fleetwire.TagTraced: "traced push",
}

var sealedFrames = map[byte]string{fleetwire.CatchUp: "catch-up", fleetwire.LinkTest: "link test"}

type fixedField struct {
	name string
	size int
}

var symbolFields = []fixedField{{"transfer", 8}, {"block", 2}, {"symbol ID and pacing", 4}, {"seq", 2}, {"pilot", 2}}

var fileFrames = map[byte]struct {
	name   string
	fields []fixedField
}{
	fleetwire.FileSymbol:       {"file symbol", symbolFields},
	fleetwire.UrgentFileSymbol: {"urgent file symbol", symbolFields},
	fleetwire.FileRequest:      {"file request", []fixedField{{"transfer", 8}, {"server", 4}, {"heard", 2}, {"flags", 1}}},
	fleetwire.FileEcho:         {"file echo", []fixedField{{"server", 4}, {"seq", 2}, {"heard", 2}, {"held", 2}}},
	fleetwire.FileHeld:         {"file held", []fixedField{{"transfer", 8}}},
}

// A cursor adds fields to a datagram until it meets a fault.
type cursor struct {
	out  *Datagram
	rest []byte
	at   int
}

func (c *cursor) fail(name, why string) {
	if c.out.Fault == nil {
		c.out.Fault = &Fault{c.at, name + ": " + why}
	}
	c.rest = nil
}

// take returns nil once there is a fault.
func (c *cursor) take(name string, n uint64, meaning func([]byte) string) []byte {
	if c.out.Fault != nil || uint64(len(c.rest)) < n {
		c.fail(name, "the frame ends too soon")
		return nil
	}
	octets, value := c.rest[:n], ""
	if meaning != nil {
		value = meaning(octets)
	} else if n > 0 && n <= 2 {
		value = new(big.Int).SetBytes(octets).String()
	}
	c.out.add(c.at, octets, name, value)
	c.rest, c.at = c.rest[n:], c.at+int(n)
	return octets
}

func (c *cursor) octet(name string, meaning func(byte) string) byte {
	if b := c.take(name, 1, func(b []byte) string { return meaning(b[0]) }); b != nil {
		return b[0]
	}
	return 0
}

func (c *cursor) varint(name string) uint64 {
	value, n := binary.Uvarint(c.rest)
	if n <= 0 {
		c.fail(name, "not a varint")
		return 0
	}
	c.take(name, uint64(n), func([]byte) string { return strconv.FormatUint(value, 10) })
	return value
}

func (c *cursor) remainder(name string) { c.take(name, uint64(len(c.rest)), nil) }

func decimal(b byte) string { return strconv.Itoa(int(b)) }

func (out *Datagram) explainFrame(data []byte, keys Opener) {
	c := &cursor{out: out, rest: data}
	if version := c.octet("version", decimal); version != fleetwire.Version && out.Fault == nil {
		out.Fault = &Fault{0, fmt.Sprintf("version: this release knows %d, not %d", fleetwire.Version, version)}
	}
	kind := c.octet("kind", func(kind byte) string {
		return cmp.Or(sealedFrames[kind], fileFrames[kind].name)
	})
	if file, ok := fileFrames[kind]; ok {
		c.take("sending node", 4, nil)
		out.Summary = file.name
		for _, f := range file.fields {
			if octets := c.take(f.name, uint64(f.size), nil); f.name == "transfer" {
				out.Summary += fmt.Sprintf(" of transfer %x", octets)
			}
		}
		c.remainder("data and tag")
	} else if sealedFrames[kind] != "" {
		c.sealed(kind, data, keys)
	} else {
		out.Summary = fmt.Sprintf("a frame of kind %#02x", kind)
		c.remainder("content")
	}
}

// sealed shows the frame inside where the key opens it. GCM keeps each octet in its place, so offsets still hold.
func (c *cursor) sealed(kind byte, data []byte, keys Opener) {
	const tagSize = 16
	key := c.take("fleet key ID", 4, nil)
	c.take("session", 8, nil)
	c.take("counter", 4, func(b []byte) string { return fmt.Sprint(binary.BigEndian.Uint32(b)) })
	if len(c.rest) < tagSize {
		c.fail("tag", "the frame ends too soon")
		return
	}
	c.out.Summary = fmt.Sprintf("%s frame, sealed under key %x", sealedFrames[kind], key)
	if keys != nil && kind == fleetwire.CatchUp {
		plain, err := keys.Open(data[:2], data[2:])
		if err == nil {
			(&cursor{out: c.out, rest: plain, at: c.at}).chunks()
			return
		}
		c.out.Summary += ": " + err.Error()
	}
	c.remainder("ciphertext and tag")
}

func (c *cursor) chunks() {
	sender := c.take("user info ID", 6, nil)
	var parts []string
	for len(c.rest) > 0 {
		tag := c.octet("chunk", func(tag byte) string { return chunkNames[tag] })
		size, name := c.varint("length"), chunkNames[tag]
		if name == "" {
			name = "chunk " + decimal(tag)
		}
		if (tag == fleetwire.TagPush || tag == fleetwire.TagAnswer) && size <= uint64(len(c.rest)) {
			name += " of " + (&cursor{out: c.out, rest: c.rest[:size], at: c.at}).item()
			c.rest, c.at = c.rest[size:], c.at+int(size)
		} else {
			c.take(name, size, nil)
		}
		if len(parts) == 0 || parts[len(parts)-1] != name {
			parts = append(parts, name)
		}
	}
	c.out.Summary = fmt.Sprintf("catch-up from %x: %s", sender, strings.Join(parts, ", "))
}

func (c *cursor) item() string {
	age := time.Duration(c.varint("age in ms")) * time.Millisecond
	hops := c.octet("hops", decimal)
	class := func(flags byte) string { return prose.Class(flags & 3).String() }
	flags := c.octet("flags", class)
	origin := c.take("origin", c.varint("length"), func(b []byte) string { return string(b) })
	c.varint("key generation")
	c.take("epoch", 8, nil)
	seq := c.varint("sequence number")
	c.remainder("body and signature")
	return fmt.Sprintf("%s item %d by %s (hop %d, %v old)", class(flags), seq, origin, hops, age)
}
