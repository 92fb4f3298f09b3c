package provision

import (
	"fmt"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"mcagent/mcdata"
)

const cleanRoster = `id,name,groups,role
sip:ada@fire.example,Ada Müller,engine7 command,dispatcher
sip:ben@fire.example,,engine7,
`

func TestRostersReadAsSpreadsheetsSaveThem(t *testing.T) {
	want := []Member{
		{uri("ada"), "Ada Müller", []mcdata.ID{uri("engine7"), uri("command")}, mcdata.Dispatcher, true, nil},
		{uri("ben"), "", []mcdata.ID{uri("engine7")}, mcdata.Handset, false, nil},
	}
	replace := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(cleanRoster) }
	utf16 := []byte{0xFF, 0xFE}
	for _, c := range replace(",", "\t") {
		utf16 = append(utf16, byte(c), byte(c>>8))
	}
	for name, text := range map[string]string{
		"clean":            cleanRoster,
		"BOM and CRLF":     "\uFEFF" + replace("\n", "\r\n"),
		"CR":               replace("\n", "\r"),
		"UTF-16 with tabs": string(utf16),
		"semicolons":       replace(",", ";", "7 c", "7,c"),
		"sep line":         "sep=;\n" + replace(",", ";"),
		"title and blanks": "\"Station 7\" roster,,,\n\n,,,\n" + replace("\n", "\n,,,\n"),
		"comments":         "# spring\n" + cleanRoster + "#sip:old@fire.example,Old,,\n",
		"repeated header":  replace("dispatcher\n", "dispatcher\nid,name,groups,role\n"),
		"padding":          replace(",", " ,\u00A0", "engine7 command", ` "engine7; command" `),
		"letter case":      replace("id,", "ID,", "role", "Role", "sip:", "SIP:", "fire", "Fire", "engine", "Engine", "disp", "DISP"),
		"no scheme":        replace("sip:", ""),
		"full group IDs":   replace("command", "sip:command@fire.example"),
		"decomposed":       replace("ü", "u\u0308"),
		"short row":        strings.TrimSuffix(cleanRoster, ",\n"),
		"order and extras": "Role,Radio,Groups,ID,Name,\ndispatcher,4,\"engine7\ncommand\",ada@fire.example,Ada Müller,x\n,,engine7,ben@fire.example\n",
	} {
		if r, err := ParseRoster("r.csv", []byte(text)); err != nil || !reflect.DeepEqual(r.Members, want) {
			t.Errorf("%s: got %+v, %v", name, r.Members, err)
		}
	}
}

func TestCancelAnyAlertOverridesTheRole(t *testing.T) {
	r, err := ParseRoster("r.csv", []byte("id,role,Cancel any alert\na@b,dispatcher,No\nc@b,,YES\n"))
	must(t, err)
	a := enrolled(t, Options{}, "ada")
	must(t, a.Enrol(r.Members, Options{}))
	first, second := a.Bundles()[0], a.Bundles()[1]
	if first.Profile.CancelAnyAlert || second.Contacts[0].CancelAnyAlert || !second.Profile.CancelAnyAlert || !first.Contacts[0].CancelAnyAlert {
		t.Errorf("got %+v and %+v", first, second)
	}
}

func readAndCheck(text []byte) (Roster, error) {
	r, err := ParseRoster("r.csv", text)
	if err == nil {
		err = r.check(&ledger{})
	}
	return r, err
}

func TestRosterMistakesNameLineValueAndFix(t *testing.T) {
	var crowd strings.Builder
	for i := range 2001 {
		fmt.Fprintf(&crowd, "u%d@f\n", i)
	}
	for _, c := range [][2]string{
		{"", `r.csv:1: no row has the heading "id"`},
		{"id\n", "r.csv: the roster has no users"},
		{"PK\x03\x04", "r.csv: this is a workbook"},
		{"id,name\na@f,M\xfcller", `r.csv:2: "M\xfcller" is not UTF-8`},
		{"id,grups\na@f,x", `r.csv:1: the heading "grups" is not known: did you mean groups?`},
		{"id,Name,name\n", `r.csv:1: two columns are headed "name"`},
		{"id,name\na@f,\"Ada\nb@f,Ben", `r.csv:2: a cell starts with "`},
		{"id,groups\na@f,x,y", `r.csv:2: "y" is beyond the last heading`},
		{"id,name\n\na@f,\"A\nB\"\n,Ben", `r.csv:5: id: "": the ID is empty`},
		{"id\nada", `r.csv:2: id: "ada" is not an ID`},
		{"id,role\na@f,chief", `r.csv:2: role: "chief" is not a role`},
		{"id,role\na@f,chief\nb", `r.csv:3: id: "b" is not an ID`},
		{"id,cancel_any_alert\na@f,maybe", `r.csv:2: cancel_any_alert: "maybe" is not known`},
		{"id,groups\na@f,Engine 7", `r.csv:2: groups: "Engine 7" would be two groups`},
		{"id\na@f\nsip:a@F", "r.csv:3: id: sip:a@f is also on line 2"},
		{"id\na@f\nA@g", "r.csv:3: id: sip:A@g and sip:a@f (on line 2) would share the file a.toml"},
		{"id\nServer@f", "server.toml, which is reserved"},
		{"id\nauthority@f", "authority.toml, which is reserved"},
		{"id\n../a@f", `"../a" cannot name a bundle's file`},
		{"id\na\\b@f", "cannot name a bundle's file"},
		{"id,groups\na@f,b\nb@f,", "r.csv:2: groups: sip:b@f is both a user and a group"},
		{"id,groups\na@f,G@f g", "differ only in letter case"},
		{"id\n" + crowd.String(), "r.csv:2002: id: this user is one more than the 2000"},
	} {
		_, err := readAndCheck([]byte(c[0]))
		wantError(t, err, c[1])
	}
}

func TestTheExampleRosterIsValid(t *testing.T) {
	r, err := ReadRoster("../../examples/roster.csv")
	must(t, err)
	must(t, r.check(&ledger{}))
}

func FuzzParseRoster(f *testing.F) {
	f.Add([]byte(cleanRoster))
	f.Add([]byte("sep=;\ntitle\n\"ID\";groups;cancel_any_alert\n<a@b>;\"x,\"\"y\";yes"))
	f.Fuzz(func(t *testing.T, data []byte) {
		r, err := readAndCheck(data)
		if err != nil {
			return
		}
		for _, m := range r.Members {
			if name := fileName(m.ID); name != filepath.Base(name) || name[0] == '.' || name == authorityFile {
				t.Fatalf("%q would be written to %q", m.ID, name)
			}
		}
	})
}
