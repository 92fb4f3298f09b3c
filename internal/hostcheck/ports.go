package hostcheck

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"mcagent/prose"
)

// A firewall is found by what it does, since its rules may be in nftables, in
// iptables or in BPF. A multicast with no hops to go passes the output chain, is
// looped back as if the interface had received it, and passes the input chain.
const (
	probeMark = "\xFFmcagent self-test "
	// probeWait is spent only where a probe is lost. It leaves time for a busy reader.
	probeWait = time.Second
	probePoll = 5 * time.Millisecond
	mdnsPort  = 5353
)

// An Ear picks probes out of what a running link receives. It is safe for concurrent use.
type Ear struct {
	mu    sync.Mutex
	heard map[string]bool // has an entry for each probe under way
}

// Catch reports whether a datagram is a probe, and so for nobody else.
func (e *Ear) Catch(d prose.Datagram) bool {
	if !bytes.HasPrefix(d.Data, []byte(probeMark)) {
		return false
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	_, expected := e.heard[string(d.Data)]
	if expected {
		e.heard[string(d.Data)] = true
	}
	return expected
}

func (e *Ear) expect(probe string) (heard func() bool, forget func()) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.heard == nil {
		e.heard = map[string]bool{}
	}
	e.heard[probe] = false
	heard = func() bool {
		e.mu.Lock()
		defer e.mu.Unlock()
		return e.heard[probe]
	}
	return heard, func() {
		e.mu.Lock()
		defer e.mu.Unlock()
		delete(e.heard, probe)
	}
}

// tryPorts sends a probe to one group on each port.
func (s *Sidelink) tryPorts(ctx context.Context, index int, groups []netip.AddrPort, ear *Ear) error {
	groups = slices.SortedStableFunc(slices.Values(groups), func(a, b netip.AddrPort) int { return int(a.Port()) - int(b.Port()) })
	awaited := map[uint16]func() bool{}
	for _, group := range slices.CompactFunc(groups, func(a, b netip.AddrPort) bool { return a.Port() == b.Port() }) {
		port, probe := group.Port(), probeMark+rand.Text()
		s.Ports = append(s.Ports, port)
		var heard func() bool
		if ear != nil {
			var forget func()
			heard, forget = ear.expect(probe)
			defer forget()
		} else {
			listener, err := s.open()
			if err != nil {
				return err
			}
			defer listener.close()
			if err := listener.bind(group, index); errors.Is(err, unix.EADDRINUSE) {
				s.Taken = append(s.Taken, port)
				continue
			} else if err != nil {
				return fmt.Errorf("binding UDP port %d: %w", port, err)
			}
			if err := listener.join(group.Addr(), index); err != nil {
				s.JoinError = fmt.Sprintf("%v: %v", group.Addr(), err)
				return nil
			}
			heard = func() bool { return listener.received(probe) }
		}
		if err := s.send(group, index, probe); errors.Is(err, unix.EPERM) {
			s.BlockedOut = append(s.BlockedOut, port)
		} else if err != nil {
			return fmt.Errorf("sending to %v: %w", group, err)
		} else {
			awaited[port] = heard
		}
	}
	for end := time.Now().Add(probeWait); len(awaited) > 0 && ctx.Err() == nil && time.Now().Before(end); {
		time.Sleep(probePoll)
		maps.DeleteFunc(awaited, func(_ uint16, heard func() bool) bool { return heard() })
	}
	s.BlockedIn = slices.Sorted(maps.Keys(awaited))
	return ctx.Err()
}

// A socket is tied to the interface, and never blocks.
type socket int

func (s *Sidelink) open() (socket, error) {
	domain, level, hops := unix.AF_INET, unix.IPPROTO_IP, unix.IP_MULTICAST_TTL
	if s.IPv6 {
		domain, level, hops = unix.AF_INET6, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_HOPS
	}
	fd, err := unix.Socket(domain, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, fmt.Errorf("opening a socket: %w", err)
	}
	err = errors.Join(unix.BindToDevice(fd, s.Name), unix.SetsockoptInt(fd, level, hops, 0))
	if err == nil && s.IPv6 {
		err = unix.SetsockoptInt(fd, level, unix.IPV6_V6ONLY, 1)
	}
	if err != nil {
		socket(fd).close()
		return 0, fmt.Errorf("tying a socket to %s: %w", s.Name, err)
	}
	return socket(fd), nil
}

func (s *Sidelink) send(group netip.AddrPort, index int, probe string) error {
	sender, err := s.open()
	if err != nil {
		return err
	}
	defer sender.close()
	return unix.Sendto(int(sender), []byte(probe), 0, sockaddr(group, index))
}

func sockaddr(a netip.AddrPort, index int) unix.Sockaddr {
	if a.Addr().Is4() {
		return &unix.SockaddrInet4{Addr: a.Addr().As4(), Port: int(a.Port())}
	}
	return &unix.SockaddrInet6{Addr: a.Addr().As16(), Port: int(a.Port()), ZoneId: uint32(index)}
}

func (s socket) close() { _ = unix.Close(int(s)) } // nothing is buffered

// bind takes a port as the daemon would, so that it meets the same clashes.
func (s socket) bind(group netip.AddrPort, index int) error {
	local := netip.IPv6Unspecified()
	if group.Port() == mdnsPort {
		local = group.Addr()
		if err := unix.SetsockoptInt(int(s), unix.SOL_SOCKET, unix.SO_REUSEADDR, 1); err != nil {
			return err
		}
	} else if group.Addr().Is4() {
		local = netip.IPv4Unspecified()
	}
	return unix.Bind(int(s), sockaddr(netip.AddrPortFrom(local, group.Port()), index))
}

func (s socket) join(group netip.Addr, index int) error {
	if group.Is4() {
		return unix.SetsockoptIPMreqn(int(s), unix.IPPROTO_IP, unix.IP_ADD_MEMBERSHIP, &unix.IPMreqn{Multiaddr: group.As4(), Ifindex: int32(index)})
	}
	return unix.SetsockoptIPv6Mreq(int(s), unix.IPPROTO_IPV6, unix.IPV6_JOIN_GROUP, &unix.IPv6Mreq{Multiaddr: group.As16(), Interface: uint32(index)})
}

// received looks for a probe among a bounded number of the datagrams that wait.
func (s socket) received(probe string) bool {
	buffer := make([]byte, len(probe)+1)
	for range 1024 {
		n, err := unix.Read(int(s), buffer)
		if err != nil {
			return false
		}
		if string(buffer[:n]) == probe {
			return true
		}
	}
	return false
}
