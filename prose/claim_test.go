package prose

import (
	"bytes"
	"net/netip"
	"testing"
	"time"
)

var (
	ourMAC   = mac{2, 0, 0, 0, 0, 1}
	rivalMAC = mac{2, 0, 0, 0, 0, 2}
	epoch    = time.Unix(0, 0)
)

// settle runs a claim until it is quiet, and returns what it sent and when.
func settle(c *claim) (packets []arpPacket, times []time.Time) {
	for !c.next.IsZero() {
		now := c.next
		if p, send := c.tick(now); send {
			packets, times = append(packets, p), append(times, now)
		}
	}
	return packets, times
}

func rivalUses(addr netip.Addr) arpPacket {
	return arpPacket{reply: true, hardware: rivalMAC, sender: addr, target: addr}
}

func rivalProbes(addr netip.Addr) arpPacket {
	return arpPacket{hardware: rivalMAC, sender: netip.IPv4Unspecified(), target: addr}
}

func TestRFC3927Section2_1ChoiceFollowsTheHardwareAddress(t *testing.T) {
	seen := map[netip.Addr]bool{}
	for i := range 1000 {
		hardware := mac{2, 0, 0, 0, byte(i >> 8), byte(i)}
		addr := newClaim(hardware).addr
		if third := addr.As4()[2]; !addr.IsLinkLocalUnicast() || third == 0 || third == 255 || newClaim(hardware).addr != addr {
			t.Fatalf("%x chose %v", hardware, addr)
		}
		seen[addr] = true
	}
	if len(seen) < 980 {
		t.Errorf("1000 devices chose only %d addresses", len(seen))
	}
}

func TestRFC3927Section2_2ProbesThenAnnounces(t *testing.T) {
	c := newClaim(ourMAC)
	c.probe(epoch)
	packets, times := settle(c)
	gaps := [][2]time.Duration{{0, probeWait}, {probeMin, probeMax}, {probeMin, probeMax}, {announceWait, announceWait}, {announceInterval, announceInterval}}
	if len(packets) != len(gaps) || !c.held {
		t.Fatalf("sent %v", packets)
	}
	last := epoch
	for i, p := range packets {
		gap := times[i].Sub(last)
		last = times[i]
		if p.reply || p.target != c.addr || p.sender.IsUnspecified() != (i < probeNum) || gap < gaps[i][0] || gap > gaps[i][1] {
			t.Errorf("packet %d is %+v, after %v", i, p, gap)
		}
	}
}

func TestRFC3927Section2_2_1ConflictWhileProbing(t *testing.T) {
	addr := newClaim(ourMAC).addr
	for name, test := range map[string]struct {
		heard arpPacket
		moves bool
	}{
		"in use":          {rivalUses(addr), true},
		"probed by both":  {rivalProbes(addr), true},
		"merely asked":    {arpPacket{hardware: rivalMAC, sender: addr.Next(), target: addr}, false},
		"our own, echoed": {arpPacket{hardware: ourMAC, sender: netip.IPv4Unspecified(), target: addr}, false},
	} {
		c := newClaim(ourMAC)
		c.probe(epoch)
		if _, send := c.hear(epoch, test.heard); send || (c.addr != addr) != test.moves {
			t.Errorf("%s: went from %v to %v", name, addr, c.addr)
		}
	}
}

func TestRFC3927Section2_2_1ConflictsAreRateLimited(t *testing.T) {
	c := newClaim(ourMAC)
	c.probe(epoch)
	for i := 1; i <= maxConflicts+2; i++ {
		c.hear(epoch, rivalUses(c.addr))
		if wait := c.next.Sub(epoch); (wait >= rateLimitInterval) != (i > maxConflicts) {
			t.Errorf("waits %v after conflict %d", wait, i)
		}
	}
}

func TestRFC3927Section2_5DefendsOnceThenGivesWay(t *testing.T) {
	c := newClaim(ourMAC)
	addr := c.addr
	c.hold(epoch, addr)
	if _, send := c.hear(epoch, rivalProbes(addr)); send || !c.held {
		t.Error("a probe is the kernel's to answer, and no conflict")
	}
	now := epoch
	for range 2 {
		now = now.Add(defendInterval)
		if p, send := c.hear(now, rivalUses(addr)); !send || p.sender != addr || !c.held {
			t.Fatalf("did not defend at %v", now)
		}
	}
	if _, send := c.hear(now.Add(defendInterval-1), rivalUses(addr)); send || c.held || c.addr == addr {
		t.Fatal("did not give way")
	}
	if settle(c); !c.held {
		t.Error("did not claim another address")
	}
}

func FuzzParseARP(f *testing.F) {
	f.Add(rivalUses(newClaim(ourMAC).addr).marshal())
	f.Add(rivalProbes(newClaim(ourMAC).addr).marshal())
	f.Fuzz(func(t *testing.T, b []byte) {
		p, ok := parseARP(b)
		if !ok {
			return
		}
		// The target's hardware address, at 18, is not kept.
		if again := p.marshal(); !bytes.Equal(again[:18], b[:18]) || !bytes.Equal(again[24:], b[24:arpLength]) {
			t.Errorf("%x became %x", b, again)
		}
		c := newClaim(ourMAC)
		c.probe(epoch)
		c.hear(epoch, p)
		if settle(c); !c.held {
			t.Errorf("%+v stopped the claim", p)
		}
	})
}
