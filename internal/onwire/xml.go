package onwire

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"strings"

	"mcagent/mcdata"
)

const (
	maxXML      = 64 << 10
	maxDepth    = 16
	maxElements = 4096
)

// A node is an XML element. Its methods take nil for one that is absent.
type node struct {
	xml.StartElement
	text     []byte
	children []*node
}

// parseXML refuses any document type declaration, and with it every entity but XML's own five.
func parseXML(data []byte, space, root string) (*node, error) {
	if len(data) > maxXML {
		return nil, &Fault{Status: 413, Detail: "an XML part is too large"}
	}
	decoder, top := xml.NewDecoder(bytes.NewReader(data)), new(node)
	open, elements := []*node{top}, 0
	for {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, Malformed("an XML part is not well formed")
		}
		parent := open[len(open)-1]
		switch token := token.(type) {
		case xml.Directive:
			return nil, Malformed("XML may have no document type declaration")
		case xml.StartElement:
			if elements++; len(open) > maxDepth || elements > maxElements {
				return nil, Malformed("XML is too deep or has too many elements")
			}
			n := &node{StartElement: token.Copy()}
			if n.attribute("type") == "Encrypted" {
				return nil, CannotDecrypt.Fault()
			}
			parent.children, open = append(parent.children, n), append(open, n)
		case xml.EndElement:
			open = open[:len(open)-1]
		case xml.CharData:
			parent.text = append(parent.text, token...)
		}
	}
	if len(top.children) != 1 || top.children[0].Name != (xml.Name{Space: space, Local: root}) {
		return nil, Malformed("the root of an XML part is not " + root + " in " + space)
	}
	return top.children[0], nil
}

// all returns the elements of a local name at any depth below n.
func (n *node) all(name string) (found []*node) {
	if n == nil {
		return nil
	}
	for _, child := range n.children {
		if child.Name.Local == name {
			found = append(found, child)
		} else {
			found = append(found, child.all(name)...)
		}
	}
	return found
}

func (n *node) first(name string) *node {
	if found := n.all(name); len(found) > 0 {
		return found[0]
	}
	return nil
}

// value returns an element's text, whether it is plain or wrapped (TS 24.282 D.1).
func (n *node) value() string {
	if n == nil {
		return ""
	} else if len(n.children) > 0 {
		return n.children[0].value()
	}
	return string(bytes.TrimSpace(n.text))
}

func (n *node) attribute(name string) string {
	for _, a := range n.Attr {
		if a.Name.Local == name {
			return strings.TrimSpace(a.Value)
		}
	}
	return ""
}

func checkID(text string) (mcdata.ID, error) {
	if mcdata.ID(text).Check() != nil {
		return "", Malformed("an ID is empty, too long or not printable")
	}
	return mcdata.ID(text), nil
}

// A document is XML being written.
type document struct{ bytes.Buffer }

func newDocument() *document {
	d := new(document)
	d.WriteString(xml.Header)
	return d
}

// put writes markup in which each "%" stands for the next of values, escaped.
func (d *document) put(markup string, values ...string) {
	for _, value := range values {
		before, after, _ := strings.Cut(markup, "%")
		d.WriteString(before)
		_ = xml.EscapeText(d, []byte(value)) // a buffer takes everything
		markup = after
	}
	d.WriteString(markup)
}
