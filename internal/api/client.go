package api

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"net/url"
	"syscall"
	"time"

	"mcagent/internal/core"
)

// answerTimeout is how long the daemon may take to begin a response.
const answerTimeout = 20 * time.Second

// A Client talks to a daemon. Its methods are those of [Agent], and return the
// daemon's refusals as [*core.Error]. It connects when it is first used.
type Client struct {
	socket    string
	transport *http.Transport
}

// NewClient returns a client of the daemon whose socket is at the path.
func NewClient(socket string) *Client {
	c := &Client{socket: socket}
	c.transport = &http.Transport{
		DialContext:           c.dial,
		DisableCompression:    true,
		ResponseHeaderTimeout: answerTimeout,
		IdleConnTimeout:       patience / 2, // so that a request never meets the server's closing
	}
	return c
}

// Close drops idle connections.
func (c *Client) Close() { c.transport.CloseIdleConnections() }

// Why the daemon cannot be reached. A client's errors wrap them.
var (
	ErrNoDaemon     = errors.New("no daemon is running")
	ErrNoPermission = errors.New("you have no permission")
)

// A dialError means that no request was sent.
type dialError struct{ error }

func (c *Client) dial(ctx context.Context, _, _ string) (net.Conn, error) {
	address, err := socketAddress(c.socket)
	if err != nil {
		return nil, dialError{err}
	}
	conn, err := new(net.Dialer).DialContext(ctx, "unix", address)
	switch {
	case err == nil:
		return conn, nil
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ECONNREFUSED):
		err = fmt.Errorf("%w at %s\n"+
			"Start one with 'sudo systemctl start mcagent' or 'mcagent run --config FILE --interface NAME'.\n"+
			"If it listens elsewhere, give --socket or set MCAGENT_SOCKET", ErrNoDaemon, c.socket)
	case errors.Is(err, fs.ErrPermission):
		err = fmt.Errorf("%w to use %s\n"+
			"Use sudo, or join the socket's group ('sudo usermod -aG mcagent $USER') and log in again", ErrNoPermission, c.socket)
	default:
		err = fmt.Errorf("cannot reach the daemon: %w", err)
	}
	return nil, dialError{err}
}

// A refusedError is a response that is no success.
type refusedError struct{ failure }

func (e refusedError) Error() string { return e.failure.Error.Message }
func (e refusedError) Unwrap() error { return e.failure.Error }

func newRequest(ctx context.Context, method, path string, query url.Values, body io.Reader) (*http.Request, error) {
	target := url.URL{Scheme: "http", Host: "mcagent", Path: path, RawQuery: query.Encode()}
	request, err := http.NewRequestWithContext(ctx, method, target.String(), body)
	if err != nil {
		return nil, fmt.Errorf("making the request: %w", err)
	}
	return request, nil
}

// open makes a request, and returns the body of a successful response.
func (c *Client) open(ctx context.Context, method, path string, query url.Values, body []byte) (io.ReadCloser, error) {
	request, err := newRequest(ctx, method, path, query, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	if body != nil {
		request.Header.Set("Content-Type", "application/json")
	}
	return c.roundTrip(c.transport, request)
}

func (c *Client) roundTrip(transport *http.Transport, request *http.Request) (io.ReadCloser, error) {
	response, err := transport.RoundTrip(request)
	if err != nil {
		return nil, c.lost(request.Context(), request.Method, err)
	}
	if response.StatusCode == http.StatusOK {
		return response.Body, nil
	}
	defer response.Body.Close()
	var refused failure
	if json.NewDecoder(response.Body).Decode(&refused) != nil || refused.Error == nil {
		return nil, fmt.Errorf("%s answered %q, which is not mcagent's API: check --socket", c.socket, response.Status)
	}
	return nil, refusedError{refused}
}

// lost explains a request that got no whole answer.
func (c *Client) lost(ctx context.Context, method string, err error) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if dial, ok := errors.AsType[dialError](err); ok {
		return dial.error
	}
	advice := "See its log ('journalctl -u mcagent')"
	if method != http.MethodGet {
		advice = "It may have acted on the request: check before repeating it"
	}
	return fmt.Errorf("the daemon at %s did not answer: %w\n%s", c.socket, err, advice)
}

func exchange[Out any](ctx context.Context, c *Client, method, path string, query url.Values, body []byte) (out Out, err error) {
	response, err := c.open(ctx, method, path, query, body)
	if err != nil {
		return out, err
	}
	return readAnswer[Out](ctx, c, method, response)
}

func readAnswer[Out any](ctx context.Context, c *Client, method string, response io.ReadCloser) (out Out, err error) {
	defer response.Close()
	document, err := io.ReadAll(response)
	if err != nil {
		return out, c.lost(ctx, method, err)
	}
	if err := json.Unmarshal(document, &out); err != nil {
		return out, fmt.Errorf("cannot read the daemon's answer: %w; restart the daemon if it has been upgraded", err)
	}
	return out, nil
}

func get[Out any](ctx context.Context, c *Client, path string, query url.Values) (Out, error) {
	return exchange[Out](ctx, c, http.MethodGet, path, query, nil)
}

func submit[Out, In any](ctx context.Context, c *Client, method, path string, in In) (out Out, err error) {
	body, err := json.Marshal(in)
	if err != nil {
		return out, fmt.Errorf("encoding the request: %w", err)
	}
	return exchange[Out](ctx, c, method, path, nil, body)
}

// checkID keeps what is no ID, such as "" or "..", from naming another route.
func checkID(id string) error {
	ok := id != ""
	for _, c := range bytes.ToLower([]byte(id)) {
		ok = ok && (c == '-' || '0' <= c && c <= '9' || 'a' <= c && c <= 'f')
	}
	if !ok {
		return refuse(core.Invalid, fmt.Sprintf("%q is not a message ID: give the hexadecimal digits that 'mcagent messages' lists", id))
	}
	return nil
}
