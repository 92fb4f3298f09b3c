package keys

import (
	"crypto/cipher"
	"encoding/binary"

	"mcagent/internal/config"
	"mcagent/mcdata"
	"mcagent/offnet"
)

// An Adhoc says what the keys of an ad hoc group follow from.
type Adhoc struct {
	// Secrets are the group's own. The last is the one to send with.
	Secrets [][]byte
	// Preconfigured, for a group that has none, is a group of the bundle, a partner's, or else stands for the whole fleet.
	Preconfigured mcdata.ID
}

// SetAdhoc replaces the ad hoc groups.
func (r *Ring) SetAdhoc(groups map[mcdata.ID]Adhoc) {
	r.adhocGroups = groups
	r.loadAdhoc()
}

func (r *Ring) loadAdhoc() {
	r.adhoc = nil
	for group, a := range r.adhocGroups {
		add := func(secret []byte, sends bool) {
			// Bound to the group, so that a member cannot reuse it in one of their own to divert its messages.
			gmk := derive(secret, "mcagent ad hoc "+string(group))
			id := binary.BigEndian.Uint32(gmk[config.KeySize:]) & config.MaxKeyID
			r.adhoc = append(r.adhoc, groupKey{id, group, newDPCK(gmk[:config.KeySize], id), sends})
		}
		for i, secret := range a.Secrets {
			add(secret, i == len(a.Secrets)-1)
		}
		list, sending := r.preconfigured(a.Preconfigured)
		for _, k := range list {
			add(k.Secret, k.Use == sending)
		}
	}
}

// preconfigured returns a group's keys, and the use of the one to send with.
func (r *Ring) preconfigured(id mcdata.ID) ([]config.Key, config.KeyUse) {
	for _, p := range r.bundle.Partners {
		if p.Group == id {
			return p.Keys, config.KeyCurrent // its changeover is the partnership's, and not the fleet's
		}
	}
	if g := r.bundle.Group(id); g != nil {
		return g.Keys, r.sendingUse(g.Keys)
	} else if config.IsFleetGroup(id) {
		return r.bundle.Keys.Fleet, r.sendingUse(r.bundle.Keys.Fleet)
	}
	return nil, ""
}

const enclosureNonce = 12

func enclosureKey(secret []byte) cipher.AEAD {
	return newGCM(derive(secret, "mcagent enclosure")[:config.KeySize], enclosureNonce)
}

// Enclose implements [offnet.Keyring].
func (r *Ring) Enclose(secret, plain []byte) []byte {
	nonce := make([]byte, enclosureNonce)
	r.fill(nonce)
	return enclosureKey(secret).Seal(nonce, nonce, plain, nil)
}

// Disclose implements [offnet.Keyring].
func (r *Ring) Disclose(secret, sealed []byte) ([]byte, error) {
	if len(sealed) >= enclosureNonce {
		if plain, err := enclosureKey(secret).Open(nil, sealed[:enclosureNonce], sealed[enclosureNonce:], nil); err == nil {
			return plain, nil
		}
	}
	return nil, offnet.ErrForged
}
