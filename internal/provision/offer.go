package provision

import (
	"bytes"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/url"
	"strings"

	"mcagent/internal/config"
	"mcagent/internal/config/schema"
	"mcagent/internal/config/textfile"
	"mcagent/internal/keys/eccsi"
	"mcagent/internal/keys/sakke"
	"mcagent/mcdata"
)

const (
	offerVersion = 1
	maxOfferSize = 4 << 20

	offerHeading = `An offer of partnership from one mcagent fleet to another. It holds half of a key: keep it secret, and do not edit it.
The partner takes it with "mcagent provision partner accept".`
)

// An Offer is all that one fleet tells a partner. It is not changed once it is made.
type Offer struct {
	Version     int                 `toml:"version,required" range:"1 1" doc:"The format of this file."`
	From        string              `toml:"from,required" doc:"The domain of the fleet that makes the offer."`
	To          string              `toml:"to,required" doc:"The domain of the fleet that it is for."`
	Serial      uint32              `toml:"serial,required" doc:"Rises with each new offer, so that an old one cannot undo it."`
	KMS         string              `toml:"kms,required" doc:"The name of the fleet's authority."`
	KPAK        config.Hex          `toml:"kpak,required" octets:"65" doc:"Its public key for signatures."`
	Z           config.Hex          `toml:"z,required" octets:"257" doc:"Its public key for encryption."`
	Address     string              `toml:"address,required" doc:"The host and port of its server's SIP over TLS."`
	ContentURL  string              `toml:"content_url,required" doc:"The root of its content server."`
	TrustAnchor string              `toml:"trust_anchor,required" doc:"The certificate, in PEM, that its server's leads to."`
	Half        config.Hex          `toml:"half,required" octets:"32" doc:"Its secret half of the preconfigured group's key."`
	Former      config.Hex          `toml:"former_half" octets:"32" doc:"In a changeover, the half that it sends under until it gets an offer that has seen the new one."`
	Seen        config.Hex          `toml:"seen" octets:"32" doc:"The SHA-256 of the half that it last accepted from the other fleet."`
	Revoked     []config.Revocation `toml:"revoked" max:"8000" doc:"The identity keys that are shut out, of users that it ever shared."`
	Users       []SharedUser        `toml:"users" max:"2000" doc:"The users that it shares."`
}

// A SharedUser is one whom a partner may reach.
type SharedUser struct {
	ID         mcdata.ID   `toml:"id,required"`
	Name       string      `toml:"name"`
	Role       mcdata.Role `toml:"role,required"`
	Generation uint16      `toml:"generation"`
}

// Marshal returns the offer as commented TOML.
func (o *Offer) Marshal() []byte { return schema.Encode(offerHeading, o) }

// Fingerprint returns 80 bits of a hash of all that the offer says, to be read aloud.
func (o *Offer) Fingerprint() string {
	h := sha256.New()
	fmt.Fprintf(h, "mcagent offer %d", o.Serial)
	for _, text := range []string{o.From, o.To, o.KMS, o.Address, o.ContentURL, o.TrustAnchor} {
		fmt.Fprintf(h, " %x", text)
	}
	for _, key := range [][]byte{o.KPAK, o.Z, o.Half, o.Former, o.Seen} {
		fmt.Fprintf(h, " %x", key)
	}
	for _, r := range o.Revoked {
		fmt.Fprintf(h, " revoked %x %d", r.ID, r.Generation)
	}
	for _, u := range o.Users {
		fmt.Fprintf(h, " user %x %x %x %d", u.ID, u.Name, u.Role, u.Generation)
	}
	sum := h.Sum(nil)
	return fmt.Sprintf("%x-%x-%x-%x-%x", sum[:2], sum[2:4], sum[4:6], sum[6:8], sum[8:10])
}

const offerRemedy = "name the file that the partner wrote with `mcagent provision partner offer`"

// ReadOffer reads and checks the offer at path. Mistakes in it are a *[textfile.Problems].
func ReadOffer(path string) (*Offer, error) {
	data, err := textfile.Read(path, maxOfferSize)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w: %s", err, offerRemedy)
	} else if err != nil {
		return nil, fmt.Errorf("reading the offer: %w", err)
	}
	return parseOffer(path, data)
}

