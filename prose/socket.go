package prose

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

type family uint8

const (
	ipv4 family = iota
	ipv6
	families
)

func familyOf(a netip.Addr) family {
	if a.Is4() {
		return ipv4
	}
	return ipv6
}

func (f family) String() string { return [families]string{"IPv4", "IPv6"}[f] }

// socket is a descriptor, which is under the runtime's poller if it does not block.
// It is not a net.UDPConn because package net turns a bind to a group into a bind to every address.
type socket struct {
	file *os.File
	raw  syscall.RawConn
}

func newSocket(domain, flags int) (*socket, error) {
	fd, err := unix.Socket(domain, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|flags, 0)
	if err != nil {
		return nil, fmt.Errorf("opening a socket: %w", err)
	}
	return adopt(fd)
}

func adopt(fd int) (*socket, error) {
	file := os.NewFile(uintptr(fd), "sidelink")
	raw, err := file.SyscallConn()
	if err != nil {
		file.Close()
		return nil, fmt.Errorf("opening a socket: %w", err)
	}
	return &socket{file, raw}, nil
}

// close also wakes whoever is waiting on the socket.
func (s *socket) close() { s.file.Close() }

// do calls f with the descriptor, unless the socket is closed.
func (s *socket) do(f func(fd int) error) (err error) {
	if s.raw.Control(func(fd uintptr) { err = f(int(fd)) }) != nil {
		return os.ErrClosed
	}
	return err
}

type option struct{ level, name, value int }

func (s *socket) set(options ...option) error {
	return s.do(func(fd int) error {
		for _, o := range options {
			if err := unix.SetsockoptInt(fd, o.level, o.name, o.value); err != nil {
				return fmt.Errorf("setting socket option %d at level %d: %w", o.name, o.level, err)
			}
		}
		return nil
	})
}

// setBuffer sizes a buffer past the system's limit where we are allowed to,
// and otherwise up to it.
func (s *socket) setBuffer(forced, limited, octets int) error {
	if s.set(option{unix.SOL_SOCKET, forced, octets}) == nil {
		return nil
	}
	return s.set(option{unix.SOL_SOCKET, limited, octets})
}

func (s *socket) bind(local netip.AddrPort, index int) error {
	var address unix.Sockaddr
	if local.Addr().Is4() {
		address = &unix.SockaddrInet4{Addr: local.Addr().As4(), Port: int(local.Port())}
	} else {
		address = &unix.SockaddrInet6{Addr: local.Addr().As16(), Port: int(local.Port()), ZoneId: uint32(index)}
	}
	if err := s.do(func(fd int) error { return unix.Bind(fd, address) }); err != nil {
		return fmt.Errorf("binding UDP port %d: %w", local.Port(), err)
	}
	return nil
}

func (s *socket) join(group netip.Addr, index int) error {
	return s.do(func(fd int) error {
		if group.Is4() {
			request := unix.IPMreqn{Multiaddr: group.As4(), Ifindex: int32(index)}
			return unix.SetsockoptIPMreqn(fd, unix.IPPROTO_IP, unix.IP_ADD_MEMBERSHIP, &request)
		}
		request := unix.IPv6Mreq{Multiaddr: group.As16(), Interface: uint32(index)}
		return unix.SetsockoptIPv6Mreq(fd, unix.IPPROTO_IPV6, unix.IPV6_JOIN_GROUP, &request)
	})
}

// drained reports whether all that was written has left the kernel.
func (s *socket) drained() bool {
	var octets int
	err := s.do(func(fd int) (err error) {
		octets, err = unix.IoctlGetInt(fd, unix.SIOCOUTQ)
		return err
	})
	return err == nil && octets == 0
}

// awaitRoom returns when the socket is writable, closed or past its deadline.
func (s *socket) awaitRoom() {
	_ = s.raw.Write(func(fd uintptr) bool { // the next write finds any error again
		ready, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLOUT}}, 0)
		return ready > 0 || err != nil
	})
}

// mmsghdr is the kernel's struct of that name, which x/sys lacks.
type mmsghdr struct {
	unix.Msghdr
	length uint32
}

// mmsg calls sendmmsg or recvmmsg, and returns the number of messages done. It never
// blocks, so the scheduler is not told, which would set its monitor thread polling.
func mmsg(call uintptr, fd int, messages []mmsghdr, flags int) (int, error) {
	for {
		n, _, errno := unix.RawSyscall6(call, uintptr(fd), uintptr(unsafe.Pointer(&messages[0])), uintptr(len(messages)), uintptr(flags|unix.MSG_DONTWAIT), 0, 0)
		if errno == 0 {
			return int(n), nil
		}
		if errno != unix.EINTR {
			return 0, errno
		}
	}
}

// sockaddr holds a struct sockaddr_in or sockaddr_in6. Its scope is left zero,
// since every socket is bound to the interface.
type sockaddr [unix.SizeofSockaddrInet6]byte

func (s *sockaddr) set(a netip.AddrPort) {
	*s = sockaddr{}
	binary.BigEndian.PutUint16(s[2:], a.Port())
	if a.Addr().Is4() {
		binary.NativeEndian.PutUint16(s[:], unix.AF_INET)
		*(*[4]byte)(s[4:]) = a.Addr().As4()
		return
	}
	binary.NativeEndian.PutUint16(s[:], unix.AF_INET6)
	*(*[16]byte)(s[8:]) = a.Addr().As16()
}

func (s *sockaddr) get() netip.AddrPort {
	port := binary.BigEndian.Uint16(s[2:])
	if binary.NativeEndian.Uint16(s[:]) == unix.AF_INET {
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte(s[4:])), port)
	}
	return netip.AddrPortFrom(netip.AddrFrom16([16]byte(s[8:])), port)
}
