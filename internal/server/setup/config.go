// Package setup is what provisioning and the server share: the format of
// server.toml, and the certificates and tokens that go into it. It imports no
// part of the server, so provisioning can use it.
package setup

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"strconv"

	"mcagent/internal/config"
	"mcagent/internal/config/schema"
	"mcagent/internal/config/textfile"
	"mcagent/mcdata"
)

const (
	// Version is the format of server.toml that this release writes.
	Version = 1
	// DefaultPort is where the server takes HTTPS unless told otherwise.
	DefaultPort = 8443

	maxFileSize = 4 << 20
	heading     = `The configuration of "mcagent serve". It holds the server's private key: keep it secret.
A key that is left out takes its default.`
)

// A Config is all that the server is told. It is not changed once it is in use.
type Config struct {
	Version  int       `toml:"version" range:"1 1" doc:"The format of this file."`
	Listen   string    `toml:"listen,required" doc:"The address and port for HTTPS. With no address, every one that the host has."`
	TLS      TLS       `toml:"tls" doc:"The server's identity."`
	Store    Store     `toml:"store" doc:"The message store (TS 23.282 7.13)."`
	SIP      SIP       `toml:"sip" doc:"The MCData server (TS 24.282)."`
	Delivery Delivery  `toml:"delivery" doc:"Its limits on messages."`
	Adhoc    Adhoc     `toml:"adhoc" doc:"Its limits on ad hoc groups."`
	Sessions Sessions  `toml:"sessions" doc:"Its limits on sessions."`
	Content  Content   `toml:"content" doc:"The content server, which holds files."`
	KMS      KMS       `toml:"kms" doc:"The authority that issued the users' keys."`
	Users    []User    `toml:"user" max:"10000" doc:"Who has an account."`
	Groups   []Group   `toml:"group" max:"10000" doc:"The groups."`
	Aliases  []Alias   `toml:"alias" max:"10000" doc:"The functional aliases."`
	Partners []Partner `toml:"partner" max:"64" doc:"The partner systems."`
}

// TLS is a certificate chain and its key.
type TLS struct {
	Certificate string `toml:"certificate,required" doc:"The certificate chain in PEM, the server's own first."`
	Key         string `toml:"key,required" doc:"Its private key in PEM."`
}

// Store holds the message store's quotas and limits.
type Store struct {
	Name         string      `toml:"name,required" doc:"The storeName in its URLs."`
	Quota        config.Size `toml:"quota" range:"1KiB 64TiB" doc:"How much one box may hold."`
	QuotaObjects int         `toml:"quota_objects" range:"1 10000000" doc:"How many objects one box may hold."`
	MaxUpload    config.Size `toml:"max_upload" range:"1KiB 1TiB" doc:"The largest upload request, and so the largest file."`
	MaxBulk      int         `toml:"max_bulk" range:"1 1000" doc:"The most objects in one bulk request."`
	Rate         int         `toml:"requests_per_second" range:"1 1000000" doc:"The sustained rate allowed to one user. A burst may be four times as many."`
}

// A User is an account.
type User struct {
	ID        mcdata.ID   `toml:"id,required" doc:"The MCData ID, which names the user's box."`
	TokenHash config.Hex  `toml:"token_sha256,required" octets:"32" doc:"The SHA-256 of the user's bearer token."`
	MayRead   []mcdata.ID `toml:"may_read" max:"10000" doc:"The other users whose boxes this one may read, but not change."`

	Role              mcdata.Role `toml:"role" oneof:"handset relay dispatcher" doc:"What the user's device is for, as criteria see it."`
	Deny              []Right     `toml:"deny" max:"16" doc:"What the user may not do: messages, files, alerts, one-to-one, emergency, imminent-peril, cancel-alert, stand-down, sessions, form-adhoc or join-adhoc."`
	OneToOne          []mcdata.ID `toml:"one_to_one" max:"10000" doc:"Who private messages may go to; if empty, anyone."`
	CancelAnyAlert    bool        `toml:"allow_cancel_any_alert" doc:"May cancel another user's alert."`
	ManageAnyAdhoc    bool        `toml:"allow_manage_any_adhoc" doc:"May change or release an ad hoc group that another user formed."`
	ReleaseAnySession bool        `toml:"allow_release_any_session" doc:"May end any session."`
	Lossless          bool        `toml:"lossless" doc:"Keep private messages in the message store while the user is away."`
	Gateway           bool        `toml:"gateway" doc:"May pass on other users' signed items, and is given items for users who are away."`
	Serves            []mcdata.ID `toml:"serves" max:"10000" doc:"The groups whose items a gateway is given, beside those that it is affiliated to."`
}

