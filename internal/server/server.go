// Package server is the network side, `mcagent serve`: it listens, and runs the
// services in its sub-packages. Its configuration is in package setup.
package server

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"path/filepath"
	"sync/atomic"
	"time"

	"golang.org/x/net/netutil"

	"mcagent/internal/server/content"
	"mcagent/internal/server/mcserver"
	"mcagent/internal/server/msgstore"
	"mcagent/internal/server/setup"
	"mcagent/internal/server/storage"
)

const (
	maxConnections = 8192
	// grace is how long the requests in progress get to finish at shutdown.
	grace = 10 * time.Second
)

// A Server is the handle on a running [Run].
type Server struct {
	Addr net.Addr
	// MCData is nil unless the configuration names a SIP domain.
	MCData *mcserver.Server

	store       *msgstore.Store
	content     *content.Server
	started     *setup.Config
	log         *slog.Logger
	certificate atomic.Pointer[tls.Certificate]
}

// Run serves until ctx ends, and then lets the requests in progress finish. It
// creates stateDir, and calls ready once connections are being accepted.
func Run(ctx context.Context, config *setup.Config, stateDir string, log *slog.Logger, ready func(*Server)) (err error) {
	if err := config.Check(); err != nil {
		return err
	}
	disk, err := storage.Open(filepath.Join(stateDir, "message-store"), msgstore.Format)
	if err != nil {
		return fmt.Errorf("starting the message store: %w", err)
	}
	defer func() { err = errors.Join(err, disk.Close()) }()
	s := &Server{started: config, log: log}
	if s.store, err = msgstore.New(disk, config.Store, log); err != nil {
		return fmt.Errorf("starting the message store: %w", err)
	}
	if err := s.apply(config); err != nil {
		return err
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", config.Listen)
	if err != nil {
		return fmt.Errorf("%w: stop what uses that port, or change listen in server.toml", err)
	}
	defer listener.Close()
	s.Addr = listener.Addr()
	if config.SIP.Domain != "" {
		stop, failed := s.startMCData(ctx, config, stateDir)
		if failed != nil {
			return failed
		}
		defer func() { err = errors.Join(err, stop()) }()
	}

	web := s.newWebServer()
	ended := make(chan error, 1)
	go func() { ended <- web.ServeTLS(netutil.LimitListener(listener, maxConnections), "", "") }()
	log.Info("serving", "address", s.Addr, "users", len(config.Users))
	ready(s)
	select {
	case err := <-ended:
		web.Close()
		return fmt.Errorf("accepting connections: %w", err)
	case <-ctx.Done():
	}
	s.store.Drain()
	patience, cancel := context.WithTimeout(context.WithoutCancel(ctx), grace)
	defer cancel()
	if web.Shutdown(patience) != nil {
		log.Warn("cutting off the requests still in progress; their clients will repeat them")
		web.Close()
	}
	if err := <-ended; !errors.Is(err, http.ErrServerClosed) {
		return fmt.Errorf("accepting connections: %w", err)
	}
	return nil
}

func (s *Server) newWebServer() *http.Server {
	routes := http.NewServeMux()
	routes.Handle("/nms/", s.store)
	routes.Handle("/notificationchannel/", s.store)
	routes.HandleFunc("GET /healthz", s.health)
	if s.content != nil {
		routes.Handle("/mcdata/", s.content)
	}
	return &http.Server{
		Handler:           paced(routes),
		TLSConfig:         s.newTLS(),
		ReadHeaderTimeout: 15 * time.Second, ReadTimeout: stall, WriteTimeout: stall, IdleTimeout: 2 * time.Minute,
		MaxHeaderBytes: 32 << 10,
		// Handshakes cut short are ordinary at a cell's edge.
		ErrorLog: slog.NewLogLogger(s.log.Handler(), slog.LevelDebug),
	}
}

func (s *Server) newTLS() *tls.Config {
	return &tls.Config{
		MinVersion:     tls.VersionTLS12,
		ClientAuth:     tls.RequestClientCert, // a partner has one, and a user has a token
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return s.certificate.Load(), nil },
	}
}

// health needs no token, so the cause of a failure goes only to the log.
func (s *Server) health(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	status := "ok"
	if s.store.Health() != nil || s.MCData != nil && s.MCData.Health() != nil {
		status = "storage-failed"
		w.WriteHeader(http.StatusServiceUnavailable)
	}
	_, _ = io.WriteString(w, `{"status":"`+status+`"}`+"\n")
}

// Reload takes the users, groups, limits and certificate from config, without dropping a
// connection. If it fails, nothing has changed.
func (s *Server) Reload(config *setup.Config) error {
	if err := config.Check(); err != nil {
		return err
	}
	if err := s.apply(config); err != nil {
		return err
	}
	s.log.Info("reloaded", "users", len(config.Users))
	if config.Listen != s.started.Listen || config.Store != s.started.Store || sipChanged(config.SIP, s.started.SIP) {
		s.log.Warn("listen, [store] or [sip] has changed: restart the server to apply that")
	}
	return nil
}

func (s *Server) apply(config *setup.Config) error {
	pair, err := config.TLS.Pair()
	if err != nil {
		return err
	}
	if err := s.store.SetUsers(config.Users); err != nil {
		return err
	}
	s.certificate.Store(&pair)
	if s.MCData != nil {
		s.content.Configure(config)
		s.MCData.Configure(config)
	}
	return nil
}
