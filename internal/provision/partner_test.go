package provision

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"mcagent/internal/adhoc"
	"mcagent/internal/config"
	"mcagent/internal/keys"
	"mcagent/internal/server/setup"
	"mcagent/mcdata"
)

const (
	fireDomain           = "fire.example"
	emsDomain            = "ems.example"
	medic      mcdata.ID = "sip:ada@ems.example"
	eve        mcdata.ID = "sip:eve@ems.example"
	medics     mcdata.ID = "sip:medics@ems.example"
)

var (
	served    = Options{Server: "post.fire.example"}
	emsRoster = []Member{{ID: medic, Name: "Ada Müller", Groups: []mcdata.ID{medics}}, {ID: eve, Role: mcdata.Dispatcher, Groups: []mcdata.ID{medics}}}
)

func newEMS(t testing.TB, seed byte) *Authority {
	a, err := NewAuthority(seeded(seed))
	must(t, err)
	must(t, a.Enrol(emsRoster, Options{Server: "post.ems.example"}))
	return a
}

func offered(t testing.TB, a *Authority, domain string, share ...mcdata.ID) *Offer {
	t.Helper()
	o, err := a.Offer(domain, share)
	must(t, err)
	return o
}

// partners returns two fleets that share the groups command (ada and chen) and medics.
func partners(t testing.TB) (fire, ems *Authority) {
	fire, ems = enrolled(t, served, crew...), newEMS(t, 2)
	must(t, ems.Accept(offered(t, fire, emsDomain, uri("command"))))
	must(t, fire.Accept(offered(t, ems, fireDomain, medics)))
	return fire, ems
}

// groupKeys returns those of the first user, who is always shared.
func groupKeys(a *Authority) []config.Key { return a.Bundles()[0].Partners[0].Keys }

func holds(list []config.Key, key config.Key) bool {
	return slices.ContainsFunc(list, func(k config.Key) bool { return k.ID == key.ID && bytes.Equal(k.Secret, key.Secret) })
}

func inTouch(a, b *Authority) bool {
	x, y := groupKeys(a), groupKeys(b)
	return x[0].Use == config.KeyCurrent && y[0].Use == config.KeyCurrent && holds(y, x[0]) && holds(x, y[0])
}

func TestOffersMayComeInAnyOrder(t *testing.T) {
	// A capital makes an offer, and a small letter accepts the other's.
	for _, order := range []string{"FEfe", "FEef", "FeEf", "EfFe"} {
		fire, ems := enrolled(t, served, crew...), newEMS(t, 2)
		var ofFire, ofEMS *Offer
		for i, step := range order {
			done := order[:i]
			if want := strings.Contains(done, "F") && strings.Contains(done, "f"); want != (len(fire.Bundles()[0].Partners) > 0) || want != (len(fire.Server().Partners) > 0) {
				t.Errorf("after %q, being in force is not %v", done, want)
			}
			switch step {
			case 'F':
				ofFire = offered(t, fire, "EMS.example", uri("ada"))
			case 'E':
				ofEMS = offered(t, ems, fireDomain, medics)
			case 'f':
				must(t, fire.Accept(ofEMS))
			case 'e':
				must(t, ems.Accept(ofFire))
			}
		}
		ours, theirs := fire.Bundles()[0].Partners[0], ems.Bundles()[0].Partners[0]
		if len(ours.Keys) != 1 || !reflect.DeepEqual(ours.Keys, theirs.Keys) || ours.Group != theirs.Group {
			t.Errorf("%s: %+v and %+v", order, ours, theirs)
		}
		for _, r := range slices.Concat(fire.partnerReports(), ems.partnerReports()) {
			if !r.InForce || r.MustOffer || r.MustAccept {
				t.Errorf("%s: %+v", order, r)
			}
		}
	}
}

// Two fleets on different releases must agree on these.
func TestPreconfiguredGroupNeverChanges(t *testing.T) {
	key := joinHalves(bytes.Repeat([]byte{2}, halfSize), bytes.Repeat([]byte{1}, halfSize), config.KeyCurrent)
	secret, _ := key.Secret.MarshalText()
	if id := preconfiguredGroup(fireDomain, emsDomain); id != "sip:partners-d60a8491702e@ems.example" || key.ID != 177132494 || string(secret) != "07c293cf4469cbd75ff6dd54dbfe5616" {
		t.Errorf("got %s, %d, %s", id, key.ID, secret)
	}
}

