package mcserver

import (
	"crypto/sha256"
	"slices"
	"strings"

	"mcagent/internal/keys/eccsi"
	"mcagent/internal/server/setup"
	"mcagent/mcdata"
)

// A directory is the configuration, indexed, and the ad hoc groups. It is replaced, never changed.
type directory struct {
	*setup.Config
	authority
	users    map[mcdata.ID]*setup.User
	tokens   map[[sha256.Size]byte]*setup.User
	groups   map[mcdata.ID]*setup.Group
	memberOf map[mcdata.ID][]mcdata.ID
	aliases  map[mcdata.ID]*setup.Alias
	gateways []*setup.User
	partners map[mcdata.ID]*partner // by the name of their account
	adhoc    map[mcdata.ID]*adhocGroup
}

// An authority is what verifies the items of one system's users.
type authority struct {
	kms  setup.KMS
	kpak *eccsi.PublicKey // nil if there is none
}

func newAuthority(kms setup.KMS) authority {
	kpak, err := eccsi.NewPublicKey(kms.KPAK)
	if err != nil {
		kpak = nil
	}
	return authority{kms, kpak}
}

// A partner is another system. What waits for its users waits in one account.
type partner struct {
	*setup.Partner
	authority
	account mcdata.ID
	shares  map[mcdata.ID]bool
}

func partnerAccount(domain string) mcdata.ID { return mcdata.ID("partner:" + strings.ToLower(domain)) }

func (a *account) isPartner() bool {
	return strings.HasPrefix(string(a.id), string(partnerAccount("")))
}

func newDirectory(config *setup.Config, adhoc map[mcdata.ID]*adhocGroup) *directory {
	d := &directory{Config: config, authority: newAuthority(config.KMS), adhoc: adhoc, users: map[mcdata.ID]*setup.User{},
		tokens: map[[sha256.Size]byte]*setup.User{}, groups: map[mcdata.ID]*setup.Group{}, memberOf: map[mcdata.ID][]mcdata.ID{},
		aliases: map[mcdata.ID]*setup.Alias{}, partners: map[mcdata.ID]*partner{}}
	for _, u := range config.Users {
		if d.users[u.ID], d.tokens[[sha256.Size]byte(u.TokenHash)] = &u, &u; u.Gateway {
			d.gateways = append(d.gateways, &u)
		}
	}
	for _, g := range config.Groups {
		d.groups[g.ID] = &g
		for _, id := range g.Members {
			d.memberOf[id] = append(d.memberOf[id], g.ID)
		}
	}
	for _, a := range config.Aliases {
		d.aliases[a.ID] = &a
	}
	for _, settings := range config.Partners {
		p := &partner{&settings, newAuthority(settings.KMS), partnerAccount(settings.Domain), map[mcdata.ID]bool{}}
		for _, id := range p.Shares {
			p.shares[id] = true
		}
		d.partners[p.account] = p
	}
	return d
}

// partnerOf returns the partner whose user or ad hoc group an ID names, or nil.
func (d *directory) partnerOf(id mcdata.ID) *partner {
	if len(d.partners) == 0 || d.users[id] != nil {
		return nil
	}
	return d.partners[partnerAccount(id.Domain())]
}

// user returns one of our users, or one of a partner's with the rights that it has here, or nil.
func (d *directory) user(id mcdata.ID) *setup.User {
	if p := d.partnerOf(id); p != nil {
		return &setup.User{ID: id, Deny: p.Deny}
	}
	return d.users[id]
}

// reaches reports whether the server passes on what one user sends to another. It
// links our shared users with a partner's, and never one partner with another.
func (d *directory) reaches(from, to mcdata.ID) bool {
	switch sending, receiving := d.partnerOf(from), d.partnerOf(to); {
	case receiving != nil:
		return receiving.shares[from]
	case sending != nil:
		return sending.shares[to] && d.users[to] != nil
	}
	return d.users[to] != nil
}

// group returns a configured group, or an ad hoc one in the same form, or nil.
func (d *directory) group(id mcdata.ID) *setup.Group {
	g := d.adhoc[id]
	if g == nil {
		return d.groups[id]
	}
	view := &setup.Group{ID: id, Members: g.Members}
	if model := d.groups[g.Preconfigured]; model != nil {
		view.Deny, view.MessageSize = model.Deny, model.MessageSize
	}
	return view
}

// Group is for the content server, which lets a group's members fetch its files.
func (s *Server) Group(id mcdata.ID) *setup.Group {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.dir.group(id)
}

// Configure applies a checked configuration, but for its domain and listeners. A
// user who is gone or has a new token is cut off, and so is a partner that has moved.
func (s *Server) Configure(config *setup.Config) {
	s.mu.Lock()
	defer s.mu.Unlock()
	earlier := s.dir
	d := newDirectory(config, earlier.adhoc)
	s.dir = d
	for l := range s.links {
		if was, is := earlier.partners[l.partner], d.partners[l.partner]; was != nil && (is == nil || is.Address != was.Address || is.TrustAnchor != was.TrustAnchor) {
			l.flow.Close()
		}
	}
	for id, a := range s.accounts {
		switch b := a.binding; {
		case b == nil || b.link.partner != "":
		case d.users[id] == nil || !slices.Equal(d.users[id].TokenHash, earlier.users[id].TokenHash):
			s.cutOff(b)
		default:
			b.aliases = s.grantAliases(id, b.aliases)
			b.changed(affiliations, aliases)
		}
	}
}

func (s *Server) account(id mcdata.ID) *account {
	if s.accounts[id] == nil {
		s.accounts[id] = &account{id: id}
	}
	return s.accounts[id]
}

// accountFor returns the account in which a user's messages wait.
func (s *Server) accountFor(user mcdata.ID) *account {
	if p := s.dir.partnerOf(user); p != nil {
		return s.account(p.account)
	}
	return s.account(user)
}

// affiliated is true of an ad hoc group's members without their asking (TS 23.282 7.17.3.1.1).
func (s *Server) affiliated(a *account, group mcdata.ID) bool {
	return s.dir.adhoc[group] != nil || a.isPartner() || slices.Contains(a.groups, group)
}
