package operator

import (
	"crypto/rand"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"mcagent/internal/config"
	"mcagent/internal/keys"
	"mcagent/internal/provision"
	"mcagent/mcdata"
)

const (
	ada     mcdata.ID = "sip:ada@fire.example"
	ben     mcdata.ID = "sip:ben@fire.example"
	cy      mcdata.ID = "sip:cy@fire.example"
	engine7 mcdata.ID = "sip:engine7@fire.example"
	command mcdata.ID = "sip:command@fire.example"
)

var fixtureNames = []string{"profile.xml", "service.xml", "engine7.xml"}

func succeed(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s is\n%+v, not\n%+v", what, got, want)
	}
}

// fixtures returns the three documents, after replacing pairs of texts in them.
func fixtures(t testing.TB, edits ...string) []string {
	t.Helper()
	var texts []string
	for _, name := range fixtureNames {
		data, err := os.ReadFile(filepath.Join("testdata", name))
		succeed(t, err)
		texts = append(texts, string(data))
	}
	for edit := range slices.Chunk(edits, 2) {
		if !strings.Contains(strings.Join(texts, ""), edit[0]) {
			t.Fatalf("no document holds %q", edit[0])
		}
		for i := range texts {
			texts[i] = strings.ReplaceAll(texts[i], edit[0], edit[1])
		}
	}
	return texts
}

func importTexts(options Options, texts ...string) (*config.Bundle, Report, error) {
	d := new(Documents)
	for i, text := range texts {
		if err := d.add(append(fixtureNames, "extra.xml")[i], []byte(text)); err != nil {
			return nil, Report{}, err
		}
	}
	options.Rand = rand.Reader
	return d.Import(options)
}

func provisioned(t testing.TB, options provision.Options, groups ...mcdata.ID) *config.Bundle {
	t.Helper()
	a, err := provision.NewAuthority(rand.Reader)
	succeed(t, err)
	succeed(t, a.Enrol([]provision.Member{{ID: ada, Groups: groups}, {ID: ben, Groups: []mcdata.ID{engine7, command}}}, options))
	return a.Bundles()[0]
}

// notes returns a report's notes, each as "code: message" on a line.
func notes(r Report) string {
	var text strings.Builder
	for _, n := range slices.Concat(r.Missing, r.Warnings) {
		fmt.Fprintf(&text, "%s: %s\n", n.Code, n.Message)
	}
	return text.String()
}

func noted(t *testing.T, r Report, code, words string) {
	t.Helper()
	if !slices.ContainsFunc(slices.Concat(r.Missing, r.Warnings), func(n Note) bool { return n.Code == code && strings.Contains(n.Message, words) }) {
		t.Errorf("no note %s says %q among\n%s", code, words, notes(r))
	}
}

func TestEachElementReachesItsKey(t *testing.T) {
	b, report, err := importTexts(Options{TokenFile: "/run/token"}, fixtures(t)...)
	succeed(t, err)
	succeed(t, keys.Check(b))

	want := config.Default(mcdata.Handset)
	want.Keys, want.Sidelink.Address = b.Keys, b.Sidelink.Address
	want.User = config.User{ID: ada, Name: "Ada Okafor", Role: mcdata.Handset, UserInfo: mcdata.UserInfoID{5: 0xa1}, Organization: "Feuerwehr Süd"}
	want.Profile = config.Profile{OffNetwork: true, Transmit: true, OneToOne: []mcdata.ID{ben}, RaiseAlert: true, CancelAlert: true,
		Emergency: true, ImminentPeril: true, CreateAdhoc: true, EmergencyTarget: engine7, Store: true}
	want.Aliases = []mcdata.ID{"sip:pump-operator@fire.example"}
	want.Priority.Message, want.Priority.File = 6, 7
	want.Limits.MessageSize, want.Limits.AdhocMembers, want.Limits.AdhocLifetime = 2000, 12, config.Duration(24*time.Hour+30*time.Minute)
	want.Files.MaxSize, want.Files.AutoAccept = 50<<20, 20000
	want.Network = config.Network{TokenFile: "/run/token", RelayCode: 0x1f, OAuth: config.OAuth{TokenURL: "https://id.fire.example/token"}}
	want.Server.SignallingSize, want.Server.ContentURL = 900, "https://files.operator.example/fd"
	want.MessageStore.URL, want.MessageStore.NotificationURL = "https://store.operator.example", "https://notify.operator.example"
	undescribed := provision.PlainGroup(command, false)
	undescribed.Members, undescribed.MessageSize = []mcdata.ID{ada}, 8000
	want.Groups = []config.Group{undescribed, {ID: engine7, Name: "Engine 7", Address: netip.MustParseAddr("239.7.7.7"),
		Members: []mcdata.ID{ada, ben, cy}, Transmitters: []mcdata.ID{ada, ben}, AllowSDS: true, AllowStatus: true, AllowAlert: true,
		MessageSize: 3000, Priority: 3, Statuses: []config.Status{{ID: 40, Name: "Low air", Trouble: true}, {ID: 41, Name: "Bereit"}}}}
	want.Contacts = []config.Contact{{ID: ben, Name: "Ben Muñoz", Role: mcdata.Handset, UserInfo: mcdata.UserInfoID{5: 0xb2}},
		{ID: cy, Name: "cy", Role: mcdata.Dispatcher}}
	equal(t, "the bundle", *b, *want)

	for _, entry := range []Ignored{
		{Path: "group/list-service/list/entry/user-priority", Count: 2},
		{Path: "group/list-service/{http://vendor.example/ns}mcdata-allow-file-distribution", Count: 1},
		{Path: "mcdata-user-profile/ruleset/rule/actions/allow-regroup", Count: 1},
	} {
		if !slices.Contains(report.Ignored, entry) {
			t.Errorf("%v is not among %v", entry, report.Ignored)
		}
	}
	noted(t, report, "group-document", string(command))
	noted(t, report, "signalling-protection", "confidentiality-protection and integrity-protection")
	if strings.Contains(notes(report), "mayday-off") || strings.Contains(notes(report), "mayday-limited") {
		t.Errorf("a false alarm among\n%s", notes(report))
	}
}

