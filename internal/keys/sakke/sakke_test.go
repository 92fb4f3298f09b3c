package sakke

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
)

func seeded() *rand.ChaCha8 { return rand.NewChaCha8([32]byte{1}) }

func padded(b []byte) []byte { return append(make([]byte, integerSize-len(b)), b...) }

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantHex(t *testing.T, name string, got []byte, want string) {
	t.Helper()
	if !bytes.Equal(got, constantOctets(want)) {
		t.Errorf("%s = %X, want %s", name, got, want)
	}
}

func rfcAuthority(t testing.TB) *Authority {
	t.Helper()
	a, err := NewAuthority(padded(constantOctets(rfcMaster)))
	check(t, err)
	return a
}

func decodeKey(t testing.TB, z []byte, id string, rsk []byte) *PrivateKey {
	t.Helper()
	pub, err := NewPublicKey(z)
	check(t, err)
	key, err := NewPrivateKey(pub, []byte(id), rsk)
	check(t, err)
	return key
}

func rfcKey(t testing.TB) *PrivateKey {
	t.Helper()
	return decodeKey(t, constantOctets(rfcZ), rfcID, constantOctets(rfcRSK))
}

func flipped(b []byte, i int) []byte {
	b = bytes.Clone(b)
	b[i] ^= 1
	return b
}

// orderTwo encodes (0, 0).
func orderTwo() []byte { return append([]byte{4}, make([]byte, 2*integerSize)...) }

// offSubgroup adds (0, 0) to an encoded point of order q, giving order 2q.
func offSubgroup(t testing.TB, digits string) []byte {
	t.Helper()
	f := newField()
	p, _ := decodePoint(constantOctets(digits))
	sum, _ := f.normalise(f.addPoints(&point{p.x, p.y, element{1}}, &point{z: element{1}}))
	encoded := f.encodePoint(sum)
	if _, ok := decodePoint(encoded); !ok {
		t.Fatal("the sum is off the curve")
	}
	return encoded
}

func TestRFC6508AppendixAKeys(t *testing.T) {
	a := rfcAuthority(t)
	wantHex(t, "Z", a.Public().Bytes(), rfcZ)
	key, err := a.Issue([]byte(rfcID))
	check(t, err)
	wantHex(t, "RSK", key.Bytes(), rfcRSK)
	check(t, rfcKey(t).Validate())
}

func TestRFC6508AppendixAEncapsulation(t *testing.T) {
	key, f := rfcKey(t), newField()
	ssv := [16]byte(constantOctets(rfcSSV))
	r := ephemeral(ssv, key.id)
	wantHex(t, "r", r.Bytes(order()), rfcEphemeral)
	wantHex(t, "g^r", f.encode(f.power(pairingBase(), r)), rfcW)

	data, err := key.public.Encapsulate(key.id, ssv)
	check(t, err)
	wantHex(t, "R and H", data, rfcR+rfcH)
	got, err := key.Decapsulate(data)
	check(t, err)
	wantHex(t, "SSV", got[:], rfcSSV)
}

func TestLeadingZeroOfWIsSentAndMayBeStripped(t *testing.T) {
	key := rfcKey(t)
	data, err := key.public.Encapsulate(key.id, [16]byte(constantOctets(zeroSSV)))
	check(t, err)
	wantHex(t, "H", data[pointSize:], zeroH)
	for _, h := range []string{zeroH, zeroStrippedH} {
		got, err := key.Decapsulate(slices.Concat(data[:pointSize], constantOctets(h)))
		check(t, err)
		wantHex(t, "SSV", got[:], zeroSSV)
	}
}

func TestStrippedMaskDropsEveryLeadingZero(t *testing.T) {
	tail := []byte{7, 0, 9}
	for zeros := range 4 {
		if strippedMask(append(make([]byte, zeros), tail...)) != mask(tail) {
			t.Errorf("wrong mask after %d zeros", zeros)
		}
	}
}

