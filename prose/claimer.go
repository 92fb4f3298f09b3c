package prose

import (
	"bytes"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"time"
)

// claimer runs a claim on the interface, and keeps the kernel's addresses in
// step with it. The supervisor calls tick when timer fires, hear for what comes
// on heard, and reconcile when either of them returns true.
type claimer struct {
	log   *slog.Logger
	timer *time.Timer
	heard chan arpPacket

	device    device
	installed netip.Addr // the address that we put on it
	picked    netip.Addr // the choice where there is no ARP to check one with
	claim     *claim
	arp       *arpSocket // nil while the claim is paused
}

func newClaimer(log *slog.Logger) claimer {
	timer := time.NewTimer(0)
	timer.Stop()
	return claimer{log: log, timer: timer, heard: make(chan arpPacket)}
}

// reconcile returns the address that is claimed on d, if any. Where IPv4 is
// wanted, it sees to it that there will be one unless d has another.
func (c *claimer) reconcile(now time.Time, d device, wanted, flapped bool) (netip.Addr, error) {
	moved := d.index != c.device.index
	// An interface that is merely renamed keeps its address, as it may come back.
	if moved && d.index != 0 && c.installed.IsValid() {
		if err := c.device.removeLinkLocal(c.installed); err != nil {
			c.log.Warn("cannot release the link-local address", "error", err)
		}
	}
	if moved || flapped || !d.running() || !bytes.Equal(d.hardware, c.device.hardware) {
		c.pause()
	}
	if d.index == 0 {
		return netip.Addr{}, nil
	}
	c.device, c.installed = d, d.claimed

	var err error
	switch {
	case !wanted || d.addrs[ipv4].IsValid():
		c.pause()
		err = c.install(netip.Addr{})
	case !d.running():
	case d.resolves() && len(d.hardware) == len(mac{}):
		if err = c.resume(now); err == nil {
			err = c.install(c.held())
		}
	case !c.installed.IsValid():
		c.pause()
		err = c.install(c.pick())
	}
	return c.installed, err
}

func (c *claimer) pick() netip.Addr {
	if len(c.device.hardware) == len(mac{}) {
		return newClaim(mac(c.device.hardware)).addr
	}
	if !c.picked.IsValid() {
		c.picked = pickLinkLocal(rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())))
	}
	return c.picked
}

// resume starts the claim if it is paused. An address that is still on the
// interface is announced and not probed again: that would silence the device for
// seconds after each flap, and a conflict shows up either way.
func (c *claimer) resume(now time.Time) (err error) {
	if c.arp != nil {
		return nil
	}
	if c.arp, err = openARP(c.device.index, c.heard); err != nil {
		return err
	}
	if hardware := mac(c.device.hardware); c.claim == nil || c.claim.hardware != hardware {
		c.claim = newClaim(hardware)
	}
	if c.installed.IsValid() {
		c.claim.hold(now, c.installed)
	} else {
		c.claim.probe(now)
	}
	c.timer.Reset(c.claim.next.Sub(now))
	return nil
}

// pause leaves the address where it is, so that a restart finds it.
func (c *claimer) pause() {
	c.timer.Stop()
	if c.arp != nil {
		c.arp.close()
		c.arp = nil
	}
}

func (c *claimer) held() netip.Addr {
	if c.claim.held {
		return c.claim.addr
	}
	return netip.Addr{}
}

// install makes addr, which may be none, the one claimed address.
func (c *claimer) install(addr netip.Addr) error {
	if addr == c.installed {
		return nil
	}
	if c.installed.IsValid() {
		if err := c.device.removeLinkLocal(c.installed); err != nil {
			return err
		}
		c.log.Info("gave up a link-local address", "address", c.installed)
		c.installed = netip.Addr{}
	}
	if addr.IsValid() {
		if err := c.device.addLinkLocal(addr); err != nil {
			return err
		}
		c.log.Info("claimed a link-local address", "address", addr)
		c.installed = addr
	}
	return nil
}

func (c *claimer) tick(now time.Time) (changed bool) {
	before := c.held()
	p, send := c.claim.tick(now)
	c.act(now, p, send)
	return c.held() != before
}

func (c *claimer) hear(now time.Time, heard arpPacket) (changed bool) {
	before := c.held()
	p, send := c.claim.hear(now, heard)
	c.act(now, p, send)
	return c.held() != before
}

func (c *claimer) act(now time.Time, p arpPacket, send bool) {
	if send {
		if err := c.arp.send(p); err != nil {
			c.log.Debug("cannot send ARP", "error", err)
		}
	}
	if !c.claim.next.IsZero() {
		c.timer.Reset(c.claim.next.Sub(now))
	}
}
