package mcdata

import (
	"bytes"
	"encoding/hex"
	"errors"
	"math"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
)

var (
	noon         = time.Date(2026, 9, 25, 12, 0, 0, 0, time.UTC)
	conversation = uuid.MustParse("11111111-1111-1111-1111-111111111111")
	messageID    = uuid.MustParse("22222222-2222-2222-2222-222222222222")
	ids          = strings.Repeat("11", 16) + strings.Repeat("22", 16)
)

const (
	hexA = "0007 7369703a614078" // sip:a@x
	hexB = "0007 7369703a624078"
	hexG = "0007 7369703a674078"
)

func unhex(t testing.TB, s string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func hi() *SDS {
	return &SDS{Time: noon, Conversation: conversation, ID: messageID, Sender: "sip:a@x",
		Request: RequestDelivery, Group: "sip:g@x", Payloads: []Payload{{Text, []byte("Hi")}}}
}

var hiHead = "15 07 006ab66240 01" + ids + hexA

func everything() *SDS {
	m := hi()
	m.Group, m.Recipient, m.ReplyTo, m.Request = "", "sip:b@x", conversation, RequestBoth
	m.Application = Application{ID: 7, Extended: "u:v", URI: true}
	m.Payloads = []Payload{{Binary, []byte{0}}, StatusPayload(258)}
	m.Location, m.Metadata = []byte{9}, "m"
	return m
}

var onTheAir = []struct {
	name    string
	message Message
	octets  string
}{
	{"15.1.7 group message", hi(), hiHead + "81 7b" + hexG + "78 0003 01 4869"},
	{"15.1.7 every element", everything(), "15 07 006ab66240 02" + ids + hexA + "21" + ids[:32] +
		"22 07 83 7c" + hexB + "78 0002 02 00 78 0003 06 0102 7d 0004 02 753a76 7e 0001 09 53 0001 6d"},
	{"15.1.8 notification", &Notification{Disposition: Delivered, Time: noon, Conversation: conversation,
		ID: messageID, Sender: "sip:b@x"}, "15 08 02 006ab66240" + ids + hexB},
	{"a file's completion", &Notification{Disposition: Downloaded, Time: noon, Conversation: conversation,
		ID: messageID, Sender: "sip:b@x"}, "15 08 02 006ab66240" + ids + hexB + "6a 00"},
	{"16.3 alert", &Alert{Type: TypeAlert, Group: "sip:g@x", User: "sip:a@x", Sender: "sip:a@x",
		Organization: "F"}, "15 11" + hexG + hexA + "7f 0001 46"},
	{"16.3 cancel", &Alert{Type: TypeAlertCancel, Group: "sip:g@x", User: "sip:a@x", Sender: "sip:b@x"},
		"15 13" + hexG + hexA + hexB},
	{"TS 33.180 8.5.4 protected", &Protected{Type: TypeSDS, Time: noon, IV: conversation, KeyID: 5,
		Ciphertext: []byte{1, 2}, KeyMessage: []byte{3}},
		"15 47 006ab66240 00000000 00 01" + ids[:32] + "00000005 78 0002 0102 76 0001 03"},
}

func TestOctetsOnTheAir(t *testing.T) {
	for _, c := range onTheAir {
		t.Run(c.name, func(t *testing.T) {
			want := unhex(t, c.octets)
			if got, err := Encode(c.message); err != nil || !bytes.Equal(got, want) {
				t.Errorf("encoded %x, %v\n   want %x", got, err, want)
			}
			if got, err := Decode(want); err != nil || !reflect.DeepEqual(got, c.message) {
				t.Errorf("decoded %+v, %v", got, err)
			}
		})
	}
}

func TestDecodingIsLiberal(t *testing.T) {
	for name, octets := range map[string]string{
		"any order":        hiHead + "78 0003 01 4869 7b" + hexG + "81",
		"unknown elements": hiHead + "f3 30 02 7878 79 0001 00 52 0001 00 81 7b" + hexG + "78 0003 01 4869",
		"a wrong count":    "15 07 006ab66240 09" + ids + hexA + "81 7b" + hexG + "78 0003 01 4869",
	} {
		if got, err := Decode(unhex(t, octets)); err != nil || !reflect.DeepEqual(got, hi()) {
			t.Errorf("%s: %+v, %v", name, got, err)
		}
	}
	for octets, sender := range map[string]ID{
		"15 08 02 006ab66240" + ids:                  "",
		"15 08 02 006ab66240" + ids + "51" + hexB:    "sip:b@x",
		"15 13" + hexG + hexA:                        "sip:a@x",
		"15 11" + hexG + hexA + "0001 46 78 0001 00": "sip:a@x",
	} {
		if got, err := Decode(unhex(t, octets)); err != nil || Sender(got) != sender {
			t.Errorf("%s: %+v, %v", octets, got, err)
		}
	}
}

func TestMalformedDatagramsNameReasonAndOctet(t *testing.T) {
	for _, c := range []struct {
		octets string
		err    error
		offset int
	}{
		{"", ErrOtherService, 0},
		{"11 00", ErrOtherService, 0},
		{"15 04", ErrUnknownType, 1},
		{"15 07 006a", ErrTruncated, 2},
		{"15 08 09", ErrReserved, 2},
		{hiHead + "78 0003 01 4869", ErrBadID, 55},
		{hiHead + "7b 0002 1b5b", ErrBadID, 52},
		{hiHead + "7b" + hexG, ErrNoPayload, 59},
		{hiHead + "7b" + hexG + "78 ffff 01", ErrTruncated, 62},
	} {
		_, err := Decode(unhex(t, c.octets))
		if bad, ok := errors.AsType[*DecodeError](err); !ok || !errors.Is(err, c.err) || bad.Offset != c.offset {
			t.Errorf("%s: %v; want %v at %d", c.octets, err, c.err, c.offset)
		}
	}
}

func TestEncodingIsStrict(t *testing.T) {
	for want, spoil := range map[string]func(*SDS){
		"1 to 255 payloads":        func(m *SDS) { m.Payloads = nil },
		"either a group or a user": func(m *SDS) { m.Recipient = "sip:b@x" },
		"sender: the ID is empty":  func(m *SDS) { m.Sender = "" },
		"request 4 is reserved":    func(m *SDS) { m.Request = 4 },
		"not UTF-8":                func(m *SDS) { m.Payloads[0].Data = []byte{0xFF} },
		"type 11 is reserved":      func(m *SDS) { m.Payloads[0].Type = 11 },
		"cannot have 2 octets":     func(m *SDS) { m.Payloads[0].Type = Location },
		"cannot have 65535 octets": func(m *SDS) { m.Payloads[0].Data = make([]byte, 65535) },
		"for groups only":          func(m *SDS) { m.Group, m.Recipient, m.Extension.Priority = "", "sip:b@x", ImminentPeril },
	} {
		m := hi()
		spoil(m)
		if _, err := Encode(m); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestExtensionSurvivesAndStandardRemovesIt(t *testing.T) {
	m, depth := hi(), -12.0
	m.Metadata = "m"
	m.Extension = Extension{Priority: Emergency, Purpose: RollCall, ReportFrom: []ID{"sip:b@x", "sip:c@x"},
		Also: []uuid.UUID{messageID}, Reason: "no", Alert: conversation, Repeat: 9,
		File:     &FileOffer{Name: strings.Repeat("ä", 150), Type: "image/png", Size: 1 << 33, SHA256: make([]byte, 32), Key: make([]byte, 16), Ticket: []byte{1}, Mandatory: true},
		Position: &Position{Latitude: -45, Longitude: -90, Altitude: &depth, Accuracy: 8, Age: time.Minute}}
	octets, _ := Encode(m)
	if got, err := Decode(octets); err != nil || !reflect.DeepEqual(got, m) {
		t.Errorf("got %+v, %v", got, err)
	}
	want := hi()
	want.Request = RequestNone // since only some members were asked
	if got := Standard(m); !reflect.DeepEqual(got, want) {
		t.Errorf("the standard form is %+v", got)
	}
}

func TestTextPayloads(t *testing.T) {
	for octets, want := range map[string]string{
		"01 c3a4": "ä", "01 61ff62": "a\uFFFDb", "03 753a76": "u:v",
		"0a 006a c3a4": "ä", "0a 0004 e4": "ä", "0a 03f7 fffe e400": "ä",
	} {
		b := unhex(t, octets)
		if got, ok := (Payload{ContentType(b[0]), b[1:]}).Text(); !ok || got != want {
			t.Errorf("%s reads %q, want %q", octets, got, want)
		}
	}
	if id, ok := (Payload{EnhancedStatus, []byte("123")}).Status(); !ok || id != 123 {
		t.Errorf("a status sent as text reads %d", id)
	}
}

func TestTS23032Points(t *testing.T) {
	if got := (Position{Latitude: -45, Longitude: -90}).Payloads()[0].Data; !bytes.Equal(got, unhex(t, "c00000 c00000")) {
		t.Errorf("45 S 90 W is %x", got)
	}
	for _, p := range []Position{{Latitude: 52.52, Longitude: 13.405}, {Latitude: -33.87, Longitude: -70.6}, {Latitude: 90, Longitude: -180}} {
		got := (&SDS{Payloads: p.Payloads()}).Position()
		if math.Abs(got.Latitude-p.Latitude) > 2e-5 || math.Abs(got.Longitude-p.Longitude) > 3e-5 {
			t.Errorf("%v comes back as %v", p, got)
		}
	}
}

func signed() *Signed {
	return &Signed{Payload: &Protected{Type: TypeSDS, Time: noon, Ciphertext: []byte{1}},
		Signer: [32]byte{7}, KMS: "kms.x", Signature: bytes.Repeat([]byte{5}, SignatureSize)}
}

func TestTheSignatureCoversAllBeforeIt(t *testing.T) {
	octets, _ := Encode(signed())
	m, err := Decode(octets)
	if err != nil {
		t.Fatal(err)
	}
	covered, _ := m.(*Signed).Covered()
	if octets[1] != 0xC7 || !bytes.Equal(covered, octets[1:len(octets)-SignatureSize]) || m.(*Signed).KMS != "kms.x" {
		t.Errorf("%x covers %x", octets, covered)
	}
}

func FuzzDecode(f *testing.F) {
	for _, c := range onTheAir {
		f.Add(unhex(f, c.octets))
	}
	octets, _ := Encode(signed())
	f.Add(octets)
	f.Fuzz(func(t *testing.T, datagram []byte) {
		m, err := Decode(datagram)
		if err != nil {
			return
		}
		if sds, ok := m.(*SDS); ok {
			sds.Position()
			for _, p := range sds.Payloads {
				p.Text()
				p.Status()
			}
		}
		if again, err := Encode(m); err == nil {
			if _, err := Decode(again); err != nil {
				t.Fatalf("we cannot read what we wrote: %v", err)
			}
		}
	})
}

func BenchmarkEncode(b *testing.B) {
	m := hi()
	m.Sender, m.Group, m.Payloads[0].Data = "sip:ada@fire.example", "sip:engine7@fire.example", bytes.Repeat([]byte("x"), 100)
	for b.Loop() {
		if _, err := Encode(m); err != nil {
			b.Fatal(err)
		}
	}
}

func BenchmarkDecode(b *testing.B) {
	m := hi()
	m.Sender, m.Group, m.Payloads[0].Data = "sip:ada@fire.example", "sip:engine7@fire.example", bytes.Repeat([]byte("x"), 100)
	octets, _ := Encode(m)
	for b.Loop() {
		if _, err := Decode(octets); err != nil {
			b.Fatal(err)
		}
	}
}
