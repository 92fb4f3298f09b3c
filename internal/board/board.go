// Package board serves one live page about the crew to a browser on this machine.
// It is a client of the daemon's local API, and passes on only what the page needs.
//
// The token is in the link's fragment, which a browser sends to nobody, and the page
// returns it in a header. A cookie would also go to every other port of this host.
package board

import (
	"context"
	"crypto/rand"
	"embed"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"syscall"
	"time"

	"golang.org/x/net/netutil"

	"mcagent/internal/api"
)

const (
	maxConnections = 48 // below the daemon's limit on watchers, so that it has some left for others
	patience       = 30 * time.Second
)

//go:embed page
var page embed.FS

// A Board is a listening socket, and the token that admits a browser to it.
type Board struct {
	daemon      *api.Client
	listener    net.Listener
	token       Token
	downloadKey string
}

// ParseAddress reads HOST:PORT, and refuses a host that other machines could reach.
func ParseAddress(text string) (netip.AddrPort, error) {
	numeric := text
	if host, port, err := net.SplitHostPort(text); err == nil && (host == "" || host == "localhost") {
		numeric = "127.0.0.1:" + port
	}
	address, err := netip.ParseAddrPort(numeric)
	if err != nil {
		return netip.AddrPort{}, fmt.Errorf("%q is not an address and a port: give one such as 127.0.0.1:8809", text)
	}
	return address, checkLoopback(address)
}

func checkLoopback(address netip.AddrPort) error {
	if address.Addr().IsLoopback() {
		return nil
	}
	return fmt.Errorf("%s is not a loopback address, and the board is not encrypted: listen on 127.0.0.1\n"+
		"To see it from another device, run 'ssh -L %[2]d:127.0.0.1:%[2]d THIS-HOST' there", address.Addr(), address.Port())
}

// Listen opens a board on a loopback address. Port 0 takes any that is free.
func Listen(address netip.AddrPort, token Token, daemon *api.Client) (*Board, error) {
	if err := checkLoopback(address); err != nil {
		return nil, err
	}
	listener, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(address))
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, fmt.Errorf("%s is in use, perhaps by another board: stop that, or give --listen another port (0 takes a free one)", address)
	} else if err != nil {
		return nil, fmt.Errorf("cannot open the board: %w; give --listen another address or port", err)
	}
	return &Board{daemon: daemon, listener: listener, token: token, downloadKey: rand.Text()}, nil
}

// Link returns the address of the page, with the token.
func (b *Board) Link() string { return "http://" + b.listener.Addr().String() + "/#" + string(b.token) }

// Serve answers until ctx ends, and then closes the socket.
func (b *Board) Serve(ctx context.Context) error {
	server := &http.Server{Handler: guard(b.routes()), ReadTimeout: patience, MaxHeaderBytes: 64 << 10}
	defer server.Close()
	defer context.AfterFunc(ctx, func() { server.Close() })()
	if err := server.Serve(netutil.LimitListener(b.listener, maxConnections)); !errors.Is(err, http.ErrServerClosed) {
		return fmt.Errorf("serving the board: %w", err)
	}
	return nil
}
