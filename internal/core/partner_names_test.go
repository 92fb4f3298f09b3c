package core_test

import (
	"testing"
	"time"

	"mcagent/internal/config"
	"mcagent/internal/core"
	"mcagent/mcdata"
)

func TestPartnersUserTakesNoNameOfTheFleets(t *testing.T) {
	w := newWorld(t, protected())
	ada := w.join("ada", func(b *config.Bundle) {
		for _, domain := range []string{"ems.example", "police.example"} {
			at := func(user string) mcdata.ID { return mcdata.ID("sip:" + user + "@" + domain) }
			b.Partners = append(b.Partners, config.Partner{Domain: domain, KMS: "kms." + domain, KPAK: b.Keys.KPAK, Z: b.Keys.Z, Group: at("partners")})
			b.Contacts = append(b.Contacts, config.Contact{ID: at("bo"), Name: "crew"}, config.Contact{ID: at("eve"), Name: "Eve of " + domain})
		}
	})
	for name, want := range map[string]mcdata.ID{
		"bo": id("bo"), "crew": id("crew"), "bo@ems.example": "sip:bo@ems.example", "eve of ems.example": "sip:eve@ems.example",
	} {
		equal(t, name, ada.message(ada.say(name, "x")).To, want)
	}
	refused(t, ada.try(core.Draft{To: "eve", Text: "x"}), core.Ambiguous, "sip:eve@ems.example, sip:eve@police.example")
	refused(t, ada.Ping("bo@ems.example", time.Second, nil), core.Invalid, "only the network reaches")
	w.settle()
	equal(t, "peers", len(ada.Peers()), 0)
}
