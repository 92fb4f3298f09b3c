package operator

import (
	"cmp"
	"slices"
	"strings"

	"mcagent/internal/config"
	"mcagent/internal/provision"
	"mcagent/mcdata"
)

// userGroups decides which groups the user is in, and applies each one's document.
func (im *importer) userGroups() {
	var order []mcdata.ID // the profile's, then the rest
	infos := map[mcdata.ID][]*element{}
	for _, info := range slices.Concat(im.profile.all("OffNetwork/MCDataGroupInfo"), im.profile.all("OnNetwork/MCDataGroupInfo")) {
		if e := info.first("MCData-Group-ID"); e == nil {
			im.fail(info, "it has no MCData-Group-ID: add one")
		} else {
			id := im.entry(e)
			order, infos[id] = append(order, id), append(infos[id], info)
		}
	}
	documents := map[mcdata.ID]*element{}
	for _, doc := range im.groups {
		id := im.id(doc, doc.attributes["uri"])
		order, documents[id] = append(order, id), doc
	}
	var undescribed, unlisted []mcdata.ID
	for _, g := range im.b.Groups {
		if im.profile != nil && infos[g.ID] == nil {
			unlisted = append(unlisted, g.ID)
		}
	}
	var described []*element
	for _, id := range distinct(order) {
		doc := documents[id]
		if !im.admits(id, doc, infos[id] != nil) {
			continue
		}
		fresh := im.b.Group(id) == nil
		if fresh && !im.join(id, cmp.Or(append([]*element{doc}, infos[id]...)...)) {
			return
		}
		g := im.b.Group(id)
		im.groupInfo(g, infos[id])
		if doc != nil {
			im.groupDocument(g, doc, fresh)
			described = append(described, doc)
		} else if fresh {
			undescribed = append(undescribed, id)
		}
	}
	im.relayCode(described)
	if len(undescribed) > 0 {
		im.lack("group-document", "No document describes %s. Each has default settings, an address made from its ID and no other members. "+
			"Import again with their group documents.", some(undescribed))
	}
	if len(unlisted) > 0 {
		im.warn("group-kept", "The profile does not list %s, which the bundle keeps. To leave a group, change the roster and provision again.", some(unlisted))
	}
}

// admits reports whether the documents of a group should be applied, and says why not.
func (im *importer) admits(id mcdata.ID, doc *element, inProfile bool) bool {
	b := im.b
	other := slices.Contains(b.OtherGroups, id)
	var reason string
	switch {
	case doc != nil && !inProfile && !forMCData(doc):
		reason = "it is not an MCData group"
	case excludes(doc, b.User.ID), doc != nil && len(doc.all("list/entry")) == 0 && im.profile != nil && !inProfile:
		reason = "the user is not a member"
		if _, isUser := im.contacts[id]; b.Group(id) == nil && !other && !isUser && id != b.User.ID {
			b.OtherGroups = append(b.OtherGroups, id)
		}
	case other && b.Profile.ProtectOneToOne:
		// Joining it plain would send in the clear what its members refuse.
		reason = "the bundle has no key for this group of its fleet"
		im.lack("group-key", "The bundle has no key for %s. Add the group to the user's row of the roster, provision, and import again.", id)
	default:
		return true
	}
	if doc != nil {
		doc.used = false
		doc.pass(reason)
	}
	im.warn("group-skipped", "Nothing is taken for %s: %s.", id, reason)
	return false
}

// excludes reports whether a group document lists its members, and the user is not among them.
func excludes(doc *element, user mcdata.ID) bool {
	entries := doc.all("list/entry")
	return len(entries) > 0 && !slices.ContainsFunc(entries, func(e *element) bool { return mcdata.ID(memberURI(e)) == user })
}

// memberURI prefers a member's MCData ID to the entry's own URI, which may be another service's.
func memberURI(entry *element) string {
	for _, e := range entry.all("mcdata-mcdata-id") {
		if uri := e.attributes["uri"]; uri != "" {
			return uri
		}
	}
	return entry.attributes["uri"]
}

func forMCData(doc *element) bool {
	return supports(doc, "sds") != nil || supports(doc, "fd") != nil ||
		slices.ContainsFunc(doc.children, func(e *element) bool { return strings.HasPrefix(e.name, "mcdata-") })
}

// join adds a plain group to the bundle.
func (im *importer) join(id mcdata.ID, at *element) bool {
	b := im.b
	if _, isUser := im.contacts[id]; isUser || id == b.User.ID {
		im.fail(at, "%s is a user, and is named here as a group: give the group an ID of its own", id)
		return false
	}
	if len(b.Groups) == config.MaxGroups {
		im.fail(at, "%s is one more than the %d groups that a user may have: leave some out", id, config.MaxGroups)
		return false
	}
	g := provision.PlainGroup(id, b.Sidelink.Address.Is6())
	g.Members = []mcdata.ID{b.User.ID}
	b.Groups = append(b.Groups, g)
	b.OtherGroups = slices.DeleteFunc(b.OtherGroups, func(other mcdata.ID) bool { return other == id })
	im.took(setting{id, "group.id"}, string(id), at)
	if !im.report.Standalone && b.Profile.ProtectOneToOne {
		im.warn("plain", "The bundle has no key for %s, so anyone in range can read and forge its messages. "+
			"To protect it, add it to the roster, provision, and import again.", id)
	}
	return true
}

// groupInfo applies what the profile says of a group, on-network and off.
func (im *importer) groupInfo(g *config.Group, infos []*element) {
	for _, info := range infos {
		if e := info.first("MCData-Group-ID/display-name"); e != nil {
			set(im, setting{g.ID, "group.name"}, &g.Name, im.name(e), e)
		}
		if e := im.one(info, "allow-store-group-comm-in-msgstore"); e != nil {
			set(im, setting{g.ID, "group.store"}, &g.Store, im.boolean(e), e)
		}
	}
}
