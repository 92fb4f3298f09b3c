package prose

import (
	"errors"
	"net/netip"
	"os"
	"runtime"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sys/unix"

	"mcagent/internal/lab"
)

// converse checks that multicast flows both ways in both families.
func converse(one, two *node, occasion string) {
	one.t.Helper()
	for _, group := range []netip.AddrPort{group4, group6} {
		one.reaches(two, group, occasion+group.String())
		two.reaches(one, group, occasion+group.String())
	}
}

func TestInterfaceComesAndGoes(t *testing.T) {
	t.Parallel()
	l := lab.New(t, 2, lab.Options{})
	l.Unplug(1)
	one, two := start(t, l, 1, testConfig()), start(t, l, 2, testConfig()).up()
	one.down("is missing")
	if err := one.Send(Packet{To: group4}); !errors.Is(err, ErrDown) {
		t.Errorf("sending with no interface: %v", err)
	}
	l.Plug(1)
	converse(one, two, "late")

	l.Carrier(1, false)
	one.down("no carrier")
	l.Carrier(1, true)
	converse(one, two, "carrier")

	l.Unplug(1)
	l.Plug(1)
	converse(one, two, "recreated")

	l.IP(1, "link", "set", lab.Interface, "down")
	one.down("is down")
	l.IP(1, "link", "set", lab.Interface, "name", "other")
	one.down("is missing")
	l.IP(1, "link", "set", "other", "name", lab.Interface)
	l.IP(1, "link", "set", lab.Interface, "up", "mtu", "1400")
	l.IP(1, "address", "add", "fe80::1/64", "dev", lab.Interface, "nodad")
	converse(one, two, "renamed")

	moved := netip.MustParseAddr("169.254.7.7")
	l.IP(1, "address", "delete", lab.IPv4(1).String()+"/16", "dev", lab.Interface)
	l.IP(1, "address", "add", moved.String()+"/16", "dev", lab.Interface)
	one.upAt(moved)
	one.say(group4, "readdressed")
	if d := two.hears("readdressed"); d.From != at(moved) || one.State().MTU != 1400 {
		t.Errorf("heard from %v, in state %+v", d.From, one.State())
	}
}

func TestBriefFlapIsReported(t *testing.T) {
	l, one, two := pair(t, lab.Options{}, testConfig())
	before := len(one.reports())
	l.Run(1, "sh", "-c", "printf 'link set pc5 down\nlink set pc5 up\n' | ip -batch -")
	lab.Eventually(t, "a new report", func() bool { return len(one.reports()) > before })
	one.up().reaches(two, group4, "after the flap")
}

func TestReconfigure(t *testing.T) {
	l, one, two := pair(t, lab.Options{}, testConfig())
	added := netip.MustParseAddrPort("239.88.0.2:8810")
	config := testConfig()
	config.Groups = append(config.Groups, added)
	one.Reconfigure(config)
	config.Groups = []netip.AddrPort{added}
	two.Reconfigure(config)
	one.reaches(two, added, "new group")
	one.say(group4, "old group")
	one.say(added, "later")
	two.hears("later")
	if two.position("old group") >= 0 {
		t.Error("a group that was left is still heard")
	}

	l.Wire(1, 2, "mesh0")
	l.IP(1, "address", "add", "192.0.2.1/24", "dev", "mesh0")
	l.IP(2, "address", "add", "192.0.2.2/24", "dev", "mesh0")
	config.Interface = "mesh0"
	one.Reconfigure(config)
	two.Reconfigure(config)
	one.upAt(netip.MustParseAddr("192.0.2.1"))
	two.upAt(netip.MustParseAddr("192.0.2.2"))
	one.reaches(two, added, "new interface")
}

func TestPortInUse(t *testing.T) {
	l, one, two := pair(t, lab.Options{}, testConfig())
	second := start(t, l, 1, testConfig())
	second.down("a port is in use")
	two.say(at(lab.IPv4(1)), "still the first's")
	one.hears("still the first's")
	one.stop()
	converse(second.up(), two, "taken over")
}

func TestTentativeAddressIsNotUsed(t *testing.T) {
	config := testConfig()
	config.IPv6 = true
	l, one, two := pair(t, lab.Options{NoIPv4: true}, config)
	l.IP(1, "address", "delete", "fe80::1/64", "dev", lab.Interface)
	one.down("no IPv6 address")
	l.IP(1, "address", "add", "fe80::2/64", "dev", lab.Interface)
	one.down("another device is using")
	// The check is first made endless, so that the link cannot fail to see it.
	probes := func(count string) {
		l.Run(1, "sh", "-c", "echo "+count+" >/proc/sys/net/ipv6/conf/"+lab.Interface+"/dad_transmits")
	}
	probes("200")
	l.IP(1, "address", "add", "fe80::76/64", "dev", lab.Interface)
	one.down("tentative")
	probes("1")
	l.IP(1, "address", "add", "fe80::77/64", "dev", lab.Interface)
	one.upAt(netip.MustParseAddr("fe80::77"))
	one.say(group6, "checked")
	two.hears("checked")
	if err := one.Send(Packet{To: group4}); !errors.Is(err, ErrDown) {
		t.Errorf("sending in a family with no address: %v", err)
	}
}

