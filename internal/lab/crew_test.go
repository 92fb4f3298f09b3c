package lab_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"mcagent/internal/core"
	"mcagent/internal/lab"
	"mcagent/mcdata"
)

func TestACrewTalksAndKeepsItsHistory(t *testing.T) {
	for name, flags := range map[string][]string{"IPv4": nil, "IPv6": {"--ipv6"}, "plain": {"--plain"}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			u := newFleet(t, 3, lab.Options{}, flags...).startAll().u
			u[1].deliver("crew", "Étage 2 🚒")
			u[1].deliver("u2", strings.Repeat("x", 3000)) // several fragments
			u[2].stop(syscall.SIGTERM)
			u[1].awaitPresence(u[2], false)
			u[2].start()
			u[2].wantHistory("Étage 2 🚒", strings.Repeat("x", 3000))
			u[3].wantHistory("Étage 2 🚒")
		})
	}
}

func TestAnInterfaceThatComesLateFlapsOrIsRecreatedIsTakenUp(t *testing.T) {
	t.Parallel()
	f := newFleet(t, 2, lab.Options{})
	f.Unplug(1)
	f.u[1].start()
	f.u[2].start()
	faults := []struct{ cause, mend func() }{
		{func() {}, func() { f.Plug(1) }},
		{func() { f.Carrier(1, false) }, func() { f.Carrier(1, true) }},
		{func() { f.Unplug(1) }, func() { f.Plug(1) }},
	}
	for i, fault := range faults {
		fault.cause()
		f.u[1].awaitWarning("sidelink-down", true)
		queued := f.u[1].cli("send", "--to", "u2", fmt.Sprint("out ", i))
		if queued.State != core.Queued {
			t.Errorf("with no sidelink a message is %s", queued.State)
		}
		fault.mend()
		f.u[1].awaitWarning("sidelink-down", false)
		f.u[2].awaitMessage(queued)
		f.u[2].deliver("crew", fmt.Sprint("back ", i))
	}
	f.u[2].wantHistory("out 0", "back 0", "out 1", "back 1", "out 2", "back 2")
}

func TestDevicesWithNoAddressClaimOneAndTalk(t *testing.T) {
	t.Parallel()
	u := newFleet(t, 2, lab.Options{NoIPv4: true}).startAll().u
	u[1].deliver("u2", "Water on")
	u[1].awaitStatus("a link-local address", func(s core.Status) bool { return s.Sidelink.Address.IsLinkLocalUnicast() })
}

func TestAMessageOutlivesItsSenderAndItsCarriersCrash(t *testing.T) {
	t.Parallel()
	f := newFleet(t, 3, lab.Options{Rate: "2mbit"})
	f.Range([]int{1, 2})
	f.Loss(20)
	for _, d := range f.u[1:] {
		d.start()
	}
	sent := f.u[1].cli("send", "--to", "u3", "for the far end")
	f.u[2].awaitStatus("the item", func(s core.Status) bool { return s.Carried > 0 })
	f.u[1].stop(syscall.SIGKILL)
	f.u[2].stop(syscall.SIGKILL)
	f.Range([]int{1, 2}, []int{2, 3})
	f.u[2].start()
	if got := f.u[3].awaitMessage(sent); got.Via != core.Relayed {
		t.Errorf("it came %s", got.Via)
	}
	f.u[2].wantHistory()
	f.u[1].start()
	lab.Eventually(t, "the report", func() bool { return f.u[1].awaitMessage(sent).State == core.Confirmed })
}

func TestASecondDaemonOnOneStateFolderExits(t *testing.T) {
	t.Parallel()
	d := newFleet(t, 1, lab.Options{}).startAll().u[1]
	if output, err := d.command().CombinedOutput(); err == nil || !strings.Contains(string(output), "already running on this state folder") {
		t.Errorf("%v: %s", err, output)
	}
	d.awaitStatus("the first still answers", func(core.Status) bool { return true })
}

