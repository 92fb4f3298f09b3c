package lab_test

import (
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/google/uuid"

	"mcagent/internal/core"
	"mcagent/internal/lab"
	"mcagent/internal/store"
	"mcagent/mcdata"
)

func (d *daemon) proc(name string) string {
	return string(must(os.ReadFile(fmt.Sprintf("/proc/%d/%s", d.process.Process.Pid, name))))
}

// anonymousMB is the heap and the stacks, without the program and any mapped file.
func (d *daemon) anonymousMB() float64 {
	_, rest, _ := strings.Cut(d.proc("status"), "RssAnon:")
	return must(strconv.ParseFloat(strings.Fields(rest)[0], 64)) * 1024 / 1e6
}

func (d *daemon) processorTime() time.Duration {
	const tick = 10 * time.Millisecond
	fields := strings.Fields(d.proc("stat"))
	return time.Duration(must(strconv.Atoi(fields[13]))+must(strconv.Atoi(fields[14]))) * tick
}

func median(times []time.Duration) float64 { return percentile(times, 50) }

func percentile(times []time.Duration, p int) (milliseconds float64) {
	return slices.Sorted(slices.Values(times))[(len(times)-1)*p/100].Seconds() * 1000
}

func timed(do func()) time.Duration {
	began := time.Now()
	do()
	return time.Since(began)
}

func BenchmarkIdleAmongSevenPeers(b *testing.B) {
	f := newFleet(b, 8, lab.Options{}).startAll()
	must(f.u[2].Send(b.Context(), drafts(200)))
	time.Sleep(15 * time.Second)
	d := f.u[1]
	before := d.processorTime()
	for b.Loop() {
		time.Sleep(20 * time.Second)
	}
	b.ReportMetric(100*(d.processorTime()-before).Seconds()/b.Elapsed().Seconds(), "%core")
	b.ReportMetric(d.residentMB(), "MB-resident")
}

// stock gives a stopped daemon a history, in conversations of ten. The IDs ascend, or this would take an hour.
func (d *daemon) stock(messages int) {
	s := must(store.Open(d.state))
	defer s.Close()
	idOf := func(n int) uuid.UUID { return uuid.UUID{1, byte(n >> 24), byte(n >> 16), byte(n >> 8), byte(n)} }
	for n := range messages {
		s.Add(&store.Message{ID: idOf(n), Conversation: idOf(n / 10), From: "sip:u2@fire.example", To: "sip:crew@fire.example",
			Group: true, Protected: true, Request: mcdata.RequestDelivery, Told: mcdata.Delivered, SentAt: 1_800_000_000, Hops: 1,
			Payloads: []mcdata.Payload{{Type: mcdata.Text, Data: []byte("pump pressure 8 bar")}}})
		if n%5000 == 0 || n == messages-1 {
			if err := s.Commit(); err != nil {
				d.fleet.t.Fatal(err)
			}
		}
	}
}

func BenchmarkLongHistory(b *testing.B) {
	for _, messages := range []int{1000, 100_000, 1_000_000} {
		b.Run(strconv.Itoa(messages), func(b *testing.B) {
			f := newFleet(b, 2, lab.Options{})
			d, peer := f.u[1], f.u[2]
			defer os.RemoveAll(d.state)
			d.stock(messages)
			peer.start()
			var starts, pages []time.Duration
			var heap float64
			for b.Loop() {
				starts = append(starts, timed(func() { d.launch(); peer.awaitPresence(d, true) }))
				d.awaitStatus("its start", func(core.Status) bool { return true })
				for range 20 {
					pages = append(pages, timed(func() { must(d.Messages(b.Context(), core.Page{})) }))
				}
				heap = max(heap, d.anonymousMB())
				d.stop(syscall.SIGTERM)
				peer.awaitPresence(d, false)
			}
			b.ReportMetric(median(starts), "ms-to-air")
			b.ReportMetric(median(pages), "ms/page")
			b.ReportMetric(heap, "MB-heap")
			var report store.Report
			b.ReportMetric(timed(func() { report = must(store.Check(b.Context(), d.state)) }).Seconds(), "s/check")
			b.ReportMetric(float64(report.Size)/1e6, "MB-file")
		})
	}
}

// BenchmarkTurnsUnderBacklog times a request, which waits for a turn, while and after messages are queued at 2 Mbit/s.
func BenchmarkTurnsUnderBacklog(b *testing.B) {
	for _, backlog := range []int{3000, 10_000, 30_000} {
		b.Run(strconv.Itoa(backlog), func(b *testing.B) {
			f := newFleet(b, 2, lab.Options{Rate: "2mbit"})
			d := f.u[1]
			d.flags = []string{"--rate", "2mbit"}
			f.startAll()
			status := func() time.Duration {
				time.Sleep(5 * time.Millisecond)
				return timed(func() { must(d.Status(b.Context())) })
			}
			send := exec.Command(f.program, "send", "--to", "crew", "--lines", "--socket", d.path(".sock"))
			send.Stdin = strings.NewReader(strings.Repeat("pump pressure 8 bar\n", backlog))
			ended := make(chan error, 1)
			go func() { ended <- send.Run() }()
			var during, after []time.Duration
			for len(during) == 0 || len(ended) == 0 {
				during = append(during, status())
			}
			if err := <-ended; err != nil {
				b.Fatal(err)
			}
			resident, heap := d.residentMB(), d.anonymousMB()
			queued, spent := must(d.Status(b.Context())).Outbox, d.processorTime()
			for b.Loop() {
				after = append(after, status())
			}
			drained := max(queued-must(d.Status(b.Context())).Outbox, 1)
			b.ReportMetric((d.processorTime()-spent).Seconds()*1000/float64(drained), "cpu-ms/message")
			b.ReportMetric(resident, "MB-resident")
			b.ReportMetric(heap, "MB-heap")
			b.ReportMetric(percentile(during, 95), "ms-p95-while-queueing")
			b.ReportMetric(median(after), "ms-p50-after")
			b.ReportMetric(percentile(after, 95), "ms-p95-after")
			b.ReportMetric(median([]time.Duration{timed(func() {
				f.u[2].awaitMessage(must(d.Send(b.Context(), []core.Draft{{To: "crew", Text: "Mayday", Priority: mcdata.Emergency}}))[0])
			})}), "ms-mayday")
			d.stop(syscall.SIGKILL)
			b.ReportMetric(median([]time.Duration{timed(d.start)}), "ms-restart")
		})
	}
}
