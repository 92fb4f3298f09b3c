package operator

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"mcagent/mcdata"
)

// A Report says what an import did. It holds no secret.
type Report struct {
	User       mcdata.ID `json:"id"`
	Standalone bool      `json:"standalone"` // the keys were made for this bundle alone
	Sources    []Source  `json:"documents"`
	Taken      []Taken   `json:"taken"`
	Ignored    []Ignored `json:"ignored"`
	Missing    []Note    `json:"missing"`
	Warnings   []Note    `json:"warnings"`
}

// Taken is a key of the bundle that the documents decided.
type Taken struct {
	Group mcdata.ID `json:"group,omitempty"`
	Key   string    `json:"key"`
	Value string    `json:"value"`
	File  string    `json:"file,omitempty"` // empty where an element's absence decided
	Line  int       `json:"line,omitempty"`
}

// Ignored counts the elements at a path that had no effect, nor had anything within them.
type Ignored struct {
	Path   string `json:"path"`
	Count  int    `json:"count"`
	Reason string `json:"reason,omitempty"` // if not that the bundle has no place for them
}

// A Note is something that the user should know, with what to do about it.
type Note struct {
	Code    string `json:"code"`
	Message string `json:"message"`
}

// A setting names a key of the bundle.
type setting struct {
	group mcdata.ID
	key   string
}

func key(name string) setting { return setting{key: name} }

func (s setting) String() string {
	if s.group == "" {
		return s.key
	}
	return fmt.Sprintf("%s of %s", s.key, s.group)
}

// took records a setting's value, in place of any earlier one. from is nil where an absence decided.
func (im *importer) took(s setting, value string, from *element) {
	t := Taken{Group: s.group, Key: s.key, Value: value}
	if from.use(); from != nil {
		t.File, t.Line = from.file, from.line
	}
	if i, ok := im.taken[s]; ok {
		im.report.Taken[i] = t
		return
	}
	im.taken[s] = len(im.report.Taken)
	im.report.Taken = append(im.report.Taken, t)
}

// set changes a setting, and records it.
func set[T comparable](im *importer, s setting, field *T, value T, from *element) {
	*field = value
	im.took(s, fmt.Sprint(value), from)
}

// setAtMost is set for a value that the standard allows to be above the bundle's limit.
func setAtMost[T cmp.Ordered](im *importer, s setting, field *T, value, most T, from *element) {
	if value > most {
		im.warn("lowered", "%s:%d: %s is %.40s, and %s goes no higher than %v, which it now is.", from.file, from.line, from.name, from.text, s, most)
	}
	set(im, s, field, min(value, most), from)
}

// origin says where a setting's value came from.
func (im *importer) origin(s setting) string {
	i, ok := im.taken[s]
	if !ok {
		return "as in the given bundle"
	}
	if t := im.report.Taken[i]; t.File != "" {
		return fmt.Sprintf("from %s:%d", t.File, t.Line)
	}
	return "since the documents do not grant it"
}

func (im *importer) warn(code, format string, args ...any) {
	im.report.Warnings = append(im.report.Warnings, Note{code, fmt.Sprintf(format, args...)})
}

func (im *importer) lack(code, format string, args ...any) {
	im.report.Missing = append(im.report.Missing, Note{code, fmt.Sprintf(format, args...)})
}

// some lists the first few of its items.
func some[T ~string](items []T) string {
	const listed = 5
	var words []string
	for _, item := range items[:min(len(items), listed)] {
		words = append(words, string(item))
	}
	if len(items) > listed {
		return fmt.Sprintf("%s and %d more", strings.Join(words, ", "), len(items)-listed)
	}
	return strings.Join(words, ", ")
}

func ignored(roots []*element) []Ignored {
	counts := map[Ignored]int{}
	for _, root := range roots {
		root.unused(func(e *element) { counts[Ignored{Path: e.path(), Reason: e.reason}]++ })
	}
	list := []Ignored{}
	for entry, count := range counts {
		entry.Count = count
		list = append(list, entry)
	}
	slices.SortFunc(list, func(a, b Ignored) int { return cmp.Or(cmp.Compare(a.Path, b.Path), cmp.Compare(a.Reason, b.Reason)) })
	return list
}
