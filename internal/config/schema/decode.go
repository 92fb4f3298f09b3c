package schema

import (
	"encoding"
	"errors"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"mcagent/internal/config/textfile"
)

// Decode sets the fields of a struct that the file mentions, and leaves the
// others. It records its mistakes in d.
func Decode[T any](d *Document, into *T) {
	d.decode(reflect.ValueOf(into).Elem(), d.root, "", nil)
}

// decode takes the field that v is, or nil for the root and for an entry of a list.
func (d *Document) decode(v reflect.Value, n *node, p Path, f *Field) {
	switch t := v.Type(); {
	case t.Kind() == reflect.Pointer:
		v.Set(New(t.Elem()).Addr())
		d.decode(v.Elem(), n, p, f)
	case isTable(t):
		d.decodeTable(v, n, p)
	case isList(t):
		d.decodeList(v, n, p)
	default:
		d.Report(p, setScalar(v, n, f))
	}
}

func (d *Document) decodeTable(v reflect.Value, n *node, p Path) {
	if n.kind != table {
		d.Report(p, fmt.Errorf("it is %s: write one table, as [%s] or in { braces }", n.kind, d.spell(p)))
		return
	}
	fields := Fields(v.Type())
	for _, c := range n.children {
		i := slices.IndexFunc(fields, func(f Field) bool { return f.Name == c.key })
		if i < 0 {
			d.unknownKey(fields, n, c, p)
			continue
		}
		f := &fields[i]
		if len(f.OneOf) > 0 {
			c.text = strings.ToLower(strings.TrimSpace(c.text))
		}
		d.decode(v.Field(f.Index), c, p.Key(f.Name), f)
	}
}

func (d *Document) unknownKey(fields []Field, parent, n *node, p Path) {
	names := make([]string, len(fields))
	for i, f := range fields {
		names[i] = f.Name
	}
	message := "unknown key: remove it, move it to its own table, or use " + alternatives(names)
	if meant := textfile.Nearest(n.key, names); meant != "" {
		message = "unknown key: did you mean " + meant + "?"
		if parent.child(meant) == nil {
			d.excuse(p.Key(meant))
		}
	}
	key := Path(d.spell(p)).Key(keyName(n.key))
	d.problems.Add(textfile.Problem{File: d.name, Line: int(n.line), Key: string(key), Message: message})
}

func (d *Document) decodeList(v reflect.Value, n *node, p Path) {
	count := len(n.children)
	switch {
	case n.kind == table && isTable(v.Type().Elem()):
		d.Report(p, fmt.Errorf("it is one table: write a list of them, each as [[%s]]", d.spell(p)))
		return
	case n.kind != list:
		d.Report(p, fmt.Errorf("it is %s: write a list, in [ brackets ]", n.kind))
		return
	case v.Kind() == reflect.Array && count != v.Len():
		d.Report(p, fmt.Errorf("it has %d entries: write %d", count, v.Len()))
		return
	case count == 0:
		v.SetZero()
	case v.Kind() == reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), count, count))
	}
	for i, c := range n.children {
		setDefaults(v.Index(i))
		d.decode(v.Index(i), c, p.Entry(i), nil)
	}
}

// setScalar never repeats text in its error, since that may be a key.
func setScalar(v reflect.Value, n *node, f *Field) error {
	want := integer
	switch u, text := reflect.TypeAssert[encoding.TextUnmarshaler](v.Addr()); {
	case text && (n.kind == str || n.kind == integer):
		return unmarshal(v, u, n)
	case text || v.Kind() == reflect.String:
		want = str
	case v.Kind() == reflect.Bool:
		want = boolean
	case v.CanFloat() && (n.kind == integer || n.kind == float):
		x, err := strconv.ParseFloat(strings.ReplaceAll(n.text, "_", ""), 64)
		if err != nil {
			return fmt.Errorf("%.30s cannot be read: write a decimal number, such as 51.5", n.text)
		}
		v.SetFloat(x)
		return nil
	case v.CanFloat():
		return fmt.Errorf("it is %s: write a number, such as 51.5", n.kind)
	}
	switch {
	case n.kind != want:
		return fmt.Errorf("it is %s: write %s", n.kind, want)
	case want == str:
		v.SetString(n.text)
	case want == boolean:
		v.SetBool(n.text == "true")
	default:
		return setInteger(v, n.text, f)
	}
	return nil
}

// unmarshal leaves v as it was on failure, so that other checks see its default.
func unmarshal(v reflect.Value, u encoding.TextUnmarshaler, n *node) error {
	text := strings.TrimSpace(n.text)
	if n.kind == integer {
		text = strings.ReplaceAll(text, "_", "")
	}
	before := reflect.New(v.Type()).Elem()
	before.Set(v)
	err := u.UnmarshalText([]byte(text))
	if err == nil {
		return nil
	}
	v.Set(before)
	if v.Type() == reflect.TypeFor[netip.Addr]() {
		return fmt.Errorf("%.60q is not an IP address: write one such as 239.1.2.3 or ff12::1", text)
	}
	return err
}

func setInteger(v reflect.Value, text string, f *Field) error {
	// Go would read a leading zero as octal, and TOML forbids one.
	if digits := strings.TrimLeft(text, "+-"); len(digits) > 1 && digits[0] == '0' && !strings.Contains("xob", digits[1:2]) {
		return errors.New("the number starts with a zero: remove it")
	}
	i, err := strconv.ParseInt(text, 0, 64)
	switch {
	case err == nil && v.CanInt() && !v.OverflowInt(i):
		v.SetInt(i)
	case err == nil && v.CanUint() && i >= 0 && !v.OverflowUint(uint64(i)):
		v.SetUint(uint64(i))
	case f != nil && f.Min.IsValid():
		return fmt.Errorf("%.30s is out of range: use %s", text, f.Allowed())
	case v.CanUint():
		return fmt.Errorf("%.30s is out of range: use 0 to %d", text, ^uint64(0)>>(64-v.Type().Bits()))
	default:
		return fmt.Errorf("%.30s is out of range: use a smaller number", text)
	}
	return nil
}
