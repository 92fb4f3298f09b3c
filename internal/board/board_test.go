package board

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"image"
	"image/gif"
	"image/jpeg"
	"image/png"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf8"

	"mcagent/internal/core"
)

type reply struct {
	status int
	header http.Header
	body   string
}

// ask makes a request with the token, and then with the given headers: name, value, and so on.
func (b *Board) ask(request, body string, headers ...string) reply {
	method, path, _ := strings.Cut(request, " ")
	r := must(http.NewRequest(method, "http://"+b.listener.Addr().String()+path, strings.NewReader(body)))
	r.Header.Set("Authorization", "Bearer "+string(b.token))
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	r.Host = r.Header.Get("Host")
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(r)
	if err != nil {
		panic(err)
	}
	defer response.Body.Close()
	return reply{response.StatusCode, response.Header, string(must(io.ReadAll(response.Body)))}
}

func decoded[T any](t *testing.T, r reply) (document T) {
	t.Helper()
	if err := json.Unmarshal([]byte(r.body), &document); err != nil || r.status != http.StatusOK {
		t.Fatalf("status %d, %v: %s", r.status, err, r.body)
	}
	return document
}

func TestOnlyItsOwnPageWithTheTokenCanSend(t *testing.T) {
	chief := newCrew(t, "Chief", "Ada")[0].start()
	b := chief.board()
	admitted := 0
	for _, c := range []struct {
		headers []string
		status  int
	}{
		{nil, 200},
		{[]string{"Origin", "http://" + b.listener.Addr().String()}, 200},
		{[]string{"Host", "localhost:9000", "Origin", "http://localhost:9000"}, 200},
		{[]string{"Host", "[::1]:9000"}, 200},
		{[]string{"Authorization", ""}, 401},
		{[]string{"Authorization", "Bearer " + string(NewToken())}, 401},
		{[]string{"Authorization", "", "Cookie", "token=" + string(b.token)}, 401},
		{[]string{"Origin", "http://127.0.0.1:1"}, 403},
		{[]string{"Origin", "null"}, 403},
		{[]string{"Host", "rebound.example", "Origin", "http://rebound.example"}, 403},
		{[]string{"Host", "127.0.0.1.rebound.example"}, 403},
	} {
		r := b.ask("POST /api/messages", `{"to": "engine7", "text": "Water on"}`, c.headers...)
		if r.status != c.status {
			t.Errorf("with %q the status is %d, want %d: %s", c.headers, r.status, c.status, r.body)
		}
		if c.status == http.StatusOK {
			admitted++
		}
	}
	if sent := must(chief.Status(t.Context())).Messages; sent != admitted {
		t.Errorf("%d messages were sent, want %d", sent, admitted)
	}
	for _, request := range []string{"GET /", "GET /page/main.js", "GET /api/snapshot", "GET /nothing"} {
		r := b.ask(request, "", "Authorization", "")
		if r.header.Get("Content-Security-Policy") != policy || r.header.Get("X-Content-Type-Options") != "nosniff" ||
			r.header.Get("Referrer-Policy") != "no-referrer" || strings.Contains(r.body, string(b.token)) || strings.Contains(r.body, "Chief") {
			t.Errorf("%s with no token is answered with %v: %s", request, r.header, r.body)
		}
	}
}

func TestOnlyWhatThePageNeedsIsPassedOn(t *testing.T) {
	b := newCrew(t, "Chief", "Ada")[0].start().board()
	for _, c := range []struct {
		request, body string
		status        int
	}{
		{"GET /v1/db/backup", "", 404},
		{"GET /api/db/backup", "", 404},
		{"GET /api/checkup", "", 404},
		{"POST /api/alerts/cancel", "", 404},
		{"POST /api/files", "", 404},
		{"GET /api/files/..%2Fdb%2Fbackup%3F/preview", "", 400},
		{"POST /api/messages/..%2F..%2Falerts%3F/read", "", 400},
		{"GET /page/..%2Fboard.go", "", 400},
		{"GET /api/snapshot?seen=soon", "", 400},
		{"POST /api/messages", `{"to": "ada", "text": "x", "application": {"id": 7}}`, 400},
		{"POST /api/messages", `{"to": "nobody", "text": "x"}`, 404},
	} {
		if r := b.ask(c.request, c.body); r.status != c.status {
			t.Errorf("%s %s has status %d, want %d: %s", c.request, c.body, r.status, c.status, r.body)
		}
	}
}

func TestARefusedPartDoesNotHideAnAlert(t *testing.T) {
	chief := newCrew(t, "Chief", "Ada")[0].start()
	must(chief.RaiseAlert(t.Context(), engine7))
	s := decoded[snapshot](t, chief.board().ask("GET /api/snapshot?with=nobody&group=gone", ""))
	if len(s.Alerts) != 1 || s.Group != engine7 || len(s.Crew) != 2 || len(s.Problems) != 1 || !strings.Contains(s.Problems[0], "nobody") {
		t.Errorf("the snapshot is %+v", s)
	}
}

func TestADownloadLinkOpensOneFileAsAnAttachment(t *testing.T) {
	chief := newCrew(t, "Chief", "Ada")[0].start()
	b := chief.board()
	const content = "<html><script>alert(1)</script>"
	id, other := chief.offer("../a\r\nX: \"b.html", "text/html", []byte(content)), chief.offer("other", "", []byte("private"))
	path := decoded[link](t, b.ask("GET /api/files/"+id+"/link", "")).URL
	r := b.ask("GET "+path, "", "Authorization", "")
	if r.body != content || r.header.Get("Content-Type") != "application/octet-stream" ||
		r.header.Get("Content-Disposition") != `attachment; filename="a__X: \"b.html"` || strings.Contains(path, string(b.token)) {
		t.Errorf("%s gives %+v", path, r)
	}
	if r := b.ask("GET "+strings.Replace(path, id, other, 1), ""); r.status != http.StatusForbidden {
		t.Errorf("the proof opens another file: %+v", r)
	}
}