// flood sends junk to both of a host's ports, at 10,000 datagrams a second, until ctx ends.
func flood(ctx context.Context, f *fleet, from, to int) {
	f.Do(from, func() {
		socket, err := net.ListenUDP("udp4", nil)
		if err != nil {
			f.t.Error(err)
			return
		}
		defer socket.Close()
		random, junk := rand.NewChaCha8([32]byte{}), make([]byte, 300)
		heads := []struct {
			port uint16
			head string
		}{{mcdata.Port, "\x15\x07"}, {mcdata.Port, "\x15\xC7\x71"}, {8810, "\x01\x01"}, {8810, "\x01\x10"}}
		for start, n := time.Now(), 0; ctx.Err() == nil; n++ {
			_, _ = random.Read(junk)
			kind := heads[n%len(heads)]
			copy(junk, kind.head)
			_, _ = socket.WriteToUDPAddrPort(junk, netip.AddrPortFrom(lab.IPv4(to), kind.port))
			time.Sleep(time.Until(start.Add(time.Duration(n) * 100 * time.Microsecond)))
		}
	})
}

func (d *daemon) residentMB() float64 {
	statm, err := os.ReadFile(fmt.Sprintf("/proc/%d/statm", d.process.Process.Pid))
	if err != nil {
		d.fleet.t.Fatal(err)
	}
	pages, _ := strconv.Atoi(strings.Fields(string(statm))[1])
	return float64(pages*os.Getpagesize()) / 1e6
}

func startFlood(f *fleet, from, to int) {
	ctx, stop := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() { defer close(done); flood(ctx, f, from, to) }()
	f.t.Cleanup(func() { stop(); <-done })
}

func TestJunkIsCountedAndLeavesMessagesFlowing(t *testing.T) {
	f := newFleet(t, 3, lab.Options{}).startAll()
	startFlood(f, 3, 2)
	f.u[2].awaitStatus("counted junk", func(s core.Status) bool { return s.Drops["unknown-key"] > 1000 })
	f.u[1].deliver("crew", "still here")
	f.u[1].deliver("u2", "and here")
	f.u[2].wantHistory("still here", "and here")
}

// sendToStored measures from a client's request at one daemon to the event at its neighbour's client.
func sendToStored(b *testing.B, f *fleet, pause time.Duration) {
	ctx, stop := context.WithCancel(b.Context())
	arrivals, done := make(chan struct{}, 1), make(chan struct{})
	defer func() { stop(); <-done }()
	go func() {
		defer close(done)
		_ = f.u[2].Watch(ctx, new(uint64), func(events []core.Event) error {
			if slices.ContainsFunc(events, func(e core.Event) bool { return e.Message != nil }) {
				arrivals <- struct{}{}
			}
			return nil
		})
	}()
	var took []time.Duration
	for b.Loop() {
		time.Sleep(pause)
		start := time.Now()
		if _, err := f.u[1].Send(ctx, []core.Draft{{To: "crew", Text: "Water on"}}); err != nil {
			b.Fatal(err)
		}
		<-arrivals
		took = append(took, time.Since(start))
	}
	slices.Sort(took)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(took[len(took)/2].Seconds()*1000, "median-ms")
	b.ReportMetric(took[len(took)*95/100].Seconds()*1000, "p95-ms")
}

func BenchmarkSendToStored(b *testing.B) {
	sendToStored(b, newFleet(b, 2, lab.Options{}).startAll(), 200*time.Millisecond)
}

func BenchmarkSendToStoredUnderJunk(b *testing.B) {
	f := newFleet(b, 3, lab.Options{}).startAll()
	startFlood(f, 3, 2)
	time.Sleep(3 * time.Second)
	before := f.u[2].residentMB()
	sendToStored(b, f, 200*time.Millisecond)
	b.ReportMetric(before, "MB-before")
	b.ReportMetric(f.u[2].residentMB(), "MB-after")
}

func BenchmarkSendLines(b *testing.B) {
	const lines = 10_000
	d := newFleet(b, 2, lab.Options{}).startAll().u[1]
	for b.Loop() {
		send := exec.Command(d.fleet.program, "send", "--to", "crew", "--lines", "--socket", d.path(".sock"))
		send.Stdin = strings.NewReader(strings.Repeat("pump pressure 8 bar\n", lines))
		if err := send.Run(); err != nil {
			b.Fatal(err)
		}
	}
	b.ReportMetric(float64(b.N*lines)/b.Elapsed().Seconds(), "messages/s")
}
