package provision

import (
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"mcagent/internal/config"
	"mcagent/internal/config/textfile"
	"mcagent/internal/server/setup"
	"mcagent/mcdata"
)

const (
	serverFile = "server.toml"
	tokenSize  = 20 // octets
)

// certificates are a fleet's certificate authority and what it last issued to the server.
type certificates struct {
	Authority setup.TLS `toml:"authority"`
	Host      string    `toml:"host,required"`
	Server    setup.TLS `toml:"server"`
}

// endpoint splits the Server option, whose port may be left out.
func (o Options) endpoint() (host, port string) {
	host, port, err := net.SplitHostPort(o.Server)
	if err != nil {
		return strings.Trim(o.Server, "[]"), strconv.Itoa(setup.DefaultPort)
	}
	return host, port
}

// CheckServer reports why text cannot be [Options.Server], or nil.
func CheckServer(text string) error {
	if text == "" {
		return nil
	}
	host, port := Options{Server: text}.endpoint()
	if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 || !setup.IsHost(host) {
		return fmt.Errorf("%.80q is not a host: write a name or an IP address, such as post.fire.example or 192.0.2.1:8443, with no scheme", text)
	}
	return nil
}

// certify gives l what it lacks for its server: certificates, and a token for each user.
func (a *Authority) certify(l *ledger) error {
	if l.Options.Server == "" {
		return nil
	}
	if host, _ := l.Options.endpoint(); l.Certificates == nil || l.Certificates.Host != host {
		ca, err := l.certificateAuthority()
		if err != nil {
			return err
		}
		issued, err := ca.Issue(host)
		if err != nil {
			return err
		}
		l.Certificates = &certificates{Authority: setup.TLS(ca), Host: host, Server: issued}
	}
	for i := range l.Users {
		if u := &l.Users[i]; u.active() && u.Token == "" {
			var raw [tokenSize]byte
			if _, err := io.ReadFull(a.rand, raw[:]); err != nil {
				return fmt.Errorf("drawing a token: %w", err)
			}
			u.Token = hex.EncodeToString(raw[:])
		}
	}
	return nil
}

func (l *ledger) certificateAuthority() (setup.CA, error) {
	if l.Certificates != nil {
		return setup.CA(l.Certificates.Authority), nil
	}
	return setup.NewCA(l.kms())
}

// connect names the fleet's server, if it has one, in the bundle of u.
func (f *fleet) connect(b *config.Bundle, u *user) {
	if l := &f.ledger; l.Options.Server != "" && l.Certificates != nil {
		b.MessageStore.URL = "https://" + net.JoinHostPort(l.Options.endpoint())
		b.Network.TrustAnchor, b.Network.Token = l.Certificates.Authority.Certificate, u.Token
	}
}

// Server returns a new configuration for the fleet's server, or nil if it never had one.
func (a *Authority) Server() *setup.Config { return a.fleet().server() }

func (f *fleet) server() *setup.Config {
	if f.ledger.Certificates == nil {
		return nil
	}
	c := setup.Default()
	host, port := f.ledger.Options.endpoint()
	// Any other address may be that of a router in front of the server.
	if !net.ParseIP(host).IsLoopback() {
		host = ""
	}
	c.Listen, c.TLS = net.JoinHostPort(host, port), f.ledger.Certificates.Server
	for _, u := range f.users {
		if u.Token == "" {
			continue
		}
		account := setup.User{ID: u.ID, TokenHash: setup.HashToken(u.Token)}
		if u.Role == mcdata.Dispatcher {
			// The box of a lost handset is still a record of its incidents.
			for _, other := range f.ledger.Users {
				if other.ID != u.ID {
					account.MayRead = append(account.MayRead, other.ID)
				}
			}
		}
		c.Users = append(c.Users, account)
	}
	return c
}

// stageServer returns no state for a fleet without a server.
func stageServer(j *journal, before, now *fleet) (BundleState, error) {
	c, state, path := now.server(), Created, j.path(serverFile)
	if c == nil {
		return "", nil
	}
	saved, err := textfile.Read(path, config.MaxFileSize)
	switch {
	case err == nil:
		edited, err := setup.Parse(path, saved)
		if err != nil {
			return "", fmt.Errorf("%w\nnothing was changed: correct %s, or delete it to have it written anew", err, path)
		}
		if c, state = now.mergeServer(edited, before.server(), c), Updated; reflect.DeepEqual(c, edited) {
			return Unchanged, nil
		}
	case !errors.Is(err, fs.ErrNotExist):
		return "", err
	}
	data, err := c.Marshal()
	if err != nil {
		return "", fmt.Errorf("%s would not be valid, so nothing was changed:\n%w", path, err)
	}
	return state, j.stage(serverFile, data)
}

// mergeServer is [fleet.merge] for server.toml. Tokens are always the authority's.
func (f *fleet) mergeServer(edited, before, now *setup.Config) *setup.Config {
	c := *edited
	if before == nil {
		before = edited
	}
	follow(&c.Listen, before.Listen, now.Listen)
	follow(&c.TLS, before.TLS, now.TLS)
	kept, was := accountsByID(edited), accountsByID(before)
	c.Users = slices.Clone(now.Users)
	for i, fresh := range now.Users {
		if u, ok := kept[fresh.ID]; ok && !slices.Equal(u.MayRead, was[fresh.ID].MayRead) {
			c.Users[i].MayRead = u.MayRead
		}
	}
	for _, u := range edited.Users {
		if !f.issued[u.ID] {
			c.Users = append(c.Users, u)
		}
	}
	return &c
}

func accountsByID(c *setup.Config) map[mcdata.ID]setup.User {
	index := make(map[mcdata.ID]setup.User, len(c.Users))
	for _, u := range c.Users {
		index[u.ID] = u
	}
	return index
}
