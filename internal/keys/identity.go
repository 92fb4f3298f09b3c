package keys

import (
	"fmt"
	"strings"

	"mcagent/internal/config"
	"mcagent/internal/keys/eccsi"
	"mcagent/internal/keys/mikey"
	"mcagent/internal/keys/sakke"
	"mcagent/mcdata"
	"mcagent/offnet"
)

// identity is the user's identity-based keys, and the authorities' public ones.
type identity struct {
	signer       *eccsi.PrivateKey
	decapsulator *sakke.PrivateKey
	uid          mikey.UID
	home         *authority
	partners     []*authority
}

// An authority is the public side of a key management server.
type authority struct {
	domain       string // a partner's; ours has every domain that no partner has
	kms          string
	kpak, z      []byte
	verifier     *eccsi.PublicKey
	encapsulator *sakke.PublicKey
}

// authorityOf returns the one authority whose word counts for a user.
func (id *identity) authorityOf(user mcdata.ID) *authority {
	for _, p := range id.partners {
		if strings.EqualFold(p.domain, user.Domain()) {
			return p
		}
	}
	return id.home
}

// period is so long that every date falls in the first, so no clock can make a key invalid.
var period = mikey.Period{Length: 1 << 48}

// kmsURI names the authority for one generation of a user's keys. The generation
// cannot be the key period, which both ends of an I_MESSAGE must share.
func kmsURI(kms string, generation uint16) string {
	if generation == 0 {
		return kms
	}
	return fmt.Sprintf("%s/%d", kms, generation)
}

// UID returns the identity that a user's keys are issued for (TS 33.180 F.2.1).
func UID(id mcdata.ID, kms string, generation uint16) mikey.UID {
	return mikey.NewUID(string(id), kmsURI(kms, generation), period)
}

func (r *Ring) uidOf(s offnet.Signer) mikey.UID {
	return UID(s.ID, r.authorityOf(s.ID).kms, s.Generation)
}

func newIdentity(b *config.Bundle) (id identity, err error) {
	k := &b.Keys
	id.uid = UID(b.User.ID, k.KMS, k.Generation)
	wrong := func(key string, err error) (identity, error) {
		return identity{}, fmt.Errorf("keys.%s is not a valid key for %s (%w): copy the bundle again, or run mcagent provision", key, b.User.ID, err)
	}
	id.home = &authority{kms: k.KMS, kpak: k.KPAK, z: k.Z}
	if id.home.verifier, err = eccsi.NewPublicKey(k.KPAK); err != nil {
		return wrong("kpak", err)
	}
	if id.signer, err = eccsi.NewPrivateKey(id.home.verifier, id.uid[:], k.SSK, k.PVT); err != nil {
		return wrong("ssk", err)
	}
	if id.home.encapsulator, err = sakke.NewPublicKey(k.Z); err != nil {
		return wrong("z", err)
	}
	if id.decapsulator, err = sakke.NewPrivateKey(id.home.encapsulator, id.uid[:], k.RSK); err != nil {
		return wrong("rsk", err)
	}
	for _, p := range b.Partners {
		partner, err := newPartner(p)
		if err != nil {
			return identity{}, fmt.Errorf("the partner %s has a public key that is not valid (%w): copy the bundle again, or run mcagent provision", p.Domain, err)
		}
		id.partners = append(id.partners, partner)
	}
	return id, nil
}

func newPartner(p config.Partner) (a *authority, err error) {
	a = &authority{domain: p.Domain, kms: p.KMS, kpak: p.KPAK, z: p.Z}
	if a.verifier, err = eccsi.NewPublicKey(p.KPAK); err == nil {
		a.encapsulator, err = sakke.NewPublicKey(p.Z)
	}
	return a, err
}

// Check validates a bundle's identity keys in full, which takes a pairing.
func Check(b *config.Bundle) error {
	id, err := newIdentity(b)
	if err != nil {
		return err
	}
	if err := id.decapsulator.Validate(); err != nil {
		return fmt.Errorf("keys.rsk is not a valid key for %s (%w): copy the bundle again, or run mcagent provision", b.User.ID, err)
	}
	return nil
}
