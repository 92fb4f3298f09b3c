package provision

import (
	"crypto/sha256"
	"net/netip"

	"mcagent/mcdata"
)

func groupAddress(id mcdata.ID, ipv6 bool) netip.Addr { return multicast("group "+string(id), ipv6) }

func fleetAddress(domain string, ipv6 bool) netip.Addr { return multicast("fleet "+domain, ipv6) }

// multicast derives an address from a name. Fleets provisioned apart rely on
// getting the same one, so the derivation must never change.
func multicast(name string, ipv6 bool) netip.Addr {
	sum := sha256.Sum256([]byte(name))
	if ipv6 {
		sum[0], sum[1] = 0xff, 0x12 // transient, link scope (RFC 4291 2.7)
		return netip.AddrFrom16([16]byte(sum[:16]))
	}
	// SSDP and other local services live in 239.255.0.0/16.
	return netip.AddrFrom4([4]byte{239, 1 + sum[0]%254, sum[1], sum[2]})
}
