package sync

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"log"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"mcagent/internal/server"
	"mcagent/internal/server/setup"
	"mcagent/mcdata"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for patience := time.After(2 * time.Minute); !holds(); {
		select {
		case <-patience:
			t.Fatal("never happened:", what)
		case <-time.After(2 * time.Millisecond):
		}
	}
}

func userID(i int) mcdata.ID { return mcdata.ID(fmt.Sprintf("sip:u%d@fire.example", i)) }

func token(i int) string { return fmt.Sprint("token-", i) }

// A site is the real server on loopback.
type site struct {
	t      testing.TB
	ca     setup.CA
	config *setup.Config
	url    string
}

func newSite(t testing.TB, users int, adjust ...func(*setup.Config)) *site {
	s := &site{t: t, ca: must(setup.NewCA("test")), config: setup.Default()}
	s.config.Listen, s.config.TLS = "127.0.0.1:0", must(s.ca.Issue("127.0.0.1"))
	s.config.Store.Rate = 1_000_000 // tests poll
	for i := range users {
		s.config.Users = append(s.config.Users, setup.User{ID: userID(i), Role: mcdata.Handset, TokenHash: setup.HashToken(token(i))})
	}
	for _, fn := range adjust {
		fn(s.config)
	}
	dir, ready, ended := t.TempDir(), make(chan string, 1), make(chan error, 1)
	ctx, stop := context.WithCancel(context.Background())
	go func() {
		ended <- server.Run(ctx, s.config, dir, slog.New(slog.DiscardHandler), func(s *server.Server) { ready <- s.Addr.String() })
	}()
	select {
	case address := <-ready:
		s.url = "https://" + address
	case err := <-ended:
		t.Fatal(err)
	}
	t.Cleanup(func() { stop(); check(t, <-ended) })
	return s
}

func (s *site) client(url string, user int, adjust ...func(*Config)) *Client {
	config := Config{URL: url, User: userID(user), Token: token(user), TrustAnchor: []byte(s.ca.Certificate)}
	for _, fn := range adjust {
		fn(&config)
	}
	c := must(NewClient(config))
	s.t.Cleanup(c.Close)
	return c
}

// serve runs handler under the site's certificate.
func (s *site) serve(handler http.HandlerFunc) string {
	front := httptest.NewUnstartedServer(handler)
	front.TLS = &tls.Config{Certificates: []tls.Certificate{must(s.config.TLS.Pair())}}
	front.Config.ErrorLog = log.New(io.Discard, "", 0)
	front.StartTLS()
	s.t.Cleanup(front.Close)
	return front.URL
}

// A fault handles a request in place of the store, which it may call.
type fault func(w http.ResponseWriter, r *http.Request, store http.Handler)

// A proxy stands between a client and the store.
type proxy struct {
	url      string
	fault    atomic.Pointer[fault]
	requests atomic.Int64
}

func (p *proxy) inject(f fault) { p.fault.Store(&f) }

func pass(w http.ResponseWriter, r *http.Request, store http.Handler) { store.ServeHTTP(w, r) }

func (s *site) proxy() *proxy {
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM([]byte(s.ca.Certificate))
	transport := &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, MaxIdleConnsPerHost: 16}
	s.t.Cleanup(transport.CloseIdleConnections)
	store := &httputil.ReverseProxy{Transport: transport, ErrorLog: log.New(io.Discard, "", 0), Rewrite: func(r *httputil.ProxyRequest) {
		r.SetURL(must(url.Parse(s.url)))
		r.Out.Host = r.In.Host
	}}
	p := new(proxy)
	p.inject(pass)
	p.url = s.serve(func(w http.ResponseWriter, r *http.Request) {
		p.requests.Add(1)
		(*p.fault.Load())(w, r, store)
	})
	return p
}

// detach reads a request, so that it can be delivered after its client has gone.
func detach(r *http.Request) (*http.Request, string) {
	body, _ := io.ReadAll(r.Body)
	twin := r.Clone(context.Background())
	twin.Body, r.Body = io.NopCloser(bytes.NewReader(body)), io.NopCloser(bytes.NewReader(body))
	twin.Header.Del("Expect")
	return twin, string(body)
}

func isUpload(r *http.Request) bool {
	return strings.HasPrefix(r.Header.Get("Content-Type"), "multipart/")
}

func isNotification(r *http.Request) bool {
	return strings.Contains(r.URL.Path, "/channels") || strings.Contains(r.URL.Path, "/subscriptions")
}

func everything(t testing.TB, c *Client, q Query) (all []Object) {
	t.Helper()
	for {
		page, cursor, err := c.Search(context.Background(), q)
		check(t, err)
		if all, q.Cursor = append(all, page...), cursor; cursor == "" {
			return all
		}
	}
}

// exactlyOnce fails unless the box holds each of the ledger's items once, as the object that is linked.
func exactlyOnce(t testing.TB, c *Client, l *memory) {
	t.Helper()
	objects := everything(t, c, Query{})
	for _, o := range objects {
		if e := l.get(o.Correlation); e.link.Object != o.ID {
			t.Fatalf("the store holds %s as %s, and the ledger has %q", o.Correlation, o.ID, e.link.Object)
		}
	}
	if len(objects) != l.count() {
		t.Fatalf("the store holds %d objects for %d items", len(objects), l.count())
	}
}

// start runs a syncer in coverage until kill is called or the test ends.
func start(t testing.TB, c *Client, l Ledger, options Options) (s *Syncer, kill func()) {
	if options.Retry == 0 {
		options.Retry = time.Millisecond
	}
	s = NewSyncer(c, l, options)
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { s.Run(ctx) })
	s.SetCoverage(true)
	kill = func() { cancel(); running.Wait() }
	t.Cleanup(kill)
	return s, kill
}

