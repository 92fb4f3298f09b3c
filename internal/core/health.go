package core

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"
	"time"

	"mcagent/discovery"
	"mcagent/internal/health"
	"mcagent/internal/keys"
	"mcagent/internal/linktest"
	"mcagent/internal/timer"
	"mcagent/mcdata"
	"mcagent/offnet"
	"mcagent/offnet/catchup"
)

// evictionMemory is how long after an eviction the warning of it stands.
const evictionMemory = 10 * time.Minute

var dropReasons = []struct {
	err    error
	reason health.Reason
}{
	{offnet.ErrUnknownKey, "unknown-key"},
	{offnet.ErrForged, "forged"},
	{keys.ErrReplayed, "replayed"},
	{catchup.ErrRevoked, "revoked"},
	{offnet.ErrUnprotected, "unprotected"},
	{offnet.ErrNotForUs, "not-for-us"},
	{offnet.ErrForbidden, "forbidden"},
	{offnet.ErrNewerFrame, "newer-version"},
	{offnet.ErrOverload, "overload"},
	{catchup.ErrNoRoom, "no-room"},
	{catchup.ErrMalformed, "malformed-frame"},
	{linktest.ErrMalformed, "malformed-frame"},
	{discovery.ErrMalformed, "malformed-mdns"},
	{mcdata.ErrOtherService, "other-service"},
	{mcdata.ErrUnknownType, "unknown-type"},
	{mcdata.ErrTruncated, "truncated"},
	{mcdata.ErrReserved, "reserved-value"},
	{mcdata.ErrBadID, "bad-id"},
	{mcdata.ErrNoPayload, "no-payload"},
}

// dropped counts what an engine would not take, if anything.
func (c *Core) dropped(err error, from netip.Addr) {
	if err == nil {
		return
	}
	reason := health.Reason("other")
	for _, known := range dropReasons {
		if errors.Is(err, known.err) {
			reason = known.reason
			break
		}
	}
	if from.IsValid() && (errors.Is(err, offnet.ErrUnknownKey) || errors.Is(err, offnet.ErrUnprotected)) {
		c.mismatches.Note(c.now, from)
	}
	c.health.Drop(c.now, reason, 1, err)
}

// Warn raises a warning, or clears it if the message is empty.
func (c *Core) Warn(code health.Code, message string) { c.health.Set(code, message) }

func (c *Core) warnIf(problem bool, code health.Code, message string) {
	if !problem {
		message = ""
	}
	c.health.Set(code, message)
}

// reviewHealth raises and clears the warnings that come and go with time.
func (c *Core) reviewHealth() time.Time {
	next := c.mismatches.Review(c.now, c.health)
	evicting := !c.evictedAt.IsZero() && c.now.Sub(c.evictedAt) < evictionMemory
	if evicting {
		next = timer.Sooner(next, c.evictedAt.Add(evictionMemory))
	}
	c.warnIf(evicting, health.QuotaExceeded,
		"items are being given up before their retention ends, so some may never be caught up: raise carry.quota in the bundle")
	c.warnIf(c.inChangeover(), health.Changeover,
		"a revoked handset can still read group traffic: once every device has its new bundle, run mcagent provision finish")
	return next
}

func (c *Core) warnings() []Warning {
	list := []Warning{}
	for code, message := range c.health.Warnings {
		list = append(list, Warning{string(code), message})
	}
	return list
}

// Status returns the state of the device at a glance.
func (c *Core) Status() Status {
	b, counts := c.bundle, c.store.Counts()
	s := Status{ID: b.User.ID, Name: c.name(b.User.ID), Role: b.User.Role, Uptime: c.now.Sub(c.started).Seconds(),
		Emergency: c.inEmergency(), ActiveAlerts: len(c.offnet.ActiveAlerts()), UrgentGroups: c.urgentGroups(), Network: c.network(),
		Relay: c.relaying.through.ID, Relaying: c.relaying.serving, Sync: c.syncView(),
		Sidelink: Sidelink{Interface: b.Sidelink.Interface, Up: c.onAir(), Rate: int64(b.Sidelink.Rate)},
		Position: c.positionView(c.position, c.located), Messages: counts.Messages, Unread: counts.Unread,
		Outbox: counts.Queued, Seq: c.store.Seq(), Drops: c.health.Drops(), Warnings: c.warnings()}
	if c.sidelink.Up {
		s.Sidelink.Address = c.sidelink.Addr
	}
	s.Carried, s.CarriedBytes = c.offnet.CatchUp().Held()
	for _, p := range c.discovery.Peers() {
		if p.Present && !c.shutOut(p.ID) {
			s.Peers++
			if survey, _ := c.offnet.CatchUp().Survey(c.now, p.UserInfo, b.User.UserInfo); survey.Settled && len(survey.Hears) == 0 {
				s.OneWay++
			}
		}
	}
	if s.Network == NoCoverage {
		s.NoCoverage = c.Modem().Reason
	}
	return s
}

// urgentGroups lists the gravest first.
func (c *Core) urgentGroups() []UrgentGroup {
	urgent := []UrgentGroup{}
	for _, g := range c.groups.list {
		if priority := c.store.GroupState(g.ID).Priority; priority != mcdata.Normal && !c.ended(g.ID) {
			urgent = append(urgent, UrgentGroup{ID: g.ID, Name: c.name(g.ID), Priority: priority})
		}
	}
	slices.SortStableFunc(urgent, func(a, b UrgentGroup) int { return cmp.Compare(b.Priority, a.Priority) })
	return urgent
}