func TestOnlySharedUsersGetTheKeyAndRelaysTheContacts(t *testing.T) {
	fire, ems := partners(t)
	roster := append(members("ada engine command", "ben engine", "chen command", "dee command"), Member{ID: uri("truck"), Role: mcdata.Relay})
	must(t, fire.Enrol(roster, served))
	for _, b := range fire.Bundles() {
		must(t, b.Check())
		shared := b.Group(uri("command")) != nil
		if p := b.Partners[0]; !bytes.Equal(p.KPAK, ems.Bundles()[0].Keys.KPAK) || shared != (len(p.Keys) == 1) {
			t.Errorf("%s has %+v", b.User.ID, p)
		}
		c := b.Contact(eve)
		if (c != nil) != (shared || b.User.Role == mcdata.Relay) || c != nil && *c != (config.Contact{ID: eve, Name: "eve", Role: mcdata.Dispatcher}) {
			t.Errorf("%s has the contact %+v", b.User.ID, c)
		}
	}
	must(t, keys.Check(fire.Bundles()[0]))
	server := fire.Server()
	must(t, server.Check())
	if p := server.Partners[0]; !slices.Equal(p.Shares, []mcdata.ID{uri("ada"), uri("chen"), uri("dee")}) || p.Address != "post.ems.example:5061" ||
		p.ContentURL != "https://post.ems.example:8443" || p.TrustAnchor != ems.Bundles()[0].Network.TrustAnchor {
		t.Errorf("the server has %+v", p)
	}
	if r := fire.partnerReports()[0]; !r.MustOffer || r.Changeover {
		t.Errorf("after dee joined: %+v", r)
	}
}

func TestLosingASharedUserRenewsTheKey(t *testing.T) {
	for name, lose := range map[string]func(*Authority) error{
		"revoked":     func(a *Authority) error { return a.Revoke(uri("chen")) },
		"left group":  func(a *Authority) error { return a.Enrol(members("ada command", "chen ladder"), served) },
		"left roster": func(a *Authority) error { return a.Enrol(members("ada command"), served) },
		"not named":   func(a *Authority) error { _, err := a.Offer(emsDomain, []mcdata.ID{uri("ada")}); return err },
	} {
		fire, ems := partners(t)
		old, stale := groupKeys(fire)[0], offered(t, ems, fireDomain)
		stage := func(ofFire, ofEMS string) {
			t.Helper()
			if f, e := uses(groupKeys(fire)), uses(groupKeys(ems)); f != ofFire || e != ofEMS || !inTouch(fire, ems) {
				t.Errorf("%s: the keys are %q and %q, in touch: %v", name, f, e, inTouch(fire, ems))
			}
		}
		must(t, lose(fire))
		must(t, fire.Accept(stale))
		stage("current next", "current")
		must(t, ems.Accept(offered(t, fire, emsDomain)))
		stage("current next", "current retired")
		if !ems.partnerReports()[0].MustOffer || !fire.partnerReports()[0].MustAccept {
			t.Errorf("%s: nobody is told of the answer", name)
		}
		must(t, fire.Accept(offered(t, ems, fireDomain)))
		stage("current retired", "current retired")
		b := ems.Bundles()[0]
		if holds(groupKeys(fire)[:1], old) || b.Contact(uri("chen")) != nil || (len(b.Keys.Revoked) == 1) != (name == "revoked") {
			t.Errorf("%s: chen is not shut out: %+v, %+v", name, b.Contacts, b.Keys.Revoked)
		}
		for _, r := range slices.Concat(fire.partnerReports(), ems.partnerReports()) {
			if r.MustOffer || r.MustAccept {
				t.Errorf("%s: at the end: %+v", name, r)
			}
		}
	}
}

func TestPartnerHearsNothingOfUsersThatWereNeverShared(t *testing.T) {
	fire, _ := partners(t)
	must(t, fire.Revoke(uri("ben")))
	if r := fire.partnerReports()[0]; r.MustOffer || r.Changeover || bytes.Contains(offered(t, fire, emsDomain).Marshal(), []byte("sip:ben")) {
		t.Errorf("got %+v", r)
	}
}

