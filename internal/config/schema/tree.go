package schema

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"

	"mcagent/internal/config/textfile"
)

// These bound the memory and the time that a file can take.
const (
	maxValues    = 1 << 21
	maxTableKeys = 256
)

type kind uint8

const (
	table kind = iota
	list
	str
	integer
	float
	boolean
	date
)

func (k kind) String() string {
	return [...]string{"a table", "a list", "text in quotes", "a whole number", "a fraction", "true or false", "a date"}[k]
}

// A node is a TOML value and its line. go-toml's own decoder keeps no lines,
// and stops at the first mistake.
type node struct {
	key, text string
	children  []*node
	line      int32
	kind      kind
	declared  bool // by a header of its own
	sealed    bool // written as a value, so nothing can be added to it
}

func (n *node) child(key string) *node {
	for _, c := range n.children {
		if c.key == key {
			return c
		}
	}
	return nil
}

// A builder turns go-toml's stream of expressions into nodes.
type builder struct {
	doc      *Document
	newlines []uint32
	values   int
	full     bool
}

func (b *builder) build(text []byte) error {
	for i, c := range text {
		if c == '\n' {
			b.newlines = append(b.newlines, uint32(i))
		}
	}
	var p unstable.Parser
	p.Reset(text)
	current := b.doc.root
	for !b.full && p.NextExpression() {
		if e := p.Expression(); e.Kind == unstable.KeyValue {
			b.assign(current, e)
		} else {
			current = b.header(e)
		}
	}
	if b.full {
		return textfile.Mistake(textfile.Problem{File: b.doc.name, Message: fmt.Sprintf(
			"the file has over %d values, or over %d keys in a table: check that it is the right one", maxValues, maxTableKeys)})
	}
	if syntax, ok := errors.AsType[*unstable.ParserError](p.Error()); ok {
		return b.syntaxError(text, syntax)
	}
	return p.Error()
}

func (b *builder) syntaxError(text []byte, err *unstable.ParserError) error {
	offset := len(text)
	if err.Highlight != nil {
		// The highlight is a part of text, so their capacities end together.
		offset = min(max(cap(text)-cap(err.Highlight), 0), offset)
	}
	line, _, _ := bytes.Cut(text[bytes.LastIndexByte(text[:offset], '\n')+1:], []byte("\n"))
	key, _, assigns := strings.Cut(string(line), "=")
	if key = strings.TrimSpace(key); !assigns || keyName(key) != key {
		key = ""
	}
	message := fmt.Sprintf(`this is not TOML (%s): write key = value, with text in "straight quotes", and true and false in lower case`,
		escapeControls(err.Message))
	if bytes.ContainsRune(line, '\u00A0') {
		message = "TOML takes no no-break space outside quotes: replace the one on this line with a plain space"
	}
	return textfile.Mistake(textfile.Problem{File: b.doc.name, Line: int(b.line(uint32(offset))), Key: key, Message: message})
}

func (b *builder) line(offset uint32) int32 {
	i, _ := slices.BinarySearch(b.newlines, offset)
	return int32(i + 1)
}

func (b *builder) add(parent, n *node) *node {
	b.values++
	b.full = b.full || b.values > maxValues || parent.kind == table && len(parent.children) >= maxTableKeys
	parent.children = append(parent.children, n)
	return n
}

// clash reports a key that is defined again, and returns a table that belongs nowhere.
func (b *builder) clash(earlier *node, line int32) *node {
	b.doc.problems.Add(textfile.Problem{File: b.doc.name, Line: int(line), Key: keyName(earlier.key),
		Message: fmt.Sprintf("it is already defined on line %d: keep one of the two", earlier.line)})
	return &node{}
}

// descend follows all but the last part of a dotted key.
func (b *builder) descend(parent *node, e *unstable.Node) (_ *node, last string, line int32) {
	for keys := e.Key(); keys.Next() && !b.full; {
		last, line = string(keys.Node().Data), b.line(keys.Node().Raw.Offset)
		if keys.IsLast() {
			break
		}
		switch next := parent.child(last); {
		case next == nil:
			parent = b.add(parent, &node{key: last, line: line})
		case next.sealed:
			parent = b.clash(next, line)
		case next.kind == list:
			parent = next.children[len(next.children)-1]
		default:
			parent = next
		}
	}
	return parent, last, line
}

func (b *builder) header(e *unstable.Node) *node {
	parent, key, line := b.descend(b.doc.root, e)
	want := table
	if e.Kind == unstable.ArrayTable {
		want = list
	}
	n := parent.child(key)
	if n == nil {
		n = b.add(parent, &node{key: key, line: line, kind: want})
	}
	switch {
	case n.sealed || n.declared || n.kind != want:
		return b.clash(n, line)
	case want == list:
		return b.add(n, &node{line: line})
	}
	n.declared, n.line = true, line
	return n
}

func (b *builder) assign(parent *node, e *unstable.Node) {
	parent, key, line := b.descend(parent, e)
	if earlier := parent.child(key); earlier != nil {
		b.clash(earlier, line)
		return
	}
	b.fill(b.add(parent, &node{key: key, line: line}), e.Value())
}

func (b *builder) fill(n *node, value *unstable.Node) {
	n.sealed = true
	switch value.Kind {
	case unstable.InlineTable:
		for it := value.Children(); it.Next() && !b.full; {
			b.assign(n, it.Node())
		}
		return
	case unstable.Array:
		n.kind = list
		for it := value.Children(); it.Next() && !b.full; {
			entry := &node{line: n.line}
			if offset := it.Node().Raw.Offset; offset > 0 {
				entry.line = b.line(offset)
			}
			b.fill(b.add(n, entry), it.Node())
		}
		return
	case unstable.String:
		n.kind = str
	case unstable.Integer:
		n.kind = integer
	case unstable.Float:
		n.kind = float
	case unstable.Bool:
		n.kind = boolean
	default:
		n.kind = date
	}
	n.text = string(value.Data)
}

// keyName spells a key from the file so that it is safe to print.
func keyName(key string) string {
	const bare = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-"
	if key != "" && len(key) <= 40 && strings.Trim(key, bare) == "" {
		return key
	}
	return fmt.Sprintf("%.40q", key)
}

func escapeControls(s string) string {
	quoted := strconv.Quote(s)
	return strings.ReplaceAll(quoted[1:len(quoted)-1], `\"`, `"`)
}
