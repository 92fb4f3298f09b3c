package discovery

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"mcagent/internal/lab"
	"mcagent/prose"
)

// A station is an engine on a real link, on one host of a lab.
type station struct {
	link *prose.Link

	mu            sync.Mutex
	engine        *Engine
	announcements int
}

func startStation(t *testing.T, l *lab.Lab, host int, ipv6 bool) *station {
	s := &station{
		link:   prose.NewLink(prose.Config{Interface: lab.Interface, IPv6: ipv6, Groups: []netip.AddrPort{Group(ipv6)}}),
		engine: New(Config{Self: device(host), IPv6: ipv6, Sealer: newSealer(host), Rand: rand.New(rand.NewPCG(1, uint64(host)))}),
	}
	receive := func(d prose.Datagram) {
		s.do(func(now time.Time) {
			if err := s.engine.Receive(now, d); err != nil {
				t.Errorf("host %d, from %v: %v", host, d.From, err)
			}
		})
	}
	changed := func(state prose.State) { s.do(func(now time.Time) { s.engine.SetAddr(now, state.Addr) }) }

	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		l.Do(host, func() {
			if err := s.link.Run(ctx, receive, changed); err != nil {
				t.Error(err)
			}
		})
	})
	running.Go(func() {
		for ; ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
			// Spoke holds back periodic announcements, so avahi has to ask.
			s.do(s.engine.Spoke)
		}
	})
	t.Cleanup(func() {
		cancel()
		running.Wait()
	})
	return s
}

// do gives the engine an input, and then polls it.
func (s *station) do(input func(now time.Time)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	input(now)
	s.send(s.engine.Poll(now).Packets)
}

func (s *station) send(packets []prose.Packet) {
	for _, p := range packets {
		if s.link.Send(p) == nil && isResponse(p.Data) {
			s.announcements++
		}
	}
}

func (s *station) sees(host int) (present bool) {
	s.do(func(time.Time) {
		p, _ := s.engine.Peer(device(host).ID)
		present = p.Present && p.Device == device(host)
	})
	return present
}

// The daemon gets a /run, a /tmp and a bus of its own, and dies with the PID namespace.
const avahiScript = `mount -t tmpfs tmpfs /run && cp "$0" /run/avahi.conf && mount -t tmpfs tmpfs /tmp &&
exec dbus-run-session -- sh -c '
export DBUS_SYSTEM_BUS_ADDRESS=$DBUS_SESSION_BUS_ADDRESS
avahi-daemon --file /run/avahi.conf --no-drop-root --no-chroot --no-rlimits &
until avahi-browse --parsable --resolve --no-db-lookup _mcdata._udp; do sleep 0.1; done'`

// startAvahi runs avahi-daemon and avahi-browse on a host. It returns a function
// that counts the lines printed so far that begin with a prefix.
func startAvahi(t *testing.T, l *lab.Lab, host int) func(prefix string) int {
	dir := t.TempDir()
	config, log := filepath.Join(dir, "avahi.conf"), filepath.Join(dir, "log")
	settings := "[server]\nhost-name=observer\nuse-ipv4=yes\nuse-ipv6=yes\nallow-interfaces=" + lab.Interface + "\n[wide-area]\nenable-wide-area=no\n"
	if err := os.WriteFile(config, []byte(settings), 0o600); err != nil {
		t.Fatal(err)
	}
	out, err := os.Create(log)
	if err != nil {
		t.Fatal(err)
	}
	defer out.Close()
	cmd := l.Command(host, "unshare", "--mount", "--pid", "--fork", "--kill-child", "sh", "-c", avahiScript, config)
	cmd.Stdout, cmd.Stderr = out, out
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	printed := func() string {
		text, _ := os.ReadFile(log)
		return string(text)
	}
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
		if t.Failed() {
			t.Logf("avahi printed %q", printed())
		}
	})
	return func(prefix string) int { return strings.Count(printed(), "\n"+prefix) }
}

func TestRealAvahi(t *testing.T) {
	lab.Require(t, "avahi-daemon", "avahi-browse", "dbus-run-session", "unshare")
	for _, family := range []string{"IPv4", "IPv6"} {
		for place, avahiHost := range map[string]int{"our host": 1, "another host": 3} {
			t.Run(family+" on "+place, func(t *testing.T) {
				t.Parallel()
				testAvahi(t, family, avahiHost)
			})
		}
	}
}

func testAvahi(t *testing.T, family string, avahiHost int) {
	l := lab.New(t, 3, lab.Options{})
	ipv6, addr := family == "IPv6", lab.IPv4(1)
	if ipv6 {
		addr = lab.IPv6(1)
	}
	ours := startStation(t, l, 1, ipv6)
	lab.Eventually(t, "the opening burst to end", func() (ended bool) {
		ours.do(func(time.Time) { ended = ours.announcements >= burstLength })
		return ended
	})

	lines := startAvahi(t, l, avahiHost)
	user := device(1).UserInfo
	instance := fmt.Sprintf(";%s;%s;%s;%s;local", lab.Interface, family, user, service)
	lab.Eventually(t, "avahi to resolve us", func() bool {
		return lines(fmt.Sprintf("=%s;%s.local;%s;8809;", instance, user, addr)) > 0
	})

	peer := startStation(t, l, 2, ipv6)
	lab.Eventually(t, "two devices to meet beside avahi", func() bool { return ours.sees(2) && peer.sees(1) })

	ours.do(func(now time.Time) { ours.send(ours.engine.Goodbye(now)) })
	lab.Eventually(t, "the goodbye to be heard", func() bool { return lines("-"+instance) == 1 && !peer.sees(1) })

	ours.do(func(now time.Time) { ours.engine.SetAddr(now, addr) })
	lab.Eventually(t, "the return to be heard", func() bool { return lines("+"+instance) == 2 && peer.sees(1) })
}
