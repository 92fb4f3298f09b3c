package mikey

import (
	"bytes"
	"encoding/hex"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"mcagent/internal/keys/eccsi"
)

const testKMS = "kms.example.org"

func seeded() *rand.ChaCha8 { return rand.NewChaCha8([32]byte{1}) }

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// fixture is a message from Alice to Bob, and the keys to sign and verify it.
type fixture struct {
	Message
	authority *eccsi.Authority
	key       *eccsi.PrivateKey
}

func newFixture(t testing.TB) *fixture {
	t.Helper()
	period := Period{Length: 2592000, Number: 1}
	f := &fixture{Message: Message{
		KeyID:        0x1234abcd,
		Time:         time.Date(2026, 3, 4, 5, 6, 7, 8, time.UTC),
		Rand:         [16]byte{1, 2, 3},
		Sender:       NewUID("sip:alice@example.org", testKMS, period),
		Receiver:     NewUID("sip:bob@example.org", testKMS, period),
		SenderKMS:    testKMS,
		ReceiverKMS:  "other." + testKMS,
		Encapsulated: bytes.Repeat([]byte{0xee}, sakkeSize),
	}}
	var err error
	f.authority, err = eccsi.GenerateAuthority(seeded())
	check(t, err)
	f.key, err = f.authority.Issue(seeded(), f.Sender[:])
	check(t, err)
	return f
}

func (f *fixture) wire(t testing.TB) []byte {
	t.Helper()
	b, err := f.Sign(seeded(), f.key)
	check(t, err)
	return b
}

// accepts reports whether b parses and verifies.
func (f *fixture) accepts(b []byte) bool {
	m, err := Parse(b)
	return err == nil && m.Verify(f.authority.Public()) == nil
}

// fields returns what a caller can see of m.
func fields(m Message) Message {
	m.signed, m.signature = nil, nil
	return m
}

func TestTS33180F21UID(t *testing.T) {
	uid := NewUID("sip:user@example.org", testKMS, Period{Length: 2592000, Number: 1388})
	const want = "3a81fb14c3b1d0fe43c9c577104d55a6d81788bfd2f09743c4557746a5a0353b"
	if got := hex.EncodeToString(uid[:]); got != want {
		t.Errorf("UID = %s, want %s", got, want)
	}
}

func TestRoundTrip(t *testing.T) {
	f := newFixture(t)
	b := f.wire(t)
	if want := 531 + len(f.SenderKMS) + len(f.ReceiverKMS); len(b) != want {
		t.Errorf("the message has %d octets, want %d", len(b), want)
	}
	m, err := Parse(b)
	check(t, err)
	clear(b) // A caller may reuse its buffer.
	check(t, m.Verify(f.authority.Public()))
	if !reflect.DeepEqual(fields(*m), f.Message) {
		t.Errorf("got %+v, want %+v", m, f.Message)
	}
}

func TestAnyTimeEncodes(t *testing.T) {
	f := newFixture(t)
	wrap := time.Date(2036, 2, 7, 6, 28, 16, 0, time.UTC)
	for _, when := range []time.Time{
		time.Unix(0, 0), wrap.Add(-1), wrap, time.Date(2100, 1, 1, 0, 0, 0, 1, time.FixedZone("", 3600)),
	} {
		f.Time = when
		m, err := Parse(f.wire(t))
		check(t, err)
		if !m.Time.Equal(when) {
			t.Errorf("%v became %v", when, m.Time)
		}
	}
	for _, f.Time = range []time.Time{{}, time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC)} {
		if !f.accepts(f.wire(t)) {
			t.Errorf("a message of %v is refused", f.Time)
		}
	}
}

func TestSignRefusesWhatCannotBeParsed(t *testing.T) {
	for name, spoil := range map[string]func(*Message){
		"no key":     func(m *Message) { m.Encapsulated = nil },
		"no KMS":     func(m *Message) { m.SenderKMS = "" },
		"a long KMS": func(m *Message) { m.ReceiverKMS = strings.Repeat("k", 1<<16) },
	} {
		f := newFixture(t)
		spoil(&f.Message)
		if _, err := f.Sign(seeded(), f.key); err == nil {
			t.Errorf("a message with %s is signed", name)
		}
	}
}

