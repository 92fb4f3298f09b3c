package main

import (
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
)

func readLines(source io.Reader, most int) ([]line, error) {
	var all []line
	for reader := newLineReader(source); ; {
		lines, err := reader.next(most)
		if errors.Is(err, io.EOF) {
			return all, nil
		} else if err != nil {
			return all, err
		}
		all = append(all, lines...)
	}
}

func TestLinesReadLikeACleanFile(t *testing.T) {
	const windows = "one\r\n\r\n \t\r\n geräumt 🚒 火\r\nlast"
	inUTF16 := func(order unicode.Endianness, mark unicode.BOMPolicy) string {
		return must(unicode.UTF16(order, mark).NewEncoder().String(windows))
	}
	want := []line{{1, "one"}, {4, " geräumt 🚒 火"}, {5, "last"}}
	for name, input := range map[string]string{
		"LF":                strings.ReplaceAll(windows, "\r", "") + "\n",
		"CR":                strings.ReplaceAll(windows, "\n", ""),
		"CRLF":              windows,
		"BOM":               "\uFEFF" + windows + "\r\n",
		"UTF-16LE":          inUTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":          inUTF16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16LE, no mark": inUTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		"UTF-16BE, no mark": inUTF16(unicode.BigEndian, unicode.IgnoreBOM),
	} {
		for _, source := range []io.Reader{strings.NewReader(input), iotest.OneByteReader(strings.NewReader(input))} {
			if got, err := readLines(source, 2); err != nil || !slices.Equal(got, want) {
				t.Errorf("%s: got %v, %v", name, got, err)
			}
		}
	}
}

func TestLinesNeverWaitForMore(t *testing.T) {
	for _, ready := range []string{"a\n", "a\r", "a\nhalf a li", "\xff\xfea\x00\n\x00"} {
		rest := strings.NewReader("later\n")
		lines, err := newLineReader(io.MultiReader(strings.NewReader(ready), rest)).next(10)
		if err != nil || !slices.Equal(lines, []line{{1, "a"}}) || rest.Len() < len("later\n") {
			t.Errorf("%q: got %v, %v, leaving %d bytes", ready, lines, err, rest.Len())
		}
	}
}

func TestBadLineComesAfterTheGoodOnes(t *testing.T) {
	for input, want := range map[string]string{
		"a\nger\xe4umt\nb\n":                      "line 2 is neither",
		"\xff\xfea\x00\n\x00\x3d\xd8\n\x00":       "line 2 is neither",
		"\xff\xfea\x00\n\x00b":                    "line 2 is neither",
		"a\n" + strings.Repeat("x", 3*maxPayload): "line 2 is too long",
	} {
		got, err := readLines(strings.NewReader(input), 10)
		if !slices.Equal(got, []line{{1, "a"}}) || err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.20q: got %v, %v", input, got, err)
		}
	}
}

func FuzzLines(f *testing.F) {
	f.Add("one\r\n\r\ntwo")
	f.Add("\xff\xfea\x00\x3d\xd8\x92\xde\n\x00")
	f.Fuzz(func(t *testing.T, input string) {
		whole, wholeErr := readLines(strings.NewReader(input), 1000)
		trickled, trickledErr := readLines(iotest.OneByteReader(strings.NewReader(input)), 1)
		if !slices.Equal(whole, trickled) || (wholeErr == nil) != (trickledErr == nil) {
			t.Errorf("at once: %v, %v; a byte at a time: %v, %v", whole, wholeErr, trickled, trickledErr)
		}
		for _, line := range whole {
			if !utf8.ValidString(line.text) || strings.ContainsAny(line.text, "\r\n") || strings.TrimSpace(line.text) == "" {
				t.Errorf("a line is %q", line.text)
			}
		}
	})
}
