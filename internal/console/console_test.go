package console

import (
	"encoding/json"
	"strings"
	"testing"
	"time"
	"unicode/utf8"
)

func render(t *testing.T, print func(*Printer)) string {
	t.Helper()
	var out strings.Builder
	p := New(&out)
	print(p)
	if err := p.Flush(); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func TestEscape(t *testing.T) {
	for text, want := range map[string]string{
		"Etage 2 geräumt 🚒 火":    "Etage 2 geräumt 🚒 火",
		"👩\u200d🚒 \ufffd":        "👩\u200d🚒 \ufffd",
		"a\nb\r\tc":              `a\nb\r\tc`,
		"\x1b[2J\x00\x7f":        `\x1b[2J\x00\x7f`,
		"\u009b2J\u0085":         `\u009b2J\u0085`,
		"\u202eabc\u2066\u200f":  `\u202eabc\u2066\u200f`,
		"\u2028\u2029":           `\u2028\u2029`,
		"cut \xe7\x81 \x9b \xff": `cut \xe7\x81 \x9b \xff`,
	} {
		if got := Escape(text); got != want {
			t.Errorf("Escape(%q) = %s, want %s", text, got, want)
		}
	}
}

func TestTableAlignsWideAndEscapedText(t *testing.T) {
	table := NewTable("NAME", "UNUSED", "NOTE")
	table.Row(Plain("火消し"), Span{}, Plain("wide"))
	table.Row(Plain("e\u0301"), Span{}, Danger.Of("combining"))
	table.Row(Plain("\x1b🚒"), Span{}, Plain("escaped"))
	table.Row(Plain("short"))
	want := "NAME    NOTE\n火消し  wide\ne\u0301       combining\n\\x1b🚒  escaped\nshort\n"
	if got := render(t, func(p *Printer) { p.Table(table) }); got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}

func TestTerminalGetsColourAndWrapping(t *testing.T) {
	table := NewTable()
	table.Row(Plain("Ada"), Good.Of("the second floor is clear of smoke"))
	got := render(t, func(p *Printer) {
		p.colour, p.columns = true, 25
		p.Table(table)
	})
	if want := "Ada  \x1b[32mthe second floor is\x1b[0m\n     \x1b[32mclear of smoke\x1b[0m\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestArrayIsWhatJSONPrints(t *testing.T) {
	for _, list := range [][][]int{{}, {{1}}, {{1, 2}, {}, {3}}} {
		got := render(t, func(p *Printer) {
			array := NewArray[[]int](p)
			for i := range list {
				if err := array.Add(list[i : i+1]); err != nil {
					t.Fatal(err)
				}
			}
			array.Close()
		})
		if want := render(t, func(p *Printer) { _ = JSON(p, list) }); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestUnits(t *testing.T) {
	for _, c := range [][2]string{
		{Ago(-time.Second), "0 s ago"},
		{Ago(119 * time.Second), "119 s ago"},
		{Duration(59 * time.Minute), "59 min"},
		{Duration(125 * time.Minute), "2 h 05 min"},
		{Duration(50 * time.Hour), "2 days"},
		{Bytes(1023), "1023 B"},
		{Bytes(3 << 19), "1.5 MiB"},
		{Count(1, "peer") + ", " + Count(0, "peer"), "1 peer, 0 peers"},
		{Clip("火火火", 5), "火火…"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}

func FuzzOutputIsHarmless(f *testing.F) {
	f.Add("plain words that need to be wrapped")
	f.Add("\x1b]0;title\a\u202e\u009b\xff火火火火火火 \n")
	f.Fuzz(func(t *testing.T, text string) {
		harmless := func(s string) bool { return utf8.ValidString(s) && !strings.ContainsFunc(s, hazardous) }
		if escaped := Escape(text); !harmless(escaped) || Escape(escaped) != escaped {
			t.Errorf("Escape gives %q", escaped)
		}
		for _, line := range append(Wrap(text, 10), Clip(text, 10)) {
			if !harmless(line) || Width(line) > 10 {
				t.Errorf("a line is %q", line)
			}
		}
		document := strings.TrimSuffix(render(t, func(p *Printer) { _ = JSONLine(p, text) }), "\n")
		var back string
		if err := json.Unmarshal([]byte(document), &back); err != nil || !harmless(document) || utf8.ValidString(text) && back != text {
			t.Errorf("the JSON is %q: %v", document, err)
		}
	})
}
