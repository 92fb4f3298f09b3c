package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"mcagent/internal/server/content"
	"mcagent/internal/server/mcserver"
	"mcagent/internal/server/setup"
	"mcagent/internal/server/storage"
	"mcagent/mcdata"
)

// startMCData runs the MCData server and the content server until stop is called.
// Each has a database of its own, so that no upload delays an alert's commit.
func (s *Server) startMCData(ctx context.Context, config *setup.Config, stateDir string) (stop func() error, err error) {
	files, err := storage.Open(filepath.Join(stateDir, "files"), content.Format)
	if err != nil {
		return nil, fmt.Errorf("starting the content server: %w", err)
	}
	messages, err := storage.Open(filepath.Join(stateDir, "delivery"), mcserver.Format)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("starting the MCData server: %w", err), files.Close())
	}
	host := s.host(config)
	_, port, _ := net.SplitHostPort(s.Addr.String())
	groups := func(id mcdata.ID) *setup.Group { return s.MCData.Group(id) }
	if s.content, err = content.New(files, config, content.Parts{Group: groups, TLS: s.newTLS(), Log: s.log}); err == nil {
		s.MCData, err = mcserver.Listen(config, mcserver.Parts{Storage: messages, Store: s.store, Content: s.content, TLS: s.newTLS(), Log: s.log,
			Host: host, ContentURL: "https://" + net.JoinHostPort(host, port)})
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("starting the MCData server: %w", err), files.Close(), messages.Close())
	}
	s.store.SetContentSource(s.content.Open)
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	var running sync.WaitGroup
	running.Go(func() { s.MCData.Run(ctx) })
	return func() error {
		cancel()
		running.Wait()
		return errors.Join(files.Close(), messages.Close())
	}, nil
}

// host returns the name by which clients know the server: the first in its certificate that is no pattern.
func (s *Server) host(config *setup.Config) string {
	leaf := s.certificate.Load().Leaf
	names := slices.DeleteFunc(slices.Clone(leaf.DNSNames), func(name string) bool { return strings.Contains(name, "*") })
	for _, addr := range leaf.IPAddresses {
		names = append(names, addr.String())
	}
	return cmp.Or(append(names, config.SIP.Domain)...)
}

func sipChanged(a, b setup.SIP) bool {
	return a.Domain != b.Domain || a.TLS != b.TLS || a.TCP != b.TCP || a.UDP != b.UDP
}
