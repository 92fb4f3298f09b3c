package msgstore

import (
	"compress/gzip"
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"regexp"
	"runtime"
	"strings"
	"sync"
	"testing"
	"testing/synctest"

	"mcagent/internal/server/setup"
	"mcagent/internal/server/storage"
	"mcagent/mcdata"
)

const (
	base     = "/nms/v1/mcdata/sip%3Aada%40fire.example"
	channels = "/notificationchannel/v1/sip%3Aada%40fire.example/channels"
	search   = base + "/objects/operations/search"
)

type rig struct {
	*Store
	t testing.TB
}

func newRig(t testing.TB, adjust func(*setup.Store)) rig {
	limits := setup.Default().Store
	if adjust != nil {
		adjust(&limits)
	}
	disk, err := storage.Open(t.TempDir(), Format)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { disk.Close() })
	s, err := New(disk, limits, slog.New(slog.DiscardHandler))
	if err == nil {
		err = s.SetUsers([]setup.User{{ID: "sip:ada@fire.example", Role: mcdata.Handset, TokenHash: setup.HashToken("t")}})
	}
	if err != nil {
		t.Fatal(err)
	}
	return rig{s, t}
}

func (r rig) send(method, url, body string) *httptest.ResponseRecorder {
	request := httptest.NewRequest(method, url, strings.NewReader(body))
	request.Header.Set("Authorization", "Bearer t")
	if strings.HasPrefix(body, "--outer") {
		request.Header.Set("Content-Type", "multipart/form-data; boundary=outer")
	}
	w := httptest.NewRecorder()
	r.ServeHTTP(w, request)
	return w
}

func (r rig) expect(status int, method, url, body string) string {
	r.t.Helper()
	w := r.send(method, url, body)
	if w.Code != status {
		r.t.Fatalf("%s %s gave %d %.300s, want %d", method, url, w.Code, w.Body, status)
	}
	return w.Body.String()
}

func fields(body, name string) (values []string) {
	for _, match := range regexp.MustCompile(`"`+name+`":\[?"([^"]*)"`).FindAllStringSubmatch(body, -1) {
		values = append(values, match[1])
	}
	return values
}

func field(body, name string) string { return first(fields(body, name)) }

func form(name, value, content string) string {
	return strings.ReplaceAll(`--outer
Content-Disposition: form-data; name="root-fields"

{"object":{"correlationId":"same","attributes":{"attribute":{"name":"`+name+`","value":"`+value+`"}}}}
--outer
Content-Disposition: form-data; name="attachments"
Content-Type: multipart/mixed; boundary=inner

--inner
Content-Type: text/plain

first
--inner

`+content+`
--inner--
--outer--
`, "\n", "\r\n")
}

func (r rig) upload(name, value, content string) string {
	r.t.Helper()
	return field(r.expect(201, "POST", base+"/objects", form(name, value, content)), "resourceURL")
}

func (r rig) blobs() int {
	blobs, _ := r.storage.Blobs()
	return len(blobs)
}

func TestEveryUploadIsANewObject(t *testing.T) {
	r := newRig(t, nil)
	a, b := r.upload("To", "crew", "second"), r.upload("To", "crew", "second")
	payload := r.expect(200, "GET", a+"/payload", "")
	if a == b || !strings.Contains(payload, "first") || r.expect(200, "GET", b+"/payloadParts/2", "") != "second" {
		t.Fatal(a, b, payload)
	}
	r.expect(200, "PUT", a+"/flags", `{"flagList":{"flag":["Archived","$Forwarded"]}}`)
	r.expect(204, "DELETE", a+"/flags/archived", "")
	r.expect(204, "PUT", a+"/flags/%5CSeen", "")
	if got := r.expect(200, "GET", a+"/flags", ""); got != `{"flagList":{"flag":["$Forwarded","\\Seen"]}}` {
		t.Error(got)
	}
	inbox := field(r.expect(200, "GET", a, ""), "parentFolder")
	page := r.expect(200, "GET", inbox+"?maxEntries=1", "")
	if rest := r.expect(200, "GET", inbox+"?fromCursor="+field(page, "cursor"), ""); !strings.Contains(page, a) || strings.Contains(rest, a) || !strings.Contains(rest, b) {
		t.Error(page, rest)
	}
	r.expect(200, "POST", base+"/objects/operations/bulkDelete", `{"bulkDelete":{"selectionCriteria":{"maxEntries":"9"}}}`)
	r.expect(404, "GET", b, "")
}

