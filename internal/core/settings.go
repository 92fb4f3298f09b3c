package core

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"mcagent/discovery"
	"mcagent/internal/config"
	"mcagent/internal/filestore"
	"mcagent/internal/health"
	"mcagent/internal/keys"
	"mcagent/mcdata"
	"mcagent/offnet"
	"mcagent/offnet/catchup"
	"mcagent/offnet/files"
	"mcagent/prose"
)

// This file gives each engine what it needs of the bundle and of the core.

// LinkConfig returns the sidelink's part of a bundle.
func LinkConfig(b *config.Bundle) prose.Config {
	s := b.Sidelink
	mdns := discovery.Group(s.Address.Is6())
	c := prose.Config{Interface: s.Interface, IPv6: s.Address.Is6(), Rate: s.Rate,
		Marking: prose.Marking{Mode: s.Marking, Values: s.Marks},
		Ports:   []uint16{mcdata.Port, s.Port, mdns.Port()},
		Groups:  []netip.AddrPort{mdns, fleetAddress(b)}}
	for _, g := range b.Groups {
		c.Groups = append(c.Groups, netip.AddrPortFrom(g.Address, mcdata.Port))
	}
	return c
}

func fleetAddress(b *config.Bundle) netip.AddrPort {
	return netip.AddrPortFrom(b.Sidelink.Address, b.Sidelink.Port)
}

// FileSettings returns the file store's part of a bundle.
func FileSettings(b *config.Bundle) filestore.Settings {
	return filestore.Settings{Group: fleetAddress(b), Rate: b.Sidelink.Rate, OffAir: !b.Profile.OffNetwork,
		Priority: b.Priority.File, UrgentPriority: b.Priority.CatchUp, FeedbackPriority: b.Priority.Control,
		Reserve: int64(b.Files.Reserve), MaxFetches: b.Files.Transfers}
}

// FileKeys returns the keys of file frames. The first is for sending.
func (c *Core) FileKeys() []files.FleetKey {
	send, accept := c.ring.FleetKeys()
	all := []files.FleetKey{files.FleetKey(send.Secret)}
	for _, k := range accept {
		if k.ID != send.ID {
			all = append(all, files.FleetKey(k.Secret))
		}
	}
	return all
}

func (c *Core) offnetSettings() offnet.Settings {
	b := c.bundle
	p, t := b.Priority, b.Timers
	return offnet.Settings{
		Fleet: fleetAddress(b), Groups: c.offnetGroups(), Parties: c.parties(),
		ProtectOneToOne: b.Profile.ProtectOneToOne, Organization: b.User.Organization,
		Priorities: [...]prose.Priority{p.Emergency, p.ImminentPeril, p.Control, p.Message, p.CatchUp, p.File},
		// Pages are about half full, so more than this would leave no room for history.
		Limits: catchup.Limits{Rate: b.Sidelink.Rate, Retention: time.Duration(b.Carry.Retention), Quota: min(int64(b.Carry.Quota), c.sizeCap()/3)},
		TFS1:   time.Duration(t.TFS1), TFS2: time.Duration(t.TFS2), TFS3: time.Duration(t.TFS3),
		TFE1: time.Duration(t.TFE1), TFE2: time.Duration(t.TFE2), CFS1: t.CFS1, CFS2: t.CFS2,
		Transactions: b.Limits.Transactions,
	}
}

// Reload takes a new bundle. On an error the old one stays.
func (c *Core) Reload(b *config.Bundle) error {
	old := c.bundle
	switch {
	case b.User.ID != old.User.ID:
		return Refuse(Invalid, fmt.Sprintf("the new bundle is for %s, not %s: restart the daemon on another state folder to change the user", b.User.ID, old.User.ID))
	case b.User.UserInfo != old.User.UserInfo || b.Sidelink.Address.Is6() != old.Sidelink.Address.Is6():
		return Refuse(Invalid, "the new bundle changes the user info ID or the IP version: restart the daemon to use it")
	}
	if err := c.ring.Load(b); err != nil {
		return err
	}
	c.bundle = b
	c.indexContacts()
	c.indexGroups()
	c.offnet.Reconfigure(c.now, c.offnetSettings())
	c.followRevocations(old)
	c.outbox.releaseKeyless()
	c.outbox.expireAt = c.now
	c.makeRoom(nil)
	if b.Profile.OffNetwork != old.Profile.OffNetwork {
		c.LinkChanged(c.sidelink)
	}
	c.record(DaemonTopic, "reloaded", "", "the bundle was reloaded")
	c.reviewBundle()
	return nil
}

// reviewBundle does what follows from the bundle alone.
func (c *Core) reviewBundle() {
	c.reviewUploads()
	var plain []string
	for _, g := range c.bundle.Groups {
		if !g.Protected {
			plain = append(plain, g.ID.User())
		}
		c.store.SetGroupState(g.ID, c.store.GroupState(g.ID))
	}
	if !c.bundle.Profile.ProtectOneToOne {
		plain = append(plain, "one-to-one messages")
	}
	c.warnIf(len(plain) > 0, health.PlainGroups, "anybody in range can read and forge what is not protected ("+
		strings.Join(plain, ", ")+"): provision without --plain unless other vendors' devices must take part")
	c.warnIf(c.pathless(), health.OffNetwork,
		"the profile forbids off-network use, so the device is off the air: set profile.allow_off_network in the bundle")
}

// inChangeover reports whether the device still sends under keys that a lost handset has.
func (c *Core) inChangeover() bool {
	send, _ := c.ring.FleetKeys()
	return send.Use == config.KeyCurrent &&
		slices.ContainsFunc(c.bundle.Keys.Fleet, func(k config.Key) bool { return k.Use == config.KeyNext })
}

// announcementSealer keeps discovery's seals apart from those of frames.
type announcementSealer struct{ ring *keys.Ring }

const announcementLabel = "mdns"

func (s announcementSealer) Seal(body []byte) []byte {
	return s.ring.Seal([]byte(announcementLabel), body)[len(announcementLabel):]
}

func (s announcementSealer) Open(sealed []byte) ([]byte, error) {
	return s.ring.Open([]byte(announcementLabel), sealed)
}

// host implements [offnet.Host].
type host struct{ *Core }

func (h host) Backlog(class prose.Class) int { return h.link.Backlog(class) }
func (h host) Wall() time.Time               { return h.wall }
func (h host) Position() *mcdata.Position    { return h.fix() }

func (h host) Locate(user mcdata.ID) offnet.Peer {
	p, ok := h.discovery.Peer(user)
	if contact := h.roster.contacts[user]; !ok && contact != nil {
		p.UserInfo = contact.UserInfo
	}
	return offnet.Peer{Device: p.UserInfo, Addr: p.Addr, Present: p.Present}
}

func (h host) GroupState(group mcdata.ID) mcdata.Priority { return h.store.GroupState(group).Priority }

func (h host) MayCancelAnyAlert(user mcdata.ID) bool {
	if user == h.bundle.User.ID {
		return true // our own cancel, come back after the store was lost
	}
	contact := h.roster.contacts[user]
	return contact != nil && contact.CancelAnyAlert
}
