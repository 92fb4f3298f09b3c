package sync

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"mcagent/internal/server/setup"
)

func status(code int) fault {
	return func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
		detach(r)
		w.WriteHeader(code)
	}
}

// storedThen lets the store act on a request before f spoils the answer.
func storedThen(f fault) fault {
	return func(w http.ResponseWriter, r *http.Request, store http.Handler) {
		if twin, _ := detach(r); !isNotification(r) {
			store.ServeHTTP(httptest.NewRecorder(), twin)
		}
		f(w, r, store)
	}
}

func cut(_ http.ResponseWriter, r *http.Request, _ http.Handler) {
	_, _ = io.CopyN(io.Discard, r.Body, r.ContentLength/2)
	panic(http.ErrAbortHandler)
}

func hang(_ http.ResponseWriter, r *http.Request, _ http.Handler) {
	detach(r)
	<-r.Context().Done()
}

func page200(contentType, body string) fault {
	return func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
		detach(r)
		w.Header().Set("Content-Type", contentType)
		_, _ = io.WriteString(w, body)
	}
}

type namedFault struct {
	fault fault
	code  Code
}

func faults() map[string]namedFault {
	return map[string]namedFault{
		"401": {status(401), Unauthorized}, "403": {status(403), Forbidden}, "413": {status(413), TooLarge},
		"429": {status(429), Throttled}, "500": {status(500), ServerFault}, "503": {status(503), ServerFault},
		"507": {status(507), OverQuota}, "511": {status(511), Intercepted}, "302": {status(302), Intercepted},
		"captive portal":    {page200("text/html", "<html>Welcome</html>"), Intercepted},
		"cut request":       {cut, Unreachable},
		"hung":              {hang, Stalled},
		"stored, then lost": {storedThen(cut), Unreachable},
		"stored, then hung": {storedThen(hang), Stalled},
		"stored, then 504":  {storedThen(status(504)), ServerFault},
		"stored, then half": {storedThen(page200("application/json", `{"bulkResponseList":{"resp`)), BadResponse},
	}
}

func impatient(c *Config) { c.Stall = 300 * time.Millisecond }

func hasProblem(s *Syncer, code Code) bool {
	return slices.ContainsFunc(s.Status().Problems, func(p *Problem) bool { return p.Code == code })
}

func settle(t *testing.T, s *Syncer) {
	t.Helper()
	eventually(t, "a round with no problem", func() bool { return s.SyncNow(t.Context()) == nil })
}

func TestEachFaultIsNamedAndLosesNothing(t *testing.T) {
	for name, f := range faults() {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			site, l := newSite(t, 1), newMemory(40)
			p := site.proxy()
			p.inject(func(w http.ResponseWriter, r *http.Request, store http.Handler) {
				if isUpload(r) {
					f.fault(w, r, store)
				} else {
					pass(w, r, store)
				}
			})
			var s atomic.Pointer[Syncer]
			var warned atomic.Bool
			syncer, _ := start(t, site.client(p.url, 0, func(c *Config) {
				if f.code == Stalled { // otherwise a slow machine would hide the fault behind a stall
					impatient(c)
				}
			}), l, Options{Manual: true, OnChange: func() {
				if s := s.Load(); s != nil && hasProblem(s, f.code) {
					warned.Store(true)
				}
			}})
			s.Store(syncer)
			if err := syncer.SyncNow(t.Context()); err == nil || !warned.Load() {
				t.Fatalf("got %v, and no warning %s", err, f.code)
			}
			p.inject(pass)
			settle(t, syncer)
			exactlyOnce(t, site.client(site.url, 0), l)
		})
	}
}

func TestExactlyOnceThroughFaultsAndKills(t *testing.T) {
	t.Parallel()
	site, l := newSite(t, 1), newMemory(1500)
	l.add(file("plan", 600<<10), file("photo", 900<<10))
	all := slices.Collect(maps.Values(faults()))
	var mu sync.Mutex
	var late []func()
	p := site.proxy()
	p.inject(func(w http.ResponseWriter, r *http.Request, store http.Handler) {
		switch dice := rand.N(12); {
		case dice < 2 && isUpload(r):
			twin, _ := detach(r)
			mu.Lock()
			late = append(late, func() { store.ServeHTTP(httptest.NewRecorder(), twin) })
			mu.Unlock()
			panic(http.ErrAbortHandler)
		case dice < 1 || dice < 6 && isUpload(r):
			all[rand.N(len(all))].fault(w, r, store)
		default:
			pass(w, r, store)
		}
	})
	// Dying just before a commit is the worst moment.
	killed := make(chan struct{}, 1)
	l.before = func(Changes) error {
		if rand.N(6) == 0 {
			signal(killed)
			return errors.New("killed")
		}
		return nil
	}
	for !l.done() {
		s, kill := start(t, site.client(p.url, 0, impatient), l, Options{})
		eventually(t, "the end, or a kill", func() bool {
			s.SetCoverage(rand.N(200) > 0)
			return signalled(killed) || l.done()
		})
		kill()
	}
	p.inject(pass)
	l.before = nil
	mu.Lock()
	for _, deliver := range late {
		deliver()
	}
	mu.Unlock()
	c := site.client(site.url, 0)
	s, _ := start(t, c, l, Options{})
	settle(t, s)
	exactlyOnce(t, c, l)
}

