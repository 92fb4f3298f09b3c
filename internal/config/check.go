package config

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"mcagent/internal/config/schema"
	"mcagent/mcdata"
	"mcagent/prose"
)

// The fleet's port must leave these to TS 24.282 and to discovery.
const (
	standardPort = 8809
	mdnsPort     = 5353
)

// Check reports the mistakes in a bundle as a *textfile.Problems. It checks the
// form of the keys, not whether they belong together.
func (b *Bundle) Check() error {
	var doc schema.Document
	b.check(&doc)
	return doc.Err()
}

// A checker holds the rules that the tags cannot state.
type checker struct {
	*schema.Document
	b *Bundle
}

func (b *Bundle) check(doc *schema.Document) {
	schema.Check(doc, b)
	c := checker{doc, b}
	c.identities()
	c.sidelink()
	c.settings()
	c.network()
	c.keyList("keys.fleet", b.Keys.Fleet)
	for i := range b.Groups {
		c.group(schema.Path("group").Entry(i), &b.Groups[i])
	}
	c.partners()
	c.applications()
}

// taken adds key to set, and reports whether it was there already.
func taken[K comparable](set map[K]bool, key K) bool {
	was := set[key]
	set[key] = true
	return was
}

func (c checker) identities() {
	b := c.b
	ids := map[mcdata.ID]bool{}
	infos := map[mcdata.UserInfoID]bool{b.User.UserInfo: true}
	claim := func(p schema.Path, id mcdata.ID) {
		if taken(ids, id) {
			c.Report(p, fmt.Errorf("%.80q already names the user, a group or a contact: list each once", id))
		}
	}
	named := func(p schema.Path, id mcdata.ID, name string) {
		claim(p.Key("id"), id)
		c.Report(p.Key("name"), CheckName(name))
	}
	named("user", b.User.ID, b.User.Name)
	c.Report("user.organization", CheckName(b.User.Organization))
	c.Report("keys.kms", CheckName(b.Keys.KMS))
	for i, g := range b.Groups {
		named(schema.Path("group").Entry(i), g.ID, g.Name)
	}
	for i, contact := range b.Contacts {
		p := schema.Path("contact").Entry(i)
		named(p, contact.ID, contact.Name)
		if contact.UserInfo != (mcdata.UserInfoID{}) && taken(infos, contact.UserInfo) {
			c.Report(p.Key("user_info_id"), fmt.Errorf("%s belongs to another user: give each their own", contact.UserInfo))
		}
	}
	for i, id := range b.OtherGroups {
		claim(schema.Path("other_groups").Entry(i), id)
	}
	for i, p := range b.Partners {
		claim(schema.Path("partner").Entry(i).Key("preconfigured_group"), p.Group)
	}
	if target := b.Profile.EmergencyTarget; target != "" && b.Group(target) == nil {
		c.Report("profile.emergency_target", fmt.Errorf("%.80q is not one of the user's groups: use the id of a [[group]]", target))
	}
	for i, r := range b.Keys.Revoked {
		if r.ID == b.User.ID && r.Generation >= b.Keys.Generation {
			c.Report(schema.Path("keys.revoked").Entry(i), errors.New("it revokes this bundle's own keys: get new ones with `mcagent provision reinstate`"))
		}
	}
}

func (c checker) sidelink() {
	s := c.b.Sidelink
	c.Report("sidelink.interface", CheckInterface(s.Interface))
	c.Report("sidelink.fleet_address", CheckMulticast(s.Address))
	if s.Port == standardPort || s.Port == mdnsPort {
		c.Report("sidelink.fleet_port", fmt.Errorf("port %d is taken by TS 24.282 or by mDNS: use another, such as 8810", s.Port))
	}
	if s.Marking == prose.MarkDSCP {
		if err := (prose.Marking{Mode: s.Marking, Values: s.Marks}).Validate(); err != nil {
			c.Report("sidelink.marks", fmt.Errorf(`%w: lower it, or set marking = "traffic-class"`, err))
		}
	}
}

// CheckMulticast reports why a sidelink cannot use an address for a group, or nil.
func CheckMulticast(a netip.Addr) error {
	switch {
	case !a.IsMulticast() || a.Is4In6():
		return fmt.Errorf("%q is not a multicast address: use one in 239.0.0.0/8 or ff12::/16", a)
	case a.Zone() != "":
		return fmt.Errorf("%.80q names an interface: remove the %% and what follows", a)
	case a.IsInterfaceLocalMulticast():
		return fmt.Errorf("%q never leaves this device: use an address in ff12::/16", a)
	}
	return nil
}