func TestLeadingZeroOfHMayBeDropped(t *testing.T) {
	key := rfcKey(t)
	var ssv [16]byte
	binary.BigEndian.PutUint16(ssv[14:], shortHSSV)
	data, err := key.public.Encapsulate(key.id, ssv)
	check(t, err)
	if len(data) != encapsulatedSize || data[pointSize] != 0 {
		t.Fatalf("H = %X, want 16 octets that start with zero", data[pointSize:])
	}
	if got, err := key.Decapsulate(slices.Delete(data, pointSize, pointSize+1)); err != nil || got != ssv {
		t.Errorf("Decapsulate = %X, %v, want %X", got, err, ssv)
	}
}

func TestDecapsulateRejects(t *testing.T) {
	key := rfcKey(t)
	good, h := constantOctets(rfcR+rfcH), constantOctets(rfcH)
	other, err := key.public.Encapsulate([]byte("other"), [16]byte{1})
	check(t, err)
	for name, data := range map[string][]byte{
		"nothing":         nil,
		"no H":            good[:pointSize],
		"a cut H":         good[:len(good)-1],
		"an extra octet":  append(bytes.Clone(good), 0),
		"a changed H":     flipped(good, pointSize),
		"a wrong prefix":  flipped(good, 0),
		"R off the curve": flipped(good, 200),
		"R of order 2":    slices.Concat(orderTwo(), h),
		"R of order 2q":   slices.Concat(offSubgroup(t, rfcR), h),
		"another's data":  other,
	} {
		if ssv, err := key.Decapsulate(data); !errors.Is(err, errDecapsulate) || ssv != [16]byte{} {
			t.Errorf("%s: Decapsulate = %X, %v", name, ssv, err)
		}
	}
	if _, err := decodeKey(t, constantOctets(rfcZ), rfcID, constantOctets(rfcR)).Decapsulate(good); err == nil {
		t.Error("the wrong RSK decapsulates")
	}
}

func TestValidateRejects(t *testing.T) {
	z, rsk := constantOctets(rfcZ), constantOctets(rfcRSK)
	for name, key := range map[string]*PrivateKey{
		"another identity":  decodeKey(t, z, "other", rsk),
		"another authority": decodeKey(t, constantOctets(rfcR), rfcID, rsk),
		"another RSK":       decodeKey(t, z, rfcID, constantOctets(rfcR)),
		"Z of order 2":      decodeKey(t, orderTwo(), rfcID, rsk),
		"Z of order 2q":     decodeKey(t, offSubgroup(t, rfcZ), rfcID, rsk),
		"RSK of order 2":    decodeKey(t, z, rfcID, orderTwo()),
		"RSK of order 2q":   decodeKey(t, z, rfcID, offSubgroup(t, rfcRSK)),
	} {
		if key.Validate() == nil {
			t.Errorf("%s is valid", name)
		}
	}
}

func TestMalformedKeysAreRefused(t *testing.T) {
	for _, z := range [][]byte{nil, {2}, padded(nil), padded([]byte{1}), constantOctets(hexQ), make([]byte, 129)} {
		if _, err := NewAuthority(z); err == nil {
			t.Errorf("NewAuthority(%X) succeeds", z)
		}
	}
	pub, good := rfcKey(t).public, constantOctets(rfcZ)
	unreduced := slices.Concat([]byte{4}, constantOctets(hexP), padded(nil))
	for _, p := range [][]byte{nil, {0}, good[:pointSize-1], flipped(good, 0), flipped(good, 9), unreduced} {
		if _, err := NewPublicKey(p); err == nil {
			t.Errorf("NewPublicKey(%X) succeeds", p)
		}
		if _, err := NewPrivateKey(pub, nil, p); err == nil {
			t.Errorf("NewPrivateKey(%X) succeeds", p)
		}
	}
}

func TestBrokenRandomSourceIsAnError(t *testing.T) {
	for _, source := range []io.Reader{bytes.NewReader(nil), bytes.NewReader(make([]byte, 1024))} {
		if _, err := GenerateAuthority(source); err == nil {
			t.Error("GenerateAuthority succeeds")
		}
	}
}

