package core

import (
	"cmp"
	"slices"
	"time"

	"mcagent/internal/store"
	"mcagent/internal/timer"
	"mcagent/mcdata"
)

// missingAfter is how long a member may go unheard, by any path, before the crew table says so.
const missingAfter = time.Minute

// Crew returns a group's members, those in trouble or missing first.
func (c *Core) Crew(name string) ([]CrewMember, error) {
	group, err := c.resolveGroup(name)
	if err != nil {
		return nil, err
	}
	alerts := c.Alerts(false)
	crew := []CrewMember{}
	users := c.users()
	for _, id := range group.Members {
		if c.roster.contacts[id] == nil && !slices.Contains(users, id) {
			users = append(users, id)
		}
	}
	for _, id := range users {
		// Somebody who joined after this bundle was issued counts once they have spoken.
		member := c.store.Member(group.ID, id)
		i := slices.IndexFunc(alerts, func(a Alert) bool { return a.User == id })
		joined := !member.Spoke.IsZero() && c.provisioned(group.ID)
		if !slices.Contains(group.Members, id) && !joined && (i < 0 || alerts[i].Group != group.ID) {
			continue
		}
		row := c.crewMember(group.ID, id, member)
		if i >= 0 {
			row.Alert = &alerts[i]
		}
		crew = append(crew, row)
	}
	slices.SortStableFunc(crew, func(a, b CrewMember) int {
		return cmp.Or(trueFirst(a.Alert != nil, b.Alert != nil),
			trueFirst(a.Status != nil && a.Status.Trouble, b.Status != nil && b.Status.Trouble),
			trueFirst(a.Missing, b.Missing), trueFirst(!a.Present, !b.Present), cmp.Compare(a.Name, b.Name))
	})
	return crew, nil
}

func (c *Core) crewMember(group, id mcdata.ID, member store.Member) CrewMember {
	row := CrewMember{Peer: c.peerView(id), Position: c.positionView(member.Position, member.Located)}
	if member.Status != nil {
		row.Status, row.StatusAt = c.statusView(group, *member.Status), c.wallOf(member.StatusAt)
	}
	// What came over the network counts as contact too, though it makes nobody a peer.
	spoke, lastDirect := member.Spoke, false
	for _, a := range c.offnet.ActiveAlerts() {
		if a.User == id {
			spoke = timer.Later(spoke, a.Heard)
		}
	}
	if p := c.roster.peers[id]; p != nil && !p.spoke.Before(spoke) {
		spoke, lastDirect = p.spoke, p.hops == 1
	}
	if !spoke.IsZero() {
		row.LastContact = new(c.wallOf(spoke))
	}
	if row.Self = id == c.bundle.User.ID; row.Self {
		row.Present, row.UserInfo, row.Position = true, c.bundle.User.UserInfo, cmp.Or(c.positionView(c.position, c.located), row.Position)
	}
	// One who was last heard directly, and no longer is, is missing at once.
	row.Missing = !row.Present && (lastDirect || c.now.Sub(spoke) > missingAfter)
	return row
}