func (c checker) settings() {
	if t := c.b.Timers; t.TFE1 <= t.TFE2 {
		c.Report("timers.tfe1", fmt.Errorf("%s would mark an alert silent between its copies: make it longer than tfe2, which is %s", t.TFE1, t.TFE2))
	}
	switch p := c.b.Position; p.Source {
	case PositionGPSD:
		host, port, _ := net.SplitHostPort(p.GPSD)
		if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 || host == "" {
			c.Report("position.gpsd", fmt.Errorf(`%.80q is not a host and a port: write it as "127.0.0.1:2947"`, p.GPSD))
		}
	case PositionFixed:
		if p.Latitude == 0 && p.Longitude == 0 {
			c.Report("position.source", errors.New("a fixed position needs a place: set latitude and longitude"))
		}
	}
}

func (c checker) keyList(p schema.Path, keys []Key) {
	ids, uses := map[uint32]bool{}, map[KeyUse]bool{}
	for i, k := range keys {
		if taken(ids, k.ID) {
			c.Report(p.Entry(i).Key("id"), fmt.Errorf("two keys have the ID %d: remove one", k.ID))
		}
		if taken(uses, k.Use) && k.Use != KeyRetired {
			c.Report(p.Entry(i).Key("use"), fmt.Errorf("two keys are %q: remove one, or make it retired", k.Use))
		}
	}
	mayBeCurrent := func(k Key) bool { return k.Use != KeyNext && k.Use != KeyRetired }
	if len(keys) > 0 && !slices.ContainsFunc(keys, mayBeCurrent) {
		c.Report(p, errors.New(`no key is current: set use = "current" on the one to send with`))
	}
}

func (c checker) group(p schema.Path, g *Group) {
	c.Report(p.Key("address"), CheckMulticast(g.Address))
	if fleet := c.b.Sidelink.Address; fleet.IsMulticast() && g.Address.Is4() != fleet.Is4() {
		c.Report(p.Key("address"), fmt.Errorf("%q is not of the family of sidelink.fleet_address, %q: make both IPv4 or both IPv6", g.Address, fleet))
	}
	if g.Protected && len(g.Keys) == 0 {
		c.Report(p.Key("keys"), errors.New("a protected group needs a key: provision it without --plain, or set protected = false"))
	}
	c.keyList(p.Key("keys"), g.Keys)
	members := make(map[mcdata.ID]bool, len(g.Members))
	for i, id := range g.Members {
		if taken(members, id) {
			c.Report(p.Key("members").Entry(i), fmt.Errorf("%.80q is listed twice: remove one", id))
		}
	}
	numbers, names := make(map[uint16]bool, len(g.Statuses)), make(map[string]bool, len(g.Statuses))
	for i, s := range g.Statuses {
		if taken(numbers, s.ID) {
			c.Report(p.Key("statuses").Entry(i).Key("id"), fmt.Errorf("two statuses have the number %d: give each its own", s.ID))
		}
		err := CheckName(s.Name)
		if taken(names, strings.ToLower(s.Name)) {
			err = fmt.Errorf("two statuses are called %.40q: rename one", s.Name)
		}
		if err != nil {
			c.Report(p.Key("statuses").Entry(i).Key("name"), err)
		}
	}
}

func (c checker) applications() {
	names, ids, extended := map[string]bool{}, map[uint8]bool{}, map[string]bool{}
	for i, a := range c.b.Applications {
		p := schema.Path("application").Entry(i)
		c.Report(p.Key("name"), CheckName(a.Name))
		if taken(names, strings.ToLower(a.Name)) {
			c.Report(p.Key("name"), fmt.Errorf("two applications are called %.40q: rename one", a.Name))
		}
		if a.ID == 0 && a.Extended == "" {
			c.Report(p.Key("id"), errors.New("nothing can be addressed to this application: set id or extended_id"))
		}
		if a.ID != 0 && taken(ids, a.ID) {
			c.Report(p.Key("id"), fmt.Errorf("two applications have the ID %d: give each its own", a.ID))
		}
		if a.Extended != "" && taken(extended, a.Extended) {
			c.Report(p.Key("extended_id"), fmt.Errorf("two applications have the extended ID %.80q: give each its own", a.Extended))
		}
		if len(a.Command) > 0 && a.Command[0] == "" {
			c.Report(p.Key("command"), errors.New("the program's name is empty: put it first, before its arguments"))
		}
		if len(a.Command) > 0 && a.Unit != "" {
			c.Report(p.Key("unit"), errors.New("the application has both a command and a unit: keep one"))
		}
	}
}
