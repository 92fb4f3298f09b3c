package provision

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"mcagent/internal/config"
	"mcagent/internal/config/schema"
	"mcagent/mcdata"
)

// ErrNothingShared is the error for a first offer that names nobody.
var ErrNothingShared = errors.New("a first offer must name the users or groups that it shares")

// A partnership is what an authority keeps of another fleet (TS 23.282 7.17.3.2).
type partnership struct {
	Domain  string       `toml:"domain,required"`
	Share   []mcdata.ID  `toml:"share" doc:"The users and groups that are shared."`
	Half    config.Hex   `toml:"half" octets:"32" doc:"Our half of the preconfigured group's key."`
	Earlier []config.Hex `toml:"earlier_halves" doc:"In a changeover, the halves that the partner may still have in its place. The first is sent under."`
	Keys    []config.Key `toml:"keys" doc:"The preconfigured group's keys."`
	Holders []mcdata.ID  `toml:"holders" doc:"The users whose bundles hold them."`
	Ours    *Offer       `toml:"ours" doc:"The latest offer that was made."`
	Theirs  *Offer       `toml:"theirs" doc:"The latest offer that was accepted."`
}

func (p *partnership) inForce() bool { return p.Ours != nil && p.Theirs != nil }

// changing reports whether our half is renewed, and the partner has yet to show that it has the new one.
func (p *partnership) changing() bool { return len(p.Earlier) > 0 }

func (l *ledger) partner(domain string) *partnership {
	for i := range l.Partners {
		if strings.EqualFold(l.Partners[i].Domain, domain) {
			return &l.Partners[i]
		}
	}
	return nil
}

// Offer returns what the fleet of another domain must be told. Share lists users,
// and groups whose members are followed as the roster changes; if it is empty, the
// last offer's list stands. A partnership is in force once the authority has
// both made an offer and accepted one, in either order.
func (a *Authority) Offer(domain string, share []mcdata.ID) (*Offer, error) {
	next := a.ledger.clone()
	p, err := next.admitPartner(domain)
	if err != nil {
		return nil, err
	}
	for _, id := range share {
		if err := next.checkShared(id); err != nil {
			return nil, err
		}
	}
	if len(share) > 0 {
		p.Share = union(nil, share)
	} else if p.Ours == nil {
		return nil, ErrNothingShared
	}
	if p.Ours == nil {
		err = a.drawHalf(p)
	} else {
		err = a.settle(&next, p)
	}
	if err != nil {
		return nil, err
	}
	for _, u := range next.shared(p) {
		u.OfferedTo = union(u.OfferedTo, []string{p.Domain})
	}
	if o := a.draft(&next, p); p.Ours == nil || o.Fingerprint() != p.Ours.Fingerprint() {
		next.Offers++
		o.Serial, p.Ours = next.Offers, o
	}
	if err := a.adopt(next); err != nil {
		return nil, err
	}
	return p.Ours, nil
}

// draft returns what an offer would say now, under the serial number of the last.
func (a *Authority) draft(l *ledger, p *partnership) *Offer {
	o := &Offer{
		Version: offerVersion, From: l.Domain, To: p.Domain,
		KMS: l.kms(), KPAK: a.signing.Public().Bytes(), Z: a.receiving.Public().Bytes(),
		Address: l.Options.sipAddress(), ContentURL: l.Options.url(), TrustAnchor: l.Certificates.Authority.Certificate,
		Half: p.Half,
	}
	if p.changing() {
		o.Former = p.Earlier[0]
	}
	if p.Ours != nil {
		o.Serial = p.Ours.Serial
	}
	if p.Theirs != nil {
		o.Seen = mark(p.Theirs.Half)
	}
	for _, u := range l.shared(p) {
		o.Users = append(o.Users, SharedUser{u.ID, u.Name, u.Role, u.Generation})
	}
	for _, u := range l.Users {
		if r, ok := u.revocation(); ok && slices.Contains(u.OfferedTo, p.Domain) {
			o.Revoked = append(o.Revoked, r)
		}
	}
	// The order of the roster's rows is no news.
	slices.SortFunc(o.Users, func(a, b SharedUser) int { return strings.Compare(string(a.ID), string(b.ID)) })
	slices.SortFunc(o.Revoked, func(a, b config.Revocation) int { return strings.Compare(string(a.ID), string(b.ID)) })
	return o
}

// owesOffer reports whether the partner needs to hear something that no offer has said.
func (a *Authority) owesOffer(p *partnership) bool {
	if p.Ours == nil {
		return true
	}
	o := a.draft(&a.ledger, p)
	// Otherwise each offer would call for another in answer.
	if o.Former = p.Ours.Former; p.Theirs == nil || len(p.Theirs.Former) == 0 {
		o.Seen = p.Ours.Seen
	}
	return o.Fingerprint() != p.Ours.Fingerprint()
}

