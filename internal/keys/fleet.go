package keys

import (
	"cmp"
	"crypto/cipher"
	"encoding/binary"
	"maps"
	"math"
	"slices"

	"mcagent/internal/config"
	"mcagent/offnet"
	"mcagent/offnet/catchup"
)

// A seal is the key's ID, a nonce, and the body under AES-128-GCM. The nonce is a
// session, which is random at each start, and a counter.
const (
	sealHeader  = 4 + 8 + 4
	maxSessions = 2048
	window      = 64 // how far frames may be reordered
)

type fleetKey struct {
	config.Key
	aead  cipher.AEAD
	sends bool
}

// A Session is how far we have heard one run of another device.
type Session struct {
	ID  uint64 `json:"id"`
	Top uint32 `json:"top"`
}

type heardSession struct {
	Session
	seen uint64 // bit n is set if counter Top-n was heard
	used uint64
}

type sessions struct {
	own   Session
	heard map[uint64]*heardSession
	clock uint64
}

// Seal implements [offnet.Keyring].
func (r *Ring) Seal(header, body []byte) []byte {
	own := &r.sessions.own
	if own.ID == 0 || own.Top == math.MaxUint32 {
		var id [8]byte
		r.fill(id[:])
		*own = Session{ID: binary.BigEndian.Uint64(id[:])}
	}
	own.Top++
	key := r.fleet[slices.IndexFunc(r.fleet, func(k fleetKey) bool { return k.sends })]
	b := append(make([]byte, 0, len(header)+sealHeader+len(body)+key.aead.Overhead()), header...)
	b = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint32(b, key.ID), own.ID), own.Top)
	return key.aead.Seal(b, b[len(header)+4:], body, header)
}

// Open implements [offnet.Keyring].
func (r *Ring) Open(header, sealed []byte) ([]byte, error) {
	if len(sealed) < sealHeader+16 {
		return nil, catchup.ErrMalformed
	}
	i := slices.IndexFunc(r.fleet, func(k fleetKey) bool { return k.ID == binary.BigEndian.Uint32(sealed) })
	if i < 0 {
		return nil, offnet.ErrUnknownKey
	}
	key := r.fleet[i]
	body, err := key.aead.Open(nil, sealed[4:sealHeader], sealed[sealHeader:], header)
	if err != nil {
		return nil, offnet.ErrForged
	}
	if !r.sessions.fresh(Session{binary.BigEndian.Uint64(sealed[4:]), binary.BigEndian.Uint32(sealed[12:])}) {
		return nil, ErrReplayed
	}
	// Nobody sends under the next key until the operator has ended the changeover.
	if !key.sends {
		r.ended, r.dirty = key.ID, true
		r.loadShared()
	}
	return body, nil
}

// FleetKeys returns the fleet key to send with, and all those to accept.
func (r *Ring) FleetKeys() (send config.Key, accept []config.Key) {
	for _, k := range r.fleet {
		if accept = append(accept, k.Key); k.sends {
			send = k.Key
		}
	}
	return send, accept
}

// fresh reports whether a nonce is new, and notes it.
func (ss *sessions) fresh(nonce Session) bool {
	if nonce.ID == ss.own.ID {
		return false
	}
	s := ss.heard[nonce.ID]
	switch {
	case s == nil:
		if len(ss.heard) >= maxSessions {
			delete(ss.heard, ss.byUse()[0].ID)
		}
		s = &heardSession{Session: nonce, seen: 1}
		ss.heard[nonce.ID] = s
	case nonce.Top > s.Top:
		s.seen, s.Top = s.seen<<(nonce.Top-s.Top)|1, nonce.Top
	case s.Top-nonce.Top >= window || s.seen&(1<<(s.Top-nonce.Top)) != 0:
		return false
	default:
		s.seen |= 1 << (s.Top - nonce.Top)
	}
	ss.clock++
	s.used = ss.clock
	return true
}

// byUse returns the sessions, the longest unheard first.
func (ss *sessions) byUse() []*heardSession {
	return slices.SortedFunc(maps.Values(ss.heard), func(a, b *heardSession) int { return cmp.Compare(a.used, b.used) })
}

// saved includes our own session, closed, so that our frames cannot be played back to us.
func (ss *sessions) saved() []Session {
	var list []Session
	for _, s := range ss.byUse() {
		list = append(list, s.Session)
	}
	return append(list, Session{ss.own.ID, math.MaxUint32})
}

func (ss *sessions) restore(list []Session) {
	ss.heard = map[uint64]*heardSession{}
	for _, s := range list[max(len(list)-maxSessions, 0):] {
		ss.clock++
		ss.heard[s.ID] = &heardSession{s, math.MaxUint64, ss.clock}
	}
}