func TestAProvisionedBundleKeepsItsKeysAndItsToken(t *testing.T) {
	base := provisioned(t, provision.Options{Server: "post.fire.example"}, engine7)
	data, err := base.Marshal()
	succeed(t, err)
	before, err := config.Parse("ada.toml", data)
	succeed(t, err)

	b, report, err := importTexts(Options{Bundle: base}, fixtures(t, "<display-name>Engine 7", "<g:mcdata-protect-media>false</g:mcdata-protect-media><display-name>Engine 7")...)
	succeed(t, err)
	succeed(t, keys.Check(b))
	equal(t, "the fleet's key", b.Keys.Fleet, before.Keys.Fleet)
	equal(t, "the group's key", b.Group(engine7).Keys, before.Group(engine7).Keys)
	equal(t, "protection", b.Group(engine7).Protected, true)
	equal(t, "the user info ID", b.User.UserInfo, before.User.UserInfo)
	equal(t, "a contact's user info ID", b.Contact(ben).UserInfo, before.Contact(ben).UserInfo)
	equal(t, "the store", b.MessageStore, before.MessageStore)
	equal(t, "the content server", b.Server.ContentURL, before.Server.ContentURL)
	equal(t, "a fleet's group with no key", b.Group(command), nil)
	noted(t, report, "token", "--token-file")
	noted(t, report, "group-key", string(command))
	noted(t, report, "protection-kept", string(engine7))
	noted(t, report, "outside-fleet", string(cy))
	noted(t, report, "crew-must-agree", "group.address")

	b, report, err = importTexts(Options{Bundle: before, TokenFile: "/run/token"}, fixtures(t)...)
	succeed(t, err)
	equal(t, "the store", b.MessageStore.URL, "https://store.operator.example")
	equal(t, "what is left of the fleet's server", b.Server.Address+b.Network.Token+b.Network.TrustAnchor, "")
	noted(t, report, "server-replaced", "post.fire.example")
}

