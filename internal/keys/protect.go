package keys

import (
	"crypto/cipher"
	"time"

	"mcagent/mcdata"
	"mcagent/offnet"
)

type groupKey struct {
	group mcdata.ID
	aead  cipher.AEAD
	sends bool
}

// Protect implements [offnet.Keyring].
func (r *Ring) Protect(m mcdata.Message, wall time.Time, to mcdata.ID, group bool) (*mcdata.Protected, error) {
	plain, err := m.AppendBinary(nil)
	if err != nil {
		return nil, err
	}
	p := &mcdata.Protected{Type: mcdata.Type(plain[0]), Time: wall}
	var aead cipher.AEAD
	if group {
		for id, key := range r.groups {
			if key.group == to && key.sends {
				p.KeyID, aead = id, key.aead
			}
		}
		if aead == nil {
			return nil, offnet.ErrUnknownKey
		}
	} else {
		key, err := r.sendingKey(to)
		if err == nil && !key.Shared {
			p.KeyMessage, err = r.keyMessage(key, key.Generation, wall)
		}
		if err != nil {
			return nil, err
		}
		p.KeyID, aead = key.KeyID, key.aead
	}
	r.fill(p.IV[:])
	p.Ciphertext = aead.Seal(nil, p.IV[:], plain, p.AssociatedData())
	return p, nil
}

// Unprotect implements [offnet.Keyring].
func (r *Ring) Unprotect(p *mcdata.Protected, from offnet.Signer) (mcdata.Message, mcdata.ID, error) {
	if p.KeyID>>28 != purposePCK {
		key, ok := r.groups[p.KeyID]
		if !ok {
			return nil, "", offnet.ErrUnknownKey
		}
		m, err := open(key.aead, p)
		return m, key.group, err
	}
	key, err := r.receivingKey(from, p)
	if err != nil {
		return nil, "", err
	}
	m, err := open(key.aead, p)
	if err != nil {
		return nil, "", err
	}
	if mcdata.Sender(m) != from.ID {
		return nil, "", offnet.ErrForged
	}
	if !key.Shared {
		key.Shared, r.dirty = true, true
	}
	return m, "", nil
}

func open(aead cipher.AEAD, p *mcdata.Protected) (mcdata.Message, error) {
	plain, err := aead.Open(nil, p.IV[:], p.Ciphertext, p.AssociatedData())
	if err != nil || len(plain) == 0 || plain[0] != byte(p.Type) {
		return nil, offnet.ErrForged
	}
	return mcdata.DecodeMessage(plain)
}
