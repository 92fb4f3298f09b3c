// Package provision plays a fleet's key management server (TS 33.180): it turns
// a roster into one bundle for each user, and renews keys when a handset is lost.
//
// An [Authority] works in memory, and a [Folder] keeps one on disk with its bundles.
package provision

import (
	"encoding/binary"
	"fmt"
	"io"
	"slices"

	"mcagent/internal/config"
	"mcagent/internal/keys"
	"mcagent/internal/keys/eccsi"
	"mcagent/internal/keys/sakke"
	"mcagent/mcdata"
)

// Options apply to a whole fleet.
type Options struct {
	Plain     bool   `toml:"plain" doc:"Whether groups and private messages go unprotected."`
	IPv6      bool   `toml:"ipv6" doc:"Whether the multicast addresses are IPv6."`
	Interface string `toml:"interface" doc:"The sidelink interface that bundles name."`
	Server    string `toml:"server" doc:"The host, and perhaps the port, at which devices reach mcagent serve."`
}

// An Authority issues a fleet's keys and remembers them. A method that fails
// leaves it as it was. It is not safe for concurrent use.
type Authority struct {
	rand      io.Reader
	signing   *eccsi.Authority
	receiving *sakke.Authority
	ledger    ledger
}

// NewAuthority draws the master secrets of a fleet with no users yet.
// It keeps rand for the keys that it issues later.
func NewAuthority(rand io.Reader) (*Authority, error) {
	signing, err := eccsi.GenerateAuthority(rand)
	if err != nil {
		return nil, fmt.Errorf("making the signing authority: %w", err)
	}
	receiving, err := sakke.GenerateAuthority(rand)
	if err != nil {
		return nil, fmt.Errorf("making the encrypting authority: %w", err)
	}
	a := &Authority{rand: rand, signing: signing, receiving: receiving}
	fleet, err := a.newKey(config.KeyCurrent)
	if err != nil {
		return nil, err
	}
	a.ledger = ledger{Version: ledgerVersion, KSAK: signing.Bytes(), Z: receiving.Bytes(), Fleet: []config.Key{fleet}}
	return a, nil
}

// Enrol makes members the fleet's whole roster. Users and groups that it has
// seen before keep their keys, and a revoked user stays revoked.
func (a *Authority) Enrol(members []Member, options Options) error {
	return a.enrol(Roster{Members: members}, options)
}

func (a *Authority) enrol(roster Roster, options Options) error {
	next := a.ledger.clone()
	next.Options = options
	if next.Domain == "" {
		next.Domain = commonestDomain(roster.Members)
	}
	if err := roster.check(&next); err != nil {
		return err
	}
	known := next.Users
	index := make(map[mcdata.ID]int, len(known))
	for i, u := range known {
		index[u.ID] = i
	}
	next.Users = nil
	for _, m := range roster.Members {
		u := user{ID: m.ID}
		if i, ok := index[m.ID]; ok {
			u = known[i]
			delete(index, m.ID)
		} else if err := a.admit(&next, &u); err != nil {
			return err
		}
		u.assign(m)
		u.hold(options)
		next.Users = append(next.Users, u)
		for _, id := range m.Groups {
			if next.group(id) != nil {
				continue
			}
			key, err := a.newKey(config.KeyCurrent)
			if err != nil {
				return err
			}
			next.Groups = append(next.Groups, group{ID: id, Keys: []config.Key{key}})
		}
	}
	for _, u := range known {
		if _, left := index[u.ID]; left {
			u.Left = true
			next.Users = append(next.Users, u)
		}
	}
	if err := a.certify(&next); err != nil {
		return err
	}
	return a.adopt(next)
}

// adopt makes next the ledger, once its partnerships agree with its users.
func (a *Authority) adopt(next ledger) error {
	for i := range next.Partners {
		if err := a.settle(&next, &next.Partners[i]); err != nil {
			return err
		}
	}
	a.ledger = next
	return nil
}

// admit gives a new user a user info ID and identity keys.
func (a *Authority) admit(l *ledger, u *user) error {
	if _, err := io.ReadFull(a.rand, u.UserInfo[:]); err != nil {
		return fmt.Errorf("drawing a user info ID: %w", err)
	}
	return a.issue(l, u)
}

// issue makes the identity keys of u's generation.
func (a *Authority) issue(l *ledger, u *user) error {
	uid := keys.UID(u.ID, l.kms(), u.Generation)
	signing, err := a.signing.Issue(a.rand, uid[:])
	if err != nil {
		return fmt.Errorf("issuing the signing key of %s: %w", u.ID, err)
	}
	receiving, err := a.receiving.Issue(uid[:])
	if err != nil {
		return fmt.Errorf("issuing the receiver key of %s: %w", u.ID, err)
	}
	u.SSK, u.PVT, u.RSK = signing.SSK(), signing.PVT(), receiving.Bytes()
	return nil
}

// newKey draws a shared key whose ID is not 0 and not among others.
func (a *Authority) newKey(use config.KeyUse, others ...config.Key) (config.Key, error) {
	var raw [4 + config.KeySize]byte
	if _, err := io.ReadFull(a.rand, raw[:]); err != nil {
		return config.Key{}, fmt.Errorf("drawing a key: %w", err)
	}
	id := binary.BigEndian.Uint32(raw[:]) & config.MaxKeyID
	for id == 0 || slices.ContainsFunc(others, func(k config.Key) bool { return k.ID == id }) {
		id = (id + 1) & config.MaxKeyID
	}
	return config.Key{ID: id, Secret: raw[4:], Use: use}, nil
}

// commonestDomain does not depend on the order of the roster's rows.
func commonestDomain(members []Member) string {
	count := map[string]int{}
	best := ""
	for _, m := range members {
		d := m.ID.Domain()
		count[d]++
		if count[d] > count[best] || count[d] == count[best] && d < best {
			best = d
		}
	}
	return best
}
