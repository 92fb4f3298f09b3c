package keys

import (
	"cmp"
	"crypto/cipher"
	"crypto/hmac"
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"mcagent/internal/keys/mikey"
	"mcagent/mcdata"
	"mcagent/offnet"
	"mcagent/offnet/catchup"
)

const (
	purposePCK = 1 // TS 33.180 annex G
	// maxPairsOfPeer bounds the PCKs kept for one peer, who normally has one.
	maxPairsOfPeer = 16
	// MaxJobs is the most jobs that are under way at once.
	MaxJobs = 64
	// maxGenerations is how far back we look for a PCK that we gave a peer's earlier handset.
	maxGenerations = 16
)

// A Pair is a PCK: a key shared with one other user.
//
// Our own are derived from the bundle's signing key, so losing the store loses
// none of them. A peer's arrive in I_MESSAGEs.
type Pair struct {
	Peer       mcdata.ID `json:"peer"`
	Generation uint16    `json:"generation"` // of the peer's identity keys
	KeyID      uint32    `json:"key_id"`
	Secret     []byte    `json:"secret"`
	Owner      []byte    `json:"owner"`  // ties the record to this device's identity keys, and to the peer's authority
	Shared     bool      `json:"shared"` // the peer has shown that it has the key
}

type pairID struct {
	peer  mcdata.ID
	keyID uint32
}

type pair struct {
	Pair
	aead cipher.AEAD
	// encapsulated is, for one of our own keys, what SAKKE makes of it for each
	// generation of the peer.
	encapsulated map[uint16][]byte
}

// A Job is SAKKE arithmetic, too slow for the engine's goroutine.
type Job struct {
	key     pairID
	peer    offnet.Signer
	ours    bool
	started bool
	compute func() ([]byte, error)
	result  []byte
	err     error
}

// Do does the work. It may run on any goroutine.
func (j *Job) Do() { j.result, j.err = j.compute() }

// Jobs returns the work that has come up since the last call. Do each, then pass it to [Ring.Finish].
func (r *Ring) Jobs() []*Job {
	var fresh []*Job
	for _, j := range r.jobs {
		if !j.started {
			j.started, fresh = true, append(fresh, j)
		}
	}
	return fresh
}

// Finish takes in a job's result.
func (r *Ring) Finish(j *Job) error {
	r.jobs = slices.DeleteFunc(r.jobs, func(other *Job) bool { return other == j })
	switch key := r.pairs[j.key]; {
	case j.ours && key != nil:
		key.encapsulated[j.peer.Generation] = j.result
	case j.err != nil:
		// A key that opens nothing, so that the same bad message costs no second pairing.
		r.add(Pair{Peer: j.peer.ID, KeyID: j.key.keyID})
	case !j.ours:
		r.add(Pair{Peer: j.peer.ID, Generation: j.peer.Generation, KeyID: j.key.keyID, Secret: j.result, Shared: true})
		r.dirty = true
	}
	if j.err != nil {
		return fmt.Errorf("the key shared with %s: %w", j.peer.ID, offnet.ErrForged)
	}
	return nil
}

// schedule queues a job unless the peer has one of its kind, so no peer can hog the processor.
// One that is not queued comes up again, since each result makes the engine retry.
func (r *Ring) schedule(j *Job, inputs [][]byte, compute func() ([]byte, error)) error {
	if len(r.jobs) < MaxJobs && !r.busy(j.peer.ID, j.ours) {
		memo := r.memo
		j.compute = func() ([]byte, error) { return memo(memoKey(inputs...), compute) }
		r.jobs = append(r.jobs, j)
	}
	return offnet.ErrKeyPending
}

func (r *Ring) busy(peer mcdata.ID, ours bool) bool {
	return slices.ContainsFunc(r.jobs, func(j *Job) bool { return j.peer.ID == peer && j.ours == ours })
}

// secretFor derives a secret of ours that concerns a peer. Those for a partner's users change
// with its authority, so that whoever has the same ID under a new one inherits nothing.
func (r *Ring) secretFor(peer mcdata.ID, label string) []byte {
	if issuer := r.authorityOf(peer); issuer != r.home {
		label += " " + string(issuer.kpak)
	}
	return derive(r.bundle.Keys.SSK, label)
}

func (r *Ring) owner(peer mcdata.ID) []byte { return r.secretFor(peer, "mcagent owner")[:8] }

func (r *Ring) owns(p Pair) bool { return hmac.Equal(p.Owner, r.owner(p.Peer)) }

func (r *Ring) restore(p Pair) {
	if r.owns(p) {
		r.add(p)
	}
}

func (r *Ring) add(p Pair) *pair {
	if others := r.pairsOf(p.Peer); len(others) >= maxPairsOfPeer {
		delete(r.pairs, pairID{p.Peer, others[len(others)-1].KeyID})
	}
	p.Owner = r.owner(p.Peer)
	key := &pair{Pair: p, encapsulated: map[uint16][]byte{}}
	if p.Secret != nil {
		key.aead = newDPCK(p.Secret, p.KeyID)
	}
	r.pairs[pairID{p.Peer, p.KeyID}] = key
	if r.claimants != nil {
		r.recognise(offnet.Signer{ID: p.Peer, Generation: p.Generation})
	}
	return key
}

// pairsOf returns the keys shared with a peer, those of its latest handset first.
func (r *Ring) pairsOf(peer mcdata.ID) []*pair {
	var list []*pair
	for id, key := range r.pairs {
		if id.peer == peer {
			list = append(list, key)
		}
	}
	slices.SortFunc(list, func(a, b *pair) int {
		return cmp.Or(cmp.Compare(b.Generation, a.Generation), cmp.Compare(a.KeyID, b.KeyID))
	})
	return list
}

