// Package textfile reads text files as editors and spreadsheets save them,
// reports mistakes in them by line, and writes them privately and durably.
package textfile

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// Read returns a file's content, but no more than one octet beyond limit, so
// that the caller sees a file that is too large without holding it.
func Read(path string, limit int) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, int64(limit)+1))
}

// Decode returns the text of the file name as UTF-8, with no byte-order mark
// and with "\n" ending each line. It takes UTF-8 and UTF-16, and refuses a
// legacy code page, because nothing in the file says which one it is.
func Decode(name string, data []byte, limit int) ([]byte, error) {
	refuse := func(line int, message string) error {
		return Mistake(Problem{File: name, Line: line, Message: message})
	}
	if len(data) > limit {
		return nil, refuse(0, fmt.Sprintf("the file is over the limit of %d MiB: check that it is the right one", limit>>20))
	}
	if order := utf16Order(data); order != nil {
		if len(data)%2 != 0 {
			return nil, refuse(0, "the file is UTF-16 and ends in half a character: copy it again, or save it as UTF-8")
		}
		units := make([]uint16, len(data)/2)
		for i := range units {
			units[i] = order.Uint16(data[2*i:])
		}
		data = []byte(string(utf16.Decode(units)))
	}
	data = bytes.TrimLeft(data, "\uFEFF")
	data = bytes.TrimSuffix(data, []byte{0x1A}) // the end-of-file mark of DOS
	if bytes.IndexByte(data, '\r') >= 0 {
		for _, ending := range []string{"\r\r\n", "\r\n", "\r"} {
			data = bytes.ReplaceAll(data, []byte(ending), []byte("\n"))
		}
	}
	number := 0
	for line := range bytes.Lines(data) {
		number++
		if bytes.IndexByte(line, 0) >= 0 {
			return nil, refuse(number, "this is not a text file: check that it is the right one, and save it as UTF-8")
		}
		if !utf8.Valid(line) {
			remedy := "save the file as UTF-8"
			if strings.EqualFold(filepath.Ext(name), ".csv") {
				remedy += ` ("CSV UTF-8" in a spreadsheet)`
			}
			return nil, refuse(number, fmt.Sprintf("%.40q is not UTF-8, and may be Windows-1252 or another code page: %s", invalidWord(line), remedy))
		}
	}
	return data, nil
}

// utf16Order returns nil unless data starts with a UTF-16 byte-order mark, or
// with two ASCII characters in UTF-16.
func utf16Order(data []byte) binary.ByteOrder {
	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		ascii := func(at int) bool { u := order.Uint16(data[at:]); return u > 0 && u < utf8.RuneSelf }
		if len(data) >= 2 && order.Uint16(data) == 0xFEFF || len(data) >= 4 && ascii(0) && ascii(2) {
			return order
		}
	}
	return nil
}

func invalidWord(line []byte) []byte {
	separator := func(c rune) bool { return c <= ' ' || c == ',' || c == ';' || c == '"' }
	for word := range bytes.FieldsFuncSeq(line, separator) {
		if !utf8.Valid(word) {
			return word
		}
	}
	return nil
}
