package core

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"mcagent/internal/adhoc"
	"mcagent/internal/config"
	"mcagent/internal/keys"
	"mcagent/internal/store"
	"mcagent/mcdata"
	"mcagent/offnet"
)

// A membership is the user's groups: those of the bundle, and ad hoc ones. An ad
// hoc group stays after its end, for its history and for what is still on its way.
type membership struct {
	list []*config.Group // the provisioned ones first
	byID map[mcdata.ID]*config.Group

	adhoc    map[mcdata.ID]*adhoc.Group
	rolls    map[mcdata.ID]*heldRoll // of others' groups too
	unstored bool                    // one of those has changed since the last commit
	blocked  bool                    // their notices, if any, all wait for keys
	reviewed time.Time               // up to when their ends have been announced
	reviewAt time.Time
}

// group returns one of the user's groups, or nil.
func (c *Core) group(id mcdata.ID) *config.Group { return c.groups.byID[id] }

func (c *Core) ownGroups() []mcdata.ID {
	var ids []mcdata.ID
	for _, g := range c.groups.list {
		ids = append(ids, g.ID)
	}
	return ids
}

func (c *Core) loadGroups() {
	c.groups.adhoc = map[mcdata.ID]*adhoc.Group{}
	c.store.Adhoc(func(g adhoc.Group) { c.groups.adhoc[g.ID()] = &g })
	c.indexGroups()
}

// indexGroups follows a change of the bundle or of an ad hoc group.
func (c *Core) indexGroups() {
	m := &c.groups
	m.list, m.byID, m.reviewAt, m.blocked = nil, map[mcdata.ID]*config.Group{}, c.now, false
	for i := range c.bundle.Groups {
		m.list = append(m.list, &c.bundle.Groups[i])
	}
	secrets := map[mcdata.ID]keys.Adhoc{}
	for _, id := range slices.Sorted(maps.Keys(m.adhoc)) {
		if g := m.adhoc[id]; c.provisioned(id) {
			delete(m.adhoc, id)
		} else if g.Formed() {
			group, source := g.Config(), keys.Adhoc{Preconfigured: c.preconfiguredOf(id)}
			for _, key := range g.Keys {
				source.Secrets = append(source.Secrets, key.Secret)
			}
			if model := c.preconfigured(g.Like); g.Served != nil && model != nil {
				group.Protected = model.Protected
			}
			m.list, secrets[id] = append(m.list, group), source
		}
	}
	for _, g := range m.list {
		m.byID[g.ID] = g
	}
	c.ring.SetAdhoc(secrets)
}

// provisioned reports whether the bundle gives an ID to anything.
func (c *Core) provisioned(id mcdata.ID) bool {
	b := c.bundle
	return id == b.User.ID || c.roster.contacts[id] != nil || b.Group(id) != nil || slices.Contains(b.OtherGroups, id)
}

func (c *Core) offnetGroups() map[mcdata.ID]offnet.Group {
	groups := map[mcdata.ID]offnet.Group{}
	for _, g := range c.groups.list {
		if record := c.groups.adhoc[g.ID]; record == nil || record.Served != nil || len(record.Keys) > 0 {
			groups[g.ID] = offnet.Group{Address: g.Address, Protected: g.Protected, Priority: g.Priority,
				Members: len(g.Members), Adhoc: record != nil}
		}
	}
	return groups
}

// resolveGroup finds one of the user's groups. No name means the emergency target, or
// the only provisioned group: nobody's invitation changes where a mayday goes.
func (c *Core) resolveGroup(name string) (*config.Group, error) {
	if name == "" {
		if g := c.group(c.bundle.Profile.EmergencyTarget); g != nil {
			return g, nil
		}
		if len(c.bundle.Groups) == 1 {
			return &c.bundle.Groups[0], nil
		}
		return nil, Refuse(Invalid, fmt.Sprintf("the bundle sets no profile.emergency_target: name one of the groups %s", Sample(c.ownGroups())))
	}
	id, err := c.resolve("group", name, slices.Concat(c.ownGroups(), c.bundle.OtherGroups))
	return c.group(id), cmp.Or(err, c.checkMember(id))
}

func (c *Core) checkMember(id mcdata.ID) error {
	if slices.Contains(c.bundle.OtherGroups, id) {
		return Refuse(Forbidden, fmt.Sprintf("%s is not a member of %s: add the group to their row of the roster, and provision again", c.bundle.User.ID, id))
	}
	return nil
}

// ended reports whether an ID is that of an ad hoc group which the user can no longer use.
func (c *Core) ended(id mcdata.ID) bool {
	if g := c.groups.adhoc[id]; g != nil {
		return g.State(c.now) != adhoc.Active
	}
	return adhoc.IsID(id) && !c.provisioned(id) // so long ago that it is forgotten
}

func (c *Core) checkActive(id mcdata.ID) error {
	if !c.ended(id) {
		return nil
	}
	why := "has ended: form another with mcagent adhoc create"
	if g := c.groups.adhoc[id]; g != nil {
		why = map[adhoc.State]string{
			adhoc.Expired:  "has expired: form another with mcagent adhoc create",
			adhoc.Released: "was released: form another with mcagent adhoc create",
			adhoc.Removed:  "has removed this user: ask " + c.name(g.Creator) + " to add them again",
			adhoc.Left:     "was left by this user: ask " + c.name(g.Creator) + " to add them again",
		}[g.State(c.now)]
	}
	return Refuse(Forbidden, fmt.Sprintf("the ad hoc group %s %s", c.name(id), why))
}

// outsider returns the sender or the user, if they were out of an ad hoc group when
// a message was sent to it. An emergency is taken from whoever could send it.
func (c *Core) outsider(m *store.Message) mcdata.ID {
	if g := c.groups.adhoc[m.To]; g != nil && m.Priority != mcdata.Emergency {
		for _, user := range []mcdata.ID{m.From, g.Self} {
			if seat := g.Seat(user); !seat.Taken() && m.Born.After(seat.Since) {
				return user
			}
		}
	}
	return ""
}
