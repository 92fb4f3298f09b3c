package prose

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"mcagent/internal/lab"
)

func TestEverySizeReachesEveryKindOfAddress(t *testing.T) {
	_, one, two := pair(t, lab.Options{}, testConfig())
	sent := uint64(0)
	for _, to := range []netip.AddrPort{group4, group6, at(lab.IPv4(2)), at(lab.IPv6(2))} {
		from := at(lab.IPv4(1))
		if to.Addr().Is6() {
			from = at(lab.IPv6(1))
		}
		for _, class := range []Class{Emergency, File} {
			for _, size := range []int{0, 1, 1452, 1472, 1473, MaxDatagram} {
				text := strings.Repeat(fmt.Sprint(sent%10), size)
				one.send(Packet{To: to, Data: []byte(text), Class: class})
				sent++
				lab.Eventually(t, fmt.Sprintf("%d octets of %v at %v", size, class, to), func() bool { return len(two.datagrams()) == int(sent) })
				if d := two.datagrams()[sent-1]; d.From != from || d.To != to || string(d.Data) != text {
					t.Errorf("%d octets to %v arrived as %d from %v to %v", size, to, len(d.Data), d.From, d.To)
				}
			}
		}
	}
	one.stop()
	if c := one.Counters(); c.Sent != sent || c.Received != 0 {
		t.Errorf("the sender counts %+v, want %d sent and none looped back", c, sent)
	}
}

func TestSendRefusesWhatCannotLeave(t *testing.T) {
	l := NewLink(testConfig())
	if err := l.Send(Packet{To: group4}); !errors.Is(err, ErrDown) {
		t.Errorf("before Run: %v, want ErrDown", err)
	}
	for _, p := range []Packet{{}, {To: netip.AddrPortFrom(group4.Addr(), 1)}, {To: group4, From: 1}} {
		if err := l.Send(p); err == nil || errors.Is(err, ErrDown) {
			t.Errorf("%+v: %v, want it refused as invalid", p, err)
		}
	}
	if dropped := l.Counters().Dropped; dropped["down"] != 1 || dropped["invalid"] != 3 {
		t.Errorf("dropped %v", dropped)
	}
}

func TestManyGroups(t *testing.T) {
	config := testConfig()
	for i := range 100 {
		config.Groups = append(config.Groups,
			netip.MustParseAddrPort(fmt.Sprintf("239.88.1.%d:8809", i)),
			netip.MustParseAddrPort(fmt.Sprintf("[ff05::1:%d]:8810", i)))
	}
	_, one, two := pair(t, lab.Options{}, config)
	for _, group := range config.Groups {
		one.say(group, group.String())
	}
	for _, group := range config.Groups {
		if d := two.hears(group.String()); d.To != group {
			t.Errorf("sent to %v, heard at %v", group, d.To)
		}
	}
}

// listen opens an ordinary program's socket on a host, in a group if one is given.
func listen(t *testing.T, l *lab.Lab, host int, name string, local netip.AddrPort) (conn *net.UDPConn) {
	t.Helper()
	l.Do(host, func() {
		ifi, err := net.InterfaceByName(name)
		if err == nil && local.Addr().IsMulticast() {
			conn, err = net.ListenMulticastUDP("udp4", ifi, net.UDPAddrFromAddrPort(local))
		} else if err == nil {
			conn, err = net.ListenUDP("udp4", net.UDPAddrFromAddrPort(local))
		}
		if err != nil {
			t.Fatal(err)
		}
	})
	t.Cleanup(func() { conn.Close() })
	return conn
}

func expect(t *testing.T, conn *net.UDPConn, text string) netip.AddrPort {
	t.Helper()
	buffer := make([]byte, 100)
	_ = conn.SetReadDeadline(time.Now().Add(30 * time.Second))
	n, from, err := conn.ReadFromUDPAddrPort(buffer)
	if err != nil || string(buffer[:n]) != text {
		t.Fatalf("read %q, %v; want %q", buffer[:n], err, text)
	}
	return from
}

func TestOtherInterfacesAndGroupsAreIgnored(t *testing.T) {
	l, one, two := pair(t, lab.Options{}, testConfig())
	l.Wire(1, 2, "wwan0")
	l.IP(1, "address", "add", "198.51.100.1/24", "dev", "wwan0")
	l.IP(2, "address", "add", "198.51.100.2/24", "dev", "wwan0")
	l.IP(1, "route", "add", "default", "via", "198.51.100.2")

	// Links on the second interface share the port and the group with the first.
	config := testConfig()
	config.Interface = "wwan0"
	cellOne, cellTwo := start(t, l, 1, config).up(), start(t, l, 2, config).up()
	cellOne.reaches(cellTwo, group4, "cellular group")
	cellOne.reaches(cellTwo, at(netip.MustParseAddr("198.51.100.2")), "cellular unicast")
	cellOne.say(at(lab.IPv4(2)), "cellular, to the sidelink's address")

	foreign := netip.MustParseAddrPort("239.88.9.9:9000")
	listen(t, l, 2, lab.Interface, foreign)
	one.say(at(foreign.Addr()), "another program's group")
	one.say(group4, "ours")
	if d := two.hears("ours"); d.From != at(lab.IPv4(1)) {
		t.Errorf("the source is %v, which is not the sidelink's", d.From)
	}
	lab.Eventually(t, "the drop to be counted", func() bool { return two.Counters().Dropped["foreign"] == 1 })
	if len(two.datagrams()) != 1 || cellTwo.position("ours") >= 0 {
		t.Errorf("the sidelink heard %d datagrams, and cellular heard ours at %d", len(two.datagrams()), cellTwo.position("ours"))
	}
}

