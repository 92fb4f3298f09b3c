package provision

import (
	"fmt"
	"slices"
	"strings"

	"mcagent/internal/config/textfile"
	"mcagent/mcdata"
)

// A candidate is a user or a group that an operator may mean.
type candidate struct {
	id   mcdata.ID
	name string
}

func (l *ledger) userNames() []candidate {
	var list []candidate
	for _, u := range l.Users {
		list = append(list, candidate{u.ID, u.Name})
	}
	return list
}

func (l *ledger) groupNames() []candidate {
	var list []candidate
	for _, g := range l.Groups {
		list = append(list, candidate{g.ID, g.ID.User()})
	}
	return list
}

// resolve finds a candidate by ID, user part or display name, in any letter case.
func resolve(what, name string, among []candidate) (mcdata.ID, error) {
	if slices.ContainsFunc(among, func(c candidate) bool { return c.id == sipURI(name) }) {
		return sipURI(name), nil
	}
	var matches, parts []string
	for _, c := range among {
		if strings.EqualFold(string(c.id), string(sipURI(name))) || strings.EqualFold(c.id.User(), name) || strings.EqualFold(c.name, name) {
			matches = append(matches, string(c.id))
		}
		parts = append(parts, c.id.User())
	}
	const listed = 20
	switch meant := textfile.Nearest(name, parts); {
	case len(matches) == 1:
		return mcdata.ID(matches[0]), nil
	case len(matches) > 1:
		return "", fmt.Errorf("%q could be %s: give the full ID", name, strings.Join(matches, " or "))
	case meant != "":
		return "", fmt.Errorf("no %s is called %q: did you mean %s?", what, name, meant)
	case len(parts) > listed:
		parts = append(parts[:listed], "...")
	}
	return "", fmt.Errorf("no %s is called %q: use one of %s", what, name, strings.Join(parts, ", "))
}
