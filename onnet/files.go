package onnet

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"path"
	"strings"
	"time"

	"mcagent/internal/onwire"
	"mcagent/mcdata"
)

// stall is how long a transfer may make no progress. One that moves has no time limit.
const stall = 30 * time.Second

var errStalled = errors.New("the transfer has stalled")

// content is the way to the one server that is given the token.
type content struct {
	files     *url.URL        // where uploads go; nil if there is no content server
	transport *http.Transport // used directly, so that no redirect is followed
}

func newContent(cfg Config, roots *x509.CertPool) (content, error) {
	c := content{transport: &http.Transport{DialContext: cfg.Dial, TLSClientConfig: &tls.Config{MinVersion: tls.VersionTLS12, RootCAs: roots},
		DisableCompression: true, IdleConnTimeout: time.Minute, ExpectContinueTimeout: time.Second, MaxResponseHeaderBytes: 32 << 10}}
	if cfg.ContentURL == "" {
		return c, nil
	}
	files, err := url.Parse(cfg.ContentURL)
	if err != nil || files.Scheme != "https" || files.Host == "" || files.User != nil {
		return c, fmt.Errorf("the content server %.80q is not a URL such as https://post.fire.example:8443", cfg.ContentURL)
	}
	if files.Path = strings.TrimSuffix(files.Path, "/"); files.Path == "" {
		files.Path = "/mcdata/files"
	}
	c.files = files
	return c, nil
}

var errNoContentServer = unsendable("no content server is configured")

// check refuses a URL that is not below the content server's own.
func (c content) check(fileURL string) error {
	if c.files == nil {
		return errNoContentServer
	}
	u, err := url.Parse(fileURL)
	if err != nil || u.Scheme != "https" || u.User != nil || !strings.EqualFold(u.Hostname(), c.files.Hostname()) ||
		cmp.Or(u.Port(), "443") != cmp.Or(c.files.Port(), "443") || path.Clean(u.Path) != u.Path || !strings.HasPrefix(u.Path, c.files.Path+"/") {
		return unsendable(fmt.Sprintf("%.80q is not on the configured content server", fileURL))
	}
	return nil
}

// own returns a URL that the server has given out under another of its names as one at the configured name.
func (c content) own(fileURL string) string {
	u, err := url.Parse(fileURL)
	if err != nil || c.files == nil || !strings.HasPrefix(u.Path, c.files.Path+"/") {
		return fileURL
	}
	u.Host = c.files.Host
	return u.String()
}

// A transfer is one HTTP exchange. It ends with the coverage, or when it stalls.
type transfer struct {
	*Client
	ctx      context.Context
	cancel   context.CancelCauseFunc
	watchdog *time.Timer
}

func (c *Client) newTransfer(ctx context.Context) *transfer {
	ctx, cancel := c.whileCovered(ctx)
	return &transfer{c, ctx, cancel, time.AfterFunc(stall, func() { cancel(errStalled) })}
}

func (t *transfer) close() {
	t.watchdog.Stop()
	t.cancel(nil)
}

// A watched reader holds off its transfer's watchdog.
type watched struct {
	io.Reader
	watchdog *time.Timer
}

func (w watched) Read(b []byte) (int, error) {
	w.watchdog.Reset(stall)
	return w.Reader.Read(b)
}

// do returns a 2xx response, whose body the caller closes.
func (t *transfer) do(method, target string, body io.Reader, prepare func(*http.Request)) (*http.Response, error) {
	token, err := t.cfg.Token(t.ctx)
	if err != nil {
		return nil, fmt.Errorf("getting a token: %w", err)
	}
	r, err := http.NewRequestWithContext(t.ctx, method, target, body)
	if err != nil {
		return nil, unsendable(err.Error())
	}
	r.Header.Set("Authorization", "Bearer "+token)
	prepare(r)
	response, err := t.content.transport.RoundTrip(r)
	if err != nil {
		return nil, fmt.Errorf("reaching the content server: %w", cmp.Or(context.Cause(t.ctx), err))
	}
	if status := response.StatusCode; status/100 != 2 {
		response.Body.Close()
		return nil, refusalOf(&onwire.Fault{Status: status, Detail: cmp.Or(contentWords[status], "the content server refuses")})
	}
	return response, nil
}

var contentWords = map[int]string{
	http.StatusUnauthorized:          "the content server does not accept this user's token",
	http.StatusForbidden:             "the user may not do that with this file",
	http.StatusNotFound:              "the file has expired or been removed",
	http.StatusRequestEntityTooLarge: "the file is too large",
	http.StatusInsufficientStorage:   "the user's room on the content server is full",
}

