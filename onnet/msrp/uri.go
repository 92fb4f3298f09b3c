package msrp

import (
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
)

const (
	defaultPort = 2855
	maxHops     = 8
)

// A uri names one end of a session, or a relay (RFC 4975 6).
type uri struct {
	secure  bool
	host    string
	port    uint16 // 0 if it was left out
	session string // a relay's may be empty
	text    string // as it was written, which is how it is sent on
}

var uriForm = regexp.MustCompile(`^(?i:msrp(s?))://(?:[\w.~%!$&'()*+,=:-]*@)?(\[[0-9A-Fa-f:.]+\]|[\w.~-]+)(?::(\d{1,5}))?(?:/([\w.~+=/-]+))?;(?i:tcp)(?:;[!-~]+)?$`)

func parseURI(text string) (uri, error) {
	part := uriForm.FindStringSubmatch(text)
	if part == nil {
		return uri{}, fmt.Errorf("%.80q is not an MSRP URI over TCP", text)
	}
	u := uri{secure: part[1] != "", host: strings.ToLower(strings.Trim(part[2], "[]")), session: part[4], text: text}
	if addr, err := netip.ParseAddr(u.host); err == nil {
		u.host = addr.String()
	}
	if part[3] != "" {
		port, err := strconv.ParseUint(part[3], 10, 16)
		if u.port = uint16(port); err != nil || port == 0 {
			return uri{}, fmt.Errorf("%.80q has no valid port", text)
		}
	}
	return u, nil
}

// equal is the comparison of RFC 4975 6.1.
func (u uri) equal(other uri) bool {
	u.text = other.text
	return u == other
}

func (u uri) address() string {
	if u.port == 0 {
		u.port = defaultPort
	}
	return net.JoinHostPort(u.host, strconv.Itoa(int(u.port)))
}

// A path is the hops to one end of a session, which is last. It is never empty.
type path []uri

func parsePath(text string) (path, error) {
	fields := strings.Fields(text)
	if len(fields) == 0 || len(fields) > maxHops {
		return nil, fmt.Errorf("a path has %d hops, not 1 to %d", len(fields), maxHops)
	}
	p := make(path, len(fields))
	for i, field := range fields {
		var err error
		if p[i], err = parseURI(field); err != nil {
			return nil, err
		}
	}
	return p, nil
}

func (p path) end() uri { return p[len(p)-1] }

func (p path) String() string {
	texts := make([]string, len(p))
	for i, u := range p {
		texts[i] = u.text
	}
	return strings.Join(texts, " ")
}
