package operator

import (
	"slices"
	"strings"

	"mcagent/mcdata"
)

// maxRules bounds the rules and conditions of a ruleset, each of which is tried on each member.
const maxRules = 4096

// A ruleset grants rights as RFC 4745 does: a user has one if any rule whose conditions all hold grants it.
type ruleset []rule

type rule struct {
	*element
	conditions []func(names []mcdata.ID) bool
}

// ruleset reads the rules of a profile or a group. They are only ever asked about its members.
func (im *importer) ruleset(parent *element) ruleset {
	var rules ruleset
	count := 0
	for _, e := range parent.all("ruleset/rule") {
		r := rule{element: e}
		for _, conditions := range e.all("conditions") {
			conditions.use()
			for _, c := range conditions.children {
				count += 1 + len(c.all("many"))
				r.conditions = append(r.conditions, im.condition(c))
			}
		}
		if count++; count > maxRules {
			im.fail(e, "there are over %d rules and conditions: check that it is the right file", maxRules)
			return nil
		}
		rules = append(rules, r)
	}
	return rules
}

func (im *importer) condition(c *element) func(names []mcdata.ID) bool {
	if c.name != "identity" {
		holds := c.name == "is-list-member"
		if holds {
			c.use()
		} else {
			c.pass("an unknown condition, so its rule grants nothing")
		}
		return func([]mcdata.ID) bool { return holds }
	}
	c.use()
	ones := selection(c.all("one"))
	var manys []func(mcdata.ID) bool
	for _, many := range c.all("many") {
		many.use()
		domain, excepted := many.attributes["domain"], selection(many.all("except"))
		manys = append(manys, func(id mcdata.ID) bool {
			return (domain == "" || strings.EqualFold(domain, id.Domain())) && !excepted(id)
		})
	}
	return func(names []mcdata.ID) bool {
		return slices.ContainsFunc(names, ones) || slices.ContainsFunc(manys, func(has func(mcdata.ID) bool) bool { return has(names[0]) })
	}
}

// selection tells the users that elements name, by ID or by domain.
func selection(elements []*element) func(mcdata.ID) bool {
	ids, domains := map[mcdata.ID]bool{}, map[string]bool{}
	for _, e := range elements {
		e.use()
		ids[mcdata.ID(e.attributes["id"])] = true
		if domain := e.attributes["domain"]; domain != "" {
			domains[strings.ToLower(domain)] = true
		}
	}
	return func(id mcdata.ID) bool { return id != "" && ids[id] || domains[strings.ToLower(id.Domain())] }
}

// A right is all that a ruleset says of one action. It is empty if no rule names the action.
type right []statement

type statement struct {
	rule    rule
	action  *element
	granted bool
}

func (im *importer) right(rules ruleset, actions ...string) right {
	var r right
	for _, rule := range rules {
		for _, action := range actions {
			if e := im.one(rule.element, "actions/"+action); e != nil {
				r = append(r, statement{rule, e, im.boolean(e)})
			}
		}
	}
	return r
}

// heldBy reports whether a user has the right, and the element that best shows
// it. The user's MCData ID comes first, then any other URI that they go by.
func (r right) heldBy(names ...mcdata.ID) (held bool, from *element) {
	for _, s := range r {
		applies := !slices.ContainsFunc(s.rule.conditions, func(holds func([]mcdata.ID) bool) bool { return !holds(names) })
		if applies && s.granted {
			return true, s.action
		}
		if applies || from == nil {
			from = s.action
		}
	}
	return false, from
}