func (r *Ring) savedPairs() []Pair {
	var list []Pair
	for _, key := range r.pairs {
		if key.Shared {
			list = append(list, key.Pair)
		}
	}
	slices.SortFunc(list, func(a, b Pair) int { return cmp.Or(cmp.Compare(a.Peer, b.Peer), cmp.Compare(a.KeyID, b.KeyID)) })
	return list
}

func (r *Ring) ownPair(peer offnet.Signer) Pair {
	secret := r.secretFor(peer.ID, fmt.Sprintf("mcagent pck %d %s", peer.Generation, peer.ID))[:16]
	return Pair{Peer: peer.ID, Generation: peer.Generation, Secret: secret, KeyID: pckID(secret, peer.Generation)}
}

// pckID lets whoever holds a PCK tell which generation of its receiver it was made for.
func pckID(secret []byte, generation uint16) uint32 {
	return purposePCK<<28 | binary.BigEndian.Uint32(derive(secret, fmt.Sprintf("mcagent pck id %d", generation)))>>4
}

// inherited reports whether a peer made a key for our lost handset, which still has it.
func (r *Ring) inherited(key *pair) bool {
	for back := range min(r.Generation(), maxGenerations) {
		if pckID(key.Secret, r.Generation()-1-back) == key.KeyID {
			return true
		}
	}
	return false
}

// ownKey returns the key of this ID that we make for a peer, or nil.
func (r *Ring) ownKey(peer offnet.Signer, keyID uint32) *pair {
	for back := range min(int(peer.Generation)+1, maxGenerations) {
		if p := r.ownPair(offnet.Signer{ID: peer.ID, Generation: peer.Generation - uint16(back)}); p.KeyID == keyID {
			if key := r.pairs[pairID{peer.ID, keyID}]; key != nil && hmac.Equal(key.Secret, p.Secret) {
				return key
			}
			return r.add(p)
		}
	}
	return nil
}

// sendingKey prefers a key that the peer is known to have, which spares both ends a pairing.
func (r *Ring) sendingKey(to mcdata.ID) (*pair, error) {
	peer := offnet.Signer{ID: to}
	if c := r.bundle.Contact(to); c != nil {
		peer.Generation = c.Generation
	}
	for _, key := range r.pairsOf(to) {
		if key.Shared && key.Generation >= peer.Generation && !r.Revoked(to, key.Generation) && !r.inherited(key) {
			return key, nil
		}
	}
	if r.Revoked(to, peer.Generation) {
		return nil, catchup.ErrRevoked
	}
	return r.ownKey(peer, r.ownPair(peer).KeyID), nil
}

func (r *Ring) receivingKey(from offnet.Signer, p *mcdata.Protected) (*pair, error) {
	if from.ID == "" {
		return nil, offnet.ErrUnknownKey
	}
	key := cmp.Or(r.pairs[pairID{from.ID, p.KeyID}], r.ownKey(from, p.KeyID))
	switch {
	case key != nil && key.aead != nil:
		return key, nil
	case key != nil:
		return nil, offnet.ErrForged
	case p.KeyMessage != nil:
		return nil, cmp.Or(r.TakeKeyMessage(from, p.KeyMessage), offnet.ErrForged)
	case r.busy(from.ID, false):
		return nil, offnet.ErrKeyPending
	}
	return nil, offnet.ErrUnknownKey
}

// KeyMessage implements [offnet.Keyring].
func (r *Ring) KeyMessage(to offnet.Signer, keyID uint32, wall time.Time) ([]byte, error) {
	key := r.ownKey(to, keyID)
	if key == nil {
		return nil, offnet.ErrNotForUs
	}
	return r.keyMessage(key, to.Generation, wall)
}

func (r *Ring) keyMessage(key *pair, generation uint16, wall time.Time) ([]byte, error) {
	peer := offnet.Signer{ID: key.Peer, Generation: generation}
	uid, issuer := r.uidOf(peer), r.authorityOf(peer.ID)
	encapsulated, done := key.encapsulated[generation]
	if !done {
		return nil, r.schedule(&Job{key: pairID{key.Peer, key.KeyID}, peer: peer, ours: true},
			[][]byte{issuer.z, uid[:], key.Secret},
			func() ([]byte, error) { return issuer.encapsulator.Encapsulate(uid[:], [16]byte(key.Secret)) })
	}
	m := mikey.Message{KeyID: key.KeyID, Time: wall, Sender: r.uid, Receiver: uid, Encapsulated: encapsulated,
		SenderKMS: kmsURI(r.home.kms, r.Generation()), ReceiverKMS: kmsURI(issuer.kms, generation)}
	r.fill(m.Rand[:])
	return m.Sign(r.random, r.signer)
}

// TakeKeyMessage implements [offnet.Keyring].
func (r *Ring) TakeKeyMessage(from offnet.Signer, message []byte) error {
	m, err := mikey.Parse(message)
	if err != nil || m.KeyID>>28 != purposePCK || m.Sender != r.uidOf(from) {
		return offnet.ErrForged
	}
	id := pairID{from.ID, m.KeyID}
	switch {
	case r.pairs[id] != nil:
		return nil
	case m.Receiver != r.uid: // the sender's bundle knows only our earlier handset
		return offnet.ErrUnknownKey
	case r.Revoked(from.ID, from.Generation):
		return catchup.ErrRevoked
	case r.busy(from.ID, false):
		return offnet.ErrKeyPending
	case m.Verify(r.authorityOf(from.ID).verifier) != nil:
		return offnet.ErrForged
	}
	private := r.decapsulator
	return r.schedule(&Job{key: id, peer: from}, [][]byte{r.bundle.Keys.RSK, m.Encapsulated}, func() ([]byte, error) {
		secret, err := private.Decapsulate(m.Encapsulated)
		return secret[:], err
	})
}
