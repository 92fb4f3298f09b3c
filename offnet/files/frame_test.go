package files

import (
	"bytes"
	"encoding/hex"
	"hash/crc32"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"
)

var (
	exampleID      = ID{1, 2, 3, 4, 5, 6, 7, 8}
	exampleSymbol  = symbol{from: 0xA1A2A3A4, transfer: exampleID, block: 1, id: 1024, seq: 7, pilot: 0xB3B4, calm: true, wait: 25 * time.Millisecond, data: []byte("hi")}
	exampleRequest = request{from: 0xB1B2B3B4, transfer: exampleID, server: 0xA1A2A3A4, heard: 7, runs: []run{{1, 1, 12}, {2, 3, wholeBlock}}}
	exampleEcho    = echo{from: 0xB1B2B3B4, server: 0xA1A2A3A4, seq: 7, heard: 6, held: time.Millisecond}
	exampleHave    = have{from: 0xA1A2A3A4, transfer: exampleID}
)

func exampleBodies() [][]byte {
	return [][]byte{
		append(exampleSymbol.appendHeader(nil), exampleSymbol.data...),
		exampleRequest.append(nil), exampleEcho.append(nil), exampleHave.append(nil),
	}
}

// The vectors in this file are those of docs/file-protocol.md.
func TestFramesMatchTheSpecification(t *testing.T) {
	a, err := newAuthenticator(FleetKey{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15})
	if err != nil {
		t.Fatal(err)
	}
	bodies := exampleBodies()
	for i, want := range []string{
		"0110a1a2a3a401020304050607080001000800850007b3b46869bfd56226c518d466",
		"0112b1b2b3b40102030405060708a1a2a3a400070000010001000c00020003ffff12f2406c737e736c",
		"0113b1b2b3b4a1a2a3a400070006000ab147f8e2bdb6a2a5",
		"0114a1a2a3a401020304050607087f279190de06a507",
	} {
		if got := hex.EncodeToString(a.seal(bytes.Clone(bodies[i]))); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	s, _ := parseSymbol(bodies[0])
	r, _ := parseRequest(bodies[1])
	e, _ := parseEcho(bodies[2])
	h, _ := parseHave(bodies[3])
	if !reflect.DeepEqual(s, exampleSymbol) || !reflect.DeepEqual(r, exampleRequest) || e != exampleEcho || h != exampleHave {
		t.Errorf("read back %+v, %+v, %+v and %+v", s, r, e, h)
	}
}

func TestRepairMatchesTheSpecification(t *testing.T) {
	w, repair := make([]byte, 10), make([]byte, 2)
	weights(w, 1024)
	codeBlock{data: []byte("abcdef"), size: 2}.encode(repair, 1024)
	if got := hex.EncodeToString(w) + " " + hex.EncodeToString(repair); got != "cc179f52baac26448a14 9404" {
		t.Errorf("got %s", got)
	}
}

func TestScalarAndVectorArithmeticAgree(t *testing.T) {
	in := make([]byte, 300)
	for i := range in {
		in[i] = byte(i)
	}
	for c := range 256 {
		a, b := bytes.Clone(in), bytes.Clone(in)
		mulAdd(byte(c), in, a)
		scalarMulAdd(byte(c), in, b)
		if !bytes.Equal(a, b) {
			t.Fatalf("they differ for %d", c)
		}
	}
}

// Small blocks, so that some sets of symbols are dependent.
func TestAnyMixOfSymbolsDecodes(t *testing.T) {
	const symbols = 5
	f := newFile(t, 1, symbols*minSymbol-9, minSymbol, symbols)
	var source, scratch codeBlock
	source.resize(len(f.data), minSymbol)
	copy(source.data, f.data)
	random, dependent := rand.New(rand.NewPCG(1, 1)), 0
	for range 5000 {
		content := make(memory, f.Size)
		h := newHolding(f.Ticket, content)
		for !h.whole() {
			s := symbol{from: 1, block: 1, id: random.Uint32N(symbols)}
			if random.IntN(2) == 0 {
				s.id = firstRepair + random.Uint32N(200)
			}
			s.data = make([]byte, f.symbolLength(1, s.id))
			source.encode(s.data, s.id)
			need := h.need(1)
			result, err := h.add(s, &scratch)
			if err != nil || result > kept {
				t.Fatalf("outcome %d, error %v", result, err)
			}
			if result == kept && h.need(1) >= need {
				dependent++
			}
		}
		if !bytes.Equal(content, f.data) {
			t.Fatal("the content differs")
		}
	}
	if dependent == 0 || dependent > 50 {
		t.Errorf("%d dependent sets in 5000", dependent)
	}
}

func TestTicket(t *testing.T) {
	large := Ticket{ID: exampleID, Size: 6<<30 + 1, SymbolSize: testSymbol, BlockSymbols: 256, Hash: [32]byte{9}}
	b, err := large.MarshalBinary()
	var read Ticket
	if err != nil || read.UnmarshalBinary(b) != nil || read != large || read.UnmarshalBinary(b[1:]) == nil {
		t.Errorf("read back %+v, error %v", read, err)
	}
	if last := large.blocks(); large.offset(last)+int64(large.length(last)) != large.Size {
		t.Error("the blocks do not add up to the size")
	}
	for _, bad := range []Ticket{
		{Size: -1, SymbolSize: 1440, BlockSymbols: 1},
		{Size: 1 << 62, SymbolSize: 1440, BlockSymbols: 1024},
		{SymbolSize: 0, BlockSymbols: 1},
		{SymbolSize: 1440, BlockSymbols: 0},
		{SymbolSize: 1440, BlockSymbols: 1025},
	} {
		if read.UnmarshalBinary(bad.append(nil)) == nil {
			t.Errorf("accepted %+v", bad)
		}
	}
}

// FuzzReceive tags each input, as a faulty member would, and gives it to a
// holder and a receiver in mid-transfer. The right file must still arrive.
func FuzzReceive(f *testing.F) {
	plan := newFile(f, 1, 20*minSymbol+5, minSymbol, 4)
	for _, body := range exampleBodies() {
		body = bytes.Replace(body, exampleID[:], plan.ID[:], 1)
		f.Add(body, uint8(10))
	}
	f.Add(append(symbol{from: 5, transfer: plan.ID, block: 5, id: 2}.appendHeader(nil), make([]byte, minSymbol)...), uint8(0))
	f.Fuzz(func(t *testing.T, body []byte, after uint8) {
		c := newChannel(t, setup{devices: 2, rate: 200e3, loss: 0.1})
		c.push(plan, c.devices[0], c.devices[1])
		c.run(time.Duration(after) * time.Millisecond)
		for _, d := range c.devices {
			d.Receive(c.now, body)
			d.Receive(c.now, d.send.seal(slices.Clone(body)))
			d.next = c.now
		}
		c.finish(plan, c.devices...)
	})
}

// FuzzState resumes from states that pass the checksum but may be nonsense.
func FuzzState(f *testing.F) {
	plan := newFile(f, 1, 20*minSymbol+5, minSymbol, 8)
	c := newChannel(f, setup{devices: 2, rate: 200e3, loss: 0.4})
	c.push(plan, c.devices[0], c.devices[1])
	for range 5 {
		c.run(100 * time.Millisecond)
		state := c.devices[1].State(plan.ID)
		f.Add(state[:len(state)-crc32.Size])
	}
	f.Fuzz(func(t *testing.T, state []byte) {
		c := newChannel(t, setup{devices: 2, rate: 2e6})
		c.hold(c.devices[0], plan)
		c.add(c.devices[1], plan, be.AppendUint32(slices.Clone(state), crc32.ChecksumIEEE(state)), false)
		c.run(time.Minute)
		if _, ok := c.devices[1].complete[plan.ID]; !ok {
			t.Error("it never completed")
		}
	})
}
