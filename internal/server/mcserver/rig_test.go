package mcserver

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/google/uuid"

	"mcagent/internal/server/content"
	"mcagent/internal/server/setup"
	"mcagent/internal/server/storage"
	"mcagent/mcdata"
	"mcagent/onnet"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A rig runs the server and its clients over pipes in virtual time, so that a test can wait out the real limits.
type rig struct {
	*Server
	t     *testing.T
	files *storage.Disk
	tasks sync.WaitGroup
	wrap  func(net.Conn) net.Conn // the client's end of each connection
}

func newRig(t *testing.T, adjust ...func(*setup.Config)) *rig {
	config, log := twoUsers(), slog.New(slog.DiscardHandler)
	config.Content.FileSize, config.Content.Quota = fileSize, fileSize
	for _, change := range adjust {
		change(config)
	}
	open := func(format string) *storage.Disk {
		disk, err := storage.Open(t.TempDir(), format)
		must(t, err)
		t.Cleanup(func() { disk.Close() })
		return disk
	}
	r := &rig{t: t, files: open(content.Format), wrap: func(conn net.Conn) net.Conn { return conn }}
	store, err := content.New(r.files, config, content.Parts{Group: func(mcdata.ID) *setup.Group { return nil }, Log: log})
	must(t, err)
	r.Server, err = Listen(config, Parts{Storage: open(Format), Content: store, Log: log, ContentURL: "https://post.fire.example"})
	must(t, err)
	r.media["TCP"], err = newMediaPort("post.fire.example", &net.TCPAddr{Port: 5060}, nil)
	must(t, err)
	r.tasks.Go(func() { r.Run(t.Context()) })
	t.Cleanup(r.tasks.Wait)
	return r
}

// A client accepts each file, and reads none of it.
type client struct {
	*onnet.Client
	arrivals chan mcdata.Message
	sessions chan onnet.Session
	stuck    atomic.Bool // it makes no more connections, and does not give up either
}

func (r *rig) join(user mcdata.ID) *client {
	c := &client{arrivals: make(chan mcdata.Message, 16), sessions: make(chan onnet.Session, 16)}
	var err error
	c.Client, err = onnet.New(onnet.Config{User: user, Server: "post.fire.example:5060", Transport: onnet.TCP,
		Token:          func(context.Context) (string, error) { return user.User()[:1], nil },
		Handle:         func(_ context.Context, a onnet.Arrival) error { c.arrivals <- a.Message; return nil },
		SessionChanged: func(s onnet.Session) { c.sessions <- s },
		ReceiveFile: func(ctx context.Context, _ onnet.Arrival, _ int64, accept func() (io.Reader, error)) error {
			_, err := accept()
			<-ctx.Done()
			return errors.Join(err, ctx.Err())
		},
		Dial: func(context.Context, string, string) (net.Conn, error) {
			if c.stuck.Load() {
				<-r.t.Context().Done()
				return nil, net.ErrClosed
			}
			near, far := net.Pipe()
			r.tasks.Go(func() { r.serve(r.t.Context(), far, "TCP") })
			return r.wrap(near), nil
		}})
	must(r.t, err)
	r.tasks.Go(func() { c.Run(r.t.Context()) })
	c.SetCoverage(true)
	synctest.Wait()
	return c
}

func (c *client) say(t *testing.T, from, to mcdata.ID, text string) {
	t.Helper()
	must(t, c.Send(t.Context(), compose(from, to, text), onnet.Options{}))
}

func compose(from, to mcdata.ID, text string) *mcdata.SDS {
	return &mcdata.SDS{ID: uuid.New(), Sender: from, Recipient: to, Payloads: []mcdata.Payload{{Type: mcdata.Text, Data: []byte(text)}}}
}

// has checks what has arrived, without letting time pass.
func has[M mcdata.Message](t *testing.T, c *client) M {
	t.Helper()
	if synctest.Wait(); len(c.arrivals) != 1 {
		t.Fatalf("%d have arrived", len(c.arrivals))
	}
	m, ok := (<-c.arrivals).(M)
	if !ok {
		t.Fatalf("it is no %T", m)
	}
	return m
}

const fileSize = 1 << 20

func (c *client) sendFile(t *testing.T, content io.Reader) error {
	_, err := c.SendFile(t.Context(), &mcdata.FDSignalling{About: mcdata.SDS{ID: uuid.New(), Sender: ada, Recipient: ben}}, content, fileSize, onnet.Options{})
	return err
}

func zeros(n int) io.Reader { return bytes.NewReader(make([]byte, n)) }
