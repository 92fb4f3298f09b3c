package config

import (
	"strings"

	"mcagent/mcdata"
)

// A Partner is another fleet, with an authority and a server of its own. Those of
// its users whom this one may reach are among the contacts.
type Partner struct {
	Domain string    `toml:"domain,required" doc:"The domain of its users' IDs."`
	KMS    string    `toml:"kms,required" doc:"The name of its authority."`
	KPAK   Hex       `toml:"kpak,required" octets:"65" doc:"That authority's public key for signatures."`
	Z      Hex       `toml:"z,required" octets:"257" doc:"Its public key for encryption."`
	Group  mcdata.ID `toml:"preconfigured_group,required" doc:"The group that ad hoc groups across the two fleets take their key from."`
	Keys   []Key     `toml:"keys" max:"8" doc:"That group's keys. A user who is not shared with the partner has none."`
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
