package at

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"mcagent/hal"
)

const maxCID = 255

// A pdp is a packet data context (TS 27.007 10.1.1).
type pdp struct {
	cid    int
	apn    hal.APN
	active bool
}

// serves reports whether p is a context for apn. For the default APN any will
// do but those that the modem keeps for its own voice service.
func (p pdp) serves(apn hal.APN) bool {
	if apn != "" {
		return strings.EqualFold(string(p.apn), string(apn))
	}
	first, _, _ := strings.Cut(strings.ToLower(string(p.apn)), ".")
	return first != "ims" && first != "sos" && first != "emergency"
}

// choose finds an active context that serves apn, or else one defined as apn.
func choose(all []pdp, apn hal.APN) (pdp, bool) {
	i := slices.IndexFunc(all, func(p pdp) bool { return p.serves(apn) && p.active })
	if i < 0 {
		i = slices.IndexFunc(all, func(p pdp) bool { return strings.EqualFold(string(p.apn), string(apn)) })
	}
	if i < 0 {
		return pdp{}, false
	}
	return all[i], true
}

func (s *session) contexts() ([]pdp, error) {
	defined, err := s.ask("AT+CGDCONT?")
	if err != nil {
		return nil, err
	}
	states, err := s.ask("AT+CGACT?")
	if err != nil {
		return nil, err
	}
	var all []pdp
	for _, r := range slices.Concat(defined, states) {
		cid, ok := r.fields.number(0, 0, maxCID)
		if !ok || r.name != "+CGDCONT" && r.name != "+CGACT" {
			continue
		}
		i := slices.IndexFunc(all, func(p pdp) bool { return p.cid == cid })
		if i < 0 {
			i, all = len(all), append(all, pdp{cid: cid})
		}
		if r.name == "+CGDCONT" {
			all[i].apn = hal.APN(r.fields.text(2))
		} else {
			_, all[i].active = r.fields.number(1, 1, 1)
		}
	}
	return all, nil
}

func (s *session) readData() {
	all, err := s.contexts()
	if errors.Is(err, errTimeout) {
		return
	}
	p, _ := choose(all, s.apn)
	if !p.active {
		s.data = hal.Connection{}
		return
	}
	if s.dialect.link != "" {
		if reply, err := s.ask(s.dialect.link); err == nil && !linked(reply, p.cid) {
			s.data = hal.Connection{}
			return
		}
	}
	data := hal.Connection{Connected: true, APN: p.apn}
	reply, _ := s.ask("AT+CGCONTRDP=" + strconv.Itoa(p.cid))
	readAddresses(reply, &data)
	if !data.IPv4.IsValid() && !data.IPv6.IsValid() {
		reply, _ = s.ask("AT+CGPADDR=" + strconv.Itoa(p.cid))
		readAddresses(reply, &data)
	}
	s.data, s.cid = data, p.cid
}

// readAddresses reads +CGCONTRDP (TS 27.007 10.1.23), which has a line for each
// address family, or +CGPADDR (10.1.14), which has a field for each.
func readAddresses(reply []result, data *hal.Connection) {
	for _, r := range reply {
		var texts []string
		switch r.name {
		case "+CGCONTRDP":
			data.APN = cmp.Or(data.APN, hal.APN(r.fields.text(2)))
			texts = []string{r.fields.text(3)}
		case "+CGPADDR":
			texts = []string{r.fields.text(1), r.fields.text(2)}
		}
		for _, text := range texts {
			switch ip := parseAddress(text); {
			case !ip.IsValid() || ip.IsUnspecified():
			case ip.Is4():
				data.IPv4 = ip
			default:
				data.IPv6 = ip
			}
		}
	}
}

// parseAddress reads an address, and ignores a mask after it. By default even
// IPv6 comes as dotted decimals; +CGPIAF turns that into the usual notation.
func parseAddress(text string) netip.Addr {
	if strings.Contains(text, ":") {
		if end := strings.IndexAny(text, " /%"); end >= 0 {
			text = text[:end]
		}
		ip, _ := netip.ParseAddr(text)
		return ip
	}
	var octets []byte
	for part := range strings.SplitSeq(text, ".") {
		n, err := strconv.ParseUint(part, 10, 8)
		if err != nil {
			return netip.Addr{}
		}
		octets = append(octets, byte(n))
	}
	switch len(octets) {
	case 4, 8:
		return netip.AddrFrom4([4]byte(octets))
	case 16, 32:
		return netip.AddrFrom16([16]byte(octets))
	}
	return netip.Addr{}
}

// carryOut does a request, and publishes its effect before it returns.
func (s *session) carryOut(r request) error {
	if r.connect {
		s.apn = r.apn
	}
	s.refresh()
	if s.failure != nil || s.data.Connected == r.connect {
		return s.failure
	}
	defer s.refresh()
	if r.connect {
		return s.connect()
	}
	return s.switchContext(s.cid, false)
}

func (s *session) connect() error {
	if s.radioOff {
		if _, err := s.exchange("AT+CFUN=1", networkTimeout); err != nil {
			return fmt.Errorf("switching the radio on: %w", err)
		}
	}
	all, err := s.contexts()
	if err != nil {
		return err
	}
	p, found := choose(all, s.apn)
	if !found {
		for p.cid = 1; slices.ContainsFunc(all, func(q pdp) bool { return q.cid == p.cid }); {
			p.cid++
		}
		// Connect has checked the APN, so nothing in it can end the string.
		define := func(kind string) error {
			_, err := s.ask(fmt.Sprintf(`AT+CGDCONT=%d,"%s","%s"`, p.cid, kind, s.apn))
			return err
		}
		if define("IPV4V6") != nil {
			if err := define("IP"); err != nil {
				return err
			}
		}
	}
	if f, ok := s.query("+CGATT"); ok && f.text(0) == "0" {
		if _, err := s.exchange("AT+CGATT=1", networkTimeout); err != nil {
			return fmt.Errorf("attaching to the network: %w", err)
		}
	}
	return s.switchContext(p.cid, true)
}

// switchContext uses the maker's own command if this model has it.
func (s *session) switchContext(cid int, on bool) error {
	format, own := "AT+CGACT=0,%d", s.dialect.linkDown
	if on {
		format, own = "AT+CGACT=1,%d", s.dialect.linkUp
	}
	if own != "" && s.prefer(s.dialect.link) {
		format = own
	}
	_, err := s.exchange(fmt.Sprintf(format, cid), networkTimeout)
	return err
}
