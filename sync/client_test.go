package sync

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"mcagent/internal/server/setup"
	"mcagent/mcdata"
	"mcagent/sync/internal/nms"
)

func expectCode(t *testing.T, err error, code Code) {
	t.Helper()
	if p, ok := errors.AsType[*Problem](err); !ok || p.Code != code {
		t.Errorf("got %v, want %s", err, code)
	}
}

func listFolders(c *Client) error {
	_, err := c.Folders(context.Background(), "/", "")
	return err
}

func TestObjectAndFolderOperations(t *testing.T) {
	site := newSite(t, 2, func(c *setup.Config) { c.Users[1].MayRead = []mcdata.ID{userID(0)} })
	ctx, c := t.Context(), site.client(site.url, 0)
	stored := must(c.upload(ctx, "/a/b", []Object{message(0), message(1), message(2), file("plan", 40<<10)}))
	id := func(i int) ObjectID { return stored[i].id }
	expect := func(q Query, want ...ObjectID) {
		t.Helper()
		var got []ObjectID
		for _, o := range everything(t, c, q) {
			got = append(got, o.ID)
		}
		if !slices.Equal(got, want) {
			t.Errorf("%+v found %v, want %v", q, got, want)
		}
	}
	check(t, c.Flag(ctx, Seen, true, id(0), id(1)))
	check(t, c.Flag(ctx, `\seen`, false, id(0)))
	check(t, c.Move(ctx, "Inbox", id(2)))
	expect(Query{Kind: Message, NewestFirst: true, Limit: 2}, id(2), id(1), id(0))
	expect(Query{Kind: File}, id(3))
	expect(Query{Flags: map[Flag]bool{Seen: true}}, id(1))
	expect(Query{Text: "LOG 2", Attributes: map[string]string{"from": "sip:ada@fire.example"}}, id(2))
	expect(Query{Folder: "/a/b", Limit: 1, Since: time.Unix(0, 0)}, id(0), id(1), id(3))
	expect(Query{Until: time.Unix(1, 0)})

	check(t, c.CreateFolder(ctx, "c"))
	expectCode(t, c.CreateFolder(ctx, "c"), Rejected)
	check(t, c.CopyFolder(ctx, "a", "c", "twin"))
	check(t, c.MoveFolder(ctx, "c/twin/b", "/", ""))
	expectCode(t, c.MoveFolder(ctx, "c", "c/twin", ""), Rejected)
	check(t, c.DeleteFolder(ctx, "a"))
	if got := strings.Join(must(c.Folders(ctx, "", "")), " "); got != "/ /Inbox /b /c /c/twin" {
		t.Error(got)
	}
	if got := must(c.Folders(ctx, "c", "twin")); len(got) != 1 {
		t.Error(got)
	}
	expectCode(t, c.Delete(ctx, id(0), id(2)), NotFound)
	expect(Query{Folder: "Inbox"})

	dispatcher := site.client(site.url, 1).Box(userID(0))
	twin := must(dispatcher.Get(ctx, everything(t, dispatcher, Query{Kind: File})[0].ID))
	if twin.Folder != "/b" || len(must(content(ctx, twin.Parts[0]))) != 40<<10 {
		t.Errorf("the copy did not outlive its original: %+v", twin)
	}
	expectCode(t, dispatcher.Delete(ctx, twin.ID), Forbidden)
	expectCode(t, listFolders(c.Box(userID(1))), Forbidden)
}

func TestProbe(t *testing.T) {
	site := newSite(t, 1)
	var dials atomic.Int64
	check(t, site.client(site.url, 7, func(c *Config) {
		c.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
			dials.Add(1)
			return new(net.Dialer).DialContext(ctx, network, address)
		}
	}).Probe(t.Context()))
	if dials.Load() != 1 {
		t.Error("the dial function was not used")
	}
	stranger := func(c *Config) { c.TrustAnchor = []byte(must(setup.NewCA("other")).Certificate) }
	expectCode(t, site.client(site.url, 0, stranger).Probe(t.Context()), Untrusted)
	portal := func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "<html>Sign in") }
	expectCode(t, site.client(site.serve(portal), 0).Probe(t.Context()), Intercepted)
	clear := httptest.NewServer(http.HandlerFunc(portal))
	defer clear.Close()
	expectCode(t, site.client("https://"+clear.Listener.Addr().String(), 0).Probe(t.Context()), Intercepted)
}

func TestClockOf1970(t *testing.T) {
	site := newSite(t, 1)
	ours := site.client(site.url, 0)
	ours.transport.TLSClientConfig.Time = func() time.Time { return time.Unix(5, 0) }
	check(t, ours.Probe(t.Context()))

	operator := &x509.Certificate{NotBefore: time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC), NotAfter: time.Date(2027, 1, 1, 0, 0, 0, 0, time.UTC)}
	failure := &tls.CertificateVerificationError{UnverifiedCertificates: []*x509.Certificate{operator}, Err: x509.CertificateInvalidError{Reason: x509.Expired}}
	if p := connectionProblem("store", failure, time.Unix(5, 0).UTC()); p.Code != WrongClock || !strings.Contains(p.Message, "1970-01-01") {
		t.Error(p)
	}
}

