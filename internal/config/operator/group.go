package operator

import (
	"cmp"
	"math"
	"net/netip"
	"slices"
	"strings"

	"mcagent/internal/config"
	"mcagent/internal/console"
	"mcagent/mcdata"
	"mcagent/prose"
)

const addressElement = "off-network-IP-multicast-address"

// groupDocument applies a list-service of TS 24.481 7.2. A fresh group is one that the bundle did not have.
func (im *importer) groupDocument(g *config.Group, doc *element, fresh bool) {
	if e := doc.first("display-name"); e != nil {
		set(im, setting{g.ID, "group.name"}, &g.Name, im.name(e), e)
	}
	im.address(g, doc, fresh)
	if e := im.one(doc, "mcdata-off-network-ProSe-signalling-PPPP"); e != nil {
		set(im, setting{g.ID, "group.priority"}, &g.Priority, prose.Priority(im.hexNumber(e, 1, 8)), e)
	}
	if e := im.one(doc, "mcdata-on-network-max-data-size-for-SDS"); e != nil {
		setAtMost(im, setting{g.ID, "group.message_size"}, &g.MessageSize, im.size(e, 1), maxMessageSize, e)
	}
	im.allow(setting{g.ID, "group.allow_sds"}, &g.AllowSDS, im.one(doc, "mcdata-allow-short-data-service"), supports(doc, "sds"))
	im.allow(setting{g.ID, "group.allow_files"}, &g.AllowFiles, im.one(doc, "mcdata-allow-file-distribution"), supports(doc, "fd"))
	im.statuses(g, doc, fresh)
	im.groupRights(g, doc, im.members(g, doc))

	if e := im.one(doc, "mcdata-protect-media"); e != nil && im.boolean(e) != g.Protected {
		if g.Protected {
			im.warn("protection-kept", "%s:%d: the operator does not protect %s, but the bundle does, so it accepts nothing plain. "+
				"To talk with the operator's other devices, provision with --plain.", e.file, e.line, g.ID)
		} else {
			im.lack("group-key", "%s:%d: the operator protects %s, but the bundle has no key for it, so it sends plain and cannot read what is protected. "+
				"Provision the crew, and import with --bundle.", e.file, e.line, g.ID)
		}
	}
}

// supports returns the element that lists one of MCData's services for a group, or nil.
func supports(doc *element, service string) *element {
	for _, e := range doc.all("supported-services/service") {
		if strings.HasSuffix(e.attributes["enabler"], "icsi.mcdata."+service) {
			return e
		}
	}
	return nil
}

// allow sets a service's switch. Where that is absent, the service is on only if something else implies it.
func (im *importer) allow(s setting, field *bool, stated, implied *element) {
	if implied.use(); stated != nil {
		set(im, s, field, im.boolean(stated), stated)
	} else {
		set(im, s, field, implied != nil, implied)
	}
}

// wantsIPv6 reports the family of the first address among the user's groups.
func (im *importer) wantsIPv6(user mcdata.ID) bool {
	for _, doc := range im.groups {
		if e := doc.first(addressElement); e != nil && forMCData(doc) && !excludes(doc, user) {
			return strings.Contains(e.text, ":")
		}
	}
	return false
}

func (im *importer) address(g *config.Group, doc *element, fresh bool) {
	s, e := setting{g.ID, "group.address"}, im.one(doc, addressElement)
	if e == nil {
		if fresh {
			im.lack("group-address", "%s gives %s no off-network address, so it has %s, made from its ID. "+
				"Other vendors' devices will not use that: set the group's address to theirs.", doc.file, g.ID, g.Address)
		}
		return
	}
	a, err := netip.ParseAddr(e.text)
	switch {
	case err != nil || config.CheckMulticast(a) != nil:
		im.fail(e, "%.60q is not a multicast address for a sidelink: use one such as 239.1.2.3 or ff12::7", e.text)
	case a.Is4() != im.b.Sidelink.Address.Is4() && im.report.Standalone:
		im.fail(e, "%s is not of the family of the other groups' addresses: a device uses IPv4 or IPv6, so leave some groups out", a)
	case a.Is4() != im.b.Sidelink.Address.Is4():
		im.fail(e, "%s is not of the family of the bundle's addresses: provision with --ipv6=%t, and import again", a, a.Is6())
	default:
		if !fresh && a != g.Address {
			im.shared = append(im.shared, s.String())
		}
		set(im, s, &g.Address, a, e)
	}
}

// members applies a group's list, and returns the URI of each member's entry, by which rules may name them.
func (im *importer) members(g *config.Group, doc *element) map[mcdata.ID]mcdata.ID {
	entries, uris := doc.all("list/entry"), map[mcdata.ID]mcdata.ID{}
	if len(entries) == 0 {
		return uris
	}
	if len(entries) > config.MaxUsers {
		im.fail(entries[config.MaxUsers], "this member is one more than the %d that a group may have: split the group", config.MaxUsers)
		return uris
	}
	var members []mcdata.ID
	for _, e := range entries {
		for _, own := range e.all("mcdata-mcdata-id") {
			own.use()
		}
		if id := im.id(e, memberURI(e)); id != "" {
			im.meet(id, e, e.first("display-name"), e.first("participant-type"), nil)
			members, uris[id] = append(members, id), mcdata.ID(e.attributes["uri"])
		}
	}
	if dropped := slices.DeleteFunc(g.Members, func(id mcdata.ID) bool { _, kept := uris[id]; return kept }); len(dropped) > 0 {
		im.warn("members-dropped", "%s does not list %s, whom the bundle had in %s. If they belong there, ask the operator to add them.", doc.file, some(dropped), g.ID)
	}
	g.Members = distinct(members)
	im.took(setting{g.ID, "group.members"}, console.Count(len(g.Members), "member"), entries[0].parent)
	return uris
}

