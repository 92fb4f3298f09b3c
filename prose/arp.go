package prose

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"

	"golang.org/x/sys/unix"
)

type mac [6]byte

// arpPacket is an ARP packet for IPv4 over Ethernet (RFC 826).
type arpPacket struct {
	reply          bool
	hardware       mac // the sender's
	sender, target netip.Addr
}

const (
	arpLength  = 28
	arpRequest = 1
	arpReply   = 2
)

// arpPrefix is the types and lengths of the two kinds of address, and the
// upper octet of the operation.
var arpPrefix = []byte{0, 1, 8, 0, 6, 4, 0}

func (p arpPacket) marshal() []byte {
	b := make([]byte, arpLength)
	copy(b, arpPrefix)
	b[7] = arpRequest
	if p.reply {
		b[7] = arpReply
	}
	copy(b[8:], p.hardware[:])
	copy(b[14:], p.sender.AsSlice())
	copy(b[24:], p.target.AsSlice())
	return b
}

func parseARP(b []byte) (arpPacket, bool) {
	if len(b) < arpLength || !bytes.HasPrefix(b, arpPrefix) || (b[7] != arpRequest && b[7] != arpReply) {
		return arpPacket{}, false
	}
	return arpPacket{
		reply:    b[7] == arpReply,
		hardware: mac(b[8:]),
		sender:   netip.AddrFrom4([4]byte(b[14:])),
		target:   netip.AddrFrom4([4]byte(b[24:])),
	}, true
}

// arpSocket broadcasts and overhears ARP on one interface.
type arpSocket struct {
	socket        *socket
	broadcast     unix.SockaddrLinklayer
	stop, stopped chan struct{}
}

func openARP(index int, heard chan<- arpPacket) (*arpSocket, error) {
	sock, err := newSocket(unix.AF_PACKET, unix.SOCK_NONBLOCK)
	if err != nil {
		return nil, fmt.Errorf("listening for ARP: %w", err)
	}
	protocol := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ARP))
	a := &arpSocket{
		socket:    sock,
		broadcast: unix.SockaddrLinklayer{Protocol: protocol, Ifindex: index, Halen: 6, Addr: [8]byte{255, 255, 255, 255, 255, 255}},
		stop:      make(chan struct{}),
		stopped:   make(chan struct{}),
	}
	if err := sock.do(func(fd int) error { return unix.Bind(fd, &a.broadcast) }); err != nil {
		sock.close()
		return nil, fmt.Errorf("listening for ARP: %w", err)
	}
	go a.read(heard)
	return a, nil
}

func (a *arpSocket) read(heard chan<- arpPacket) {
	defer close(a.stopped)
	buffer := make([]byte, arpLength)
	for {
		// Another error, such as the interface going down, is reported once.
		n, err := a.socket.file.Read(buffer)
		if errors.Is(err, os.ErrClosed) {
			return
		}
		if p, ok := parseARP(buffer[:n]); ok {
			select {
			case heard <- p:
			case <-a.stop:
				return
			}
		}
	}
}

func (a *arpSocket) send(p arpPacket) error {
	return a.socket.do(func(fd int) error { return unix.Sendto(fd, p.marshal(), 0, &a.broadcast) })
}

func (a *arpSocket) close() {
	close(a.stop)
	a.socket.close()
	<-a.stopped
}
