package provision

import (
	"errors"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// A table reads delimited rows. Unlike encoding/csv, it takes padding around a
// quoted cell and quotes within a bare one, yet refuses a quote left open,
// which would swallow the rows below it.
type table struct {
	rest      string
	delimiter byte
	line      int // at which rest starts
}

var errOpenQuote = errors.New(`a cell starts with " and does not end with one: close it, and double any " inside it`)

// row returns the next row's cells, trimmed.
func (t *table) row() ([]string, error) {
	var cells []string
	for {
		cell, err := t.cell()
		if err != nil {
			return nil, err
		}
		cells = append(cells, clean(cell))
		if t.rest == "" {
			return cells, nil
		}
		end := t.rest[0]
		t.rest = t.rest[1:]
		if end == '\n' {
			t.line++
			return cells, nil
		}
	}
}

// cell stops at the delimiter or at the end of the line.
func (t *table) cell() (string, error) {
	quoted, ok := strings.CutPrefix(strings.TrimLeftFunc(t.rest, t.padding), `"`)
	if !ok {
		end := strings.IndexFunc(t.rest, t.ends)
		if end < 0 {
			end = len(t.rest)
		}
		cell := t.rest[:end]
		t.rest = t.rest[end:]
		return cell, nil
	}
	var cell strings.Builder
	for {
		part, after, closed := strings.Cut(quoted, `"`)
		if !closed {
			return "", errOpenQuote
		}
		cell.WriteString(part)
		t.line += strings.Count(part, "\n")
		if quoted, ok = strings.CutPrefix(after, `"`); ok {
			cell.WriteByte('"')
			continue
		}
		if t.rest = strings.TrimLeftFunc(after, t.padding); t.rest != "" && !t.ends(rune(t.rest[0])) {
			return "", errOpenQuote
		}
		return cell.String(), nil
	}
}

func (t *table) ends(c rune) bool { return c == '\n' || c == rune(t.delimiter) }

func (t *table) padding(c rune) bool { return blank(c) && !t.ends(c) }

// skipLine passes over a line without reading it as cells.
func (t *table) skipLine() {
	_, t.rest, _ = strings.Cut(t.rest, "\n")
	t.line++
}

func blank(c rune) bool { return unicode.IsSpace(c) || c == '\u200B' || c == '\uFEFF' }

// clean makes cells that look alike equal.
func clean(cell string) string {
	return norm.NFC.String(strings.Join(strings.FieldsFunc(cell, blank), " "))
}
