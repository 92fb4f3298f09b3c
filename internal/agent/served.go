package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"mcagent/internal/adhoc"
	"mcagent/internal/config"
	"mcagent/internal/onwire"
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

// draftServed returns what to ask the server for.
func (c *Core) draftServed(d AdhocDraft) (want onnet.AdhocGroup, err error) {
	if (d.Criteria == "") == (len(d.Members) == 0) {
		return want, refuse(Invalid, "name the members or give criteria, but not both")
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
		return want, cmp.Or(err, c.checkSize(len(slices.DeleteFunc(slices.Clone(want.Members), func(id mcdata.ID) bool { return id == c.bundle.User.ID }))+1))
	}
	criteria, err := adhoc.ParseCriteria(d.Criteria, c.freshFix())
	if err != nil {
		return want, refuse(Invalid, "the criteria do not parse: "+err.Error())
	}
	want.Criteria = criteria.String()
	return want, nil
}

// askServer makes a request that plan has prepared in a turn. What names it in a refusal, as in "form the group".
func askServer[T any](ctx context.Context, a *Agent, what string, plan func(*Core) (func(*onnet.Client) (T, error), error)) (result T, err error) {
	var courier *onnet.Client
	request, err := change(ctx, a, func(c *Core) (func(*onnet.Client) (T, error), error) {
		request, err := plan(c)
		if err != nil {
			return nil, err
		} else if !c.registered() {
			return nil, refuse(Unavailable, "it takes the MCData server to "+what+", and the device is not registered: see mcagent doctor")
		}
		courier = a.uplink.courier
		return request, nil
	})
	if err != nil {
		return result, err
	}
	result, err = request(courier)
	if refusal, refused := errors.AsType[*onnet.Refusal](err); refused {
		code, remedy := remedyFor(refusal)
		return result, refuse(code, fmt.Sprintf("the server does not %s, because %v: %s", what, refusal, remedy))
	} else if err != nil {
		return result, refuse(Unavailable, fmt.Sprintf("the server has not said whether it could %s (%v): try again", what, err))
	}
	return result, nil
}

func remedyFor(r *onnet.Refusal) (ErrorCode, string) {
	switch onwire.Warning(r.Warning) {
	case onwire.AdhocTooLarge:
		return TooLarge, "name fewer members, or narrow the criteria"
	case onwire.AdhocMembersUnknown:
		return NotFound, "name other members, or widen the criteria"
	case onwire.NoSuchGroup, onwire.NoSuchSession:
		return NotFound, "see mcagent adhoc list and mcagent session list"
	}
	if r.Reaction != onnet.Stop {
		return Unavailable, "try again, or just send: a message needs no session"
	}
	return Forbidden, "change the request, or ask the server's operator"
}

// A servedRequest is one that the server answers with how a group stands.
type servedRequest = func(*onnet.Client) (onnet.AdhocGroup, error)

// organise asks the server, and returns the group as the device then has it.
func (a *Agent) organise(ctx context.Context, what string, plan func(*Core) (servedRequest, error)) (Group, error) {
	told, err := askServer(ctx, a, what, plan)
	if err != nil {
		return Group{}, err
	}
	return change(ctx, a, func(c *Core) (Group, error) {
		if !c.served(told.ID) {
			return Group{}, refuse(Unavailable, fmt.Sprintf("the server has formed %s like %s, which this device has no key or no room for: check that both were provisioned together", told.ID, told.Preconfigured))
		}
		return c.groupView(c.group(told.ID)), nil
	})
}

// A servedChange is a request about a group's members.
type servedChange func(c *onnet.Client, ctx context.Context, group mcdata.ID, users []mcdata.ID) (onnet.AdhocGroup, error)

// changeAdhoc has the core make a change, or for a served group the server, once check has returned whom it is about.
func (a *Agent) changeAdhoc(ctx context.Context, name string, local func(*Core) (Group, error), check func(*Core) (*adhoc.Group, []mcdata.ID, error), remote servedChange) (Group, error) {
	served, err := view(ctx, a, func(c *Core) bool {
		g, err := c.activeAdhoc(name)
		return err == nil && g.Served != nil
	})
	if err != nil || !served {
		return change(ctx, a, local)
	}
	return a.organise(ctx, "change the group", func(c *Core) (servedRequest, error) {
		g, users, err := check(c)
		return func(courier *onnet.Client) (onnet.AdhocGroup, error) { return remote(courier, ctx, g.ID(), users) }, err
	})
}

// CreateAdhoc is [Core.CreateAdhoc], unless the draft is for the server to form.
func (a *Agent) CreateAdhoc(ctx context.Context, d AdhocDraft) (Group, error) {
	if d.Criteria == "" && !d.SharedKey {
		return change(ctx, a, func(c *Core) (Group, error) { return c.CreateAdhoc(d) })
	}
	return a.organise(ctx, "form the group", func(c *Core) (servedRequest, error) {
		want, err := c.draftServed(d)
		return func(courier *onnet.Client) (onnet.AdhocGroup, error) { return courier.FormAdhoc(ctx, want) }, err
	})
}

// AddToAdhoc is [Core.AddToAdhoc], for a group of either kind. So are those that follow.
func (a *Agent) AddToAdhoc(ctx context.Context, group string, users []string) (Group, error) {
	return a.changeAdhoc(ctx, group, func(c *Core) (Group, error) { return c.AddToAdhoc(group, users) },
		func(c *Core) (*adhoc.Group, []mcdata.ID, error) { return c.checkAdd(group, users) }, (*onnet.Client).AddToAdhoc)
}

// RemoveFromAdhoc is [Core.RemoveFromAdhoc].
func (a *Agent) RemoveFromAdhoc(ctx context.Context, group string, users []string) (Group, error) {
	return a.changeAdhoc(ctx, group, func(c *Core) (Group, error) { return c.RemoveFromAdhoc(group, users) },
		func(c *Core) (*adhoc.Group, []mcdata.ID, error) { return c.checkRemove(group, users) }, (*onnet.Client).RemoveFromAdhoc)
}

// LeaveAdhoc is [Core.LeaveAdhoc].
func (a *Agent) LeaveAdhoc(ctx context.Context, group string) (Group, error) {
	leave := func(c *Core) (Group, error) { return c.LeaveAdhoc(group) }
	left, err := a.changeAdhoc(ctx, group, leave, func(c *Core) (*adhoc.Group, []mcdata.ID, error) {
		g, err := c.checkLeave(group)
		return g, []mcdata.ID{c.bundle.User.ID}, err
	}, (*onnet.Client).RemoveFromAdhoc)
	if err != nil || !left.Adhoc.SharedKey {
		return left, err
	}
	// The server's word is only that the user is out, and a partner's may be yet to come.
	return change(ctx, a, func(c *Core) (Group, error) {
		g := c.groups.adhoc[left.ID].Clone()
		g.Leave(c.now)
		return c.enact(g)
	})
}

// ReleaseAdhoc is [Core.ReleaseAdhoc].
func (a *Agent) ReleaseAdhoc(ctx context.Context, group string) (Group, error) {
	return a.changeAdhoc(ctx, group, func(c *Core) (Group, error) { return c.ReleaseAdhoc(group) }, func(c *Core) (*adhoc.Group, []mcdata.ID, error) {
		g, err := c.managedAdhoc(group)
		return g, nil, err
	}, func(courier *onnet.Client, ctx context.Context, id mcdata.ID, _ []mcdata.ID) (onnet.AdhocGroup, error) {
		return courier.ReleaseAdhoc(ctx, id)
	})
}
