package core

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"mcagent/internal/config"
	"mcagent/internal/health"
	"mcagent/internal/onwire"
	"mcagent/internal/store"
	"mcagent/mcdata"
	"mcagent/offnet"
	"mcagent/offnet/catchup"
	"mcagent/onnet"
	"mcagent/sync"
)

// This file is the core's side of the MCData server: the device's standing there, and what comes down.

// Registered reports whether the MCData server takes the device's requests.
func (c *Core) Registered() bool { return c.registration.State == onnet.Registered }

// reachable reports whether there is any path for what the user sends.
func (c *Core) reachable() bool { return c.onAir() || c.Registered() }

// pathless reports whether the bundle leaves the user no path at all.
func (c *Core) pathless() bool { return !c.bundle.Profile.OffNetwork && c.bundle.Server.Address == "" }

// RegistrationChanged takes the on-network client's new status.
func (c *Core) RegistrationChanged(status onnet.Status) {
	was := c.Registered()
	c.registration = status
	problem := ""
	if status.Err != nil && !errors.Is(status.Err, onnet.ErrOffline) {
		problem = fmt.Sprintf("the device is not registered with the MCData server (%v): check [server] and the token in the bundle, or tell the server's operator", status.Err)
	}
	c.health.Set(health.NotRegistered, problem)
	if c.Registered() == was {
		return
	}
	c.log.Info("MCData server", "state", status.State)
	c.offnet.SetNetwork(c.now, c.Registered())
	clear(c.hauls.setbacks)
	c.hauls.reviewAt = c.now
	for _, lane := range c.lifts.lanes {
		lane.rest, lane.restEnds = 0, c.now
	}
}

// NetworkEnded forgets all that the modem, the syncer and the on-network client have said, when they are replaced.
func (c *Core) NetworkEnded() {
	c.CoverageChanged(nil)
	c.RegistrationChanged(onnet.Status{})
	c.endSessions()
	c.SyncChanged(sync.Status{})
	c.ProbeChanged(nil)
}

// serverSaid shows the user why the server refused a parcel, until it takes another for that target.
func (c *Core) serverSaid(p *Parcel, refusal *onnet.Refusal) {
	reason := ""
	// A crew may well be all off-network, and a group's roll may be just behind its first message.
	if refusal != nil && refusal.Warning != int(onwire.NobodyAffiliated) && refusal.Warning != int(onwire.AdhocUnknown) {
		reason = refusal.Error()
	}
	c.noteRefusal(c.store.Message(p.message), reason)
	switch {
	case reason != "":
		c.refusedFor = p.Item.Target
		c.health.Set(health.ServerRefuses, fmt.Sprintf("the MCData server refuses traffic for %s, so it goes only over the sidelink: %s", p.Item.Target, reason))
		if refusal.Reaction == onnet.Stop {
			c.health.Drop(c.now, "server-refused", 1, refusal)
		}
	case c.refusedFor == p.Item.Target:
		c.health.Set(health.ServerRefuses, "")
	}
}

func (c *Core) noteRefusal(m *store.Message, reason string) {
	if m != nil && m.Out && m.ServerRefusal != reason {
		m.ServerRefusal = reason
		c.store.Update(m)
	}
}

// Protects says whether traffic with a group or a user is protected.
func (c *Core) Protects(to mcdata.ID, group bool) bool {
	if !group {
		return c.bundle.Profile.ProtectOneToOne
	}
	g := cmp.Or(c.group(to), c.preconfigured(cmp.Or(to, config.FleetGroup(c.bundle.User.ID.Domain()))))
	return g == nil || g.Protected
}

// Arrived takes what the server delivers. After an error, or if the commit
// fails, the server must deliver it again.
func (c *Core) Arrived(a onnet.Arrival) error {
	var err error
	if a.Adhoc != nil {
		err = c.followServer(a.Adhoc, c.now.Add(-a.Age))
	} else if it := a.Item; it != nil {
		var key catchup.Key
		key, err = c.offnet.ReceiveItem(c.now, slices.Clone(it.Data), it.Age, it.Hops)
		c.store.DeleteLift(key, it.Target)
	} else if m := c.offNetworkForm(a); m != nil {
		arrival := offnet.Arrival{Message: m, Protected: a.Protected, Group: a.Group, Born: c.now.Add(-a.Age)}
		err = c.offnet.ReceiveVouched(c.now, arrival, c.gateway())
	}
	if c.dropped(err, netip.Addr{}); errors.Is(err, catchup.ErrNoRoom) {
		return err
	}
	c.noteAliases(a)
	return nil
}

// offNetworkForm returns a message that came with no item as the engine knows it, or nil if it is of no use.
func (c *Core) offNetworkForm(a onnet.Arrival) mcdata.Message {
	switch m := a.Message.(type) {
	case *mcdata.SDS, *mcdata.Notification, *mcdata.Alert:
		return m
	case *mcdata.FDSignalling:
		return c.announced(m, c.now.Add(-a.Age))
	case *mcdata.FDNotification:
		return reportOnFile(m)
	case *mcdata.FDNetworkNotification: // where there are items, the sender's own says so
		if offer := c.store.Message(m.ID); m.Deleted && offer != nil && offer.Vouched && offer.File != nil {
			c.withdraw(c.transferOf(offer))
		}
	}
	return nil
}
