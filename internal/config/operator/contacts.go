package operator

import (
	"slices"

	"mcagent/internal/config"
	"mcagent/internal/console"
	"mcagent/mcdata"
)

const keptUserInfo = "the fleet knows the device by the bundle's"

func (im *importer) indexContacts() {
	im.contacts, im.infos = map[mcdata.ID]int{}, map[mcdata.UserInfoID]mcdata.ID{im.b.User.UserInfo: im.b.User.ID}
	for i, c := range im.b.Contacts {
		im.contacts[c.ID], im.infos[c.UserInfo] = i, c.ID
	}
}

// meet makes a contact of a user whom a document names at an element, or adds
// to what is known of them. Any of the other elements may be absent.
func (im *importer) meet(id mcdata.ID, at, name, participantType, info *element) {
	if u := &im.b.User; id == u.ID {
		if _, named := im.taken[key("user.name")]; !named && name != nil {
			set(im, key("user.name"), &u.Name, im.name(name), name)
		}
		name.use()
		return
	}
	i, known := im.contacts[id]
	if !known {
		if im.b.Group(id) != nil || slices.Contains(im.b.OtherGroups, id) {
			im.fail(at, "%s is a group, and is listed here as a user: list the group's members in its place", id)
			return
		}
		i, im.contacts[id] = len(im.b.Contacts), len(im.b.Contacts)
		im.b.Contacts = append(im.b.Contacts, config.Contact{ID: id, Name: id.User(), Role: mcdata.Handset})
		im.strangers = append(im.strangers, id)
		im.took(key("contact"), console.Count(len(im.strangers), "new contact"), at)
	}
	c := &im.b.Contacts[i]
	if name != nil {
		c.Name = im.name(name)
	}
	if isDispatcher(participantType) && c.Role != mcdata.Relay {
		participantType.use()
		c.Role = mcdata.Dispatcher
	}
	switch {
	case info == nil:
	case im.b.PartnerOf(id) != nil:
		info.pass("a partner's user is not on this sidelink")
	case c.UserInfo != mcdata.UserInfoID{} && !im.report.Standalone:
		info.pass(keptUserInfo)
	default:
		c.UserInfo = im.userInfo(info)
		if holder, held := im.infos[c.UserInfo]; held && holder != id && c.UserInfo != (mcdata.UserInfoID{}) {
			im.fail(info, "%s also belongs to %s: give each user their own", c.UserInfo, holder)
		}
		im.infos[c.UserInfo] = id
	}
}
