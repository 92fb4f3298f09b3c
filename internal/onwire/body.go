package onwire

import (
	"bytes"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"io"
	"mime"
	"mime/multipart"
	"strings"

	"github.com/emiago/sipgo/sip"

	"mcagent/mcdata"
)

// TypeInfo is the media type of [Info].
const TypeInfo = "application/vnd.3gpp.mcdata-info+xml"

const (
	typeSignalling = "application/vnd.3gpp.mcdata-signalling"
	typePayload    = "application/vnd.3gpp.mcdata-payload"
	typeLocation   = "application/vnd.3gpp.mcdata-location-info+xml"
	typeList       = "application/resource-lists+xml"
	typeSDP        = "application/sdp"
	typeSettings   = "application/poc-settings+xml"
	// TypePresence is the media type of [Presence].
	TypePresence = "application/pidf+xml"

	typeFull       = "application/vnd.mcagent.message"
	typeItem       = "application/vnd.mcagent.item"
	typeReportFrom = "application/vnd.mcagent.report-from"

	maxParts = 256
)

// A Body is all the parts of a request or a response.
type Body struct {
	Info       *Info            `json:",omitempty"`
	Recipients []mcdata.ID      `json:",omitempty"` // resource-lists
	Signalling [][]byte         `json:",omitempty"` // several are aggregated reports
	Payload    []byte           `json:",omitempty"`
	Position   *mcdata.Position `json:",omitempty"`
	SDP        []byte           `json:"-"`
	Presence   []Presence       `json:"-"`
	Settings   string           `json:"-"` // the client ID in a poc-settings part; written only

	// The parts that follow are mcagent's own.

	// Full repeats a signalling message or an alert with what the standard has no
	// element for, signed and encrypted where the traffic is protected.
	Full  [][]byte `json:",omitempty"`
	Items []Item   `json:",omitempty"`
	// ReportFrom is the "MCData ID list" of TS 23.282 7.4.2.5, for the server only.
	ReportFrom []mcdata.ID `json:",omitempty"`
}

// Standard returns b without mcagent's own parts.
func (b Body) Standard() Body {
	b.Full, b.Items, b.ReportFrom = nil, nil, nil
	return b
}

type part struct {
	contentType string
	data        []byte
}

func (b *Body) parts() (parts []part) {
	add := func(contentType string, all ...[]byte) {
		for _, data := range all {
			parts = append(parts, part{contentType, data})
		}
	}
	if b.SDP != nil {
		add(typeSDP, b.SDP)
	}
	if b.Info != nil {
		add(TypeInfo, b.Info.Marshal())
	}
	if len(b.Recipients) > 0 {
		add(typeList, marshalList(b.Recipients))
	}
	add(typeSignalling, b.Signalling...)
	if b.Payload != nil {
		add(typePayload, b.Payload)
	}
	if b.Position != nil {
		add(typeLocation, marshalLocation(b.Position, b.Info != nil && b.Info.Alert != Absent))
	}
	for _, p := range b.Presence {
		add(TypePresence, p.marshal())
	}
	if b.Settings != "" {
		add(typeSettings, marshalSettings(b.Settings))
	}
	add(typeFull, b.Full...)
	for _, it := range b.Items {
		add(it.contentType(), it.Data)
	}
	if len(b.ReportFrom) > 0 {
		add(typeReportFrom, marshalList(b.ReportFrom))
	}
	return parts
}

// Marshal returns the body and its type: a lone part as it is, several as multipart/mixed.
func (b *Body) Marshal() (contentType string, data []byte) {
	parts := b.parts()
	if len(parts) == 1 {
		return parts[0].contentType, parts[0].data
	}
	return mix(parts)
}

func mix(parts []part) (contentType string, data []byte) {
	boundary := rand.Text()
	for _, p := range parts {
		data = append(data, "--"+boundary+"\r\nContent-Type: "+p.contentType+"\r\n\r\n"...)
		data = append(append(data, p.data...), "\r\n"...)
	}
	return "multipart/mixed;boundary=" + boundary, append(data, "--"+boundary+"--\r\n"...)
}

// Attach makes b the body of m.
func (b *Body) Attach(m sip.Message) {
	contentType, data := b.Marshal()
	Add(m, "Content-Type", contentType)
	m.SetBody(data)
}

// BodyOf reads the body of m, as [ParseBody] does.
func BodyOf(m sip.Message) (Body, error) { return ParseBody(Header(m, "Content-Type"), m.Body()) }

// ParseBody skips the parts of a multipart that it does not know. It fails with a [*Fault].
func ParseBody(contentType string, data []byte) (b Body, err error) {
	if len(data) == 0 {
		return b, nil
	}
	mediaType, parameters, err := mime.ParseMediaType(contentType)
	if err != nil {
		return b, Malformed("Content-Type is missing or does not parse")
	}
	if mediaType != "multipart/mixed" {
		known, err := b.take(mediaType, parameters, data)
		if !known {
			err = &Fault{Status: sip.StatusUnsupportedMediaType}
		}
		return b, err
	}
	reader := multipart.NewReader(bytes.NewReader(data), parameters["boundary"])
	for range maxParts + 1 {
		p, err := reader.NextRawPart()
		// Only the closing boundary gives io.EOF itself: a body that stops short wraps it.
		if errors.Is(err, io.EOF) && errors.Unwrap(err) == nil {
			return b, nil
		} else if err != nil {
			return b, Malformed("the multipart body does not parse")
		}
		var content io.Reader = p
		if strings.EqualFold(p.Header.Get("Content-Transfer-Encoding"), "base64") {
			content = base64.NewDecoder(base64.StdEncoding, p)
		}
		data, err := io.ReadAll(content)
		if err != nil {
			return b, Malformed("a part is cut short or wrongly encoded")
		}
		mediaType, parameters, _ := mime.ParseMediaType(p.Header.Get("Content-Type"))
		if _, err := b.take(mediaType, parameters, data); err != nil {
			return b, err
		}
	}
	return b, Malformed("the body has too many parts")
}

func (b *Body) take(mediaType string, parameters map[string]string, data []byte) (known bool, err error) {
	repeated := false
	switch mediaType {
	case TypeInfo, strings.TrimSuffix(TypeInfo, "+xml"): // as TS 24.282 spells it in a 300
		repeated, b.Info = b.Info != nil, new(Info)
		*b.Info, err = ParseInfo(data)
	case typeList:
		repeated = b.Recipients != nil
		b.Recipients, err = parseList(data)
	case typeSignalling:
		b.Signalling = append(b.Signalling, data)
	case typePayload:
		repeated, b.Payload = b.Payload != nil, data
	case typeSDP:
		repeated, b.SDP = b.SDP != nil, data
	case typeLocation:
		b.Position, err = parseLocation(data)
	case TypePresence:
		b.Presence, err = parsePresence(data)
	case typeFull:
		b.Full = append(b.Full, data)
	case typeItem:
		var it Item
		it, err = parseItem(parameters, data)
		b.Items = append(b.Items, it)
	case typeReportFrom:
		b.ReportFrom, err = parseList(data)
	default:
		return false, nil
	}
	if repeated {
		err = Malformed("a part of type " + mediaType + " is repeated")
	}
	return true, err
}
