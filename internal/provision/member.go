package provision

import (
	"fmt"
	"net/netip"
	"strings"
	"unicode"

	"mcagent/internal/config"
	"mcagent/internal/config/textfile"
	"mcagent/mcdata"
)

// maxUserPart leaves room in a file name for the extension.
const maxUserPart = 200

var errTooManyUsers = fmt.Errorf("this user is one more than the %d that a fleet may have: split the roster", config.MaxUsers)

// A Member is one row of a roster.
type Member struct {
	ID             mcdata.ID
	Name           string      // the ID's user part if empty
	Groups         []mcdata.ID // the first is the emergency target
	Role           mcdata.Role // a handset if empty
	CancelAnyAlert bool
	Aliases        []mcdata.ID // the functional aliases that the user may activate
}

// A Roster is a fleet's members, and where each was written.
type Roster struct {
	Members  []Member
	Ignored  []string // the headings of columns that mean nothing here
	file     string
	lines    []int
	problems textfile.Problems
}

func (r *Roster) report(member int, column string, err error) {
	if err == nil {
		return
	}
	p := textfile.Problem{File: r.file, Key: column, Message: err.Error()}
	if member < len(r.lines) {
		p.Line = r.lines[member]
	}
	r.problems.Add(p)
}

// check reports what keeps the roster from becoming that of l.
func (r *Roster) check(l *ledger) error {
	if len(r.Members) == 0 {
		return textfile.Mistake(textfile.Problem{File: r.file, Message: "the roster has no users: add a row for each"})
	}
	if len(r.Members) > config.MaxUsers {
		r.report(config.MaxUsers, "id", errTooManyUsers)
		return r.problems.Err()
	}
	if err := config.CheckInterface(l.Options.Interface); err != nil {
		return err
	}
	if err := CheckServer(l.Options.Server); err != nil {
		return err
	}
	if len(l.Partners) > 0 && l.Options.Server == "" {
		return fmt.Errorf("the partner %s is reached through the fleet's server: keep --server, or remove the partner first", l.Partners[0].Domain)
	}
	r.checkDomains(l)
	r.checkUsers(l)
	r.checkGroups(l)
	r.checkAliases()
	return r.problems.Err()
}

// checkDomains keeps the fleet out of its partners' domains, where its keys count for nothing.
func (r *Roster) checkDomains(l *ledger) {
	for i, m := range r.Members {
		check := func(column string, ids ...mcdata.ID) {
			for _, id := range ids {
				if p := l.partner(id.Domain()); p != nil {
					r.report(i, column, fmt.Errorf("%.80q is in the domain of the partner %s: use the fleet's own, or remove the partner first", id, p.Domain))
				}
			}
		}
		check("id", m.ID)
		check("groups", m.Groups...)
		check("aliases", m.Aliases...)
	}
}

func (r *Roster) checkUsers(l *ledger) {
	// Bundles get copied to file systems that ignore letter case.
	files := map[string]int{}
	listed := map[mcdata.ID]bool{}
	for i, m := range r.Members {
		file := strings.ToLower(fileName(m.ID))
		first, taken := files[file]
		switch err := checkUserID(m.ID); {
		case err != nil:
			r.report(i, "id", err)
		case listed[m.ID]:
			r.report(i, "id", fmt.Errorf("%s is also %s: keep one row, with all of the user's groups", m.ID, r.where(first)))
		case taken:
			r.report(i, "id", fmt.Errorf("%s and %s (%s) would share the file %s: change the part before the @ in one",
				m.ID, r.Members[first].ID, r.where(first), file))
		default:
			files[file] = i
		}
		listed[m.ID] = true
		r.report(i, "name", config.CheckName(m.Name))
		if m.Role != "" {
			r.report(i, "role", new(mcdata.Role).UnmarshalText([]byte(m.Role)))
		}
	}
	for _, u := range l.Users {
		if i, taken := files[strings.ToLower(fileName(u.ID))]; taken && !listed[u.ID] && !u.Revoked {
			r.report(i, "id", fmt.Errorf("%s would take the file of %s, who was provisioned before: spell the ID as it was, or revoke %[2]s first",
				r.Members[i].ID, u.ID))
		}
	}
}

