package config

import (
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/url"
	"path/filepath"
	"strconv"
	"strings"

	"mcagent/hal"
	"mcagent/internal/config/schema"
	"mcagent/internal/driver"
)

// Network says how the device reaches its servers, and how each knows the other. It is comparable.
type Network struct {
	Modem       driver.Spec `toml:"modem" doc:"netdev:wwan0, modemmanager or at:/dev/ttyUSB2; if empty, the network is reached only through a relay. run --modem overrides it."`
	APN         hal.APN     `toml:"apn" doc:"The data network; if empty, the subscription's default."`
	TrustAnchor string      `toml:"trust_anchor" doc:"The certificates, in PEM, that a server's must lead to; if empty, the system's."`
	Token       string      `toml:"token" doc:"The user's bearer token. Give one of token, token_file and oauth.refresh_token."`
	TokenFile   string      `toml:"token_file" doc:"The full path of a file that holds the token, and that another program may renew."`
	RelayCode   uint32      `toml:"relay_service_code" range:"0 16777215" doc:"What a relay in coverage announces, and a device out of coverage looks for; 0 to do neither."`
	OAuth       OAuth       `toml:"oauth" doc:"Access tokens from an identity server (RFC 6749 section 6)."`
}

// OAuth gets access tokens with a refresh token.
type OAuth struct {
	TokenURL     string `toml:"token_url" doc:"The token endpoint, starting with https://."`
	ClientID     string `toml:"client_id" doc:"The client's name at the identity server."`
	ClientSecret string `toml:"client_secret" doc:"Empty for a public client."`
	RefreshToken string `toml:"refresh_token" doc:"The first refresh token. Its successors are kept in the state folder."`
}

// MessageStore names the user's network message store (TS 23.282 7.13). It is comparable.
type MessageStore struct {
	URL             string `toml:"url" doc:"The server's root, such as https://post.fire.example:8443; if empty, nothing is uploaded."`
	NotificationURL string `toml:"notification_url" doc:"The notification server's root; if empty, url."`
	Name            string `toml:"name,required" doc:"The storeName in its URLs."`
	Folder          string `toml:"folder,required" doc:"The folder that the device's history goes to."`
	Automatic       bool   `toml:"automatic" doc:"Upload whenever there is coverage. If false, only on mcagent sync."`
}

// Server names the MCData server (TS 24.282). It is comparable.
type Server struct {
	Address    string `toml:"address" doc:"Its host and port, such as post.fire.example:5061, or those of a SIP core in front of it; if empty, messages go only over the sidelink."`
	Transport  string `toml:"transport" oneof:"tls tcp udp" doc:"What carries SIP. Over tcp and udp the token travels in the clear."`
	ContentURL string `toml:"content_url" doc:"The content server's root, such as https://post.fire.example:8443; if empty, files go only over the sidelink."`
	PublicID   string `toml:"public_id" doc:"The SIP identity; if empty, user.id."`
	PSI        string `toml:"psi" doc:"The participating function; if empty, sip:mcdata-pf@ and the identity's domain."`
	Username   string `toml:"username" doc:"For SIP digest; if empty, the identity's user part."`
	Password   string `toml:"password" doc:"For SIP digest; if empty, the token's SHA-256 in hexadecimal."`

	SignallingSize Size      `toml:"signalling_size" range:"0 32000" doc:"A message with more payload octets takes the media plane; if 0, one that the server refuses as too large does."`
	FilePlane      FilePlane `toml:"file_plane" oneof:"http media" doc:"How the user's files go up. In a session they take the media plane in any case."`
	Situation      bool      `toml:"report_situation" doc:"Tell the server the user's status and position, so that criteria can choose the user for an ad hoc group."`
}

// A FilePlane is a way for files to reach the server.
type FilePlane string

// The planes (TS 23.282 7.5.2.4, 7.5.2.5).
const (
	FilesByHTTP  FilePlane = "http"
	FilesByMedia FilePlane = "media"
)

func (c checker) server() {
	s := c.b.Server
	c.https("server.content_url", s.ContentURL)
	if s.Address == "" {
		return
	}
	host, port, _ := net.SplitHostPort(s.Address)
	if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 || host == "" {
		c.Report("server.address", fmt.Errorf("%.80q is not a host and a port: write one such as post.fire.example:5061", s.Address))
	}
}

func (c checker) network() {
	c.server()
	n, store := c.b.Network, c.b.MessageStore
	c.https("message_store.url", store.URL)
	c.https("message_store.notification_url", store.NotificationURL)
	c.https("network.oauth.token_url", n.OAuth.TokenURL)
	if n.TrustAnchor != "" && !x509.NewCertPool().AppendCertsFromPEM([]byte(n.TrustAnchor)) {
		c.Report("network.trust_anchor", errors.New(`it holds no certificate: paste one in PEM, between """ and """`))
	}
	if strings.ContainsFunc(n.Token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		c.Report("network.token", errors.New("it has a space or an unprintable character: copy it again"))
	}
	if n.TokenFile != "" && !filepath.IsAbs(n.TokenFile) {
		c.Report("network.token_file", fmt.Errorf("%.80q is not a full path: start it with /", n.TokenFile))
	}
	if n.OAuth.RefreshToken != "" && n.OAuth.TokenURL == "" {
		c.Report("network.oauth.refresh_token", errors.New("it needs an identity server: set token_url"))
	}
	sources := 0
	for _, source := range []string{n.Token, n.TokenFile, n.OAuth.RefreshToken} {
		if source != "" {
			sources++
		}
	}
	if sources > 1 {
		c.Report("network.token", errors.New("more than one of token, token_file and oauth.refresh_token is set: keep one"))
	} else if sources == 0 && store.URL != "" {
		c.Report("message_store.url", errors.New("the store needs a token: set token, token_file or oauth.refresh_token under [network]"))
	}
}

func (c checker) https(p schema.Path, text string) {
	if text != "" {
		c.Report(p, CheckURL(text))
	}
}

// CheckURL reports why text cannot be a server's URL, or nil. It keeps the text
// out of its error, since it may hold a password.
func CheckURL(text string) error {
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "https" || u.Hostname() == "" || u.User != nil || strings.ContainsAny(text, "?#") {
		return errors.New("it is not a usable URL: write one such as https://post.fire.example:8443, with no password or query")
	}
	return nil
}
