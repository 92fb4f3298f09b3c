package dissect

import (
	"bufio"
	"bytes"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

const (
	alertHex = "15 11 0007 7369703a674078 0007 7369703a614078"
	// The alert from 169.254.1.1 to 239.1.1.1, in two IPv4 fragments.
	firstHalf  = "45000024 0001 2000 ff11 0000 a9fe0101 ef010101  2269 2269 001c 0000  15110007 7369703a"
	secondHalf = "45000020 0001 0002 ff11 0000 a9fe0101 ef010101  674078 0007 7369703a614078"
)

func octets(t testing.TB, text string) []byte {
	t.Helper()
	b, err := ParseHex(text)
	if err != nil {
		t.Fatal(err)
	}
	return b
}

// unsealed stands in for the fleet key, so that what is inside a seal can be chosen.
type unsealed struct{}

func (unsealed) Open(_, sealed []byte) ([]byte, error) { return sealed[16 : len(sealed)-16], nil }

var (
	sealHex = "01 01" + strings.Repeat("00", 16)
	tagHex  = strings.Repeat("00", 16)
)

func TestFaultsNameTheirOctet(t *testing.T) {
	for text, want := range map[string]string{
		"15 11 0007 7369":   "malformed at octet 4: group: the message ends too soon",
		"15 04":             "malformed at octet 1: message type: no off-network message has this type",
		"01 12 00000000 01": "malformed at octet 6: transfer: the frame ends too soon",
		sealHex + "010203040506 01 09 00" + tagHex: "malformed at octet 26: hello: the frame ends too soon",
		sealHex + "010203040506 01 00" + tagHex:    "catch-up from 010203040506: hello",
	} {
		if got := (Dissector{8810, unsealed{}}).Explain(0, octets(t, text)).Summary; got != want {
			t.Errorf("%s: %s", text, got)
		}
	}
}

func captures(t testing.TB) (classic, ng []byte) {
	var a, b bytes.Buffer
	old := pcapgo.NewWriter(&a)
	write, err := WriteCapture(&b)
	if err != nil || old.WriteFileHeader(65535, layers.LinkTypeEthernet) != nil {
		t.Fatal(err)
	}
	for _, half := range []string{secondHalf, firstHalf} {
		frame := octets(t, "01005e010101 020000000001 0800"+half)
		a.Write([]byte{1, 0, 0, 0, 0, 0, 0, 0, byte(len(frame)), 0, 0, 0, byte(len(frame)), 0, 0, 0})
		a.Write(frame)
		if err := write(Packet{time.Unix(1, 0), layers.LinkTypeRaw, octets(t, half)}); err != nil {
			t.Fatal(err)
		}
	}
	return a.Bytes(), b.Bytes()
}

func summaries(capture []byte) (list []string, err error) {
	stream := Stream{Dissector: Dissector{FleetPort: 8810}}
	err = ReadCapture(bufio.NewReader(bytes.NewReader(capture)), func(p Packet) error {
		if d, _ := stream.Take(p); d != nil {
			list = append(list, d.To.String()+" "+d.Summary)
		}
		return nil
	})
	return list, err
}

func TestBothFormatsAreReadAndFragmentsJoinedInAnyOrder(t *testing.T) {
	classic, ng := captures(t)
	for _, capture := range [][]byte{classic, ng} {
		got, err := summaries(capture)
		if err != nil || !IsCapture(capture) || len(got) != 1 ||
			got[0] != "239.1.1.1:8809 GROUP EMERGENCY ALERT of sip:a@x in sip:g@x, from sip:a@x" {
			t.Errorf("%q, %v", got, err)
		}
		if _, err := summaries(capture[:len(capture)-10]); err == nil || !strings.Contains(err.Error(), "after 1 packets") {
			t.Errorf("cut short: %v", err)
		}
	}
}

func FuzzExplain(f *testing.F) {
	f.Add(uint16(0), octets(f, alertHex))
	f.Add(uint16(8810), octets(f, sealHex+"010203040506 06 10 00 01 03 01 61 00 0000000000000000 01 00"+tagHex))
	f.Add(uint16(5353), make([]byte, 12))
	f.Fuzz(func(t *testing.T, port uint16, data []byte) {
		_, _ = ParseHex(string(data))
		d := Dissector{8810, unsealed{}}.Explain(port, data)
		for _, field := range d.Fields {
			if field.Offset+len(field.Octets)/2 > len(data) {
				t.Errorf("%+v lies outside %d octets", field, len(data))
			}
		}
	})
}

func FuzzPacket(f *testing.F) {
	f.Add(octets(f, firstHalf), octets(f, secondHalf))
	f.Fuzz(func(t *testing.T, first, second []byte) {
		stream := Stream{Dissector: Dissector{FleetPort: 8810}}
		for _, data := range [][]byte{first, second} {
			if d, ours := stream.Take(Packet{Link: layers.LinkTypeRaw, Data: data}); d != nil && !ours {
				t.Error("a datagram that is not ours was explained")
			}
		}
	})
}
