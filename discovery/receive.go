package discovery

import (
	"cmp"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/miekg/dns"

	"mcagent/prose"
)

// Receive takes a datagram that arrived on the sidelink's mDNS port. Other
// services' traffic and our own looped-back packets are not errors. An error
// wraps either [ErrMalformed] or the Sealer's, and means that the announcement
// at fault changed nothing.
func (e *Engine) Receive(now time.Time, d prose.Datagram) error {
	var msg dns.Msg
	if err := msg.Unpack(d.Data); err != nil {
		return fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	switch {
	case msg.Opcode != dns.OpcodeQuery || msg.Rcode != dns.RcodeSuccess: // RFC 6762 18.3, 18.11
		return nil
	case msg.Response:
		return e.receiveResponse(now, &msg)
	case e.records.up():
		e.receiveQuery(now, bare(d.From.Addr()), &msg)
	}
	return nil
}

func (e *Engine) receiveResponse(now time.Time, msg *dns.Msg) error {
	var first error
	for _, section := range [][]dns.RR{msg.Answer, msg.Extra} {
		for _, rr := range section {
			txt, ok := rr.(*dns.TXT)
			if !ok {
				continue
			}
			if user, ok := instanceUser(strings.ToLower(txt.Hdr.Name)); ok && user != e.records.self.UserInfo {
				first = cmp.Or(first, e.receiveAnnouncement(now, txt.Txt))
			}
		}
	}
	return first
}

// receiveAnnouncement believes only what is sealed. Anybody can alter the rest:
// the name, the TTL, the address record and the datagram's source.
func (e *Engine) receiveAnnouncement(now time.Time, txt []string) error {
	sealed, err := sealedFrom(txt)
	if err != nil {
		return err
	}
	plain, err := e.records.sealer.Open(sealed)
	if err != nil {
		return fmt.Errorf("opening an announcement: %w", err)
	}
	b, err := parseBody(plain)
	if err != nil || e.records.isSelf(b.Device) {
		return err
	}
	if e.peers.announced(now, b) {
		e.announcer.refund()
	}
	e.solicitor.answered(now, b.UserInfo)
	return nil
}

func (e *Engine) receiveQuery(now time.Time, from netip.Addr, msg *dns.Msg) {
	// A query from our own address may be our echo, and so is not overheard. It
	// may also come from an avahi-daemon beside us, and so is still answered.
	overheard := from != e.records.addr
	e.announcer.continued(from, msg.Answer)

	var answers []dns.RR
	for _, q := range msg.Question {
		if class := q.Qclass &^ classFlag; class != dns.ClassINET && class != dns.ClassANY {
			continue
		}
		q.Name = strings.ToLower(q.Name)
		if overheard {
			e.overhear(now, q, len(msg.Answer) == 0 && !msg.Truncated)
		}
		for _, rr := range e.records.answers(q) {
			answers = appendNew(answers, rr)
		}
	}
	answers = unknownTo(msg.Answer, answers)
	switch {
	case len(answers) == 0:
	case msg.Truncated:
		e.announcer.owePending(now, from, answers)
	default:
		e.announcer.owe(now, answers, len(msg.Question))
	}
}

// appendNew keeps the answers to a query few, however often it repeats itself.
func appendNew(set []dns.RR, rr dns.RR) []dns.RR {
	for _, have := range set {
		if dns.IsDuplicate(have, rr) {
			return set
		}
	}
	return append(set, rr)
}

// overhear lets another's question stand for our own (RFC 6762 7.3). A blank
// query is one without known answers.
func (e *Engine) overhear(now time.Time, q dns.Question, blank bool) {
	switch q.Qtype {
	case dns.TypePTR:
		if q.Name == serviceName {
			e.browser.overheard(now, blank)
		}
	case dns.TypeTXT, dns.TypeSRV, dns.TypeANY:
		if user, ok := instanceUser(q.Name); ok && blank {
			e.solicitor.asked(now, user)
		}
	}
}
