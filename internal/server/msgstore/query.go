package msgstore

import (
	"mime"
	"net/url"
	"slices"
	"strings"
	"time"
	"unicode"
)

const (
	maxPage     = 1000
	maxCriteria = 1000
	// Criteria that no index answers are tried on every object, so they have a lower limit.
	maxScanCriteria = 32
)

// A query is a selection that has been checked.
type query struct {
	limit    int
	operator string
	tests    []func(*object) bool
	inScope  func(folder id) bool
	terms    []string // if not nil, every match is indexed under one of these
}

func (b *box) compile(s *selection) (*query, error) {
	q := &query{limit: int(min(s.MaxEntries, maxPage)), operator: strings.ToLower(s.SearchCriteria.Operator)}
	all := s.SearchCriteria.Criterion
	switch {
	case s.MaxEntries < 1:
		return nil, invalid("maxEntries must be at least 1")
	case len(all) > maxCriteria:
		return nil, tooLarge("a search may have %d criteria", maxCriteria)
	case !slices.Contains([]string{"", "and", "or", "not"}, q.operator):
		return nil, invalid("the operator must be And, Or or Not")
	}
	for _, c := range all {
		test, err := newTest(c)
		if err != nil {
			return nil, err
		}
		q.tests = append(q.tests, test)
	}
	q.chooseIndex(all)
	if (q.terms == nil || q.operator != "or") && len(all) > maxScanCriteria {
		return nil, tooLarge("a search that no index answers may have %d criteria", maxScanCriteria)
	}
	if s.SearchScope != nil {
		scope, err := b.folder(lastSegment(s.SearchScope.ResourceURL))
		if err != nil {
			return nil, err
		}
		q.inScope = func(folder id) bool {
			return folder == scope.ID || !bool(s.NonRecursiveScope) && b.within(folder, scope.ID)
		}
		if q.terms == nil && s.NonRecursiveScope {
			q.terms = []string{folderTerm(scope.ID)}
		}
	}
	return q, nil
}

func (q *query) chooseIndex(all []criterion) {
	best := len(indexed)
	for _, c := range all {
		rank := slices.Index(indexed[:], strings.ToLower(c.Name))
		usable := rank >= 0 && c.Type == "Attribute"
		switch {
		case q.operator == "not" || q.operator == "or" && !usable:
			q.terms = nil
			return
		case q.operator == "or":
			q.terms = append(q.terms, attributeTerm(c.Name, c.Value))
		case usable && rank < best:
			best, q.terms = rank, []string{attributeTerm(c.Name, c.Value)}
		}
	}
	slices.Sort(q.terms)
	q.terms = slices.Compact(q.terms)
}

func (q *query) matches(o *object) bool {
	if q.inScope != nil && !q.inScope(o.Folder) {
		return false
	}
	if q.operator == "or" && len(q.tests) > 0 {
		return slices.ContainsFunc(q.tests, func(test func(*object) bool) bool { return test(o) })
	}
	every := !slices.ContainsFunc(q.tests, func(test func(*object) bool) bool { return !test(o) })
	return every != (q.operator == "not")
}

func newTest(c criterion) (func(*object) bool, error) {
	lower := strings.ToLower(c.Value)
	contains := func(text string) bool { return strings.Contains(strings.ToLower(text), lower) }
	switch c.Type {
	case "Attribute":
		return func(o *object) bool { return slices.Contains(values(o.Attributes, c.Name), c.Value) }, nil
	case "Flag":
		return func(o *object) bool { return hasFlag(o.Flags, c.Name) == (lower != "false") }, nil
	case "AllTextAttributes":
		return someValue(contains), nil
	case "WholeWord":
		return someValue(func(text string) bool {
			words := strings.FieldsFunc(strings.ToLower(text), func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) })
			return slices.Contains(words, lower)
		}), nil
	case "FileName":
		return func(o *object) bool {
			return slices.ContainsFunc(values(o.Attributes, "File-Name"), contains) || slices.ContainsFunc(o.Parts, func(p part) bool {
				_, params, err := mime.ParseMediaType(p.Disposition)
				return err == nil && contains(params["filename"])
			})
		}, nil
	case "Date":
		return between(c.Value)
	}
	return nil, invalid("%.40q is not a criterion that can be used here", c.Type)
}

func someValue(test func(string) bool) func(*object) bool {
	return func(o *object) bool {
		return slices.ContainsFunc(o.Attributes, func(a attribute) bool { return slices.ContainsFunc(a.Value, test) })
	}
}

// between tests when an object was stored against "minDate=…&maxDate=…".
func between(value string) (func(*object) bool, error) {
	fields, err := url.ParseQuery(strings.ReplaceAll(value, "+", "%2B"))
	var bounds [2]time.Time
	for i, name := range [...]string{"minDate", "maxDate"} {
		if err == nil && fields.Has(name) {
			bounds[i], err = time.Parse(time.RFC3339, fields.Get(name))
		}
	}
	if err != nil || bounds[0].IsZero() && bounds[1].IsZero() {
		return nil, invalid("a Date criterion is minDate=TIME&maxDate=TIME, or one of them, in RFC 3339")
	}
	return func(o *object) bool {
		return !o.Stored.Before(bounds[0]) && (bounds[1].IsZero() || o.Stored.Before(bounds[1]))
	}, nil
}
