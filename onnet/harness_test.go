package onnet_test

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/uuid"
	"golang.org/x/sys/unix"

	"mcagent/internal/config"
	"mcagent/internal/keys"
	"mcagent/internal/provision"
	"mcagent/internal/server"
	"mcagent/internal/server/setup"
	"mcagent/mcdata"
	"mcagent/offnet"
	"mcagent/onnet"
)

const (
	ada, ben, cat, dan = "sip:ada@fire.example", "sip:ben@fire.example", "sip:cat@fire.example", "sip:dan@fire.example"
	engine, ladder     = "sip:engine@fire.example", "sip:ladder@fire.example" // gateways
	crew, chief        = "sip:crew@fire.example", "sip:chief@fire.example"

	// patience only keeps a failing test from hanging.
	patience = time.Minute
)

// fleet is provisioned once: ada, ben, cat and both gateways are in the crew, and dan is not.
var fleet = sync.OnceValue(func() []*config.Bundle {
	roster, err := provision.ParseRoster("roster.csv", []byte("id,role,groups\n"+ada+",handset,crew\n"+ben+",handset,crew\n"+cat+",dispatcher,crew\n"+
		dan+",handset,other\n"+engine+",relay,crew\n"+ladder+",relay,crew\n"))
	authority, failed := provision.NewAuthority(rand.Reader)
	if err = errors.Join(err, failed); err == nil {
		err = authority.Enrol(roster.Members, provision.Options{})
	}
	if err != nil {
		panic(err)
	}
	return authority.Bundles()
})

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("still waiting for " + what)
		}
	}
}

func receive[T any](t testing.TB, from <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-from:
	case <-time.After(patience):
		t.Fatalf("still waiting for a %T", value)
	}
	return value
}

func tokenOf(user mcdata.ID) string { return "token-of-" + user.User() }

// heldPort returns a TCP port on loopback that a server can listen on, and that the kernel gives to nobody else meanwhile.
func heldPort(t testing.TB) string {
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	must(t, err)
	t.Cleanup(func() { unix.Close(socket) })
	must(t, unix.SetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1))
	must(t, unix.Bind(socket, &unix.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}))
	bound, err := unix.Getsockname(socket)
	must(t, err)
	return strconv.Itoa(bound.(*unix.SockaddrInet4).Port)
}

// A world is our server on loopback.
type world struct {
	testing.TB
	config *setup.Config
	ca     setup.CA
	dir    string
	server *server.Server
	stop   func()
	taken  sync.Map // by which device, of each user's messages and items
}

func newWorld(t testing.TB, adjust ...func(*setup.Config)) *world {
	w := &world{TB: t, config: setup.Default(), dir: t.TempDir()}
	var err error
	w.ca, err = setup.NewCA("test")
	must(t, err)
	w.config.TLS, err = w.ca.Issue("127.0.0.1")
	must(t, err)
	w.config.Listen, w.config.SIP = "127.0.0.1:"+heldPort(t), setup.SIP{TLS: "127.0.0.1:" + heldPort(t), TCP: "127.0.0.1:0", UDP: "127.0.0.1:0"}
	w.config.Store.Rate = 1_000_000 // tests poll
	for _, b := range fleet() {
		w.config.Users = append(w.config.Users, setup.User{ID: b.User.ID, Role: mcdata.Handset, TokenHash: setup.HashToken(tokenOf(b.User.ID))})
	}
	w.config.Describe(fleet())
	w.config.Aliases = []setup.Alias{{ID: chief, Users: []mcdata.ID{ben, cat}}}
	for _, f := range adjust {
		f(w.config)
	}
	w.start()
	t.Cleanup(func() { w.stop() })
	return w
}

func userIn(c *setup.Config, id mcdata.ID) *setup.User {
	return &c.Users[slices.IndexFunc(c.Users, func(u setup.User) bool { return u.ID == id })]
}

func crewIn(c *setup.Config) *setup.Group {
	return &c.Groups[slices.IndexFunc(c.Groups, func(g setup.Group) bool { return g.ID == crew })]
}

