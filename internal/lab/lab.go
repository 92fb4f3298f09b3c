// Package lab is a test helper that builds Linux hosts, as network namespaces,
// on one emulated radio channel.
//
// Each host has one interface, [Interface], with link-local addresses and no
// default route. All hosts share the channel's rate, each receiver loses frames
// on its own, and a host hears only those in its range. Nothing touches the
// machine's own interfaces. Hosts are numbered from 1.
package lab

import (
	"crypto/rand"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"strings"
	"testing"
)

// Interface is the name of every host's sidelink.
const Interface = "pc5"

const (
	maxHosts = 250
	// air is the number of the namespace that holds the channel.
	air = 0
)

// Options shape a lab. The zero value is an unlimited, lossless channel.
type Options struct {
	// Rate is the channel's capacity as tc spells it, such as "2mbit".
	Rate string
	// NoIPv4 leaves the hosts without IPv4 addresses.
	NoIPv4 bool
	// Offload lets a sender's batch cross the channel as one large frame,
	// which Loss and Air then treat as one.
	Offload bool
}

// Lab is a set of hosts and their channel. Its methods fail the test on error,
// so they belong on the test's goroutine.
type Lab struct {
	t       testing.TB
	name    string
	options Options
}

// New builds a lab, which is removed with all its processes when the test
// ends. It skips the test where namespaces cannot be made.
func New(t testing.TB, hosts int, options Options) *Lab {
	t.Helper()
	if hosts < 1 || hosts > maxHosts {
		t.Fatalf("lab: %d hosts asked for, but a lab has 1 to %d", hosts, maxHosts)
	}
	if os.Geteuid() != 0 {
		t.Skip("lab: network namespaces need root")
	}
	Require(t, "ip", "tc", "nft")

	l := &Lab{t: t, name: fmt.Sprintf("mclab%d-%s", os.Getpid(), rand.Text()[:6]), options: options}
	if err := l.addNamespace(air); err != nil {
		t.Skipf("lab: this machine does not allow network namespaces: %v", err)
	}
	l.buildChannel()
	for host := 1; host <= hosts; host++ {
		if err := l.addNamespace(host); err != nil {
			t.Fatalf("lab: %v", err)
		}
		l.IP(host, "link", "set", "lo", "up")
		l.Plug(host)
	}
	return l
}

// Require skips the test unless all the programs are installed.
func Require(t testing.TB, programs ...string) {
	t.Helper()
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			t.Skipf("lab: %s is not installed", program)
		}
	}
}

// IPv4 returns a host's IPv4 address: 169.254.1.12 for host 12.
func IPv4(host int) netip.Addr { return netip.AddrFrom4([4]byte{169, 254, 1, byte(host)}) }

// IPv6 returns a host's IPv6 address, with no zone: fe80::12 for host 12.
func IPv6(host int) netip.Addr { return netip.MustParseAddr(fmt.Sprintf("fe80::%d", host)) }

// Plug creates a host's interface, as New does, after [Lab.Unplug].
func (l *Lab) Plug(host int) {
	l.t.Helper()
	segments := "gso_max_segs 1"
	if l.options.Offload {
		segments = ""
	}
	l.script(air, "ip",
		fmt.Sprintf("link add %s %s type veth peer name %s %s netns %s", port(host), segments, Interface, segments, l.namespace(host)),
		fmt.Sprintf("link set %s master medium up", port(host)))
	if l.options.Rate != "" {
		l.script(air, "tc",
			fmt.Sprintf("qdisc add dev %s ingress", port(host)),
			fmt.Sprintf("filter add dev %s ingress u32 match u32 0 0 action mirred egress redirect dev channel", port(host)))
	}
	setup := []string{
		fmt.Sprintf("link set %s addrgenmode none", Interface),
		fmt.Sprintf("address add %s/64 dev %s nodad", IPv6(host), Interface),
	}
	if !l.options.NoIPv4 {
		setup = append(setup, fmt.Sprintf("address add %s/16 dev %s scope link", IPv4(host), Interface))
	}
	l.script(host, "ip", append(setup, fmt.Sprintf("link set %s up", Interface))...)
	l.awaitForwarding(host)
}

// Unplug deletes a host's interface, as a modem does when it resets.
func (l *Lab) Unplug(host int) {
	l.t.Helper()
	l.IP(air, "link", "delete", port(host))
}

// Carrier gives or takes the carrier of a host's interface.
func (l *Lab) Carrier(host int, on bool) {
	l.t.Helper()
	if !on {
		l.IP(air, "link", "set", port(host), "down")
		return
	}
	l.IP(air, "link", "set", port(host), "up")
	l.awaitForwarding(host)
}

// Wire joins two hosts, apart from the channel, by an interface of the given
// name in each. It is up, and has no IPv4 address.
func (l *Lab) Wire(a, b int, name string) {
	l.t.Helper()
	l.IP(a, "link", "add", name, "up", "type", "veth", "peer", "name", name, "netns", l.namespace(b))
	l.IP(b, "link", "set", name, "up")
}

// IP runs ip(8) on a host and returns what it prints.
func (l *Lab) IP(host int, args ...string) string {
	l.t.Helper()
	return l.output(exec.Command("ip", append([]string{"-n", l.namespace(host)}, args...)...))
}

// script gives ip or tc several commands in one run.
func (l *Lab) script(host int, program string, lines ...string) {
	l.t.Helper()
	cmd := exec.Command(program, "-n", l.namespace(host), "-batch", "-")
	cmd.Stdin = strings.NewReader(strings.Join(lines, "\n") + "\n")
	l.output(cmd)
}

func (l *Lab) output(cmd *exec.Cmd) string {
	l.t.Helper()
	var complaint strings.Builder
	cmd.Stderr = &complaint
	out, err := cmd.Output()
	if err != nil {
		l.t.Fatalf("lab: %v: %v\n%s", cmd, err, &complaint)
	}
	return string(out)
}
