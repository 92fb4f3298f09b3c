package sync

import (
	"bytes"
	"context"
	"net/http"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// plainStore refuses our preset searches, as any other store would.
func plainStore(w http.ResponseWriter, r *http.Request, store http.Handler) {
	if _, body := detach(r); strings.Contains(body, "PresetSearch") {
		w.WriteHeader(http.StatusBadRequest)
	} else {
		pass(w, r, store)
	}
}

func TestReplacementHandsetIsRestoredAndKeptCurrent(t *testing.T) {
	for name, through := range map[string]fault{"our store": pass, "a plain store": plainStore} {
		t.Run(name, func(t *testing.T) {
			site, old := newSite(t, 1), newMemory(120)
			old.add(Object{Correlation: "report", Kind: Report}, file("empty", 0), file("medium", 50<<10), file("large", 2<<20))
			old.markRead(message(3).Correlation)
			p, c := site.proxy(), site.client(site.url, 0)
			p.inject(through)
			first, _ := start(t, site.client(p.url, 0), old, Options{})
			check(t, first.SyncNow(t.Context()))

			fresh := newMemory(50) // caught up off-network
			second, _ := start(t, site.client(p.url, 0), fresh, Options{})
			check(t, second.SyncNow(t.Context()))
			exactlyOnce(t, c, fresh)
			if n := len(everything(t, c, Query{Kind: Message})); n != 120 || !fresh.get(message(3).Correlation).read {
				t.Fatalf("%d messages are listed, or a read flag is lost", n)
			}
			for _, e := range old.where(-1, func(*entry) bool { return true }) {
				got := fresh.get(e.Correlation)
				if got.Kind != e.Kind || len(got.Parts) != len(e.Parts) || len(got.Attributes) != len(e.Attributes) {
					t.Fatalf("%s came back as %+v", e.Correlation, got)
				}
				for i, part := range e.Parts {
					if part.ContentType != got.Parts[i].ContentType || !bytes.Equal(must(content(t.Context(), part)), must(content(t.Context(), got.Parts[i]))) {
						t.Fatalf("part %d of %s differs", i, e.Correlation)
					}
				}
			}

			copied, deleted := old.get(message(5).Correlation).link, old.get(message(6).Correlation).link
			must(c.Copy(t.Context(), "Inbox", copied.Object))
			check(t, first.SyncNow(t.Context()))
			if n := len(everything(t, c, Query{Correlation: copied.Correlation})); n != 2 {
				t.Fatal("the user's copy was taken for a duplicate")
			}
			check(t, c.Delete(t.Context(), copied.Object, deleted.Object))
			old.markRead(message(7).Correlation)
			old.add(message(500))
			first.Kick()
			eventually(t, "notification", func() bool {
				return fresh.get(deleted.Correlation).removed && fresh.get(message(7).Correlation).read && fresh.get(message(500).Correlation).link.Object != ""
			})
			check(t, second.SyncNow(t.Context()))
			exactlyOnce(t, c, fresh)
		})
	}
}

func TestRequestsAndCommitsAreFew(t *testing.T) {
	site, l := newSite(t, 1), newMemory(2000)
	p := site.proxy()
	var requests, payloads atomic.Int64
	p.inject(func(w http.ResponseWriter, r *http.Request, store http.Handler) {
		if isNotification(r) {
			hang(w, r, store)
			return
		}
		if _, body := detach(r); r.Method == http.MethodGet || strings.Contains(body, presetContent) {
			payloads.Add(1)
		}
		requests.Add(1)
		pass(w, r, store)
	})
	s, _ := start(t, site.client(p.url, 0), l, Options{})
	check(t, s.SyncNow(t.Context()))
	check(t, s.SyncNow(t.Context()))
	before, commits := requests.Load(), l.commits
	if before > 40 || commits > 25 || payloads.Load() > 0 {
		t.Errorf("%d requests, %d commits, and %d fetches of our own uploads", before, commits, payloads.Load())
	}
	check(t, s.SyncNow(t.Context()))
	if n := requests.Load() - before; n != 1 || l.commits != commits {
		t.Errorf("nothing new took %d requests and %d commits", n, l.commits-commits)
	}
	before = requests.Load()
	fresh := newMemory(0)
	s, _ = start(t, site.client(p.url, 0), fresh, Options{})
	check(t, s.SyncNow(t.Context()))
	if n := requests.Load() - before; n > 10 || fresh.count() != 2000 {
		t.Errorf("%d messages were restored in %d requests", fresh.count(), n)
	}
}

func TestMessageDoesNotWaitForAFile(t *testing.T) {
	site, l := newSite(t, 1), newMemory(0)
	l.add(file("video", 1<<20), message(0))
	p, sending, release := site.proxy(), make(chan struct{}, 1), make(chan struct{})
	p.inject(func(w http.ResponseWriter, r *http.Request, store http.Handler) {
		if r.ContentLength > 1<<20 {
			signal(sending)
			<-release
		}
		pass(w, r, store)
	})
	s, _ := start(t, site.client(p.url, 0), l, Options{})
	<-sending
	l.add(message(1))
	s.Kick()
	eventually(t, "both messages", func() bool { return must(l.Backlog()) == 1 })
	close(release)
	eventually(t, "the file", l.done)
}

func TestWipedStoreGetsTheHistoryAgain(t *testing.T) {
	l := newMemory(20)
	for range 2 {
		site := newSite(t, 1)
		c := site.client(site.url, 0)
		s, kill := start(t, c, l, Options{})
		check(t, s.SyncNow(t.Context()))
		kill()
		exactlyOnce(t, c, l)
	}
}

func TestManualUploadsOnlyOnDemandAndInCoverage(t *testing.T) {
	site, l := newSite(t, 1), newMemory(3)
	s, _ := start(t, site.client(site.url, 0), l, Options{Manual: true})
	s.Kick()
	eventually(t, "a pull", func() bool { return must(l.Cursor()) != "" })
	s.SetCoverage(false)
	if err := s.SyncNow(t.Context()); err == nil || must(l.Backlog()) != 3 {
		t.Fatal("something was uploaded")
	}
	s.SetCoverage(true)
	if check(t, s.SyncNow(t.Context())); !l.done() {
		t.Fatal("something is left")
	}
}

// Requests are counted at a proxy, whose work is in the time too.
func benchmarkRounds(b *testing.B, prepare func(site *site) *memory) {
	var requests int64
	for range b.N {
		b.StopTimer()
		site := newSite(b, 1)
		p, l := site.proxy(), prepare(site)
		b.StartTimer()
		s, kill := start(b, site.client(p.url, 0), l, Options{Retry: 500 * time.Millisecond})
		check(b, s.SyncNow(context.Background()))
		b.StopTimer()
		kill()
		requests += p.requests.Load()
		exactlyOnce(b, site.client(site.url, 0), l)
	}
	b.ReportMetric(float64(requests)/float64(b.N), "requests/op")
}

func BenchmarkUpload10000(b *testing.B) {
	benchmarkRounds(b, func(*site) *memory { return newMemory(10_000) })
}

// BenchmarkUploadMemory reports the most that the live heap, the server's too,
// stands above the ledger's at any commit.
func BenchmarkUploadMemory(b *testing.B) {
	live := func() float64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return float64(m.HeapAlloc) / (1 << 20)
	}
	for _, messages := range []int{2000, 10_000} {
		b.Run(strconv.Itoa(messages), func(b *testing.B) {
			var most float64
			for b.Loop() {
				site, l := newSite(b, 1), newMemory(messages)
				base := live()
				l.before = func(Changes) error { most = max(most, live()-base); return nil }
				fill(b, site, l)
			}
			b.ReportMetric(most, "MiB")
		})
	}
}

