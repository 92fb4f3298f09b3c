package provision

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"io"
	"slices"
	"strings"

	"mcagent/internal/config"
	"mcagent/mcdata"
)

const (
	halfSize = 32
	// maxPartnerKeys is what a bundle takes: enough for three unanswered renewals
	// of ours while the partner is renewing too.
	maxPartnerKeys = 8
)

// preconfiguredGroup returns the group whose key two fleets share. Both get the same answer.
func preconfiguredGroup(a, b string) mcdata.ID {
	a, b = strings.ToLower(a), strings.ToLower(b)
	sum := sha256.Sum256([]byte("partners " + min(a, b) + " " + max(a, b)))
	return mcdata.ID(fmt.Sprintf("sip:partners-%x@%s", sum[:6], min(a, b)))
}

// joinHalves returns the key that two halves make, in either order.
func joinHalves(a, b config.Hex, use config.KeyUse) config.Key {
	if bytes.Compare(a, b) > 0 {
		a, b = b, a
	}
	mac := hmac.New(sha256.New, slices.Concat(a, b))
	mac.Write([]byte("mcagent preconfigured group"))
	sum := mac.Sum(nil)
	return config.Key{ID: max(1, binary.BigEndian.Uint32(sum[config.KeySize:])&config.MaxKeyID), Secret: sum[:config.KeySize], Use: use}
}

// mark names a half without giving it away.
func mark(half config.Hex) config.Hex {
	sum := sha256.Sum256(half)
	return sum[:]
}

func (a *Authority) drawHalf(p *partnership) error {
	p.Half = make(config.Hex, halfSize)
	if _, err := io.ReadFull(a.rand, p.Half); err != nil {
		return fmt.Errorf("drawing half of a key: %w", err)
	}
	return nil
}

// settle gives a partnership's keys to those who are shared now, and renews our
// half if somebody who held them is not.
func (a *Authority) settle(l *ledger, p *partnership) error {
	if !p.inForce() {
		return nil
	}
	holders := idsOf(l.shared(p))
	if slices.ContainsFunc(p.Holders, func(id mcdata.ID) bool { return !slices.Contains(holders, id) }) {
		if bytes.Equal(p.Half, p.Ours.Half) { // or else it never left here
			p.Earlier = slices.Concat(p.Earlier, []config.Hex{p.Half})
		}
		if err := a.drawHalf(p); err != nil {
			return err
		}
	}
	p.Holders, p.Keys = holders, p.keys()
	return nil
}

// keys returns the list for the present halves. We send under the latest half of ours that
// the partner is known to have, and can open whatever it may be sending under.
func (p *partnership) keys() []config.Key {
	ours := slices.Concat(p.Earlier, []config.Hex{p.Half})
	list := []config.Key{joinHalves(ours[0], p.Theirs.Half, config.KeyCurrent)}
	if p.changing() {
		list = append(list, joinHalves(p.Half, p.Theirs.Half, config.KeyNext))
	}
	retire := func(key config.Key) {
		if key.Use = config.KeyRetired; !slices.ContainsFunc(list, func(k config.Key) bool { return k.ID == key.ID }) {
			list = append(list, key)
		}
	}
	for _, half := range ours {
		retire(joinHalves(half, p.Theirs.Half, config.KeyRetired))
		if len(p.Theirs.Former) > 0 {
			retire(joinHalves(half, p.Theirs.Former, config.KeyRetired))
		}
	}
	for _, key := range p.Keys { // for messages that are still being carried
		retire(key)
	}
	return list[:min(len(list), maxPartnerKeys)]
}
