package mcserver

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"

	"mcagent/onnet/msrp"
)

// This file lets MSRP share a port with SIP. The first octets of a connection tell them apart.

// An opened connection has had its handshake, if it has TLS, and gives back what was peeked at.
type opened struct {
	net.Conn
	first []byte
}

func (c *opened) Read(b []byte) (int, error) {
	if len(c.first) == 0 {
		return c.Conn.Read(b)
	}
	n := copy(b, c.first)
	c.first = c.first[n:]
	return n, nil
}

func (c *opened) NetConn() net.Conn { return c.Conn }

func (c *opened) ConnectionState() (state tls.ConnectionState) {
	if secure, ok := c.Conn.(*tls.Conn); ok {
		return secure.ConnectionState()
	}
	return state
}

// open closes conn if it fails.
func open(ctx context.Context, conn net.Conn, transport string, config *tls.Config) (c *opened, isMedia bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, unproven)
	defer cancel()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	if c = (&opened{Conn: conn}); transport == "TLS" {
		c.Conn = tls.Server(conn, config)
	}
	// No SIP method starts so, and a keep-alive is as long.
	const mark = "MSRP"
	first := make([]byte, len(mark))
	if _, err := io.ReadFull(c.Conn, first); err != nil {
		conn.Close()
		return nil, false, err
	}
	c.first = first
	return c, string(first) == mark, nil
}

// A mediaPort is the listener of an MSRP endpoint, to which the server hands connections.
type mediaPort struct {
	endpoint *msrp.Endpoint
	addr     net.Addr
	conns    chan net.Conn
	closed   chan struct{}
}

var errNoDialling = errors.New("the server connects to no address that a client gives it")

// newMediaPort takes a nil config for plain TCP.
func newMediaPort(host string, addr net.Addr, config *tls.Config) (p mediaPort, err error) {
	p = mediaPort{addr: addr, conns: make(chan net.Conn), closed: make(chan struct{})}
	p.endpoint, err = msrp.NewEndpoint(msrp.Config{Host: host, Listener: p, TLS: config, Secured: true, MaxSessions: maxConnections,
		Dial: func(context.Context, string, string) (net.Conn, error) { return nil, errNoDialling }})
	return p, err
}

func (p mediaPort) hand(conn net.Conn) {
	select {
	case p.conns <- conn:
	case <-p.closed:
		conn.Close()
	}
}

func (p mediaPort) Accept() (net.Conn, error) {
	select {
	case conn := <-p.conns:
		return conn, nil
	case <-p.closed:
		return nil, net.ErrClosed
	}
}

func (p mediaPort) Addr() net.Addr { return p.addr }

func (p mediaPort) Close() error {
	close(p.closed)
	return nil
}