func (im *importer) groupRights(g *config.Group, doc *element, uris map[mcdata.ID]mcdata.ID) {
	rules, user := im.ruleset(doc), im.b.User.ID
	alerts := setting{g.ID, "group.allow_alert"}
	if held, from := im.right(rules, "mcdata-allow-emergency-alert").heldBy(user, uris[user]); from != nil {
		set(im, alerts, &g.AllowAlert, held, from)
	} else if g.AllowAlert {
		im.assumed = append(im.assumed, alerts.String())
	}

	transmit := im.right(rules, "mcdata-allow-transmit-data-in-this-group")
	if len(transmit) == 0 {
		im.lack("transmit-rights", "%s does not say who may send to %s, so nobody is barred by it. To limit that, set the group's transmitters.", doc.file, g.ID)
		return
	}
	from, s := transmit[0].action, setting{g.ID, "group.transmitters"}
	g.Transmitters = slices.DeleteFunc(slices.Clone(g.Members), func(id mcdata.ID) bool {
		held, _ := transmit.heldBy(id, uris[id])
		return !held
	})
	switch len(g.Transmitters) {
	case len(g.Members):
		g.Transmitters = nil
		im.took(s, "every member", from)
	case 0: // an empty list would let everyone
		set(im, setting{g.ID, "group.allow_sds"}, &g.AllowSDS, false, from)
		set(im, setting{g.ID, "group.allow_files"}, &g.AllowFiles, false, from)
	default:
		im.took(s, console.Count(len(g.Transmitters), "member"), from)
	}
}

// statuses applies the values of enhanced status. The standard has no mark for
// trouble, so a value has it if the group had one of that name with it.
func (im *importer) statuses(g *config.Group, doc *element, fresh bool) {
	list, stated := doc.first("mcdata-enhanced-status-operational-values"), im.one(doc, "mcdata-allow-enhanced-status")
	if fresh || list != nil || stated != nil {
		im.allow(setting{g.ID, "group.allow_status"}, &g.AllowStatus, stated, list)
	}
	if list == nil {
		if fresh {
			g.Statuses = nil // our numbers would mean something else to the operator's devices
		}
		return
	}
	fold := func(name string) string { return strings.ToLower(strings.ReplaceAll(name, " ", "-")) }
	trouble, numbers, names := map[string]bool{}, map[uint16]bool{}, map[string]bool{}
	for _, s := range g.Statuses {
		trouble[fold(s.Name)] = s.Trouble
	}
	var statuses []config.Status
	for _, e := range list.all("status") {
		at, number := e, e.attributes["id"]
		if id := im.one(e, "id"); id != nil {
			at, number = id, id.text
		}
		s := config.Status{ID: uint16(im.number(at, number, 0, math.MaxUint16))}
		s.Name = cmp.Or(im.name(english(e, "shortText")), number)
		if s.Trouble = trouble[fold(s.Name)]; numbers[s.ID] || names[strings.ToLower(s.Name)] {
			im.fail(e, "an earlier status has the number %d or the name %.40q: give each its own", s.ID, s.Name)
		}
		statuses, numbers[s.ID], names[strings.ToLower(s.Name)] = append(statuses, s), true, true
	}
	s := setting{g.ID, "group.statuses"}
	if !fresh && !slices.Equal(statuses, g.Statuses) {
		im.shared = append(im.shared, s.String())
	}
	g.Statuses = statuses
	im.took(s, console.Count(len(statuses), "value"), list)
	if !slices.ContainsFunc(statuses, func(s config.Status) bool { return s.Trouble }) {
		im.lack("trouble", "No status of %s puts a member at the top of the crew table. Set trouble = true on those that should.", g.ID)
	}
}

// english returns the English text among pairs of langType and langText, or else the first.
func english(parent *element, name string) *element {
	languages, texts := parent.all(name+"/langType"), parent.all(name+"/langText")
	if len(texts) == 0 {
		return parent.first(name)
	}
	i := slices.IndexFunc(languages, func(e *element) bool { return strings.HasPrefix(strings.ToLower(e.text), "en") })
	if i < 0 || i >= len(texts) {
		i = 0
	}
	if i < len(languages) {
		languages[i].use()
	}
	return texts[i]
}

// relayCode takes the groups' relay service code if they agree on it: a device has one.
func (im *importer) relayCode(docs []*element) {
	var found []*element
	for _, doc := range docs {
		found = append(found, doc.all("off-network-ProSe-relay-service-code")...)
	}
	if len(found) == 0 {
		return
	}
	differ := slices.ContainsFunc(found, func(e *element) bool { return !strings.EqualFold(e.text, found[0].text) })
	for _, e := range found {
		if differ {
			e.pass("the groups differ, and a device has one")
		} else {
			e.use()
		}
	}
	if s, field := key("network.relay_service_code"), &im.b.Network.RelayCode; !differ {
		code := uint32(im.hexNumber(found[0], 0, 1<<24-1))
		if code != *field && !im.report.Standalone {
			im.shared = append(im.shared, s.String())
		}
		set(im, s, field, code, found[0])
	}
}
