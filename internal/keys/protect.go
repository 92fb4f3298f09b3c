package keys

import (
	"crypto/cipher"
	"time"

	"mcagent/mcdata"
	"mcagent/offnet"
)

type groupKey struct {
	id    uint32
	group mcdata.ID
	aead  cipher.AEAD
	sends bool
}

// groupKeys yields the provisioned keys first, so that no ad hoc group can stand in their way.
func (r *Ring) groupKeys(yield func(groupKey) bool) {
	for _, list := range [][]groupKey{r.groups, r.adhoc} {
		for _, key := range list {
			if !yield(key) {
				return
			}
		}
	}
}

// Protect implements [offnet.Keyring].
func (r *Ring) Protect(m mcdata.Message, wall time.Time, to mcdata.ID, group bool) (*mcdata.Protected, error) {
	plain, err := m.AppendBinary(nil)
	if err != nil {
		return nil, err
	}
	if !group {
		return r.ProtectPrivate(plain, wall, to)
	}
	for key := range r.groupKeys {
		if key.group == to && key.sends {
			return r.encrypt(key.aead, &mcdata.Protected{Time: wall, KeyID: key.id}, plain), nil
		}
	}
	return nil, offnet.ErrUnknownKey
}

// ProtectPrivate implements [offnet.Keyring].
func (r *Ring) ProtectPrivate(plain []byte, wall time.Time, to mcdata.ID) (*mcdata.Protected, error) {
	p := &mcdata.Protected{Time: wall}
	key, err := r.sendingKey(to)
	if err == nil && !key.Shared {
		p.KeyMessage, err = r.keyMessage(key, key.Generation, wall)
	}
	if err != nil {
		return nil, err
	}
	p.KeyID = key.KeyID
	return r.encrypt(key.aead, p, plain), nil
}

func (r *Ring) encrypt(aead cipher.AEAD, p *mcdata.Protected, plain []byte) *mcdata.Protected {
	p.Type = mcdata.Type(plain[0])
	r.fill(p.IV[:])
	p.Ciphertext = aead.Seal(nil, p.IV[:], plain, p.AssociatedData())
	return p
}

// Unprotect implements [offnet.Keyring].
func (r *Ring) Unprotect(p *mcdata.Protected, from offnet.Signer) (mcdata.Message, mcdata.ID, error) {
	if p.KeyID>>28 != purposePCK {
		return r.unprotectGroup(p)
	}
	key, plain, err := r.decryptPrivate(p, from)
	if err != nil {
		return nil, "", err
	}
	m, err := decode(plain)
	if err != nil {
		return nil, "", err
	}
	if mcdata.Sender(m) != from.ID {
		return nil, "", offnet.ErrForged
	}
	r.shown(key)
	return m, "", nil
}

// unprotectGroup tries each key of that ID, since nobody coordinates those of ad hoc groups.
func (r *Ring) unprotectGroup(p *mcdata.Protected) (mcdata.Message, mcdata.ID, error) {
	failure := offnet.ErrUnknownKey
	for key := range r.groupKeys {
		if key.id != p.KeyID {
			continue
		}
		var plain []byte
		if plain, failure = decrypt(key.aead, p); failure == nil {
			m, err := decode(plain)
			return m, key.group, err
		}
	}
	return nil, "", failure
}

// UnprotectPrivate implements [offnet.Keyring].
func (r *Ring) UnprotectPrivate(p *mcdata.Protected, from offnet.Signer) ([]byte, error) {
	key, plain, err := r.decryptPrivate(p, from)
	if err == nil {
		r.shown(key)
	}
	return plain, err
}

func (r *Ring) decryptPrivate(p *mcdata.Protected, from offnet.Signer) (*pair, []byte, error) {
	key, err := r.receivingKey(from, p)
	if err != nil {
		return nil, nil, err
	}
	plain, err := decrypt(key.aead, p)
	return key, plain, err
}

// shown notes that the peer has a key, which then need not be sent again.
func (r *Ring) shown(key *pair) {
	if !key.Shared {
		key.Shared, r.dirty = true, true
	}
}

func decrypt(aead cipher.AEAD, p *mcdata.Protected) ([]byte, error) {
	plain, err := aead.Open(nil, p.IV[:], p.Ciphertext, p.AssociatedData())
	if err != nil || len(plain) == 0 || plain[0] != byte(p.Type) {
		return nil, offnet.ErrForged
	}
	return plain, nil
}

func decode(plain []byte) (mcdata.Message, error) {
	if mcdata.Type(plain[0]).OnNetwork() {
		return mcdata.DecodeOnNetwork(plain)
	}
	return mcdata.DecodeMessage(plain)
}