func parseOffer(name string, data []byte) (*Offer, error) {
	doc, err := schema.Parse(name, data, maxOfferSize, offerVersion)
	if what := mistakenForOffer(name, data, doc); what != "" {
		return nil, textfile.Mistake(textfile.Problem{File: name, Message: what + ": " + offerRemedy})
	}
	if err != nil {
		return nil, err
	}
	o := new(Offer)
	schema.Decode(doc, o)
	o.check(doc)
	if err := doc.Err(); err != nil {
		return nil, fmt.Errorf("%w\nthe offer is damaged: ask the partner to send it again", err)
	}
	return o, nil
}

// mistakenForOffer says what else a file is, if it can tell. Doc is nil if the file is not TOML.
func mistakenForOffer(name string, data []byte, doc *schema.Document) string {
	if doc == nil {
		if roster, err := ParseRoster(name, data); err == nil && len(roster.Members) > 0 {
			return "this is a roster, not an offer"
		}
		return ""
	}
	has := func(p schema.Path) bool { _, ok := doc.Text(p); return ok }
	switch {
	case len(bytes.TrimSpace(data)) == 0:
		return "the file is empty"
	case has("keys.kpak"):
		return "this is a device's bundle, not an offer"
	case has("ksak"):
		return "this file holds an authority's secrets, which no partner may see"
	case has("tls.certificate"):
		return "this is a server's configuration, not an offer"
	case !has("from") && !has("half"):
		return "this is not an offer"
	}
	return ""
}

func (o *Offer) check(doc *schema.Document) {
	schema.Check(doc, o)
	doc.Report("from", config.CheckDomain(o.From))
	doc.Report("to", config.CheckDomain(o.To))
	doc.Report("kms", config.CheckName(o.KMS))
	if _, err := eccsi.NewPublicKey(o.KPAK); err != nil {
		doc.Report("kpak", errors.New("it is not a public key"))
	}
	if _, err := sakke.NewPublicKey(o.Z); err != nil {
		doc.Report("z", errors.New("it is not a public key"))
	}
	if _, _, err := net.SplitHostPort(o.Address); err != nil || CheckServer(o.Address) != nil {
		doc.Report("address", fmt.Errorf("%.80q is not a host and a port", o.Address))
	}
	if u, err := url.Parse(o.ContentURL); err != nil || u.Scheme != "https" || u.Host == "" || u.User != nil || CheckServer(u.Host) != nil {
		doc.Report("content_url", fmt.Errorf("%.80q is not an HTTPS URL", o.ContentURL))
	}
	if !x509.NewCertPool().AppendCertsFromPEM([]byte(o.TrustAnchor)) {
		doc.Report("trust_anchor", errors.New("it holds no certificate"))
	}
	// A partner speaks for its own users only: it must not revoke or rename one of ours.
	own := func(at schema.Path, id mcdata.ID, listed map[mcdata.ID]bool) {
		doc.Report(at, checkURI(id))
		if !strings.EqualFold(id.Domain(), o.From) {
			doc.Report(at, fmt.Errorf("%.80q is outside %.60q, the domain of the fleet that makes the offer", id, o.From))
		}
		if listed[id] || id == preconfiguredGroup(o.From, o.To) {
			doc.Report(at, fmt.Errorf("%.80q already names a user or the preconfigured group", id))
		}
		listed[id] = true
	}
	revoked, shared := map[mcdata.ID]bool{}, map[mcdata.ID]bool{}
	for i, r := range o.Revoked {
		own(schema.Path("revoked").Entry(i).Key("id"), r.ID, revoked)
	}
	for i, u := range o.Users {
		at := schema.Path("users").Entry(i)
		own(at.Key("id"), u.ID, shared)
		doc.Report(at.Key("name"), config.CheckName(u.Name))
		doc.Report(at.Key("role"), new(mcdata.Role).UnmarshalText([]byte(u.Role)))
	}
}
