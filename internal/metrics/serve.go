package metrics

import (
	"context"
	"net"
	"net/http"
	"net/netip"
	"time"

	"golang.org/x/net/netutil"
)

const (
	maxScrapers = 4
	patience    = 10 * time.Second
	retryEvery  = 2 * time.Second
)

// Serve answers GET /metrics on a TCP address, and nothing else, until ctx ends.
// While it cannot listen it keeps trying. It tells report why, and nil once it can.
func Serve(ctx context.Context, address netip.AddrPort, source Source, report func(error)) {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /metrics", func(w http.ResponseWriter, r *http.Request) {
		if err := Respond(w, r, source); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
		}
	})
	for {
		listener, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(address))
		if err == nil {
			report(nil)
			server := &http.Server{Handler: mux, ReadTimeout: patience, WriteTimeout: patience, MaxHeaderBytes: 8 << 10}
			stop := context.AfterFunc(ctx, func() { server.Close() })
			err = server.Serve(netutil.LimitListener(listener, maxScrapers))
			stop()
			server.Close()
		}
		if ctx.Err() != nil {
			return
		}
		report(err)
		select {
		case <-ctx.Done():
			return
		case <-time.After(retryEvery):
		}
	}
}