func encoded(encode func(io.Writer, image.Image) error) []byte {
	var data bytes.Buffer
	if err := encode(&data, image.NewGray(image.Rect(0, 0, 40, 30))); err != nil {
		panic(err)
	}
	return data.Bytes()
}

func TestPreviews(t *testing.T) {
	asPNG := encoded(png.Encode)
	asJPEG := encoded(func(w io.Writer, m image.Image) error { return jpeg.Encode(w, m, nil) })
	asGIF := encoded(func(w io.Writer, m image.Image) error { return gif.Encode(w, m, nil) })
	vast := bytes.Clone(asGIF)
	binary.LittleEndian.PutUint32(vast[6:], 0xFFFF_FFFF) // the width and the height
	const drawing = `<svg xmlns="http://www.w3.org/2000/svg" onload="alert(1)"/>`
	for name, c := range map[string]struct {
		data      []byte
		mediaType string
		shown     int
	}{
		"PNG":         {asPNG, "image/png", len(asPNG)},
		"JPEG":        {asJPEG, "image/jpeg", len(asJPEG)},
		"GIF":         {asGIF, "image/gif", len(asGIF)},
		"vast image":  {vast, "image/gif", 0},
		"cut image":   {asPNG[:12], "", 0},
		"SVG":         {[]byte(drawing), plainText, len(drawing)},
		"long text":   {bytes.Repeat([]byte("張"), maxTextBytes), plainText, maxTextBytes / 3 * 3},
		"binary data": {[]byte("a\x00b"), "", 0},
		"Latin-1":     {[]byte("caf\xe9"), "", 0},
		"nothing":     {nil, "", 0},
	} {
		if mediaType, shown := previewOf(c.data, true); mediaType != c.mediaType || len(shown) != c.shown {
			t.Errorf("%s shows as %d octets of %q, want %d of %q", name, len(shown), mediaType, c.shown, c.mediaType)
		}
	}
}

func TestOnlyLoopbackIsListenedOn(t *testing.T) {
	for text, want := range map[string]string{
		"127.0.0.1:80": "127.0.0.1:80", ":80": "127.0.0.1:80", "localhost:0": "127.0.0.1:0", "[::1]:80": "[::1]:80",
		"0.0.0.0:80": "", "[::]:80": "", "192.0.2.1:80": "", "tablet:80": "", "127.0.0.1": "", ":65536": "",
	} {
		if got, err := ParseAddress(text); (err == nil) != (want != "") || err == nil && got.String() != want {
			t.Errorf("%s is %v, %v; want %q", text, got, err, want)
		}
	}
	b := newCrew(t, "Chief")[0].board()
	if _, err := Listen(netip.MustParseAddrPort(b.listener.Addr().String()), b.token, b.daemon); err == nil || !strings.Contains(err.Error(), "--listen") {
		t.Errorf("a port in use gives %v", err)
	}
}

func TestATokenIsKeptPrivately(t *testing.T) {
	path := filepath.Join(t.TempDir(), "token")
	if first, second := must(KeepToken(path)), must(KeepToken(path)); first != second {
		t.Errorf("the token changed from %s to %s", first, second)
	}
	if err := os.Chmod(path, 0o644); err != nil {
		t.Fatal(err)
	}
	if _, err := KeepToken(path); err == nil || !strings.Contains(err.Error(), "open to other users") {
		t.Errorf("a token that others can read gives %v", err)
	}
}

func FuzzPreview(f *testing.F) {
	f.Add(encoded(png.Encode), true)
	f.Add([]byte("<html>張")[:8], false)
	f.Fuzz(func(t *testing.T, data []byte, whole bool) {
		mediaType, shown := previewOf(data, whole)
		switch mediaType {
		case "", "image/png", "image/jpeg", "image/gif":
		case plainText:
			if !utf8.Valid(shown) || len(shown) > maxTextBytes || len(shown) == 0 {
				t.Errorf("the text is %q", shown)
			}
		default:
			t.Errorf("the type is %s", mediaType)
		}
		if !bytes.HasPrefix(data, shown) {
			t.Errorf("%q is not the start of the file", shown)
		}
	})
}

func FuzzParsers(f *testing.F) {
	for _, seed := range []string{"[::1]:80", "localhost:1", "seen=1&files_before=-1", string(NewToken())} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if address, err := ParseAddress(text); err == nil && !address.Addr().IsLoopback() {
			t.Errorf("%q would listen on %v", text, address)
		}
		if !strings.Contains(text, "%") && localHost(text+".example") { // what follows % is an IPv6 zone
			t.Errorf("%s.example counts as this host", text)
		}
		if token, ok := parseToken(text); ok && (len(token) < minToken || url.QueryEscape(string(token)) != string(token)) {
			t.Errorf("%q is taken as a token", token)
		}
		query, _ := url.ParseQuery(text)
		_, err := parseView(query)
		if _, refused := errors.AsType[*core.Error](err); err != nil && !refused {
			t.Errorf("%q gives %v, which would read as a lost daemon", text, err)
		}
	})
}
