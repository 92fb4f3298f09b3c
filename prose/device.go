package prose

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const (
	// claimLabel ends the label of an address that we claimed, so that it is
	// still known as ours after a restart.
	claimLabel = ":mc"
	// dumpAttempts bounds the rereading of a list that changes as it is read.
	dumpAttempts = 5
)

// device is the interface as the kernel last described it.
type device struct {
	name     string
	index    int // 0 if it is missing
	mtu      int
	flags    uint32
	hardware net.HardwareAddr

	addrs     [families]netip.Addr // the best usable one, apart from claimed
	claimed   netip.Addr           // the IPv4 address that we put there
	tentative bool                 // an IPv6 address is being checked for duplicates
	duplicate bool                 // one failed that check
}

// running is the flags of an interface that is up and has a carrier.
const running = unix.IFF_UP | unix.IFF_RUNNING

func (d device) running() bool { return d.flags&running == running }

// resolves reports whether the link finds its neighbours by hardware address.
func (d device) resolves() bool { return d.flags&unix.IFF_NOARP == 0 && len(d.hardware) > 0 }

func (d device) source(f family) netip.Addr {
	if f == ipv4 && !d.addrs[f].IsValid() {
		return d.claimed
	}
	return d.addrs[f]
}

// readDevice describes the named interface. claimed is an address that is ours
// whatever its label, which the kernel rewrites when an interface is renamed.
func readDevice(name string, claimed netip.Addr) (device, error) {
	if name == "" {
		return device{}, nil
	}
	link, err := netlink.LinkByName(name)
	if errors.As(err, new(netlink.LinkNotFoundError)) {
		return device{name: name}, nil
	}
	if err != nil {
		return device{name: name}, fmt.Errorf("looking it up: %w", err)
	}
	addrs, err := netlink.AddrList(link, netlink.FAMILY_ALL)
	for attempt := 1; errors.Is(err, netlink.ErrDumpInterrupted) && attempt < dumpAttempts; attempt++ {
		addrs, err = netlink.AddrList(link, netlink.FAMILY_ALL)
	}
	if err != nil {
		return device{name: name}, fmt.Errorf("listing its addresses: %w", err)
	}
	attrs := link.Attrs()
	d := device{name: attrs.Name, index: attrs.Index, mtu: attrs.MTU, flags: attrs.RawFlags, hardware: attrs.HardwareAddr}
	for _, a := range addrs {
		d.note(a, claimed)
	}
	return d, nil
}

func (d *device) note(a netlink.Addr, claimed netip.Addr) {
	addr, ok := netip.AddrFromSlice(a.IP)
	addr = addr.Unmap()
	best := &d.addrs[familyOf(addr)]
	switch {
	case !ok:
	case a.Flags&unix.IFA_F_DADFAILED != 0:
		d.duplicate = true
	case a.Flags&unix.IFA_F_TENTATIVE != 0:
		d.tentative = true
	case addr == claimed, addr.Is4() && addr.IsLinkLocalUnicast() && strings.HasSuffix(a.Label, claimLabel):
		d.claimed = addr
	// Every IPv6 neighbour can reach a link-local address without a route.
	case !best.IsValid(), addr.Is6() && addr.IsLinkLocalUnicast() && !best.IsLinkLocalUnicast():
		*best = addr
	}
}

func (d device) addLinkLocal(addr netip.Addr) error {
	a := linkLocalAddr(addr)
	a.Label = d.name[:min(len(d.name), unix.IFNAMSIZ-1-len(claimLabel))] + claimLabel
	if err := netlink.AddrReplace(d.link(), a); err != nil {
		return fmt.Errorf("adding address %v: %w", addr, err)
	}
	return nil
}

func (d device) removeLinkLocal(addr netip.Addr) error {
	// The kernel would take any later address in the subnet away with ours,
	// such as the very one that we are making way for.
	before, _ := netlink.AddrList(d.link(), netlink.FAMILY_V4)
	err := netlink.AddrDel(d.link(), linkLocalAddr(addr))
	if errors.Is(err, unix.EADDRNOTAVAIL) || errors.Is(err, unix.ENODEV) {
		return nil
	}
	if err != nil {
		return fmt.Errorf("removing address %v: %w", addr, err)
	}
	for _, a := range before {
		if a.Flags&unix.IFA_F_SECONDARY == 0 || !a.IP.IsLinkLocalUnicast() || a.IP.Equal(addr.AsSlice()) {
			continue
		}
		if err := netlink.AddrAdd(d.link(), &a); err != nil && !errors.Is(err, unix.EEXIST) {
			return fmt.Errorf("restoring address %v: %w", a.IP, err)
		}
	}
	return nil
}

func (d device) link() netlink.Link {
	return &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: d.index, Name: d.name}}
}

func linkLocalAddr(addr netip.Addr) *netlink.Addr {
	return &netlink.Addr{IPNet: &net.IPNet{IP: addr.AsSlice(), Mask: net.CIDRMask(16, 32)}, Scope: unix.RT_SCOPE_LINK}
}

// watch is a subscription to changes of links and addresses. The library
// closes a channel on any error, after which events may have been missed.
type watch struct {
	links chan netlink.LinkUpdate
	addrs chan netlink.AddrUpdate
	done  chan struct{}
}

func (w *watch) active() bool { return w.done != nil }

func (w *watch) start() error {
	w.done = make(chan struct{})
	links, addrs := make(chan netlink.LinkUpdate), make(chan netlink.AddrUpdate)
	err := netlink.LinkSubscribe(links, w.done)
	if err == nil {
		w.links = links
		err = netlink.AddrSubscribe(addrs, w.done)
	}
	if err != nil {
		w.stop()
		return fmt.Errorf("subscribing to netlink: %w", err)
	}
	w.addrs = addrs
	return nil
}

// stop waits for the library's goroutines, which close the channels as they end.
func (w *watch) stop() {
	if w.active() {
		close(w.done)
	}
	for open := w.links != nil; open; {
		_, open = <-w.links
	}
	for open := w.addrs != nil; open; {
		_, open = <-w.addrs
	}
	*w = watch{}
}