// Accept takes another fleet's offer, in place of any earlier one.
func (a *Authority) Accept(o *Offer) error {
	var doc schema.Document
	o.check(&doc)
	switch err := doc.Err(); {
	case err != nil:
		return err
	case bytes.Equal(o.KPAK, a.signing.Public().Bytes()):
		return fmt.Errorf("this is the fleet's own offer: send it to %s, and accept theirs", o.To)
	case !strings.EqualFold(o.To, a.ledger.Domain):
		return fmt.Errorf("the offer is for %s, and this fleet is %s: ask %s for one made out to %[2]s", o.To, a.ledger.Domain, o.From)
	}
	next := a.ledger.clone()
	p, err := next.admitPartner(o.From)
	if err != nil {
		return err
	}
	switch last := p.Theirs; {
	case last == nil:
	case last.KMS != o.KMS || !bytes.Equal(last.KPAK, o.KPAK) || !bytes.Equal(last.Z, o.Z):
		return fmt.Errorf("the offer is from another authority than %s had before, and may be forged: if they confirm that they started anew, remove the partner first", p.Domain)
	case o.Serial < last.Serial:
		return fmt.Errorf("this is offer %d of %s, and the later %d was accepted: use their latest, or remove the partner first", o.Serial, p.Domain, last.Serial)
	}
	p.Theirs = o
	if bytes.Equal(o.Seen, mark(p.Half)) {
		p.Earlier = nil
	}
	total := 0
	for _, other := range next.Partners {
		if other.Theirs != nil {
			total += len(other.Theirs.Users)
		}
	}
	if total > config.MaxPartnerUsers {
		return fmt.Errorf("partners would share %d users in all, and the limit is %d: ask %s to share fewer", total, config.MaxPartnerUsers, p.Domain)
	}
	return a.adopt(next)
}

// RemovePartner forgets a partnership, whether or not it is in force.
func (a *Authority) RemovePartner(domain string) error {
	var known []string
	for i, p := range a.ledger.Partners {
		if strings.EqualFold(p.Domain, domain) {
			a.ledger.Partners = slices.Delete(slices.Clone(a.ledger.Partners), i, i+1)
			return nil
		}
		known = append(known, p.Domain)
	}
	if len(known) == 0 {
		return errors.New("the fleet has no partners, so there is none to remove")
	}
	return fmt.Errorf("%.60q is not a partner: use one of %s", domain, strings.Join(known, ", "))
}

// admitPartner returns the partnership with a domain, which it adds if there is none.
func (l *ledger) admitPartner(domain string) (*partnership, error) {
	if err := config.CheckDomain(domain); err != nil {
		return nil, err
	}
	domain = strings.ToLower(domain)
	switch p := l.partner(domain); {
	case p != nil:
		return p, nil
	case l.Options.Server == "":
		return nil, errors.New("partners are reached through the fleet's server, and it has none: provision the roster again with --server HOST")
	case config.CheckDomain(l.Domain) != nil:
		return nil, fmt.Errorf("the fleet's domain, %.60q, is not one that a partner can use: start a fleet whose IDs end in a name such as fire.example", l.Domain)
	case strings.EqualFold(domain, l.Domain):
		return nil, fmt.Errorf("%s is this fleet's own domain: a partner must have another", domain)
	case len(l.Partners) >= config.MaxPartners:
		return nil, fmt.Errorf("the fleet has %d partners, which is the limit: remove one", config.MaxPartners)
	}
	for _, u := range l.Users {
		ids := []mcdata.ID{u.ID}
		if !u.Left {
			ids = slices.Concat(ids, u.Groups, u.Aliases)
		}
		if i := slices.IndexFunc(ids, func(id mcdata.ID) bool { return strings.EqualFold(id.Domain(), domain) }); i >= 0 {
			return nil, fmt.Errorf("%s is the domain of %s, which this fleet issued: a partner must have a domain to itself", domain, ids[i])
		}
	}
	l.Partners = append(l.Partners, partnership{Domain: domain})
	return l.partner(domain), nil
}

// checkShared reports why a user or a group cannot be named in an offer, or nil.
func (l *ledger) checkShared(id mcdata.ID) error {
	switch u := l.user(id); {
	case u == nil && len(l.shared(&partnership{Share: []mcdata.ID{id}})) == 0:
		return fmt.Errorf("%.80q is not a user of this fleet, nor a group with a member in %s: leave it out", id, l.Domain)
	case u == nil:
	case !u.active():
		return fmt.Errorf("%s is revoked or has left the roster: leave them out", id)
	case !l.home(id):
		return fmt.Errorf("%s is outside %s, the one domain that a partner knows this fleet by: leave them out", id, l.Domain)
	}
	return nil
}

// named returns the users that a partnership shares by name or through a group, in any domain.
func (l *ledger) named(p *partnership) []*user {
	listed := func(id mcdata.ID) bool { return slices.Contains(p.Share, id) }
	var users []*user
	for i := range l.Users {
		if u := &l.Users[i]; u.active() && (listed(u.ID) || slices.ContainsFunc(u.Groups, listed)) {
			users = append(users, u)
		}
	}
	return users
}

// shared returns those of them whose keys the partner can verify.
func (l *ledger) shared(p *partnership) []*user {
	return slices.DeleteFunc(l.named(p), func(u *user) bool { return !l.home(u.ID) })
}

// home reports whether an ID is in the one domain that partners know the fleet by.
func (l *ledger) home(id mcdata.ID) bool { return strings.EqualFold(id.Domain(), l.Domain) }
