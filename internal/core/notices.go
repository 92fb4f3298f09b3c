package core

import (
	"errors"
	"net/netip"
	"slices"
	"time"

	"mcagent/internal/adhoc"
	"mcagent/internal/config"
	"mcagent/internal/store"
	"mcagent/internal/timer"
	"mcagent/mcdata"
	"mcagent/offnet"
)

// This file keeps ad hoc groups in step with other devices and with time.

const (
	maxAdhoc          = 256 // active or ended
	maxAdhocOfCreator = 32  // active
	// alertReview is how often a group that is kept only for an alert is looked at again.
	alertReview = time.Minute
)

func (c *Core) newSecret() []byte {
	secret := make([]byte, config.KeySize)
	_, _ = c.random.Read(secret) // ChaCha8 cannot fail
	return secret
}

// keepAdhoc takes in a group that is new or has changed.
func (c *Core) keepAdhoc(g *adhoc.Group) {
	m, id := &c.groups, g.ID()
	if m.adhoc[id] == nil && len(m.adhoc) >= maxAdhoc {
		old := c.longestEnded()
		delete(m.adhoc, old)
		c.store.ForgetAdhoc(old)
	}
	m.adhoc[id], m.unstored = g, true
	c.store.PutAdhoc(g)
	c.store.Change(store.Subject{Kind: store.GroupChange, Key: string(id)})
	c.indexGroups()
	c.offnet.Reconfigure(c.now, c.offnetSettings())
}

func (c *Core) roomForAdhoc(creator mcdata.ID) bool {
	active := 0
	for _, g := range c.groups.adhoc {
		if g.Creator == creator && g.State(c.now) == adhoc.Active {
			active++
		}
	}
	return active < maxAdhocOfCreator && (len(c.groups.adhoc) < maxAdhoc || c.longestEnded() != "")
}

// longestEnded returns the group to forget first, or "" if all are needed.
func (c *Core) longestEnded() (oldest mcdata.ID) {
	first := c.now
	for id, g := range c.groups.adhoc {
		if end, _ := g.End(); (end.Before(first) || end.Equal(first) && id > oldest) && !c.alertIn(id) {
			oldest, first = id, end
		}
	}
	return oldest
}

func (c *Core) alertIn(group mcdata.ID) bool {
	return slices.ContainsFunc(c.offnet.ActiveAlerts(), func(a offnet.Alert) bool { return a.Group == group })
}

func (c *Core) receiveNotice(in offnet.Notice) error {
	n, err := adhoc.Parse(in)
	if err != nil {
		return err
	}
	id, self := n.ID(), c.bundle.User.ID
	g := c.groups.adhoc[id]
	switch {
	case c.provisioned(id), g != nil && (g.Origin != n.Origin || g.Served != nil):
		return offnet.ErrForged
	case n.Kind == adhoc.Departure && (g == nil || n.Creator != self):
		return offnet.ErrNotForUs
	case n.Kind != adhoc.Departure && !c.mayManage(n.From, n.Origin):
		return offnet.ErrForbidden
	case g != nil:
		g = g.Clone()
	case !c.roomForAdhoc(n.Creator):
		return offnet.ErrOverload
	default:
		g = &adhoc.Group{Origin: n.Origin, Self: self}
	}
	stale, err := g.Apply(n)
	if err != nil {
		return err
	}
	c.keepAdhoc(g)
	if n.Kind == adhoc.Invitation {
		c.offnet.Reread(c.now, id)
	}
	if stale {
		c.renew(g)
	}
	return nil
}

// renew gives a group a fresh key, without some members. It is the creator's
// duty alone, or several devices would each answer the others' revisions.
func (c *Core) renew(g *adhoc.Group, without ...mcdata.ID) {
	if g.Creator != g.Self || g.Served != nil || g.State(c.now) != adhoc.Active {
		return
	}
	if g = g.Clone(); g.Revise(c.now, c.newSecret(), without...) != nil {
		g = c.groups.adhoc[g.ID()].Clone()
		g.Release(c.now) // rather than go on under a key that an outsider has
	}
	c.keepAdhoc(g)
}

// followRevocations takes the user's groups away from handsets that the last bundle did not shut out.
func (c *Core) followRevocations(last *config.Bundle) {
	fresh := slices.DeleteFunc(slices.Clone(c.bundle.Keys.Revoked), func(r config.Revocation) bool {
		return slices.Contains(last.Keys.Revoked, r)
	})
	for _, id := range c.ownGroups() {
		g := c.groups.adhoc[id]
		if g != nil && slices.ContainsFunc(fresh, func(r config.Revocation) bool { return g.Seat(r.ID).Taken() }) {
			c.renew(g, slices.DeleteFunc(g.Members(), func(id mcdata.ID) bool { return id == g.Self || !c.shutOut(id) })...)
		}
	}
}

// sendNotices hands over what the sidelink has room for, and returns when to go on.
func (c *Core) sendNotices() (next time.Time) {
	m := &c.groups
	switch {
	case m.unstored && c.failure == nil: // store, then speak
		return c.now
	case m.unstored || m.blocked || !c.reachable():
		return next
	}
	for _, group := range m.list {
		if g := m.adhoc[group.ID]; g != nil && (g.RollDue && c.sendRoll(g) || len(g.Outbox) > 0 && c.dispatchNotices(g)) {
			return c.offnet.CatchUp().RetryAt(c.now)
		}
	}
	m.blocked = true
	return next
}

// dispatchNotices reports whether the sidelink has run out of room.
func (c *Core) dispatchNotices(g *adhoc.Group) (busy bool) {
	progress := false
	for i := range g.Outbox {
		d := &g.Outbox[i]
		posted, waiting := d.Posted, len(d.To)
		d.To = slices.DeleteFunc(d.To, func(user mcdata.ID) bool {
			err := c.offnet.SendNotice(c.now, user, &d.Notice)
			if busy = errors.Is(err, offnet.ErrBusy); busy || errors.Is(err, offnet.ErrKeyPending) {
				return false
			}
			c.dropped(err, netip.Addr{})
			return true
		})
		progress = progress || d.Posted != posted || len(d.To) != waiting
	}
	if progress {
		g.Outbox = slices.DeleteFunc(g.Outbox, func(d adhoc.Dispatch) bool { return len(d.To) == 0 })
		c.store.PutAdhoc(g)
	}
	return busy
}

// expireAdhoc tells watchers of the groups that have expired, and erases a group's
// keys once nothing under them is carried any more. An alert outlives its group.
func (c *Core) expireAdhoc() time.Time {
	m := &c.groups
	if !timer.Due(m.reviewAt, c.now) {
		return m.reviewAt
	}
	var next time.Time
	for _, id := range c.ownGroups() {
		g := m.adhoc[id]
		if g == nil || len(g.Keys) == 0 && g.Served == nil {
			continue
		}
		if g.Expires.After(m.reviewed) && g.State(c.now) == adhoc.Expired {
			c.store.Change(store.Subject{Kind: store.GroupChange, Key: string(id)})
		}
		switch end, _ := g.End(); {
		case end.After(c.now):
			next = timer.Sooner(next, end)
		case g.Served != nil:
		case end.Add(c.retention()).After(c.now):
			next = timer.Sooner(next, end.Add(c.retention()))
		case c.alertIn(id):
			next = timer.Sooner(next, c.now.Add(alertReview))
		default:
			g.Keys, g.Outbox = nil, nil
			c.keepAdhoc(g)
		}
	}
	m.reviewed, m.reviewAt = c.now, next
	return next
}
