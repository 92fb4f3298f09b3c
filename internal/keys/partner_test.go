package keys_test

import (
	"math/rand/v2"
	"strings"
	"testing"

	"mcagent/internal/config"
	"mcagent/internal/keys"
	"mcagent/internal/keys/mikey"
	"mcagent/internal/provision"
	"mcagent/mcdata"
	"mcagent/offnet"
	"mcagent/offnet/catchup"
)

// medic has the user part of one of ours.
const medic mcdata.ID = "sip:ada@ems.example"

func fleetOf(t *testing.T, seed byte, users ...mcdata.ID) *provision.Authority {
	a := must(provision.NewAuthority(rand.NewChaCha8([32]byte{seed})))
	var members []provision.Member
	for _, id := range users {
		members = append(members, provision.Member{ID: id})
	}
	is(t, "enrolling", a.Enrol(members, provision.Options{Server: "127.0.0.1"}), nil)
	return a
}

// partnered returns the bundles of ada and of the medic, after an exchange of offers.
func partnered(t *testing.T, fire, ems *provision.Authority) (ofAda, ofMedic *config.Bundle) {
	is(t, "accepting", ems.Accept(must(fire.Offer("ems.example", []mcdata.ID{ada}))), nil)
	is(t, "accepting", fire.Accept(must(ems.Offer("fire.example", []mcdata.ID{medic}))), nil)
	return fire.Bundles()[0], ems.Bundles()[0]
}

// tell passes a first private message from one ring to another, and returns it.
func tell(t *testing.T, sender, receiver *keys.Ring, from, to mcdata.ID) *mcdata.Signed {
	t.Helper()
	s := must(sender.SignProtected(firstPrivate(t, sender, from, to, wall)))
	_, _, err := receiver.Reveal(s, from)
	is(t, "before the job", err, offnet.ErrKeyPending)
	is(t, "decapsulating", work(receiver), nil)
	m, _, err := receiver.Reveal(s, from)
	if err != nil || mcdata.Sender(m) != from {
		t.Fatalf("got %+v: %v", m, err)
	}
	return s
}

func TestPrivateMessagesCrossBetweenPartners(t *testing.T) {
	a, m := partnered(t, fleetOf(t, 1, ada), fleetOf(t, 2, medic))
	receiver := ring(m, keys.State{})
	s := tell(t, ring(a, keys.State{}), receiver, ada, medic)
	if got := receiver.Claimant(s); got.ID != ada {
		t.Errorf("the claimant is %+v", got)
	}
	if k := must(mikey.Parse(s.Payload.KeyMessage)); k.SenderKMS != "kms.fire.example" || k.ReceiverKMS != "kms.ems.example" {
		t.Errorf("the I_MESSAGE goes from %s to %s", k.SenderKMS, k.ReceiverKMS)
	}
	tell(t, ring(m, keys.State{}), ring(a, keys.State{}), medic, ada)

	notice := must(receiver.ProtectPrivate(header, wall, ada))
	if plain, err := ring(a, keys.State{}).UnprotectPrivate(notice, offnet.Signer{ID: medic}); err != nil || string(plain) != string(header) {
		t.Errorf("a notice in answer opens as %x: %v", plain, err)
	}
}

func TestPartnersLostHandsetIsShutOutAndItsReplacementIsNot(t *testing.T) {
	fire, ems := fleetOf(t, 1, ada), fleetOf(t, 2, medic)
	_, lost := partnered(t, fire, ems)
	is(t, "revoking", ems.Revoke(medic), nil)
	is(t, "reinstating", ems.Reinstate(medic), nil)
	a, m := partnered(t, fire, ems)
	old := ring(lost, keys.State{})
	s := must(old.SignProtected(firstPrivate(t, old, medic, ada, wall)))
	is(t, "the lost handset", ring(a, keys.State{}).VerifySigned(s, medic), catchup.ErrRevoked)
	tell(t, ring(m, keys.State{}), ring(a, keys.State{}), medic, ada)
	tell(t, ring(a, keys.State{}), ring(m, keys.State{}), ada, medic)
}

func TestNeitherAuthoritySpeaksForTheOthersUsers(t *testing.T) {
	a, _ := partnered(t, fleetOf(t, 1, ada), fleetOf(t, 2, medic))
	receiver := ring(a, keys.State{})
	// The same seed and commonest domain give the same authority, here with a user in the other's domain.
	for id, issuer := range map[mcdata.ID]*provision.Authority{
		medic: fleetOf(t, 1, medic, bo, "sip:cy@fire.example"),
		bo:    fleetOf(t, 2, bo, medic, "sip:eve@ems.example"),
	} {
		b := issuer.Bundles()[0]
		if kpak := string(b.Keys.KPAK); kpak != string(a.Keys.KPAK) && kpak != string(a.Partners[0].KPAK) {
			t.Fatal("the issuer is a third authority")
		}
		is(t, string(id), receiver.Verify(id, 0, header, must(ring(b, keys.State{}).Sign(header))), offnet.ErrForged)
	}
}

func TestPCKDoesNotOutliveThePartnersAuthority(t *testing.T) {
	fire := fleetOf(t, 1, ada)
	a, m := partnered(t, fire, fleetOf(t, 2, medic))
	r := ring(a, keys.State{})
	ours := firstPrivate(t, r, ada, medic, wall).KeyID
	tell(t, ring(m, keys.State{}), r, medic, ada)

	is(t, "removing", fire.RemovePartner("ems.example"), nil)
	a, m = partnered(t, fire, fleetOf(t, 3, medic))
	is(t, "loading", r.Load(a), nil)
	if tell(t, r, ring(m, keys.State{}), ada, medic).Payload.KeyID == ours {
		t.Error("the new holder of the ID is given the old one's key")
	}
}

func TestCheckNamesThePartnerWithABadKey(t *testing.T) {
	a, _ := partnered(t, fleetOf(t, 1, ada), fleetOf(t, 2, medic))
	a.Partners[0].Z = make(config.Hex, len(a.Keys.Z))
	if err := keys.Check(a); err == nil || !strings.Contains(err.Error(), "the partner ems.example") {
		t.Errorf("got %v", err)
	}
}
