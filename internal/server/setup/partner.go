package setup

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/url"
	"strconv"
	"strings"

	"mcagent/internal/adhoc"
	"mcagent/internal/config/schema"
	"mcagent/mcdata"
)

// A Partner is another MCData system that this one peers with (TS 23.282 7.17.3.2).
type Partner struct {
	Domain      string `toml:"domain,required" doc:"The domain of its users' IDs."`
	Address     string `toml:"address,required" doc:"The host and port of its SIP over TLS. Its certificate must name that host."`
	ContentURL  string `toml:"content_url" doc:"Its content server's root, such as https://post.ems.example:8443; if empty, its files cannot be fetched."`
	TrustAnchor string `toml:"trust_anchor,required" doc:"The certificates, in PEM, that its own must lead to."`
	KMS         KMS    `toml:"kms" doc:"The authority that issued its users' keys."`

	Preconfigured mcdata.ID        `toml:"preconfigured_group" doc:"The group whose key both systems' shared users hold."`
	Shares        []mcdata.ID      `toml:"shares" max:"10000" doc:"Our users that it may find and exchange messages with. The rest do not exist for it."`
	Hides         []adhoc.Property `toml:"hides" max:"8" doc:"The criteria that are not evaluated for it: any of role, group, alias, status and within."`
	Deny          []Right          `toml:"deny" max:"16" doc:"What its users may not do here, in the words of user.deny."`
}

// Host returns the name that the partner's certificate must have.
func (p *Partner) Host() string {
	host, _, _ := net.SplitHostPort(p.Address) // checked with the file
	return host
}

func (p *Partner) roots() *x509.CertPool {
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM([]byte(p.TrustAnchor)) // checked with the file
	return roots
}

// ClientTLS returns the settings for connecting to the partner, with the server's own certificate.
func (p *Partner) ClientTLS(own func(*tls.ClientHelloInfo) (*tls.Certificate, error)) *tls.Config {
	return &tls.Config{MinVersion: tls.VersionTLS12, RootCAs: p.roots(),
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return own(nil) }}
}

// PartnerWith returns the partner that a TLS client's chain proves it to be, or nil.
func (c *Config) PartnerWith(chain []*x509.Certificate) *Partner {
	if len(chain) == 0 {
		return nil
	}
	intermediates := x509.NewCertPool()
	for _, certificate := range chain[1:] {
		intermediates.AddCert(certificate)
	}
	for i := range c.Partners {
		// A server shows the certificate that it serves with, so its usage is a server's.
		p := &c.Partners[i]
		if _, err := chain[0].Verify(x509.VerifyOptions{Roots: p.roots(), Intermediates: intermediates, DNSName: p.Host()}); err == nil {
			return p
		}
	}
	return nil
}

func (c *Config) checkPartners(doc *schema.Document) {
	taken := map[string]bool{strings.ToLower(c.SIP.Domain): true}
	for i, p := range c.Partners {
		at, domain := schema.Path("partner").Entry(i), strings.ToLower(p.Domain)
		if !isHostName(domain) || taken[domain] {
			doc.Report(at.Key("domain"), fmt.Errorf("%.60q is not a domain of its own: write the partner's, such as ems.example", p.Domain))
		}
		taken[domain] = true
		host, port, _ := net.SplitHostPort(p.Address)
		if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 || host == "" {
			doc.Report(at.Key("address"), fmt.Errorf("%.80q is not a host and a port: write one such as post.ems.example:5061", p.Address))
		}
		if u, err := url.Parse(p.ContentURL); p.ContentURL != "" && (err != nil || u.Scheme != "https" || u.Host == "" || u.User != nil) {
			doc.Report(at.Key("content_url"), errors.New("it is not a usable URL: write one such as https://post.ems.example:8443"))
		}
		if !x509.NewCertPool().AppendCertsFromPEM([]byte(p.TrustAnchor)) {
			doc.Report(at.Key("trust_anchor"), errors.New(`it holds no certificate: paste the partner's in PEM, between """ and """`))
		}
		p.KMS.check(doc, at.Key("kms"))
	}
	if len(c.Partners) > 0 && c.SIP.TLS == "" {
		doc.Report("sip.tls", errors.New(`partners connect over TLS: write ":5061"`))
	}
}
