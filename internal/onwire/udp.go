package onwire

import (
	"bytes"
	"net"
	"net/netip"
	"sync"
	"time"
)

const (
	maxPeers  = 4096
	maxUnread = 64 // datagrams of one peer; SIP retransmits what is dropped
)

// A udpListener makes each source address on a socket look like a connection.
type udpListener struct {
	socket *net.UDPConn
	buffer []byte

	mu    sync.Mutex
	peers map[netip.AddrPort]*udpPeer
}

// ListenUDP returns a listener whose connections read and write whole datagrams.
// They receive only while one goroutine, and no other, keeps calling Accept.
func ListenUDP(address string) (net.Listener, error) {
	local, err := net.ResolveUDPAddr("udp", address)
	if err != nil {
		return nil, err
	}
	socket, err := net.ListenUDP("udp", local)
	if err != nil {
		return nil, err
	}
	return &udpListener{socket: socket, buffer: make([]byte, maxDatagram), peers: map[netip.AddrPort]*udpPeer{}}, nil
}

func (l *udpListener) Addr() net.Addr { return l.socket.LocalAddr() }
func (l *udpListener) Close() error   { return l.socket.Close() }

func (l *udpListener) Accept() (net.Conn, error) {
	for {
		n, from, err := l.socket.ReadFromUDPAddrPort(l.buffer)
		if err != nil {
			return nil, err
		}
		l.mu.Lock()
		peer, known := l.peers[from]
		if !known && len(l.peers) < maxPeers {
			peer = &udpPeer{listener: l, from: from, unread: make(chan []byte, maxUnread), closed: make(chan struct{})}
			l.peers[from] = peer
		}
		l.mu.Unlock()
		if peer == nil {
			continue
		}
		select {
		case peer.unread <- bytes.Clone(l.buffer[:n]):
		default:
		}
		if !known {
			return peer, nil
		}
	}
}

// A udpPeer has no deadlines: its writes do not block, and Close ends a read.
type udpPeer struct {
	listener *udpListener
	from     netip.AddrPort
	unread   chan []byte
	closed   chan struct{}
}

func (p *udpPeer) Read(b []byte) (int, error) {
	select {
	case data := <-p.unread:
		return copy(b, data), nil
	case <-p.closed:
		return 0, net.ErrClosed
	}
}

func (p *udpPeer) Write(b []byte) (int, error) {
	return p.listener.socket.WriteToUDPAddrPort(b, p.from)
}

func (p *udpPeer) Close() error {
	p.listener.mu.Lock()
	defer p.listener.mu.Unlock()
	if p.listener.peers[p.from] == p {
		delete(p.listener.peers, p.from)
		close(p.closed)
	}
	return nil
}

func (p *udpPeer) LocalAddr() net.Addr              { return p.listener.Addr() }
func (p *udpPeer) RemoteAddr() net.Addr             { return net.UDPAddrFromAddrPort(p.from) }
func (p *udpPeer) SetDeadline(time.Time) error      { return nil }
func (p *udpPeer) SetReadDeadline(time.Time) error  { return nil }
func (p *udpPeer) SetWriteDeadline(time.Time) error { return nil }
