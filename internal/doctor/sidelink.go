package doctor

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"mcagent/internal/console"
	"mcagent/internal/health"
)

const (
	// poorLink is the share of hellos below which a link mostly lives on repair.
	poorLink = 0.5
	// enoughBeacons keeps a link from being judged on its first few.
	enoughBeacons = 8
)

func (e *Evidence) iface() []Finding {
	switch s := e.Checkup.Sidelink; {
	case s == nil && e.running():
		return ok(e.Setup.Interface + " is simulated")
	case s == nil && e.Bundle == nil:
		return e.withoutBundle()
	case s == nil && e.locked():
		return skip("only the daemon knows its name; give --interface NAME")
	case s == nil:
		return fault("no interface is named", "give --interface NAME, here and to 'mcagent run', or set interface under [sidelink] in the bundle")
	case !s.Exists && s.Error != "":
		return skip("it cannot be examined: " + s.Error)
	case !s.Exists:
		return fault(s.Name+" does not exist", "connect the radio, or name the right interface; this host has "+cmp.Or(few(s.Others), "no other"))
	case !s.Up:
		return fault(s.Name+" is down", "run 'ip link set "+s.Name+" up'")
	}
	return ok(e.Setup.Interface + " is up")
}

func (e *Evidence) carrier() []Finding {
	if s := e.Checkup.Sidelink; s != nil && !s.Carrier {
		return fault(s.Name+" has no carrier", "check that the radio is on and has joined its channel, and any cable to it")
	}
	return ok("present")
}

func (e *Evidence) address() []Finding {
	switch s := e.Checkup.Sidelink; {
	case s == nil || e.Status.Sidelink.Address.IsValid():
		return ok(e.Status.Sidelink.Address.String())
	case !e.running() && e.Bundle == nil:
		return e.withoutBundle()
	case s.Address.IsValid():
		return ok(s.Address.String())
	case e.warning(health.SidelinkDown) != "":
		return quote(Fault, e.warning(health.SidelinkDown))
	case s.IPv6:
		return fault(s.Name+" has no usable IPv6 address", "enable IPv6 on it, or give it an address in fe80::/64 that no other device has")
	}
	return skip("there is no IPv4 address yet; the daemon will claim one")
}

func (e *Evidence) multicast() []Finding {
	switch s := e.Checkup.Sidelink; {
	case s == nil:
	case s.JoinError != "":
		return fault("a group cannot be joined on "+s.Name+" ("+s.JoinError+")", "raise net.ipv4.igmp_max_memberships and net.core.optmem_max with sysctl")
	case !s.Multicast && e.Status.Peers == 0:
		return fault(s.Name+" has multicast switched off", "run 'ip link set "+s.Name+" multicast on'")
	}
	return ok("groups can be joined")
}

func portList(ports []uint16) string {
	names := make([]string, len(ports))
	for i, port := range ports {
		names[i] = strconv.Itoa(int(port))
	}
	return "UDP " + strings.Join(names, ", ")
}

func (e *Evidence) ports() []Finding {
	switch s := e.Checkup.Sidelink; {
	case s == nil:
		return ok("simulated")
	case len(s.Taken) > 0 && e.locked():
		return skip("a daemon has them")
	case len(s.Taken) > 0:
		return fault("another program has "+portList(s.Taken), "stop it; 'sudo ss -ulpn' names it")
	case e.warning(health.SidelinkDown) != "":
		return quote(Fault, e.warning(health.SidelinkDown))
	case s.Error != "":
		return skip("they cannot be examined: " + s.Error)
	default:
		return ok("no other program has " + portList(s.Ports))
	}
}

func (e *Evidence) firewall() (problems []Finding) {
	s := e.Checkup.Sidelink
	if s == nil {
		return ok("simulated")
	}
	blocked := func(ports []uint16, direction string) {
		if len(ports) > 0 {
			problems = append(problems, fault(fmt.Sprintf("this host drops %s multicast to %s on %s", direction, portList(ports), s.Name),
				"allow it; 'sudo nft list ruleset' or 'sudo iptables-save' shows the rules")...)
		}
	}
	blocked(s.BlockedOut, "outgoing")
	blocked(s.BlockedIn, "incoming")
	return orOK(problems, "multicast passes both ways")
}

func (e *Evidence) links() (problems []Finding) {
	var deaf, unheard, poor []string
	for _, p := range e.Peers {
		switch {
		case p.OneWay:
			deaf = append(deaf, p.Name)
		case len(p.Beacons) >= enoughBeacons && p.QualityOut != nil && min(p.Quality, *p.QualityOut) < poorLink:
			poor = append(poor, fmt.Sprintf("%s (%.0f%% in, %.0f%% out)", p.Name, 100*(1-p.Quality), 100*(1-*p.QualityOut)))
		}
	}
	for _, echo := range e.Echoes {
		if echo.Out.Hops == 1 && echo.Back.Hops > 1 {
			unheard = append(unheard, echo.Name)
		}
	}
	if len(deaf) > 0 {
		remedy := "run 'mcagent doctor' there, and check its firewall and antenna, and this radio's power"
		if len(deaf) > 1 && len(deaf) == e.Status.Peers {
			remedy = "nobody hears this device, so check its radio's transmitter, power and antenna"
		}
		problems = fault("one way: this device hears "+few(deaf)+", but is not heard there", remedy)
	}
	if len(unheard) > 0 {
		problems = append(problems, fault("one way: this device is heard by "+few(unheard)+", but does not hear back",
			"check this device's antenna and any filter by address, and the power of the other radio")...)
	}
	if len(poor) > 0 {
		problems = append(problems, warn("heavy loss with "+few(poor), "move closer, or put a relay between")...)
	}
	switch {
	case e.Status.Peers > 0 || len(problems) > 0:
		return orOK(problems, console.Count(e.Status.Peers, "peer")+" in range, and no link is one-way")
	case e.warning(health.KeyMismatch) != "":
		return skip("after the fault in keys")
	case e.warning(health.OffNetwork) != "":
		return skip("after the fault in bundle")
	}
	return warn("no other device is heard", "if one is near, check that both radios are on one channel, and run 'mcagent doctor' there, which tells whether it hears this one")
}
