// Package schema reads, checks and writes a TOML file from the tags of a struct,
// so that a key is declared in one place and each mistake is reported with its line.
//
// The tags are:
//
//	toml:"name"           the key
//	toml:"name,required"  the zero value is a mistake
//	doc:"Sentence."       the comment written above it
//	range:"1ms 10s"       the least and the greatest value
//	oneof:"a b"           the values of a string, read in any letter case
//	max:"16"              the most entries of a list
//	octets:"32"           the exact length of a byte string
//
// A value may be a string, a number, a boolean, a type that marshals itself as
// text, a struct, a pointer to a struct (nil when absent), or a list of those.
// A value that is not zero must pass its own Check() error method, if it has
// one. An entry of a list starts from its SetDefaults() method, if it has one.
package schema

import (
	"encoding"
	"fmt"
	"reflect"
	"strconv"
	"strings"
	"sync"
)

// A Field is one key of a table.
type Field struct {
	Name     string
	Doc      string
	Required bool
	Min, Max reflect.Value // invalid if there is no range
	OneOf    []string
	Entries  int // 0 if there is no limit
	Octets   int
	Index    int
	Type     reflect.Type
}

var fieldCache sync.Map // reflect.Type to []Field

// Fields returns the keys of a struct type. It panics on a malformed tag.
func Fields(t reflect.Type) []Field {
	if cached, ok := fieldCache.Load(t); ok {
		return cached.([]Field)
	}
	var fields []Field
	for i := range t.NumField() {
		s := t.Field(i)
		name, option, _ := strings.Cut(s.Tag.Get("toml"), ",")
		if name == "" || name == "-" {
			continue
		}
		f := Field{
			Name: name, Doc: s.Tag.Get("doc"), Required: option == "required", OneOf: strings.Fields(s.Tag.Get("oneof")),
			Entries: int(tagValue(s, "max", reflect.TypeFor[int](), s.Tag.Get("max")).Int()),
			Octets:  int(tagValue(s, "octets", reflect.TypeFor[int](), s.Tag.Get("octets")).Int()),
			Index:   i, Type: s.Type,
		}
		if least, greatest, ok := strings.Cut(s.Tag.Get("range"), " "); ok {
			f.Min, f.Max = tagValue(s, "range", s.Type, least), tagValue(s, "range", s.Type, greatest)
		}
		fields = append(fields, f)
	}
	fieldCache.Store(t, fields)
	return fields
}

func tagValue(s reflect.StructField, tag string, t reflect.Type, text string) reflect.Value {
	v := reflect.New(t).Elem()
	if text == "" {
		return v
	}
	n := &node{kind: integer, text: text}
	if isText(t) {
		n.kind = str
	}
	if err := setScalar(v, n, nil); err != nil {
		panic(fmt.Sprintf("the %s tag of %s: %v", tag, s.Name, err))
	}
	return v
}

// Allowed says in a few words what the tags allow, or is empty.
func (f Field) Allowed() string {
	switch {
	case f.Min.IsValid() && f.Min.Equal(f.Max):
		return plain(f.Min)
	case f.Min.IsValid():
		return plain(f.Min) + " to " + plain(f.Max)
	case len(f.OneOf) > 0:
		return alternatives(f.OneOf)
	case f.Entries > 0:
		return "up to " + strconv.Itoa(f.Entries) + " entries"
	case f.Octets > 0:
		return strconv.Itoa(2*f.Octets) + " hexadecimal digits"
	}
	return ""
}

// Table returns the struct that f holds, points to or lists, or nil.
func (f Field) Table() reflect.Type {
	t := f.Type
	if isList(t) || t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	if isTable(t) {
		return t
	}
	return nil
}

// New returns a struct of type t as an entry of a list starts out.
func New(t reflect.Type) reflect.Value {
	v := reflect.New(t).Elem()
	setDefaults(v)
	return v
}

func setDefaults(v reflect.Value) {
	if d, ok := reflect.TypeAssert[interface{ SetDefaults() }](v.Addr()); ok {
		d.SetDefaults()
	}
}

var textCache sync.Map // reflect.Type to bool

func isText(t reflect.Type) bool {
	text, ok := textCache.Load(t)
	if !ok {
		text = reflect.PointerTo(t).Implements(reflect.TypeFor[encoding.TextUnmarshaler]())
		textCache.Store(t, text)
	}
	return text.(bool)
}

func isTable(t reflect.Type) bool { return t.Kind() == reflect.Struct && !isText(t) }

func isList(t reflect.Type) bool {
	return (t.Kind() == reflect.Slice || t.Kind() == reflect.Array) && !isText(t)
}

func alternatives(words []string) string {
	last := len(words) - 1
	if last < 1 {
		return strings.Join(words, "")
	}
	return strings.Join(words[:last], ", ") + " or " + words[last]
}
