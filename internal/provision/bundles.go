package provision

import (
	"cmp"
	"io"
	"maps"
	"slices"

	"mcagent/internal/config"
	"mcagent/mcdata"
)

// fireStatuses are what a new group can report. Numbers go on the air, so they never change.
var fireStatuses = []config.Status{
	{ID: 1, Name: "available"},
	{ID: 2, Name: "en-route"},
	{ID: 3, Name: "on-scene"},
	{ID: 4, Name: "entering"},
	{ID: 5, Name: "exiting"},
	{ID: 6, Name: "searching"},
	{ID: 7, Name: "attacking"},
	{ID: 8, Name: "casualty-found"},
	{ID: 9, Name: "low-air", Trouble: true},
	{ID: 10, Name: "needs-help", Trouble: true},
	{ID: 11, Name: "trapped", Trouble: true},
	{ID: 12, Name: "injured", Trouble: true},
	{ID: 13, Name: "lost", Trouble: true},
	{ID: 14, Name: "outside"},
	{ID: 15, Name: "rehab"},
	{ID: 16, Name: "returning"},
	{ID: 17, Name: "out-of-service"},
}

// Bundles returns a new bundle for each user who is not revoked, in the order
// of the roster. The caller may change them, but not the octets of their keys.
func (a *Authority) Bundles() []*config.Bundle {
	f := a.fleet()
	bundles := make([]*config.Bundle, len(f.users))
	for i, u := range f.users {
		bundles[i] = f.bundle(u)
	}
	return bundles
}

// A fleet is a snapshot of an authority, indexed to make one bundle at a time:
// each names every user, so those of a large fleet do not fit in memory together.
type fleet struct {
	ledger  ledger
	kpak, z config.Hex
	users   []*user     // those who get a bundle
	groups  []mcdata.ID // those with a member
	members map[mcdata.ID][]mcdata.ID
	holders map[mcdata.ID][]mcdata.ID // by functional alias, who may activate it
	revoked []config.Revocation
	issued  map[mcdata.ID]bool // every user and group, present or past
	gone    map[mcdata.ID]bool // users who are revoked or have left
}

func (a *Authority) fleet() *fleet {
	f := &fleet{
		ledger: a.ledger, kpak: a.signing.Public().Bytes(), z: a.receiving.Public().Bytes(),
		holders: map[mcdata.ID][]mcdata.ID{},
		members: map[mcdata.ID][]mcdata.ID{}, issued: map[mcdata.ID]bool{}, gone: map[mcdata.ID]bool{},
	}
	for i := range f.ledger.Users {
		u := &f.ledger.Users[i]
		f.issued[u.ID], f.gone[u.ID] = true, !u.active()
		if r, ok := u.revocation(); ok {
			f.revoked = append(f.revoked, r)
		}
		if u.active() {
			f.users = append(f.users, u)
			for _, id := range u.Aliases {
				f.holders[id] = append(f.holders[id], u.ID)
			}
			for _, id := range u.Groups {
				f.members[id] = append(f.members[id], u.ID)
			}
		}
	}
	for _, g := range f.ledger.Groups {
		f.issued[g.ID] = true
		if len(f.members[g.ID]) > 0 {
			f.groups = append(f.groups, g.ID)
		}
	}
	return f
}

