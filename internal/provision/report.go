package provision

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"mcagent/mcdata"
)

// A Report describes a folder after a change.
type Report struct {
	Subject    mcdata.ID       `json:"subject,omitempty"` // who was revoked or reinstated
	Users      []UserReport    `json:"users"`
	Groups     []GroupReport   `json:"groups"`
	Server     *ServerReport   `json:"server,omitempty"`
	Partners   []PartnerReport `json:"partners"`
	Authority  string          `json:"authority"` // the path of its file
	Plain      bool            `json:"plain"`
	IPv6       bool            `json:"ipv6"`
	Changeover bool            `json:"changeover"`
	Warnings   []Warning       `json:"warnings"`
}

// A BundleState says what happened to a bundle's file.
type BundleState string

// The states.
const (
	Created   BundleState = "created"
	Updated   BundleState = "updated"
	Unchanged BundleState = "unchanged"
)

// A UserReport describes a user who has a bundle.
type UserReport struct {
	ID     mcdata.ID   `json:"id"`
	Name   string      `json:"name"`
	Role   mcdata.Role `json:"role"`
	Groups []mcdata.ID `json:"groups"`
	Bundle string      `json:"bundle"` // its path
	State  BundleState `json:"state"`
}

// A ServerReport describes the configuration of the fleet's server.
type ServerReport struct {
	Host   string      `json:"host"`   // empty if the bundles no longer name it
	Config string      `json:"config"` // its path
	State  BundleState `json:"state"`
}

// A GroupReport describes a group that has members.
type GroupReport struct {
	ID      mcdata.ID  `json:"id"`
	Address netip.Addr `json:"address"`
	Members int        `json:"members"`
}

// A WarningCode is the stable name of a kind of warning.
type WarningCode string

// The codes.
const (
	LeftRoster       WarningCode = "left-roster"
	LeftGroup        WarningCode = "left-group"
	StillRevoked     WarningCode = "revoked"
	IgnoredColumn    WarningCode = "ignored-column"
	NotShared        WarningCode = "not-shared"
	ExposedAuthority WarningCode = "authority-exposed"
)

// A Warning is something that the operator should know or do.
type Warning struct {
	Code    WarningCode `json:"code"`
	Message string      `json:"message"`
}

func (r *Report) warn(code WarningCode, message string) {
	r.Warnings = append(r.Warnings, Warning{code, message})
}

func (f Folder) newReport(a *Authority, now *fleet, subject mcdata.ID) *Report {
	options := a.ledger.Options
	r := &Report{
		Subject: subject, Authority: f.path(authorityFile), Plain: options.Plain, IPv6: options.IPv6, Changeover: a.Changeover(),
		Users: []UserReport{}, Groups: []GroupReport{}, Partners: a.partnerReports(), Warnings: []Warning{},
	}
	for _, u := range now.users {
		r.Users = append(r.Users, UserReport{ID: u.ID, Name: u.Name, Role: u.Role,
			Groups: append([]mcdata.ID{}, u.Groups...), Bundle: f.path(fileName(u.ID))})
	}
	for _, id := range now.groups {
		r.Groups = append(r.Groups, GroupReport{id, groupAddress(id, options.IPv6), len(now.members[id])})
	}
	for _, u := range a.ledger.Users {
		var former []string
		for _, id := range u.Held {
			if !slices.Contains(u.Groups, id) {
				former = append(former, id.User())
			}
		}
		switch {
		case u.Revoked && !u.Left && u.ID != subject:
			r.warn(StillRevoked, fmt.Sprintf("%s is revoked, and gets no bundle. For a replacement handset, run: %s",
				u.ID, f.Command("reinstate", string(u.ID))))
		case u.Revoked:
		case u.Left:
			r.warn(LeftRoster, fmt.Sprintf("%s has left the roster, but still has working keys. To shut them out, run: %s",
				u.ID, f.Command("revoke", string(u.ID))))
		case len(former) > 0:
			r.warn(LeftGroup, fmt.Sprintf("%s has left %s, but can still read it with the old bundle. To renew its key, run: %s, then reinstate the user",
				u.ID, strings.Join(former, ", "), f.Command("revoke", string(u.ID))))
		}
	}
	for _, p := range a.ledger.Partners {
		for _, u := range a.ledger.named(&p) {
			if !a.ledger.home(u.ID) {
				r.warn(NotShared, fmt.Sprintf("%s is not shared with %s, which knows this fleet only as %s.", u.ID, p.Domain, a.ledger.Domain))
			}
		}
	}
	return r
}

// A PartnerReport describes a partnership.
type PartnerReport struct {
	Domain     string       `json:"domain"`
	InForce    bool         `json:"in_force"`
	Group      mcdata.ID    `json:"preconfigured_group"`
	Share      []mcdata.ID  `json:"share"`  // the users and groups as they were named
	Shared     []mcdata.ID  `json:"shared"` // the users that they come to now
	Offered    *OfferReport `json:"offered"`
	Accepted   *OfferReport `json:"accepted"`
	Changeover bool         `json:"changeover"` // our half is renewed, and the partner has not yet answered
	MustOffer  bool         `json:"must_offer"`
	MustAccept bool         `json:"must_accept"`
}

// An OfferReport describes the latest offer in one direction.
type OfferReport struct {
	Serial      uint32      `json:"serial"`
	Fingerprint string      `json:"fingerprint"`
	Address     string      `json:"address"`
	Users       []mcdata.ID `json:"users"`
}

func (a *Authority) partnerReports() []PartnerReport {
	list := []PartnerReport{}
	for _, p := range a.ledger.Partners {
		list = append(list, PartnerReport{
			Domain: p.Domain, InForce: p.inForce(), Group: preconfiguredGroup(a.ledger.Domain, p.Domain),
			Share: append([]mcdata.ID{}, p.Share...), Shared: idsOf(a.ledger.shared(&p)), Offered: p.Ours.report(), Accepted: p.Theirs.report(),
			Changeover: p.changing(), MustOffer: a.owesOffer(&p), MustAccept: p.Theirs == nil || p.changing(),
		})
	}
	return list
}

func (o *Offer) report() *OfferReport {
	if o == nil {
		return nil
	}
	r := &OfferReport{Serial: o.Serial, Fingerprint: o.Fingerprint(), Address: o.Address, Users: []mcdata.ID{}}
	for _, u := range o.Users {
		r.Users = append(r.Users, u.ID)
	}
	return r
}

// Partner returns the report of one partnership, or nil.
func (r *Report) Partner(domain string) *PartnerReport {
	if i := slices.IndexFunc(r.Partners, func(p PartnerReport) bool { return strings.EqualFold(p.Domain, domain) }); i >= 0 {
		return &r.Partners[i]
	}
	return nil
}

// Command spells a provision command on this folder, ready to paste into a shell.
func (f Folder) Command(args ...string) string {
	words := slices.Concat([]string{"mcagent", "provision"}, args, []string{"--out", f.Dir})
	for i, word := range words {
		if strings.ContainsAny(word, " \t\n'\"\\$`&|;<>()*?[]{}#~!") {
			words[i] = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
		}
	}
	return strings.Join(words, " ")
}
