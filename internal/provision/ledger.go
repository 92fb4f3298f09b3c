package provision

import (
	"cmp"
	"slices"

	"mcagent/internal/config"
	"mcagent/mcdata"
)

// A ledger is all that an authority has issued, as authority.toml holds it.
type ledger struct {
	Version      int           `toml:"version,required" doc:"The format of this file."`
	Domain       string        `toml:"domain,required" doc:"The fleet's domain, from which its KMS name and its address follow."`
	KSAK         config.Hex    `toml:"ksak,required" octets:"32" doc:"The master secret for signing keys (RFC 6507)."`
	Z            config.Hex    `toml:"z,required" octets:"128" doc:"The master secret for receiver keys (RFC 6508)."`
	Fleet        []config.Key  `toml:"fleet,required" doc:"The fleet keys."`
	Certificates *certificates `toml:"certificates" doc:"The certificate authority, and the server's certificate."`
	Options      Options       `toml:"options" doc:"What provision was told, and uses until it is told otherwise."`
	Offers       uint32        `toml:"offers" doc:"The serial number of the latest offer to a partner."`
	Partners     []partnership `toml:"partner" doc:"The partner systems."`
	Groups       []group       `toml:"group" doc:"Every group that was ever issued a key."`
	Users        []user        `toml:"user" doc:"Every user who was ever issued keys."`
}

type group struct {
	ID   mcdata.ID    `toml:"id,required"`
	Keys []config.Key `toml:"keys,required"`
}

type user struct {
	ID             mcdata.ID         `toml:"id,required"`
	Name           string            `toml:"name"`
	Role           mcdata.Role       `toml:"role,required"`
	Groups         []mcdata.ID       `toml:"groups"`
	Aliases        []mcdata.ID       `toml:"aliases"`
	CancelAnyAlert bool              `toml:"cancel_any_alert"`
	Left           bool              `toml:"left" doc:"Whether the latest roster lacks the user."`
	Revoked        bool              `toml:"revoked" doc:"Whether the present generation is revoked. Earlier ones always are."`
	Held           []mcdata.ID       `toml:"held" doc:"The groups whose keys the present generation was ever given."`
	OfferedTo      []string          `toml:"offered_to" doc:"The partners who were ever told of the user, and so are told of revocations."`
	UserInfo       mcdata.UserInfoID `toml:"user_info_id,required"`
	Generation     uint16            `toml:"generation"`
	SSK            config.Hex        `toml:"ssk,required" octets:"32"`
	PVT            config.Hex        `toml:"pvt,required" octets:"65"`
	RSK            config.Hex        `toml:"rsk,required" octets:"257"`
	Token          string            `toml:"token" doc:"The bearer token of the present generation, for the server."`
}

// clone shares the lists within users, groups and partnerships, which are replaced and never changed.
func (l *ledger) clone() ledger {
	c := *l
	c.Users, c.Groups, c.Partners = slices.Clone(l.Users), slices.Clone(l.Groups), slices.Clone(l.Partners)
	return c
}

func (l *ledger) kms() string { return "kms." + l.Domain }

func (l *ledger) user(id mcdata.ID) *user {
	for i := range l.Users {
		if l.Users[i].ID == id {
			return &l.Users[i]
		}
	}
	return nil
}

func (l *ledger) group(id mcdata.ID) *group {
	for i := range l.Groups {
		if l.Groups[i].ID == id {
			return &l.Groups[i]
		}
	}
	return nil
}

// active reports whether u gets a bundle.
func (u *user) active() bool { return !u.Left && !u.Revoked }

// revocation returns what shuts out u's lost handsets, if there are any.
func (u *user) revocation() (config.Revocation, bool) {
	if u.Revoked {
		return config.Revocation{ID: u.ID, Generation: u.Generation}, true
	}
	return config.Revocation{ID: u.ID, Generation: u.Generation - 1}, u.Generation > 0
}

// assign takes over what the roster says of u.
func (u *user) assign(m Member) {
	u.Name = cmp.Or(m.Name, m.ID.User())
	u.Role = cmp.Or(m.Role, mcdata.Handset)
	u.CancelAnyAlert, u.Aliases = m.CancelAnyAlert, m.Aliases
	u.Groups = union(nil, m.Groups)
	u.Left = false
}

// hold notes the group keys that u's bundle now gives away.
func (u *user) hold(options Options) {
	if u.active() && !options.Plain {
		u.Held = union(u.Held, u.Groups)
	}
}

func idsOf(users []*user) []mcdata.ID {
	ids := make([]mcdata.ID, len(users))
	for i, u := range users {
		ids[i] = u.ID
	}
	return ids
}

// union returns a new list of a, then those of b that it lacks.
func union[T comparable](a, b []T) []T {
	all := slices.Clone(a)
	for _, id := range b {
		if !slices.Contains(all, id) {
			all = append(all, id)
		}
	}
	return all
}