func TestTokenGoesNowhereElse(t *testing.T) {
	site := newSite(t, 1)
	elsewhere := site.serve(func(http.ResponseWriter, *http.Request) { t.Error("another server was called") })
	c := site.client(site.serve(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case strings.HasSuffix(r.URL.Path, "/moved"):
			http.Redirect(w, r, "/here", http.StatusFound)
		case r.URL.Path == "/here":
			fmt.Fprintf(w, `{"object":{"payloadPart":{"href":"%s/1","size":"1"}}}`, elsewhere)
		case strings.HasSuffix(r.URL.Path, "/channels"):
			fmt.Fprintf(w, `{"notificationChannel":{"channelData":{"channelURL":%q}}}`, elsewhere)
		default:
			http.Redirect(w, r, elsewhere, http.StatusTemporaryRedirect)
		}
	}), 0)
	_, err := must(c.Get(t.Context(), "moved")).Parts[0].Open(t.Context())
	expectCode(t, err, Intercepted)
	_, _, err = c.subscribe(t.Context(), "x")
	expectCode(t, err, BadResponse)
}

func TestTokenFileIsReadAgain(t *testing.T) {
	site, path := newSite(t, 1), filepath.Join(t.TempDir(), "token")
	c := site.client(site.url, 0, func(c *Config) { c.Token, c.TokenFile = "", path })
	expectCode(t, listFolders(c), Unauthorized)
	check(t, os.WriteFile(path, []byte("old"), 0o600))
	expectCode(t, listFolders(c), Unauthorized)
	check(t, os.WriteFile(path, []byte(token(0)+"\n"), 0o600))
	check(t, listFolders(c))
}

func TestRefreshTokenIsRotatedAndSaved(t *testing.T) {
	site := newSite(t, 1)
	identity := site.serve(func(w http.ResponseWriter, r *http.Request) {
		switch r.PostFormValue("refresh_token") {
		case "r1":
			fmt.Fprint(w, `{"access_token":"revoked","refresh_token":"r2","expires_in":"3600"}`)
		case "r2":
			fmt.Fprintf(w, `{"access_token":%q,"refresh_token":"r3"}`, token(0))
		default:
			http.Error(w, `{"error":"invalid_grant"}`, http.StatusBadRequest)
		}
	})
	var saved []string
	with := func(refresh string) *Client {
		return site.client(site.url, 0, func(c *Config) {
			c.Token, c.OAuth = "", &OAuth{TokenURL: identity, RefreshToken: refresh, Rotated: func(token string) error {
				if saved = append(saved, token); len(saved) == 1 {
					return io.ErrShortWrite
				}
				return nil
			}}
		})
	}
	c := with("r1")
	check(t, errors.Join(listFolders(c), listFolders(c)))
	if !slices.Equal(saved, []string{"r2", "r2", "r3"}) {
		t.Error(saved)
	}
	expectCode(t, listFolders(with("spent")), Unauthorized)
}

const looseObject = `{"objectList":{"cursor":7,"object":{"resourceURL":"https://x/objects/a%20b","path":"/Inbox/a b","lastModSeq":"18446744073709551615",
	"attributes":{"attribute":{"name":"Message-Id","value":12}},"flags":{"flag":"\\Seen"},"payloadPart":{"href":"p/1","size":"3"}}}}`

func TestLooseJSON(t *testing.T) {
	list := must(nms.Decode[nms.ObjectList]([]byte(looseObject), "objectList"))
	o := new(Client).objects(list.Object)[0]
	if list.Cursor != "7" || o.ID != "a b" || o.Correlation != "12" || o.Folder != "/Inbox" || o.Kind != Message || !Seen.In(o.Flags) || o.Parts[0].Size != 3 {
		t.Errorf("%+v", o)
	}
}

func FuzzResponse(f *testing.F) {
	f.Add([]byte(looseObject))
	f.Add([]byte(`{"requestError":{"policyException":{"text":"%1","variables":"quota"}},"notificationList":{"x":[]}}`))
	f.Add([]byte(`{"bulkResponseList":{"response":{"code":"201"}},"folderList":{"folder":{"name":1}},"notificationChannel":{}}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		if list, err := nms.Decode[nms.ObjectList](data, "objectList"); err == nil {
			for _, o := range new(Client).objects(list.Object) {
				if o.size() < 0 || o.Kind == "" {
					t.Fatalf("%+v", o)
				}
			}
		}
		_, _ = nms.Decode[nms.BulkResponseList](data, "bulkResponseList")
		_, _ = nms.Decode[nms.FolderList](data, "folderList")
		_, _ = nms.Decode[nms.Channel](data, "notificationChannel")
		_, _ = nms.Decode[nms.NotificationList](data, "notificationList")
		p := failure(&http.Response{StatusCode: http.StatusForbidden, Header: http.Header{"Retry-After": {string(data)}}, Body: io.NopCloser(strings.NewReader(string(data)))})
		if strings.ContainsAny(p.Message, "\x1b\r\n") || p.retryAfter < 0 || p.retryAfter > time.Hour {
			t.Fatalf("%+v", p)
		}
	})
}