func TestSortByAttributePages(t *testing.T) {
	r := newRig(t, nil)
	for _, value := range []string{"b", "d", "a", "ab", "c", "b"} {
		r.upload("Rank", value, "")
	}
	var got []string
	for cursor := ""; ; {
		page := r.expect(200, "POST", search, `{"selectionCriteria":{"maxEntries":2,"fromCursor":"`+cursor+`","sortCriteria":{"criterion":{"type":"Attribute","name":"rank"}}}}`)
		if got, cursor = append(got, fields(page, "value")...), field(page, "cursor"); cursor == "" {
			break
		}
	}
	if strings.Join(got, " ") != "d c b b ab a" {
		t.Error(got)
	}
}

func TestLimitsRefuseAndLeaveNothing(t *testing.T) {
	r := newRig(t, func(s *setup.Store) { s.MaxUpload, s.Quota = 1<<20, 100<<10 })
	large := strings.Repeat("x", 60<<10)
	r.expect(400, "POST", search, strings.Repeat("[", 1000))
	r.expect(413, "POST", search, "["+strings.Repeat("0,", 200_000))
	r.expect(413, "POST", base+"/objects", form("a", "b", strings.Repeat(large, 20)))
	r.expect(400, "POST", base+"/folders", `{"folder":{"name":"x","parentFolderPath":"`+strings.Repeat("/a", 16)+`"}}`)
	whole := form("a", "b", large)
	for _, missing := range []int{4, 11, 15, 25, 1000} {
		r.expect(400, "POST", base+"/objects", whole[:len(whole)-missing])
	}
	kept := r.upload("a", "b", large)
	if r.expect(507, "POST", base+"/objects", whole); r.blobs() != 1 {
		t.Fatal("refused content was kept")
	}
	if r.expect(204, "DELETE", kept, ""); r.blobs() != 0 {
		t.Fatal("deleted content was kept")
	}
	r.upload("a", "b", large)
}

func TestRateLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, func(s *setup.Store) { s.Rate = 1 })
		for _, status := range []int{200, 200, 200, 200, 429} {
			r.expect(status, "GET", base+"/folders/root", "")
		}
	})
}

func TestRetrieveFileToStoreLocally(t *testing.T) {
	r := newRig(t, nil)
	object := r.upload(fileURL, "https://content.example/1", "")
	r.expect(501, "POST", object+"/retrieve", "")
	r.SetContentSource(func(_ context.Context, _ mcdata.ID, url string) (io.ReadCloser, string, error) {
		return io.NopCloser(strings.NewReader("from " + url)), "text/plain", nil
	})
	for range 2 {
		if got := r.expect(200, "GET", field(r.expect(200, "POST", object+"/retrieve", ""), "resourceURL"), ""); got != "from https://content.example/1" {
			t.Error(got)
		}
	}
}