// start runs the server, whose ports for HTTPS and for SIP over TLS outlast a restart.
func (w *world) start() {
	ctx, cancel := context.WithCancel(context.Background())
	ready, ended := make(chan *server.Server, 1), make(chan error, 1)
	settings := *w.config
	go func() {
		ended <- server.Run(ctx, &settings, w.dir, slog.New(slog.DiscardHandler), func(s *server.Server) { ready <- s })
	}()
	w.stop = sync.OnceFunc(func() { cancel(); must(w, <-ended) })
	select {
	case w.server = <-ready:
	case err := <-ended:
		w.Fatal(err)
	}
}

func (w *world) addr(transport onnet.Transport) string {
	return w.server.MCData.Addr(strings.ToUpper(string(transport))).String()
}

// A keyring makes a ring safe for concurrent use, and does its slow work on the spot.
type keyring struct {
	mu   sync.Mutex
	ring *keys.Ring
}

func newKeyring(t testing.TB, user mcdata.ID) *keyring {
	i := slices.IndexFunc(fleet(), func(b *config.Bundle) bool { return b.User.ID == user })
	ring, err := keys.NewRing(fleet()[i], keys.State{}, rand.Reader, nil)
	must(t, err)
	return &keyring{ring: ring}
}

func (k *keyring) work() {
	for _, job := range k.ring.Jobs() {
		job.Do()
		_ = k.ring.Finish(job)
	}
}

func (k *keyring) Conceal(m mcdata.Message, wall time.Time, to mcdata.ID, group bool) (*mcdata.Signed, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if s, err := k.ring.Conceal(m, wall, to, group); !errors.Is(err, offnet.ErrKeyPending) {
		return s, err
	}
	k.work()
	return k.ring.Conceal(m, wall, to, group)
}

// Reveal leaves a message whose key is pending for the server to deliver again.
func (k *keyring) Reveal(s *mcdata.Signed, sender mcdata.ID) (mcdata.Message, mcdata.ID, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	defer k.work()
	return k.ring.Reveal(s, sender)
}

// item signs a catch-up item as docs/protocol.md lays it out.
func item(t testing.TB, origin, target mcdata.ID, seq uint64, fleeting bool) onnet.Item {
	data := []byte{3, byte(len(origin))}
	if fleeting {
		data[0] |= 4
	}
	data = binary.BigEndian.AppendUint64(append(append(data, origin...), 0), 1)
	data = fmt.Appendf(binary.AppendUvarint(data, seq), "body %d", seq)
	signature, err := newKeyring(t, origin).ring.Sign(append([]byte("mcagent item"), data...))
	must(t, err)
	return onnet.Item{Data: append(data, signature...), Origin: origin, Target: target, Group: target == crew, Age: time.Minute, Hops: 2}
}

// A device is a running client and what has arrived at it.
type device struct {
	*onnet.Client
	t        testing.TB
	id       mcdata.ID
	arrivals chan onnet.Arrival
	sessions chan onnet.Session
	refusals atomic.Int32 // how many more arrivals it cannot store
	stop     func()
}

type option func(*onnet.Config)

func plain(c *onnet.Config) { c.Protects = nil }

func (w *world) over(transport onnet.Transport) option {
	return func(c *onnet.Config) { c.Transport, c.Server = transport, w.addr(transport) }
}

// device returns a client that wants the crew's messages, and has no coverage yet.
func (w *world) device(user mcdata.ID, options ...option) *device {
	d := &device{t: w.TB, id: user, arrivals: make(chan onnet.Arrival, 256), sessions: make(chan onnet.Session, 256)}
	cfg := onnet.Config{User: user, Server: w.addr("tls"), TrustAnchor: []byte(w.ca.Certificate), ContentURL: "https://" + w.server.Addr.String(),
		Token:          func(context.Context) (string, error) { return tokenOf(user), nil },
		Protects:       func(mcdata.ID, bool) bool { return true },
		SessionChanged: func(s onnet.Session) { d.sessions <- s },
		Handle: func(_ context.Context, a onnet.Arrival) error {
			if d.refusals.Add(-1) >= 0 {
				return errors.New("the disk is full")
			}
			if !w.redelivered(d, a) {
				d.arrivals <- a
			}
			return nil
		}}
	for _, o := range options {
		o(&cfg)
	}
	if cfg.Protects != nil {
		cfg.Keyring = newKeyring(w, user)
	}
	var err error
	d.Client, err = onnet.New(cfg)
	must(w, err)
	d.SetGroups([]mcdata.ID{crew})
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { d.Run(ctx) })
	d.stop = func() { cancel(); running.Wait() }
	w.Cleanup(d.stop)
	return d
}