func TestAMaydayIsNeverSwitchedOffInSilence(t *testing.T) {
	const raise = "<allow-activate-emergency-alert>true</allow-activate-emergency-alert>"
	const inGroup = "<g:mcdata-allow-emergency-alert>true</g:mcdata-allow-emergency-alert>"
	onlyEngine7 := []string{string(command), string(engine7)}
	for name, c := range map[string]struct {
		edits       []string
		possible    bool
		code, words string
	}{
		"the right is not stated":    {[]string{raise, ""}, true, "mayday-assumed", "profile.allow_raise_alert"},
		"off-network is not stated":  {[]string{"<allow-off-network>true</allow-off-network>", ""}, true, "mayday-assumed", "allow_off_network"},
		"the group does not say":     {[]string{inGroup, ""}, true, "mayday-assumed", "group.allow_alert"},
		"the right is refused":       {[]string{raise, strings.Replace(raise, "true", "false", 1)}, false, MaydayOff, "profile.xml:49"},
		"off-network is refused":     {[]string{"<allow-off-network>true", "<allow-off-network>0"}, false, MaydayOff, "profile.xml:48"},
		"the target refuses":         {[]string{"emergency-alert>true</g:", "emergency-alert>false</g:"}, true, "mayday-moved", "goes to " + string(command)},
		"the only group refuses":     {append([]string{"emergency-alert>true</g:", "emergency-alert>false</g:"}, onlyEngine7...), false, MaydayOff, "engine7.xml:31"},
		"an unknown condition":       {append([]string{"<is-list-member/>", "<v:on-duty/>"}, onlyEngine7...), false, MaydayOff, "engine7.xml:31"},
		"the user is in no group":    {append([]string{`<entry uri="sip:ada@`, `<entry uri="sip:dee@`}, onlyEngine7...), false, MaydayOff, "no group"},
		"the target is unknown":      {[]string{`Group"><uri-entry>sip:engine7`, `Group"><uri-entry>sip:other`}, true, "mayday-moved", "sip:other@"},
		"sending is not granted":     {[]string{"<allow-transmit-data>true</allow-transmit-data>", ""}, true, "mayday-limited", "profile.allow_transmit"},
		"the user is no transmitter": {[]string{`<cp:one id="sip:ada@fire.example"/>`, ""}, true, "mayday-limited", "transmitters"},
		"files are as urgent":        {[]string{"call-media>7", "call-media>1"}, true, "mayday-limited", "[priority]"},
	} {
		t.Run(name, func(t *testing.T) {
			b, report, err := importTexts(Options{}, fixtures(t, c.edits...)...)
			succeed(t, err)
			target := b.Group(b.Profile.EmergencyTarget)
			equal(t, "whether an alert is possible", b.Profile.RaiseAlert && b.Profile.OffNetwork && target != nil && target.AllowAlert, c.possible)
			noted(t, report, c.code, c.words)
		})
	}
}

func TestEdgesOfTheMapping(t *testing.T) {
	const senders = `<cp:one id="sip:ada@fire.example"/><cp:one id="sip:ben.voice@fire.example"/>`
	for name, c := range map[string]struct {
		edits []string
		holds func(*config.Bundle) bool
		code  string
	}{
		"sizes above ours": {[]string{">8000<", ">99999<", ">2000<", ">99999<", ">900<", ">99999<", ">12<", ">999<", "P1DT30M", "P999Y"}, func(b *config.Bundle) bool {
			return b.Limits.MessageSize == 16000 && b.Server.SignallingSize == 32000 && b.Limits.AdhocMembers == 256 && b.Limits.AdhocLifetime.String() == "720h"
		}, "lowered"},
		"nothing on the signalling plane":  {[]string{">900<", ">0<"}, func(b *config.Bundle) bool { return b.Server.SignallingSize == 1 }, ""},
		"the service has no ad hoc groups": {[]string{"support>true", "support>false"}, func(b *config.Bundle) bool { return !b.Profile.CreateAdhoc }, ""},
		"nobody may send":                  {[]string{senders, ""}, func(b *config.Bundle) bool { return !b.Group(engine7).AllowSDS }, "mayday-limited"},
		"a domain but for one": {[]string{senders, `<cp:many domain="Fire.example"><cp:except id="sip:ben@fire.example"/></cp:many>`},
			func(b *config.Bundle) bool { return slices.Equal(b.Group(engine7).Transmitters, []mcdata.ID{ada, cy}) }, ""},
		"anyone may call in": {[]string{"<allow-regroup>false</allow-regroup>", "<allow-one-to-one-communication-from-any-user>true</allow-one-to-one-communication-from-any-user>"},
			func(b *config.Bundle) bool { return b.Profile.OneToOneAny }, "one-to-one-widened"},
		"no one-to-one list": {[]string{"One-to-One-Communication>", "cp:other>"}, func(b *config.Bundle) bool { return b.Profile.OneToOneAny }, ""},
		"no ruleset":         {[]string{"cp:ruleset>", "cp:other>"}, func(b *config.Bundle) bool { return b.Profile.Transmit && b.Profile.ManualSwitch }, "rights"},
		"IPv6":               {[]string{"239.7.7.7", "ff12::7"}, func(b *config.Bundle) bool { return b.Sidelink.Address.Is6() && b.Group(command).Address.Is6() }, ""},
		"plain HTTP":         {[]string{"https://files", "http://files"}, func(b *config.Bundle) bool { return b.Server.ContentURL == "" }, "url-unusable"},
	} {
		t.Run(name, func(t *testing.T) {
			b, report, err := importTexts(Options{}, fixtures(t, c.edits...)...)
			succeed(t, err)
			if !c.holds(b) {
				t.Errorf("the bundle is wrong; the import took %+v", report.Taken)
			}
			if c.code != "" {
				noted(t, report, c.code, "")
			}
		})
	}
}