func TestNotificationChannel(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, nil)
		channel := r.expect(201, "POST", channels, `{"notificationChannel":{"channelType":"LongPolling","channelLifetime":"40"}}`)
		poll := field(channel, "channelURL")
		r.expect(400, "POST", base+"/subscriptions", `{"nmsSubscription":{"callbackReference":{"notifyURL":"https://elsewhere.example/"}}}`)
		subscription := r.expect(201, "POST", base+"/subscriptions", `{"nmsSubscription":{"callbackReference":{"notifyURL":"`+field(channel, "callbackURL")+`"}}}`)
		news := make(chan string)
		go func() { news <- r.send("POST", poll, "").Body.String() }()
		synctest.Wait()
		object := r.upload("a", "b", "")
		if got := <-news; field(got, "resourceURL") != object {
			t.Fatal(got)
		}
		r.expect(204, "DELETE", object, "")
		for token, want := range map[string]string{field(subscription, "restartToken"): "deletedObject", "stale.1": "resetBox"} {
			r.expect(200, "POST", field(subscription, "resourceURL"), `{"nmsSubscriptionUpdate":{"restartToken":"`+token+`"}}`)
			if got := r.expect(200, "POST", poll, ""); !strings.Contains(got, want) {
				t.Fatal(got)
			}
		}
		r.expect(204, "DELETE", field(subscription, "resourceURL"), "")
		r.expect(200, "PUT", field(channel, "resourceURL")+"/channelLifetime", `{"notificationChannelLifetime":{"channelLifetime":60}}`)
		for _, status := range []int{200, 200, 200, 404} {
			r.expect(status, "POST", poll, "")
		}
	})
}

func FuzzRequest(f *testing.F) {
	paths := []string{
		base + "/objects", base + "/objects/operations/bulkCreation", search, base + "/objects/operations/bulkUpdate",
		base + "/objects/operations/bulkDelete", base + "/folders", base + "/folders/operations/search",
		base + "/folders/operations/copyToFolder", base + "/folders/operations/moveToFolder", base + "/subscriptions", channels,
	}
	for i := range paths {
		f.Add(uint8(i), form("To", "crew", "text"))
		f.Add(uint8(i), `{"selectionCriteria":{"maxEntries":1,"searchCriteria":{"criterion":{"type":"Date","value":"minDate=2020-01-01T00:00:00Z"}}},"folder":{"name":"a"}}`)
		f.Add(uint8(i), `{"targetSourceRef":{"targetRef":{"resourceURL":"root"},"sourceRefs":{"folders":{"folderReference":{"resourceURL":"root"}}}}}`)
	}
	r := newRig(f, func(s *setup.Store) { s.Rate = 1_000_000 })
	f.Fuzz(func(t *testing.T, path uint8, body string) {
		if w := r.send("POST", paths[int(path)%len(paths)], body); w.Code == http.StatusInternalServerError {
			t.Fatal(w.Body)
		}
	})
}

// A stalledClient takes nothing of a reply until it is released.
type stalledClient struct {
	*httptest.ResponseRecorder
	released <-chan struct{}
}

func (c stalledClient) Write(b []byte) (int, error) {
	<-c.released
	return c.ResponseRecorder.Write(b)
}

func TestStalledClientsHoldNoCompressor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const clients, each = 32, 256 << 10
		heap := func() int64 {
			var stats runtime.MemStats
			runtime.GC()
			runtime.ReadMemStats(&stats)
			return int64(stats.HeapAlloc)
		}
		request := httptest.NewRequest(http.MethodGet, base, nil)
		request.Header.Set("Accept-Encoding", "gzip")
		text, released, before := strings.Repeat("log ", 1000), make(chan struct{}), heap()
		var replies sync.WaitGroup
		for range clients {
			replies.Go(func() {
				w := stalledClient{httptest.NewRecorder(), released}
				err := reply(&call{Request: request, w: w}, http.StatusOK, "text", text)
				unpacked, errGzip := gzip.NewReader(w.Body)
				if err != nil || errGzip != nil {
					t.Error(err, errGzip)
				} else if got, err := decode[string](unpacked, "text"); err != nil || *got != text {
					t.Errorf("the reply differs: %v", err)
				}
			})
		}
		synctest.Wait()
		if held := heap() - before; held > clients*each {
			t.Errorf("%d stalled replies hold %d octets", clients, held)
		}
		close(released)
		replies.Wait()
	})
}

func TestPageEncodesAsTheLibraryWould(t *testing.T) {
	for objects := range 3 {
		for _, cursor := range []string{"", "next"} {
			page := objectList{Object: make([]wireObject, objects), Cursor: cursor}
			want, _ := json.Marshal(map[string]objectList{"objectList": page})
			if got, err := page.encode(); err != nil || string(got) != string(want) {
				t.Errorf("got %s, %v; want %s", got, err, want)
			}
		}
	}
}