func TestNegatedMasterSecretHasNoKey(t *testing.T) {
	a, q := rfcAuthority(t), order()
	id := reduce(nil).Sub(a.z, q).Bytes(q)
	if _, err := a.Issue(id); !errors.Is(err, errNoKey) {
		t.Errorf("Issue: %v", err)
	}
	if _, err := a.Public().Encapsulate(id, [16]byte{1}); !errors.Is(err, errNoKey) {
		t.Errorf("Encapsulate: %v", err)
	}
}

func TestStoredKeysWorkConcurrently(t *testing.T) {
	random := seeded()
	generated, err := GenerateAuthority(random)
	check(t, err)
	a, err := NewAuthority(generated.Bytes())
	check(t, err)
	pub, err := NewPublicKey(generated.Public().Bytes())
	check(t, err)

	var group sync.WaitGroup
	defer group.Wait()
	for _, size := range []int{0, 1, 32, 64, 200} {
		var ssv [16]byte
		id := make([]byte, size)
		_, _ = random.Read(id)
		_, _ = random.Read(ssv[:])
		issued, err := a.Issue(id)
		check(t, err)
		key, err := NewPrivateKey(pub, id, issued.Bytes())
		check(t, err)
		group.Go(func() {
			data, sendErr := pub.Encapsulate(id, ssv)
			got, receiveErr := key.Decapsulate(data)
			if err := errors.Join(sendErr, receiveErr, key.Validate()); err != nil || got != ssv {
				t.Errorf("identity of %d octets: got %X, %v, want %X", size, got, err, ssv)
			}
		})
	}
}

func FuzzDecodeKeys(f *testing.F) {
	f.Add(constantOctets(rfcZ))
	f.Add(orderTwo())
	f.Add(padded(constantOctets(rfcMaster)))
	f.Fuzz(func(t *testing.T, b []byte) {
		if a, err := NewAuthority(b); err == nil && !bytes.Equal(a.Bytes(), b) {
			t.Error("a master secret has two encodings")
		}
		if _, err := NewPublicKey(b); err == nil {
			if key := decodeKey(t, b, rfcID, b); !bytes.Equal(key.Bytes(), b) || !bytes.Equal(key.public.Bytes(), b) {
				t.Error("a point has two encodings")
			}
		}
	})
}

func FuzzDecapsulate(f *testing.F) {
	key := rfcKey(f)
	f.Add(constantOctets(rfcR + rfcH))
	f.Add(append(orderTwo(), make([]byte, ssvSize)...))
	f.Fuzz(func(t *testing.T, data []byte) {
		ssv, err := key.Decapsulate(data)
		if err != nil {
			return
		}
		again, err := key.public.Encapsulate(key.id, ssv)
		check(t, err)
		if !bytes.Equal(again[:pointSize], data[:pointSize]) {
			t.Errorf("accepted an R that SSV %X does not give", ssv)
		}
	})
}

func BenchmarkDecodeKeys(b *testing.B) {
	for b.Loop() {
		rfcKey(b)
	}
}

func BenchmarkIssue(b *testing.B) {
	a := rfcAuthority(b)
	for b.Loop() {
		_, err := a.Issue([]byte(rfcID))
		check(b, err)
	}
}

func BenchmarkValidate(b *testing.B) {
	key := rfcKey(b)
	for b.Loop() {
		check(b, key.Validate())
	}
}

func BenchmarkEncapsulate(b *testing.B) {
	key := rfcKey(b)
	for b.Loop() {
		_, err := key.public.Encapsulate(key.id, [16]byte{1})
		check(b, err)
	}
}

func BenchmarkDecapsulate(b *testing.B) {
	key, data := rfcKey(b), constantOctets(rfcR+rfcH)
	for b.Loop() {
		_, err := key.Decapsulate(data)
		check(b, err)
	}
}

// BenchmarkComb measures what the first use of P, and of each Z, adds.
func BenchmarkComb(b *testing.B) {
	z := rfcKey(b).public.z
	for b.Loop() {
		newField().newComb(z)
	}
}
