package lab

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strconv"
	"strings"
)

// port names the channel's end of a host's interface.
func port(host int) string { return "h" + strconv.Itoa(host) }

func (l *Lab) buildChannel() {
	l.t.Helper()
	// The channel itself must stay silent.
	l.Do(air, func() {
		err := os.WriteFile("/proc/sys/net/ipv6/conf/default/disable_ipv6", []byte("1"), 0)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			l.t.Errorf("lab: silencing the channel: %v", err)
		}
	})
	// A bridge that learns nothing floods every frame, as a radio does.
	l.script(air, "ip", "link add medium up type bridge mcast_snooping 0 ageing_time 0")
	if l.options.Rate != "" {
		// One queue for all senders makes the channel shared and half duplex.
		l.script(air, "ip", "link add channel up type ifb")
		l.script(air, "tc", "qdisc add dev channel root tbf burst 3200 latency 200ms rate "+l.options.Rate)
	}
	l.rules(
		"add table bridge radio",
		"add counter bridge radio sent",
		"add chain bridge radio tally { type filter hook prerouting priority 0; }",
		"add chain bridge radio reach { type filter hook forward priority 0; }",
		"add chain bridge radio loss { type filter hook forward priority 1; }",
		"add rule bridge radio tally counter name sent")
}

// awaitForwarding waits for the kernel to notice a carrier, which it does late.
func (l *Lab) awaitForwarding(host int) {
	l.t.Helper()
	Eventually(l.t, "the channel to take up "+port(host), func() bool {
		return strings.Contains(l.IP(air, "-details", "link", "show", port(host)), "state forwarding") &&
			strings.Contains(l.IP(host, "link", "show", Interface), "state UP")
	})
}

func (l *Lab) rules(lines ...string) {
	l.t.Helper()
	cmd := l.Command(air, "nft", "-f", "-")
	cmd.Stdin = strings.NewReader(strings.Join(lines, "\n") + "\n")
	l.output(cmd)
}

// Loss makes each receiver lose a share of frames. ARP and neighbour discovery
// are spared, since a real sidelink addresses its peers without them.
func (l *Lab) Loss(percent int) {
	l.t.Helper()
	lines := []string{"flush chain bridge radio loss"}
	if percent > 0 {
		lines = append(lines,
			"add rule bridge radio loss ether type arp accept",
			"add rule bridge radio loss icmpv6 type { nd-neighbor-solicit, nd-neighbor-advert } accept",
			fmt.Sprintf("add rule bridge radio loss numgen random mod 100 <= %d drop", min(percent, 100)-1))
	}
	l.rules(lines...)
}

// Range lets only hosts that share a set hear each other: {1, 2}, {2, 3} is a
// chain. With no sets, all hosts hear all.
func (l *Lab) Range(sets ...[]int) {
	l.t.Helper()
	lines := []string{"flush chain bridge radio reach"}
	for _, set := range sets {
		ports := make([]string, len(set))
		for i, host := range set {
			ports[i] = port(host)
		}
		if len(set) > 0 {
			lines = append(lines, fmt.Sprintf("add rule bridge radio reach iifname { %[1]s } oifname { %[1]s } accept", strings.Join(ports, ", ")))
		}
	}
	if len(sets) > 0 {
		lines = append(lines, "add rule bridge radio reach drop")
	}
	l.rules(lines...)
}

// Air returns what all the hosts have transmitted so far, lost or not. The
// bytes are counted from the IP header on.
func (l *Lab) Air() (frames, bytes int64) {
	l.t.Helper()
	listing := l.Run(air, "nft", "list", "counter", "bridge", "radio", "sent")
	_, counts, _ := strings.Cut(listing, "packets")
	if _, err := fmt.Sscanf(counts, "%d bytes %d", &frames, &bytes); err != nil {
		l.t.Fatalf("lab: reading %q: %v", listing, err)
	}
	return frames, bytes
}
