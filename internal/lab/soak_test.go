package lab_test

import (
	"bytes"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"mcagent/internal/config"
	"mcagent/internal/core"
	"mcagent/internal/lab"
	"mcagent/internal/server/setup"
)

var soak = flag.Duration("soak", 20*time.Minute, "how long BenchmarkSoak runs")

// A gauge is something about a process that must not grow.
type gauge struct {
	name    string
	slack   float64 // what it may rise by, beside a tenth
	read    func() float64
	samples []float64
}

func (d *daemon) gauges() []*gauge {
	return []*gauge{
		{name: d.id.User() + "-descriptors", slack: 3, read: func() float64 {
			return float64(len(must(os.ReadDir(fmt.Sprintf("/proc/%d/fd", d.process.Process.Pid)))))
		}},
		{name: d.id.User() + "-MB-heap", slack: 2, read: d.anonymousMB},
	}
}

func (d *daemon) goroutines() float64 {
	_, rest, _ := strings.Cut(d.fleet.Run(d.host, d.fleet.program, "metrics", "--socket", d.path(".sock")), "\ngo_goroutines ")
	return must(strconv.ParseFloat(strings.Fields(rest)[0], 64))
}

// A schedulerTrace counts the goroutines of the server, which has no metrics, in what its runtime prints each second.
type schedulerTrace struct {
	partial  []byte // a line
	counting int64
	counted  atomic.Int64
}

// A goroutine that has ended stays in the list, with status 6, until it is used again.
var liveGoroutine = regexp.MustCompile(`^  G\d+: status=[^6]`)

func (s *schedulerTrace) follow(process *exec.Cmd) {
	process.Env, process.Stderr = append(process.Environ(), "GODEBUG=schedtrace=1000,scheddetail=1"), s
}

func (s *schedulerTrace) Write(b []byte) (int, error) {
	text := append(s.partial, b...)
	end := bytes.LastIndexByte(text, '\n') + 1
	for line := range bytes.Lines(text[:end]) {
		if bytes.HasPrefix(line, []byte("SCHED ")) {
			s.counted.Store(s.counting)
			s.counting = 0
		} else if liveGoroutine.Match(line) {
			s.counting++
		}
	}
	s.partial = text[end:]
	return len(b), nil
}

func (s *schedulerTrace) goroutines() float64 { return float64(s.counted.Load()) }

// quarter returns the median in one quarter of the run.
func (g *gauge) quarter(n int) float64 {
	part := slices.Sorted(slices.Values(g.samples[len(g.samples)*(n-1)/4 : len(g.samples)*n/4]))
	return part[len(part)/2]
}

// BenchmarkSoak has five daemons talk through kills, partitions and lost coverage. A handset, a gateway
// and the server are never killed: they must not grow between the second quarter and the last.
func BenchmarkSoak(b *testing.B) {
	const post, step = 6, 500 * time.Millisecond
	// What is carried and remembered is bounded by time, so that is made short enough to level off.
	const retention = config.Duration(3 * time.Minute)
	var trace schedulerTrace
	f, server := newServedFleet(b, post, func(c *setup.Config, server *exec.Cmd) {
		c.Delivery.TimeToLive = retention
		trace.follow(server)
	})
	ctx, random, crew := b.Context(), rand.New(rand.NewPCG(1, 1)), f.u[1:post]
	for _, d := range crew {
		bundle := must(config.Load(d.path(".toml")))
		bundle.Carry.Retention = retention
		if err := bundle.Write(d.path(".toml")); err != nil {
			b.Fatal(err)
		}
		d.start()
	}
	f.Loss(10)
	gauges := (&daemon{id: "sip:server@fire.example", process: server}).gauges()
	gauges = append(gauges, &gauge{name: "server-goroutines", slack: 5, read: trace.goroutines})
	for _, d := range crew[:2] {
		gauges = append(append(gauges, d.gauges()...), &gauge{name: d.id.User() + "-goroutines", slack: 5, read: d.goroutines})
	}
	var sent []core.Message
	kills := 0
	for b.Loop() {
		for turn, end := 0, time.Now().Add(*soak); time.Now().Before(end); turn++ {
			d := crew[random.IntN(len(crew))]
			sent = append(sent, must(d.Send(ctx, []core.Draft{{To: "crew", Text: fmt.Sprint("turn ", turn)}}))...)
			switch turn % 40 {
			case 0:
				f.Range([]int{1, 2, 4}, []int{3, 5})
			case 5:
				path := d.path(".plan")
				if err := os.WriteFile(path, make([]byte, 100_000), 0o600); err != nil {
					b.Fatal(err)
				}
				sent = append(sent, d.cli("send", "--to", "crew", "--mandatory", "--file", path))
			case 10, 30:
				victim := crew[2+random.IntN(3)]
				victim.stop(syscall.SIGKILL)
				victim.start()
				kills++
			case 15:
				f.IP(2, "route", "del", "default")
			case 20:
				f.Range()
				must(d.RaiseAlert(ctx, "crew"))
				must(d.CancelAlert(ctx, ""))
			case 25:
				f.IP(2, "route", "add", "default", "via", "192.0.2.10")
			case 35: // either may be refused, since coverage comes and goes
				_, _ = crew[1].ReleaseSession(ctx, "crew")
				_, _ = crew[1].OpenSession(ctx, core.SessionDraft{With: "crew"})
			}
			for _, g := range gauges {
				if turn%9 == 0 {
					g.samples = append(g.samples, g.read())
				}
			}
			time.Sleep(step)
		}
	}
	f.Range()
	for _, m := range sent {
		for _, d := range crew {
			lab.Eventually(b, fmt.Sprintf("all of %q at %s", m.Text, d.id), func() bool {
				got, err := d.Message(ctx, m.ID.String())
				return err == nil && (got.File == nil || got.File.State == core.FileComplete)
			})
		}
	}
	b.ReportMetric(float64(len(sent)), "messages")
	b.ReportMetric(float64(kills), "kills")
	for _, g := range gauges {
		early, late := g.quarter(2), g.quarter(4)
		if b.Logf("%s: %.1f, then %.1f", g.name, early, late); late > 1.1*early+g.slack {
			b.Errorf("%s has grown", g.name)
		} else if late == 0 {
			b.Errorf("%s was not measured", g.name)
		}
	}
}
