package discovery

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

const (
	versionString = "v=1"
	// maxPart leaves room for a key in the 255 octets of a TXT string.
	maxPart = 250
)

func partKey(index int) string { return "s" + strconv.Itoa(index) + "=" }

// txtStrings lays a sealed body out as keys s0, s1 and so on. The values are
// binary (RFC 6763 6.5), which is a quarter shorter than base64.
func txtStrings(sealed []byte) []string {
	txt := []string{versionString}
	for part := range slices.Chunk(sealed, maxPart) {
		txt = append(txt, partKey(len(txt)-1)+escape(part))
	}
	return txt
}

// sealedFrom undoes txtStrings. It ignores keys that it does not know.
func sealedFrom(txt []string) ([]byte, error) {
	if !slices.Contains(txt, versionString) {
		return nil, fmt.Errorf("%w: the TXT record lacks %s", ErrMalformed, versionString)
	}
	var sealed []byte
	index := 0
	for _, s := range txt {
		if part, ok := strings.CutPrefix(s, partKey(index)); ok {
			sealed = appendUnescaped(sealed, part)
			index++
		}
	}
	if index == 0 {
		return nil, fmt.Errorf("%w: the TXT record has no sealed value", ErrMalformed)
	}
	return sealed, nil
}

// escape writes octets exactly as miekg/dns presents those that it unpacks, so
// that a known answer compares equal to our own record.
func escape(raw []byte) string {
	text := make([]byte, 0, 4*len(raw))
	for _, c := range raw {
		switch {
		case c == '"' || c == '\\':
			text = append(text, '\\', c)
		case c < ' ' || c > '~':
			text = append(text, '\\', '0'+c/100, '0'+c/10%10, '0'+c%10)
		default:
			text = append(text, c)
		}
	}
	return string(text)
}

func appendUnescaped(raw []byte, text string) []byte {
	raw = slices.Grow(raw, len(text))
	for i := 0; i < len(text); i++ {
		c := text[i]
		if c == '\\' && i+1 < len(text) {
			i++
			if c = text[i]; '0' <= c && c <= '9' && i+2 < len(text) {
				c = (c-'0')*100 + (text[i+1]-'0')*10 + text[i+2] - '0'
				i += 2
			}
		}
		raw = append(raw, c)
	}
	return raw
}
