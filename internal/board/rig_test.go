package board

import (
	"bytes"
	"context"
	"crypto/rand"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"mcagent/internal/agent"
	"mcagent/internal/api"
	"mcagent/internal/config"
	"mcagent/internal/core"
	"mcagent/internal/lab/air"
	"mcagent/internal/provision"
	"mcagent/mcdata"
	"mcagent/prose"
)

const (
	engine7 = "sip:engine7@fire.example"
	giveUp  = 2 * time.Minute // only ends a test that has already failed
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func eventually(t *testing.T, what string, happened func() bool) {
	t.Helper()
	for deadline := time.Now().Add(giveUp); !happened(); time.Sleep(25 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// A radio is a link that can be deaf to one other.
type radio struct {
	*air.Link
	deafTo atomic.Pointer[air.Link]
}

func (r *radio) Run(ctx context.Context, receive func(prose.Datagram), changed func(prose.State)) error {
	return r.Link.Run(ctx, func(d prose.Datagram) {
		if other := r.deafTo.Load(); other == nil || other.State().Addr != d.From.Addr() {
			receive(d)
		}
	}, changed)
}

// A device is a real agent, with its local API.
type device struct {
	*api.Client
	t      *testing.T
	bundle *config.Bundle
	state  string
	radio  *radio
	stop   func()
}

// newCrew provisions a member of engine7 for each name, and starts none of them.
func newCrew(t *testing.T, names ...string) []*device {
	dir := must(os.MkdirTemp("", "board")) // short enough for a socket
	t.Cleanup(func() { os.RemoveAll(dir) })
	var members []provision.Member
	for i, name := range names {
		members = append(members, provision.Member{ID: mcdata.ID("sip:" + string(rune('a'+i)) + "@fire.example"), Name: name, Groups: []mcdata.ID{engine7}})
	}
	authority := must(provision.NewAuthority(rand.Reader))
	if err := authority.Enrol(members, provision.Options{Interface: "air"}); err != nil {
		t.Fatal(err)
	}
	channel := air.New()
	var crew []*device
	for _, bundle := range authority.Bundles() {
		state := filepath.Join(dir, bundle.User.ID.User())
		crew = append(crew, &device{Client: api.NewClient(state + ".sock"), t: t, bundle: bundle, state: state, radio: &radio{Link: channel.Link()}})
	}
	return crew
}

// background runs tasks until the test ends, or until the function that it returns is called.
func background(t *testing.T, tasks ...func(context.Context) error) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running errgroup.Group
	for _, task := range tasks {
		running.Go(func() error { return task(ctx) })
	}
	stop = sync.OnceFunc(func() {
		cancel()
		if err := running.Wait(); err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(stop)
	return stop
}

func (d *device) start() *device {
	a := must(agent.Open(agent.Options{Bundle: d.bundle, StateDir: d.state, Link: d.radio}))
	listener := must(api.Listen(d.t.Context(), d.state+".sock"))
	d.stop = background(d.t, a.Run, func(ctx context.Context) error { return api.Serve(ctx, listener, a, slog.New(slog.DiscardHandler)) })
	return d
}

var anyPort = netip.MustParseAddrPort("127.0.0.1:0")

func (d *device) serveBoard(address netip.AddrPort, token Token) (b *Board, stop func()) {
	b = must(Listen(address, token, d.Client))
	return b, background(d.t, b.Serve)
}

func (d *device) board() *Board {
	b, _ := d.serveBoard(anyPort, NewToken())
	return b
}

func (d *device) say(draft core.Draft) {
	draft.To = engine7
	must(d.Send(d.t.Context(), []core.Draft{draft}))
}

func (d *device) offer(name, mediaType string, content []byte) string {
	file := core.FileDraft{Name: name, Type: mediaType, Size: int64(len(content))}
	return must(d.SendFile(d.t.Context(), core.Draft{To: engine7}, file, bytes.NewReader(content))).ID.String()
}

func (d *device) latest() (m core.Message) {
	for _, m = range must(d.Messages(d.t.Context(), core.Page{Limit: 1})) {
	}
	return m
}

// standAt puts the device some metres east and north of a point at 60° N, where a degree of longitude is half as long.
func (d *device) standAt(east, north float64) {
	must(d.SetPosition(d.t.Context(), core.Position{Latitude: 60 + north/111_195, Longitude: 10 + 2*east/111_195, Accuracy: 8}))
}
