package provision

import (
	"slices"

	"mcagent/internal/config"
	"mcagent/mcdata"
)

// follow moves a setting along with the roster, unless the operator has edited it.
func follow[T comparable](setting *T, before, now T) {
	if *setting == before {
		*setting = now
	}
}

// merge brings an edited bundle up to date, given what provisioning alone would
// have written before and would write now. Keys, membership and partners are always the
// authority's. Other users and groups that it never issued are the operator's.
func (f *fleet) merge(edited, before, now *config.Bundle) *config.Bundle {
	b := *edited
	b.Version, b.Keys, b.OtherGroups = now.Version, now.Keys, slices.Concat(now.OtherGroups, f.foreign(edited.OtherGroups))
	b.Partners = now.Partners
	b.Aliases = slices.Concat(now.Aliases, slices.DeleteFunc(slices.Clone(edited.Aliases), func(id mcdata.ID) bool {
		return slices.Contains(before.Aliases, id) || slices.Contains(now.Aliases, id)
	}))
	b.User.UserInfo = now.User.UserInfo
	follow(&b.User.Name, before.User.Name, now.User.Name)
	follow(&b.User.Role, before.User.Role, now.User.Role)
	follow(&b.Profile.CancelAnyAlert, before.Profile.CancelAnyAlert, now.Profile.CancelAnyAlert)
	follow(&b.Profile.ManageAnyAdhoc, before.Profile.ManageAnyAdhoc, now.Profile.ManageAnyAdhoc)
	follow(&b.Profile.ReleaseAnySession, before.Profile.ReleaseAnySession, now.Profile.ReleaseAnySession)
	follow(&b.Profile.ProtectOneToOne, before.Profile.ProtectOneToOne, now.Profile.ProtectOneToOne)
	follow(&b.Profile.EmergencyTarget, before.Profile.EmergencyTarget, now.Profile.EmergencyTarget)
	follow(&b.Sidelink.Interface, before.Sidelink.Interface, now.Sidelink.Interface)
	follow(&b.Carry.Quota, before.Carry.Quota, now.Carry.Quota)
	follow(&b.MessageStore.URL, before.MessageStore.URL, now.MessageStore.URL)
	// The fleet's credentials must not go to a store that the operator has named instead.
	if b.MessageStore.URL == now.MessageStore.URL {
		follow(&b.Server.Address, before.Server.Address, now.Server.Address)
		follow(&b.Server.ContentURL, before.Server.ContentURL, now.Server.ContentURL)
		follow(&b.Network.TrustAnchor, before.Network.TrustAnchor, now.Network.TrustAnchor)
		if b.Network.TokenFile == "" && b.Network.OAuth.RefreshToken == "" {
			follow(&b.Network.Token, before.Network.Token, now.Network.Token)
		}
	}
	if b.Sidelink.Address.Is4() != now.Sidelink.Address.Is4() {
		b.Sidelink.Address = now.Sidelink.Address
	}
	b.Groups = f.mergeGroups(edited, before, now)
	b.Contacts = f.mergeContacts(edited, before, now)
	if target := b.Profile.EmergencyTarget; target != "" && b.Group(target) == nil {
		b.Profile.EmergencyTarget = now.Profile.EmergencyTarget
	}
	return &b
}

func (f *fleet) foreign(ids []mcdata.ID) []mcdata.ID {
	return slices.DeleteFunc(slices.Clone(ids), func(id mcdata.ID) bool { return f.issued[id] })
}

func (f *fleet) mergeGroups(edited, before, now *config.Bundle) []config.Group {
	groups := slices.Clone(now.Groups)
	for i, fresh := range now.Groups {
		kept := edited.Group(fresh.ID)
		if kept == nil {
			continue
		}
		g := *kept
		if was := before.Group(g.ID); was != nil {
			follow(&g.Protected, was.Protected, fresh.Protected)
		}
		if g.Address.Is4() != fresh.Address.Is4() {
			g.Address = fresh.Address
		}
		// Transmitters stay as they are: dropping the last would let every member send.
		g.Members = slices.Concat(fresh.Members, f.foreign(g.Members))
		if fresh.Protected || !g.Protected {
			g.Keys = fresh.Keys
		}
		groups[i] = g
	}
	for _, g := range edited.Groups {
		if !f.issued[g.ID] {
			g.Members = slices.DeleteFunc(slices.Clone(g.Members), func(id mcdata.ID) bool { return f.gone[id] })
			groups = append(groups, g)
		}
	}
	return groups
}

func (f *fleet) mergeContacts(edited, before, now *config.Bundle) []config.Contact {
	kept, was := contactsByID(edited), contactsByID(before)
	contacts := slices.Clone(now.Contacts)
	for i, fresh := range now.Contacts {
		if kept[fresh.ID] == nil || was[fresh.ID] == nil {
			continue
		}
		c, old := *kept[fresh.ID], was[fresh.ID]
		c.UserInfo, c.Generation = fresh.UserInfo, fresh.Generation
		follow(&c.Name, old.Name, fresh.Name)
		follow(&c.Role, old.Role, fresh.Role)
		follow(&c.CancelAnyAlert, old.CancelAnyAlert, fresh.CancelAnyAlert)
		follow(&c.ManageAnyAdhoc, old.ManageAnyAdhoc, fresh.ManageAnyAdhoc)
		contacts[i] = c
	}
	for _, c := range edited.Contacts {
		if !f.issued[c.ID] && edited.PartnerOf(c.ID) == nil && now.PartnerOf(c.ID) == nil {
			contacts = append(contacts, c)
		}
	}
	return contacts
}

func contactsByID(b *config.Bundle) map[mcdata.ID]*config.Contact {
	index := make(map[mcdata.ID]*config.Contact, len(b.Contacts))
	for i := range b.Contacts {
		index[b.Contacts[i].ID] = &b.Contacts[i]
	}
	return index
}
