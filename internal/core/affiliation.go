package core

import (
	"fmt"
	"slices"

	"mcagent/internal/store"
	"mcagent/mcdata"
	"mcagent/onnet"
)

// This file is affiliation (TS 23.282 7.2) and functional aliases (TS 23.280 10.13):
// what the user wants of the server, which outlasts coverage and restarts.

// StandingState says how far a wish has come.
type StandingState string

// The states.
const (
	NotWanted StandingState = "inactive"
	Pending   StandingState = "pending" // the server is out of reach, or has not granted it
	Granted   StandingState = "active"
)

// A Standing is the user's affiliation to a group, or hold on a functional alias.
type Standing struct {
	ID    mcdata.ID     `json:"id"`
	Name  string        `json:"name"`
	State StandingState `json:"state"`
}

func (c *Core) standings(all, wanted, granted []mcdata.ID) []Standing {
	list := []Standing{}
	for _, id := range all {
		s := Standing{id, c.name(id), NotWanted}
		if slices.Contains(wanted, id) {
			if s.State = Pending; slices.Contains(granted, id) {
				s.State = Granted
			}
		}
		list = append(list, s)
	}
	return list
}

func (c *Core) provisionedGroups() (ids []mcdata.ID) {
	for _, g := range c.bundle.Groups {
		ids = append(ids, g.ID)
	}
	return ids
}

// Wishes returns the groups and the aliases to ask the server for.
func (c *Core) Wishes() (groups, aliases []mcdata.ID) {
	groups = slices.DeleteFunc(c.provisionedGroups(), func(id mcdata.ID) bool { return slices.Contains(c.wishes.Unaffiliated, id) })
	return groups, slices.DeleteFunc(slices.Clone(c.wishes.Aliases), func(id mcdata.ID) bool { return !slices.Contains(c.bundle.Aliases, id) })
}

// Affiliations lists the user's provisioned groups.
func (c *Core) Affiliations() []Standing {
	wanted, _ := c.Wishes()
	return c.standings(c.provisionedGroups(), wanted, c.registration.Groups)
}

// Aliases lists the fleet's functional aliases.
func (c *Core) Aliases() []Standing {
	return c.standings(c.bundle.Aliases, c.wishes.Aliases, c.registration.Aliases)
}

func (c *Core) wish(list *[]mcdata.ID, id mcdata.ID, listed bool) {
	if slices.Contains(*list, id) == listed {
		return
	}
	if *list = slices.DeleteFunc(slices.Clone(*list), func(other mcdata.ID) bool { return other == id }); listed {
		*list = append(*list, id)
	}
	c.store.SetWishes(c.wishes)
}

// Affiliate says whether the server is to deliver a group's traffic. The sidelink does in any case.
func (c *Core) Affiliate(name string, on bool) (mcdata.ID, error) {
	id, err := c.resolve("group", name, c.provisionedGroups())
	if err == nil {
		c.wish(&c.wishes.Unaffiliated, id, !on)
	}
	return id, err
}

// ActivateAlias takes a functional alias, or gives it up.
func (c *Core) ActivateAlias(name string, on bool) (mcdata.ID, error) {
	id, err := c.resolve("functional alias", name, c.bundle.Aliases)
	if err == nil {
		c.wish(&c.wishes.Aliases, id, on)
	}
	return id, err
}

// sendAs settles a draft's aliases.
func (c *Core) sendAs(m *store.Message, d Draft) (err error) {
	if m.ToAlias = d.Called; d.As == "" {
		return nil
	}
	if m.FromAlias, err = c.resolve("functional alias", d.As, c.bundle.Aliases); err != nil {
		return err
	}
	if !slices.Contains(c.wishes.Aliases, m.FromAlias) || c.Registered() && !slices.Contains(c.registration.Aliases, m.FromAlias) {
		return Refuse(Forbidden, fmt.Sprintf("%s is not active for this user: run mcagent alias activate %s", m.FromAlias, m.FromAlias.User()))
	}
	return nil
}

// noteAliases adds what the server vouches for to a message that has just come, by any path.
func (c *Core) noteAliases(a onnet.Arrival) {
	sds, _ := a.Message.(*mcdata.SDS)
	if f, ok := a.Message.(*mcdata.FDSignalling); ok {
		sds = &f.About
	}
	if sds == nil || a.As == "" && a.Called == "" {
		return
	}
	c.poll()
	if m, _ := c.lookUp(sds.Sender, sds.ID); m != nil && !m.Out && m.FromAlias == "" && m.ToAlias == "" {
		m.FromAlias, m.ToAlias = a.As, a.Called
		c.store.Update(m)
	}
}

// AliasNamed returns the functional alias that a draft is for, or "". A user or a group of that name comes first.
func (c *Core) AliasNamed(name string) mcdata.ID {
	alias, err := c.resolve("functional alias", name, c.bundle.Aliases)
	if err != nil {
		return ""
	} else if _, err := c.resolveParty(name); err == nil {
		return ""
	}
	return alias
}

// Standing returns that of a group or an alias, and whether a server that is there has yet to act on the user's wish.
func (c *Core) Standing(id mcdata.ID) (s Standing, awaited bool) {
	all := slices.Concat(c.Affiliations(), c.Aliases())
	if i := slices.IndexFunc(all, func(s Standing) bool { return s.ID == id }); i >= 0 {
		s = all[i]
	}
	held := slices.Contains(c.registration.Groups, id) || slices.Contains(c.registration.Aliases, id)
	return s, c.Registered() && held == (s.State == NotWanted)
}
