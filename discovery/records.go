package discovery

import (
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/hashicorp/mdns"
	"github.com/miekg/dns"

	"mcagent/mcdata"
	"mcagent/prose"
)

const (
	service         = "_mcdata._udp"
	domain          = "local."
	serviceName     = service + "." + domain
	enumerationName = "_services._dns-sd._udp." + domain // RFC 6763 9

	// classFlag is "cache flush" in a record and "answer by unicast" in a question.
	classFlag = 1 << 15

	// These keep a query within 1200 octets, which no IPv6 link fragments.
	questionsPerPacket    = 60
	knownAnswersPerPacket = 42
)

// records are what this device publishes.
type records struct {
	self    Device
	sealer  Sealer
	session uint32
	addr    netip.Addr
	zone    *mdns.MDNSService // nil while the link is down
}

func (r *records) up() bool { return r.zone != nil }

func (r *records) isSelf(d Device) bool {
	return d.ID == r.self.ID || d.UserInfo != noUserInfo && d.UserInfo == r.self.UserInfo
}

func (r *records) setAddr(addr netip.Addr) {
	r.addr, r.zone = addr, nil
	if !addr.IsValid() {
		return
	}
	// Given a host name and an address, this neither looks anything up nor fails.
	label := r.self.UserInfo.String()
	r.zone, _ = mdns.NewMDNSService(label, service, domain, label+"."+domain, mcdata.Port, []net.IP{addr.AsSlice()}, nil)
}

// announcement returns all our records, freshly sealed. It is also the answer
// to every question, so that each answer shows the whole fleet that we are here.
func (r *records) announcement(enumerate bool) *dns.Msg {
	msg := r.response(false, recordTTL)
	if enumerate {
		msg.Answer = append(msg.Answer, r.pointers(enumerationName, recordTTL)...)
	}
	return msg
}

func (r *records) goodbye() *dns.Msg { return r.response(true, 0) }

func (r *records) response(goodbye bool, ttl uint32) *dns.Msg {
	b := body{Device: r.self, addr: r.addr, goodbye: goodbye, session: r.session}
	r.zone.TXT = txtStrings(r.sealer.Seal(b.marshal()))
	return &dns.Msg{
		MsgHdr: dns.MsgHdr{Response: true, Authoritative: true},
		Answer: r.pointers(serviceName, ttl),
	}
}

// pointers returns the zone's PTR record for name and those that go with it.
func (r *records) pointers(name string, ttl uint32) []dns.RR {
	set := r.zone.Records(question(name, dns.TypePTR))
	for _, rr := range set {
		header := rr.Header()
		header.Ttl = ttl
		if header.Rrtype != dns.TypePTR { // RFC 6762 10.2: only unique records flush
			header.Class |= classFlag
		}
	}
	return set
}

// answers returns those of our records that answer q, whose name is in lower
// case, without the additional ones that the zone puts beside them.
func (r *records) answers(q dns.Question) []dns.RR {
	if q.Qtype == dns.TypeANY && q.Name == r.zone.HostName {
		q.Qtype = dns.TypeAAAA // the zone answers only for a type of address
		if r.addr.Is4() {
			q.Qtype = dns.TypeA
		}
	}
	return slices.DeleteFunc(r.zone.Records(q), func(rr dns.RR) bool { return rr.Header().Name != q.Name })
}

// unknownTo removes the answers that an asker lists with at least half their
// life left (RFC 6762 7.1).
func unknownTo(known, answers []dns.RR) []dns.RR {
	return slices.DeleteFunc(answers, func(ours dns.RR) bool {
		return slices.ContainsFunc(known, func(theirs dns.RR) bool {
			theirs.Header().Class &^= classFlag
			return theirs.Header().Ttl >= recordTTL/2 && dns.IsDuplicate(ours, theirs)
		})
	})
}

func question(name string, qtype uint16) dns.Question {
	return dns.Question{Name: name, Qtype: qtype, Qclass: dns.ClassINET}
}

func instanceName(user mcdata.UserInfoID) string { return user.String() + "." + serviceName }

// instanceUser undoes instanceName, for a name in lower case.
func instanceUser(name string) (user mcdata.UserInfoID, ok bool) {
	label, ok := strings.CutSuffix(name, "."+serviceName)
	if !ok || user.UnmarshalText([]byte(label)) != nil {
		return noUserInfo, false
	}
	return user, true
}

// browseQuery solicits everybody but the users known (RFC 6762 7.2).
func browseQuery(known []mcdata.UserInfoID) []*dns.Msg {
	msg := &dns.Msg{Question: []dns.Question{question(serviceName, dns.TypePTR)}}
	msgs := []*dns.Msg{msg}
	for _, user := range known {
		if len(msg.Answer) == knownAnswersPerPacket {
			msg.Truncated = true
			msg = &dns.Msg{}
			msgs = append(msgs, msg)
		}
		msg.Answer = append(msg.Answer, &dns.PTR{
			Hdr: dns.RR_Header{Name: serviceName, Rrtype: dns.TypePTR, Class: dns.ClassINET, Ttl: recordTTL},
			Ptr: instanceName(user),
		})
	}
	return msgs
}

// userQuery solicits the users named.
func userQuery(users []mcdata.UserInfoID) []*dns.Msg {
	var msgs []*dns.Msg
	for some := range slices.Chunk(users, questionsPerPacket) {
		msg := &dns.Msg{}
		for _, user := range some {
			msg.Question = append(msg.Question, question(instanceName(user), dns.TypeTXT))
		}
		msgs = append(msgs, msg)
	}
	return msgs
}

func (e *Engine) appendPackets(packets []prose.Packet, msgs ...*dns.Msg) []prose.Packet {
	for _, msg := range msgs {
		msg.Compress = true
		// Every name and string is of our own making and within its limit, so
		// packing fails only if the Sealer returns more than a datagram holds.
		if data, err := msg.Pack(); err == nil {
			packets = append(packets, prose.Packet{To: e.group, Data: data, Class: prose.Control})
		}
	}
	return packets
}
