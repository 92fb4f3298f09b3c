package provision

import (
	"encoding/hex"
	"fmt"
	"io"
	"maps"
	"math"
	"net"
	"slices"
	"strconv"
	"strings"

	"mcagent/internal/config"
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

// sipPort is the standard one, or follows a chosen port, so that two servers can share a host.
func (o Options) sipPort() string {
	_, text := o.endpoint()
	switch port, _ := strconv.Atoi(text); port {
	case setup.DefaultPort:
		return strconv.Itoa(setup.DefaultSIPPort)
	case math.MaxUint16:
		return strconv.Itoa(port - 1)
	default:
		return strconv.Itoa(port + 1)
	}
}

func (o Options) sipAddress() string {
	host, _ := o.endpoint()
	return net.JoinHostPort(host, o.sipPort())
}

func (o Options) url() string { return "https://" + net.JoinHostPort(o.endpoint()) }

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
		b.MessageStore.URL, b.Server.Address, b.Server.ContentURL = l.Options.url(), l.Options.sipAddress(), l.Options.url()
		b.Network.TrustAnchor, b.Network.Token = l.Certificates.Authority.Certificate, u.Token
	}
}

// Server returns a new configuration for the fleet's server, or nil if it never had one.
func (a *Authority) Server() *setup.Config {
	f := a.fleet()
	c := f.server()
	if c != nil {
		var bundles []*config.Bundle
		for _, u := range f.users {
			bundles = append(bundles, outline(f.bundle(u)))
		}
		c.Describe(bundles)
	}
	return c
}

// outline returns what the server must know of a bundle. Whole ones do not fit in memory together.
func outline(b *config.Bundle) *config.Bundle {
	o := &config.Bundle{User: b.User, Profile: b.Profile, Keys: b.Keys, Groups: slices.Clone(b.Groups)}
	for i := range o.Groups {
		o.Groups[i].Statuses = nil
	}
	return o
}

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
	c.SIP.Domain, c.SIP.TLS = f.ledger.Domain, net.JoinHostPort(host, f.ledger.Options.sipPort())
	for _, u := range f.users {
		if u.Token == "" {
			continue
		}
		account := setup.User{ID: u.ID, Role: u.Role, TokenHash: setup.HashToken(u.Token)}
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
	for _, id := range slices.Sorted(maps.Keys(f.holders)) {
		c.Aliases = append(c.Aliases, setup.Alias{ID: id, Users: f.holders[id]})
	}
	for _, p := range f.ledger.Partners {
		if o := p.Theirs; p.inForce() {
			c.Partners = append(c.Partners, setup.Partner{
				Domain: p.Domain, Address: o.Address, ContentURL: o.ContentURL, TrustAnchor: o.TrustAnchor,
				KMS:           setup.KMS{Name: o.KMS, KPAK: o.KPAK, Revoked: slices.Clone(o.Revoked)},
				Preconfigured: preconfiguredGroup(f.ledger.Domain, p.Domain), Shares: slices.Clone(p.Holders),
			})
		}
	}
	return c
}
