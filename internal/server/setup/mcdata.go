package setup

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"mcagent/internal/config"
	"mcagent/internal/config/schema"
	"mcagent/internal/keys/eccsi"
	"mcagent/mcdata"
)

// DefaultSIPPort is where the server takes SIP over TLS unless told otherwise.
const DefaultSIPPort = 5061

// SIP says where the MCData server listens.
type SIP struct {
	Domain string       `toml:"domain" doc:"The SIP domain and digest realm. If empty, the MCData server and the content server do not run."`
	TLS    string       `toml:"tls" doc:"The address and port for SIP over TLS; if empty, none."`
	TCP    string       `toml:"tcp" doc:"The same for plain TCP, which shows tokens to the network."`
	UDP    string       `toml:"udp" doc:"The same for UDP, which also trusts source addresses."`
	Cores  []netip.Addr `toml:"cores" max:"64" doc:"The addresses of SIP cores that register users themselves, and vouch for From."`
}

// Delivery bounds what the MCData server carries and holds.
type Delivery struct {
	MessageSize    config.Size     `toml:"message_size" range:"1 32000" doc:"Payload octets of a private message, and in a group that sets none."`
	SignallingSize config.Size     `toml:"signalling_size" range:"1 32000" doc:"Payload octets that the signalling plane carries."`
	TimeToLive     config.Duration `toml:"time_to_live" range:"1s 8760h" doc:"How long a message waits for its recipient, and is known as a duplicate."`
	Backlog        int             `toml:"backlog" range:"1 1000000" doc:"How many messages may wait for one user. As many urgent ones may wait besides."`
	Quota          config.Size     `toml:"quota" range:"1KiB 64GiB" doc:"The room for all waiting messages, which are also held in memory. Urgent ones may take a quarter more."`
}

// Adhoc bounds ad hoc groups (TS 23.282 A.5).
type Adhoc struct {
	Members  int             `toml:"members" range:"2 256" doc:"Members of one group, with its creator."`
	Lifetime config.Duration `toml:"lifetime" range:"1s 720h" doc:"The longest time to live, which is also that of a group that asks for none."`
}

// Sessions bounds SDS sessions.
type Sessions struct {
	HangTime config.Duration `toml:"hang_time" range:"100ms 24h" doc:"How long a session may carry no message before the server releases it."`
}

// Content holds the content server's limits.
type Content struct {
	FileSize    config.Size     `toml:"file_size" range:"1 1TiB" doc:"The largest file."`
	Quota       config.Size     `toml:"quota" range:"1KiB 64TiB" doc:"The room for one user's files."`
	AutoReceive config.Size     `toml:"auto_receive" range:"0 1TiB" doc:"Downloads up to this size are made mandatory."`
	TimeToLive  config.Duration `toml:"time_to_live" range:"1s 8760h" doc:"How long a file is kept."`
}

// KMS is the public side of the key management server.
type KMS struct {
	Name    string              `toml:"name" doc:"As keys.kms in the bundles."`
	KPAK    config.Hex          `toml:"kpak" doc:"Its public key for signatures. Without it, every item is refused."`
	Revoked []config.Revocation `toml:"revoked" max:"65536" doc:"Identity keys that are shut out."`
}

func (k *KMS) check(doc *schema.Document, at schema.Path) {
	if _, err := eccsi.NewPublicKey(k.KPAK); err != nil && len(k.KPAK) > 0 {
		doc.Report(at.Key("kpak"), errors.New("this is not a public key: copy keys.kpak from a bundle"))
	}
}

// A Right is something that users may do unless it is denied.
type Right string

// The rights. Only the first three can be denied to a group.
const (
	Messages     Right = "messages"
	Files        Right = "files"
	Alerts       Right = "alerts"
	OneToOne     Right = "one-to-one"
	Emergency    Right = "emergency"
	Peril        Right = "imminent-peril"
	CancelAlert  Right = "cancel-alert"
	StandDown    Right = "stand-down"
	OpenSessions Right = "sessions"
	FormAdhoc    Right = "form-adhoc"
	JoinAdhoc    Right = "join-adhoc"
)

// Check reports a right that does not exist.
func (r Right) Check() error {
	if !slices.Contains([]Right{Messages, Files, Alerts, OneToOne, Emergency, Peril, CancelAlert, StandDown, OpenSessions, FormAdhoc, JoinAdhoc}, r) {
		return fmt.Errorf("%.40q is not a right: use messages, files, alerts, one-to-one, emergency, imminent-peril, cancel-alert, stand-down, sessions, form-adhoc or join-adhoc", r)
	}
	return nil
}

// A Group is a group as the server knows it (TS 23.282 A.4). It has no keys.
type Group struct {
	ID           mcdata.ID       `toml:"id,required" doc:"The MCData group ID."`
	Members      []mcdata.ID     `toml:"members" max:"10000" doc:"Who belongs to the group."`
	Transmitters []mcdata.ID     `toml:"transmitters" max:"10000" doc:"Who may send; if empty, every member."`
	Deny         []Right         `toml:"deny" max:"3" doc:"What the group does not carry: messages, files or alerts."`
	MessageSize  config.Size     `toml:"message_size" range:"0 32000" doc:"Payload octets of a message; if 0, delivery.message_size."`
	Aggregate    config.Duration `toml:"aggregate_reports" range:"0s 1m" doc:"How long reports are gathered (TDC1); if 0, each is passed on at once."`
	Lossless     bool            `toml:"lossless" doc:"Keep messages in the message store for members who are away or not affiliated."`
}