func TestClaimDefendAndGiveWay(t *testing.T) {
	t.Parallel()
	l := lab.New(t, 3, lab.Options{NoIPv4: true})
	hardware := mac{2, 0, 0, 0, 0, 1}
	l.IP(1, "link", "set", lab.Interface, "address", "02:00:00:00:00:01")
	firstChoice := newClaim(hardware).addr
	l.IP(3, "address", "add", firstChoice.String()+"/16", "dev", lab.Interface)

	one, two := start(t, l, 1, testConfig()), start(t, l, 2, testConfig())
	const claiming = "while a link-local one is claimed"
	one.wasDown(0, claiming)
	claimed := one.up().State().Addr
	if claimed == firstChoice || !claimed.IsLinkLocalUnicast() {
		t.Fatalf("claimed %v, while another host has %v", claimed, firstChoice)
	}
	two.up().say(at(claimed), "to a claimed address")
	one.hears("to a claimed address")

	// A restart takes the address up without probing, and still treats it as ours.
	// It may find its port in use: a program that another test is starting has
	// copies of all our sockets until it is executed.
	two.stop()
	two = start(t, l, 2, testConfig()).up()
	if states := two.reports(); mention(states, claiming) {
		t.Errorf("after a restart: %+v", states)
	}
	l.IP(2, "address", "add", lab.IPv4(2).String()+"/16", "dev", lab.Interface, "scope", "link")
	two.upAt(lab.IPv4(2))
	if addrs := l.IP(2, "-4", "address", "show", lab.Interface); strings.Count(addrs, "inet ") != 1 || !strings.Contains(addrs, lab.IPv4(2).String()) {
		t.Errorf("the configured address should be the only one:\n%s", addrs)
	}

	var rival *arpSocket
	l.Do(3, func() {
		d, err := readDevice(lab.Interface, netip.Addr{})
		if err == nil {
			rival, err = openARP(d.index, nil)
		}
		if err != nil {
			t.Fatal(err)
		}
	})
	defer rival.close()
	before := len(one.reports())
	for range 2 {
		if err := rival.send(arpPacket{hardware: mac{2, 0, 0, 0, 0, 3}, sender: claimed, target: claimed}); err != nil {
			t.Fatal(err)
		}
	}
	one.wasDown(before, claiming)
	if addrs := l.IP(1, "-4", "address"); strings.Contains(addrs, claimed.String()+"/") {
		t.Errorf("the lost address is still there:\n%s", addrs)
	}
}

func TestWithoutCapabilities(t *testing.T) {
	t.Parallel()
	l := lab.New(t, 2, lab.Options{NoIPv4: true})
	l.IP(2, "address", "add", lab.IPv4(2).String()+"/16", "dev", lab.Interface)
	one := start(t, l, 1, testConfig(), func() {
		runtime.LockOSThread() // never unlocked, so the weakened thread is not reused
		header := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
		var sets [2]unix.CapUserData
		err := unix.Capget(&header, &sets[0])
		sets[0].Effective &^= 1<<unix.CAP_NET_ADMIN | 1<<unix.CAP_NET_RAW
		if err := errors.Join(err, unix.Capset(&header, &sets[0])); err != nil {
			t.Error(err)
		}
	})
	one.down("no permission")
	l.IP(1, "address", "add", lab.IPv4(1).String()+"/16", "dev", lab.Interface)
	converse(one.up(), start(t, l, 2, testConfig()).up(), "unprivileged")
}

// openTUN makes an interface with no hardware address, like a modem's.
func openTUN(t *testing.T, l *lab.Lab, host int, name string) (tun *os.File) {
	t.Helper()
	l.Do(host, func() {
		fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
		if err != nil {
			t.Skipf("no TUN devices: %v", err)
		}
		request, err := unix.NewIfreq(name)
		if err != nil {
			t.Fatal(err)
		}
		request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI)
		if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err != nil {
			t.Fatal(err)
		}
		tun = os.NewFile(uintptr(fd), name)
	})
	l.IP(host, "link", "set", name, "up")
	return tun
}

func TestRawIPLink(t *testing.T) {
	t.Parallel()
	l := lab.New(t, 2, lab.Options{})
	ends := [2]*os.File{openTUN(t, l, 1, "rmnet0"), openTUN(t, l, 2, "rmnet0")}
	var radio sync.WaitGroup
	defer radio.Wait()
	for i, end := range ends {
		defer end.Close()
		radio.Go(func() {
			for frame := make([]byte, 2000); ; {
				n, err := end.Read(frame)
				if err != nil {
					return
				}
				_, _ = ends[1-i].Write(frame[:n])
			}
		})
	}
	config := testConfig()
	config.Interface = "rmnet0"
	one, two := start(t, l, 1, config).up(), start(t, l, 2, config).up()
	converse(one, two, "raw")
	one.say(at(two.State().Addr), "unicast")
	two.hears("unicast")
	one.pour(group4, 100)
	lab.Eventually(t, "a file", func() bool { return len(two.datagrams()) > 100 })
}
