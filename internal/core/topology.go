package core

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"strings"

	"mcagent/mcdata"
)

// A Topology is who hears whom, as far as this device can tell: it knows what it
// hears itself, and what its neighbours say that they hear.
type Topology struct {
	Nodes  []Node   `json:"nodes"` // this device first, then by hops and ID
	OneWay []OneWay `json:"one_way"`
}

// A Node is a device that is on the air now.
type Node struct {
	ID   mcdata.ID   `json:"id"`
	Name string      `json:"name"`
	Role mcdata.Role `json:"role"`
	Hops int         `json:"hops"` // 0 for this device, 1 if we hear it, 2 if only a neighbour does
	// Hears gives the share of recent hellos that it heard from each device. It is null if unknown.
	Hears map[mcdata.ID]float64 `json:"hears"`
}

// A OneWay is a link on which To hears From, and From does not hear To.
type OneWay struct {
	From mcdata.ID `json:"from"`
	To   mcdata.ID `json:"to"`
}

// owners returns the user of each device that the bundle or discovery names.
func (c *Core) owners() map[mcdata.UserInfoID]mcdata.ID {
	owners := map[mcdata.UserInfoID]mcdata.ID{}
	for _, id := range slices.Backward(c.users()) { // so that the bundle's word stands
		if device := c.deviceOf(id); device != (mcdata.UserInfoID{}) && !c.shutOut(id) {
			owners[device] = id
		}
	}
	return owners
}

func (c *Core) deviceOf(id mcdata.ID) mcdata.UserInfoID {
	if contact := c.roster.contacts[id]; contact != nil {
		return contact.UserInfo
	} else if p := c.roster.peers[id]; p != nil {
		return p.UserInfo
	} else if id == c.bundle.User.ID {
		return c.bundle.User.UserInfo
	}
	return mcdata.UserInfoID{}
}

func percentage(share float64) float64 { return math.Round(100*share) / 100 }

// Topology returns who hears whom.
func (c *Core) Topology() Topology {
	self, owners := c.bundle.User.ID, c.owners()
	devices := slices.Collect(maps.Keys(owners))
	hears := map[mcdata.ID]map[mcdata.ID]float64{self: {}}
	settled := map[mcdata.ID]bool{}
	hops := map[mcdata.ID]int{self: 0}
	for _, p := range c.Peers() {
		if !p.Present {
			continue
		}
		hops[p.ID], hears[self][p.ID] = 1, percentage(p.Quality)
		survey, _ := c.offnet.CatchUp().Survey(c.now, p.UserInfo, devices...)
		if settled[p.ID] = survey.Settled; survey.Hears != nil {
			hears[p.ID] = map[mcdata.ID]float64{}
		}
		for device, share := range survey.Hears {
			id := owners[device]
			hears[p.ID][id] = percentage(share)
			if _, known := hops[id]; !known {
				hops[id] = 2
			}
		}
	}
	t := Topology{OneWay: []OneWay{}}
	for id, distance := range hops {
		t.Nodes = append(t.Nodes, Node{ID: id, Name: c.name(id), Role: c.role(id), Hops: distance, Hears: hears[id]})
		for from := range hears[id] {
			if _, mutual := hears[from][id]; !mutual && settled[from] && (id == self || settled[id]) {
				t.OneWay = append(t.OneWay, OneWay{From: from, To: id})
			}
		}
	}
	slices.SortFunc(t.Nodes, func(a, b Node) int { return cmp.Or(cmp.Compare(a.Hops, b.Hops), cmp.Compare(a.ID, b.ID)) })
	slices.SortFunc(t.OneWay, func(a, b OneWay) int { return cmp.Or(cmp.Compare(a.From, b.From), cmp.Compare(a.To, b.To)) })
	return t
}

// describeLink adds what the hellos of a present peer tell.
func (c *Core) describeLink(v *Peer) {
	link, _ := c.offnet.CatchUp().Link(v.UserInfo)
	v.Hops, v.HearsMe, v.Quality = 1, link.HearsMe, link.Quality
	survey, _ := c.offnet.CatchUp().Survey(c.now, v.UserInfo, c.bundle.User.UserInfo)
	var beacons strings.Builder
	for _, heard := range survey.Hellos {
		if heard {
			beacons.WriteByte('1')
		} else {
			beacons.WriteByte('0')
		}
	}
	v.Beacons, v.OneWay = beacons.String(), survey.Settled && !v.HearsMe
	if v.HearsMe || v.OneWay {
		v.QualityOut = new(percentage(survey.Hears[c.bundle.User.UserInfo]))
	}
	if !survey.Clock.IsZero() {
		// Unlike a time.Duration, this holds any two dates.
		v.ClockSkew = new((survey.Clock.UnixMilli() - c.wall.UnixMilli()) / 1000)
	}
}