func TestEveryOctetIsProtected(t *testing.T) {
	f := newFixture(t)
	b := f.wire(t)
	for i := range b {
		if _, err := Parse(b[:i]); err == nil {
			t.Errorf("the first %d octets parse", i)
		}
		b[i] ^= 1
		if f.accepts(b) {
			t.Errorf("a change to octet %d is accepted", i)
		}
		b[i] ^= 1
	}
}

func TestVerifyRejects(t *testing.T) {
	f := newFixture(t)
	if f.Verify(f.authority.Public()) == nil {
		t.Error("a message with no signature verifies")
	}

	signed := f.encode()
	signature, err := f.key.Sign(seeded(), signed[:len(signed)-2])
	check(t, err)
	if f.accepts(append(signed, signature...)) {
		t.Error("a signature that leaves out SIGN's header verifies")
	}

	f.key, err = f.authority.Issue(seeded(), f.Receiver[:])
	check(t, err)
	if f.accepts(f.wire(t)) {
		t.Error("Bob signs for Alice")
	}
}

// piece is a payload without its "next payload" octet.
type piece struct {
	kind payloadType
	body []byte
}

func identityPiece(r role, value []byte) piece {
	return piece{payloadIdentity, appendSized([]byte{byte(r), identityTypeURI}, value)}
}

// Positions in the result of mandatoryPieces.
const (
	atTime = iota
	atRand
	atSender
	atReceiver
	atSenderKMS
	atReceiverKMS
	atSAKKE
)

func mandatoryPieces() []piece {
	return []piece{
		{payloadTime, make([]byte, 9)},
		{payloadRand, append([]byte{16}, make([]byte, 16)...)},
		identityPiece(roleSenderUID, make([]byte, 32)),
		identityPiece(roleReceiverUID, make([]byte, 32)),
		identityPiece(roleSenderKMS, []byte(testKMS)),
		identityPiece(roleReceiverKMS, []byte(testKMS)),
		{payloadSAKKE, appendSized([]byte{1, 2}, make([]byte, 273))},
	}
}

func with(extra ...piece) []piece { return append(mandatoryPieces(), extra...) }

func replacing(i int, p piece) []piece { return slices.Replace(mandatoryPieces(), i, i+1, p) }

// assemble chains the pieces after a header that ends with the given count, map
// type and map, or with an empty map. The signature is all zeros.
func assemble(pieces []piece, sessions ...byte) []byte {
	if sessions == nil {
		sessions = []byte{0, mapEmpty}
	}
	b, link := append([]byte{1, 26, 0, 1, 0x10, 0, 0, 0}, sessions...), 2
	for _, p := range pieces {
		b[link], link = byte(p.kind), len(b)
		b = append(append(b, 0), p.body...)
	}
	b[link] = byte(payloadSign)
	return slices.Concat(b, []byte{0x20, 0x81}, make([]byte, 129))
}

func variants() map[string][]byte {
	reversed := mandatoryPieces()
	slices.Reverse(reversed)
	return map[string][]byte{
		"the mandatory payloads": assemble(with()),
		"another order":          assemble(reversed),
		"an SRTP map":            assemble(with(), append([]byte{2, mapSRTP}, make([]byte, 18)...)...),
		"a generic map":          assemble(with(), 1, mapGeneric, 4, 0, 0x82, 0, 1, 0, 1, 9, 2, 9, 9),
		"a policy":               assemble(with(piece{payloadPolicy, []byte{0, 0, 0, 3, 0, 1, 6}})),
		"key parameters":         assemble(with(piece{payloadExtension, []byte{7, 0, 1, 9}})),
		"an unknown extension":   assemble(with(piece{payloadExtension, []byte{99, 0, 1, 9}})),
		"an unknown role":        assemble(with(identityPiece(99, nil))),
		"a plain URI":            assemble(replacing(atSender, identityPiece(roleSenderURI, []byte("sip:a")))),
		"a short H":              assemble(replacing(atSAKKE, piece{payloadSAKKE, appendSized([]byte{1, 2}, make([]byte, 272))})),
	}
}

