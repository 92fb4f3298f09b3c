package core

import (
	"fmt"
	"slices"

	"mcagent/mcdata"
	"mcagent/offnet"
)

// inEmergency is the user's emergency state (TS 23.282 7.4.3.3.2, step 2).
func (c *Core) inEmergency() bool { return c.store.Device().Emergency }

func (c *Core) setEmergency(on bool) {
	if device := c.store.Device(); device.Emergency != on {
		device.Emergency = on
		c.store.SetDevice(device)
	}
}

// RaiseAlert raises the user's alert in a group, or in the configured one.
func (c *Core) RaiseAlert(to string) (Alert, error) {
	group, err := c.resolveGroup(to)
	switch {
	case err != nil:
		return Alert{}, err
	case c.ended(group.ID):
		return Alert{}, c.checkActive(group.ID)
	case c.pathless():
		return Alert{}, forbid("this user may not work off-network", "profile.allow_off_network")
	case !c.bundle.Profile.RaiseAlert:
		return Alert{}, forbid("this user may not raise an alert", "profile.allow_raise_alert")
	case !group.AllowAlert:
		return Alert{}, forbid(fmt.Sprintf("%s takes no alerts", group.ID), "group.allow_alert")
	}
	a, err := c.offnet.RaiseAlert(c.now, group.ID)
	c.setEmergency(true)
	return c.alertView(a), err
}

// CancelAlert cancels a user's alerts. With no name it cancels our own, and ends the emergency state.
func (c *Core) CancelAlert(name string) ([]Alert, error) {
	user, own := c.bundle.User.ID, true
	if name != "" {
		var err error
		if user, err = c.resolve("user", name, c.users()); err != nil {
			return nil, err
		}
		own = user == c.bundle.User.ID
	}
	switch {
	case own && !c.bundle.Profile.CancelAlert:
		return nil, forbid("this user may not cancel their alert", "profile.allow_cancel_alert")
	case !own && !c.bundle.Profile.CancelAnyAlert:
		return nil, forbid("this user may not cancel another's alert", "profile.allow_cancel_any_alert")
	}
	views := []Alert{}
	for _, a := range c.offnet.CancelAlerts(c.now, user) {
		views = append(views, c.alertView(a))
	}
	if len(views) == 0 && (!own || !c.inEmergency()) {
		return nil, Refuse(NotFound, fmt.Sprintf("%s has no active alert: see mcagent alert list", c.name(user)))
	}
	if own {
		c.setEmergency(false)
	}
	return views, nil
}

// alertChanged follows our own alert, which others may cancel and catch-up may give back to us.
func (c *Core) alertChanged(a offnet.Alert) {
	c.newAlerts = c.newAlerts || !a.Active()
	if a.User == c.bundle.User.ID {
		standing := c.ownAlertStands()
		if standing || c.alerting {
			c.setEmergency(standing)
		}
		c.alerting = standing
	}
	c.locate(a.Group, a.User, a.Position, a.Located)
}

func (c *Core) ownAlertStands() bool {
	return slices.ContainsFunc(c.offnet.ActiveAlerts(), func(a offnet.Alert) bool { return a.User == c.bundle.User.ID })
}

// Alerts returns the active alerts, oldest first, and with all the latest others after them.
func (c *Core) Alerts(all bool) []Alert {
	views := []Alert{}
	for _, a := range c.offnet.ActiveAlerts() {
		views = append(views, c.alertView(a))
	}
	slices.SortStableFunc(views, func(a, b Alert) int { return a.RaisedAt.Compare(b.RaisedAt) })
	if all {
		c.store.LatestAlerts(func(a offnet.Alert) bool {
			if !a.Active() || !c.store.AlertOpen(a.ID) {
				views = append(views, c.alertView(a))
			}
			return len(views) < maxAlerts
		})
	}
	return views
}

func (c *Core) alertView(a offnet.Alert) Alert {
	v := Alert{ID: a.ID, User: a.User, UserName: c.name(a.User), Group: a.Group, GroupName: c.name(a.Group),
		Organization: a.Organization, State: Active, Silent: a.Silent, RaisedAt: c.wallOf(a.Raised), LastHeard: c.wallOf(a.Heard),
		Position: c.positionView(a.Position, a.Located), Acknowledged: append([]mcdata.ID{}, a.Acknowledged...),
		CancelledBy: a.CancelledBy, CancelAcknowledged: a.CancelAcknowledged}
	if !a.Active() {
		v.State, v.CancelledAt = Cancelled, c.wallOf(a.Cancelled)
	} else if !c.store.AlertOpen(a.ID) {
		v.State = Recorded
	}
	return v
}
