package api

import (
	"bufio"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/google/uuid"
	"golang.org/x/sync/errgroup"

	"mcagent/internal/agent"
	"mcagent/internal/core"
	"mcagent/internal/lab/air"
	"mcagent/internal/provision"
	"mcagent/mcdata"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// serve runs Ada's agent, alone on its channel, and returns its client and what stops it.
func serve(t testing.TB) (*Client, func()) {
	t.Helper()
	t.Chdir(t.TempDir())
	authority, err := provision.NewAuthority(rand.Reader)
	check(t, err)
	crew := []mcdata.ID{"sip:crew@fire.example"}
	check(t, authority.Enrol([]provision.Member{{ID: "sip:ada@fire.example", Groups: crew}, {ID: "sip:ben@fire.example", Groups: crew}},
		provision.Options{Interface: "air"}))
	log := slog.New(slog.DiscardHandler)
	a, err := agent.Open(agent.Options{Bundle: authority.Bundles()[0], StateDir: "state", Log: log, Link: air.New().Link()})
	check(t, err)
	listener, err := Listen(t.Context(), "a.sock")
	check(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	var tasks errgroup.Group
	tasks.Go(func() error { return a.Run(ctx) })
	tasks.Go(func() error { return Serve(ctx, listener, a, log) })
	client := NewClient("a.sock")
	stop := sync.OnceFunc(func() {
		client.Close()
		cancel()
		check(t, tasks.Wait())
	})
	t.Cleanup(stop)
	return client, stop
}

func drafts(n int, text string) []core.Draft {
	batch := make([]core.Draft, n)
	for i := range batch {
		batch[i] = core.Draft{To: "crew", Text: text}
	}
	return batch
}

// stall opens an event stream, and reads only its header.
func stall(t *testing.T) (int, io.Reader) {
	t.Helper()
	conn, err := net.Dial("unix", "a.sock")
	check(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	_, err = fmt.Fprint(conn, "GET /v1/events HTTP/1.1\r\nHost: mcagent\r\n\r\n")
	check(t, err)
	response, err := http.ReadResponse(bufio.NewReader(conn), nil) //nolint:bodyclose // closing would read to the end
	check(t, err)
	return response.StatusCode, response.Body
}

func TestStalledWatcherHoldsNobodyUpAndMissesNothing(t *testing.T) {
	client, stop := serve(t)
	_, stream := stall(t)
	stall(t) // never reads again, and must not keep the server from stopping

	missing := map[uuid.UUID]bool{}
	for range 10 { // megabytes, where a socket holds a few hundred kilobytes
		stored, err := client.Send(t.Context(), drafts(100, strings.Repeat("x", 2000)))
		check(t, err)
		for _, m := range stored {
			missing[m.ID] = true
		}
	}
	var seq uint64
	for decoder := json.NewDecoder(stream); len(missing) > 0; {
		var event core.Event
		check(t, decoder.Decode(&event))
		if event.Seq <= seq {
			t.Fatalf("event %d follows %d", event.Seq, seq)
		}
		if seq = event.Seq; event.Message != nil {
			delete(missing, event.Message.ID)
		}
	}
	stop()
}

func TestWatchersCannotShutOutAnAlert(t *testing.T) {
	client, _ := serve(t)
	for range maxWatchers {
		stall(t)
	}
	if status, _ := stall(t); status != http.StatusServiceUnavailable {
		t.Errorf("one watcher too many got status %d", status)
	}
	_, err := client.RaiseAlert(t.Context(), "")
	check(t, err)
}

func TestHostileTextStaysOneEvent(t *testing.T) {
	const text = "\"}\n{\"type\":\"alert\"}\r\x00\x1b[2J\u009b\u202e\u2028</script>🚒"
	client, _ := serve(t)
	_, err := client.Send(t.Context(), drafts(1, text))
	check(t, err)
	seen := errors.New("seen")
	err = client.Watch(t.Context(), new(uint64), func(events []core.Event) error {
		for _, event := range events {
			if event.Type == core.AlertEvent || event.Message != nil && event.Message.Text != text {
				return fmt.Errorf("got %+v", event)
			} else if event.Message != nil {
				return seen
			}
		}
		return nil
	})
	if !errors.Is(err, seen) {
		t.Error(err)
	}
}

func TestRefusedBatchReturnsWhatWasStored(t *testing.T) {
	client, _ := serve(t)
	batch := drafts(3, "hello")
	batch[2].To = "nobody"
	stored, err := client.Send(t.Context(), batch)
	if refusal, ok := errors.AsType[*core.Error](err); !ok || refusal.Code != core.NotFound || len(stored) != 2 {
		t.Errorf("stored %d: %v", len(stored), err)
	}
}

func TestRequestsAndTheirAnswers(t *testing.T) {
	client, _ := serve(t)
	for _, c := range []struct {
		request, body string
		status        int
		answer        string
	}{
		{"GET /v1/alerts", "", 200, "[]"},
		{"GET /v1/messages?after=0", "", 200, "[]"},
		{"POST /v1/messages", `{"to":"crew","text":"half \ud83d"}`, 200, "half \ufffd"},
		{"POST /v1/alerts", "", 200, `"state":"active"`},
		{"GET /v2/status", "", 404, `"code":"not-found"`},
		{"DELETE /v1/messages", "", 405, "takes GET, POST"},
		{"GET /v1/messages?limt=5", "", 400, "unknown parameter"},
		{"GET /v1/messages?limit=-1", "", 400, "whole number"},
		{"GET /v1/messages?limit=1001", "", 400, "at most 1000"},
		{"GET /v1/messages?before=1&after=1", "", 400, "not both"},
		{"GET /v1/messages?with=%ff", "", 400, "not valid UTF-8"},
		{"GET /v1/alerts?all=yes", "", 400, "true or false"},
		{"GET /v1/events?since=now", "", 400, "whole number"},
		{"POST /v1/messages", "to=crew", 400, "not JSON"},
		{"POST /v1/messages", `{"to":"crew"`, 400, "ends too soon"},
		{"POST /v1/messages", `{"to":"crew","txt":"x"}`, 400, `unknown field \"txt\"`},
		{"POST /v1/messages", `{"to":7}`, 400, "to cannot be a JSON number"},
		{"POST /v1/messages", `{"priority":"high"}`, 400, "imminent-peril"},
		{"POST /v1/messages", `{}{}`, 400, "goes on after"},
		{"POST /v1/messages", "{\"to\":\"crew\",\"text\":\"\xe4\"}", 400, "not valid UTF-8"},
		{"POST /v1/messages", `{"to":"crew","text":"` + strings.Repeat("x", 5000) + `"}`, 413, "4000"},
		{"POST /v1/messages", strings.Repeat(" ", MaxBody+1), 413, `"code":"too-large"`},
		{"POST /v1/messages/batch", "[]", 400, "one draft or more"},
		{"POST /v1/messages/batch", "[" + strings.Repeat("{},", MaxBatch) + "{}]", 413, "limit is 1000"},
		{"PUT /v1/position", `{"latitude":1}`, 400, "both latitude and longitude"},
		{"PUT /v1/position", `{"latitude":91,"longitude":0}`, 400, `"code":"invalid"`},
	} {
		method, path, _ := strings.Cut(c.request, " ")
		request, err := http.NewRequestWithContext(t.Context(), method, "http://mcagent"+path, strings.NewReader(c.body))
		check(t, err)
		response, err := client.transport.RoundTrip(request)
		check(t, err)
		answer, err := io.ReadAll(response.Body)
		check(t, errors.Join(err, response.Body.Close()))
		if response.StatusCode != c.status || !json.Valid(answer) || !strings.Contains(string(answer), c.answer) {
			t.Errorf("%s %.40q: got %d %s, want %d with %s", c.request, c.body, response.StatusCode, answer, c.status, c.answer)
		}
	}
}

func BenchmarkSendBatch(b *testing.B) {
	client, _ := serve(b)
	batch := drafts(100, "pump 2 at 8 bar")
	for b.Loop() {
		_, err := client.Send(b.Context(), batch)
		check(b, err)
	}
	b.ReportMetric(float64(b.N*len(batch))/b.Elapsed().Seconds(), "messages/s")
}
