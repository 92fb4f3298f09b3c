package config

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"mcagent/internal/config/schema"
	"mcagent/mcdata"
)

// A Partner is another fleet, with an authority and a server of its own. Those of
// its users whom this one may reach are among the contacts.
type Partner struct {
	Domain string      `toml:"domain,required" doc:"The domain of its users' IDs."`
	KMS    string      `toml:"kms,required" doc:"The name of its authority."`
	KPAK   Hex         `toml:"kpak,required" octets:"65" doc:"That authority's public key for signatures."`
	Z      Hex         `toml:"z,required" octets:"257" doc:"Its public key for encryption."`
	Group  mcdata.ID   `toml:"preconfigured_group,required" doc:"The group that ad hoc groups across the two fleets take their key from."`
	Keys   []Key       `toml:"keys" max:"8" doc:"That group's keys. A user who is not shared with the partner has none."`
	Shares []mcdata.ID `toml:"shares" max:"2000" doc:"Our users who are shared with it, and so can be in a group with its users. With none listed, only the server checks."`
}

// PartnerOf returns the partner that a user belongs to, or nil.
func (b *Bundle) PartnerOf(user mcdata.ID) *Partner {
	for i := range b.Partners {
		if strings.EqualFold(b.Partners[i].Domain, user.Domain()) {
			return &b.Partners[i]
		}
	}
	return nil
}

var domainName = regexp.MustCompile(`^[a-zA-Z0-9-]{1,63}(\.[a-zA-Z0-9-]{1,63})*$`)

// CheckDomain reports why a name cannot be a partner's domain, or nil.
func CheckDomain(name string) error {
	const longest = 200 // leaves room in an ID for the user part of a preconfigured group
	if len(name) > longest || !domainName.MatchString(name) {
		return fmt.Errorf("%.60q is not a domain: write what follows the @ in its users' IDs, such as ems.example", name)
	}
	return nil
}

func (c checker) partners() {
	domains := map[string]bool{}
	for i, p := range c.b.Partners {
		at := schema.Path("partner").Entry(i)
		c.Report(at.Key("domain"), CheckDomain(p.Domain))
		if strings.EqualFold(p.Domain, c.b.User.ID.Domain()) {
			c.Report(at.Key("domain"), fmt.Errorf("%.60q is the user's own domain: write the partner's", p.Domain))
		}
		if taken(domains, strings.ToLower(p.Domain)) {
			c.Report(at.Key("domain"), fmt.Errorf("%.60q is listed twice: remove one", p.Domain))
		}
		c.Report(at.Key("kms"), CheckName(p.KMS))
		c.keyList(at.Key("keys"), p.Keys)
	}
	for i, contact := range c.b.Contacts {
		if contact.UserInfo != (mcdata.UserInfoID{}) && c.b.PartnerOf(contact.ID) != nil {
			c.Report(schema.Path("contact").Entry(i).Key("user_info_id"), errors.New("a partner's user is not on this fleet's sidelink: remove it"))
		}
	}
}

// everybody is the user part of the preconfigured group that a whole fleet belongs to.
const everybody = "mcagent-fleet"

// FleetGroup returns the preconfigured group of all of a system's users. Its key follows from the fleet's.
func FleetGroup(domain string) mcdata.ID { return mcdata.ID("sip:" + everybody + "@" + domain) }

// IsFleetGroup reports whether an ID is of that form.
func IsFleetGroup(id mcdata.ID) bool { return id.User() == everybody }
