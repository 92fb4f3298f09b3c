package schema

import (
	"encoding"
	"fmt"
	"math"
	"reflect"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Encode writes a struct as TOML under a heading, with each key explained where
// it first appears. The same value always gives the same octets.
func Encode[T any](heading string, value *T) []byte {
	var e encoder
	for line := range strings.SplitSeq(heading, "\n") {
		e.comment(line)
	}
	e.write("\n")
	e.table(reflect.ValueOf(value).Elem(), "", true)
	return e.out
}

// Format spells a value as it stands after "key =".
func Format(v reflect.Value) string {
	var e encoder
	e.value(v)
	return string(e.out)
}

// plain is Format without quotes.
func plain(v reflect.Value) string { return strings.Trim(Format(v), `"`) }

type encoder struct{ out []byte }

func (e *encoder) write(parts ...string) {
	for _, s := range parts {
		e.out = append(e.out, s...)
	}
}

func (e *encoder) comment(text string) {
	if text != "" {
		e.write("# ", text, "\n")
	}
}

// HasHeader reports whether a key of the table at p is written as a section.
// Lists below the root are not, so that each of their entries takes one line.
func HasHeader(f Field, p Path) bool {
	return isTable(f.Type) || p == "" && isList(f.Type) && f.Table() != nil
}

func (e *encoder) table(v reflect.Value, p Path, explain bool) {
	fields := Fields(v.Type())
	for _, f := range fields {
		if HasHeader(f, p) {
			continue
		}
		if explain {
			e.explain(f)
		}
		if value := v.Field(f.Index); !absent(value) {
			e.write(f.Name, " = ")
			e.block(value)
			e.write("\n")
		}
	}
	for _, f := range fields {
		if HasHeader(f, p) {
			e.section(f, v.Field(f.Index), p.Key(f.Name), explain)
		}
	}
}

func (e *encoder) section(f Field, v reflect.Value, p Path, explain bool) {
	e.write("\n")
	if explain {
		e.comment(f.Doc)
	}
	if isTable(f.Type) {
		e.write("[", string(p), "]\n")
		e.table(v, p, explain)
		return
	}
	if v.Len() == 0 {
		e.template(f.Table(), p)
	}
	for i := range v.Len() {
		if i > 0 {
			e.write("\n")
		}
		e.write("[[", string(p), "]]\n")
		e.table(v.Index(i), p, explain && i == 0)
	}
}

// template shows, in comments, how to add the first entry to a list of tables.
func (e *encoder) template(t reflect.Type, p Path) {
	e.comment("[[" + string(p) + "]]")
	v := New(t)
	for _, f := range Fields(t) {
		e.comment(f.Name + " = " + Format(v.Field(f.Index)) + "  # " + summary(f))
	}
}

func (e *encoder) explain(f Field) {
	e.comment(summary(f))
	if t := f.Table(); t != nil {
		for _, inner := range Fields(t) {
			if inner.Doc != "" {
				e.comment("  " + inner.Name + ": " + summary(inner))
			}
		}
	}
}

func summary(f Field) string {
	if f.Min.IsValid() || len(f.OneOf) > 0 {
		return strings.TrimSpace(f.Doc + " (" + f.Allowed() + ")")
	}
	return f.Doc
}

func absent(v reflect.Value) bool { return v.Kind() == reflect.Pointer && v.IsNil() }

// block gives each entry of a long list a line of its own.
func (e *encoder) block(v reflect.Value) {
	if v.Kind() != reflect.Slice || !isList(v.Type()) || v.Len() == 0 || v.Len() <= 2 && !isTable(v.Type().Elem()) {
		e.value(v)
		return
	}
	e.write("[\n")
	for i := range v.Len() {
		e.write("  ")
		e.value(v.Index(i))
		e.write(",\n")
	}
	e.write("]")
}

func (e *encoder) value(v reflect.Value) {
	switch t := v.Type(); {
	case absent(v):
		e.value(New(t.Elem()))
	case t.Kind() == reflect.Pointer:
		e.value(v.Elem())
	case isTable(t):
		separator := " "
		e.write("{")
		for _, f := range Fields(t) {
			if value := v.Field(f.Index); !absent(value) {
				e.write(separator, f.Name, " = ")
				e.value(value)
				separator = ", "
			}
		}
		e.write(" }")
	case isList(t):
		e.write("[")
		for i := range v.Len() {
			if i > 0 {
				e.write(", ")
			}
			e.value(v.Index(i))
		}
		e.write("]")
	default:
		e.scalar(v)
	}
}

func (e *encoder) scalar(v reflect.Value) {
	switch m, text := reflect.TypeAssert[encoding.TextMarshaler](v); {
	case text:
		spelt, _ := m.MarshalText() // a value with no spelling is left empty, which reading reports
		if _, err := strconv.ParseUint(string(spelt), 10, 63); err == nil && v.CanInt() {
			e.write(string(spelt))
		} else {
			e.quote(string(spelt))
		}
	case v.Kind() == reflect.String:
		e.quote(v.String())
	case v.Kind() == reflect.Bool:
		e.out = strconv.AppendBool(e.out, v.Bool())
	case v.CanInt():
		e.out = strconv.AppendInt(e.out, v.Int(), 10)
	case v.CanUint():
		e.out = strconv.AppendUint(e.out, v.Uint(), 10)
	case math.Abs(v.Float()) < 1e15:
		e.out = strconv.AppendFloat(e.out, v.Float(), 'f', -1, 64)
	default:
		e.write(strings.ToLower(strconv.FormatFloat(v.Float(), 'e', -1, 64)))
	}
}

// quote also escapes what TOML allows but an editor hides, such as a change of writing direction.
func (e *encoder) quote(s string) {
	e.write(`"`)
	for _, c := range s {
		switch {
		case c == '"' || c == '\\':
			e.out = append(e.out, '\\', byte(c))
		case c == '\n':
			e.write(`\n`)
		case unicode.IsPrint(c):
			e.out = utf8.AppendRune(e.out, c)
		case c <= 0xFFFF:
			e.out = fmt.Appendf(e.out, `\u%04X`, c)
		default:
			e.out = fmt.Appendf(e.out, `\U%08X`, c)
		}
	}
	e.write(`"`)
}