func TestPeersNeedNoRoute(t *testing.T) {
	l, one, two := pair(t, lab.Options{}, testConfig())
	l.Do(1, func() {
		for _, name := range []string{"all", lab.Interface} {
			if err := os.WriteFile("/proc/sys/net/ipv4/conf/"+name+"/rp_filter", []byte("0"), 0); err != nil {
				t.Fatal(err)
			}
		}
	})
	l.IP(1, "address", "add", "192.0.2.1/24", "dev", lab.Interface)
	l.IP(1, "address", "delete", lab.IPv4(1).String()+"/16", "dev", lab.Interface)
	l.IP(1, "route", "add", "default", "via", "192.0.2.254")
	one.upAt(netip.MustParseAddr("192.0.2.1"))
	one.reaches(two, at(lab.IPv4(2)), "past the router")
	two.reaches(one, at(one.State().Addr), "into another subnet")
}

func TestMDNSPortIsShared(t *testing.T) {
	mdns := netip.MustParseAddrPort("224.0.0.251:5353")
	t.Parallel()
	l := lab.New(t, 2, lab.Options{})
	responder := listen(t, l, 1, lab.Interface, mdns)
	config := Config{Interface: lab.Interface, Groups: []netip.AddrPort{mdns, netip.MustParseAddrPort("[ff02::fb]:5353")}}
	one, two := start(t, l, 1, config).up(), start(t, l, 2, config).up()

	one.say(mdns, "announcement")
	two.hears("announcement")
	expect(t, responder, "announcement")

	two.say(netip.AddrPortFrom(lab.IPv4(1), mdnsPort), "unicast")
	expect(t, responder, "unicast")

	two.say(config.Groups[1], "over IPv6")
	one.hears("over IPv6")

	legacy := netip.AddrPortFrom(lab.IPv4(2), 40000)
	querier := listen(t, l, 2, lab.Interface, legacy)
	one.send(Packet{To: legacy, From: mdnsPort, Data: []byte("answer")})
	if from := expect(t, querier, "answer"); from.Port() != mdnsPort {
		t.Errorf("the answer came from %v", from)
	}
}

// header returns the traffic class and hop limit of the next frame that a
// packet socket hears whose payload ends in text.
func header(t *testing.T, tap *socket, text string) (class, hops uint8) {
	t.Helper()
	_ = tap.file.SetReadDeadline(time.Now().Add(30 * time.Second))
	for ip := make([]byte, 2000); ; {
		n, err := tap.file.Read(ip)
		switch {
		case err != nil:
			t.Fatal(err)
		case !strings.HasSuffix(string(ip[:n]), text):
		case ip[0]>>4 == 4:
			return ip[1], ip[8]
		default:
			return ip[0]<<4 | ip[1]>>4, ip[7]
		}
	}
}

func TestMarkingOnTheWire(t *testing.T) {
	l, one, _ := pair(t, lab.Options{}, testConfig())
	var tap *socket
	l.Do(2, func() {
		ifi, err := net.InterfaceByName(lab.Interface)
		if err == nil {
			tap, err = newSocket(unix.AF_PACKET, unix.SOCK_NONBLOCK)
		}
		if err == nil {
			err = tap.do(func(fd int) error {
				return unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: unix.ETH_P_ALL << 8, Ifindex: ifi.Index})
			})
		}
		if err != nil {
			t.Fatal(err)
		}
	})
	defer tap.close()
	for _, c := range []struct {
		mode     MarkMode
		priority Priority
		want     uint8
	}{{MarkDSCP, 1, 46 << 2}, {MarkDSCP, 0, 0}, {MarkTrafficClass, 1, 46}, {MarkTrafficClass, 8, 9}, {MarkNone, 1, 0}} {
		config := testConfig()
		config.Marking = Marking{Mode: c.mode, Values: [8]uint8{0: 46, 7: 9}}
		one.Reconfigure(config)
		for _, to := range []netip.AddrPort{group4, group6, at(lab.IPv4(2)), at(lab.IPv6(2))} {
			text := fmt.Sprint(c, to)
			one.send(Packet{To: to, Data: []byte(text), Class: Message, Priority: c.priority})
			if class, hops := header(t, tap, text); class != c.want || hops != hopLimit {
				t.Errorf("%s: traffic class %d and hop limit %d", text, class, hops)
			}
		}
	}
}

func TestGoodbyeLeavesAfterTheEnd(t *testing.T) {
	config := testConfig()
	config.Rate = 2 * mbit
	_, one, two := pair(t, lab.Options{}, config)
	for range 200 {
		one.send(Packet{To: group4, Data: make([]byte, 1400), Class: File})
	}
	one.send(Packet{To: group4, Data: []byte("goodbye"), Class: Control})
	one.stop()
	two.hears("goodbye")
	if c := one.Counters(); c.Sent+c.Dropped["down"] != 201 || one.State().Up {
		t.Errorf("after Run: %+v, %+v", c, one.State())
	}
}