func TestFleetsStayInTouchHoweverRenewalsCross(t *testing.T) {
	fire, ems := partners(t)
	start := [2]ledger{fire.ledger, ems.ledger}
	fleets, domains := [2]*Authority{fire, ems}, [2]string{fireDomain, emsDomain}
	all, few := [2]mcdata.ID{uri("command"), medics}, [2]mcdata.ID{uri("ada"), medic}
	for seed := range uint64(60) {
		fire.ledger, ems.ledger = start[0], start[1]
		random := rand.New(rand.NewPCG(seed, 0))
		posted := [2]*Offer{ems.ledger.Partners[0].Theirs, fire.ledger.Partners[0].Theirs}
		var renewals [2]int
		for step := range 16 {
			switch i, act := random.IntN(2), random.IntN(3); {
			case act == 0 && renewals[i] < 3:
				renewals[i]++
				offered(t, fleets[i], domains[1-i], all[i])
				posted[i] = offered(t, fleets[i], domains[1-i], few[i])
			case act == 1:
				posted[i] = offered(t, fleets[i], domains[1-i])
			default:
				must(t, fleets[i].Accept(posted[1-i]))
			}
			if !inTouch(fire, ems) {
				t.Fatalf("seed %d, step %d: %+v and %+v", seed, step, groupKeys(fire), groupKeys(ems))
			}
		}
		for i := range 3 {
			must(t, fleets[1-i%2].Accept(offered(t, fleets[i%2], domains[1-i%2])))
		}
		if !holds(groupKeys(fire)[:1], groupKeys(ems)[0]) || fire.partnerReports()[0].Changeover || ems.partnerReports()[0].Changeover {
			t.Fatalf("seed %d does not settle", seed)
		}
	}
}

func TestRefusalsLeaveTheAuthorityAsItWas(t *testing.T) {
	fire, ems := partners(t)
	must(t, fire.Enrol(append(members(crew...), Member{ID: "sip:vol@aux.example"}), served))
	first, latest := fire.ledger.Partners[0].Theirs, offered(t, ems, fireDomain, medic)
	must(t, fire.Accept(latest))
	before := fire.marshal()
	edited := func(change func(*Offer)) error {
		o := *latest
		change(&o)
		return fire.Accept(&o)
	}
	offer := func(a *Authority, domain string, share ...mcdata.ID) error {
		_, err := a.Offer(domain, share)
		return err
	}
	for want, err := range map[string]error{
		"the fleet's own offer":              fire.Accept(fire.ledger.Partners[0].Ours),
		"the offer is for police.example":    fire.Accept(offered(t, ems, "police.example", medics)),
		"another authority than ems.example": fire.Accept(offered(t, newEMS(t, 3), fireDomain, medics)),
		"the later 2 was accepted":           fire.Accept(first),
		`"sip:ben@fire.example" is outside`:  edited(func(o *Offer) { o.Revoked = []config.Revocation{{ID: uri("ben")}} }),
		`"sip:ada@fire.example" is outside`:  edited(func(o *Offer) { o.Users = []SharedUser{{ID: uri("ada"), Role: mcdata.Handset}} }),
		"already names a user":               edited(func(o *Offer) { o.Users = slices.Repeat(o.Users, 2) }),
		"kpak: it is not a public key":       edited(func(o *Offer) { o.KPAK = make(config.Hex, len(o.KPAK)) }),
		"is not an HTTPS URL":                edited(func(o *Offer) { o.ContentURL = "http://post.ems.example" }),
		"is not a host and a port":           edited(func(o *Offer) { o.Address = "post.ems.example" }),
		"it holds no certificate":            edited(func(o *Offer) { o.TrustAnchor = "x" }),
		"the domain of sip:vol@aux.example":  edited(func(o *Offer) { o.From, o.Users = "aux.example", nil }),
		"this fleet's own domain":            offer(fire, "Fire.example", uri("ada")),
		"must name the users":                offer(fire, "police.example"),
		"sip:vol@aux.example is outside":     offer(fire, emsDomain, "sip:vol@aux.example"),
		"is not a user of this fleet":        offer(fire, emsDomain, uri("nobody")),
		"again with --server":                offer(enrolled(t, Options{}, "ada"), emsDomain, uri("ada")),
		"keep --server":                      fire.Enrol(members(crew...), Options{}),
		"in the domain of the partner":       fire.Enrol(append(members(crew...), Member{ID: eve}), served),
		"is not a partner: use one of ems":   fire.RemovePartner("police.example"),
	} {
		wantError(t, err, want)
	}
	if !bytes.Equal(before, fire.marshal()) {
		t.Error("the authority changed")
	}
}

