package core

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"mcagent/discovery"
	"mcagent/internal/config"
	"mcagent/internal/store"
	"mcagent/mcdata"
	"mcagent/offnet"
)

// maxStrangers bounds the peers that are remembered beyond the bundle's contacts.
const maxStrangers = 1024

// A roster is who the device knows: the bundle's contacts, and whoever it has heard.
type roster struct {
	contacts map[mcdata.ID]*config.Contact
	devices  map[mcdata.UserInfoID]*config.Contact
	peers    map[mcdata.ID]*peer
}

type peer struct {
	store.Peer
	spoke time.Time // when the latest that we have from it was sent, since our start
	hops  int       // by which that came

	present bool // as the event log last had it
}

func (c *Core) loadRoster() {
	c.indexContacts()
	c.roster.peers = map[mcdata.ID]*peer{}
	c.store.Peers(func(p store.Peer) {
		c.roster.peers[p.ID] = &peer{Peer: p}
		c.store.Change(store.Subject{Kind: store.PeerChange, Key: string(p.ID)}) // it is absent now
	})
}

func (c *Core) indexContacts() {
	r := &c.roster
	r.contacts, r.devices = map[mcdata.ID]*config.Contact{}, map[mcdata.UserInfoID]*config.Contact{}
	for i := range c.bundle.Contacts {
		contact := &c.bundle.Contacts[i]
		r.contacts[contact.ID] = contact
		if contact.UserInfo != (mcdata.UserInfoID{}) {
			r.devices[contact.UserInfo] = contact
		}
	}
}

// meet returns the record of a peer, which it makes if there is room.
func (c *Core) meet(id mcdata.ID) *peer {
	r := &c.roster
	p := r.peers[id]
	if p == nil && id != c.bundle.User.ID && (r.contacts[id] != nil || len(r.peers) < len(r.contacts)+maxStrangers) {
		p = &peer{Peer: store.Peer{ID: id}}
		r.peers[id] = p
		c.store.PutPeer(p.Peer)
		c.store.Change(store.Subject{Kind: store.PeerChange, Key: string(id)})
	}
	return p
}

func (c *Core) sighted(s offnet.Sighting) {
	device := discovery.Device{UserInfo: s.Device, ID: s.User}
	if contact := cmp.Or(c.roster.contacts[s.User], c.roster.devices[s.Device]); contact != nil {
		device = discovery.Device{UserInfo: contact.UserInfo, ID: contact.ID}
	}
	if device.ID == c.bundle.User.ID || device.UserInfo == c.bundle.User.UserInfo || c.shutOut(device.ID) {
		return
	}
	if s.Addr.IsValid() {
		c.discovery.Heard(c.now, device, s.Addr)
	}
	if device.ID == "" {
		return
	}
	if p := c.meet(device.ID); p != nil && !s.Born.Before(p.spoke) {
		p.spoke, p.hops = s.Born, s.Hops
	}
}

// shutOut reports whether a user is revoked and has no replacement handset.
func (c *Core) shutOut(id mcdata.ID) bool {
	return c.roster.contacts[id] == nil && c.ring.Revoked(id, 0)
}

func (c *Core) peerChanged(found discovery.Peer) {
	c.relaying.reviewAt = c.now
	if found.Present {
		c.outbox.releaseFor(found.ID)
		c.nudgeTransfers()
	} else {
		c.offnet.CatchUp().Forget(found.UserInfo)
		c.saveKeys = true // so that what it sent cannot be replayed to us after a restart
	}
	if p := c.meet(found.ID); p != nil {
		p.Peer = store.Peer{ID: p.ID, Name: cmp.Or(found.Name, p.Name), Role: cmp.Or(found.Role, p.Role), UserInfo: found.UserInfo}
		c.store.PutPeer(p.Peer)
		c.store.Change(store.Subject{Kind: store.PeerChange, Key: string(p.ID)})
		c.recordPresence(p, found.Present)
	}
	c.log.Debug("peer", "id", found.ID, "present", found.Present, "address", found.Addr)
}

// Peers returns the devices that have ever been heard or reached, present ones first.
func (c *Core) Peers() []Peer {
	list := make([]Peer, 0, len(c.roster.peers))
	for _, id := range slices.Sorted(maps.Keys(c.roster.peers)) {
		list = append(list, c.peerView(id))
	}
	slices.SortStableFunc(list, func(a, b Peer) int { return trueFirst(a.Present, b.Present) })
	return list
}

func trueFirst(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return -1
	}
	return 1
}

func (c *Core) peerView(id mcdata.ID) Peer {
	v := Peer{ID: id, Name: c.name(id), Role: c.role(id), UserInfo: c.deviceOf(id)}
	if p := c.roster.peers[id]; p != nil {
		v.Hops = p.hops
	}
	if found, ok := c.discovery.Peer(id); ok {
		v.Address, v.Present, v.LastHeard = found.Addr, found.Present && !c.shutOut(id), new(c.wallOf(found.LastHeard))
	}
	if v.Present {
		c.describeLink(&v)
	}
	return v
}

// name prefers the bundle's word to what a device says of itself.
func (c *Core) name(id mcdata.ID) string {
	name := ""
	if contact := c.roster.contacts[id]; contact != nil {
		name = contact.Name
	} else if group := c.group(id); group != nil {
		name = group.Name
	} else if p := c.roster.peers[id]; p != nil {
		name = p.Name
	} else if id == c.bundle.User.ID {
		name = c.bundle.User.Name
	}
	return cmp.Or(name, id.User(), string(id))
}

// role returns "" for a stranger that has not announced one.
func (c *Core) role(id mcdata.ID) mcdata.Role {
	if contact := c.roster.contacts[id]; contact != nil {
		return contact.Role
	} else if p := c.roster.peers[id]; p != nil {
		return p.Role
	} else if id == c.bundle.User.ID {
		return c.bundle.User.Role
	}
	return ""
}

// Names returns the display name of every user and group that the device knows.
func (c *Core) Names() map[mcdata.ID]string {
	names := map[mcdata.ID]string{}
	for _, id := range slices.Concat(c.ownGroups(), c.users()) {
		names[id] = c.name(id)
	}
	return names
}

func (c *Core) users() []mcdata.ID {
	ids := []mcdata.ID{c.bundle.User.ID}
	for _, contact := range c.bundle.Contacts {
		ids = append(ids, contact.ID)
	}
	for _, id := range slices.Sorted(maps.Keys(c.roster.peers)) {
		if c.roster.contacts[id] == nil && c.group(id) == nil {
			ids = append(ids, id)
		}
	}
	return ids
}