func (r *Roster) checkGroups(l *ledger) {
	users := map[string]bool{}
	for _, m := range r.Members {
		users[strings.ToLower(string(m.ID))] = true
	}
	seen := map[string]mcdata.ID{}
	addresses := map[netip.Addr]string{fleetAddress(l.Domain, l.Options.IPv6): "the fleet"}
	for i, m := range r.Members {
		if len(m.Groups) > config.MaxGroups {
			r.report(i, "groups", fmt.Errorf("%s has %d groups, and the limit is %d: remove some", m.ID, len(m.Groups), config.MaxGroups))
			continue
		}
		for _, id := range m.Groups {
			folded := strings.ToLower(string(id))
			if earlier, ok := seen[folded]; ok {
				if earlier != id {
					r.report(i, "groups", fmt.Errorf("%s and %s differ only in letter case: spell them alike", id, earlier))
				}
				continue
			}
			seen[folded] = id
			address := groupAddress(id, l.Options.IPv6)
			switch err := checkURI(id); {
			case err != nil:
				r.report(i, "groups", err)
			case users[folded]:
				r.report(i, "groups", fmt.Errorf("%s is both a user and a group: rename one", id))
			case addresses[address] != "":
				r.report(i, "groups", fmt.Errorf("%s and %s would share the address %s: rename the group", id, addresses[address], address))
			case len(seen) == config.MaxFleetGroups+1:
				r.report(i, "groups", fmt.Errorf("%s is one more than the %d groups that a fleet may have: remove some", id, config.MaxFleetGroups))
			}
			addresses[address] = string(id)
		}
	}
}

func (r *Roster) checkAliases() {
	taken := map[string]bool{}
	for _, m := range r.Members {
		for _, id := range append([]mcdata.ID{m.ID}, m.Groups...) {
			taken[strings.ToLower(string(id))] = true
		}
	}
	for i, m := range r.Members {
		for _, id := range m.Aliases {
			if r.report(i, "aliases", checkURI(id)); taken[strings.ToLower(string(id))] {
				r.report(i, "aliases", fmt.Errorf("%s is also a user or a group: rename the alias", id))
			}
		}
	}
}

func (r *Roster) where(member int) string {
	if member < len(r.lines) {
		return fmt.Sprintf("on line %d", r.lines[member])
	}
	return fmt.Sprintf("member %d", member+1)
}

func fileName(id mcdata.ID) string { return id.User() + ".toml" }

func checkURI(id mcdata.ID) error {
	const form = "write it as sip:name@fire.example"
	if err := id.Check(); err != nil {
		return fmt.Errorf("%.80q: %w: %s", id, err, form)
	}
	domain := id.Domain()
	if id.User() == "" || strings.Trim(domain, ".") == "" || strings.ContainsAny(string(id), `,;"<>`) || strings.Contains(domain, "@") {
		return fmt.Errorf("%q is not an ID: %s", id, form)
	}
	return nil
}

// checkUserID also makes sure that the user part names a file of its own within the folder.
func checkUserID(id mcdata.ID) error {
	if err := checkURI(id); err != nil {
		return err
	}
	part := id.User()
	unsafe := func(c rune) bool {
		return !unicode.In(c, unicode.Letter, unicode.Digit, unicode.Mark) && !strings.ContainsRune("._-+'", c)
	}
	switch {
	case strings.EqualFold(part, "server") || strings.EqualFold(part, "authority"):
		return fmt.Errorf("%s would take the file %s, which is reserved: choose another ID", id, strings.ToLower(fileName(id)))
	case strings.ContainsFunc(part, unsafe) || part[0] == '.' || part[0] == '-' || len(part) > maxUserPart:
		return fmt.Errorf("%q cannot name a bundle's file: before the @, start with a letter or digit and use up to %d letters, digits and . _ - + '",
			part, maxUserPart)
	}
	return nil
}
