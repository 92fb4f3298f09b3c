package core

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"mcagent/internal/adhoc"
	"mcagent/internal/config"
	"mcagent/mcdata"
)

// This file is what a user asks of ad hoc groups (TS 23.282 7.17).

// maxDispatches bounds the changes to one group that wait for the sidelink.
const maxDispatches = 64

// An AdhocDraft asks for an ad hoc group.
type AdhocDraft struct {
	Members []string `json:"members,omitempty"` // names; the user is a member too
	TTL     float64  `json:"ttl"`               // seconds
	Name    string   `json:"name,omitempty"`
	Like    string   `json:"like,omitempty"` // a provisioned group; by default the emergency target
	// Criteria, in the place of Members, have the server choose them.
	Criteria string `json:"criteria,omitempty"`
	// SharedKey has the server form the group, under a preconfigured group's key, as criteria always do.
	SharedKey bool `json:"shared_key,omitzero"`
}

// Adhoc is what an ad hoc group has beyond other groups.
type Adhoc struct {
	State     adhoc.State `json:"state"`
	Creator   mcdata.ID   `json:"creator"`
	Like      mcdata.ID   `json:"like"`
	SharedKey bool        `json:"shared_key"` // the server formed it, and its key follows from that of Like
	Criteria  string      `json:"criteria,omitempty"`
	ExpiresAt time.Time   `json:"expires_at"`
	EndedAt   time.Time   `json:"ended_at,omitzero"`
}

// CreateAdhoc forms a group of the user and the members that a draft lists, with a key of its own.
func (c *Core) CreateAdhoc(d AdhocDraft) (Group, error) {
	nonce, name, err := c.nameAdhoc(d)
	if err != nil {
		return Group{}, err
	}
	model, err := c.modelOf(d)
	if err != nil {
		return Group{}, err
	}
	members, err := c.resolveUsers(d.Members, c.users())
	if err != nil {
		return Group{}, err
	}
	g := adhoc.New(c.now, adhoc.Origin{Creator: c.bundle.User.ID, Nonce: nonce}, adhoc.Like(model, name), d.lifetime())
	if members = slices.DeleteFunc(members, func(id mcdata.ID) bool { return id == g.Creator }); len(members) == 0 {
		return Group{}, Refuse(Invalid, "an ad hoc group needs a member besides this user: name one")
	} else if err := c.checkSeats(g, members); err != nil {
		return Group{}, err
	}
	return c.revise(g, members)
}

func (d AdhocDraft) lifetime() time.Duration { return time.Duration(d.TTL * float64(time.Second)) }

func defaultAdhocName(id mcdata.ID) string { return fmt.Sprintf("%.12s", id.User()) }

// nameAdhoc makes the checks that any new group gets, and returns its nonce and its name.
func (c *Core) nameAdhoc(d AdhocDraft) (nonce uint64, name string, err error) {
	origin, longest := adhoc.Origin{Creator: c.bundle.User.ID, Nonce: c.random.Uint64()}, time.Duration(c.bundle.Limits.AdhocLifetime)
	name = cmp.Or(strings.TrimSpace(d.Name), defaultAdhocName(origin.ID()))
	switch err := cmp.Or(config.CheckName(name), origin.ID().Check()); {
	case !c.bundle.Profile.CreateAdhoc:
		return 0, "", forbid("this user may not form ad hoc groups", "profile.allow_adhoc_groups")
	case !(d.TTL >= 1 && d.TTL <= longest.Seconds()):
		return 0, "", Refuse(Invalid, fmt.Sprintf("the time to live must be from 1s to %v (limits.adhoc_lifetime): give one such as 10m", longest))
	case err != nil:
		return 0, "", Refuse(Invalid, fmt.Sprintf("the group cannot be named: %v", err))
	case !c.roomForAdhoc(origin.Creator):
		return 0, "", Refuse(Unavailable, fmt.Sprintf("the device holds its limit of ad hoc groups, %d of one creator or %d in all: release or leave one",
			maxAdhocOfCreator, maxAdhoc))
	}
	for _, id := range slices.Concat(c.ownGroups(), c.bundle.OtherGroups, c.users()) {
		if Answers(name, id, c.name(id)) && !c.ended(id) {
			return 0, "", Refuse(Invalid, fmt.Sprintf("%q already names %s: choose another name", name, id))
		}
	}
	return origin.Nonce, name, nil
}

