package operator

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"mcagent/internal/config/textfile"
)

const (
	maxFileSize = 4 << 20
	maxDepth    = 32
	maxElements = 100_000
	maxName     = 255 // octets of an element's name, and of its namespace
)

var (
	declaredEncoding = regexp.MustCompile(`^\s*<\?xml[^>]*encoding\s*=\s*["']([^"']*)`)
	codePages        = map[string]*charmap.Charmap{
		"iso-8859-1": charmap.Windows1252, "latin1": charmap.Windows1252, "windows-1252": charmap.Windows1252, "cp1252": charmap.Windows1252,
		"iso-8859-2": charmap.ISO8859_2, "iso-8859-15": charmap.ISO8859_15, "windows-1250": charmap.Windows1250, "windows-1251": charmap.Windows1251,
	}
)

// decode returns a file as UTF-8. An editor that saves a document in another
// encoding leaves its declaration stale, so that counts only where the octets are not Unicode.
func decode(file string, data []byte) ([]byte, error) {
	if len(data) <= maxFileSize && !utf8.Valid(data) {
		if m := declaredEncoding.FindSubmatch(data); m != nil {
			if page := codePages[strings.ToLower(string(m[1]))]; page != nil {
				var text []byte
				for _, octet := range data {
					text = utf8.AppendRune(text, page.DecodeByte(octet))
				}
				return textfile.Decode(file, text, len(text))
			}
		}
	}
	return textfile.Decode(file, data, maxFileSize)
}

// parse returns the root of an XML document.
func parse(file string, data []byte) (*element, error) {
	text, err := decode(file, data)
	if err != nil {
		return nil, err
	}
	d := xml.NewDecoder(bytes.NewReader(text))
	d.CharsetReader = func(_ string, decoded io.Reader) (io.Reader, error) { return decoded, nil }
	t := tree{file: file, declared: map[string]bool{"": true}}
	for {
		line, _ := d.InputPos()
		token, err := d.Token()
		switch syntax, malformed := errors.AsType[*xml.SyntaxError](err); {
		case errors.Is(err, io.EOF) && t.root != nil:
			return t.root, nil
		case errors.Is(err, io.EOF):
			err = errors.New("the file holds no XML element: export the document again")
		case malformed:
			line, err = syntax.Line, fmt.Errorf("this is not well-formed XML (%.120s): correct it, or export the document again", syntax.Msg)
		case err == nil:
			err = t.add(token, line)
		}
		if err != nil {
			return nil, textfile.Mistake(textfile.Problem{File: file, Line: line, Message: err.Error()})
		}
	}
}

// A tree is a document in the making.
type tree struct {
	file       string
	root, open *element
	texts      [][]byte // of each open element
	elements   int
	declared   map[string]bool
}

func (t *tree) add(token xml.Token, line int) error {
	last := len(t.texts) - 1
	switch token := token.(type) {
	case xml.Directive:
		return errors.New("a DOCTYPE is not accepted, and these documents need none: remove it")
	case xml.StartElement:
		return t.start(token, line)
	case xml.EndElement:
		t.open.text = strings.TrimSpace(string(t.texts[last]))
		t.open, t.texts = t.open.parent, t.texts[:last]
	case xml.CharData:
		if t.open != nil {
			t.texts[last] = append(t.texts[last], token...)
		} else if stray := bytes.TrimSpace(token); len(stray) > 0 {
			return fmt.Errorf("this is not XML: %.30q is outside any element. Check that it is the right file", stray)
		}
	}
	return nil
}

func (t *tree) start(tag xml.StartElement, line int) error {
	e := &element{file: t.file, line: line, space: tag.Name.Space, name: tag.Name.Local, parent: t.open}
	for _, a := range tag.Attr {
		if a.Name.Space == "xmlns" || a.Name == (xml.Name{Local: "xmlns"}) {
			t.declared[a.Value] = true
		} else if a.Name.Space == "" {
			if e.attributes == nil {
				e.attributes = map[string]string{}
			}
			e.attributes[a.Name.Local] = strings.TrimSpace(a.Value)
		}
	}
	switch t.elements++; {
	case len(t.texts) == maxDepth:
		return fmt.Errorf("elements are nested more than %d deep: check that it is the right file", maxDepth)
	case t.elements > maxElements:
		return fmt.Errorf("the document has more than %d elements: check that it is the right file", maxElements)
	case len(e.name) > maxName || len(e.space) > maxName:
		return fmt.Errorf("the name or namespace of %.30q is over %d octets: check that it is the right file", e.name, maxName)
	case !t.declared[e.space]: // the decoder gives the prefix in place of a namespace
		return fmt.Errorf("the prefix %.40q is not declared: add its xmlns attribute to the root element", e.space)
	case t.open != nil:
		t.open.children = append(t.open.children, e)
	case t.root != nil:
		return errors.New("a second document starts here: put each in a file of its own")
	default:
		t.root = e
	}
	if !slices.Contains(standardSpaces, e.space) {
		e.name = "{" + e.space + "}" + e.name
	}
	t.open, t.texts = e, append(t.texts, nil)
	return nil
}
