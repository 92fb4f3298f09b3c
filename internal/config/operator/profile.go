package operator

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"mcagent/internal/config"
	"mcagent/internal/console"
	"mcagent/mcdata"
)

func (im *importer) identity() {
	p, u := im.profile, &im.b.User
	if p == nil {
		return
	}
	set(im, key("user.id"), &u.ID, u.ID, cmp.Or(p.first("Common/MCDataUserID/uri-entry"), p))
	if e := cmp.Or(p.first("Common/MCDataUserID/display-name"), p.first("Common/UserAlias/alias-entry")); e != nil {
		set(im, key("user.name"), &u.Name, im.name(e), e)
	}
	if e := p.first("Common/MissionCriticalOrganization"); e != nil {
		set(im, key("user.organization"), &u.Organization, im.name(e), e)
	}
	if e := p.first("Common/ParticipantType"); isDispatcher(e) && u.Role != mcdata.Relay {
		set(im, key("user.role"), &u.Role, mcdata.Dispatcher, e)
	}
	if e := im.one(p, "OffNetwork/User-Info-ID"); e != nil && im.report.Standalone {
		set(im, key("user.user_info_id"), &u.UserInfo, im.userInfo(e), e)
		im.infos[u.UserInfo] = u.ID
	} else {
		e.pass(keptUserInfo)
	}
}

func isDispatcher(participantType *element) bool {
	return participantType != nil && strings.EqualFold(participantType.text, "dispatcher")
}

// rights applies the profile's ruleset. A right that it does not name is
// withheld, unless a mayday needs it.
func (im *importer) rights() {
	if im.profile == nil {
		return
	}
	rules, p := im.ruleset(im.profile), &im.b.Profile
	if len(rules) == 0 {
		im.lack("rights", "The profile has no ruleset, so the user's rights are the bundle's own. Ask the operator for one, or edit [profile].")
		return
	}
	for _, r := range []struct {
		key     string
		field   *bool
		mayday  bool
		actions []string // any of which grants it
	}{
		{"allow_off_network", &p.OffNetwork, true, []string{"allow-off-network"}},
		{"allow_transmit", &p.Transmit, false, []string{"allow-transmit-data"}},
		{"allow_raise_alert", &p.RaiseAlert, true, []string{"allow-activate-emergency-alert"}},
		{"allow_cancel_alert", &p.CancelAlert, true, []string{"allow-cancel-emergency-alert"}},
		{"allow_cancel_any_alert", &p.CancelAnyAlert, false, []string{"allow-cancel-emergency-alert-any-user"}},
		{"allow_emergency_messages", &p.Emergency, true, []string{"allow-emergency-group-call", "allow-emergency-private-call"}},
		{"allow_imminent_peril_messages", &p.ImminentPeril, true, []string{"allow-imminent-peril-call"}},
		{"allow_cancel_group_state", &p.CancelGroupState, false, []string{"allow-cancel-imminent-peril"}},
		{"allow_adhoc_groups", &p.CreateAdhoc, false, []string{"allow-adhoc-group-data-comn"}},
		{"allow_manage_any_adhoc", &p.ManageAnyAdhoc, false, []string{"allow-to-modify-adhoc-group-data-comn-participants-info"}},
		{"allow_manual_switch", &p.ManualSwitch, false, []string{"allow-off-network-manual-switch"}},
		{"store_communication", &p.Store, false, []string{"allow-store-comms-in-msgstore"}},
		{"store_private", &p.StorePrivate, false, []string{"allow-store-private-comms-in-msgstore"}},
	} {
		s := key("profile." + r.key)
		if held, from := im.right(rules, r.actions...).heldBy(im.b.User.ID); from != nil || !r.mayday {
			set(im, s, r.field, held, from)
		} else if *r.field {
			im.assumed = append(im.assumed, s.String())
		}
	}
}

// oneToOne fits the profile's two lists into the bundle's one, which binds both
// directions. Where they differ it takes the wider, so that no message that the
// operator allows is refused.
func (im *importer) oneToOne() {
	if im.profile == nil {
		return
	}
	im.oneToOneSize()
	const entry = "/One-to-One-CommunicationListEntry"
	outgoing := im.listed(im.profile.all("Common/One-to-One-Communication" + entry))
	incoming := im.listed(im.profile.all("OnNetwork/IncomingOne-to-OneCommunicationList" + entry))
	fromAnyone, from := im.right(im.ruleset(im.profile), "allow-one-to-one-communication-from-any-user").heldBy(im.b.User.ID)
	list := im.profile.first("Common/One-to-One-Communication")
	if !fromAnyone {
		from = list
	}
	p, both := &im.b.Profile, distinct(slices.Concat(outgoing, incoming))
	set(im, key("profile.allow_one_to_one_with_anyone"), &p.OneToOneAny, fromAnyone || len(outgoing) == 0, from)
	if p.OneToOne = nil; !p.OneToOneAny {
		p.OneToOne = both
		im.took(key("profile.one_to_one"), console.Count(len(both), "user"), list)
	}
	differ := len(incoming) > 0 && (len(both) > len(outgoing) || len(both) > len(incoming))
	if fromAnyone && len(outgoing) > 0 || !fromAnyone && differ {
		im.warn("one-to-one-widened", "The profile limits private messages differently in each direction, and a bundle has one rule for both, "+
			"so the wider holds. To narrow it, edit allow_one_to_one_with_anyone and one_to_one under [profile].")
	}
}

// listed makes contacts of the entries of a one-to-one list.
func (im *importer) listed(entries []*element) []mcdata.ID {
	var ids []mcdata.ID
	for _, e := range entries {
		who := e.first("MCData-ID")
		if who == nil {
			im.fail(e, "it has no MCData-ID: add one, or remove the entry")
		} else if id := im.entry(who); id != "" {
			im.meet(id, who, who.first("display-name"), nil, im.one(e, "ProSeUserID-entry/User-Info-ID"))
			ids = append(ids, id)
		}
	}
	return distinct(ids)
}

// oneToOneSize applies MaxData1To1. Groups with no size of their own follow the
// same key, so they are given the value that it had.
func (im *importer) oneToOneSize() {
	e := im.one(im.profile, "Common/TxRxControl/MaxData1To1")
	if e == nil {
		return
	}
	s, limit := key("limits.message_size"), &im.b.Limits.MessageSize
	size, general := config.Size(im.number(e, e.text, 1, math.MaxInt64)), *limit
	if _, stated := im.taken[s]; stated && size >= general {
		return
	}
	setAtMost(im, s, limit, size, maxMessageSize, e)
	for i := range im.b.Groups {
		if g := &im.b.Groups[i]; g.MessageSize == 0 && general != *limit {
			set(im, setting{g.ID, "group.message_size"}, &g.MessageSize, general, nil)
		}
	}
}

// distinct keeps the first of each ID, and no empty one.
func distinct(ids []mcdata.ID) []mcdata.ID {
	seen := map[mcdata.ID]bool{"": true}
	return slices.DeleteFunc(ids, func(id mcdata.ID) bool {
		was := seen[id]
		seen[id] = true
		return was
	})
}
