package console

import (
	"bytes"
	"encoding/json"
	"fmt"
	"unicode/utf8"
)

// JSON prints a document, indented.
func JSON[T any](p *Printer, document T) error {
	text, err := marshal(document, "", "  ")
	if err == nil {
		p.write(text + "\n")
	}
	return err
}

// JSONLine prints a document on one line.
func JSONLine[T any](p *Printer, document T) error {
	text, err := marshal(document, "", "")
	if err == nil {
		p.write(text + "\n")
	}
	return err
}

// An Array prints a JSON array of any length without holding it.
type Array[T any] struct {
	p     *Printer
	begun bool
}

// NewArray returns an array that prints nothing before Add or Close.
func NewArray[T any](p *Printer) *Array[T] { return &Array[T]{p: p} }

// Add prints elements.
func (a *Array[T]) Add(elements []T) error {
	for _, element := range elements {
		text, err := marshal(element, "  ", "  ")
		if err != nil {
			return err
		}
		if a.begun {
			a.p.write(",\n  " + text)
		} else {
			a.p.write("[\n  " + text)
		}
		a.begun = true
	}
	return nil
}

// Close ends the array.
func (a *Array[T]) Close() {
	if a.begun {
		a.p.write("\n]\n")
	} else {
		a.p.write("[]\n")
	}
}

// marshal also escapes the hazardous characters that JSON allows in a string,
// which changes no value and makes the document safe to show.
func marshal[T any](document T, prefix, indent string) (string, error) {
	var raw bytes.Buffer
	encoder := json.NewEncoder(&raw)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent(prefix, indent)
	if err := encoder.Encode(document); err != nil {
		return "", fmt.Errorf("writing JSON: %w", err)
	}
	text := make([]byte, 0, raw.Len())
	for _, r := range string(bytes.TrimSuffix(raw.Bytes(), []byte("\n"))) {
		if r != '\n' && hazardous(r) {
			text = fmt.Appendf(text, `\u%04x`, r)
		} else {
			text = utf8.AppendRune(text, r)
		}
	}
	return string(text), nil
}