// SetDefaults gives u the settings that it has where the file is silent.
func (u *User) SetDefaults() { *u = User{Role: mcdata.Handset} }

// Default returns a configuration that lacks only its certificate and users.
func Default() *Config {
	c := &Config{
		Version: Version,
		Listen:  ":" + strconv.Itoa(DefaultPort),
		Store:   Store{Name: "mcdata", Quota: 16 << 30, QuotaObjects: 1_000_000, MaxUpload: 2 << 30, MaxBulk: 1000, Rate: 200},
	}
	c.setMCDataDefaults()
	return c
}

// Load reads and checks the file at path. Mistakes in it are a *[textfile.Problems].
func Load(path string) (*Config, error) {
	data, err := textfile.Read(path, maxFileSize)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w: name the server.toml that `mcagent provision --server HOST` wrote", err)
	} else if err != nil {
		return nil, fmt.Errorf("reading the server's configuration: %w", err)
	}
	return Parse(path, data)
}

// Parse reads and checks a configuration. Its errors call the file name.
func Parse(name string, data []byte) (*Config, error) {
	doc, err := schema.Parse(name, data, maxFileSize, Version)
	if err != nil {
		return nil, err
	}
	if _, ok := doc.Text("user.user_info_id"); ok {
		return nil, textfile.Mistake(textfile.Problem{File: name,
			Message: "this is a device's bundle: use the server.toml that `mcagent provision --server HOST` wrote"})
	}
	c := Default()
	schema.Decode(doc, c)
	c.check(doc)
	if err := doc.Err(); err != nil {
		return nil, err
	}
	return c, nil
}

// Check reports the mistakes in c as a *[textfile.Problems].
func (c *Config) Check() error {
	var doc schema.Document
	c.check(&doc)
	return doc.Err()
}

func (c *Config) check(doc *schema.Document) {
	schema.Check(doc, c)
	_, port, _ := net.SplitHostPort(c.Listen)
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		doc.Report("listen", fmt.Errorf(`%.60q is not an address and a port: write ":8443" or "192.0.2.1:8443"`, c.Listen))
	}
	if _, err := c.TLS.Pair(); err != nil {
		doc.Report("tls.certificate", err)
	}
	c.checkMCData(doc)
	ids, hashes := map[mcdata.ID]bool{}, map[string]bool{}
	for i, u := range c.Users {
		at := schema.Path("user").Entry(i)
		if ids[u.ID] {
			doc.Report(at.Key("id"), fmt.Errorf("%.60q is listed twice: remove one entry", u.ID))
		}
		if hashes[string(u.TokenHash)] {
			doc.Report(at.Key("token_sha256"), errors.New("another user has the same token: give each their own"))
		}
		ids[u.ID], hashes[string(u.TokenHash)] = true, true
	}
}

// Pair returns the certificate and key in the form that a listener takes.
func (t TLS) Pair() (tls.Certificate, error) {
	pair, err := tls.X509KeyPair([]byte(t.Certificate), []byte(t.Key))
	if err != nil {
		return pair, fmt.Errorf("the certificate and key cannot be used (%w): give a matching pair in PEM", err)
	}
	return pair, nil
}

// Marshal returns c as commented TOML. It refuses one that could not be loaded.
func (c *Config) Marshal() ([]byte, error) {
	if err := c.Check(); err != nil {
		return nil, err
	}
	data := schema.Encode(heading, c)
	if len(data) > maxFileSize {
		return nil, fmt.Errorf("it would be over the limit of %s: list fewer users under may_read", config.Size(maxFileSize))
	}
	return data, nil
}

// Write replaces the file at path with c, atomically and durably, with mode 0600.
func (c *Config) Write(path string) error {
	data, err := c.Marshal()
	if err == nil {
		err = textfile.Write(path, data)
	}
	if err != nil {
		return fmt.Errorf("writing %s: %w", path, err)
	}
	return nil
}
