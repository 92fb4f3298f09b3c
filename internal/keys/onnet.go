package keys

import (
	"errors"
	"fmt"
	"time"

	"mcagent/mcdata"
	"mcagent/offnet"
	"mcagent/offnet/catchup"
	"mcagent/onnet"
)

// Conceal implements [onnet.Keyring].
func (r *Ring) Conceal(m mcdata.Message, wall time.Time, to mcdata.ID, group bool) (*mcdata.Signed, error) {
	p, err := r.Protect(m, wall, to, group)
	if err != nil {
		return nil, err
	}
	return r.SignProtected(p)
}

// Reveal implements [onnet.Keyring].
func (r *Ring) Reveal(s *mcdata.Signed, sender mcdata.ID) (m mcdata.Message, group mcdata.ID, err error) {
	if err = r.VerifySigned(s, sender); err == nil {
		m, group, err = r.Unprotect(s.Payload, offnet.Signer{ID: sender, Generation: r.generationOf(s)})
	}
	if errors.Is(err, offnet.ErrForged) || errors.Is(err, catchup.ErrRevoked) {
		err = fmt.Errorf("%w: %w", onnet.ErrForged, err)
	}
	return m, group, err
}
