package operator

import (
	"cmp"
	"slices"
	"strings"

	"mcagent/internal/config"
)

// emergencyTarget points a bare alert at a group that takes it, if the user has one.
func (im *importer) emergencyTarget() {
	b := im.b
	wanted := b.Profile.EmergencyTarget
	from := im.profile.first("Common/GroupEmergencyAlert/entry/uri-entry")
	if from != nil {
		wanted = im.id(from, from.text)
	}
	candidates := []*config.Group{b.Group(wanted), b.Group(b.Profile.EmergencyTarget)}
	for i := range b.Groups {
		candidates = append(candidates, &b.Groups[i])
	}
	target := cmp.Or(candidates...)
	if i := slices.IndexFunc(candidates, func(g *config.Group) bool { return g != nil && g.AllowAlert }); i >= 0 {
		target = candidates[i]
	}
	switch {
	case target == nil:
	case target.ID == wanted && from == nil:
	case target.ID == wanted:
		set(im, key("profile.emergency_target"), &b.Profile.EmergencyTarget, wanted, from)
	case wanted == "":
		b.Profile.EmergencyTarget = target.ID
		im.lack("emergency-target", "No document says where an alert goes, so it goes to %s. To change that, set profile.emergency_target.", target.ID)
	default:
		b.Profile.EmergencyTarget = target.ID
		im.warn("mayday-moved", "An alert goes to %s, since %s is not a group in which the user may raise one. "+
			"Check that with the operator, or set profile.emergency_target.", target.ID, wanted)
	}
}

// reviewMayday warns of each way in which the finished bundle stops a call for help.
func (im *importer) reviewMayday() {
	b, p := im.b, im.b.Profile
	barred := func(code, what string, s setting) {
		im.warn(code, "%s: %s is false, %s. If that is not meant, have the operator correct it, and import again.", what, s, im.origin(s))
	}
	const noAlert = "THIS USER CANNOT RAISE AN EMERGENCY ALERT"
	if len(b.Groups) == 0 {
		im.warn(MaydayOff, "%s: they are in no group. Import again with the documents of their groups.", noAlert)
	}
	if !p.RaiseAlert {
		barred(MaydayOff, noAlert, key("profile.allow_raise_alert"))
	}
	if !p.OffNetwork && b.Server.Address == "" {
		barred(MaydayOff, noAlert+", nor send anything, until server.address is set", key("profile.allow_off_network"))
	} else if !p.OffNetwork {
		barred("mayday-limited", "Out of coverage, this user cannot raise an alert", key("profile.allow_off_network"))
	}
	for _, g := range b.Groups {
		switch s := (setting{g.ID, "group.allow_alert"}); {
		case !g.AllowAlert && g.ID == p.EmergencyTarget: // only if no group takes one
			barred(MaydayOff, noAlert, s)
		case !g.AllowAlert:
			barred("mayday-limited", "This user cannot raise an alert in one group", s)
		}
		if !g.AllowSDS {
			barred("mayday-limited", "One group takes no messages, even in an emergency", setting{g.ID, "group.allow_sds"})
		} else if len(g.Transmitters) > 0 && !slices.Contains(g.Transmitters, b.User.ID) {
			im.warn("mayday-limited", "This user may not send to %s, even in an emergency: they are not among its transmitters, %s.",
				g.ID, im.origin(setting{g.ID, "group.transmitters"}))
		}
		if g.Priority != 0 && g.Priority <= b.Priority.Emergency {
			im.warn("mayday-limited", "Ordinary messages to %s are as urgent as an alert, and can delay one. Raise the number in the group's priority.", g.ID)
		}
	}
	if min(b.Priority.Message, b.Priority.File) <= b.Priority.Emergency {
		im.warn("mayday-limited", "Ordinary messages or files are as urgent as an alert, and can delay one. Raise their numbers under [priority].")
	}
	for _, r := range []struct {
		held      bool
		key, what string
	}{
		{p.Transmit, "allow_transmit", "send any message, even in an emergency"},
		{p.Emergency, "allow_emergency_messages", "send emergency messages"},
		{p.ImminentPeril, "allow_imminent_peril_messages", "send imminent-peril messages"},
		{p.CancelAlert, "allow_cancel_alert", "cancel their own alert"},
	} {
		if !r.held {
			barred("mayday-limited", "This user cannot "+r.what, key("profile."+r.key))
		}
	}
	if len(im.assumed) > 0 {
		im.warn("mayday-assumed", "The documents do not state these rights, which stay on because a call for help needs them: %s. "+
			"The operator's server may refuse them, so ask for them to be granted.", strings.Join(im.assumed, ", "))
	}
}