func TestMistakesNameTheirLine(t *testing.T) {
	for _, c := range []struct{ old, edit, want string }{
		{"PPPP>03", "PPPP>09", `engine7.xml:17: mcdata-off-network-ProSe-signalling-PPPP: "09" is out of range`},
		{"call-media>7", "call-media>0", `service.xml:24: mcdata-one-to-one-call-media: "0" is out of range`},
		{">8000<", ">8,000<", `service.xml:6: max-data-size-sds-bytes: "8,000"`},
		{">20000<", ">4294967296<", `service.xml:9: `},
		{"P1DT30M", "30 min", `service.xml:16: max-duration-of-data-comn: "30 min" is not a duration`},
		{"<allow-off-network>true", "<allow-off-network>yes", `profile.xml:48: allow-off-network: "yes" is not a boolean`},
		{"<Status>true", "<Status>false", "profile.xml:4: Status: the operator has disabled"},
		{"<Status>true</Status>", "<Status>true</Status>\n<Status>false</Status>", `profile.xml:5: Status: "false" contradicts "true" on line 4`},
		{"0000000000A1", "A1", `profile.xml:27: User-Info-ID: "A1" is not`},
		{"0000000000B2", "0000000000A1", "profile.xml:15: User-Info-ID: 0000000000a1 also belongs to sip:ada@"},
		{"239.7.7.7", "10.0.0.7", `engine7.xml:15: off-network-IP-multicast-address: "10.0.0.7" is not a multicast`},
		{"<g:id>41", "<g:id>40", "engine7.xml:26: status: an earlier status"},
		{"<g:id>41", "<g:id>65536", "engine7.xml:26: id: "},
		{"sip:cy@", "cy@", `engine7.xml:13: entry: "cy@fire.example" is not a URI`},
		{"sip:cy@", "sip:command@", "engine7.xml:13: entry: sip:command@fire.example is a group"},
		{"Engine 7", strings.Repeat("x", 256), "engine7.xml:5: display-name: "},
	} {
		if _, _, err := importTexts(Options{}, fixtures(t, c.old, c.edit)...); err == nil || !strings.HasPrefix(err.Error(), c.want) {
			t.Errorf("%.40s gives %v, not %s", c.edit, err, c.want)
		}
	}
}

func TestTheSampleGroup(t *testing.T) {
	folder := os.Getenv("MCAGENT_SAMPLES")
	if folder == "" {
		t.Skip("MCAGENT_SAMPLES does not name the folder with another implementation's group document")
	}
	d, err := Read(folder)
	succeed(t, err)
	user := memberURI(d.groups[0].all("list/entry")[0])
	b, report, err := d.Import(Options{User: user, Rand: rand.Reader})
	succeed(t, err)
	succeed(t, keys.Check(b))
	g := b.Groups[0]
	equal(t, "the members and contacts", []int{len(g.Members), len(b.Contacts)}, []int{3, 2})
	equal(t, "messages, files and alerts", []bool{g.AllowSDS, g.AllowFiles, g.AllowAlert}, []bool{true, false, true})
	equal(t, "the size", g.MessageSize, 10000)
	equal(t, "the emergency target", b.Profile.EmergencyTarget, g.ID)
	noted(t, report, "group-address", g.Address.String())

	data, err := os.ReadFile(d.groups[0].file)
	succeed(t, err)
	sameInEachSpelling(t, Options{User: user}, string(data))
}

// FuzzImport replaces one of the three documents. Whatever is accepted must make a bundle that loads.
func FuzzImport(f *testing.F) {
	texts := fixtures(f)
	for i, text := range texts {
		f.Add(uint8(i), text)
	}
	base, err := provisioned(f, provision.Options{}, engine7).Marshal()
	succeed(f, err)
	f.Fuzz(func(t *testing.T, which uint8, text string) {
		documents := slices.Clone(texts)
		documents[int(which)%len(texts)] = text
		b, err := config.Parse("base.toml", base)
		succeed(t, err)
		b, report, err := importTexts(Options{Bundle: b}, documents...)
		if err != nil {
			return
		}
		data, err := b.Marshal()
		succeed(t, err)
		_, err = config.Parse("imported.toml", data)
		succeed(t, err)
		if target := b.Group(b.Profile.EmergencyTarget); !b.Profile.RaiseAlert || !b.Profile.OffNetwork || target == nil || !target.AllowAlert {
			noted(t, report, MaydayOff, "")
		}
	})
}
