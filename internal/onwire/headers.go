package onwire

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcagent/mcdata"
)

// A Service is a part of MCData that has its own ICSI, as the suffix that names it.
type Service string

// The services. Core is authorisation, affiliation, aliases and alerts.
const (
	Core Service = ""
	SDS  Service = ".sds"
	FD   Service = ".fd"
)

// ICSI returns the service's IMS communication service identifier.
func (s Service) ICSI() string { return "urn:urn-7:3gpp-service.ims.icsi.mcdata" + string(s) }

func (s Service) escaped() string { return strings.ReplaceAll(s.ICSI(), ":", "%3A") }

const (
	// FeatureTag, in a client's Contact or a server's Feature-Caps, says that it takes mcagent's own parts.
	FeatureTag = "+mcagent"
	// AgeHeader is ours: how many milliseconds the server has held a message.
	AgeHeader = "MCAgent-Age"
	// Forever is the Expires that TS 24.282 gives publications and subscriptions.
	Forever = "4294967295"
	// KeepAlive is how often a client with our feature tag shows that it is there.
	KeepAlive = 20 * time.Second
)

// The events of PUBLISH and SUBSCRIBE.
const (
	EventSettings = "poc-settings"
	EventPresence = "presence"
)

// DefaultPSI returns the participating function's identity where none is configured.
func DefaultPSI(domain string) string { return "sip:mcdata-pf@" + domain }

// ParseURI reads a SIP URI.
func ParseURI(text string) (uri sip.Uri, err error) {
	if err := sip.ParseUri(text, &uri); err != nil || uri.Host == "" || mcdata.ID(text).Check() != nil {
		return uri, fmt.Errorf("%.80q is not a SIP URI such as sip:ada@fire.example", text)
	}
	return uri, nil
}

// Identity returns a URI without its port and parameters.
func Identity(uri sip.Uri) mcdata.ID {
	return mcdata.ID(cmp.Or(uri.Scheme, "sip") + ":" + uri.User + "@" + uri.Host)
}

// NewRequest returns a request outside any dialog, with no body yet.
func NewRequest(method sip.RequestMethod, target, from, to sip.Uri) *sip.Request {
	r := sip.NewRequest(method, target)
	hops, call := sip.MaxForwardsHeader(70), sip.CallIDHeader(rand.Text())
	r.AppendHeader(&hops)
	r.AppendHeader(&sip.FromHeader{Address: from, Params: sip.HeaderParams{{K: "tag", V: rand.Text()[:12]}}})
	r.AppendHeader(&sip.ToHeader{Address: to})
	r.AppendHeader(&call)
	r.AppendHeader(&sip.CSeqHeader{SeqNo: 1, MethodName: method})
	r.SetBody(nil)
	return r
}

// Add appends a header.
func Add(m sip.Message, name, value string) { m.AppendHeader(sip.NewHeader(name, value)) }

// Header returns the first header of one of the names, or "".
func Header(m sip.Message, names ...string) string {
	for _, name := range names {
		if all := m.GetHeaders(name); len(all) > 0 {
			return strings.TrimSpace(all[0].Value())
		}
	}
	return ""
}

// Event returns the event package that r names.
func Event(r *sip.Request) string {
	event, _, _ := strings.Cut(Header(r, "Event", "o"), ";")
	return strings.ToLower(strings.TrimSpace(event))
}

// Seconds reads an expiry, or returns otherwise if text is none.
func Seconds(text string, otherwise time.Duration) time.Duration {
	seconds, err := strconv.ParseUint(text, 10, 32)
	if err != nil {
		return otherwise
	}
	return time.Duration(seconds) * time.Second
}

// Require makes a MESSAGE reach only a client of the service (TS 24.282 6.2.4.1).
func Require(r *sip.Request, s Service) {
	if s != Core {
		Add(r, "Accept-Contact", "*;+g.3gpp.mcdata"+string(s)+";require;explicit")
	}
	Add(r, "Accept-Contact", `*;+g.3gpp.icsi-ref="`+s.escaped()+`";require;explicit`)
}

// local returns this end's address as SIP writes it. A relayed connection may have none.
func (f *Flow) local() string {
	addr, err := netip.ParseAddrPort(f.conn.LocalAddr().String())
	if err != nil {
		return "mcagent.invalid"
	}
	return netip.AddrPortFrom(addr.Addr().WithZone("").Unmap(), addr.Port()).String()
}

// Contact returns the address at which a user is reached over this flow.
func (f *Flow) Contact(user string) string {
	return fmt.Sprintf("<sip:%s@%s;transport=%s>", user, f.local(), strings.ToLower(f.transport))
}

// Features returns the parameters by which a Contact names the services (TS 24.282 7.2.1, 9.2.3).
func Features() string {
	return `;+g.3gpp.mcdata.sds;+g.3gpp.mcdata.fd;+g.3gpp.icsi-ref="` + Core.escaped() + "," + SDS.escaped() + "," + FD.escaped() + `"`
}

// Extended reports whether a header of m has our feature tag.
func Extended(m sip.Message, header string) bool {
	for _, h := range m.GetHeaders(header) {
		for parameter := range strings.SplitSeq(h.Value(), ";") {
			if strings.TrimSpace(parameter) == FeatureTag {
				return true
			}
		}
	}
	return false
}

// The statuses that sipgo has no name for.
const (
	StatusMultipleChoices = 300
	StatusConditionFailed = 412 // RFC 3903
	StatusBadEvent        = 489 // RFC 6665
)

var phrases = map[int]string{
	200: "OK", 202: "Accepted", 300: "Multiple Choices", 400: "Bad Request", 401: "Unauthorized", 403: "Forbidden",
	404: "Not Found", 405: "Method Not Allowed", 412: "Conditional Request Failed", 413: "Request Entity Too Large",
	415: "Unsupported Media Type", 420: "Bad Extension", 480: "Temporarily Unavailable", 481: "Call/Transaction Does Not Exist",
	486: "Busy Here", 488: "Not Acceptable Here", 489: "Bad Event", 500: "Server Internal Error", 503: "Service Unavailable", 513: "Message Too Large",
}

// Respond returns a response with no body.
func Respond(r *sip.Request, status int) *sip.Response {
	return sip.NewResponseFromRequest(r, status, cmp.Or(phrases[status], "Refused"), nil)
}
