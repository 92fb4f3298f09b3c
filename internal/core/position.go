package core

import (
	"fmt"
	"time"

	"mcagent/hal"
	"mcagent/mcdata"
)

// SetFix takes the device's position, and returns it as clients see it.
func (c *Core) SetFix(fix hal.Fix) (Position, error) {
	if err := fix.Check(); err != nil {
		return Position{}, Refuse(Invalid, fmt.Sprintf("that is not a position: %v", err))
	}
	c.position, c.located = new(mcdata.Position(fix)), c.now
	return *c.positionView(c.position, c.located), nil
}

// fix returns the device's position with the age that it has now, or nil.
func (c *Core) fix() *mcdata.Position {
	if c.position == nil {
		return nil
	}
	p := *c.position
	p.Age += c.now.Sub(c.located)
	return &p
}

// freshFix is nil too for a position that is stale.
func (c *Core) freshFix() *mcdata.Position {
	if fix := c.fix(); fix != nil && fix.Age <= time.Duration(c.bundle.Position.StaleAfter) {
		return fix
	}
	return nil
}

// locate notes a member's position, which had its stated age at a time, unless we have a later fix.
func (c *Core) locate(group, user mcdata.ID, p *mcdata.Position, at time.Time) {
	if p == nil {
		return
	}
	member := c.store.Member(group, user)
	// Ages travel in whole seconds, so fixes less than one apart go by when they were sent.
	if old := member.Position; old == nil || at.After(member.Located) && at.Add(time.Second-p.Age).After(member.Located.Add(-old.Age)) {
		member.Position, member.Located = p, at
		c.store.SetMember(group, user, member)
	}
}

func (c *Core) positionView(p *mcdata.Position, at time.Time) *Position {
	if p == nil {
		return nil
	}
	age := p.Age + c.now.Sub(at)
	return &Position{Latitude: p.Latitude, Longitude: p.Longitude, Altitude: p.Altitude, Accuracy: p.Accuracy,
		Age: age.Seconds(), Stale: age > time.Duration(c.bundle.Position.StaleAfter)}
}
