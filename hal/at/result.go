package at

import (
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// A result is one line from the modem. In `+COPS: 0,0,"Fire"` the name is
// "+COPS" and the text is the rest. A line with no such name is all text.
type result struct {
	name, text string
	fields     fields
}

type field struct {
	text   string
	quoted bool
}

// fields are read by position. One that is missing reads as empty.
type fields []field

func parseResult(line string) result {
	name, text, found := strings.Cut(line, ":")
	if !found || name == "" || !strings.Contains("+^!$%#*", name[:1]) {
		return result{text: line}
	}
	text = strings.TrimSpace(text)
	return result{name: strings.ToUpper(strings.TrimSpace(name)), text: text, fields: splitFields(text)}
}

// splitFields drops the spaces around fields, and the empty fields at the end.
func splitFields(text string) fields {
	var all fields
	add := func(raw string) {
		raw = strings.TrimSpace(raw)
		all = append(all, field{text: strings.Trim(raw, `"`), quoted: strings.HasPrefix(raw, `"`)})
	}
	start, quoting := 0, false
	for i := range len(text) {
		if text[i] == '"' {
			quoting = !quoting
		} else if text[i] == ',' && !quoting {
			add(text[start:i])
			start = i + 1
		}
	}
	add(text[start:])
	for len(all) > 0 && all[len(all)-1] == (field{}) {
		all = all[:len(all)-1]
	}
	return all
}

func (f fields) at(i int) field {
	if i >= len(f) {
		return field{}
	}
	return f[i]
}

func (f fields) text(i int) string { return f.at(i).text }

// number reads a decimal field, which may be padded with zeros, if it lies in a range.
func (f fields) number(i, least, most int) (int, bool) {
	n, err := strconv.Atoi(f.text(i))
	if err != nil || n < least || n > most {
		return 0, false
	}
	return n, true
}

func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if r == utf8.RuneError || !unicode.IsPrint(r) {
			return -1
		}
		return r
	}, text)
}

// final reports whether r ends a reply, and if so whether with a [refusal].
// NO CARRIER does not: we never dial, so it can only be unsolicited.
func (r result) final() (bool, error) {
	switch {
	case r.name == "+CME ERROR" || r.name == "+CMS ERROR":
		if code, ok := r.fields.number(0, 0, 1<<16); ok {
			if words := errorWords(code); words != "" {
				return true, words
			}
			return true, refusal("error " + strconv.Itoa(code))
		}
		return true, refusal(strings.ToLower(r.text))
	case r.name == "" && r.text == "OK":
		return true, nil
	case r.name == "" && (r.text == "ERROR" || r.text == "COMMAND NOT SUPPORT"): // the second is Huawei's
		return true, refusal("no cause given")
	}
	return false, nil
}

// A refusal is the modem's no, in the words of TS 27.007 9.2, in lower case,
// whether it came as words or as a number.
type refusal string

const (
	simNotInserted refusal = "sim not inserted"
	simPINRequired refusal = "sim pin required"
	simPUKRequired refusal = "sim puk required"
	simFailure     refusal = "sim failure"
	simWrong       refusal = "sim wrong"
)

func (r refusal) Error() string { return "the modem refused: " + string(r) }

func errorWords(code int) refusal {
	switch code {
	case 3:
		return "operation not allowed"
	case 4:
		return "operation not supported"
	case 10:
		return simNotInserted
	case 11:
		return simPINRequired
	case 12:
		return simPUKRequired
	case 13:
		return simFailure
	case 14:
		return "sim busy"
	case 15:
		return simWrong
	case 30:
		return "no network service"
	case 127:
		return "missing or unknown apn"
	case 133:
		return "requested service option not subscribed"
	case 134:
		return "service option temporarily out of order"
	case 149:
		return "pdp authentication failure"
	}
	return ""
}
