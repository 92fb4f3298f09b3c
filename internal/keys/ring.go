// Package keys holds a device's keys and does the cryptography of TS 33.180 with
// them: protected payloads, signatures, private keys sent by MIKEY-SAKKE, and the
// fleet key's seal on our own frames. docs/security.md says what that protects.
package keys

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"mcagent/internal/config"
	"mcagent/internal/keys/mikey"
	"mcagent/mcdata"
	"mcagent/offnet"
)

// ErrReplayed is the error for a sealed frame that has been heard before.
var ErrReplayed = errors.New("the frame is a replay")

// State is what a ring must remember across restarts. Losing it loses no key
// for good: peers send theirs again when asked.
type State struct {
	Pairs    []Pair    `json:"pairs,omitempty"`
	Sessions []Session `json:"sessions,omitempty"`
	// Ended is the fleet key whose changeover we have seen end.
	Ended uint32 `json:"ended,omitempty"`
}

// A Memo returns what compute does, perhaps from a cache. It lets many simulated
// devices share the results of public-key arithmetic.
type Memo func(key [sha256.Size]byte, compute func() ([]byte, error)) ([]byte, error)

// A Ring is one device's keys. It implements [offnet.Keyring], and is not safe for concurrent use.
type Ring struct {
	random io.Reader
	memo   Memo
	dirty  bool
	ended  uint32

	bundle *config.Bundle
	identity
	claimants   map[mikey.UID]offnet.Signer
	fleet       []fleetKey
	groups      []groupKey
	adhoc       []groupKey
	adhocGroups map[mcdata.ID]Adhoc

	pairs    map[pairID]*pair
	jobs     []*Job
	sessions sessions
}

// NewRing returns a bundle's ring. The memo may be nil.
func NewRing(b *config.Bundle, state State, random io.Reader, memo Memo) (*Ring, error) {
	if memo == nil {
		memo = func(_ [sha256.Size]byte, compute func() ([]byte, error)) ([]byte, error) { return compute() }
	}
	r := &Ring{random: random, memo: memo, ended: state.Ended, pairs: map[pairID]*pair{}}
	if err := r.Load(b); err != nil {
		return nil, err
	}
	for _, p := range state.Pairs {
		r.restore(p)
	}
	r.sessions.restore(state.Sessions)
	return r, nil
}

// Load takes the keys of a new bundle. On an error the old ones stay.
func (r *Ring) Load(b *config.Bundle) error {
	id, err := newIdentity(b)
	if err != nil {
		return err
	}
	r.bundle, r.identity, r.claimants = b, id, nil
	maps.DeleteFunc(r.pairs, func(_ pairID, key *pair) bool { return !r.owns(key.Pair) })
	r.loadShared()
	return nil
}

// sendingUse returns the use of the key to send with, at the present stage of a changeover.
func (r *Ring) sendingUse(list []config.Key) config.KeyUse {
	ended := slices.ContainsFunc(r.bundle.Keys.Fleet, func(k config.Key) bool { return k.Use == config.KeyNext && k.ID == r.ended })
	if ended && slices.ContainsFunc(list, func(k config.Key) bool { return k.Use == config.KeyNext }) {
		return config.KeyNext
	}
	return config.KeyCurrent
}

// loadShared prepares the fleet's and the groups' keys.
func (r *Ring) loadShared() {
	r.loadAdhoc()
	r.fleet, r.groups = nil, nil
	for _, k := range r.bundle.Keys.Fleet {
		if send := k.Use == r.sendingUse(r.bundle.Keys.Fleet); send || k.Use == config.KeyNext {
			r.fleet = append(r.fleet, fleetKey{k, newGCM(derive(k.Secret, "mcagent frames")[:16], 12), send})
		}
	}
	for _, g := range r.bundle.Groups {
		for _, k := range g.Keys {
			r.groups = append(r.groups, groupKey{k.ID, g.ID, newDPCK(k.Secret, k.ID), k.Use == r.sendingUse(g.Keys)})
		}
	}
}

// State returns what to remember.
func (r *Ring) State() State {
	r.dirty = false
	return State{Pairs: r.savedPairs(), Sessions: r.sessions.saved(), Ended: r.ended}
}

// Dirty reports whether [Ring.State] has gained something that is worth a write of its own.
func (r *Ring) Dirty() bool { return r.dirty }

func derive(secret []byte, label string) []byte {
	mac := hmac.New(sha256.New, secret)
	mac.Write([]byte(label))
	return mac.Sum(nil)
}

// newDPCK returns the cipher for a GMK or a PCK (TS 33.180 F.1.5).
func newDPCK(secret []byte, id uint32) cipher.AEAD {
	const fc = 0x53
	label := append(binary.BigEndian.AppendUint32([]byte{fc}, id), 0, 4)
	return newGCM(derive(secret, string(label))[16:], 16)
}

// newGCM panics only on a key or nonce of an impossible size, which no input chooses.
func newGCM(key []byte, nonceSize int) cipher.AEAD {
	block, err := aes.NewCipher(key)
	if err != nil {
		panic(err)
	}
	aead, err := cipher.NewGCMWithNonceSize(block, nonceSize)
	if err != nil {
		panic(err)
	}
	return aead
}

// memoKey hashes the inputs of a computation, each with its length.
func memoKey(parts ...[]byte) [sha256.Size]byte {
	h := sha256.New()
	for _, part := range parts {
		h.Write(binary.BigEndian.AppendUint32(nil, uint32(len(part))))
		h.Write(part)
	}
	return [sha256.Size]byte(h.Sum(nil))
}

func (r *Ring) fill(b []byte) {
	if _, err := io.ReadFull(r.random, b); err != nil {
		panic(fmt.Errorf("no randomness: %w", err))
	}
}