func (f *fleet) bundle(u *user) *config.Bundle {
	options := f.ledger.Options
	b := config.Default(u.Role)
	b.User = config.User{ID: u.ID, Name: u.Name, Role: u.Role, UserInfo: u.UserInfo}
	b.Profile.CancelAnyAlert = u.CancelAnyAlert
	b.Profile.ManageAnyAdhoc, b.Profile.ReleaseAnySession = u.Role == mcdata.Dispatcher, u.Role == mcdata.Dispatcher
	b.Profile.ProtectOneToOne = !options.Plain
	if len(u.Groups) > 0 {
		b.Profile.EmergencyTarget = u.Groups[0]
	}
	b.Sidelink.Interface = options.Interface
	b.Sidelink.Address = fleetAddress(f.ledger.Domain, options.IPv6)
	b.Keys = config.Keys{
		KMS: f.ledger.kms(), Generation: u.Generation, KPAK: f.kpak, SSK: u.SSK, PVT: u.PVT, Z: f.z, RSK: u.RSK,
		Fleet: slices.Clone(f.ledger.Fleet), Revoked: slices.Clone(f.revoked),
	}
	b.Aliases = slices.Sorted(maps.Keys(f.holders))
	f.connect(b, u)
	for _, id := range u.Groups {
		b.Groups = append(b.Groups, f.group(id))
	}
	for _, id := range f.groups {
		if !slices.Contains(u.Groups, id) {
			b.OtherGroups = append(b.OtherGroups, id)
		}
	}
	b.Contacts = slices.Grow(b.Contacts, max(0, len(f.users)-1))
	for _, c := range f.users {
		if c.ID != u.ID {
			b.Contacts = append(b.Contacts, config.Contact{ID: c.ID, Name: c.Name, Role: c.Role,
				UserInfo: c.UserInfo, Generation: c.Generation, CancelAnyAlert: c.CancelAnyAlert, ManageAnyAdhoc: c.Role == mcdata.Dispatcher})
		}
	}
	f.introduce(b)
	return b
}

// introduce adds the partners to a bundle. Any device may carry what their users
// signed, but only a shared user talks with them, and a relay does for others.
func (f *fleet) introduce(b *config.Bundle) {
	for _, p := range f.ledger.Partners {
		if !p.inForce() {
			continue
		}
		theirs, shared := p.Theirs, slices.Contains(p.Holders, b.User.ID)
		partner := config.Partner{Domain: p.Domain, KMS: theirs.KMS, KPAK: theirs.KPAK, Z: theirs.Z, Group: preconfiguredGroup(f.ledger.Domain, p.Domain)}
		if shared {
			partner.Keys = slices.Clone(p.Keys)
		}
		if shared || b.User.Role == mcdata.Relay {
			partner.Shares = slices.Clone(p.Holders)
			for _, c := range theirs.Users {
				b.Contacts = append(b.Contacts, config.Contact{ID: c.ID, Name: cmp.Or(c.Name, c.ID.User()), Role: c.Role, Generation: c.Generation})
			}
		}
		b.Partners = append(b.Partners, partner)
		b.Keys.Revoked = append(b.Keys.Revoked, theirs.Revoked...)
	}
}

func (f *fleet) group(id mcdata.ID) config.Group {
	g := PlainGroup(id, f.ledger.Options.IPv6)
	g.Members = slices.Clone(f.members[id])
	if !f.ledger.Options.Plain {
		g.Protected, g.Keys = true, slices.Clone(f.ledger.group(id).Keys)
	}
	return g
}

// PlainGroup returns a group as any fleet would have it, less its members and its protection.
func PlainGroup(id mcdata.ID, ipv6 bool) config.Group {
	g := config.DefaultGroup()
	g.ID, g.Name, g.Address = id, id.User(), groupAddress(id, ipv6)
	g.Protected, g.Statuses = false, slices.Clone(fireStatuses)
	return g
}

// Standalone returns the plain bundle of a fleet of one, with no groups. Its
// authority is thrown away, so no other device ever shares a key with it.
func Standalone(rand io.Reader, id mcdata.ID, ipv6 bool) (*config.Bundle, error) {
	a, err := NewAuthority(rand)
	if err != nil {
		return nil, err
	}
	a.ledger.Options = Options{Plain: true, IPv6: ipv6}
	a.ledger.Domain = cmp.Or(id.Domain(), "invalid") // a tel: URI has none
	u := user{ID: id}
	if err := a.admit(&a.ledger, &u); err != nil {
		return nil, err
	}
	u.assign(Member{ID: id})
	return a.fleet().bundle(&u), nil
}