// redelivered reports whether an earlier device of the user took an arrival. One that is stopped
// before its answer has left gets it again, and an agent's store would then know it.
func (w *world) redelivered(d *device, a onnet.Arrival) bool {
	key := [2]string{string(d.id)}
	if m, ok := a.Message.(*mcdata.SDS); ok {
		key[1] = m.ID.String()
	} else if a.Item != nil {
		key[1] = string(a.Item.Data)
	} else {
		return false
	}
	first, _ := w.taken.LoadOrStore(key, d)
	return first != d
}

func (w *world) join(user mcdata.ID, options ...option) *device {
	w.Helper()
	d := w.device(user, options...)
	d.cover(true)
	return d
}

func (d *device) cover(covered bool) {
	d.t.Helper()
	d.SetCoverage(covered)
	if covered {
		d.await(onnet.Registered)
	} else {
		d.await(onnet.NoCoverage)
	}
}

func (d *device) await(state onnet.State) {
	d.t.Helper()
	defer func() {
		if d.t.Failed() {
			d.t.Logf("%s: %+v", d.id, d.Status())
		}
	}()
	eventually(d.t, string(state), func() bool { return d.Status().State == state })
}

func (d *device) next() onnet.Arrival {
	d.t.Helper()
	select {
	case a := <-d.arrivals:
		return a
	case <-time.After(patience):
		d.t.Fatalf("nothing arrives at %s", d.id)
		return onnet.Arrival{}
	}
}

// next returns the next arrival's message, which must be an M.
func next[M mcdata.Message](d *device) (M, onnet.Arrival) {
	d.t.Helper()
	a := d.next()
	m, ok := a.Message.(M)
	if !ok {
		d.t.Fatalf("%s got %+v, not a %T", d.id, a, m)
	}
	return m, a
}

func (d *device) compose(to mcdata.ID, text string) *mcdata.SDS {
	m := &mcdata.SDS{Time: time.Unix(1_800_000_000, 0).UTC(), Conversation: uuid.New(), ID: uuid.New(), Sender: d.id, Recipient: to,
		Payloads: []mcdata.Payload{{Type: mcdata.Text, Data: []byte(text)}}}
	if to == crew {
		m.Group, m.Recipient = to, ""
	}
	return m
}

func (d *device) send(m *mcdata.SDS) error { return d.Send(d.t.Context(), m, onnet.Options{}) }

func (d *device) say(to mcdata.ID, text string) *mcdata.SDS {
	d.t.Helper()
	m := d.compose(to, text)
	must(d.t, d.send(m))
	return m
}

// hears checks the next arrival. Since a lane keeps its order, it also proves that nothing came before.
func (d *device) hears(text string) *mcdata.SDS {
	d.t.Helper()
	m, _ := next[*mcdata.SDS](d)
	if got, _ := m.Payloads[0].Text(); got != text {
		d.t.Fatalf("%s heard %.40q, not %.40q", d.id, got, text)
	}
	return m
}

func (d *device) report(m *mcdata.SDS, o onnet.Options) error {
	o.Group = m.Group
	return d.Report(d.t.Context(), &mcdata.Notification{Disposition: mcdata.Delivered, Conversation: m.Conversation, ID: m.ID, Sender: d.id, Recipient: m.Sender}, o)
}

func refused(t testing.TB, err error, status, warning int, reaction onnet.Reaction) {
	t.Helper()
	var r *onnet.Refusal
	if !errors.As(err, &r) || r.Status != status || r.Warning != warning || r.Reaction != reaction || r.Reason == "" {
		t.Errorf("got %#v, not %d with warning %d and reaction %d", err, status, warning, reaction)
	}
}

// bothWays runs a test with protection and without.
func bothWays(t *testing.T, test func(t *testing.T, protected bool, mode option)) {
	t.Run("protected", func(t *testing.T) { t.Parallel(); test(t, true, func(*onnet.Config) {}) })
	t.Run("plain", func(t *testing.T) { t.Parallel(); test(t, false, plain) })
}
