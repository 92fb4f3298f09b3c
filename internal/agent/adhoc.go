package agent

import (
	"context"

	"mcagent/internal/adhoc"
	"mcagent/internal/core"
	"mcagent/mcdata"
	"mcagent/onnet"
)

// This file asks the core to change an ad hoc group, or the server if it formed that (TS 23.282 7.17.3).

// A servedRequest is one that the server answers with how a group stands.
type servedRequest = func(*onnet.Client) (onnet.AdhocGroup, error)

// organise asks the server, and returns the group as the device then has it.
func (a *Agent) organise(ctx context.Context, what string, plan func(*core.Core) (servedRequest, error)) (core.Group, error) {
	told, err := askServer(ctx, a, what, plan)
	if err != nil {
		return core.Group{}, err
	}
	return change(ctx, a, func(c *core.Core) (core.Group, error) { return c.ServedGroup(told) })
}

// A servedChange is a request about a group's members.
type servedChange func(c *onnet.Client, ctx context.Context, group mcdata.ID, users []mcdata.ID) (onnet.AdhocGroup, error)

// changeAdhoc has the core make a change, or for a served group the server, once check has returned whom it is about.
func (a *Agent) changeAdhoc(ctx context.Context, name string, local func(*core.Core) (core.Group, error), check func(*core.Core) (*adhoc.Group, []mcdata.ID, error), remote servedChange) (core.Group, error) {
	served, err := view(ctx, a, func(c *core.Core) bool { return c.NamesServed(name) })
	if err != nil || !served {
		return change(ctx, a, local)
	}
	return a.organise(ctx, "change the group", func(c *core.Core) (servedRequest, error) {
		g, users, err := check(c)
		return func(courier *onnet.Client) (onnet.AdhocGroup, error) { return remote(courier, ctx, g.ID(), users) }, err
	})
}

// CreateAdhoc is [core.Core.CreateAdhoc], unless the draft is for the server to form.
func (a *Agent) CreateAdhoc(ctx context.Context, d core.AdhocDraft) (core.Group, error) {
	if d.Criteria == "" && !d.SharedKey {
		return change(ctx, a, func(c *core.Core) (core.Group, error) { return c.CreateAdhoc(d) })
	}
	return a.organise(ctx, "form the group", func(c *core.Core) (servedRequest, error) {
		want, err := c.DraftServed(d)
		return func(courier *onnet.Client) (onnet.AdhocGroup, error) { return courier.FormAdhoc(ctx, want) }, err
	})
}

// AddToAdhoc is [core.Core.AddToAdhoc], for a group of either kind. So are those that follow.
func (a *Agent) AddToAdhoc(ctx context.Context, group string, users []string) (core.Group, error) {
	return a.changeAdhoc(ctx, group, func(c *core.Core) (core.Group, error) { return c.AddToAdhoc(group, users) },
		func(c *core.Core) (*adhoc.Group, []mcdata.ID, error) { return c.CheckAdd(group, users) }, (*onnet.Client).AddToAdhoc)
}

// RemoveFromAdhoc is [core.Core.RemoveFromAdhoc].
func (a *Agent) RemoveFromAdhoc(ctx context.Context, group string, users []string) (core.Group, error) {
	return a.changeAdhoc(ctx, group, func(c *core.Core) (core.Group, error) { return c.RemoveFromAdhoc(group, users) },
		func(c *core.Core) (*adhoc.Group, []mcdata.ID, error) { return c.CheckRemove(group, users) }, (*onnet.Client).RemoveFromAdhoc)
}

// LeaveAdhoc is [core.Core.LeaveAdhoc].
func (a *Agent) LeaveAdhoc(ctx context.Context, group string) (core.Group, error) {
	leave := func(c *core.Core) (core.Group, error) { return c.LeaveAdhoc(group) }
	left, err := a.changeAdhoc(ctx, group, leave, func(c *core.Core) (*adhoc.Group, []mcdata.ID, error) {
		g, err := c.CheckLeave(group)
		return g, []mcdata.ID{c.Bundle().User.ID}, err
	}, (*onnet.Client).RemoveFromAdhoc)
	if err != nil || !left.Adhoc.SharedKey {
		return left, err
	}
	return change(ctx, a, func(c *core.Core) (core.Group, error) { return c.LeftServed(left.ID) })
}

// ReleaseAdhoc is [core.Core.ReleaseAdhoc].
func (a *Agent) ReleaseAdhoc(ctx context.Context, group string) (core.Group, error) {
	return a.changeAdhoc(ctx, group, func(c *core.Core) (core.Group, error) { return c.ReleaseAdhoc(group) }, func(c *core.Core) (*adhoc.Group, []mcdata.ID, error) {
		g, err := c.ManagedAdhoc(group)
		return g, nil, err
	}, func(courier *onnet.Client, ctx context.Context, id mcdata.ID, _ []mcdata.ID) (onnet.AdhocGroup, error) {
		return courier.ReleaseAdhoc(ctx, id)
	})
}
