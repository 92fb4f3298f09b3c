package eccsi

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"filippo.io/bigmod"
)

func seeded() *rand.ChaCha8 { return rand.NewChaCha8([32]byte{1}) }

// stuck is a random source that gives only zeros.
type stuck struct{}

func (stuck) Read(b []byte) (int, error) {
	clear(b)
	return len(b), nil
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func octets(t testing.TB, digits string) []byte {
	t.Helper()
	b, err := hex.DecodeString(digits)
	check(t, err)
	return b
}

func number(t testing.TB, digits string) *bigmod.Nat {
	t.Helper()
	n, err := bigmod.NewNat().SetBytes(octets(t, digits), order())
	check(t, err)
	return n
}

func flipped(b []byte, i int) []byte {
	b = bytes.Clone(b)
	b[i] ^= 1
	return b
}

func rfcKeys(t testing.TB) (*PublicKey, *PrivateKey) {
	t.Helper()
	pub, err := NewPublicKey(octets(t, rfcKPAK))
	check(t, err)
	key, err := NewPrivateKey(pub, []byte(rfcID), octets(t, rfcSSK), octets(t, rfcPVT))
	check(t, err)
	return pub, key
}

func verifyRFC(pub *PublicKey, signature []byte) error {
	return pub.Verify([]byte(rfcID), []byte(rfcMessage), signature)
}

func TestRFC6507AppendixA(t *testing.T) {
	a, err := NewAuthority(number(t, rfcKSAK).Bytes(order()))
	check(t, err)
	key, issued := a.issue(number(t, rfcV), []byte(rfcID))
	signature, signed := key.sign(number(t, rfcJ), []byte(rfcMessage))
	if !issued || !signed {
		t.Fatal("the RFC's nonces are refused")
	}
	for want, got := range map[string][]byte{
		rfcKPAK:              a.Public().Bytes(),
		rfcPVT:               key.PVT(),
		rfcHS:                key.hs[:],
		rfcSSK:               key.SSK(),
		rfcR + rfcS + rfcPVT: signature,
	} {
		if !bytes.Equal(got, octets(t, want)) {
			t.Errorf("got %X, want %s", got, want)
		}
	}
	pub, _ := rfcKeys(t)
	check(t, verifyRFC(pub, signature))
}

func TestVerifyRejects(t *testing.T) {
	good := octets(t, rfcR+rfcS+rfcPVT)
	r, s, pvt := good[:32], good[32:64], good[64:]
	zero, q := make([]byte, scalarSize), order().Nat().Bytes(order())
	bad := [][]byte{
		nil, good[:SignatureSize-1], append(bytes.Clone(good), 0),
		slices.Concat(zero, s, pvt), slices.Concat(q, s, pvt),
		slices.Concat(r, zero, pvt), slices.Concat(r, q, pvt),
		slices.Concat(bytes.Repeat([]byte{0xff}, scalarSize), s, pvt),
		slices.Concat(r, s, generator()),
	}
	for i := range good {
		bad = append(bad, flipped(good, i))
	}

	pub, _ := rfcKeys(t)
	for _, state := range []string{"new signer", "known signer"} {
		for _, signature := range bad {
			if verifyRFC(pub, signature) == nil {
				t.Errorf("%s: %X verifies", state, signature)
			}
		}
		if pub.Verify([]byte("other"), []byte(rfcMessage), good) == nil {
			t.Errorf("%s: another identity verifies", state)
		}
		if pub.Verify([]byte(rfcID), []byte("other"), good) == nil {
			t.Errorf("%s: another message verifies", state)
		}
		check(t, verifyRFC(pub, good))
	}
	if len(pub.signers) != 1 {
		t.Errorf("%d signers are remembered, want only the genuine one", len(pub.signers))
	}

	other, err := GenerateAuthority(seeded())
	check(t, err)
	if verifyRFC(other.Public(), good) == nil {
		t.Error("another authority verifies")
	}
}

func TestNegatedSAlsoVerifies(t *testing.T) {
	pub, _ := rfcKeys(t)
	s := number(t, "").Sub(number(t, rfcS), order()).Bytes(order())
	check(t, verifyRFC(pub, slices.Concat(octets(t, rfcR), s, octets(t, rfcPVT))))
}

func TestBadKeysAreRefused(t *testing.T) {
	pub, key := rfcKeys(t)
	id, ssk, pvt := []byte(rfcID), key.SSK(), key.PVT()
	for _, k := range [][]byte{nil, ssk[1:], make([]byte, scalarSize), order().Nat().Bytes(order())} {
		if _, err := NewAuthority(k); err == nil {
			t.Errorf("KSAK %X is accepted", k)
		}
		if _, err := NewPrivateKey(pub, id, k, pvt); err == nil {
			t.Errorf("SSK %X is accepted", k)
		}
	}
	for _, p := range [][]byte{nil, {0}, pub.kpak.BytesCompressed(), flipped(pvt, 0), flipped(pvt, 9)} {
		if _, err := NewPublicKey(p); err == nil {
			t.Errorf("KPAK %X is accepted", p)
		}
		if _, err := NewPrivateKey(pub, id, ssk, p); err == nil {
			t.Errorf("PVT %X is accepted", p)
		}
	}
	if _, err := NewPrivateKey(pub, id, flipped(ssk, 31), pvt); err == nil {
		t.Error("a changed SSK is accepted")
	}
	if _, err := NewPrivateKey(pub, []byte("other"), ssk, pvt); err == nil {
		t.Error("another identity's key is accepted")
	}
}

func TestStuckRandomSourceRepeatsNoNonce(t *testing.T) {
	a, err := GenerateAuthority(seeded())
	check(t, err)
	seen := map[string]bool{}
	for _, id := range []string{"alice", "bob"} {
		key, err := a.Issue(stuck{}, []byte(id))
		check(t, err)
		seen[string(key.PVT())] = true
		for _, message := range []string{"hold", "evacuate"} {
			signature, err := key.Sign(stuck{}, []byte(message))
			check(t, err)
			check(t, a.Public().Verify([]byte(id), []byte(message), signature))
			seen[string(signature[:scalarSize])] = true
		}
	}
	if len(seen) != 6 {
		t.Errorf("2 keys and 4 signatures used %d nonces", len(seen))
	}
}

func TestBrokenRandomSourceIsAnError(t *testing.T) {
	a, err := GenerateAuthority(seeded())
	check(t, err)
	_, key := rfcKeys(t)
	empty := bytes.NewReader(nil)
	_, stuckErr := GenerateAuthority(stuck{})
	_, generateErr := GenerateAuthority(empty)
	_, issueErr := a.Issue(empty, nil)
	_, signErr := key.Sign(empty, nil)
	if errs := []error{stuckErr, generateErr, issueErr, signErr}; slices.Contains(errs, nil) {
		t.Errorf("errors = %v", errs)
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
	for id := range byte(16) {
		issued, err := a.Issue(random, []byte{id})
		check(t, err)
		key, err := NewPrivateKey(pub, []byte{id}, issued.SSK(), issued.PVT())
		check(t, err)
		for size := range 8 {
			group.Go(func() {
				message := make([]byte, size)
				signature, err := key.Sign(seeded(), message)
				if err := errors.Join(err, pub.Verify([]byte{id}, message, signature)); err != nil {
					t.Error(err)
				}
			})
		}
	}
}

func TestMemoryOfSignersIsBounded(t *testing.T) {
	pub, _ := rfcKeys(t)
	for i := range uint32(3 * maxSigners) {
		pub.remember(hash(binary.BigEndian.AppendUint32(nil, i)), pub.kpak)
		if len(pub.signers) > maxSigners {
			t.Fatalf("%d signers are remembered", len(pub.signers))
		}
	}
}

func FuzzVerify(f *testing.F) {
	pub, _ := rfcKeys(f)
	f.Add([]byte(rfcID), []byte(rfcMessage), octets(f, rfcR+rfcS+rfcPVT))
	f.Fuzz(func(t *testing.T, id, message, signature []byte) {
		if pub.Verify(id, message, signature) == nil && (string(id) != rfcID || string(message) != rfcMessage) {
			t.Error("a forgery verifies")
		}
	})
}

func FuzzDecodeKeys(f *testing.F) {
	pub, key := rfcKeys(f)
	f.Add(key.SSK(), key.PVT())
	f.Fuzz(func(t *testing.T, scalar, point []byte) {
		if a, err := NewAuthority(scalar); err == nil && !bytes.Equal(a.Bytes(), scalar) {
			t.Error("a KSAK has two encodings")
		}
		if p, err := NewPublicKey(point); err == nil && !bytes.Equal(p.kpak.Bytes(), point) {
			t.Error("a KPAK has two encodings")
		}
		if _, err := NewPrivateKey(pub, []byte(rfcID), scalar, point); err == nil && !bytes.Equal(scalar, key.SSK()) {
			t.Error("a forged key is accepted")
		}
	})
}

func BenchmarkSign(b *testing.B) {
	_, key := rfcKeys(b)
	random, message := seeded(), make([]byte, 200)
	for b.Loop() {
		_, err := key.Sign(random, message)
		check(b, err)
	}
}

func BenchmarkVerifyKnownSigner(b *testing.B) {
	pub, _ := rfcKeys(b)
	signature := octets(b, rfcR+rfcS+rfcPVT)
	for b.Loop() {
		check(b, verifyRFC(pub, signature))
	}
}

func BenchmarkVerifyNewSigner(b *testing.B) {
	pub, _ := rfcKeys(b)
	signature := octets(b, rfcR+rfcS+rfcPVT)
	for b.Loop() {
		clear(pub.signers)
		check(b, verifyRFC(pub, signature))
	}
}
