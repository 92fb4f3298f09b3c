package keys_test

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"time"

	"mcagent/internal/config"
	"mcagent/internal/keys"
	"mcagent/internal/keys/eccsi"
	"mcagent/internal/keys/mikey"
	"mcagent/internal/provision"
	"mcagent/mcdata"
	"mcagent/offnet"
)

const (
	ada  mcdata.ID = "sip:ada@fire.example"
	bo   mcdata.ID = "sip:bo@fire.example"
	crew mcdata.ID = "sip:crew@fire.example"
)

var (
	wall   = time.Date(2026, 9, 25, 12, 0, 0, 0, time.UTC)
	random = rand.NewChaCha8([32]byte{1})
	header = []byte{1, 1}
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func is(t testing.TB, what string, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

var authority = sync.OnceValue(func() *provision.Authority {
	a := must(provision.NewAuthority(rand.NewChaCha8([32]byte{})))
	if err := a.Enrol([]provision.Member{{ID: ada, Groups: []mcdata.ID{crew}}, {ID: bo, Groups: []mcdata.ID{crew}}}, provision.Options{}); err != nil {
		panic(err)
	}
	return a
})

func bundles() (ofAda, ofBo *config.Bundle) {
	list := authority().Bundles()
	return list[0], list[1]
}

func ring(b *config.Bundle, state keys.State) *keys.Ring {
	return must(keys.NewRing(b, state, random, nil))
}

func rings() (ofAda, ofBo *keys.Ring) {
	a, b := bundles()
	return ring(a, keys.State{}), ring(b, keys.State{})
}

func text(from mcdata.ID) *mcdata.SDS {
	return &mcdata.SDS{Sender: from, Group: crew, Payloads: []mcdata.Payload{{Type: mcdata.Text, Data: bytes.Repeat([]byte("x"), 100)}}}
}

// work does a ring's jobs.
func work(r *keys.Ring) (err error) {
	for _, job := range r.Jobs() {
		job.Do()
		err = errors.Join(err, r.Finish(job))
	}
	return err
}

// firstPrivate returns a message that carries its PCK.
func firstPrivate(t testing.TB, r *keys.Ring, from, to mcdata.ID, date time.Time) *mcdata.Protected {
	_, err := r.Protect(text(from), date, to, false)
	is(t, "before the job", err, offnet.ErrKeyPending)
	is(t, "encapsulating", work(r), nil)
	return must(r.Protect(text(from), date, to, false))
}

func openFromAda(r *keys.Ring, p *mcdata.Protected) error {
	_, _, err := r.Unprotect(p, offnet.Signer{ID: ada})
	return err
}

func TestTS33180_8_5_4_TagCoversTheHeader(t *testing.T) {
	sender, receiver := rings()
	whole := must(sender.Protect(text(ada), wall, crew, true))
	if m, group, err := receiver.Unprotect(whole, offnet.Signer{}); err != nil || group != crew || mcdata.Sender(m) != ada {
		t.Fatalf("got %+v under the key of %q: %v", m, group, err)
	}
	for field, change := range map[string]func(*mcdata.Protected){
		"type":       func(p *mcdata.Protected) { p.Type = mcdata.TypeAlert },
		"date":       func(p *mcdata.Protected) { p.Time = p.Time.Add(time.Second) },
		"payload ID": func(p *mcdata.Protected) { p.PayloadID++ },
		"sequence":   func(p *mcdata.Protected) { p.Sequence++ },
		"IV":         func(p *mcdata.Protected) { p.IV[15]++ },
	} {
		p := *whole
		change(&p)
		is(t, field, openFromAda(receiver, &p), offnet.ErrForged)
	}
}

func TestTS33180_8_5_5_SignatureProvesOnlyItsSigner(t *testing.T) {
	sender, receiver := rings()
	s := must(sender.SignProtected(must(sender.Protect(text(ada), wall, crew, true))))
	is(t, "as ada's", receiver.VerifySigned(s, ada), nil)
	is(t, "as bo's", receiver.VerifySigned(s, bo), offnet.ErrForged)
	s.KMS += "/1"
	is(t, "as a later generation's", receiver.VerifySigned(s, ada), offnet.ErrForged)
}

func TestPCKNeedsOnePairingWhateverTheDate(t *testing.T) {
	for _, date := range []time.Time{time.Unix(0, 0), wall.AddDate(200, 0, 0)} {
		sender, receiver := rings()
		p := firstPrivate(t, sender, ada, bo, date)
		for range 3 {
			is(t, "before the job", openFromAda(receiver, p), offnet.ErrKeyPending)
		}
		jobs := receiver.Jobs()
		if len(jobs) != 1 {
			t.Fatalf("%d jobs", len(jobs))
		}
		jobs[0].Do()
		is(t, "decapsulating", receiver.Finish(jobs[0]), nil)

		_, b := bundles()
		p.KeyMessage = nil
		is(t, "after a restart", openFromAda(ring(b, receiver.State()), p), nil)
		is(t, "after a wipe", openFromAda(ring(b, keys.State{}), p), offnet.ErrUnknownKey)
	}
}

func TestForgedKeyMessageCostsNoPairing(t *testing.T) {
	sender, receiver := rings()
	p := firstPrivate(t, sender, ada, bo, wall)
	p.KeyMessage[len(p.KeyMessage)/2]++
	is(t, "opening", openFromAda(receiver, p), offnet.ErrForged)
	if jobs := receiver.Jobs(); len(jobs) > 0 {
		t.Errorf("%d jobs", len(jobs))
	}
}

func TestPeerCannotSpoilOurPCKByTakingItsID(t *testing.T) {
	a, b := bundles()
	ours := firstPrivate(t, ring(a, keys.State{}), ada, bo, wall)
	bad := must(mikey.Parse(firstPrivate(t, ring(b, keys.State{}), bo, ada, wall).KeyMessage))
	bad.KeyID = ours.KeyID
	bad.Encapsulated[len(bad.Encapsulated)-1]++
	signer := must(eccsi.NewPrivateKey(must(eccsi.NewPublicKey(b.Keys.KPAK)), bad.Sender[:], b.Keys.SSK, b.Keys.PVT))
	message := must(bad.Sign(random, signer))

	restarted := ring(a, keys.State{})
	is(t, "taking it", restarted.TakeKeyMessage(offnet.Signer{ID: bo}, message), offnet.ErrKeyPending)
	is(t, "decapsulating", work(restarted), offnet.ErrForged)
	is(t, "taking it again", restarted.TakeKeyMessage(offnet.Signer{ID: bo}, message), nil)
	if p := firstPrivate(t, restarted, ada, bo, wall); p.KeyID != ours.KeyID {
		t.Errorf("the key is %#x, and was %#x", p.KeyID, ours.KeyID)
	}
}

func TestSealedFramesOpenOnceInAnyNearOrder(t *testing.T) {
	sender, receiver := rings()
	var frames [100][]byte
	for i := range frames {
		frames[i] = sender.Seal(header, []byte{byte(i)})[len(header):]
	}
	open := func(r *keys.Ring, i int) error { _, err := r.Open(header, frames[i]); return err }
	for _, step := range []struct {
		frame int
		want  error
	}{{10, nil}, {10, keys.ErrReplayed}, {5, nil}, {5, keys.ErrReplayed}, {90, nil}, {27, nil}, {26, keys.ErrReplayed}} {
		is(t, "opening", open(receiver, step.frame), step.want)
	}
	_, err := receiver.Open([]byte("mdns"), frames[91])
	is(t, "under another header", err, offnet.ErrForged)

	a, b := bundles()
	receiver = ring(b, receiver.State())
	is(t, "an earlier frame after a restart", open(receiver, 89), keys.ErrReplayed)
	is(t, "a later one", open(receiver, 91), nil)
	is(t, "played back to its sender", open(sender, 99), keys.ErrReplayed)
	is(t, "after its restart too", open(ring(a, sender.State()), 99), keys.ErrReplayed)
}

func TestCheckNamesTheKeyThatIsAnothers(t *testing.T) {
	a, b := bundles()
	is(t, "a sound bundle", keys.Check(a), nil)
	for key, swap := range map[string]func(*config.Keys){
		"keys.ssk": func(k *config.Keys) { k.SSK = b.Keys.SSK },
		"keys.rsk": func(k *config.Keys) { k.RSK = b.Keys.RSK },
	} {
		a, _ := bundles()
		swap(&a.Keys)
		if err := keys.Check(a); err == nil || !strings.Contains(err.Error(), key) {
			t.Errorf("%s: got %v", key, err)
		}
	}
}

func BenchmarkProtectAndSign(b *testing.B) {
	sender, _ := rings()
	m := text(ada)
	for b.Loop() {
		must(mcdata.Encode(must(sender.SignProtected(must(sender.Protect(m, wall, crew, true))))))
	}
}

func BenchmarkVerifyAndOpen(b *testing.B) {
	sender, receiver := rings()
	datagram := must(mcdata.Encode(must(sender.SignProtected(must(sender.Protect(text(ada), wall, crew, true))))))
	for b.Loop() {
		s := must(mcdata.Decode(datagram)).(*mcdata.Signed)
		is(b, "opening", errors.Join(openFromAda(receiver, s.Payload), receiver.VerifySigned(s, ada)), nil)
	}
}

// BenchmarkDecapsulatePCK starts from a new ring each time, so nothing is precomputed.
func BenchmarkDecapsulatePCK(b *testing.B) {
	sender, _ := rings()
	_, bundle := bundles()
	message := firstPrivate(b, sender, ada, bo, wall).KeyMessage
	for b.Loop() {
		receiver := ring(bundle, keys.State{})
		is(b, "taking it", receiver.TakeKeyMessage(offnet.Signer{ID: ada}, message), offnet.ErrKeyPending)
		is(b, "decapsulating", work(receiver), nil)
	}
}
