package agent

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"mcagent/internal/store"
	"mcagent/mcdata"
	"mcagent/onnet"
)

// This file is affiliation (TS 23.282 7.2) and functional aliases (TS 23.280 10.13):
// what the user wants of the server, which outlasts coverage and restarts.

// confirmation is how long a request waits for the server to confirm a wish.
const confirmation = 3 * time.Second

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
	if m.ToAlias = d.called; d.As == "" {
		return nil
	}
	if m.FromAlias, err = c.resolve("functional alias", d.As, c.bundle.Aliases); err != nil {
		return err
	}
	if !slices.Contains(c.wishes.Aliases, m.FromAlias) || c.registered() && !slices.Contains(c.registration.Aliases, m.FromAlias) {
		return refuse(Forbidden, fmt.Sprintf("%s is not active for this user: run mcagent alias activate %s", m.FromAlias, m.FromAlias.User()))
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

// aliasNamed returns the functional alias that a draft is for, or "". A user or a group of that name comes first.
func (c *Core) aliasNamed(name string) mcdata.ID {
	alias, err := c.resolve("functional alias", name, c.bundle.Aliases)
	if err != nil {
		return ""
	} else if _, err := c.resolveParty(name); err == nil {
		return ""
	}
	return alias
}

// callAliases readdresses the drafts that are for an alias to its present holder (TS 24.282 9.2.2.4.2).
func (a *Agent) callAliases(ctx context.Context, drafts ...Draft) ([]Draft, error) {
	if !a.hasAliases.Load() { // which spares each message a turn
		return drafts, nil
	}
	drafts = slices.Clone(drafts)
	aliases := map[string]mcdata.ID{}
	courier, err := view(ctx, a, func(c *Core) *onnet.Client {
		for _, d := range drafts {
			if _, known := aliases[d.To]; !known {
				aliases[d.To] = c.aliasNamed(d.To)
			}
		}
		if !c.registered() {
			return nil
		}
		return a.uplink.courier
	})
	if err != nil {
		return nil, err
	}
	holders := map[mcdata.ID]mcdata.ID{}
	for i, d := range drafts {
		alias := aliases[d.To]
		if alias == "" {
			continue
		}
		if err = onnet.ErrOffline; holders[alias] == "" && courier != nil {
			holders[alias], err = courier.Resolve(ctx, alias)
		}
		if holders[alias] == "" {
			code := Unavailable
			if refusal, ok := errors.AsType[*onnet.Refusal](err); ok && refusal.Reaction == onnet.Stop {
				code, err = NotFound, errors.New("nobody has activated it")
			}
			return nil, refuse(code, fmt.Sprintf("the holder of %s is not known (%v): name a user or a group", alias, err))
		}
		drafts[i].To, drafts[i].called = string(holders[alias]), alias
	}
	return drafts, nil
}

// Affiliations is [Core.Affiliations].
func (a *Agent) Affiliations(ctx context.Context) ([]Standing, error) {
	return view(ctx, a, (*Core).Affiliations)
}

// Aliases is [Core.Aliases].
func (a *Agent) Aliases(ctx context.Context) ([]Standing, error) {
	return view(ctx, a, (*Core).Aliases)
}

// Affiliate is [Core.Affiliate].
func (a *Agent) Affiliate(ctx context.Context, name string, on bool) (Standing, error) {
	return a.confirmed(ctx, func(c *Core) (mcdata.ID, error) { return c.Affiliate(name, on) }, (*Core).Affiliations)
}

// ActivateAlias is [Core.ActivateAlias].
func (a *Agent) ActivateAlias(ctx context.Context, name string, on bool) (Standing, error) {
	return a.confirmed(ctx, func(c *Core) (mcdata.ID, error) { return c.ActivateAlias(name, on) }, (*Core).Aliases)
}

// confirmed makes a wish, and gives a server that is there a moment to act on it.
func (a *Agent) confirmed(ctx context.Context, wish func(*Core) (mcdata.ID, error), list func(*Core) []Standing) (s Standing, err error) {
	id, err := change(ctx, a, wish)
	for end := time.Now().Add(confirmation); err == nil; {
		var waiting bool
		waiting, err = view(ctx, a, func(c *Core) bool {
			for _, other := range list(c) {
				if other.ID == id {
					s = other
				}
			}
			held := slices.Contains(c.registration.Groups, id) || slices.Contains(c.registration.Aliases, id)
			return c.registered() && held == (s.State == NotWanted)
		})
		if err != nil {
			return Standing{}, err
		} else if !waiting || time.Now().After(end) {
			break
		}
		select {
		case <-time.After(confirmation / 100):
		case <-ctx.Done():
		}
	}
	return s, err
}
