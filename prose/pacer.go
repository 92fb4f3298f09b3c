package prose

import "time"

// Sizes on the wire, in octets.
const (
	ethernetMTU        = 1500
	ethernetHeader     = 14
	ipv4Header         = 20
	ipv6Header         = 40
	ipv6FragmentHeader = 8
	udpHeader          = 8
	fragmentUnit       = 8
)

const (
	// burst is how much unused airtime a sender may make up for. It covers a
	// late timer, and is also the most that we ever queue in the channel.
	burst = 10 * time.Millisecond
	// utilisation is just under 1, so that a queue in the channel drains.
	utilisation = 0.99
)

// pacer tracks when the channel will have carried all that it was given.
type pacer struct{ free time.Time }

// spend books airtime from when the channel fell free rather than from now,
// so that lateness does not add up.
func (p *pacer) spend(now time.Time, d time.Duration) {
	if earliest := now.Add(-burst); p.free.Before(earliest) {
		p.free = earliest
	}
	p.free = p.free.Add(d)
}

func airtime(octets int, rate Rate) time.Duration {
	return time.Duration(float64(8*octets) * float64(time.Second) / (utilisation * float64(rate)))
}

// ipHeaders returns the size of p's IP headers when whole, and in a fragment.
func ipHeaders(p Packet) (whole, fragment int) {
	if p.To.Addr().Unmap().Is6() {
		return ipv6Header, ipv6Header + ipv6FragmentHeader
	}
	return ipv4Header, ipv4Header
}

func fragmented(p Packet, mtu int) bool {
	header, _ := ipHeaders(p)
	return header+udpHeader+len(p.Data) > mtu
}

// wireOctets is what p takes on the channel, with the headers of each fragment.
func wireOctets(p Packet, mtu int) int {
	header, fragmentHeader := ipHeaders(p)
	payload := udpHeader + len(p.Data)
	if !fragmented(p, mtu) {
		return ethernetHeader + header + payload
	}
	each := max(fragmentUnit, (mtu-fragmentHeader)/fragmentUnit*fragmentUnit)
	fragments := (payload + each - 1) / each
	return fragments*(ethernetHeader+fragmentHeader) + payload
}
