package sync

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"mcagent/mcdata"
)

// Config says where a user's box is and how to open it. Exactly one of Token,
// TokenFile and OAuth is set.
type Config struct {
	URL             string // the server root, such as https://store.fire.example:8443
	NotificationURL string // the notification server's root; if empty, URL
	StoreName       string // if empty, mcdata
	User            mcdata.ID
	TrustAnchor     []byte // certificates in PEM; if empty, the system's roots

	Token     string
	TokenFile string // read for each request
	OAuth     *OAuth

	// Dial, if set, makes every connection. TLS runs on top of it.
	Dial func(ctx context.Context, network, address string) (net.Conn, error)
	// Stall is how long a request may make no progress; if zero, 30 s.
	// A transfer that keeps moving has no time limit.
	Stall time.Duration
}

// A Client operates on one box. It is safe for concurrent use. Its methods fail
// with a *[Problem], or with the error of a context that has ended.
type Client struct {
	transport *http.Transport
	tokens    tokenSource
	stall     time.Duration
	store     string // the URL of the store
	box       string // the URL of the box
	channels  string // the URL of the user's notification channels
}

// fetchers is how many payload parts are fetched at once.
const fetchers = 8

// NewClient checks config. It makes no connection.
func NewClient(config Config) (*Client, error) {
	root, err := serverRoot(config.URL)
	notifications, errNotifications := serverRoot(cmp.Or(config.NotificationURL, config.URL))
	if err := cmp.Or(err, errNotifications, config.User.Check()); err != nil {
		return nil, fmt.Errorf("configuring the message store: %w", err)
	}
	secure := &tls.Config{MinVersion: tls.VersionTLS12, ClientSessionCache: tls.NewLRUClientSessionCache(4)}
	if len(config.TrustAnchor) > 0 {
		if secure.RootCAs = x509.NewCertPool(); !secure.RootCAs.AppendCertsFromPEM(config.TrustAnchor) {
			return nil, errors.New("the message store's trust anchor holds no certificate: give one in PEM")
		}
	}
	dial := config.Dial
	if dial == nil {
		dial = new(net.Dialer).DialContext
	}
	c := &Client{
		stall:    cmp.Or(config.Stall, 30*time.Second),
		store:    root + "/nms/v1/" + url.PathEscape(cmp.Or(config.StoreName, "mcdata")),
		channels: notifications + "/notificationchannel/v1/" + url.QueryEscape(string(config.User)) + "/channels",
	}
	// HTTP/1.1, in which giving up on a request closes its connection, and a file delays nothing else.
	c.transport = &http.Transport{
		DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
			ctx, cancel := context.WithTimeout(ctx, 2*c.stall)
			defer cancel()
			conn, err := dial(ctx, network, address)
			tune(conn)
			return conn, err
		},
		TLSClientConfig: secure, TLSHandshakeTimeout: 2 * c.stall, ExpectContinueTimeout: min(2*time.Second, c.stall/2),
		MaxIdleConnsPerHost: fetchers + 2, IdleConnTimeout: time.Minute, MaxResponseHeaderBytes: 64 << 10, WriteBufferSize: 16 << 10,
	}
	if c.tokens, err = newTokenSource(config, c); err != nil {
		return nil, err
	}
	return c.Box(config.User), nil
}

func tune(conn net.Conn) {
	tcp, ok := conn.(*net.TCPConn)
	if !ok {
		return
	}
	// Otherwise the kernel would deliver an abandoned upload when coverage
	// returns, even for a process that has died, and perhaps after its repeat.
	_ = tcp.SetLinger(0)
	// With little waiting in the kernel, a write that succeeds means progress.
	if raw, err := tcp.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, 32<<10) })
	}
}

func serverRoot(text string) (string, error) {
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "https" || u.Hostname() == "" || u.User != nil || strings.ContainsAny(text, "?#") {
		return "", errors.New("a URL is not usable: write one such as https://store.fire.example:8443, with no password or query")
	}
	return strings.TrimRight(text, "/"), nil
}

// sameOrigin reports whether what may be sent to one URL may be sent to the other.
func sameOrigin(a, b string) bool {
	x, errX := url.Parse(a)
	y, errY := url.Parse(b)
	return errX == nil && errY == nil && x.Scheme == y.Scheme &&
		strings.EqualFold(x.Hostname(), y.Hostname()) && cmp.Or(x.Port(), "443") == cmp.Or(y.Port(), "443")
}

// Box returns a client for another user's box, with the same token and connections.
func (c *Client) Box(owner mcdata.ID) *Client {
	other := *c
	other.box = c.store + "/" + url.QueryEscape(string(owner))
	return &other
}

// Token returns the user's bearer token, for the other servers that take it.
func (c *Client) Token(ctx context.Context) (string, error) { return c.tokens(ctx, "") }

// Close closes the idle connections. The client can still be used.
func (c *Client) Close() { c.transport.CloseIdleConnections() }

// Probe returns nil if the store answers. It sends one small request with no
// token, and takes a refusal for an answer: a bad token is not lack of coverage.
func (c *Client) Probe(ctx context.Context) error {
	response, err := c.exchange(ctx, request{method: http.MethodGet, url: c.objectURL("probe")}, "")
	if err != nil {
		return err
	}
	if response.StatusCode/100 == 2 {
		_, err = readDocument(response)
		return err
	}
	if p := failure(response); p.status/100 != 4 {
		return p
	}
	return nil
}

func (c *Client) objectURL(id ObjectID) string {
	return c.box + "/objects/" + url.PathEscape(string(id))
}
