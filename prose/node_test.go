package prose

import (
	"bytes"
	"context"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"

	"mcagent/internal/lab"
)

const testPort = 8809

var (
	group4 = netip.MustParseAddrPort("239.88.0.1:8809")
	group6 = netip.MustParseAddrPort("[ff02::8809]:8809")
)

func testConfig() Config {
	return Config{Interface: lab.Interface, Groups: []netip.AddrPort{group4, group6}}
}

func at(addr netip.Addr) netip.AddrPort { return netip.AddrPortFrom(addr, testPort) }

// node is a Link that runs on a lab's host, and all that it has reported.
type node struct {
	*Link
	t    testing.TB
	stop func()

	mu     sync.Mutex
	heard  []Datagram
	states []State
}

// start runs a link on a host, after calling each prepare on its thread.
func start(t testing.TB, l *lab.Lab, host int, config Config, prepare ...func()) *node {
	n := &node{Link: NewLink(config), t: t}
	n.run(l, host, func(d Datagram) {
		d.Data = bytes.Clone(d.Data)
		n.mu.Lock()
		defer n.mu.Unlock()
		n.heard = append(n.heard, d)
	}, prepare...)
	return n
}

func (n *node) run(l *lab.Lab, host int, receive func(Datagram), prepare ...func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		l.Do(host, func() {
			for _, f := range prepare {
				f()
			}
			if err := n.Run(ctx, receive, n.record); err != nil {
				n.t.Error(err)
			}
		})
	})
	n.stop = func() { cancel(); running.Wait() }
	n.t.Cleanup(n.stop)
}

func (n *node) record(s State) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.states = append(n.states, s)
}

func (n *node) reports() []State {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Clone(n.states)
}

func (n *node) datagrams() []Datagram {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Clone(n.heard)
}

func (n *node) awaitState(what string, is func(State) bool) {
	n.t.Helper()
	lab.Eventually(n.t, what, func() bool {
		states := n.reports()
		return len(states) > 0 && is(states[len(states)-1])
	})
}

func (n *node) up() *node {
	n.t.Helper()
	n.awaitState("the link to come up", func(s State) bool { return s.Up })
	return n
}

func (n *node) upAt(addr netip.Addr) {
	n.t.Helper()
	n.awaitState("address "+addr.String(), func(s State) bool { return s.Up && s.Addr == addr })
}

func (n *node) down(problem string) {
	n.t.Helper()
	n.awaitState(problem, func(s State) bool { return !s.Up && strings.Contains(s.Problem, problem) })
}

// wasDown is down for a problem that passes by itself: any report from the given one on will do.
func (n *node) wasDown(from int, problem string) {
	n.t.Helper()
	lab.Eventually(n.t, problem, func() bool { return mention(n.reports()[from:], problem) })
}

func mention(states []State, problem string) bool {
	return slices.ContainsFunc(states, func(s State) bool { return strings.Contains(s.Problem, problem) })
}

func (n *node) send(p Packet) {
	n.t.Helper()
	if err := n.Send(p); err != nil {
		n.t.Fatalf("sending to %v: %v", p.To, err)
	}
}

func (n *node) say(to netip.AddrPort, text string) {
	n.t.Helper()
	n.send(Packet{To: to, Data: []byte(text), Class: Message})
}

// position returns how many datagrams came before text, or -1.
func (n *node) position(text string) int {
	return slices.IndexFunc(n.datagrams(), func(d Datagram) bool { return string(d.Data) == text })
}

func (n *node) hears(text string) Datagram {
	n.t.Helper()
	lab.Eventually(n.t, "a datagram: "+text[:min(len(text), 40)], func() bool { return n.position(text) >= 0 })
	return n.datagrams()[n.position(text)]
}

// reaches repeats text until peer hears it, for when the path is still settling.
func (n *node) reaches(peer *node, to netip.AddrPort, text string) {
	n.t.Helper()
	lab.Eventually(n.t, "a path for: "+text, func() bool {
		_ = n.Send(Packet{To: to, Data: []byte(text), Class: Message})
		return peer.position(text) >= 0
	})
}

func pair(t *testing.T, options lab.Options, config Config) (l *lab.Lab, one, two *node) {
	t.Helper()
	t.Parallel()
	l = lab.New(t, 2, options)
	return l, start(t, l, 1, config).up(), start(t, l, 2, config).up()
}
