package dissect

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

const (
	udpHeader = 8
	// The bounds on reassembly.
	maxUnfinished = 64
	maxFragments  = 128
	// maxPacket is the longest record that a capture file may claim.
	maxPacket = 1 << 18
)

// A Packet is a captured frame.
type Packet struct {
	Time time.Time
	Link layers.LinkType
	Data []byte
}

// An ipPacket is a UDP datagram with its header, or a fragment of one.
type ipPacket struct {
	flow
	offset  int
	more    bool
	payload []byte
}

type flow struct {
	from, to netip.Addr
	id       uint32
}

func parseIP(p Packet) (ip ipPacket, ok bool) {
	packet := gopacket.NewPacket(p.Data, p.Link, gopacket.Lazy)
	network := packet.NetworkLayer()
	if network == nil {
		return ip, false
	}
	from, to := network.NetworkFlow().Endpoints()
	ip.from, _ = netip.AddrFromSlice(from.Raw())
	ip.to, _ = netip.AddrFromSlice(to.Raw())
	ip.payload = network.LayerPayload()
	switch header := network.(type) {
	case *layers.IPv4:
		ip.id, ip.offset, ip.more = uint32(header.Id), int(header.FragOffset)*8, header.Flags&layers.IPv4MoreFragments != 0
		return ip, header.Protocol == layers.IPProtocolUDP
	case *layers.IPv6:
		if f, ok := packet.Layer(layers.LayerTypeIPv6Fragment).(*layers.IPv6Fragment); ok {
			ip.id, ip.offset, ip.more, ip.payload = f.Identification, int(f.FragmentOffset)*8, f.MoreFragments, f.Payload
			return ip, f.NextHeader == layers.IPProtocolUDP
		}
		return ip, header.NextHeader == layers.IPProtocolUDP
	}
	return ip, false
}

// A Stream turns packets into explained datagrams.
type Stream struct {
	Dissector
	unfinished [][]ipPacket
}

// Take reports whether a packet is mcagent's, or a fragment that may be, and
// returns the datagram that it completes, if any.
func (s *Stream) Take(p Packet) (d *Datagram, ours bool) {
	ip, ok := parseIP(p)
	if !ok || ip.offset == 0 && (len(ip.payload) < udpHeader || !s.Ours(binary.BigEndian.Uint16(ip.payload[2:]))) {
		return nil, false
	}
	udp := ip.payload
	if ip.offset != 0 || ip.more {
		if udp = s.reassemble(ip); udp == nil {
			return nil, true
		}
	}
	to := netip.AddrPortFrom(ip.to, binary.BigEndian.Uint16(udp[2:]))
	d = new(s.Explain(to.Port(), udp[udpHeader:]))
	d.Time, d.From, d.To = p.Time, netip.AddrPortFrom(ip.from, binary.BigEndian.Uint16(udp)), to
	return d, true
}

func (s *Stream) reassemble(ip ipPacket) []byte {
	parts := []ipPacket{ip}
	if i := slices.IndexFunc(s.unfinished, func(other []ipPacket) bool { return other[0].flow == ip.flow }); i >= 0 {
		parts = append(s.unfinished[i], ip)
		s.unfinished = slices.Delete(s.unfinished, i, i+1)
	}
	slices.SortFunc(parts, func(a, b ipPacket) int { return a.offset - b.offset })
	var whole []byte
	for _, part := range parts {
		if part.offset == len(whole) {
			if whole = append(whole, part.payload...); !part.more {
				return whole
			}
		}
	}
	if len(parts) < maxFragments {
		s.unfinished = append(s.unfinished[max(len(s.unfinished)-maxUnfinished, 0):], parts)
	}
	return nil
}

// IsCapture reports whether a file that starts with head is pcap or pcapng.
func IsCapture(head []byte) bool {
	return slices.ContainsFunc([]string{pcapngMagic, "\xA1\xB2\xC3\xD4", "\xD4\xC3\xB2\xA1", "\xA1\xB2\x3C\x4D", "\x4D\x3C\xB2\xA1", "\x1F\x8B"},
		func(magic string) bool { return bytes.HasPrefix(head, []byte(magic)) })
}

const pcapngMagic = "\x0A\x0D\x0D\x0A"

// ReadCapture calls each for the packets of a pcap or pcapng file.
func ReadCapture(r *bufio.Reader, each func(Packet) error) error {
	next, err := openCapture(r)
	for n := 0; err == nil; n++ {
		var p Packet
		if p, err = next(); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return fmt.Errorf("the capture is cut short or damaged after %d packets: %w", n, err)
		} else if err := each(p); err != nil {
			return err
		}
	}
	return fmt.Errorf("the capture's header is damaged: %w", err)
}

func openCapture(r *bufio.Reader) (next func() (Packet, error), err error) {
	if head, _ := r.Peek(len(pcapngMagic)); string(head) != pcapngMagic {
		classic, err := pcapgo.NewReader(r)
		if err != nil {
			return nil, err
		}
		classic.SetSnaplen(maxPacket)
		return func() (Packet, error) {
			data, info, err := classic.ReadPacketData()
			return Packet{info.Timestamp, classic.LinkType(), data}, err
		}, nil
	}
	var ng *pcapgo.NgReader
	err = unpanicked(func() (err error) {
		ng, err = pcapgo.NewNgReader(r, pcapgo.NgReaderOptions{WantMixedLinkType: true})
		return err
	})
	return func() (p Packet, err error) {
		err = unpanicked(func() error {
			data, info, err := ng.ReadPacketData()
			if err == nil {
				p = Packet{info.Timestamp, info.AncillaryData[0].(layers.LinkType), data}
			}
			return err
		})
		return p, err
	}, err
}

// unpanicked guards against pcapgo, which trusts the lengths of a file's options.
func unpanicked(read func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%v", cause)
		}
	}()
	return read()
}
