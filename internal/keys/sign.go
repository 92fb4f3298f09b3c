package keys

import (
	"slices"
	"strconv"
	"strings"

	"mcagent/internal/config"
	"mcagent/internal/keys/mikey"
	"mcagent/mcdata"
	"mcagent/offnet"
	"mcagent/offnet/catchup"
)

// Generation implements [catchup.Identity].
func (r *Ring) Generation() uint16 { return r.bundle.Keys.Generation }

// Sign implements [catchup.Identity].
func (r *Ring) Sign(text []byte) ([]byte, error) { return r.signer.Sign(r.random, text) }

// Verify implements [catchup.Identity].
func (r *Ring) Verify(origin mcdata.ID, generation uint16, text, signature []byte) error {
	issuer := r.authorityOf(origin)
	uid := UID(origin, issuer.kms, generation)
	_, err := r.memo(memoKey(issuer.kpak, uid[:], text, signature), func() ([]byte, error) {
		return nil, issuer.verifier.Verify(uid[:], text, signature)
	})
	if err != nil {
		return offnet.ErrForged
	}
	return nil
}

// Revoked implements [catchup.Identity].
func (r *Ring) Revoked(origin mcdata.ID, generation uint16) bool {
	return slices.ContainsFunc(r.bundle.Keys.Revoked, func(v config.Revocation) bool {
		return v.ID == origin && generation <= v.Generation
	})
}

// SignProtected implements [offnet.Keyring].
func (r *Ring) SignProtected(p *mcdata.Protected) (*mcdata.Signed, error) {
	s := &mcdata.Signed{Payload: p, Signer: r.uid, KMS: kmsURI(r.bundle.Keys.KMS, r.Generation())}
	covered, err := s.Covered()
	if err == nil {
		s.Signature, err = r.Sign(covered)
	}
	return s, err
}

// Claimant implements [offnet.Keyring].
func (r *Ring) Claimant(s *mcdata.Signed) offnet.Signer {
	if r.claimants == nil {
		r.claimants = make(map[mikey.UID]offnet.Signer, len(r.bundle.Contacts))
		for _, c := range r.bundle.Contacts {
			r.recognise(offnet.Signer{ID: c.ID, Generation: c.Generation})
		}
		// A user who is newer than our bundle is known by the PCK that we share.
		for _, key := range r.pairs {
			r.recognise(offnet.Signer{ID: key.Peer, Generation: key.Generation})
		}
	}
	return r.claimants[s.Signer]
}

func (r *Ring) recognise(s offnet.Signer) { r.claimants[r.uidOf(s)] = s }

// VerifySigned implements [offnet.Keyring]. It verifies against the identity of
// the sender inside the protection, whatever the signing data claims.
func (r *Ring) VerifySigned(s *mcdata.Signed, sender mcdata.ID) error {
	generation := r.generationOf(s)
	if r.Revoked(sender, generation) {
		return catchup.ErrRevoked
	}
	covered, err := s.Covered()
	if err != nil {
		return err
	}
	return r.Verify(sender, generation, covered, s.Signature)
}

// generationOf returns the generation of identity keys that a signature claims.
func (r *Ring) generationOf(s *mcdata.Signed) uint16 {
	suffix, found := strings.CutPrefix(s.KMS, r.home.kms+"/")
	for i := 0; !found && i < len(r.partners); i++ {
		suffix, found = strings.CutPrefix(s.KMS, r.partners[i].kms+"/")
	}
	generation, _ := strconv.ParseUint(suffix, 10, 16)
	return uint16(generation)
}
