package core

import (
	"fmt"
	"slices"
	"time"

	"mcagent/internal/config"
	"mcagent/internal/store"
	"mcagent/internal/timer"
	"mcagent/mcdata"
)

// noteInGroup takes from a message what it says of its group and its sender.
// Messages can come in any order, so what was sent last wins.
func (c *Core) noteInGroup(m *store.Message) {
	group := c.group(m.To)
	if group == nil || m.Refusal != "" {
		return
	}
	c.advanceState(m)
	if c.roster.peers[m.From] == nil && !slices.Contains(group.Members, m.From) {
		return
	}
	member := c.store.Member(m.To, m.From)
	member.Spoke = timer.Later(member.Spoke, m.Born)
	for _, p := range m.Payloads {
		if id, ok := p.Status(); ok && !m.Born.Before(member.StatusAt) {
			member.Status, member.StatusAt = &id, m.Born
		}
	}
	if c.store.SetMember(m.To, m.From, member); m.Out {
		c.noteStatus(m.To, member)
	}
	c.locate(m.To, m.From, m.Position, m.Born)
}

func (c *Core) advanceState(m *store.Message) {
	if m.Priority == mcdata.Normal && m.Purpose == mcdata.Ordinary {
		return
	}
	state := c.store.GroupState(m.To)
	switch {
	case m.Purpose == mcdata.StandDown:
		if state.Cleared = timer.Later(state.Cleared, m.Born); !state.Latest.After(m.Born) {
			state.Priority, state.By, state.Since = mcdata.Normal, "", time.Time{}
		}
	case m.Priority == mcdata.Normal || m.Born.Before(state.Cleared):
	case m.Priority > state.Priority:
		state.Priority, state.By, state.Since, state.Latest = m.Priority, m.From, m.Born, m.Born
	default:
		state.Latest = timer.Later(state.Latest, m.Born)
	}
	if last := c.latestRollCall(state); m.Purpose == mcdata.RollCall && (last == nil || !m.Born.Before(last.Born)) {
		state.RollCall = m.ID
	}
	c.store.SetGroupState(m.To, state)
}

// StandDown cancels a group's in-progress emergency or imminent-peril state.
func (c *Core) StandDown(name string) (Group, error) {
	group, err := c.resolveGroup(name)
	if err != nil {
		return Group{}, err
	}
	state := c.store.GroupState(group.ID)
	switch {
	case !c.bundle.Profile.CancelGroupState:
		return Group{}, forbid("this user may not cancel a group's state", "profile.allow_cancel_group_state")
	case state.Priority == mcdata.Normal:
		return Group{}, Refuse(NotFound, fmt.Sprintf("%s is in neither emergency nor imminent peril: see mcagent groups", group.ID))
	}
	// It is urgent, so that it overtakes ordinary traffic, yet sets nobody's emergency state.
	draft := Draft{To: string(group.ID), Text: "The " + state.Priority.String() + " state is cancelled.", Priority: mcdata.ImminentPeril}
	if _, err := c.send(draft, mcdata.StandDown); err != nil {
		return Group{}, err
	}
	return c.groupView(group), nil
}

// Groups returns the user's groups, but for ad hoc ones that have ended.
func (c *Core) Groups() []Group {
	views := []Group{}
	for _, g := range c.groups.list {
		if !c.ended(g.ID) {
			views = append(views, c.groupView(g))
		}
	}
	return views
}

func (c *Core) groupView(g *config.Group) Group {
	state, ended := c.store.GroupState(g.ID), c.ended(g.ID)
	if ended { // TS 23.282 7.17.6.3.2: an emergency in progress ends with the group
		state = store.GroupState{}
	}
	v := Group{ID: g.ID, Name: c.name(g.ID), Address: g.Address, Protected: g.Protected, Members: append([]mcdata.ID{}, g.Members...),
		Adhoc: c.adhocView(g.ID), MayTransmit: !ended && c.bundle.Profile.Transmit && g.AllowSDS && mayTransmit(g, c.bundle.User.ID),
		State: GroupState{Priority: state.Priority, By: state.By}, Statuses: make([]StatusValue, len(g.Statuses))}
	if state.Priority != mcdata.Normal {
		v.State.Since = c.wallOf(state.Since)
	}
	for i, s := range g.Statuses {
		v.Statuses[i] = StatusValue(s)
	}
	for _, id := range g.Members {
		if p, _ := c.discovery.Peer(id); p.Present {
			v.Present++
		}
	}
	return v
}

func (c *Core) statusView(group mcdata.ID, id uint16) *StatusValue {
	if g := c.group(group); g != nil {
		if i := slices.IndexFunc(g.Statuses, func(s config.Status) bool { return s.ID == id }); i >= 0 {
			return new(StatusValue(g.Statuses[i]))
		}
	}
	return &StatusValue{ID: id}
}
