package core

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"mcagent/internal/adhoc"
	"mcagent/internal/config"
	"mcagent/mcdata"
	"mcagent/offnet"
	"mcagent/offnet/catchup"
	"mcagent/onnet"
)

// This file is the ad hoc groups that the server forms (TS 23.282 7.17.3). Such a group has
// no secret of its own, so it is usable as soon as a member hears of it.

// preconfigured returns a group that an ad hoc one can be modelled on, or nil if the user lacks its key.
func (c *Core) preconfigured(id mcdata.ID) *config.Group {
	b := c.bundle
	if g := b.Group(id); g != nil {
		return g
	}
	g := config.DefaultGroup()
	if g.ID = id; len(b.Groups) > 0 {
		g.Statuses = cmp.Or(b.Group(b.Profile.EmergencyTarget), &b.Groups[0]).Statuses
	}
	if slices.ContainsFunc(b.Partners, func(p config.Partner) bool { return p.Group == id && len(p.Keys) > 0 }) {
		return &g
	} else if g.Protected = b.Profile.ProtectOneToOne; config.IsFleetGroup(id) {
		return &g
	}
	return nil
}

// served reports whether an ID is that of a group which a server formed.
func (c *Core) served(id mcdata.ID) bool {
	return c.groups.adhoc[id] != nil && c.groups.adhoc[id].Served != nil
}

// keyed is the same for one with a key of its own. Only mcagent can be in that, so its traffic goes only as items.
func (c *Core) keyed(id mcdata.ID) bool { return c.groups.adhoc[id] != nil && !c.served(id) }

// preconfiguredOf returns what a request to a served group must name, or "".
func (c *Core) preconfiguredOf(id mcdata.ID) mcdata.ID {
	if !c.served(id) {
		return ""
	}
	return c.groups.adhoc[id].Like
}

// followServer takes the server's word on a group.
func (c *Core) followServer(told *onnet.AdhocGroup, born time.Time) error {
	if config.CheckName(told.Name) != nil || len(told.Criteria) > adhoc.MaxCriteria || len(told.Members) > config.MaxUsers {
		return catchup.ErrMalformed
	}
	return c.followServed(told.ID, born, adhoc.Roll{Origin: adhoc.Origin{Creator: told.Creator, Nonce: told.Nonce}, Revision: told.Revision,
		Lifetime: min(cmp.Or(told.Lifetime, time.Duration(c.bundle.Limits.AdhocLifetime)), adhoc.MaxLifetime), Released: told.Released,
		Like: told.Preconfigured, Members: told.Members, Name: told.Name, Criteria: told.Criteria})
}

// followServed takes news of a served group, from the server or from its creator's roll.
func (c *Core) followServed(id mcdata.ID, born time.Time, r adhoc.Roll) error {
	g, self, model := c.groups.adhoc[id], c.bundle.User.ID, c.preconfigured(r.Like)
	switch {
	case c.provisioned(id), g != nil && g.Served == nil:
		return offnet.ErrForged
	case g != nil:
		g = g.Clone()
	case !slices.Contains(r.Members, self):
		return nil
	case model == nil:
		return offnet.ErrUnknownKey
	case !c.roomForAdhoc(r.Creator):
		return offnet.ErrOverload
	default:
		g = &adhoc.Group{Origin: adhoc.Origin{Creator: r.Creator}, Self: self, Served: &adhoc.Service{ID: id},
			Settings: adhoc.Like(model, cmp.Or(r.Name, defaultAdhocName(id)))}
	}
	seat, news := g.Seat(self), g.Follow(born, r)
	if r.Creator == self && r.ID() == id && g.Nonce != r.Nonce {
		g.Nonce, news = r.Nonce, true
	}
	if !news {
		return nil
	}
	// The creator's device passes the news on to members whom the server cannot reach.
	g.RollDue = g.Creator == self && g.Origin.ID() == id
	if c.keepAdhoc(g); !seat.Taken() {
		c.offnet.Reread(c.now, id)
	}
	return nil
}

// DraftServed returns what to ask the server for.
func (c *Core) DraftServed(d AdhocDraft) (want onnet.AdhocGroup, err error) {
	if (d.Criteria == "") == (len(d.Members) == 0) {
		return want, Refuse(Invalid, "name the members or give criteria, but not both")
	}
	if want.Nonce, want.Name, err = c.nameAdhoc(d); err != nil {
		return want, err
	}
	if want.Lifetime = d.lifetime(); d.Like != "" {
		model, err := c.modelOf(d)
		if err != nil {
			return want, err
		}
		want.Preconfigured = model.ID
	}
	if d.Criteria == "" {
		want.Members, err = c.resolveUsers(d.Members, c.users())
		all := append(slices.DeleteFunc(slices.Clone(want.Members), func(id mcdata.ID) bool { return id == c.bundle.User.ID }), c.bundle.User.ID)
		return want, cmp.Or(err, c.checkSize(len(all)), c.checkShared(all))
	}
	criteria, err := adhoc.ParseCriteria(d.Criteria, c.freshFix())
	if err != nil {
		return want, Refuse(Invalid, "the criteria cannot be used: "+err.Error())
	}
	want.Criteria = criteria.String()
	return want, nil
}

// NamesServed reports whether a name is that of an active group which only the server can change.
func (c *Core) NamesServed(name string) bool {
	g, err := c.activeAdhoc(name)
	return err == nil && g.Served != nil
}

// ServedGroup returns the group that the server has answered with, as the device has it.
func (c *Core) ServedGroup(told onnet.AdhocGroup) (Group, error) {
	if !c.served(told.ID) {
		return Group{}, Refuse(Unavailable, fmt.Sprintf("the server has formed %s like %s, which this device has no key or no room for: "+
			"check that both were provisioned together", told.ID, told.Preconfigured))
	}
	return c.groupView(c.group(told.ID)), nil
}

// LeftServed notes that the user left by choice. The server's word is only that the user is out, and a partner's may be yet to come.
func (c *Core) LeftServed(id mcdata.ID) (Group, error) {
	if !c.served(id) {
		return Group{}, c.checkActive(id)
	}
	g := c.groups.adhoc[id].Clone()
	g.Leave(c.now)
	return c.enact(g)
}
