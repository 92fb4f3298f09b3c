package provision

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"mcagent/internal/config"
	"mcagent/mcdata"
)

// keptRetired is how many former keys a group keeps, to open messages still being carried.
const keptRetired = 2

// Revoke shuts out a user's identity keys and token, and starts a changeover of
// the fleet key and of every group key that the user was given. An earlier next key is
// replaced, since the user holds that too.
func (a *Authority) Revoke(id mcdata.ID) error {
	next := a.ledger.clone()
	u := next.user(id)
	switch {
	case u == nil:
		return fmt.Errorf("%s is not a user of this fleet", id)
	case u.Revoked:
		return fmt.Errorf("%s is already revoked", id)
	}
	var err error
	if next.Fleet, err = a.withNext(next.Fleet); err != nil {
		return err
	}
	for _, held := range u.Held {
		g := next.group(held)
		if g.Keys, err = a.withNext(g.Keys); err != nil {
			return err
		}
	}
	u.Revoked, u.Held, u.Token = true, nil, ""
	return a.adopt(next)
}

func (a *Authority) withNext(list []config.Key) ([]config.Key, error) {
	key, err := a.newKey(config.KeyNext, list...)
	if err != nil {
		return nil, err
	}
	return append(slices.DeleteFunc(slices.Clone(list), isNext), key), nil
}

func isNext(k config.Key) bool { return k.Use == config.KeyNext }

// Changeover reports whether keys have been renewed that [Authority.Finish] has yet to put in use.
func (a *Authority) Changeover() bool { return slices.ContainsFunc(a.ledger.Fleet, isNext) }

// Finish ends the changeover: each next key becomes current.
func (a *Authority) Finish() error {
	if !a.Changeover() {
		return errors.New("no changeover is under way: revoking a user starts one")
	}
	next := a.ledger.clone()
	next.Fleet = promoted(next.Fleet, 0)
	for i, g := range next.Groups {
		next.Groups[i].Keys = promoted(g.Keys, keptRetired)
	}
	a.ledger = next
	return nil
}

// promoted returns the next key as current, followed by the latest former keys.
func promoted(list []config.Key, retired int) []config.Key {
	i := slices.IndexFunc(list, isNext)
	if i < 0 {
		return list
	}
	out := slices.Concat(list[i:i+1], list[:i], list[i+1:])
	for j := range out {
		out[j].Use = config.KeyRetired
	}
	out[0].Use = config.KeyCurrent
	return out[:min(len(out), 1+retired)]
}

// Reinstate issues a revoked user new identity keys, for a replacement handset.
// The earlier ones stay revoked.
func (a *Authority) Reinstate(id mcdata.ID) error {
	next := a.ledger.clone()
	u := next.user(id)
	switch {
	case u == nil:
		return fmt.Errorf("%s is not a user of this fleet", id)
	case !u.Revoked:
		return fmt.Errorf("%s is not revoked: if the handset is lost, revoke it first", id)
	case u.Left:
		return fmt.Errorf("%s has left the roster: add the row again and provision it first", id)
	case u.Generation == math.MaxUint16:
		return fmt.Errorf("%s has used all %d generations of keys: give the user a new ID", id, math.MaxUint16+1)
	}
	u.Generation++
	u.Revoked = false
	u.hold(next.Options)
	if err := a.issue(&next, u); err != nil {
		return err
	}
	if err := a.certify(&next); err != nil {
		return err
	}
	return a.adopt(next)
}
