package operator

import (
	"encoding/hex"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"mcagent/internal/config"
	"mcagent/mcdata"
	"mcagent/prose"
)

// The readers of the schemas' types. Each records a mistake at its element and
// returns a harmless value, so that one run finds them all.

func (im *importer) fail(at *element, format string, args ...any) {
	im.problems.Add(problem(at, format, args...))
}

// one returns the element at a path, or nil. Copies of it must agree.
func (im *importer) one(parent *element, path string) *element {
	found := parent.all(path)
	if len(found) == 0 {
		return nil
	}
	for _, again := range found[1:] {
		if again.use(); again.text != found[0].text {
			im.fail(again, "%.40q contradicts %.40q on line %d: keep one", again.text, found[0].text, found[0].line)
		}
	}
	return found[0]
}

// boolean is false for an absent element.
func (im *importer) boolean(e *element) bool {
	if e == nil {
		return false
	}
	e.use()
	switch strings.ToLower(e.text) {
	case "true", "1":
		return true
	case "false", "0":
	default:
		im.fail(e, "%.40q is not a boolean: write true or false", e.text)
	}
	return false
}

func (im *importer) number(e *element, text string, least, most int64) int64 {
	e.use()
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil || n < least || n > most {
		im.fail(e, "%.40q is out of range or not a whole number: use %d to %d", text, least, most)
		return least
	}
	return n
}

// size reads an xs:unsignedInt of octets.
func (im *importer) size(e *element, least int64) config.Size {
	return config.Size(im.number(e, e.text, least, math.MaxUint32))
}

// hexNumber reads an xs:hexBinary as a number.
func (im *importer) hexNumber(e *element, least, most uint64) uint64 {
	e.use()
	n, err := strconv.ParseUint(e.text, 16, 64)
	if err != nil || n < least || n > most {
		im.fail(e, "%.40q is out of range or not hexadecimal: use %02X to %02X", e.text, least, most)
		return least
	}
	return n
}

func (im *importer) priority(e *element) prose.Priority {
	return prose.Priority(im.number(e, e.text, 1, 8))
}

func (im *importer) userInfo(e *element) (info mcdata.UserInfoID) {
	e.use()
	octets, err := hex.DecodeString(e.text)
	if err != nil || len(octets) != len(info) || mcdata.UserInfoID(octets) == info {
		im.fail(e, "%.40q is not a user info ID: write 12 hexadecimal digits, not all 0", e.text)
		return info
	}
	return mcdata.UserInfoID(octets)
}

var isoDuration = regexp.MustCompile(`^P(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+(?:\.\d+)?)S)?)?$`)

// duration reads an xs:duration of a second or more. A month has 30 days.
func (im *importer) duration(e *element) config.Duration {
	e.use()
	const day, century = 86400, 100 * 365 * 86400
	seconds := 0.0
	if parts := isoDuration.FindStringSubmatch(e.text); parts != nil {
		for i, unit := range []float64{365 * day, 30 * day, day, 3600, 60, 1} {
			n, _ := strconv.ParseFloat(parts[i+1], 64) // 0 for a part that is left out
			seconds += n * unit
		}
	}
	if seconds < 1 {
		im.fail(e, "%.40q is not a duration of a second or more: write one such as PT30M", e.text)
	}
	return config.Duration(min(seconds, century) * float64(time.Second))
}

var uriScheme = regexp.MustCompile(`^[a-zA-Z][a-zA-Z0-9+.-]*:[^@]`)

// id is empty after a mistake.
func (im *importer) id(at *element, text string) mcdata.ID {
	at.use()
	id := mcdata.ID(text)
	if err := id.Check(); err != nil {
		im.fail(at, "%v: write a URI such as sip:ada@fire.example", err)
		return ""
	}
	if !uriScheme.MatchString(text) {
		im.fail(at, "%.80q is not a URI: write one such as sip:ada@fire.example", text)
		return ""
	}
	return id
}

// entry reads the ID in an EntryType of TS 24.484.
func (im *importer) entry(e *element) mcdata.ID {
	uri := im.one(e, "uri-entry")
	if uri == nil {
		im.fail(e, "it has no uri-entry: add one, with the ID")
		return ""
	}
	return im.id(uri, uri.text)
}

// name reads text for people as one line. It is empty for an absent element.
func (im *importer) name(e *element) string {
	if e == nil {
		return ""
	}
	e.use()
	name := strings.Join(strings.Fields(e.text), " ")
	if err := config.CheckName(name); err != nil {
		im.fail(e, "%v", err)
	}
	return name
}