func fill(b *testing.B, site *site, l *memory) {
	s, kill := start(b, site.client(site.url, 0), l, Options{})
	check(b, s.SyncNow(context.Background()))
	kill()
}

func BenchmarkRestore10000(b *testing.B) {
	benchmarkRounds(b, func(site *site) *memory {
		fill(b, site, newMemory(10_000))
		return newMemory(0)
	})
}

func BenchmarkNothingNew(b *testing.B) {
	site, l := newSite(b, 1), newMemory(1000)
	fill(b, site, l)
	p := site.proxy()
	s, _ := start(b, site.client(p.url, 0), l, Options{})
	eventually(b, "the first poll", func() bool { return s.SyncNow(context.Background()) == nil && p.requests.Load() > 50 })
	before := p.requests.Load()
	for b.Loop() {
		check(b, s.SyncNow(context.Background()))
	}
	b.ReportMetric(float64(p.requests.Load()-before)/float64(b.N), "requests/op")
}

func Benchmark100Devices(b *testing.B) {
	for b.Loop() {
		site := newSite(b, 100)
		var devices sync.WaitGroup
		for user := range 100 {
			l := newMemory(300)
			s, kill := start(b, site.client(site.url, user), l, Options{Retry: 500 * time.Millisecond})
			devices.Go(func() {
				defer kill()
				if err := s.SyncNow(context.Background()); err != nil || !l.done() {
					b.Error("a device did not finish:", err)
				}
			})
		}
		devices.Wait()
	}
}