// Upload stores size octets for a user or a group, and returns their URL (TS 24.282
// 10.2.2.1). The content is opaque: the caller encrypts it where traffic is protected.
// Like the other transfers, it needs coverage but no registration.
func (c *Client) Upload(ctx context.Context, to mcdata.ID, group bool, content io.Reader, size int64) (fileURL string, err error) {
	if c.content.files == nil {
		return "", errNoContentServer
	}
	info := onwire.Info{Type: onwire.PrivateFD, CallingUser: c.cfg.User, CalledParty: to}
	if group {
		info = onwire.Info{Type: onwire.GroupFD, CallingUser: c.cfg.User, RequestURI: to}
	}
	boundary := rand.Text()
	head := fmt.Appendf(nil, "--%s\r\nContent-Type: %s\r\n\r\n%s\r\n--%[1]s\r\nContent-Type: application/octet-stream\r\nContent-Length: %[4]d\r\n\r\n",
		boundary, onwire.TypeInfo, info.Marshal(), size)
	tail := "\r\n--" + boundary + "--\r\n"
	t := c.newTransfer(ctx)
	defer t.close()
	body := watched{io.MultiReader(bytes.NewReader(head), io.LimitReader(content, size), strings.NewReader(tail)), t.watchdog}
	response, err := t.do(http.MethodPost, c.content.files.String(), body, func(r *http.Request) {
		r.ContentLength = int64(len(head)+len(tail)) + size
		r.Header.Set("Content-Type", "multipart/mixed;boundary="+boundary)
		r.Header.Set("Expect", "100-continue")
	})
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	location, err := c.content.files.Parse(response.Header.Get("Location"))
	if err != nil {
		return "", &Refusal{Status: response.StatusCode, Reason: "the content server gave no URL"}
	}
	if err := c.content.check(location.String()); err != nil {
		return "", err
	}
	return location.String(), nil
}

// Download writes a file of the given size to w, from offset on (TS 24.282
// 10.2.3.1). It resumes by itself for as long as each try makes progress, and
// returns the offset that it reached, from which a later call goes on. It fetches
// from the configured content server only, which if it is ours fetches a partner's file.
func (c *Client) Download(ctx context.Context, fileURL string, w io.Writer, offset, size int64) (reached int64, err error) {
	if err := c.content.check(fileURL); err != nil && (c.content.files == nil || !c.Status().Items && c.Status().State == Registered) {
		return offset, err
	} else if err != nil {
		fileURL = c.content.files.String() + "?url=" + url.QueryEscape(fileURL)
	}
	for offset < size {
		out := &sink{w: w}
		n, err := c.fetch(ctx, fileURL, out, offset, size)
		if offset += n; out.err != nil {
			return offset, fmt.Errorf("writing the file: %w", out.err)
		} else if err != nil && n == 0 {
			return offset, err
		}
	}
	return offset, nil
}

// A sink remembers its writer's error, which no resuming will cure.
type sink struct {
	w   io.Writer
	err error
}

func (s *sink) Write(b []byte) (n int, err error) {
	n, s.err = s.w.Write(b)
	return n, s.err
}

func (c *Client) fetch(ctx context.Context, fileURL string, w io.Writer, offset, size int64) (int64, error) {
	t := c.newTransfer(ctx)
	defer t.close()
	response, err := t.do(http.MethodGet, fileURL, nil, func(r *http.Request) {
		if offset > 0 {
			r.Header.Set("Range", fmt.Sprintf("bytes=%d-", offset))
		}
	})
	if err != nil {
		return 0, err
	}
	defer response.Body.Close()
	body, skip := watched{response.Body, t.watchdog}, offset // a server may ignore Range
	matches := response.ContentLength < 0 || response.ContentLength == size
	if response.StatusCode == http.StatusPartialContent {
		skip, matches = 0, response.Header.Get("Content-Range") == fmt.Sprintf("bytes %d-%d/%d", offset, size-1, size)
	}
	if !matches {
		return 0, &Refusal{Status: response.StatusCode, Reason: "the file does not have the size that was announced"}
	}
	var n int64
	if _, err = io.CopyN(io.Discard, body, skip); err == nil {
		n, err = io.CopyN(w, body, size-offset)
	}
	if err != nil {
		return n, fmt.Errorf("downloading: %w", cmp.Or(context.Cause(t.ctx), err))
	}
	return n, nil
}

// Remove deletes a file that this user uploaded (TS 23.282 7.5.2.8). Those to
// whom it was announced get an FD NETWORK NOTIFICATION.
func (c *Client) Remove(ctx context.Context, fileURL string) error {
	if err := c.content.check(fileURL); err != nil {
		return err
	}
	t := c.newTransfer(ctx)
	defer t.close()
	response, err := t.do(http.MethodDelete, fileURL, nil, func(*http.Request) {})
	if err != nil {
		return err
	}
	return response.Body.Close()
}
