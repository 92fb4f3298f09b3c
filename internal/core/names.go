package core

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"mcagent/internal/adhoc"
	"mcagent/mcdata"
)

// This file turns what a person types into an ID.

// Answers reports whether a name that a person typed means a user or a group.
func Answers(typed string, id mcdata.ID, displayName string) bool {
	_, bare, _ := strings.Cut(string(id), ":")
	return slices.ContainsFunc([]string{string(id), bare, id.User(), displayName}, func(s string) bool { return strings.EqualFold(s, typed) })
}

// resolve finds a name among some IDs: by the ID, its user part or the display name.
func (c *Core) resolve(what, name string, among []mcdata.ID) (mcdata.ID, error) {
	name = strings.TrimSpace(name)
	if slices.Contains(among, mcdata.ID(name)) {
		return mcdata.ID(name), nil
	}
	var matches []mcdata.ID
	for _, id := range among {
		switch {
		case !Answers(name, id, c.name(id)):
		case len(matches) == 0 || c.standing(id) > c.standing(matches[0]):
			matches = []mcdata.ID{id}
		case c.standing(id) == c.standing(matches[0]):
			matches = append(matches, id)
		}
	}
	switch {
	case name != "" && len(matches) == 1:
		return matches[0], nil
	case name != "" && len(matches) > 1:
		return "", Refuse(Ambiguous, fmt.Sprintf("%q could be any of %s: give the full ID", name, Sample(matches)))
	}
	var known []string
	for _, id := range among {
		if !slices.Contains(c.bundle.OtherGroups, id) && !c.ended(id) {
			known = append(known, c.shortName(id))
		}
	}
	if len(known) == 0 {
		return "", Refuse(NotFound, fmt.Sprintf("no %s is called %q, and this device knows of none: see the fleet's roster", what, name))
	}
	return "", Refuse(NotFound, fmt.Sprintf("no %s is called %q: use one of %s", what, name, Sample(known)))
}

// shortName is the handiest name that [Core.resolve] takes for an ID.
func (c *Core) shortName(id mcdata.ID) string {
	if c.groups.adhoc[id] != nil {
		return c.name(id)
	}
	return id.User()
}

// adhocID completes a name that has the form of an ad hoc group's ID, known or not. For any other it returns "".
func (c *Core) adhocID(name string) mcdata.ID {
	user, domain, _ := strings.Cut(strings.TrimPrefix(strings.ToLower(strings.TrimSpace(name)), "sip:"), "@")
	if id := mcdata.ID("sip:" + user + "@" + cmp.Or(domain, c.bundle.User.ID.Domain())); adhoc.IsID(id) && id.Check() == nil {
		return id
	}
	return ""
}

// standing ranks claims to a name, so that no stranger, ad hoc group or partner's user
// can spoil one of the fleet's by taking it too, and an ended group's is free again.
func (c *Core) standing(id mcdata.ID) int {
	switch {
	case c.provisioned(id) && c.bundle.PartnerOf(id) == nil:
		return 3
	case c.provisioned(id):
		return 2
	case c.ended(id):
		return 0
	}
	return 1
}

// resolveParty finds a user or one of the user's groups.
func (c *Core) resolveParty(name string) (mcdata.ID, error) {
	id, err := c.resolveAny(name)
	return id, cmp.Or(err, c.checkMember(id))
}

// Party resolves the name of any user or group that the device knows. No name gives no ID.
func (c *Core) Party(name string) (mcdata.ID, error) {
	if name == "" {
		return "", nil
	}
	return c.resolveAny(name)
}

func (c *Core) resolveAny(name string) (mcdata.ID, error) {
	return c.resolve("user or group", name, slices.Concat(c.ownGroups(), c.bundle.OtherGroups, c.users()))
}
