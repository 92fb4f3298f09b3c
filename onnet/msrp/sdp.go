package msrp

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/pion/sdp/v3"
)

const maxSDP = 16 << 10

// A Direction says which way messages go, as seen by the end that states it.
type Direction uint8

// The directions.
const (
	SendReceive Direction = iota
	SendOnly
	ReceiveOnly
	Inactive
)

var directionNames = []string{"sendrecv", "sendonly", "recvonly", "inactive"}

func (d Direction) sends() bool    { return d&ReceiveOnly == 0 }
func (d Direction) receives() bool { return d&SendOnly == 0 }

func direction(sends, receives bool) (d Direction) {
	if !sends {
		d |= ReceiveOnly
	}
	if !receives {
		d |= SendOnly
	}
	return d
}

// A setup says who opens the connection (RFC 6135). It is empty from a peer that knows only RFC 4975.
type setup string

const (
	setupActive  setup = "active"
	setupPassive setup = "passive"
	setupActPass setup = "actpass"
)

// Media is one end's terms for a session. An endpoint adds how it is reached.
type Media struct {
	Direction Direction
	// AcceptTypes are the content types that this end takes, such as text/plain or image/*. None means all.
	AcceptTypes []string
	// MaxSize is the largest message that this end takes, or 0 for any.
	MaxSize int64
	File    *File

	path        path
	address     string // from the c and m lines
	setup       setup
	cema        bool
	fingerprint []byte // SHA-256
	// others are an offer's further m lines, which its answer must decline. Ours comes after place of them.
	others []sdp.MediaName
	place  int
}

func (m *Media) fits(size int64) bool { return m.MaxSize <= 0 || size <= m.MaxSize }

// accepts takes the two containers that every endpoint must (RFC 4975 7.3.1), listed or not.
func (m *Media) accepts(contentType string) bool {
	bare := func(t string) string {
		t, _, _ = strings.Cut(t, ";")
		return strings.ToLower(strings.TrimSpace(t))
	}
	name := bare(contentType)
	family, _, _ := strings.Cut(name, "/")
	return len(m.AcceptTypes) == 0 || name == "multipart/mixed" || name == "multipart/alternative" ||
		slices.ContainsFunc(m.AcceptTypes, func(t string) bool { t = bare(t); return t == "*" || t == name || t == family+"/*" })
}

func protocols(secure bool) []string {
	if secure {
		return []string{"TCP", "TLS", "MSRP"}
	}
	return []string{"TCP", "MSRP"}
}

func (m *Media) marshal() ([]byte, error) {
	if m.Direction > Inactive || slices.ContainsFunc(m.AcceptTypes, func(t string) bool { return !isWord(t) }) {
		return nil, errors.New("the media's direction or one of its content types is not valid")
	}
	own, family := m.path[0], "IP4"
	if strings.Contains(own.host, ":") {
		family = "IP6"
	}
	media := &sdp.MediaDescription{MediaName: sdp.MediaName{Media: "message", Port: sdp.RangedPort{Value: int(own.port)},
		Protos: protocols(own.secure), Formats: []string{"*"}}}
	media.WithPropertyAttribute(directionNames[m.Direction]).WithValueAttribute("path", m.path.String()).
		WithValueAttribute("accept-types", cmp.Or(strings.Join(m.AcceptTypes, " "), "*")).WithValueAttribute("setup", string(m.setup))
	if m.cema {
		media.WithPropertyAttribute("msrp-cema")
	}
	if m.MaxSize > 0 {
		media.WithValueAttribute("max-size", strconv.FormatInt(m.MaxSize, 10))
	}
	if m.fingerprint != nil {
		media.WithFingerprint("sha-256", colonHex(m.fingerprint))
	}
	if m.File != nil {
		if err := m.File.describe(media); err != nil {
			return nil, err
		}
	}
	var all []*sdp.MediaDescription
	for _, name := range m.others {
		name.Port = sdp.RangedPort{}
		all = append(all, &sdp.MediaDescription{MediaName: name})
	}
	description := sdp.SessionDescription{
		Origin:                sdp.Origin{Username: "-", SessionID: uint64(rand.Uint32()), SessionVersion: 1, NetworkType: "IN", AddressType: family, UnicastAddress: own.host},
		SessionName:           "-",
		ConnectionInformation: &sdp.ConnectionInformation{NetworkType: "IN", AddressType: family, Address: &sdp.Address{Address: own.host}},
		TimeDescriptions:      []sdp.TimeDescription{{}},
		MediaDescriptions:     slices.Insert(all, min(m.place, len(all)), media),
	}
	return description.Marshal()
}