func message(n int) Object {
	id := fmt.Sprintf("c2a9e0f4-7b13-4d58-9f06-%012d", n)
	return Object{
		Correlation: CorrelationID(id), Kind: Message,
		Attributes: map[string][]string{"Message-Id": {id}, "From": {"sip:ada@fire.example"}, "To": {"sip:crew@fire.example"}, "Text": {fmt.Sprint("log ", n)}},
		Parts: []Part{
			BytesPart("application/vnd.3gpp.mcdata-signalling", []byte(id)),
			BytesPart("application/vnd.3gpp.mcdata-payload", fmt.Appendf(nil, "log %d\r\n--", n)),
		},
	}
}

func file(name string, size int) Object {
	return Object{Correlation: CorrelationID(name), Kind: File, Parts: []Part{BytesPart("image/jpeg", bytes.Repeat([]byte{7}, size))}}
}

func content(ctx context.Context, p Part) ([]byte, error) {
	r, err := p.Open(ctx)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	return io.ReadAll(r)
}

// memory is a [Ledger] that keeps to its contract.
type memory struct {
	mu      sync.Mutex
	order   []*entry
	entries map[CorrelationID]*entry
	cursor  string
	commits int
	before  func(Changes) error // may fail a commit
}

type entry struct {
	Item
	link                Link
	read, owes, removed bool
}

func newMemory(messages int) *memory {
	l := &memory{entries: map[CorrelationID]*entry{}}
	for n := range messages {
		l.add(message(n))
	}
	return l
}

func (l *memory) locked(fn func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	fn()
}

func (l *memory) add(objects ...Object) {
	l.locked(func() {
		for _, o := range objects {
			l.insert(o)
		}
	})
}

func (l *memory) insert(o Object) {
	if l.entries[o.Correlation] == nil {
		l.entries[o.Correlation] = &entry{Item: Item{Object: o}}
		l.order = append(l.order, l.entries[o.Correlation])
	}
}

func (l *memory) get(id CorrelationID) (e entry) {
	l.locked(func() {
		if found := l.entries[id]; found != nil {
			e = *found
		}
	})
	return e
}

func (l *memory) markRead(id CorrelationID) {
	l.locked(func() { l.entries[id].read, l.entries[id].owes = true, true })
}

func (l *memory) where(limit int, test func(*entry) bool) (found []entry) {
	l.locked(func() {
		for _, e := range l.order {
			if len(found) != limit && !e.removed && test(e) {
				found = append(found, *e)
			}
		}
	})
	return found
}

func (l *memory) tally(test func(*entry) bool) (n int) {
	l.where(-1, func(e *entry) bool {
		if test(e) {
			n++
		}
		return false
	})
	return n
}

func (l *memory) count() int { return l.tally(func(*entry) bool { return true }) }

func (l *memory) done() bool { return must(l.Backlog()) == 0 }

func (l *memory) Backlog() (int, error) {
	return l.tally(func(e *entry) bool { return e.link.Object == "" }), nil
}

func (l *memory) Pending(files bool, limit int, skip func(CorrelationID) bool) (items []Item, _ error) {
	for _, e := range l.where(limit, func(e *entry) bool { return e.link.Object == "" && files == (e.Kind == File) && !skip(e.Correlation) }) {
		items = append(items, e.Item)
	}
	return items, nil
}

func (l *memory) Unflagged(limit int, skip func(CorrelationID) bool) (links []Link, _ error) {
	for _, e := range l.where(limit, func(e *entry) bool { return e.link.Object != "" && e.owes && !skip(e.Correlation) }) {
		links = append(links, Link{e.Correlation, e.link.Object, append(slices.Clone(e.link.Flags), Seen)})
	}
	return links, nil
}

func (l *memory) Lookup(ids []CorrelationID) (map[CorrelationID]Link, error) {
	known := map[CorrelationID]Link{}
	for _, id := range ids {
		if e := l.get(id); e.Correlation != "" {
			known[id] = e.link
		}
	}
	return known, nil
}

func (l *memory) Cursor() (cursor string, _ error) {
	l.locked(func() { cursor = l.cursor })
	return cursor, nil
}

func (l *memory) Commit(ctx context.Context, c Changes) error {
	if l.before != nil {
		if err := l.before(c); err != nil {
			return err
		}
	}
	links := slices.Clone(c.Linked)
	for _, o := range c.Arrived {
		for i, p := range o.Parts {
			data, err := content(ctx, p)
			if err != nil {
				return fmt.Errorf("storing a part: %w", err)
			}
			o.Parts[i] = BytesPart(p.ContentType, data)
		}
		links = append(links, Link{o.Correlation, o.ID, o.Flags})
	}
	l.add(c.Arrived...)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.commits++
	if c.Reset {
		for e := range maps.Values(l.entries) {
			e.link, e.InDoubt = Link{}, true
		}
	}
	for _, id := range c.Doubted {
		l.entries[id].InDoubt = true
	}
	for _, link := range links {
		e, seen := l.entries[link.Correlation], Seen.In(link.Flags)
		e.link, e.InDoubt, e.read, e.owes = link, false, e.read || seen, e.owes && !seen
	}
	for _, id := range c.Removed {
		l.entries[id].removed, l.entries[id].link = true, Link{}
	}
	if c.Cursor != "" {
		l.cursor = c.Cursor
	}
	return nil
}
