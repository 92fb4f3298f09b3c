package schema

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
)

// Check records in d where a struct breaks the rules of its tags.
func Check[T any](d *Document, value *T) { d.check(reflect.ValueOf(value).Elem(), "") }

func (d *Document) check(v reflect.Value, p Path) {
	switch t := v.Type(); {
	case t.Kind() == reflect.Pointer:
		if !v.IsNil() {
			d.check(v.Elem(), p)
		}
	case isTable(t):
		fields := Fields(t)
		for i := range fields {
			f := &fields[i]
			value, at := v.Field(f.Index), p.Key(f.Name)
			if err := f.check(value); err != nil {
				d.Report(at, err)
			} else if !value.IsZero() || value.Kind() == reflect.Struct {
				d.check(value, at)
			}
		}
	case isList(t):
		for i := range v.Len() {
			d.check(v.Index(i), p.Entry(i))
		}
	default:
		if c, ok := reflect.TypeAssert[interface{ Check() error }](v.Addr()); ok {
			if err := c.Check(); err != nil {
				d.Report(p, fmt.Errorf("%w: correct %.60q", err, plain(v)))
			}
		}
	}
}

func (f *Field) check(v reflect.Value) error {
	switch empty := v.IsZero() || v.Kind() == reflect.Slice && v.Len() == 0; {
	case f.Required && empty && len(f.OneOf) > 0:
		return errors.New("it is missing: set it to " + f.Allowed())
	case f.Required && empty:
		return errors.New(strings.TrimSpace("it is missing or empty: set it. " + f.Doc))
	case f.Min.IsValid() && (!atMost(f.Min, v) || !atMost(v, f.Max)):
		return fmt.Errorf("%s is out of range: use %s", plain(v), f.Allowed())
	case len(f.OneOf) > 0 && !slices.Contains(f.OneOf, v.String()):
		return fmt.Errorf("%.40q is not known: use %s", v.String(), f.Allowed())
	case f.Entries > 0 && v.Len() > f.Entries:
		return fmt.Errorf("it has %d entries: keep to %d", v.Len(), f.Entries)
	case f.Octets > 0 && !empty && v.Len() != f.Octets:
		return fmt.Errorf("it has %d digits, not %d: take a new copy of the file from `mcagent provision`", 2*v.Len(), 2*f.Octets)
	}
	return nil
}

// atMost is false for NaN.
func atMost(a, b reflect.Value) bool {
	switch {
	case a.CanInt():
		return a.Int() <= b.Int()
	case a.CanUint():
		return a.Uint() <= b.Uint()
	}
	return a.Float() <= b.Float()
}
