package operator

import (
	"slices"
	"strings"
)

// The namespaces of TS 24.484 and TS 24.481, and those that they borrow.
const (
	profileSpace = "urn:3gpp:ns:mcdata:user-profile:1.0"
	serviceSpace = "urn:3gpp:ns:mcdataServiceConfig:1.0"
	groupSpace   = "urn:oma:xml:poc:list-service"
)

var standardSpaces = []string{profileSpace, serviceSpace, groupSpace, "urn:3gpp:ns:mcpttGroupInfo:1.0",
	"urn:ietf:params:xml:ns:common-policy", "urn:ietf:params:xml:ns:resource-lists", "urn:oma:xml:xdm:extensions"}

// An element is part of a document, and remembers whether the import used it.
// A nil element is an absent one: it has no children, and using it does nothing.
type element struct {
	file       string
	line       int
	space      string
	name       string            // as {namespace}name if the namespace is not standard, so that no path finds it
	attributes map[string]string // those with no namespace
	text       string
	parent     *element
	children   []*element

	used   bool
	reason string // why it was not, if there is more to say than that the bundle has no place for it
}

// all returns the elements at a path of names below e. It looks through anyExt
// at each step, since the schemas do not fix where an extension sits.
func (e *element) all(path string) []*element {
	if e == nil {
		return nil
	}
	name, rest, deeper := strings.Cut(path, "/")
	var found []*element
	for _, child := range e.children {
		switch {
		case child.name == "anyExt":
			found = append(found, child.all(path)...)
		case child.name != name:
		case deeper:
			found = append(found, child.all(rest)...)
		default:
			found = append(found, child)
		}
	}
	return found
}

// first returns the first element at a path that is not empty, or nil.
func (e *element) first(path string) *element {
	found := e.all(path)
	if i := slices.IndexFunc(found, func(f *element) bool { return f.text != "" || len(f.children) > 0 }); i >= 0 {
		return found[i]
	}
	return nil
}

func (e *element) use() {
	for ; e != nil && !e.used; e = e.parent {
		e.used = true
	}
}

// pass leaves e unused, and has the report say why.
func (e *element) pass(reason string) {
	if e != nil {
		e.reason = reason
		e.parent.use()
	}
}

func (e *element) path() string {
	if e.parent == nil {
		return e.name
	}
	return e.parent.path() + "/" + e.name
}

// unused visits the outermost elements that were not used.
func (e *element) unused(visit func(*element)) {
	if !e.used {
		visit(e)
		return
	}
	for _, child := range e.children {
		child.unused(visit)
	}
}
