package agent_test

import (
	"context"
	"io"
	"log/slog"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"mcagent/internal/agent"
	"mcagent/internal/config"
	"mcagent/internal/core"
	"mcagent/internal/lab/air"
	"mcagent/internal/provision"
	"mcagent/internal/server"
	nms "mcagent/sync"
)

var served = sync.OnceValue(func() *provision.Authority { return newAuthority(1, provision.Options{Server: "127.0.0.1"}) })

// A post is the fleet's real server, behind a proxy that can lose its answers.
type post struct {
	t       testing.TB
	url     string
	backend atomic.Pointer[string]
	stop    func()
	answers atomic.Int32 // to requests and to steps of TLS handshakes
	losses  atomic.Int32 // how many more answers to large requests are to be lost
}

func newPost(t testing.TB) *post {
	listener := must(new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0"))
	p := &post{t: t, url: "https://" + listener.Addr().String()}
	var relays sync.WaitGroup
	t.Cleanup(func() { listener.Close(); relays.Wait() })
	relays.Go(func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			relays.Go(func() { p.relay(conn) })
		}
	})
	p.startEmpty()
	return p
}

func (p *post) startEmpty() {
	c, dir := served().Server(), p.t.TempDir()
	c.Listen, c.SIP.Domain = "127.0.0.1:0", ""
	ctx, cancel := context.WithCancel(context.Background())
	ready, ended := make(chan struct{}), make(chan error, 1)
	go func() {
		ended <- server.Run(ctx, c, dir, slog.New(slog.DiscardHandler), func(s *server.Server) {
			p.backend.Store(new(s.Addr.String()))
			close(ready)
		})
	}()
	select {
	case <-ready:
	case err := <-ended:
		p.t.Fatal(err)
	}
	p.stop = sync.OnceFunc(func() { cancel(); check(p.t, <-ended) })
	p.t.Cleanup(p.stop)
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(b []byte) (int, error) { return f(b) }

// relay loses an answer only once the server has begun it, and so has stored the upload.
func (p *post) relay(device net.Conn) {
	const large, continued = 8 << 10, 100
	defer device.Close()
	backend, err := new(net.Dialer).DialContext(context.Background(), "tcp", *p.backend.Load())
	if err != nil {
		return
	}
	var asked atomic.Int64
	var up sync.WaitGroup
	up.Go(func() {
		defer backend.Close()
		_, _ = io.Copy(writerFunc(func(b []byte) (int, error) { asked.Add(int64(len(b))); return backend.Write(b) }), device)
	})
	_, _ = io.Copy(writerFunc(func(b []byte) (int, error) {
		var request int64
		if len(b) > continued {
			request = asked.Swap(0)
		}
		if request > 0 {
			p.answers.Add(1)
		}
		if request > large && p.losses.Load() > 0 {
			p.losses.Add(-1)
			return 0, io.ErrClosedPipe
		}
		return device.Write(b)
	}), backend)
	device.Close()
	up.Wait()
}

func (p *post) bundle(name string, edits ...edit) *config.Bundle {
	return bundleOf(served(), name, slices.Insert(edits, 0, func(b *config.Bundle) { b.MessageStore.URL, b.Server.Address = p.url, "" })...)
}

// launch starts a device that has no coverage yet.
func (p *post) launch(channel *air.Air, name string, edits ...edit) *daemon {
	d := &daemon{t: p.t, options: agent.Options{Bundle: p.bundle(name, edits...), StateDir: p.t.TempDir(), Link: channel.Link(), Modem: air.NewModem(false)}}
	d.start()
	return d
}

func (d *daemon) setService(on bool) { d.options.Modem.(*air.Modem).SetService(on) }

// synchronise brings the device into coverage, and runs a round that must leave nothing undone.
func (d *daemon) synchronise() {
	d.t.Helper()
	d.setService(true)
	check(d.t, d.Sync(d.t.Context(), func(core.Sync) error { return nil }))
}

func (d *daemon) everything() (all []core.Message) {
	for page := (core.Page{Forward: true, Limit: 1000}); ; page.After = all[len(all)-1].Order {
		more := must(d.Messages(d.t.Context(), page))
		if len(more) == 0 {
			return all
		}
		all = append(all, more...)
	}
}

// stored returns the IDs of the objects of a kind in the user's box, sorted.
func (d *daemon) stored(kind nms.Kind) (ids []string) {
	for q := (agent.StoreQuery{Kind: kind, Limit: 1000}); ; {
		page := must(d.SearchStore(d.t.Context(), q))
		for _, o := range page.Objects {
			ids = append(ids, string(o.ID))
		}
		if q.Cursor = page.Cursor; q.Cursor == "" {
			return slices.Sorted(slices.Values(ids))
		}
	}
}

func sortedIDs(messages ...core.Message) (ids []string) {
	for _, m := range messages {
		ids = append(ids, m.ID.String())
	}
	return slices.Sorted(slices.Values(ids))
}