func TestRequestStoredAfterItsRepeatIsRemovedOnNotification(t *testing.T) {
	site, l := newSite(t, 1), newMemory(10)
	p, late := site.proxy(), make(chan func(), 1)
	var once atomic.Bool
	p.inject(func(w http.ResponseWriter, r *http.Request, store http.Handler) {
		if isUpload(r) && !once.Swap(true) {
			twin, _ := detach(r)
			late <- func() { store.ServeHTTP(httptest.NewRecorder(), twin) }
			panic(http.ErrAbortHandler)
		}
		pass(w, r, store)
	})
	start(t, site.client(p.url, 0), l, Options{})
	eventually(t, "the repeat", l.done)
	(<-late)()
	c := site.client(site.url, 0)
	eventually(t, "the duplicates go", func() bool { return len(everything(t, c, Query{})) == 10 })
	exactlyOnce(t, c, l)
}

func TestTwoDevicesOfOneUserAgreeOnOneObject(t *testing.T) {
	site, a, b := newSite(t, 1), newMemory(300), newMemory(300)
	sa, _ := start(t, site.client(site.url, 0), a, Options{})
	sb, _ := start(t, site.client(site.url, 0), b, Options{})
	for range 2 {
		settle(t, sa)
		settle(t, sb)
	}
	for _, l := range []*memory{a, b} {
		exactlyOnce(t, site.client(site.url, 0), l)
	}
}

func TestOneBadItemDoesNotBlockTheRest(t *testing.T) {
	site := newSite(t, 1, func(c *setup.Config) { c.Store.MaxBulk, c.Store.MaxUpload = 7, 512<<10 })
	l := newMemory(0)
	badFlag, unreadable, poison := message(1000), message(1001), message(1002)
	badFlag.Flags = []Flag{Flag(strings.Repeat("x", 100))}
	unreadable.Parts[0].Open = func(context.Context) (io.ReadCloser, error) { return nil, io.ErrClosedPipe }
	l.add(badFlag, unreadable, poison, file("huge", 600<<10), file("small", 100<<10))
	for n := range 50 {
		l.add(message(n))
	}
	p := site.proxy()
	p.inject(func(w http.ResponseWriter, r *http.Request, store http.Handler) {
		if _, body := detach(r); isUpload(r) && strings.Contains(body, string(poison.Correlation)) {
			w.WriteHeader(http.StatusInternalServerError)
		} else {
			pass(w, r, store)
		}
	})
	s, _ := start(t, site.client(p.url, 0), l, Options{Manual: true, Retry: time.Minute})
	eventually(t, "all but four", func() bool { return s.SyncNow(t.Context()) != nil && must(l.Backlog()) == 4 })
	for _, code := range []Code{Rejected, LocalFault, ServerFault, TooLarge} {
		if !hasProblem(s, code) {
			t.Errorf("no warning %s among %v", code, s.Status().Problems)
		}
	}
	if n := len(everything(t, site.client(site.url, 0), Query{})); n != 51 {
		t.Errorf("the store holds %d objects", n)
	}
}

func TestRetryAfterHoldsEveryRound(t *testing.T) {
	site := newSite(t, 1)
	p := site.proxy()
	p.inject(func(w http.ResponseWriter, r *http.Request, store http.Handler) {
		w.Header().Set("Retry-After", "3000")
		status(429)(w, r, store)
	})
	s, _ := start(t, site.client(p.url, 0), newMemory(1), Options{})
	eventually(t, "the warning", func() bool { return hasProblem(s, Throttled) })
	p.inject(pass)
	s.SetCoverage(false)
	s.SetCoverage(true)
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if err := s.SyncNow(ctx); !errors.Is(err, context.DeadlineExceeded) {
		t.Fatal(err)
	}
	header := http.Header{"Date": {"Tue, 01 Jan 2030 00:00:00 GMT"}, "Retry-After": {"Tue, 01 Jan 2030 00:02:00 GMT"}}
	if got := retryAfter(header); got != 2*time.Minute {
		t.Error("a date is not measured against the server's clock:", got)
	}
}

func ExampleProblem() {
	fmt.Println(refusal(http.StatusUnauthorized, ""))
	// Output: the message store does not accept the token (401 Unauthorized): renew the token, or install a current bundle
}
