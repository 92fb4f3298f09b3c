package console

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/width"
)

// hazardous reports whether r can move the cursor, start an escape sequence or
// reorder the text around it. Joiners are harmless, and emoji need them.
func hazardous(r rune) bool {
	if r < utf8.RuneSelf {
		return r < ' ' || r == 0x7F
	}
	return unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
}

// Escape spells out control characters, bidirectional controls and octets that
// are not UTF-8 as Go does, so that the result is one harmless line.
func Escape(s string) string {
	if utf8.ValidString(s) && !strings.ContainsFunc(s, hazardous) {
		return s
	}
	var b strings.Builder
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		switch {
		case r == '\n':
			b.WriteString(`\n`)
		case r == '\r':
			b.WriteString(`\r`)
		case r == '\t':
			b.WriteString(`\t`)
		case size == 1 && (r == utf8.RuneError || hazardous(r)):
			fmt.Fprintf(&b, `\x%02x`, s[0])
		case hazardous(r):
			fmt.Fprintf(&b, `\u%04x`, r)
		default:
			b.WriteString(s[:size])
		}
		s = s[size:]
	}
	return b.String()
}

func runeWidth(r rune) int {
	switch {
	case r < utf8.RuneSelf:
		return 1
	case unicode.In(r, unicode.Mn, unicode.Me, unicode.Cf):
		return 0
	}
	if kind := width.LookupRune(r).Kind(); kind == width.EastAsianWide || kind == width.EastAsianFullwidth {
		return 2
	}
	return 1
}

// Width returns the columns that escaped text takes on a terminal.
func Width(s string) int {
	columns := 0
	for _, r := range s {
		columns += runeWidth(r)
	}
	return columns
}

// fit splits s after as many characters as take the given columns, and at least one.
func fit(s string, columns int) (head, rest string) {
	for i, r := range s {
		if columns -= runeWidth(r); columns < 0 && i > 0 {
			return s[:i], s[i:]
		}
	}
	return s, ""
}

// Clip escapes s and shortens it to the given columns, marking the cut.
func Clip(s string, columns int) string {
	s = Escape(s)
	if Width(s) <= columns {
		return s
	}
	head, _ := fit(s, columns-1)
	return head + "…"
}

// Wrap escapes s and breaks it into lines of the given columns, at spaces where it can.
func Wrap(s string, columns int) []string {
	var lines []string
	for s = Escape(s); ; {
		head, rest := fit(s, columns)
		if rest == "" {
			return append(lines, head)
		}
		if space := strings.LastIndexByte(head, ' '); rest[0] != ' ' && space > 0 {
			head, rest = s[:space], s[space:]
		}
		lines = append(lines, head)
		if s = strings.TrimLeft(rest, " "); s == "" {
			return lines
		}
	}
}
