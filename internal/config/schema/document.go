package schema

import (
	"fmt"
	"strconv"
	"strings"

	"mcagent/internal/config/textfile"
)

// A Path names a value, such as "group.0.address". The root's is empty.
type Path string

// Key returns the path of a key of the table at p.
func (p Path) Key(name string) Path {
	if p == "" {
		return Path(name)
	}
	return p + "." + Path(name)
}

// Entry returns the path of an entry of the list at p, counted from 0.
func (p Path) Entry(i int) Path { return p.Key(strconv.Itoa(i)) }

// A Document is a parsed file, and the mistakes found in it so far. The zero
// Document collects mistakes in a value that came from no file.
type Document struct {
	name     string
	root     *node
	problems textfile.Problems
	faulty   map[Path]bool
}

// Parse reads the syntax of the file name, which may have limit octets. It
// refuses a file whose version key is above version, whatever else it holds.
func Parse(name string, data []byte, limit, version int) (*Document, error) {
	text, err := textfile.Decode(name, data, limit)
	if err != nil {
		return nil, err
	}
	d := &Document{name: name, root: &node{line: 1}}
	err = (&builder{doc: d}).build(text)
	if n := d.root.child("version"); n != nil && n.kind == integer {
		if v, _ := strconv.ParseInt(n.text, 0, 64); v > int64(version) {
			return nil, textfile.Mistake(textfile.Problem{File: name, Line: int(n.line), Key: "version", Message: fmt.Sprintf(
				"the file has format %.20s, and this mcagent reads up to format %d: upgrade mcagent", n.text, version)})
		}
	}
	if err != nil {
		return nil, err
	}
	return d, nil
}

// Text returns the value at p as it is written, and whether there is one.
func (d *Document) Text(p Path) (string, bool) {
	if n, exact := d.find(p); exact {
		return n.text, true
	}
	return "", false
}

// find returns the node at p or, failing that, the nearest one above it.
func (d *Document) find(p Path) (n *node, exact bool) {
	if n = d.root; n == nil {
		return &node{}, false
	}
	for part := range strings.SplitSeq(string(p), ".") {
		next := n.child(part)
		if i, err := strconv.Atoi(part); err == nil && n.kind == list && i < len(n.children) {
			next = n.children[i]
		}
		if next == nil {
			return n, false
		}
		n = next
	}
	return n, true
}

// Report records a mistake at p, unless p or a value that holds it already has
// one, of which this is likely to be a consequence.
func (d *Document) Report(p Path, err error) {
	if err == nil {
		return
	}
	for above := p; ; {
		if d.faulty[above] {
			return
		}
		i := strings.LastIndexByte(string(above), '.')
		if i < 0 {
			break
		}
		above = above[:i]
	}
	d.excuse(p)
	n, _ := d.find(p)
	d.problems.Add(textfile.Problem{File: d.name, Line: int(n.line), Key: d.spell(p), Message: err.Error()})
}

// excuse silences later reports at p.
func (d *Document) excuse(p Path) {
	if d.faulty == nil {
		d.faulty = map[Path]bool{}
	}
	d.faulty[p] = true
}

// spell leaves out the positions in lists where a line number tells them better.
func (d *Document) spell(p Path) string {
	if d.root == nil {
		return string(p)
	}
	var keys []string
	for part := range strings.SplitSeq(string(p), ".") {
		if _, err := strconv.Atoi(part); err != nil {
			keys = append(keys, part)
		}
	}
	return strings.Join(keys, ".")
}

// Err returns the mistakes as a *[textfile.Problems], or nil.
func (d *Document) Err() error {
	problems := d.problems // a copy, so that the error does not keep the file alive
	return problems.Err()
}
