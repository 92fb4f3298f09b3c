package provision

import (
	"fmt"
	"io"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"mcagent/internal/config"
	"mcagent/internal/keys"
	"mcagent/mcdata"
)

func seeded(seed byte) io.Reader { return rand.NewChaCha8([32]byte{seed}) }

func uri(name string) mcdata.ID { return mcdata.ID("sip:" + name + "@fire.example") }

// members reads "ada engine command" as a user and their groups.
func members(rows ...string) []Member {
	var list []Member
	for _, row := range rows {
		words := strings.Fields(row)
		m := Member{ID: uri(words[0])}
		for _, group := range words[1:] {
			m.Groups = append(m.Groups, uri(group))
		}
		list = append(list, m)
	}
	return list
}

var crew = []string{"ada engine command", "ben engine", "chen command ladder"}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Errorf("got %v, want an error with %q", err, part)
	}
}

func enrolled(t testing.TB, options Options, rows ...string) *Authority {
	t.Helper()
	a, err := NewAuthority(seeded(1))
	must(t, err)
	must(t, a.Enrol(members(rows...), options))
	return a
}

func uses(list []config.Key) string {
	var words []string
	for _, k := range list {
		words = append(words, string(k.Use))
	}
	return strings.Join(words, " ")
}

func TestBundlesAreValid(t *testing.T) {
	for _, options := range []Options{{}, {Plain: true, IPv6: true, Interface: "wlan0"}} {
		b := enrolled(t, options, crew...).Bundles()[0]
		must(t, b.Check())
		must(t, keys.Check(b))
		g := b.Groups[0]
		if g.Protected == options.Plain || len(g.Keys) == 0 != options.Plain || b.Profile.ProtectOneToOne == options.Plain ||
			g.Address.Is6() != options.IPv6 || b.Sidelink.Interface != options.Interface {
			t.Errorf("%+v gives %+v", options, b)
		}
		if b.Profile.EmergencyTarget != uri("engine") || len(b.Contacts) != 2 ||
			!slices.Equal(b.OtherGroups, []mcdata.ID{uri("ladder")}) || !slices.Equal(g.Members, []mcdata.ID{uri("ada"), uri("ben")}) {
			t.Errorf("the fleet is %+v", b)
		}
	}
}