// modelOf returns the provisioned group that a draft takes its settings from.
func (c *Core) modelOf(d AdhocDraft) (*config.Group, error) {
	if len(c.bundle.Groups) == 0 {
		return nil, Refuse(Forbidden, "an ad hoc group takes its settings from a provisioned one, and this user has none: ask somebody else to form it")
	}
	model, err := c.resolveGroup(d.Like)
	if err == nil && !c.provisioned(model.ID) {
		return nil, Refuse(Invalid, fmt.Sprintf("%s is itself ad hoc: name a provisioned group to take the settings from", c.name(model.ID)))
	}
	return model, err
}

func (c *Core) resolveUsers(names []string, among []mcdata.ID) (ids []mcdata.ID, err error) {
	if len(names) == 0 || len(names) > config.MaxUsers {
		return nil, Refuse(Invalid, fmt.Sprintf("name from 1 to %d users", config.MaxUsers))
	}
	for _, name := range names {
		id, err := c.resolve("user", name, among)
		if err != nil {
			return nil, err
		}
		if !slices.Contains(ids, id) {
			ids = append(ids, id)
		}
	}
	return ids, nil
}

func (c *Core) checkSize(size int) error {
	if limit := c.bundle.Limits.AdhocMembers; size > limit {
		return Refuse(TooLarge, fmt.Sprintf("the group would have %d members, and the limit is %d (limits.adhoc_members): name fewer", size, limit))
	}
	return nil
}

// checkSeats refuses users who cannot be made members.
func (c *Core) checkSeats(g *adhoc.Group, users []mcdata.ID) error {
	if err := c.checkSize(len(g.Members()) + len(users)); err != nil {
		return err
	}
	for _, id := range users {
		if c.shutOut(id) {
			return Refuse(Forbidden, fmt.Sprintf("%s is revoked: leave them out", id))
		} else if g.Seat(id).Taken() {
			return Refuse(Invalid, fmt.Sprintf("%s is already a member of %s: leave them out", c.name(id), g.Name))
		}
	}
	return c.checkShared(slices.Concat(g.Members(), users))
}

// checkShared refuses a group that joins a partner's user to one of ours who is not shared with it, since the server would not carry it.
func (c *Core) checkShared(members []mcdata.ID) error {
	ours := slices.DeleteFunc(slices.Clone(members), func(id mcdata.ID) bool { return c.bundle.PartnerOf(id) != nil })
	for i := range c.bundle.Partners {
		p := &c.bundle.Partners[i]
		theirs := slices.IndexFunc(members, func(id mcdata.ID) bool { return c.bundle.PartnerOf(id) == p })
		if theirs < 0 || len(p.Shares) == 0 {
			continue
		}
		if unshared := slices.IndexFunc(ours, func(id mcdata.ID) bool { return !slices.Contains(p.Shares, id) }); unshared >= 0 {
			return Refuse(Forbidden, fmt.Sprintf("%s is not shared with %s, so cannot be in a group with %s: leave one out, or see mcagent provision partner offer",
				c.name(ours[unshared]), p.Domain, c.name(members[theirs])))
		}
	}
	return nil
}

func (c *Core) revise(g *adhoc.Group, users []mcdata.ID) (Group, error) {
	if len(g.Outbox) >= maxDispatches {
		return Group{}, Refuse(Unavailable, "too many changes to the group are waiting to be sent: wait for the sidelink")
	}
	if err := g.Revise(c.now, c.newSecret(), users...); err != nil {
		return Group{}, Refuse(TooLarge, fmt.Sprintf("%v: form a smaller one", err))
	}
	return c.enact(g)
}

// enact keeps a change that the user has made.
func (c *Core) enact(g *adhoc.Group) (Group, error) {
	switch {
	case c.pathless():
		return Group{}, forbid("this user may not work off-network", "profile.allow_off_network")
	case c.failure != nil:
		return Group{}, Refuse(Unavailable, fmt.Sprintf("the store cannot be written (%v): free some space in the state folder", c.failure))
	}
	c.keepAdhoc(g)
	return c.groupView(c.group(g.ID())), nil
}

// activeAdhoc returns a copy of a group that has not ended.
func (c *Core) activeAdhoc(name string) (*adhoc.Group, error) {
	if name == "" {
		return nil, Refuse(Invalid, "name an ad hoc group: see mcagent adhoc list")
	}
	group, err := c.resolveGroup(name)
	if err != nil {
		return nil, err
	}
	g := c.groups.adhoc[group.ID]
	if g == nil {
		return nil, Refuse(Invalid, fmt.Sprintf("%s is a provisioned group: change the roster, and provision again", group.ID))
	}
	return g.Clone(), c.checkActive(group.ID)
}

