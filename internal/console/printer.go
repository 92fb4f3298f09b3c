// Package console writes for people at a terminal, and JSON for programs.
//
// A [Printer] escapes all the text that it is given, so that no caller has to
// remember which words came from another user.
package console

import (
	"bufio"
	"io"
	"os"
	"strings"

	"golang.org/x/term"
)

// A Style is a colour or a weight, as the parameters of an ECMA-48 SGR sequence.
type Style string

// The styles.
const (
	Normal  Style = ""
	Strong  Style = "1"
	Faint   Style = "2"
	Danger  Style = "1;31"
	Good    Style = "32"
	Caution Style = "33"
)

// A Span is text in one style.
type Span struct {
	Text  string
	Style Style
}

// Of returns text in the style.
func (s Style) Of(text string) Span { return Span{text, s} }

// Plain returns text in no style.
func Plain(text string) Span { return Span{Text: text} }

// A Printer buffers output until Flush, which also reports the first write error.
// It is for one goroutine.
type Printer struct {
	w       *bufio.Writer
	colour  bool
	columns int
}

// New returns a printer that uses colour if w is a terminal and NO_COLOR is empty.
func New(w io.Writer) *Printer {
	p := &Printer{w: bufio.NewWriterSize(w, 32<<10)}
	if file, ok := w.(*os.File); ok && term.IsTerminal(int(file.Fd())) {
		p.colour = os.Getenv("NO_COLOR") == "" && os.Getenv("TERM") != "dumb"
		p.columns, _, _ = term.GetSize(int(file.Fd()))
	}
	return p
}

// Flush writes what is buffered.
func (p *Printer) Flush() error { return p.w.Flush() }

// Line prints the spans and a newline.
func (p *Printer) Line(spans ...Span) {
	for _, span := range spans {
		p.span(span)
	}
	p.write("\n")
}

// Say prints a line in no style.
func (p *Printer) Say(text string) { p.Line(Plain(text)) }

func (p *Printer) span(s Span) {
	text := Escape(s.Text)
	if p.colour && s.Style != Normal && text != "" {
		text = "\x1b[" + string(s.Style) + "m" + text + "\x1b[0m"
	}
	p.write(text)
}

func (p *Printer) pad(columns int) { p.write(strings.Repeat(" ", max(columns, 0))) }

func (p *Printer) write(s string) {
	_, _ = p.w.WriteString(s) // the error sticks, and Flush returns it
}
