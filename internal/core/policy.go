package core

import (
	"cmp"
	"fmt"
	"slices"

	"mcagent/internal/config"
	"mcagent/internal/store"
	"mcagent/mcdata"
)

// This file is the authorisation of TS 23.282 annex A, and the receive rules.

func forbid(what, key string) error {
	return Refuse(Forbidden, fmt.Sprintf("%s: the bundle's %s forbids it", what, key))
}

// maySend is step 1 of TS 23.282 7.4.3.3.2 and 7.4.3.4.2.
func (c *Core) maySend(m *store.Message, group *config.Group) error {
	switch p := &c.bundle.Profile; {
	case c.pathless():
		return forbid("this user may not work off-network", "profile.allow_off_network")
	case !p.Transmit:
		return forbid("this user may not send", "profile.allow_transmit")
	case m.Priority == mcdata.Emergency && !p.Emergency:
		return forbid("this user may not send emergency messages", "profile.allow_emergency_messages")
	case m.Priority == mcdata.ImminentPeril && !p.ImminentPeril && m.Purpose != mcdata.StandDown:
		return forbid("this user may not send imminent-peril messages", "profile.allow_imminent_peril_messages")
	case group == nil && c.shutOut(m.To):
		return Refuse(Forbidden, fmt.Sprintf("%s is revoked: run mcagent provision reinstate for a replacement handset", m.To))
	}
	return c.allowed(m, group)
}

// allowed holds a message to the rules that bind sender and receiver alike.
func (c *Core) allowed(m *store.Message, group *config.Group) error {
	limit, key := c.bundle.Limits.MessageSize, "limits.message_size"
	if group == nil {
		if m.Priority == mcdata.ImminentPeril {
			return Refuse(Invalid, "imminent peril is for groups only: name a group, or send an emergency")
		}
		if p := &c.bundle.Profile; !p.OneToOneAny && !slices.Contains(p.OneToOne, m.With()) {
			return forbid(fmt.Sprintf("%s is not on the one-to-one list", m.With()), "profile.one_to_one")
		}
	} else {
		switch {
		case m.File != nil && !group.AllowFiles:
			return forbid(fmt.Sprintf("%s takes no files", group.ID), "group.allow_files")
		case m.File == nil && !group.AllowSDS:
			return forbid(fmt.Sprintf("%s takes no messages", group.ID), "group.allow_sds")
		case !mayTransmit(group, m.From) && !bareAnswer(m):
			return forbid(fmt.Sprintf("%s may not send to %s", m.From, group.ID), "group.transmitters")
		case !group.AllowStatus && hasContent(m, mcdata.EnhancedStatus):
			return forbid(fmt.Sprintf("%s takes no statuses", group.ID), "group.allow_status")
		case group.MessageSize != 0:
			limit, key = group.MessageSize, "group.message_size"
		}
	}
	if err := c.checkFile(m); err != nil {
		return err
	}
	size := len(m.Metadata)
	for _, p := range m.Payloads {
		size += len(p.Data)
	}
	if config.Size(size) > limit {
		return Refuse(TooLarge, fmt.Sprintf("the message has %d bytes, and the limit is %d (%s): shorten it, or send it as a file", size, int64(limit), key))
	}
	return nil
}

func mayTransmit(group *config.Group, user mcdata.ID) bool {
	return len(group.Transmitters) == 0 || slices.Contains(group.Transmitters, user)
}

func hasContent(m *store.Message, types ...mcdata.ContentType) bool {
	return m.File != nil && slices.Contains(types, mcdata.FileURL) ||
		slices.ContainsFunc(m.Payloads, func(p mcdata.Payload) bool { return slices.Contains(types, p.Type) })
}

// refusal is step 3 of those procedures. It returns why a message is refused, or "".
func (c *Core) refusal(m *store.Message) string {
	if err := c.allowed(m, c.group(m.To)); err != nil {
		return err.Error()
	}
	if user := c.outsider(m); user != "" {
		return fmt.Sprintf("%s is not a member of %s", user, m.To)
	}
	for i, rule := range c.bundle.ReceiveRules {
		switch {
		case !c.matches(rule, m):
		case rule.Action == config.Refuse:
			return fmt.Sprintf("receive rule %d refuses it", i+1)
		default:
			return ""
		}
	}
	return ""
}

func (c *Core) matches(rule config.ReceiveRule, m *store.Message) bool {
	if area := cmp.Or(rule.Inside, rule.Outside); area != nil {
		if fix := c.freshFix(); fix == nil || rule.Inside != nil && !rule.Inside.Holds(fix) || rule.Outside != nil && rule.Outside.Holds(fix) {
			return false
		}
	}
	return anyOf(rule.Senders, m.From) && anyOf(rule.Roles, c.role(m.From)) && anyOf(rule.Groups, m.To) &&
		(len(rule.Content) == 0 || hasContent(m, rule.Content...))
}

// anyOf is a rule's condition, which an empty list always meets.
func anyOf[T comparable](list []T, value T) bool {
	return len(list) == 0 || slices.Contains(list, value)
}
