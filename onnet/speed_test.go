package onnet_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"runtime"
	"slices"
	"syscall"
	"testing"
	"time"

	"mcagent/internal/server/setup"
	"mcagent/mcdata"
	"mcagent/onnet"
)

// crowd returns 1,000 clients that have no coverage yet. The first 101 are the crew.
func crowd(b *testing.B, arrived chan<- time.Time) []*device {
	var ids []mcdata.ID
	w := newWorld(b, func(c *setup.Config) {
		for i := range 1000 {
			ids = append(ids, mcdata.ID(fmt.Sprintf("sip:u%d@fire.example", i)))
			c.Users = append(c.Users, setup.User{ID: ids[i], Role: mcdata.Handset, TokenHash: setup.HashToken(tokenOf(ids[i]))})
		}
		crewIn(c).Members = ids[:101]
	})
	devices := make([]*device, len(ids))
	for i, id := range ids {
		devices[i] = w.device(id, plain, func(c *onnet.Config) {
			c.Handle = func(context.Context, onnet.Arrival) error { arrived <- time.Now(); return nil }
		})
	}
	return devices
}

// meter reports the processor time of an operation, which other load on the machine does not stretch.
func meter(b *testing.B) (report func()) {
	used := func() float64 {
		var usage syscall.Rusage
		must(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
		return float64(usage.Utime.Nano()+usage.Stime.Nano()) / 1e6
	}
	before := used()
	return func() { b.ReportMetric((used()-before)/float64(b.N), "cpu-ms/op") }
}

func coverAll(devices []*device, covered bool) {
	for _, d := range devices {
		d.SetCoverage(covered)
	}
	for _, d := range devices {
		d.cover(covered)
	}
}

// An operation is 1,000 clients connecting over TLS at once, until all are affiliated.
func BenchmarkRegister1000(b *testing.B) {
	devices := crowd(b, nil)
	defer meter(b)()
	for b.Loop() {
		coverAll(devices, false)
		coverAll(devices, true)
	}
	runtime.GC()
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	b.ReportMetric(float64(memory.HeapAlloc+memory.StackInuse)/(1<<20), "MiB-both-ends")
}

// An operation is one message reaching 100 members, among 1,000 registered clients.
func BenchmarkFanOutTo100(b *testing.B) {
	arrived := make(chan time.Time, 100)
	devices := crowd(b, arrived)
	coverAll(devices, true)
	var delays []time.Duration
	defer meter(b)()
	for b.Loop() {
		began := time.Now()
		devices[0].say(crew, "all units: stage at the north gate")
		for range 100 {
			delays = append(delays, (<-arrived).Sub(began))
		}
	}
	slices.Sort(delays)
	b.ReportMetric(delays[len(delays)/2].Seconds()*1000, "p50-ms")
	b.ReportMetric(delays[len(delays)*95/100].Seconds()*1000, "p95-ms")
}

// An operation is a file of 64 MiB going from one client to another, over TLS and by way of the server's disk.
func BenchmarkFile(b *testing.B) {
	content := randomBytes(64 << 20)
	size := int64(len(content))
	run := func(name string, move func(from, to *device, received <-chan error) (url string)) {
		b.Run(name, func(b *testing.B) {
			w, received := newWorld(b), make(chan error, 1)
			from, to := w.join(ada, plain), w.join(ben, plain, func(c *onnet.Config) {
				c.Handle = func(context.Context, onnet.Arrival) error { return nil }
				c.ReceiveFile = func(_ context.Context, _ onnet.Arrival, _ int64, accept func() (io.Reader, error)) error {
					file, err := accept()
					if err == nil {
						_, err = io.CopyN(struct{ io.Writer }{io.Discard}, file, size) // a plain writer, as a download has
					}
					received <- err
					return err
				}
			})
			b.SetBytes(size)
			defer meter(b)()
			for b.Loop() {
				url := move(from, to, received)
				b.StopTimer()
				must(b, from.Remove(b.Context(), url))
				b.StartTimer()
			}
		})
	}
	run("HTTP", func(from, to *device, _ <-chan error) string {
		url, err := from.Upload(from.t.Context(), ben, false, bytes.NewReader(content), size)
		must(from.t, err)
		_, err = to.Download(to.t.Context(), url, io.Discard, 0, size)
		must(to.t, err)
		return url
	})
	run("MSRP", func(from, to *device, received <-chan error) string {
		url := from.push(ben, content)
		must(to.t, receive(to.t, received))
		return url
	})
}
