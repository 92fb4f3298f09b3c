package adhoc

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"mcagent/internal/config"
	"mcagent/mcdata"
)

// MaxCriteria bounds the text of criteria, in octets.
const MaxCriteria = 1000

// A Property is what a criterion asks about a user.
type Property string

// The vocabulary, which the standard leaves open.
const (
	ByRole     Property = "role"
	ByGroup    Property = "group"
	ByAlias    Property = "alias"
	ByStatus   Property = "status"
	ByDistance Property = "within"
	BySystem   Property = "system"
)

// Check reports a property that is not in the vocabulary.
func (p Property) Check() error {
	if !slices.Contains([]Property{ByRole, ByGroup, ByAlias, ByStatus, ByDistance, BySystem}, p) {
		return fmt.Errorf("%.40q is not a criterion: use role, group, alias, status, within or system", p)
	}
	return nil
}

// Criteria choose a group's members: all must hold. As text they are
// "role=handset|relay, status!=rehab, within=500m@51.5/-0.12".
type Criteria []criterion

type criterion struct {
	property Property
	negated  bool
	values   []string      // of which one must hold, in lower case
	areas    []config.Area // one for each value, of a distance
}

// ParseCriteria reads criteria. A distance with no point is from here, which may be nil.
func ParseCriteria(text string, here *mcdata.Position) (all Criteria, err error) {
	if len(text) > MaxCriteria {
		return nil, fmt.Errorf("the criteria have %d bytes, and the limit is %d: shorten them", len(text), MaxCriteria)
	}
	for term := range strings.FieldsFuncSeq(strings.ToLower(text), func(r rune) bool { return r == ',' || r == ';' }) {
		if term = strings.TrimSpace(term); term != "" {
			c, err := parseCriterion(term, here)
			if err != nil {
				return nil, err
			}
			all = append(all, c)
		}
	}
	if len(all) == 0 {
		return nil, errors.New("the criteria are empty: write some such as group=engine7,status=on-scene")
	}
	if len(all.String()) > MaxCriteria {
		return nil, fmt.Errorf("written out, the criteria are over the limit of %d bytes: shorten them", MaxCriteria)
	}
	return all, nil
}

func parseCriterion(term string, here *mcdata.Position) (c criterion, err error) {
	name, values, ok := strings.Cut(term, "=")
	if !ok {
		return c, fmt.Errorf("%.40q has no \"=\": write a criterion such as role=handset, with | between alternatives", term)
	}
	name, c.negated = strings.CutSuffix(strings.TrimSpace(name), "!")
	c.property = Property(strings.TrimSpace(name))
	if err := c.property.Check(); err != nil {
		return c, err
	} else if c.property == BySystem && c.negated {
		return c, errors.New("system cannot be negated: list the systems to ask")
	}
	for value := range strings.SplitSeq(values, "|") {
		switch value = strings.TrimSpace(value); {
		case value == "" || config.CheckName(value) != nil || strings.ContainsFunc(value, unicode.IsControl):
			return c, fmt.Errorf("%s has a value that is empty, too long or not printable: write one after the \"=\"", c.property)
		case c.property == ByRole && !slices.Contains([]mcdata.Role{mcdata.Handset, mcdata.Relay, mcdata.Dispatcher}, mcdata.Role(value)):
			return c, fmt.Errorf("%.40q is not a role: use handset, relay or dispatcher", value)
		case c.property == ByDistance:
			area, err := parseArea(value, here)
			if err != nil {
				return c, err
			}
			c.areas, value = append(c.areas, area), fmt.Sprintf("%.0fm@%.5f/%.5f", area.Radius, area.Latitude, area.Longitude)
		}
		c.values = append(c.values, value)
	}
	return c, nil
}

func parseArea(text string, here *mcdata.Position) (config.Area, error) {
	number := func(text string) float64 {
		if n, err := strconv.ParseFloat(strings.TrimSpace(text), 64); err == nil {
			return n
		}
		return math.NaN()
	}
	distance, point, placed := strings.Cut(text, "@")
	distance, metres := strings.CutSuffix(strings.TrimSpace(distance), "m")
	distance, kilo := strings.CutSuffix(distance, "k")
	north, east, _ := strings.Cut(point, "/")
	a := config.Area{Latitude: number(north), Longitude: number(east), Radius: number(distance)}
	if kilo {
		a.Radius *= 1000
	}
	if !placed && here != nil {
		a.Latitude, a.Longitude = here.Latitude, here.Longitude
	}
	switch {
	case !metres || !(a.Radius >= 1 && a.Radius <= 20_000_000):
		return a, fmt.Errorf("%.40q has no distance: write one such as within=500m or within=2km@51.5/-0.12", text)
	case !placed && here == nil:
		return a, fmt.Errorf("the device has no position to measure %.40q from: add a point, as in within=500m@51.5/-0.12", text)
	case !(math.Abs(a.Latitude) <= 90 && math.Abs(a.Longitude) <= 180):
		return a, fmt.Errorf("%.40q has no point: write degrees north and east, as in within=500m@51.5/-0.12", text)
	}
	return a, nil
}

// String returns the criteria in a form that needs no position to be read.
func (all Criteria) String() string {
	var terms []string
	for _, c := range all {
		sign := "="
		if c.negated {
			sign = "!="
		}
		terms = append(terms, string(c.property)+sign+strings.Join(c.values, "|"))
	}
	return strings.Join(terms, ",")
}

// Asks reports whether any criterion is about a property.
func (all Criteria) Asks(p Property) bool {
	return slices.ContainsFunc(all, func(c criterion) bool { return c.property == p })
}

// Systems returns the domains that the criteria name. With none, they are for the creator's own system.
func (all Criteria) Systems() (domains []string) {
	for _, c := range all {
		if c.property == BySystem {
			domains = append(domains, c.values...)
		}
	}
	slices.Sort(domains)
	return slices.Compact(domains)
}

// Facts are what a server knows of a user.
type Facts struct {
	System string
	Role   mcdata.Role
	Groups []mcdata.ID
	// Present says that the rest is up to date. Of a user who is away it is not known.
	Present  bool
	Aliases  []mcdata.ID
	Status   string           // "" if not known
	Position *mcdata.Position // nil if not known
}

// Admit reports whether a user is to be in the group. Where the facts leave that
// open it stays as it is, so that nobody drops out of a team by entering a building.
func (all Criteria) Admit(f Facts, member bool) bool {
	for _, c := range all {
		holds, known := c.test(f)
		if known && holds == c.negated || !known && !member {
			return false
		}
	}
	return true
}

func (c criterion) test(f Facts) (holds, known bool) {
	names := func(id mcdata.ID) bool {
		return slices.Contains(c.values, strings.ToLower(string(id))) || slices.Contains(c.values, strings.ToLower(id.User()))
	}
	switch c.property {
	case ByRole:
		return slices.Contains(c.values, string(f.Role)), true
	case ByGroup:
		return slices.ContainsFunc(f.Groups, names), true
	case ByAlias:
		holds = slices.ContainsFunc(f.Aliases, names)
		return holds, holds || f.Present
	case ByStatus:
		return slices.Contains(c.values, strings.ToLower(f.Status)), f.Status != "" || c.negated && f.Present
	case ByDistance:
		return f.Position != nil && slices.ContainsFunc(c.areas, func(a config.Area) bool { return a.Holds(f.Position) }), f.Position != nil
	default:
		return slices.Contains(c.values, strings.ToLower(f.System)), true
	}
}
