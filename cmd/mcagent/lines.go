package main

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// readSize is what a pipe holds, so that one read takes all that is ready.
const readSize = 64 << 10

type line struct {
	number int
	text   string
}

// A lineReader splits text as editors and other systems save it: UTF-8 or UTF-16,
// with or without a byte order mark, and with LF, CRLF or CR. It skips blank lines.
// Unlike the decoders of x/text it never reads ahead, and never repairs in silence.
type lineReader struct {
	source io.Reader
	buffer []byte
	err    error // the source's, returned once all before it has been

	sniffed bool
	order   binary.ByteOrder // of UTF-16; nil for UTF-8
	raw     []byte           // read and not yet decoded
	text    []byte           // decoded and not yet split
	afterCR bool
	number  int // of the last line split off
}

func newLineReader(source io.Reader) *lineReader {
	return &lineReader{source: source, buffer: make([]byte, readSize)}
}

// next returns from one to most lines, and reads only while it has none. A bad
// line is an error once those before it have been returned. The end is io.EOF.
func (r *lineReader) next(most int) ([]line, error) {
	for {
		lines, err := r.split(most)
		switch {
		case len(lines) > 0:
			return lines, nil
		case err != nil:
			return nil, err
		case r.err != nil:
			return nil, r.err
		}
		r.fill()
	}
}

func (r *lineReader) split(most int) ([]line, error) {
	var lines []line
	for len(lines) < most && len(r.text) > 0 {
		if r.afterCR {
			r.text, r.afterCR = bytes.TrimPrefix(r.text, []byte("\n")), false
		}
		end := bytes.IndexAny(r.text, "\r\n")
		switch {
		case end > maxPayload || end < 0 && len(r.text) > maxPayload:
			return lines, fmt.Errorf("line %d is too long: no message holds more than %d bytes", r.number+1, maxPayload)
		case end < 0:
			return lines, nil
		case !utf8.Valid(r.text[:end]):
			return lines, fmt.Errorf("line %d is neither UTF-8 nor UTF-16: convert the input, as with 'iconv -f latin1 -t utf8'", r.number+1)
		}
		// Files that were joined together have a byte order mark in the middle.
		text := strings.TrimPrefix(string(r.text[:end]), "\uFEFF")
		r.number++
		r.text, r.afterCR = r.text[end+1:], r.text[end] == '\r'
		if strings.TrimSpace(text) != "" {
			lines = append(lines, line{r.number, text})
		}
	}
	return lines, nil
}

// notUTF8 stands in the decoded text for what could not be decoded.
const notUTF8 = 0xFF

func (r *lineReader) fill() {
	var n int
	n, r.err = r.source.Read(r.buffer)
	r.raw = append(r.raw, r.buffer[:n]...)
	ended := errors.Is(r.err, io.EOF)
	if !r.sniffed {
		if len(r.raw) < 2 && !ended {
			return // no line is shorter, with its end
		}
		r.sniffed, r.order = true, sniffUTF16(r.raw)
	}
	if r.order == nil {
		r.text, r.raw = append(r.text, r.raw...), r.raw[:0]
	} else {
		r.decodeUTF16()
	}
	if ended {
		if len(r.raw) > 0 {
			r.text = append(r.text, notUTF8)
		}
		r.text = append(r.text, '\n')
	}
}

// sniffUTF16 knows UTF-16 by its byte order mark, or by the zero in a first Latin letter.
func sniffUTF16(start []byte) binary.ByteOrder {
	switch {
	case len(start) < 2:
		return nil
	case start[0] == 0xFF && start[1] == 0xFE, start[0] != 0 && start[1] == 0:
		return binary.LittleEndian
	case start[0] == 0xFE && start[1] == 0xFF, start[0] == 0 && start[1] != 0:
		return binary.BigEndian
	}
	return nil
}

func (r *lineReader) decodeUTF16() {
	for len(r.raw) >= 2 {
		unit := rune(r.order.Uint16(r.raw))
		if !utf16.IsSurrogate(unit) {
			r.text, r.raw = utf8.AppendRune(r.text, unit), r.raw[2:]
			continue
		}
		if len(r.raw) < 4 {
			return
		}
		if pair := utf16.DecodeRune(unit, rune(r.order.Uint16(r.raw[2:]))); pair != utf8.RuneError {
			r.text, r.raw = utf8.AppendRune(r.text, pair), r.raw[4:]
		} else {
			r.text, r.raw = append(r.text, notUTF8), r.raw[2:]
		}
	}
}
