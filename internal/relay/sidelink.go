package relay

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/sys/unix"
)

// A Sidelink makes TCP sockets that work on one interface and no other. It is comparable.
type Sidelink struct {
	Interface string
	Addr      netip.Addr // this device's there
	Class     uint8      // the traffic class of what is sent
}

func (s Sidelink) control(_, _ string, raw syscall.RawConn) error {
	var failed error
	err := raw.Control(func(fd uintptr) {
		level, option := unix.IPPROTO_IP, unix.IP_TOS
		if s.Addr.Is6() {
			level, option = unix.IPPROTO_IPV6, unix.IPV6_TCLASS
		}
		failed = errors.Join(unix.BindToDevice(int(fd), s.Interface), unix.SetsockoptInt(int(fd), level, option, int(s.Class)))
	})
	return errors.Join(err, failed)
}

// Listen takes connections on a port.
func (s Sidelink) Listen(ctx context.Context, port uint16) (net.Listener, error) {
	config := net.ListenConfig{Control: s.control}
	config.SetMultipathTCP(false) // which would offer the device's other addresses
	return config.Listen(ctx, "tcp", netip.AddrPortFrom(s.Addr, port).String())
}

// Dial connects to a neighbour.
func (s Sidelink) Dial(ctx context.Context, to netip.AddrPort) (net.Conn, error) {
	dialer := net.Dialer{Control: s.control, Timeout: patience / 2, LocalAddr: net.TCPAddrFromAddrPort(netip.AddrPortFrom(s.Addr, 0))}
	conn, err := dialer.DialContext(ctx, "tcp", to.String())
	if tcp, ok := conn.(*net.TCPConn); ok {
		_ = tcp.SetLinger(0) // or the kernel would deliver an abandoned request when the relay returns
	}
	return conn, err
}
