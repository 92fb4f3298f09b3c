package core

import (
	"errors"
	"maps"
	"net/netip"

	"mcagent/internal/adhoc"
	"mcagent/mcdata"
	"mcagent/offnet"
	"mcagent/offnet/catchup"
)

// This file is the rolls of ad hoc groups: the signed items from which the server,
// and a gateway outside a group, learn whom the group's items are for.

const maxRolls = 1024

// A heldRoll is the latest roll of a group, while its item is carried.
type heldRoll struct {
	item     catchup.Key
	revision uint64
	served   bool
	told     bool // the server has taken it from this device
}

func (c *Core) loadRolls() {
	c.groups.rolls = map[mcdata.ID]*heldRoll{}
	if c.bundle.Server.Address == "" { // which spares reading all that is carried
		return
	}
	for _, in := range c.offnet.Rolls() {
		if roll, err := c.readRoll(in); err == nil {
			c.holdRoll(roll, in.Item)
		}
	}
	c.offnet.Reconfigure(c.now, c.offnetSettings())
}

func (c *Core) readRoll(in offnet.Roll) (adhoc.Roll, error) {
	roll, err := adhoc.ParseRoll(in.Text)
	switch {
	case err != nil:
	case c.provisioned(roll.ID()):
		err = offnet.ErrForged
	case !c.mayManage(in.From, roll.Origin), roll.Served && in.From != roll.Creator:
		err = offnet.ErrForbidden
	}
	return roll, err
}

// holdRoll reports whether the group is new to the table.
func (c *Core) holdRoll(roll adhoc.Roll, item catchup.Key) bool {
	rolls := c.groups.rolls
	if len(rolls) >= maxRolls {
		maps.DeleteFunc(rolls, func(_ mcdata.ID, r *heldRoll) bool { return !c.offnet.CatchUp().Holds(r.item) })
	}
	last := rolls[roll.ID()]
	if last == nil && len(rolls) >= maxRolls && c.group(roll.ID()) == nil {
		c.dropped(offnet.ErrOverload, netip.Addr{})
		return false
	}
	if last == nil || roll.Revision >= last.revision {
		rolls[roll.ID()] = &heldRoll{item: item, revision: roll.Revision, served: roll.Served}
	}
	return last == nil
}

func (c *Core) receiveRoll(in offnet.Roll) error {
	roll, err := c.readRoll(in)
	if err != nil {
		return err
	}
	if id := roll.ID(); c.holdRoll(roll, in.Item) && c.gateway() && c.group(id) == nil {
		c.offnet.Reconfigure(c.now, c.offnetSettings())
		c.offnet.Refresh(id)
	}
	if !roll.Served {
		return nil
	}
	return c.followServed(roll.ID(), in.Born, roll)
}

// sendRoll reports whether the sidelink has run out of room. A fleet with no server needs no rolls.
func (c *Core) sendRoll(g *adhoc.Group) (busy bool) {
	if c.bundle.Server.Address != "" {
		roll := g.Roll(c.now)
		item, err := c.offnet.SendRoll(c.now, g.ID(), roll.Encode())
		if errors.Is(err, offnet.ErrBusy) {
			return true
		} else if c.dropped(err, netip.Addr{}); err == nil {
			c.holdRoll(roll, item)
		}
	}
	g.RollDue = false
	c.store.PutAdhoc(g)
	return false
}

// introduce puts a group's roll before a parcel, unless the server is known to have it.
func (c *Core) introduce(p *Parcel) {
	if r := c.groups.rolls[p.Item.Target]; r != nil && !r.told && !r.served {
		if it, held := c.offnet.CatchUp().Item(r.item); held && r.item != p.key {
			p.Before = append(p.Before, c.networkItem(it, p.Item.Target))
		}
		p.roll = r
	}
}