func isWord(s string) bool {
	return s != "" && !strings.ContainsFunc(s, func(c rune) bool { return c <= ' ' || c > unicode.MaxASCII })
}

// ParseSDP returns the first MSRP stream of a peer's offer or answer that is not declined.
func ParseSDP(text []byte) (Media, error) {
	if len(text) > maxSDP {
		return Media{}, fmt.Errorf("the SDP has %d octets, and the limit is %d", len(text), maxSDP)
	}
	var description sdp.SessionDescription
	// A body inside a multipart one often lacks its last line break.
	if err := description.UnmarshalString(strings.TrimRight(string(text), "\r\n") + "\r\n"); err != nil {
		return Media{}, fmt.Errorf("reading the SDP: %w", err)
	}
	var m Media
	for _, media := range description.MediaDescriptions {
		name := media.MediaName
		if m.path != nil || name.Media != "message" || name.Port.Value == 0 || !slices.Contains(name.Protos, "MSRP") {
			m.others = append(m.others, name)
			continue
		}
		m.place = len(m.others)
		if err := m.read(&description, media); err != nil {
			return Media{}, fmt.Errorf("reading the SDP: %w", err)
		}
	}
	if m.path == nil {
		return Media{}, errors.New("the SDP has no MSRP stream, or declines it")
	}
	return m, nil
}

func (m *Media) read(session *sdp.SessionDescription, media *sdp.MediaDescription) (err error) {
	unusable := false
	// The stream's own attributes come last, and so override the session's.
	for _, a := range slices.Concat(session.Attributes, media.Attributes) {
		switch value := strings.TrimSpace(a.Value); a.Key {
		case "path":
			m.path, err = parsePath(value)
		case "accept-types":
			m.AcceptTypes = strings.Fields(value)
		case "max-size":
			m.MaxSize, err = strconv.ParseInt(value, 10, 64)
		case "msrp-cema":
			m.cema = true
		case "setup":
			if m.setup = setup(strings.ToLower(value)); m.setup == "holdconn" { // MSRP has no use for it
				m.setup = ""
			}
		case "fingerprint":
			if algorithm, digits, _ := strings.Cut(value, " "); strings.EqualFold(algorithm, "sha-256") {
				m.fingerprint, err = parseColonHex(digits)
			}
			unusable = len(m.fingerprint) != sha256.Size
		default:
			if i := slices.Index(directionNames, a.Key); i >= 0 {
				m.Direction = Direction(i)
			}
		}
		if err != nil {
			return fmt.Errorf("a=%s: %w", a.Key, err)
		}
	}
	connection := cmp.Or(media.ConnectionInformation, session.ConnectionInformation)
	switch {
	case m.path == nil || connection == nil || connection.Address == nil:
		return errors.New("the MSRP stream has no path or no address")
	case !slices.Equal(media.MediaName.Protos, protocols(m.path[0].secure)):
		return errors.New("the MSRP stream's protocol does not match its path")
	case !slices.Contains([]setup{"", setupActive, setupPassive, setupActPass}, m.setup):
		return fmt.Errorf("%.20q is not a value of a=setup", m.setup)
	case unusable:
		return errors.New("the certificate's fingerprint is not SHA-256")
	}
	m.address = net.JoinHostPort(connection.Address.Address, strconv.Itoa(media.MediaName.Port.Value))
	m.File, err = parseFile(media)
	return err
}