// An Alias is a functional alias (TS 23.280 10.13).
type Alias struct {
	ID     mcdata.ID   `toml:"id,required" doc:"The alias, such as sip:incident-commander@fire.example."`
	Users  []mcdata.ID `toml:"users" max:"10000" doc:"Who may activate it."`
	Shared bool        `toml:"shared" doc:"Several users may hold it at once."`
}

func (c *Config) setMCDataDefaults() {
	c.SIP.TLS = ":" + strconv.Itoa(DefaultSIPPort)
	c.Delivery = Delivery{MessageSize: 16000, SignallingSize: 4000, TimeToLive: config.Duration(24 * time.Hour), Backlog: 10_000, Quota: 256 << 20}
	c.Adhoc, c.Sessions = Adhoc{Members: 100, Lifetime: config.Duration(24 * time.Hour)}, Sessions{HangTime: config.Duration(5 * time.Minute)}
	c.Content = Content{FileSize: 2 << 30, Quota: 16 << 30, AutoReceive: 1 << 20, TimeToLive: config.Duration(7 * 24 * time.Hour)}
}

func (c *Config) checkMCData(doc *schema.Document) {
	for _, l := range [][2]string{{"tls", c.SIP.TLS}, {"tcp", c.SIP.TCP}, {"udp", c.SIP.UDP}} {
		_, port, _ := net.SplitHostPort(l[1])
		if _, err := strconv.ParseUint(port, 10, 16); err != nil && l[1] != "" {
			doc.Report(schema.Path("sip").Key(l[0]), fmt.Errorf(`%.60q is not an address and a port: write ":5061" or "192.0.2.1:5061"`, l[1]))
		}
	}
	if c.SIP.Domain != "" && !isHostName(strings.ToLower(c.SIP.Domain)) {
		doc.Report("sip.domain", fmt.Errorf("%.60q is not a domain: write one such as fire.example", c.SIP.Domain))
	}
	c.KMS.check(doc, "kms")
	c.checkPartners(doc)
	taken := map[mcdata.ID]bool{}
	claim := func(at schema.Path, id mcdata.ID) {
		if taken[id] {
			doc.Report(at.Key("id"), fmt.Errorf("%.60q already names a user, a group or an alias: give each its own ID", id))
		}
		taken[id] = true
	}
	for _, u := range c.Users {
		taken[u.ID] = true
	}
	for i, g := range c.Groups {
		at := schema.Path("group").Entry(i)
		claim(at, g.ID)
		if slices.ContainsFunc(g.Deny, func(r Right) bool { return r.Check() == nil && r != Messages && r != Files && r != Alerts }) {
			doc.Report(at.Key("deny"), errors.New("a group can be denied only messages, files or alerts: deny the rest to its users"))
		}
	}
	for i, a := range c.Aliases {
		claim(schema.Path("alias").Entry(i), a.ID)
	}
}

// Describe makes the server agree with a fleet's bundles on the KMS, the groups,
// the rights of the users that c lists, and who is a gateway. It keeps what a
// bundle has no word for, and names the domain if c does not.
func (c *Config) Describe(bundles []*config.Bundle) {
	earlier := c.Groups
	c.Groups = nil
	for _, b := range bundles {
		c.SIP.Domain = cmp.Or(c.SIP.Domain, b.User.ID.Domain())
		c.KMS = KMS{Name: b.Keys.KMS, KPAK: b.Keys.KPAK, Revoked: b.Keys.Revoked}
		if i := slices.IndexFunc(c.Users, func(u User) bool { return u.ID == b.User.ID }); i >= 0 {
			c.Users[i].describe(b)
		}
		for _, from := range b.Groups {
			same := func(g Group) bool { return g.ID == from.ID }
			if slices.ContainsFunc(c.Groups, same) {
				continue
			}
			g := Group{ID: from.ID}
			if i := slices.IndexFunc(earlier, same); i >= 0 {
				g = earlier[i]
			}
			g.Members, g.Transmitters, g.MessageSize = from.Members, from.Transmitters, from.MessageSize
			// Enhanced status is a message whose content the server may not see.
			g.Deny = denied(g.Deny, map[Right]bool{Messages: from.AllowSDS || from.AllowStatus, Alerts: from.AllowAlert})
			c.Groups = append(c.Groups, g)
		}
	}
}

func (u *User) describe(b *config.Bundle) {
	p := &b.Profile
	u.Gateway, u.CancelAnyAlert, u.OneToOne = b.User.Role == mcdata.Relay, p.CancelAnyAlert, nil
	u.Role, u.ManageAnyAdhoc, u.ReleaseAnySession = b.User.Role, p.ManageAnyAdhoc, p.ReleaseAnySession
	if !p.OneToOneAny {
		u.OneToOne = p.OneToOne
	}
	u.Deny = denied(u.Deny, map[Right]bool{Messages: p.Transmit, Files: p.Transmit, Alerts: p.RaiseAlert, OneToOne: p.OneToOneAny || len(p.OneToOne) > 0,
		Emergency: p.Emergency, Peril: p.ImminentPeril, CancelAlert: p.CancelAlert, StandDown: p.CancelGroupState, FormAdhoc: p.CreateAdhoc})
}

// denied returns the rights that allowed withholds, and those of earlier that it does not mention.
func denied(earlier []Right, allowed map[Right]bool) (deny []Right) {
	for _, r := range earlier {
		if _, mentioned := allowed[r]; !mentioned {
			deny = append(deny, r)
		}
	}
	for r, ok := range allowed {
		if !ok {
			deny = append(deny, r)
		}
	}
	slices.Sort(deny)
	return deny
}
