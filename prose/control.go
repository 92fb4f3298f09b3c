package prose

import (
	"encoding/binary"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"
)

// controlSpace holds the three control messages of a datagram, either way. It
// is a multiple of their alignment.
const controlSpace = 96

// appendControl adds one control message to b, which must be aligned for it
// and have the capacity.
func appendControl(b []byte, level, kind int32, data []byte) []byte {
	at := len(b)
	b = b[:at+unix.CmsgSpace(len(data))]
	header := (*unix.Cmsghdr)(unsafe.Pointer(&b[at]))
	header.Level, header.Type = level, kind
	header.SetLen(unix.CmsgLen(len(data)))
	copy(b[at+unix.CmsgLen(0):], data)
	return b
}

// appendSource fixes the source address. Left to itself, the kernel prefers
// another interface's global address to our link-local one.
func appendSource(b []byte, source netip.Addr, index int) []byte {
	if source.Is4() {
		var info [unix.SizeofInet4Pktinfo]byte
		binary.NativeEndian.PutUint32(info[:], uint32(index))
		*(*[4]byte)(info[4:]) = source.As4()
		return appendControl(b, unix.IPPROTO_IP, unix.IP_PKTINFO, info[:])
	}
	var info [unix.SizeofInet6Pktinfo]byte
	*(*[16]byte)(info[:]) = source.As16()
	binary.NativeEndian.PutUint32(info[16:], uint32(index))
	return appendControl(b, unix.IPPROTO_IPV6, unix.IPV6_PKTINFO, info[:])
}

func appendTrafficClass(b []byte, f family, octet uint8) []byte {
	var value [4]byte
	binary.NativeEndian.PutUint32(value[:], uint32(octet))
	if f == ipv4 {
		return appendControl(b, unix.IPPROTO_IP, unix.IP_TOS, value[:])
	}
	return appendControl(b, unix.IPPROTO_IPV6, unix.IPV6_TCLASS, value[:])
}

func appendSegmentSize(b []byte, octets int) []byte {
	var value [2]byte
	binary.NativeEndian.PutUint16(value[:], uint16(octets))
	return appendControl(b, unix.IPPROTO_UDP, unix.UDP_SEGMENT, value[:])
}

// arrival is what the kernel says about a received buffer.
type arrival struct {
	to       netip.Addr
	index    int
	segment  int    // if positive, the buffer is several datagrams of this size
	overruns uint32 // the socket's running total of drops
}

func parseArrival(control []byte) (a arrival) {
	for len(control) >= unix.CmsgLen(0) {
		header, data, rest, err := unix.ParseOneSocketControlMessage(control)
		if err != nil {
			break
		}
		control = rest
		is := func(level, kind int32, octets int) bool {
			return header.Level == level && header.Type == kind && len(data) >= octets
		}
		switch {
		case is(unix.IPPROTO_IP, unix.IP_PKTINFO, unix.SizeofInet4Pktinfo):
			a.index, a.to = int(binary.NativeEndian.Uint32(data)), netip.AddrFrom4([4]byte(data[8:]))
		case is(unix.IPPROTO_IPV6, unix.IPV6_PKTINFO, unix.SizeofInet6Pktinfo):
			a.index, a.to = int(binary.NativeEndian.Uint32(data[16:])), netip.AddrFrom16([16]byte(data))
		case is(unix.IPPROTO_UDP, unix.UDP_GRO, 4):
			a.segment = int(binary.NativeEndian.Uint32(data))
		case is(unix.SOL_SOCKET, unix.SO_RXQ_OVFL, 4):
			a.overruns = binary.NativeEndian.Uint32(data)
		}
	}
	return a
}
