package config

import (
	"fmt"
	"strings"
	"testing"
)

// Each edit of full makes exactly one mistake, on the line that it marks with "#!".
func TestMistakesNameTheirLineAndKey(t *testing.T) {
	const end = `source = "gpsd"`
	for _, c := range []struct{ old, new, want string }{
		{"version = 1", "version = 2 #!\nfuture = 1\n?", "version: the file has format 2"},
		{"version = 1", "version = 0 #!", "version: 0 is out of range"},
		{`address = "239.2.2.2"`, `adress = "239.2.2.2" #!`, "group.adress: unknown key: did you mean address?"},
		{end, "[timer] #!", "timer: unknown key: did you mean timers?"},
		{end, "colour = 1 #!", "position.colour: unknown key: remove it"},
		{end, end + "\nsource = 'none' #!", "source: it is already defined on line"},
		{end, "[user] #!", "user: it is already defined on line 3"},
		{end, "source = gpsd #!", "source: this is not TOML"},
		{end, "source = 'stars' #!", `position.source: "stars" is not known: use none, gpsd or fixed`},
		{end, "source = 'fixed' #!", "position.source: a fixed position needs a place"},
		{end, end + "\ngpsd = 'localhost' #!", `position.gpsd: "localhost" is not a host and a port`},
		{end, "latitude = nan #!", "position.latitude: nan is out of range"},
		{end, "[timers]\ntfs1 = 40 #!", `timers.tfs1: "40" is not a duration`},
		{end, "[timers]\ntfs1 = '0s' #!", "timers.tfs1: 0s is out of range: use 1ms to 10s"},
		{end, "[timers]\ncfs1 = '5' #!", "timers.cfs1: it is text in quotes: write a whole number"},
		{end, "[timers]\ntfe1 = '2s' #!", "timers.tfe1: 2s would mark an alert silent"},
		{end, "[priority]\nfile = 300 #!", "priority.file: 300 is out of range: use 1 to 8"},
		{end, "[limits]\nmessage_size = 16001 #!", "limits.message_size: 16001 is out of range: use 1 to 16000"},
		{end, "[limits]\nmessage_size = '4.000' #!", `limits.message_size: "4.000" is not a size`},
		{end, "[profile]\nemergency_target = 'sip:x@y' #!", `profile.emergency_target: "sip:x@y" is not one of`},
		{end, "[profile]\none_to_one = [\n'sip:a@b',\n'a b', #!\n]", "profile.one_to_one: the ID holds the character ' '"},
		{end, "[[timers]] #!", "timers: it is a list: write one table"},
		{end, "[[group]] #!\nid = 'sip:b@c'\naddress = '239.1.1.2'", "group.keys: a protected group needs a key"},
		{end, "[[contact]] #!", "contact.id: it is missing"},
		{end, "[[contact]]\nid = 'sip:ada@fire.example' #!", `contact.id: "sip:ada@fire.example" already names`},
		{end, "[[application]]\nname = 'Pager' #!\nid = 2", "application.name: two applications are called"},
		{end, "[[application]] #!\nname = 'map'", "application.id: nothing can be addressed"},
		{`name = "pager"`, "name = 'pager'\nunit = 'pager.service' #!", "application.unit: the application has both"},
		{`"239.2.2.2"`, `"10.0.0.1" #!`, `group.address: "10.0.0.1" is not a multicast address`},
		{`"239.2.2.2"`, `"ff12::1" #!`, `group.address: "ff12::1" is not of the family`},
		{`"239.2.2.2"`, `"239.2" #!`, `group.address: "239.2" is not an IP address`},
		{"[sidelink]", "[sidelink]\nfleet_port = 8809 #!", "sidelink.fleet_port: port 8809 is taken"},
		{"[sidelink]", "[sidelink]\nmarks = [1, 2] #!", "sidelink.marks: it has 2 entries: write 8"},
		{"[sidelink]", "[sidelink]\nmarks = [64, 0, 0, 0, 0, 0, 0, 0] #!", "sidelink.marks: priority 1 has DSCP 64"},
		{"[sidelink]", "[sidelink]\nrate = 'fast' #!", `sidelink.rate: rate "fast"`},
		{"},\n]", "},\n{ id = 3, secret = '" + secret + "', use = 'current' }, #!\n]", `group.keys.use: two keys are "current"`},
		{"},\n]", "},\n{ id = 3, secret = '" + secret + "x', use = 'next' }, #!\n]", "group.keys.secret: it is not pairs"},
		{"},\n]", "},\n{ id = 3, secret = '" + secret + "00', use = 'next' }, #!\n]", "group.keys.secret: it has 34 digits, not 32"},
		{`"current" }]`, `"next" }] #!`, "keys.fleet: no key is current"},
		{"[keys]", "[keys]\nrevoked = [{ id = 'sip:ada@fire.example' }] #!", "keys.revoked: it revokes this bundle's own keys"},
		{"trouble = true }]", "trouble = true },\n{ id = 9, name = 'x' }] #!", "group.statuses.id: two statuses have the number 9"},
		{`"ems.example"`, `"Fire.example" #!`, `partner.domain: "Fire.example" is the user's own domain`},
		{`"ems.example"`, `"sip:ems.example" #!`, `partner.domain: "sip:ems.example" is not a domain`},
		{`"sip:partners@ems.example"`, `"sip:crew@fire.example" #!`, `partner.preconfigured_group: "sip:crew@fire.example" already names`},
		{`keys = [{ use = "current", id = 7`, "keys = [ #!\n{ use = 'next', id = 7", "partner.keys: no key is current"},
		{end, "[[contact]]\nid = 'sip:eve@ems.example'\nuser_info_id = '010203040506' #!", "contact.user_info_id: a partner's user is not on"},
		{"radius = 500 }", "radius = -1 } #!", "receive_rule.inside.radius: -1 is out of range"},
		{`Müller"`, "M\xfcller\" #!", `"M\xfcller" is not UTF-8`},
	} {
		text := strings.Replace(full, c.old, c.new, 1)
		above, _, _ := strings.Cut(text, "#!")
		want := fmt.Sprintf("ada.toml:%d: %s", strings.Count(above, "\n")+1, c.want)
		_, err := Parse("ada.toml", []byte(text))
		if got := fmt.Sprint(err); !strings.HasPrefix(got, want) || strings.Contains(got, "\n") || strings.Contains(got, secret[:12]) {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}

func TestMistakesComeTogetherInOrder(t *testing.T) {
	_, err := Parse("f", []byte("timers.cfs1 = 0\nlimits.outbx = 1\ncarry.quota = true\n"+minimal))
	lines := strings.Split(fmt.Sprint(err), "\n")
	if len(lines) != 3 {
		t.Fatalf("got %v", err)
	}
	for i, line := range lines {
		if !strings.HasPrefix(line, fmt.Sprintf("f:%d: ", i+1)) {
			t.Errorf("mistake %d is %s", i+1, line)
		}
	}
}

func TestFilesAreBounded(t *testing.T) {
	var keys strings.Builder
	for i := range 1000 {
		fmt.Fprintf(&keys, "k%d = 1\n", i)
	}
	for want, text := range map[string]string{
		"over the limit of 16 MiB": strings.Repeat("#", MaxFileSize+1),
		"keys in a table":          keys.String(),
		"and 10 more":              minimal + strings.Repeat("[[receive_rule]]\n", 30),
		"f:1: a: this is not TOML": "a = " + strings.Repeat("[", 4<<20),
	} {
		if _, err := Parse("f", []byte(text)); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
