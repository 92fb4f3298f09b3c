package provision

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"mcagent/internal/config/textfile"
	"mcagent/mcdata"
)

// A Report describes a folder after a change.
type Report struct {
	Subject    mcdata.ID     `json:"subject,omitempty"` // who was revoked or reinstated
	Users      []UserReport  `json:"users"`
	Groups     []GroupReport `json:"groups"`
	Server     *ServerReport `json:"server,omitempty"`
	Authority  string        `json:"authority"` // the path of its file
	Plain      bool          `json:"plain"`
	IPv6       bool          `json:"ipv6"`
	Changeover bool          `json:"changeover"`
	Warnings   []Warning     `json:"warnings"`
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
		Users: []UserReport{}, Groups: []GroupReport{}, Warnings: []Warning{},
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
	return r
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

// resolve finds a user by ID, user part or display name, in any letter case.
func (l *ledger) resolve(name string) (mcdata.ID, error) {
	var matches, parts []string
	for _, u := range l.Users {
		if u.ID == sipURI(name) {
			return u.ID, nil
		}
		if strings.EqualFold(string(u.ID), string(sipURI(name))) || strings.EqualFold(u.ID.User(), name) || strings.EqualFold(u.Name, name) {
			matches = append(matches, string(u.ID))
		}
		parts = append(parts, u.ID.User())
	}
	const listed = 20
	switch meant := textfile.Nearest(name, parts); {
	case len(matches) == 1:
		return mcdata.ID(matches[0]), nil
	case len(matches) > 1:
		return "", fmt.Errorf("%q could be %s: give the full ID", name, strings.Join(matches, " or "))
	case meant != "":
		return "", fmt.Errorf("no user is called %q: did you mean %s?", name, meant)
	case len(parts) > listed:
		parts = append(parts[:listed], "...")
	}
	return "", fmt.Errorf("no user is called %q: use one of %s", name, strings.Join(parts, ", "))
}
