// Package operator turns an operator's configuration documents into a bundle:
// the user profile and service configuration of TS 24.484, and the group
// documents of TS 24.481. They hold no keys, so they are applied onto a
// provisioned bundle, or onto a plain one with keys of its own.
package operator

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"mcagent/internal/config"
	"mcagent/internal/config/textfile"
	"mcagent/internal/provision"
	"mcagent/mcdata"
)

// Options supply what the documents do not hold.
type Options struct {
	Bundle    *config.Bundle // changed in place, even by an import that fails; if nil, a standalone one is made
	User      string         // whose bundle it is: an ID, or a group member's user part
	TokenFile string         // the full path of the token for the operator's servers
	Rand      io.Reader      // for a standalone bundle's keys
}

type importer struct {
	*Documents
	options  Options
	b        *config.Bundle
	report   Report
	problems textfile.Problems
	taken    map[setting]int   // places in report.Taken
	contacts map[mcdata.ID]int // places in b.Contacts

	infos     map[mcdata.UserInfoID]mcdata.ID
	strangers []mcdata.ID // contacts that the bundle did not have
	shared    []string    // changed settings that devices must agree on
	assumed   []string    // rights that a mayday needs, and that no document states
}

// Import returns a bundle that passes [config.Bundle.Check]. Mistakes in the
// documents are a *[textfile.Problems].
func (d *Documents) Import(options Options) (*config.Bundle, Report, error) {
	im := &importer{Documents: d, options: options, b: options.Bundle, taken: map[setting]int{},
		report: Report{Standalone: options.Bundle == nil, Sources: d.sources, Taken: []Taken{}, Missing: []Note{}, Warnings: []Note{}}}
	if err := im.begin(); err != nil {
		return nil, Report{}, err
	}
	im.indexContacts()
	im.identity()
	im.rights()
	im.serviceConfiguration()
	im.aliases()
	im.servers()
	im.signallingProtection()
	im.userGroups()
	im.oneToOne()
	im.emergencyTarget()
	if err := im.problems.Err(); err != nil {
		return nil, Report{}, err
	}
	if err := im.b.Check(); err != nil {
		return nil, Report{}, fmt.Errorf("the documents do not make a sound bundle:\n%w", err)
	}
	im.review()
	im.report.User, im.report.Ignored = im.b.User.ID, ignored(d.roots)
	return im.b, im.report, nil
}

// begin settles whose bundle it is, and makes one if none was given.
func (im *importer) begin() error {
	var user mcdata.ID
	if p := im.profile; p != nil {
		if status := im.one(p, "Status"); status != nil && !im.boolean(status) && im.problems.Err() == nil {
			im.fail(status, "the operator has disabled this profile: ask for the one in force")
		}
		at := p
		if e := im.one(p, "Common/MCDataUserID/uri-entry"); e != nil {
			at = e
		}
		user = im.id(at, owner(p))
		if im.b != nil && user != "" && user != im.b.User.ID {
			im.fail(at, "the profile is for %s, and the bundle's keys are for %s: give --bundle that user's own", user, im.b.User.ID)
		}
		if err := im.problems.Err(); err != nil {
			return err
		}
	} else if im.b != nil {
		user = im.b.User.ID
	}
	switch name := im.options.User; {
	case user == "":
		var err error
		if user, err = im.namedUser(name); err != nil {
			return err
		}
	case name != "" && !goesBy(user, name):
		return fmt.Errorf("--user is %.80q, but the profile or the bundle is for %s: leave --user out", name, user)
	}
	if im.b != nil {
		return nil
	}
	var err error
	im.b, err = provision.Standalone(im.options.Rand, user, im.wantsIPv6(user))
	return err
}

func goesBy(id mcdata.ID, name string) bool {
	return strings.EqualFold(string(id), name) || strings.EqualFold(id.User(), name)
}

// namedUser finds the user where neither a profile nor a bundle names one.
func (im *importer) namedUser(name string) (mcdata.ID, error) {
	var members []mcdata.ID
	for _, g := range im.groups {
		for _, entry := range g.all("list/entry") {
			if id := mcdata.ID(memberURI(entry)); id.Check() == nil {
				members = append(members, id)
			}
		}
	}
	slices.Sort(members)
	members = slices.Compact(members)
	hint := ""
	if len(members) > 0 {
		hint = ". The groups' members are " + some(members)
	}
	matches := slices.DeleteFunc(members, func(id mcdata.ID) bool { return !goesBy(id, name) })
	switch {
	case name == "":
		return "", errors.New("no document says whose bundle this is: add the user profile, or give --bundle FILE or --user ID" + hint)
	case uriScheme.MatchString(name) && mcdata.ID(name).Check() == nil && len(matches) != 1:
		return mcdata.ID(name), nil
	case len(matches) != 1:
		return "", fmt.Errorf("--user %.80q names no one user: give the full ID%s", name, hint)
	}
	return matches[0], nil
}