// ManagedAdhoc returns a copy of a group that the user may change or release.
func (c *Core) ManagedAdhoc(name string) (*adhoc.Group, error) {
	g, err := c.activeAdhoc(name)
	if err == nil && !c.mayManage(g.Self, g.Origin) {
		err = forbid(fmt.Sprintf("only %s, who formed %s, may change or release it", c.name(g.Creator), g.Name), "profile.allow_manage_any_adhoc")
	}
	return g, err
}

func (c *Core) mayManage(user mcdata.ID, group adhoc.Origin) bool {
	contact := c.roster.contacts[user]
	return user == group.Creator || user == c.bundle.User.ID && c.bundle.Profile.ManageAnyAdhoc || contact != nil && contact.ManageAnyAdhoc
}

// CheckAdd returns the group and the users that [Core.AddToAdhoc] would act on, and changes nothing.
func (c *Core) CheckAdd(group string, names []string) (g *adhoc.Group, users []mcdata.ID, err error) {
	if g, err = c.ManagedAdhoc(group); err == nil {
		users, err = c.resolveUsers(names, c.users())
	}
	if err == nil {
		err = c.checkSeats(g, users)
	}
	return g, users, err
}

// AddToAdhoc adds members, who cannot read what was sent before.
func (c *Core) AddToAdhoc(group string, names []string) (Group, error) {
	g, users, err := c.CheckAdd(group, names)
	if err != nil {
		return Group{}, err
	}
	return c.revise(g, users)
}

// CheckRemove is the same for [Core.RemoveFromAdhoc].
func (c *Core) CheckRemove(group string, names []string) (g *adhoc.Group, users []mcdata.ID, err error) {
	if g, err = c.ManagedAdhoc(group); err == nil {
		users, err = c.resolveUsers(names, g.Members())
	}
	switch {
	case err != nil:
	case slices.Contains(users, g.Creator):
		err = errCreatorStays
	case slices.Contains(users, g.Self):
		err = Refuse(Invalid, "a user cannot remove themselves: use mcagent adhoc leave")
	}
	return g, users, err
}

// RemoveFromAdhoc removes members, who cannot read what is sent under the new key.
func (c *Core) RemoveFromAdhoc(group string, names []string) (Group, error) {
	g, users, err := c.CheckRemove(group, names)
	if err != nil {
		return Group{}, err
	}
	return c.revise(g, users)
}

var errCreatorStays = Refuse(Invalid, "the creator stays in an ad hoc group to its end: end it with mcagent adhoc release")

// CheckLeave is the same for [Core.LeaveAdhoc].
func (c *Core) CheckLeave(group string) (*adhoc.Group, error) {
	g, err := c.activeAdhoc(group)
	if err == nil && g.Creator == g.Self {
		err = errCreatorStays
	}
	return g, err
}

// LeaveAdhoc takes the user out of a group.
func (c *Core) LeaveAdhoc(group string) (Group, error) {
	g, err := c.CheckLeave(group)
	if err != nil {
		return Group{}, err
	}
	g.Leave(c.now)
	return c.enact(g)
}

// ReleaseAdhoc ends a group for all its members.
func (c *Core) ReleaseAdhoc(group string) (Group, error) {
	g, err := c.ManagedAdhoc(group)
	if err != nil {
		return Group{}, err
	}
	g.Release(c.now)
	return c.enact(g)
}

// AdhocGroups returns the active ad hoc groups, and with all those that have ended, in the order of their ends.
func (c *Core) AdhocGroups(all bool) []Group {
	views := []Group{}
	for _, g := range c.groups.list {
		if c.groups.adhoc[g.ID] != nil && (all || !c.ended(g.ID)) {
			views = append(views, c.groupView(g))
		}
	}
	end := func(g Group) time.Time { return cmp.Or(g.Adhoc.EndedAt, g.Adhoc.ExpiresAt) }
	slices.SortStableFunc(views, func(a, b Group) int { return end(a).Compare(end(b)) })
	return views
}

// adhocView returns nil for a provisioned group.
func (c *Core) adhocView(id mcdata.ID) *Adhoc {
	g := c.groups.adhoc[id]
	if g == nil {
		return nil
	}
	v := &Adhoc{State: g.State(c.now), Creator: g.Creator, Like: g.Like, ExpiresAt: c.wallOf(g.Expires)}
	if v.SharedKey = g.Served != nil; v.SharedKey {
		v.Criteria = g.Served.Criteria
	}
	if end, _ := g.End(); v.State != adhoc.Active {
		v.EndedAt = c.wallOf(end)
	}
	return v
}