// Bundles in the field depend on these values.
func TestAddressesNeverChange(t *testing.T) {
	got := fmt.Sprint(groupAddress(uri("engine7"), false), groupAddress(uri("engine7"), true), fleetAddress("fire.example", false))
	if want := "239.236.58.16 ff12:10fb:ec79:84f5:5078:9482:764d:2281 239.203.113.225"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestAnAddressCollisionIsReported(t *testing.T) {
	seen := map[string]string{}
	for i := 0; ; i++ {
		name := fmt.Sprint("g", i)
		address := groupAddress(uri(name), false).String()
		if other := seen[address]; other != "" {
			a := enrolled(t, Options{IPv6: true}, "ada "+name+" "+other)
			wantError(t, a.Enrol(members("ada "+name+" "+other), Options{}), "would share the address "+address)
			return
		}
		seen[address] = name
	}
}

func TestAddingAUserChangesNobodysKeys(t *testing.T) {
	a := enrolled(t, Options{}, crew...)
	before := a.Bundles()[0]
	must(t, a.Enrol(members(append([]string{"dana engine"}, crew...)...), Options{}))
	after := a.Bundles()[1]
	if before.User != after.User || !reflect.DeepEqual(before.Keys, after.Keys) || !reflect.DeepEqual(before.Groups[0].Keys, after.Groups[0].Keys) {
		t.Errorf("%+v became %+v", before, after)
	}
}

func TestRevocationRenewsWhatTheUserHeld(t *testing.T) {
	a := enrolled(t, Options{}, crew...)
	wantError(t, a.Finish(), "no changeover")
	wantError(t, a.Reinstate(uri("ada")), "not revoked")
	old := a.Bundles()[2]
	// Ada leaves command, and still has its key.
	must(t, a.Enrol(members("ada engine", crew[1], crew[2]), Options{}))
	must(t, a.Revoke(uri("ada")))
	wantError(t, a.Revoke(uri("ada")), "already revoked")
	must(t, a.Enrol(members(crew...), Options{}))

	chen := a.Bundles()[1]
	command, ladder := chen.Groups[0], chen.Groups[1]
	if uses(chen.Keys.Fleet) != "current next" || uses(command.Keys) != "current next" || uses(ladder.Keys) != "current" ||
		!reflect.DeepEqual(command.Keys[0], old.Groups[0].Keys[0]) {
		t.Errorf("the keys are %v, %v and %v", chen.Keys.Fleet, command.Keys, ladder.Keys)
	}
	if chen.Contact(uri("ada")) != nil || len(command.Members) != 1 || !slices.Equal(chen.Keys.Revoked, []config.Revocation{{ID: uri("ada")}}) {
		t.Errorf("ada remains in %+v", chen)
	}

	must(t, a.Revoke(uri("ben")))
	second := a.Bundles()[0].Keys.Fleet
	if uses(second) != "current next" || slices.Equal(second[1].Secret, chen.Keys.Fleet[1].Secret) {
		t.Errorf("the next key that ben held was not replaced: %v", second)
	}
	must(t, a.Finish())
	chen = a.Bundles()[0]
	if uses(chen.Keys.Fleet) != "current" || chen.Keys.Fleet[0].ID != second[1].ID ||
		uses(chen.Groups[0].Keys) != "current retired" || chen.Groups[0].Keys[0].ID != command.Keys[1].ID {
		t.Errorf("the finished keys are %v and %v", chen.Keys.Fleet, chen.Groups[0].Keys)
	}
}

func TestEachReplacementHandsetHasANewGeneration(t *testing.T) {
	a := enrolled(t, Options{}, crew...)
	var current []uint32
	for range 3 {
		current = append(current, a.Bundles()[0].Groups[0].Keys[0].ID)
		must(t, a.Revoke(uri("ada")))
		must(t, a.Reinstate(uri("ada")))
		must(t, a.Finish())
	}
	ada, ben := a.Bundles()[0], a.Bundles()[1]
	must(t, ada.Check())
	must(t, keys.Check(ada))
	if ada.Keys.Generation != 3 || ben.Contact(ada.User.ID).Generation != 3 || ben.Keys.Revoked[0].Generation != 2 {
		t.Errorf("ada has generation %d, and ben has %+v and %+v", ada.Keys.Generation, ben.Contacts, ben.Keys.Revoked)
	}
	if k := ben.Groups[0].Keys; uses(k) != "current retired retired" || k[1].ID != current[2] || k[2].ID != current[1] {
		t.Errorf("the group's keys are %v after %v", k, current)
	}
}

func TestAFailureLeavesTheAuthorityAsItWas(t *testing.T) {
	a := enrolled(t, Options{}, crew...)
	before := a.marshal()
	a.rand = io.LimitReader(seeded(2), 30)
	wantError(t, a.Revoke(uri("ada")), "drawing a key")
	wantError(t, a.Enrol(members("ada new", "dana"), Options{IPv6: true}), "drawing")
	if !slices.Equal(a.marshal(), before) {
		t.Error("the authority changed")
	}
}

func FuzzParseAuthority(f *testing.F) {
	f.Add(enrolled(f, Options{}, crew[:2]...).marshal())
	f.Fuzz(func(t *testing.T, data []byte) {
		a, err := parseAuthority("f", data, seeded(1))
		if err != nil {
			return
		}
		for _, b := range a.Bundles() {
			_ = a.Revoke(b.User.ID) // only a panic matters
		}
		_, err = parseAuthority("f", a.marshal(), seeded(1))
		must(t, err)
	})
}
