package keys

import (
	"crypto/cipher"
	"encoding/binary"

	"mcagent/internal/config"
	"mcagent/mcdata"
	"mcagent/offnet"
)

// SetAdhoc replaces the secrets of ad hoc groups. The last of each group's is the one to send with.
func (r *Ring) SetAdhoc(secrets map[mcdata.ID][][]byte) {
	r.adhoc = nil
	for group, list := range secrets {
		for i, secret := range list {
			// Bound to the group, so that a member cannot reuse it in one of their own to divert its messages.
			gmk := derive(secret, "mcagent ad hoc "+string(group))
			id := binary.BigEndian.Uint32(gmk[config.KeySize:]) & config.MaxKeyID
			r.adhoc = append(r.adhoc, groupKey{id, group, newDPCK(gmk[:config.KeySize], id), i == len(list)-1})
		}
	}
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