func TestParseAcceptsVariants(t *testing.T) {
	for name, b := range variants() {
		if _, err := Parse(b); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestPlainURIsVerifyOnceHashed(t *testing.T) {
	f := newFixture(t)
	pieces := replacing(atSender, identityPiece(roleSenderURI, []byte("sip:alice@example.org")))
	pieces[atReceiver] = identityPiece(roleReceiverURI, []byte("sip:bob@example.org"))
	b := assemble(pieces)
	signed := b[:len(b)-eccsi.SignatureSize]
	signature, err := f.key.Sign(seeded(), signed)
	check(t, err)
	m, err := Parse(append(signed, signature...))
	check(t, err)
	if m.ReceiverURI != "sip:bob@example.org" || m.Verify(f.authority.Public()) == nil {
		t.Errorf("got %+v, want Bob's URI and no UID to verify with", m)
	}
	m.Sender = NewUID(m.SenderURI, m.SenderKMS, Period{Length: 2592000, Number: 1})
	check(t, m.Verify(f.authority.Public()))
}

func TestParseRejects(t *testing.T) {
	good := assemble(with())
	setting := func(i int, v byte) []byte { return slices.Replace(bytes.Clone(good), i, i+1, v) }
	sakke := func(set, scheme byte, size int) []byte {
		return assemble(replacing(atSAKKE, piece{payloadSAKKE, appendSized([]byte{set, scheme}, make([]byte, size))}))
	}
	parameters := piece{payloadExtension, []byte{7, 0, 0}}
	want := func(problem string, b []byte) {
		t.Helper()
		if _, err := Parse(b); err == nil || !strings.Contains(err.Error(), problem) {
			t.Errorf("error = %v, want %q", err, problem)
		}
	}
	want("version", setting(0, 2))
	want("data type", setting(1, 0))
	want("session map", assemble(with(), 0, 3))
	want("cut short", assemble(with(), 255, mapSRTP))
	want("not a time", assemble(replacing(atTime, piece{payloadTime, []byte{2, 0, 0, 0, 1}})))
	want("RAND", assemble(replacing(atRand, piece{payloadRand, []byte{1, 0}})))
	want("32 octets", assemble(replacing(atReceiver, identityPiece(roleReceiverUID, make([]byte, 31)))))
	want("empty", assemble(replacing(atSenderKMS, identityPiece(roleSenderKMS, nil))))
	want("empty", assemble(replacing(atReceiverKMS, identityPiece(roleReceiverKMS, nil))))
	want("parameter set", sakke(2, 2, 273))
	want("not a UID", sakke(1, 1, 273))
	want("wrong length", sakke(1, 2, 274))
	want("unknown type", assemble(with(piece{kind: 99})))
	want("repeated", assemble(with(parameters, parameters)))
	want("repeated", assemble(with(identityPiece(roleSenderURI, []byte("sip:a")))))
	want("not ECCSI", setting(len(good)-131, 0x10))
	want("follow the signature", append(bytes.Clone(good), 0))
	for i, p := range mandatoryPieces() {
		want("missing", assemble(slices.Delete(mandatoryPieces(), i, i+1)))
		want("repeated", assemble(with(p)))
	}
}

func FuzzParse(f *testing.F) {
	f.Add(newFixture(f).wire(f))
	for _, b := range variants() {
		f.Add(b)
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		m, err := Parse(b)
		if err != nil {
			return
		}
		if !bytes.Equal(slices.Concat(m.signed, m.signature), b) {
			t.Error("some octets are outside the signature")
		}
		again, err := Parse(append(m.encode(), m.signature...))
		check(t, err)
		m.SenderURI, m.ReceiverURI, m.KeyParameters = "", "", nil
		if !reflect.DeepEqual(fields(*again), fields(*m)) {
			t.Errorf("%+v became %+v", m, again)
		}
	})
}

func BenchmarkParse(b *testing.B) {
	data := newFixture(b).wire(b)
	for b.Loop() {
		_, err := Parse(data)
		check(b, err)
	}
}
