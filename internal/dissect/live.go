package dissect

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"golang.org/x/sys/unix"
)

// A Tap listens to an interface. It yields IP packets, so it works on links with no MAC too.
type Tap struct{ socket *os.File }

// OpenTap starts to listen, in both directions. It sends nothing.
func OpenTap(name string) (*Tap, error) {
	link, err := net.InterfaceByName(name)
	if err != nil {
		return nil, fmt.Errorf("there is no interface %q: see 'ip link'", name)
	}
	// With protocol 0 it hears nothing until it is bound to the one interface.
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if errors.Is(err, unix.EPERM) {
		return nil, errors.New("capturing needs CAP_NET_RAW: use sudo")
	} else if err != nil {
		return nil, fmt.Errorf("opening a packet socket: %w", err)
	}
	socket := os.NewFile(uintptr(fd), name)
	everything := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ALL))
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 4<<20) // the default only drops more in a burst
	if err := unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: everything, Ifindex: link.Index}); err != nil {
		return nil, errors.Join(fmt.Errorf("listening on %s: %w", name, err), socket.Close())
	}
	return &Tap{socket}, nil
}

// Close stops listening.
func (t *Tap) Close() error { return t.socket.Close() }

// Read calls each for every packet until ctx ends, which is no error.
func (t *Tap) Read(ctx context.Context, each func(Packet) error) error {
	defer context.AfterFunc(ctx, func() { _ = t.socket.SetReadDeadline(time.Unix(1, 0)) })()
	buffer := make([]byte, 1<<16)
	for {
		n, err := t.socket.Read(buffer)
		select {
		case <-ctx.Done():
			return nil
		default:
		}
		switch {
		case errors.Is(err, unix.ENETDOWN): // it is heard again when it comes up
		case err != nil:
			return fmt.Errorf("capturing: %w", err)
		default:
			if err := each(Packet{time.Now(), layers.LinkTypeRaw, bytes.Clone(buffer[:n])}); err != nil {
				return err
			}
		}
	}
}

// WriteCapture starts a pcapng file of a tap's packets, and returns what adds one to it.
func WriteCapture(w io.Writer) (func(Packet) error, error) {
	ng, err := pcapgo.NewNgWriter(w, layers.LinkTypeRaw)
	if err != nil {
		return nil, err
	}
	return func(p Packet) error {
		info := gopacket.CaptureInfo{Timestamp: p.Time, CaptureLength: len(p.Data), Length: len(p.Data)}
		return errors.Join(ng.WritePacket(info, p.Data), ng.Flush())
	}, ng.Flush()
}
