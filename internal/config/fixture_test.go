package config

import (
	"fmt"
	"strings"
	"testing"
)

// minimal is a bundle that says only what it must. Its keys have the right form and no meaning.
var minimal = fmt.Sprintf(`version = 1

[user]
id = "sip:ada@fire.example"
user_info_id = "0a0b0c0d0e0f"

[sidelink]
fleet_address = "239.1.1.1"

[keys]
kms = "kms.fire.example"
kpak = %[1]q
pvt = %[1]q
ssk = %[2]q
z = %[3]q
rsk = %[3]q
fleet = [{ id = 1, secret = %[4]q, use = "current" }]

[[group]]
id = "sip:crew@fire.example"
address = "239.2.2.2"
keys = [
  { id = 2, secret = %[4]q, use = "current" },
]
`, strings.Repeat("04", 65), strings.Repeat("5e", 32), strings.Repeat("04", 257), secret)

const secret = "00112233445566778899aabbccddeeff"

// full adds an entry to each kind of list.
var full = minimal + `statuses = [{ id = 0, name = "available" }, { id = 9, name = "low-air", trouble = true }]

[[contact]]
id = "sip:ben@fire.example"
name = "Ben Müller"
role = "relay"

[[partner]]
domain = "ems.example"
kms = "kms.ems.example"
kpak = "` + strings.Repeat("04", 65) + `"
z = "` + strings.Repeat("04", 257) + `"
preconfigured_group = "sip:partners@ems.example"
shares = ["sip:ben@fire.example"]
keys = [{ use = "current", id = 7, secret = "` + secret + `" }]

[[receive_rule]]
action = "refuse"
roles = ["dispatcher"]
content = ["binary", 200]
inside = { latitude = 51.5, longitude = -0.125, radius = 500 }

[[application]]
name = "pager"
id = 1
command = ["/usr/bin/pager", "--loud", "a b"]

[position]
source = "gpsd"
`

func mustParse(t testing.TB, text string) *Bundle {
	t.Helper()
	b, err := Parse("ada.toml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func mustMarshal(t testing.TB, b *Bundle) string {
	t.Helper()
	data, err := b.Marshal()
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}