func TestFolderKeepsPartnersAndTheOperatorsPolicy(t *testing.T) {
	f, ems := newFolder(t, 1), newEMS(t, 2)
	_, err := f.Provision(Roster{Members: members(crew...)}, func(o *Options) { *o = served })
	must(t, err)
	alone := f.files()
	path := filepath.Join(t.TempDir(), "offer.toml")
	_, err = f.Offer(emsDomain, []string{"Command"}, path)
	must(t, err)
	ours, err := ReadOffer(path)
	must(t, err)
	must(t, ems.Accept(ours))
	_, err = f.Accept(offered(t, ems, fireDomain, medics))
	must(t, err)

	before := f.files()
	if f.provision(crew...); !maps.Equal(before, f.files()) {
		t.Error("provisioning again changed a file")
	}
	server, err := setup.Load(f.path(serverFile))
	must(t, err)
	p := &server.Partners[0]
	p.Hides, p.Deny, p.Address, p.Shares = []adhoc.Property{"within"}, []setup.Right{setup.Files}, "192.0.2.1:5061", nil
	server.Partners = append(server.Partners, setup.Partner{Domain: "police.example", Address: "192.0.2.2:5061", TrustAnchor: p.TrustAnchor})
	must(t, server.Write(f.path(serverFile)))

	must(t, ems.Revoke(eve))
	must(t, ems.Enrol(emsRoster, Options{Server: "new.ems.example"}))
	_, err = f.Accept(offered(t, ems, fireDomain))
	must(t, err)
	server, err = setup.Load(f.path(serverFile))
	must(t, err)
	if p := server.Partners[0]; len(server.Partners) != 2 || len(p.Hides) != 1 || len(p.Deny) != 1 || p.Address != "192.0.2.1:5061" ||
		p.ContentURL != "https://new.ems.example:8443" || len(p.Shares) != 2 || len(p.KMS.Revoked) != 1 {
		t.Errorf("got %+v", server.Partners)
	}
	if b := f.load("ada"); b.Contact(eve) != nil || b.Contact(medic).Name != "Ada Müller" || len(b.Keys.Revoked) != 1 {
		t.Errorf("got %+v, %+v", b.Contacts, b.Keys.Revoked)
	}

	_, err = f.RemovePartner(emsDomain)
	must(t, err)
	server, err = setup.Load(f.path(serverFile))
	must(t, err)
	if f.files()["ada.toml"] != alone["ada.toml"] || len(server.Partners) != 1 || server.Partners[0].Domain != "police.example" {
		t.Errorf("the partner is not gone: %+v", server.Partners)
	}
}

func TestOfferReadsTheSameHoweverItIsSaved(t *testing.T) {
	_, ems := partners(t)
	o := offered(t, ems, fireDomain)
	crlf := strings.ReplaceAll(string(o.Marshal()), "\n", "\r\n")
	wide := []byte{0xFF, 0xFE}
	for _, c := range crlf {
		wide = append(wide, byte(c), byte(c>>8))
	}
	path := filepath.Join(t.TempDir(), "offer.toml")
	for name, data := range map[string][]byte{"CRLF": []byte(crlf), "BOM": []byte("\uFEFF" + crlf), "UTF-16": wide} {
		must(t, os.WriteFile(path, data, 0o600))
		if read, err := ReadOffer(path); err != nil || read.Fingerprint() != o.Fingerprint() {
			t.Errorf("%s: got %+v: %v", name, read, err)
		}
	}
}

func TestFingerprintCoversEveryField(t *testing.T) {
	_, ems := partners(t)
	must(t, ems.Revoke(eve))
	o := offered(t, ems, fireDomain)
	for field := range reflect.TypeFor[Offer]().Fields() {
		blanked := *o
		reflect.ValueOf(&blanked).Elem().FieldByIndex(field.Index).SetZero()
		if field.Name != "Version" && blanked.Fingerprint() == o.Fingerprint() {
			t.Errorf("%s is left out", field.Name)
		}
	}
}

func FuzzParseOffer(f *testing.F) {
	fire, ems := partners(f)
	must(f, ems.Revoke(eve))
	f.Add(offered(f, ems, fireDomain).Marshal())
	f.Add([]byte("id,name\nada@fire.example,Ada\n"))
	start := fire.ledger
	f.Fuzz(func(t *testing.T, data []byte) {
		o, err := parseOffer("offer.toml", data)
		if err != nil {
			return
		}
		if again, err := parseOffer("offer.toml", o.Marshal()); err != nil || again.Fingerprint() != o.Fingerprint() {
			t.Fatalf("it does not read back: %v", err)
		}
		if fire.ledger = start; fire.Accept(o) != nil {
			return
		}
		must(t, fire.Bundles()[0].Check())
		must(t, fire.Server().Check())
		_, err = parseAuthority(authorityFile, fire.marshal(), nil)
		must(t, err)
	})
}
