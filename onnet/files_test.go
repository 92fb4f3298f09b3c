package onnet_test

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"mcagent/internal/server/setup"
	"mcagent/mcdata"
	"mcagent/onnet"
)

func (w *world) http(user mcdata.ID, method, path, contentType, body string) (int, string) {
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM([]byte(w.ca.Certificate))
	r, err := http.NewRequest(method, "https://"+w.server.Addr.String()+path, strings.NewReader(body))
	must(w, err)
	r.Header.Set("Authorization", "Bearer "+tokenOf(user))
	r.Header.Set("Content-Type", contentType)
	response, err := (&http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, DisableKeepAlives: true}).RoundTrip(r)
	must(w, err)
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	must(w, err)
	return response.StatusCode, string(answer)
}

func (d *device) share(to mcdata.ID, size int) (*mcdata.FDSignalling, []byte) {
	d.t.Helper()
	content := make([]byte, size)
	rand.Read(content)
	url, err := d.Upload(d.t.Context(), to, to == crew, bytes.NewReader(content), int64(size))
	must(d.t, err)
	f := &mcdata.FDSignalling{About: *d.compose(to, "the floor plan"), URL: url, Description: `file-selector:name:"plan.pdf"`, WantReport: true}
	must(d.t, d.Announce(d.t.Context(), f, onnet.Options{}))
	return f, content
}

func Test10_2_FileDistributionOverHTTP(t *testing.T) {
	t.Parallel()
	bothWays(t, func(t *testing.T, protected bool, mode option) {
		w := newWorld(t, func(c *setup.Config) { c.Content.AutoReceive = 1000 })
		a, b, d := w.join(ada, mode), w.join(ben, mode), w.join(dan, mode)
		var sent *mcdata.FDSignalling
		for to, size := range map[mcdata.ID]int{ben: 1000, crew: 300_000} {
			var content []byte
			sent, content = a.share(to, size)
			f, arrival := next[*mcdata.FDSignalling](b)
			if f.Mandatory != (size <= 1000) || f.Description != sent.Description || f.About.Sender != ada || len(f.About.Payloads) != 1 || arrival.Protected != protected {
				t.Errorf("got %+v in %+v", f, arrival)
			}
			for _, status := range []mcdata.FileStatus{mcdata.FileDeferred, mcdata.FileAccepted, mcdata.FileCompleted} {
				n := &mcdata.FDNotification{Status: status, About: mcdata.Notification{ID: f.About.ID, Sender: ben, Recipient: ada}}
				must(t, b.ReportFile(t.Context(), n, onnet.Options{Group: arrival.Group}))
				if got, _ := next[*mcdata.FDNotification](a); got.Status != status || got.About.Sender != ben {
					t.Errorf("got %+v", got)
				}
			}
			got := bytes.NewBuffer(bytes.Clone(content[:100]))
			if _, err := b.Download(t.Context(), f.URL, got, 100, int64(size)); err != nil || !bytes.Equal(got.Bytes(), content) {
				t.Errorf("the download differs: %v", err)
			}
			_, err := d.Download(t.Context(), f.URL, io.Discard, 0, int64(size))
			refused(t, err, 404, 0, onnet.Stop)
			_, err = b.Download(t.Context(), f.URL, io.Discard, 0, 10)
			refused(t, err, 200, 0, onnet.Stop)
		}

		refused(t, b.Remove(t.Context(), sent.URL), 403, 0, onnet.Stop)
		must(t, a.Remove(t.Context(), sent.URL))
		if n, _ := next[*mcdata.FDNetworkNotification](b); !n.Deleted || n.ID != sent.About.ID {
			t.Errorf("got %+v", n)
		}
		refused(t, a.Announce(t.Context(), sent, onnet.Options{}), 403, 212, onnet.Stop)
	})
}

// A brittleConn breaks after so many octets.
type brittleConn struct {
	net.Conn
	left int
}

func (c *brittleConn) Read(b []byte) (int, error) {
	if c.left <= 0 {
		return 0, io.ErrUnexpectedEOF
	}
	n, err := c.Conn.Read(b)
	c.left -= n
	return n, err
}

func TestDownloadResumesAcrossBreaksAndARestart(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	f, content := w.join(ada, plain).share(ben, 1<<20)
	w.stop()
	w.start()
	b := w.join(ben, plain, func(c *onnet.Config) {
		c.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
			conn, err := new(net.Dialer).DialContext(ctx, network, address)
			return &brittleConn{conn, 200_000}, err
		}
	})
	var got bytes.Buffer
	if n, err := b.Download(t.Context(), f.URL, &got, 0, 1<<20); err != nil || !bytes.Equal(got.Bytes(), content) {
		t.Errorf("reached %d: %v", n, err)
	}
}

func TestContentServerRefusals(t *testing.T) {
	t.Parallel()
	w := newWorld(t, func(c *setup.Config) { c.Content.FileSize, c.Content.Quota = 4000, 6000 })
	a := w.join(ada, plain)
	upload := func(d *device, size int) error {
		_, err := d.Upload(t.Context(), crew, true, bytes.NewReader(make([]byte, size)), int64(size))
		return err
	}
	refused(t, upload(a, 4001), 413, 0, onnet.Stop)
	refused(t, upload(a, 1<<20), 413, 0, onnet.Stop)
	refused(t, upload(w.join(dan, plain), 1), 403, 0, onnet.Stop)
	must(t, upload(a, 4000))
	refused(t, upload(a, 4000), 507, 0, onnet.Retry)
	for want, request := range map[int][3]string{
		401: {"sip:nobody@fire.example", "multipart/mixed;boundary=b", ""},
		415: {ben, "text/plain", "x"},
		400: {ben, "multipart/mixed;boundary=b", "--b\r\n\r\n<a>\r\n--b--\r\n"},
	} {
		if status, _ := w.http(mcdata.ID(request[0]), http.MethodPost, "/mcdata/files", request[1], request[2]); status != want {
			t.Errorf("got %d, not %d", status, want)
		}
	}
}

func TestTokenGoesOnlyToTheContentServer(t *testing.T) {
	t.Parallel()
	var visits atomic.Int32
	other := httptest.NewTLSServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { visits.Add(1) }))
	defer other.Close()
	configured := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/mcdata/files" && r.URL.Path != "/mcdata/files/x" {
			visits.Add(1)
		}
		http.Redirect(w, r, other.URL+"/mcdata/files/x", http.StatusFound)
	}))
	defer configured.Close()
	a := newWorld(t).device(ada, plain, func(c *onnet.Config) {
		c.ContentURL = configured.URL
		c.TrustAnchor = append(c.TrustAnchor, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: configured.Certificate().Raw})...)
	})
	a.cover(true)
	// Any other URL is only named to the configured server, which is the one that redirects.
	for _, url := range []string{other.URL + "/mcdata/files/x", strings.Replace(configured.URL, "https", "http", 1) + "/mcdata/files/x",
		configured.URL + "/mcdata/files/../../nms/x", configured.URL + "/mcdata/files/%2e%2e/x", configured.URL + "/mcdata/files/x"} {
		_, err := a.Download(t.Context(), url, io.Discard, 0, 1)
		refused(t, err, http.StatusFound, 0, onnet.Stop)
	}
	if visits.Load() > 0 {
		t.Error("another server was asked")
	}
}
