package store

import (
	"mcagent/internal/adhoc"
	"mcagent/mcdata"
)

const adhocGroups table = "adhoc" // group → adhoc.Group

// PutAdhoc stores an ad hoc group.
func (s *Store) PutAdhoc(g *adhoc.Group) { putJSON(s, adhocGroups, string(g.ID()), g) }

// Adhoc calls each for every ad hoc group, in order of ID.
func (s *Store) Adhoc(each func(adhoc.Group)) { eachJSON(s, adhocGroups, bounds{}, each) }

// ForgetAdhoc removes an ad hoc group, and what was noted of it and its members. Its messages stay.
func (s *Store) ForgetAdhoc(group mcdata.ID) {
	var noted []string
	s.scan(members, prefixed(string(group+"\x00")), func(key string, _ []byte) bool {
		noted = append(noted, key)
		return true
	})
	for _, key := range noted {
		s.delete(members, key)
	}
	s.delete(groups, string(group))
	s.delete(adhocGroups, string(group))
}
