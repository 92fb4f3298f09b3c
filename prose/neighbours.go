package prose

import (
	"fmt"
	"net/netip"
	"sync"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const (
	// neighbourRefresh is far below the seconds that the kernel spends probing
	// a neighbour before it gives up, so we see that coming.
	neighbourRefresh = 200 * time.Millisecond
	// strangerRefresh is short, so that bulk traffic is soon metered once its
	// neighbour has answered.
	strangerRefresh = 10 * time.Millisecond

	// answering is the states in which the kernel sends at once, and will go
	// on doing so. NUD_PROBE is not one: it may end in NUD_FAILED.
	answering = unix.NUD_REACHABLE | unix.NUD_STALE | unix.NUD_DELAY | unix.NUD_PERMANENT | unix.NUD_NOARP
)

// neighbours is a recent copy of the kernel's neighbour table, read on demand.
type neighbours struct {
	index, family int
	read          time.Time
	known         map[netip.Addr]bool

	mu     sync.Mutex      // a netlink.Handle must not be closed during a request
	handle *netlink.Handle // nil if closed, or if the link resolves no addresses
}

func (n *neighbours) open(b binding) (err error) {
	if !b.arp {
		return nil
	}
	n.index, n.family = b.index, [families]int{unix.AF_INET, unix.AF_INET6}[b.family]
	n.known = map[netip.Addr]bool{}
	if n.handle, err = netlink.NewHandle(unix.NETLINK_ROUTE); err != nil {
		return fmt.Errorf("opening the neighbour table: %w", err)
	}
	return nil
}

func (n *neighbours) close() {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.handle != nil {
		n.handle.Close()
		n.handle = nil
	}
}

// resolved reports whether a packet to addr would leave without waiting for
// ARP or neighbour discovery.
func (n *neighbours) resolved(addr netip.Addr, now time.Time) bool {
	if n.known == nil || addr.IsMulticast() {
		return true
	}
	if age := now.Sub(n.read); age > neighbourRefresh || (age > strangerRefresh && !n.known[addr]) {
		n.read = now
		n.refresh()
	}
	return n.known[addr]
}

func (n *neighbours) refresh() {
	n.mu.Lock()
	defer n.mu.Unlock()
	clear(n.known)
	if n.handle == nil {
		return
	}
	// Whoever is missing from a failed or partial list counts as unresolved,
	// which is the safe side.
	entries, _ := n.handle.NeighList(n.index, n.family)
	for _, entry := range entries {
		if addr, ok := netip.AddrFromSlice(entry.IP); ok && entry.State&answering != 0 {
			n.known[addr.Unmap()] = true
		}
	}
}
