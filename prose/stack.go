package prose

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"

	"golang.org/x/sys/unix"
)

const (
	mdnsPort = 5353
	hopLimit = 255

	// The kernel uses memory for these only while packets are in them.
	receiveBuffer = 4 << 20
	roomyBuffer   = 2 << 20

	// interactive is the highest SO_PRIORITY that needs no capability.
	interactive = 6
)

var (
	wildcard = [families]netip.Addr{netip.IPv4Unspecified(), netip.IPv6Unspecified()}
	// nowhere is a reserved group. A socket bound to it sends from our port
	// and address, yet takes no datagram away from the one that listens there.
	nowhere = [families]netip.Addr{netip.MustParseAddr("224.0.0.0"), netip.MustParseAddr("ff02::")}
)

// outletKind names one of a port's sending sockets. The kernel charges a packet
// to its socket until it has left, so traffic that may be held up gets its own.
type outletKind uint8

const (
	// urgent takes Control and above, and never waits for lesser traffic.
	urgent outletKind = iota
	// metered takes the other classes, and has so small a buffer that they
	// wait in our queue and not in the kernel's.
	metered
	// unresolved takes unicast that may wait seconds for ARP to fail.
	unresolved
	// unresolvedBulk does so for CatchUp and File, which could fill any buffer.
	unresolvedBulk
	outletKinds
)

type outlet struct {
	*socket
	kind   outletKind
	buffer int // its present size if metered; the transmitter owns it
}

// binding is all that a stack depends on: when it changes, the stack is replaced.
type binding struct {
	family family
	name   string
	index  int
	mtu    int
	arp    bool       // whether neighbours must be resolved
	source netip.Addr // without one, the stack can only listen
}

// stack is the sockets of one address family on the interface.
type stack struct {
	binding
	ports  []uint16
	groups []netip.AddrPort // sorted

	outlets map[uint16][outletKinds]*outlet
	sockets []*socket
	readers sync.WaitGroup

	// The transmitter owns these.
	neighbours neighbours
	segmenting bool // whether UDP_SEGMENT is believed to work
}

