package prose

import (
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"time"
)

// The constants of RFC 3927 section 9.
const (
	probeWait         = time.Second
	probeNum          = 3
	probeMin          = time.Second
	probeMax          = 2 * time.Second
	announceWait      = 2 * time.Second
	announceNum       = 2
	announceInterval  = 2 * time.Second
	maxConflicts      = 10
	rateLimitInterval = 60 * time.Second
	defendInterval    = 10 * time.Second
)

// claim chooses, probes, announces and defends an IPv4 link-local address by
// RFC 3927. It does no I/O: the time and ARP packets go in, and ARP packets to
// broadcast come out.
type claim struct {
	hardware mac
	random   *rand.Rand

	addr      netip.Addr // being probed, or held
	held      bool       // whether addr is ours to use
	next      time.Time  // when tick is due; zero if never
	sent      int        // probes so far, or announcements once held
	conflicts int
	defended  time.Time
}

// newClaim is seeded by the hardware address, so that a device picks the same
// address each time and its neighbours pick others (section 2.1).
func newClaim(hardware mac) *claim {
	seed := binary.BigEndian.Uint64(append(hardware[:], 0, 0))
	c := &claim{hardware: hardware, random: rand.New(rand.NewPCG(seed, seed))}
	c.addr = pickLinkLocal(c.random)
	return c
}

// pickLinkLocal avoids the first and last 256 addresses, which are reserved.
func pickLinkLocal(random *rand.Rand) netip.Addr {
	n := 256 + random.IntN(254*256)
	return netip.AddrFrom4([4]byte{169, 254, byte(n >> 8), byte(n)})
}

// probe starts to find out whether addr is free (section 2.2.1).
func (c *claim) probe(now time.Time) {
	c.held, c.sent, c.defended = false, 0, time.Time{}
	c.next = now.Add(c.between(0, probeWait))
	if c.conflicts > maxConflicts {
		c.next = now.Add(rateLimitInterval)
	}
}

// hold takes addr as ours and starts to announce it (section 2.4).
func (c *claim) hold(now time.Time, addr netip.Addr) {
	c.addr, c.held, c.sent, c.conflicts, c.next = addr, true, 0, 0, now
}

func (c *claim) tick(now time.Time) (_ arpPacket, send bool) {
	if c.next.IsZero() || now.Before(c.next) {
		return arpPacket{}, false
	}
	if !c.held && c.sent < probeNum {
		c.next = now.Add(c.between(probeMin, probeMax))
		if c.sent++; c.sent == probeNum {
			c.next = now.Add(announceWait)
		}
		return arpPacket{hardware: c.hardware, sender: netip.IPv4Unspecified(), target: c.addr}, true
	}
	if !c.held {
		c.hold(now, c.addr)
	}
	c.next = now.Add(announceInterval)
	if c.sent++; c.sent == announceNum {
		c.next = time.Time{}
	}
	return c.announcement(), true
}

// hear defends a held address once, and gives way if the conflict comes again
// soon (section 2.5 b). An address that is only being probed is given up at once.
func (c *claim) hear(now time.Time, p arpPacket) (_ arpPacket, send bool) {
	rivalProbe := !c.held && !p.reply && p.sender.IsUnspecified() && p.target == c.addr
	if p.hardware == c.hardware || (p.sender != c.addr && !rivalProbe) {
		return arpPacket{}, false
	}
	if c.held && (c.defended.IsZero() || now.Sub(c.defended) >= defendInterval) {
		c.defended = now
		return c.announcement(), true
	}
	c.conflicts++
	for taken := c.addr; c.addr == taken; {
		c.addr = pickLinkLocal(c.random)
	}
	c.probe(now)
	return arpPacket{}, false
}

func (c *claim) announcement() arpPacket {
	return arpPacket{hardware: c.hardware, sender: c.addr, target: c.addr}
}

func (c *claim) between(low, high time.Duration) time.Duration {
	return low + time.Duration(c.random.Int64N(int64(high-low)))
}
