package filestore

import (
	"bytes"
	"context"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"mcagent/offnet/files"
	"mcagent/prose"
)

var testGroup = netip.MustParseAddrPort("239.255.0.1:8810")

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// air joins stores in a synctest bubble. It loses frames but does not delay them.
type air struct {
	devices []*device
	chain   atomic.Bool  // only neighbours by index hear each other
	polls   atomic.Int64 // turns of the stores' loops

	mu   sync.Mutex
	rand *rand.Rand
	loss float64
}

type device struct {
	*Store
	t       *testing.T
	air     *air
	index   int
	path    string
	reserve int64
	events  chan Event
	stop    func()
	running atomic.Pointer[Store]
}

func newAir(t *testing.T, devices int, loss float64) *air {
	a := &air{rand: rand.New(rand.NewPCG(1, 2)), loss: loss}
	for i := range devices {
		a.devices = append(a.devices, &device{t: t, air: a, index: i, path: t.TempDir(), stop: func() {}})
	}
	for _, d := range a.devices {
		d.restart()
		t.Cleanup(func() { d.stop() })
	}
	return a
}

func (d *device) Room() <-chan struct{} { return nil }

func (d *device) Backlog(prose.Class) int {
	d.air.polls.Add(1)
	return 0
}

func (d *device) Send(p prose.Packet) error {
	a := d.air
	a.mu.Lock()
	defer a.mu.Unlock()
	for i, to := range a.devices {
		inRange := i == d.index-1 || i == d.index+1 || i != d.index && !a.chain.Load()
		if s := to.running.Load(); s != nil && inRange && a.rand.Float64() >= a.loss {
			s.Receive(p.Data)
		}
	}
	return nil
}

func (d *device) restart() {
	d.stop()
	events := make(chan Event, 1000)
	s, err := New(Config{
		Dir: d.path, Link: d, MTU: func() int { return 1500 }, Notify: func(ev Event) { events <- ev },
		Settings: Settings{Group: testGroup, Rate: 2e6, Reserve: d.reserve},
	})
	check(d.t, err)
	check(d.t, s.SetKeys(files.FleetKey{1}))
	d.Store, d.events = s, events
	d.running.Store(s)
	ctx, cancel := context.WithCancel(context.Background())
	var run sync.WaitGroup
	run.Go(func() { s.Run(ctx) })
	d.stop = func() {
		d.running.Store(nil)
		cancel()
		run.Wait()
	}
}

func (d *device) offer(size int, push bool) ([]byte, Imported) {
	d.t.Helper()
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(data)
	im, err := d.Import(d.t.Context(), bytes.NewReader(data), "original", int64(size))
	check(d.t, err)
	check(d.t, d.Publish(im.Ticket, false, push))
	return data, im
}

func (d *device) await(kind EventKind) Event {
	d.t.Helper()
	limit := time.After(2 * time.Hour)
	for {
		select {
		case ev := <-d.events:
			if ev.Kind == kind {
				return ev
			}
			if ev.Kind == Failed || ev.Kind == Complete {
				d.t.Fatalf("device %d waited for event %d, and got %+v", d.index, kind, ev)
			}
		case <-limit:
			d.t.Fatalf("device %d waited in vain for event %d", d.index, kind)
		}
	}
}

func (d *device) expectFile(im Imported, name string, data []byte) {
	d.t.Helper()
	ev := d.await(Complete)
	got, err := os.ReadFile(ev.Path)
	check(d.t, err)
	if ev.ID != im.Ticket.ID || ev.Path != filepath.Join(d.path, ev.ID.String(), name) || !bytes.Equal(got, data) {
		d.t.Errorf("%+v is not the file of %d octets", ev, len(data))
	}
}

func (d *device) expectContent(im Imported, data []byte) {
	d.t.Helper()
	got, err := os.ReadFile(im.Path)
	check(d.t, err)
	if !bytes.Equal(got, data) {
		d.t.Error("the content differs")
	}
}

func (d *device) expectEmpty() {
	d.t.Helper()
	if left, err := os.ReadDir(d.path); err != nil || len(left) > 0 {
		d.t.Errorf("left %v, error %v", left, err)
	}
}