func openStack(b binding, ports []uint16, groups []netip.AddrPort, counts *tally, receive func(Datagram)) (*stack, error) {
	s := &stack{binding: b, ports: ports, groups: groups, outlets: map[uint16][outletKinds]*outlet{}}
	if err := s.open(counts, receive); err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

func (s *stack) open(counts *tally, receive func(Datagram)) error {
	if err := s.neighbours.open(s.binding); err != nil {
		return err
	}
	for _, port := range s.ports {
		if err := s.openPort(port, counts, receive); err != nil {
			return err
		}
	}
	return s.joinGroups()
}

func (s *stack) close() {
	for _, sock := range s.sockets {
		sock.close()
	}
	s.readers.Wait()
	s.neighbours.close()
}

func (s *stack) openPort(port uint16, counts *tally, receive func(Datagram)) error {
	if port == mdnsPort {
		// Bound to the groups alone, we leave unicast to avahi-daemon.
		for _, group := range s.groups {
			if group.Port() != port {
				continue
			}
			if _, err := s.listen(group, counts, receive); err != nil {
				return err
			}
		}
		return s.openOutlets(port)
	}
	listener, err := s.listen(netip.AddrPortFrom(wildcard[s.family], port), counts, receive)
	if err != nil {
		return err
	}
	// The port is shared for just long enough to let our own outlets in, so
	// that a second daemon is refused instead of taking half of the traffic.
	if err := listener.set(option{unix.SOL_SOCKET, unix.SO_REUSEADDR, 1}); err != nil {
		return err
	}
	if err := s.openOutlets(port); err != nil {
		return err
	}
	return listener.set(option{unix.SOL_SOCKET, unix.SO_REUSEADDR, 0})
}

// socket opens a UDP socket that is tied to the interface and closed with s.
func (s *stack) socket(flags int) (*socket, error) {
	sock, err := newSocket([families]int{unix.AF_INET, unix.AF_INET6}[s.family], flags)
	if err != nil {
		return nil, err
	}
	s.sockets = append(s.sockets, sock)
	if err := sock.do(func(fd int) error { return unix.BindToDevice(fd, s.name) }); err != nil {
		return nil, fmt.Errorf("binding to the interface: %w", err)
	}
	if s.family == ipv6 {
		return sock, sock.set(option{unix.IPPROTO_IPV6, unix.IPV6_V6ONLY, 1})
	}
	return sock, nil
}

func (s *stack) listen(local netip.AddrPort, counts *tally, receive func(Datagram)) (*socket, error) {
	sock, err := s.socket(0) // its bell does the waiting
	if err != nil {
		return nil, err
	}
	destination := [families]option{
		{unix.IPPROTO_IP, unix.IP_PKTINFO, 1},
		{unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO, 1},
	}[s.family]
	if err := errors.Join(
		sock.set(destination,
			option{unix.SOL_SOCKET, unix.SO_RXQ_OVFL, 1},
			option{unix.SOL_SOCKET, unix.SO_REUSEADDR, ifMDNS(local.Port())}),
		sock.setBuffer(unix.SO_RCVBUFFORCE, unix.SO_RCVBUF, receiveBuffer),
	); err != nil {
		return nil, err
	}
	_ = sock.set(option{unix.IPPROTO_UDP, unix.UDP_GRO, 1}) // before Linux 5.0, datagrams come singly
	if err := sock.bind(local, s.index); err != nil {
		return nil, err
	}
	bell, err := newBell(sock)
	if err != nil {
		return nil, err
	}
	s.sockets = append(s.sockets, bell.socket)
	r, err := newReader(bell, local.Port(), s, counts, receive)
	if err != nil {
		return nil, err
	}
	s.readers.Go(r.run)
	return sock, nil
}

func ifMDNS(port uint16) int {
	if port == mdnsPort {
		return 1
	}
	return 0
}

func (s *stack) openOutlets(port uint16) error {
	options := [families][]option{{
		{unix.IPPROTO_IP, unix.IP_TTL, hopLimit},
		{unix.IPPROTO_IP, unix.IP_MULTICAST_TTL, hopLimit},
		{unix.IPPROTO_IP, unix.IP_MULTICAST_LOOP, ifMDNS(port)},
		{unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_DONT},
	}, {
		{unix.IPPROTO_IPV6, unix.IPV6_UNICAST_HOPS, hopLimit},
		{unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_HOPS, hopLimit},
		{unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_LOOP, ifMDNS(port)},
	}}[s.family]
	var outlets [outletKinds]*outlet
	for kind := range outletKinds {
		sock, err := s.socket(unix.SOCK_NONBLOCK)
		if err != nil {
			return err
		}
		if err := errors.Join(
			sock.set(options...),
			sock.set(option{unix.SOL_SOCKET, unix.SO_REUSEADDR, 1}),
			sock.setBuffer(unix.SO_SNDBUFFORCE, unix.SO_SNDBUF, roomyBuffer),
			sock.bind(netip.AddrPortFrom(nowhere[s.family], port), s.index),
		); err != nil {
			return err
		}
		outlets[kind] = &outlet{socket: sock, kind: kind}
	}
	s.outlets[port] = outlets
	// Before Linux 4.18 a request to segment would be ignored, not refused.
	s.segmenting = outlets[metered].set(option{unix.IPPROTO_UDP, unix.UDP_SEGMENT, 0}) == nil
	return outlets[urgent].set(option{unix.SOL_SOCKET, unix.SO_PRIORITY, interactive})
}

// joinGroups spreads the memberships over sockets that do nothing else, since
// one socket may hold only a few (igmp_max_memberships, optmem_max). Listeners
// hear every group that the interface is in, and their readers filter.
func (s *stack) joinGroups() error {
	var holder *socket
	for i, group := range s.groups {
		if i > 0 && s.groups[i-1].Addr() == group.Addr() {
			continue
		}
		if holder != nil && holder.join(group.Addr(), s.index) == nil {
			continue
		}
		var err error
		if holder, err = s.socket(unix.SOCK_NONBLOCK); err != nil {
			return err
		}
		if err := holder.join(group.Addr(), s.index); err != nil {
			return fmt.Errorf("joining group %v: %w", group.Addr(), err)
		}
	}
	return nil
}

func (s *stack) joined(group netip.AddrPort) bool {
	_, found := slices.BinarySearchFunc(s.groups, group, netip.AddrPort.Compare)
	return found
}
