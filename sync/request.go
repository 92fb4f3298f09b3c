package sync

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"strings"
	"time"

	"mcagent/sync/internal/nms"
)

const (
	maxRedirects = 3
	// A larger body waits for "100 Continue", so that a refusal costs no airtime.
	maxUnannounced = 256 << 10
)

// A request can be sent more than once.
type request struct {
	method, url string
	contentType string
	length      int64
	body        func(context.Context) io.ReadCloser // nil if there is none
	patience    time.Duration                       // on top of the stall time, for a long poll
}

func post(url, contentType string, data []byte) request {
	return request{
		method: http.MethodPost, url: url, contentType: contentType, length: int64(len(data)),
		body: func(context.Context) io.ReadCloser { return io.NopCloser(bytes.NewReader(data)) },
	}
}

// document encodes one of package nms's types, none of which can fail to.
func document[T any](root string, value T) []byte {
	data, _ := json.Marshal(map[string]T{root: value})
	return data
}

func postJSON[T any](url, root string, value T) request {
	return post(url, "application/json", document(root, value))
}

// call sends r, and decodes what stands under the answer's root key.
func call[T any](ctx context.Context, c *Client, r request, root string) (*T, error) {
	data, _, err := c.fetch(ctx, r)
	if err != nil {
		return nil, err
	}
	value, err := nms.Decode[T](data, root)
	if err != nil {
		return nil, badResponse(err)
	}
	return value, nil
}

// create sends r, and returns the reference to what it made.
func (c *Client) create(ctx context.Context, r request) (nms.Reference, error) {
	data, header, err := c.fetch(ctx, r)
	if err != nil {
		return nms.Reference{}, err
	}
	ref := nms.Reference{ResourceURL: header.Get("Location")}
	if given, err := nms.Decode[nms.Reference](data, "reference"); err == nil && given.ResourceURL != "" {
		ref = *given
	}
	if nms.ID(ref.ResourceURL) == "" {
		return ref, badResponse(errors.New("it does not name what was created"))
	}
	return ref, nil
}

func (c *Client) fetch(ctx context.Context, r request) ([]byte, http.Header, error) {
	response, err := c.do(ctx, r)
	if err != nil {
		return nil, nil, err
	}
	data, err := readDocument(response)
	return data, response.Header, err
}

func isHTML(contentType string) bool { return strings.Contains(strings.ToLower(contentType), "html") }

// readDocument reads and closes a body that should be JSON.
func readDocument(response *http.Response) ([]byte, error) {
	defer response.Body.Close()
	data, err := io.ReadAll(io.LimitReader(response.Body, nms.MaxDocument+1))
	if err == nil && response.StatusCode/100 == 2 && len(data) > 0 && !json.Valid(data) &&
		(isHTML(response.Header.Get("Content-Type")) || isHTML(http.DetectContentType(data))) {
		return nil, intercepted("with a web page")
	}
	return data, err
}

// failure reads and closes a response that is not a success.
func failure(response *http.Response) *Problem {
	defer response.Body.Close()
	data, _ := io.ReadAll(io.LimitReader(response.Body, 64<<10))
	var reason string
	if e, err := nms.Decode[nms.RequestError](data, "requestError"); err == nil {
		reason = e.Explain()
	}
	p := refusal(response.StatusCode, reason)
	p.retryAfter = retryAfter(response.Header)
	return p
}

// do sends r with the token, and returns only a success. It tries once more if
// a refused token can be replaced, and follows redirects only within the server.
func (c *Client) do(ctx context.Context, r request) (*http.Response, error) {
	token, err := c.tokens(ctx, "")
	for renewed, redirects := false, 0; err == nil; {
		var response *http.Response
		if response, err = c.exchange(ctx, r, "Bearer "+token); err != nil {
			break
		} else if response.StatusCode/100 == 2 {
			return response, nil
		}
		p := failure(response)
		target, errTarget := response.Location()
		repeats := p.status == http.StatusTemporaryRedirect || p.status == http.StatusPermanentRedirect || p.status/100 == 3 && r.method == http.MethodGet
		switch refused := token; {
		case p.status == http.StatusUnauthorized && !renewed:
			renewed = true
			if token, err = c.tokens(ctx, refused); token == refused {
				err = p
			}
		case repeats && errTarget == nil && sameOrigin(target.String(), r.url) && redirects < maxRedirects:
			r.url, redirects = target.String(), redirects+1
		default:
			err = p
		}
	}
	return nil, err
}

// exchange sends r once. It, and each read of the response, fails after the stall time without progress.
func (c *Client) exchange(ctx context.Context, r request, authorization string) (*http.Response, error) {
	guarded, cancel := context.WithCancelCause(ctx)
	sent, err := http.NewRequestWithContext(guarded, r.method, r.url, nil)
	if err != nil {
		cancel(nil)
		return nil, badResponse(err)
	}
	w := &watchdog{caller: ctx, guarded: guarded, cancel: cancel, host: sent.URL.Host, limit: c.stall + r.patience}
	w.timer = time.AfterFunc(w.limit, func() {
		cancel(problem(Stalled, "the connection to %s hung for %v: move to better coverage, and if it lasts tell the server's operator", w.host, w.limit))
	})
	sent.Header.Set("Accept", "application/json, */*;q=0.1")
	sent.Header.Set("User-Agent", "mcagent")
	if authorization != "" {
		sent.Header.Set("Authorization", authorization)
	}
	if r.body != nil {
		sent.Header.Set("Content-Type", r.contentType)
		sent.ContentLength = r.length
		sent.GetBody = func() (io.ReadCloser, error) { return requestBody{r.body(guarded), w}, nil }
		sent.Body, _ = sent.GetBody()
	}
	if r.length > maxUnannounced {
		sent.Header.Set("Expect", "100-continue")
	}
	response, err := c.transport.RoundTrip(sent)
	w.timer.Stop()
	if err != nil {
		// Whatever broke this connection has probably broken the idle ones.
		c.Close()
		defer cancel(nil)
		return nil, w.explain(err)
	}
	response.Body = responseBody{response.Body, w}
	return response, nil
}

type watchdog struct {
	caller, guarded context.Context
	cancel          context.CancelCauseFunc
	host            string
	limit           time.Duration
	timer           *time.Timer
}

func (w *watchdog) explain(err error) error {
	if w.caller.Err() != nil || w.guarded.Err() != nil {
		return cmp.Or(w.caller.Err(), context.Cause(w.guarded))
	}
	return connectionProblem(w.host, err, time.Now())
}

type requestBody struct {
	io.ReadCloser
	*watchdog
}

func (b requestBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		b.cancel(err) // the fault is the content's, not the connection's
	}
	b.timer.Reset(b.limit)
	return n, err
}

type responseBody struct {
	io.ReadCloser
	*watchdog
}

// Read times only itself, so that a slow reader is not taken for a hung server.
func (b responseBody) Read(p []byte) (int, error) {
	b.timer.Reset(b.limit)
	n, err := b.ReadCloser.Read(p)
	b.timer.Stop()
	if err != nil && !errors.Is(err, io.EOF) {
		err = b.explain(err)
	}
	return n, err
}

func (b responseBody) Close() error {
	defer b.cancel(nil)
	b.timer.Stop()
	return b.ReadCloser.Close()
}
