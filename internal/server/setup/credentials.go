package setup

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"mcagent/internal/config"
)

// A CA is a fleet's certificate authority, in PEM. Certificate is the trust
// anchor of each bundle; Key stays with provisioning.
type CA struct {
	Certificate string
	Key         string
}

// NewCA makes a certificate authority with the given common name.
func NewCA(name string) (CA, error) {
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, KeyUsage: x509.KeyUsageCertSign,
		IsCA: true, BasicConstraintsValid: true, MaxPathLenZero: true,
	}
	made, err := certify(template, template, nil)
	return CA(made), err
}

// Issue makes a server's certificate for the given host names and IP addresses.
func (ca CA) Issue(hosts ...string) (TLS, error) {
	if len(hosts) == 0 {
		return TLS{}, errors.New("a server's certificate needs a host name or an IP address")
	}
	issuer, err := TLS(ca).Pair()
	if err != nil {
		return TLS{}, fmt.Errorf("reading the certificate authority: %w", err)
	}
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "mcagent serve"}, BasicConstraintsValid: true,
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	}
	for _, host := range hosts {
		if addr, err := netip.ParseAddr(strings.Trim(host, "[]")); err == nil {
			template.IPAddresses = append(template.IPAddresses, addr.AsSlice())
		} else if name := strings.ToLower(strings.TrimSuffix(host, ".")); isHostName(name) {
			template.DNSNames = append(template.DNSNames, name)
		} else {
			return TLS{}, fmt.Errorf("%.80q is not a host name or an IP address: write one such as post.fire.example, with no scheme or port", host)
		}
	}
	return certify(template, issuer.Leaf, issuer.PrivateKey)
}

// IsHost reports whether [CA.Issue] takes host.
func IsHost(host string) bool {
	addr, err := netip.ParseAddr(host)
	return err == nil && addr.Zone() == "" || isHostName(strings.ToLower(strings.TrimSuffix(host, ".")))
}

func isHostName(name string) bool {
	for label := range strings.SplitSeq(name, ".") {
		if label == "" || len(label) > 63 || strings.Trim(label, "abcdefghijklmnopqrstuvwxyz0123456789-") != "" {
			return false
		}
	}
	return len(name) <= 253
}

// certify gives template a new key, which also signs it if signer is nil.
func certify(template, issuer *x509.Certificate, signer crypto.PrivateKey) (TLS, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return TLS{}, fmt.Errorf("making a key: %w", err)
	}
	if signer == nil {
		signer = key
	}
	// A device that boots in 1970 must accept it. The end is RFC 5280 4.1.2.5's "no expiry".
	template.NotBefore, template.NotAfter = time.Unix(0, 0), time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC)
	der, err := x509.CreateCertificate(rand.Reader, template, issuer, key.Public(), signer)
	if err != nil {
		return TLS{}, fmt.Errorf("signing a certificate: %w", err)
	}
	private, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return TLS{}, fmt.Errorf("encoding a key: %w", err)
	}
	return TLS{
		Certificate: string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})),
		Key:         string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})),
	}, nil
}

// HashToken returns what the server keeps in place of a token.
func HashToken(token string) config.Hex {
	sum := sha256.Sum256([]byte(token))
	return sum[:]
}
