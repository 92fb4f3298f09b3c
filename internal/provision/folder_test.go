package provision

import (
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"mcagent/internal/config"
	"mcagent/mcdata"
)

type testFolder struct {
	Folder
	t *testing.T
}

func newFolder(t *testing.T, seed byte) testFolder {
	f := testFolder{Folder{filepath.Join(t.TempDir(), "fleet"), seeded(seed)}, t}
	f.provision(crew...)
	return f
}

func (f testFolder) try(rows ...string) (*Report, error) {
	return f.Provision(Roster{Members: members(rows...)}, func(*Options) {})
}

func (f testFolder) provision(rows ...string) *Report {
	f.t.Helper()
	report, err := f.try(rows...)
	must(f.t, err)
	return report
}

func (f testFolder) load(user string) *config.Bundle {
	f.t.Helper()
	b, err := config.Load(f.path(user + ".toml"))
	must(f.t, err)
	return b
}

func (f testFolder) edit(user string, change func(*config.Bundle)) {
	f.t.Helper()
	b := f.load(user)
	change(b)
	must(f.t, b.Write(f.path(user+".toml")))
}

func (f testFolder) put(name, content string) {
	must(f.t, os.WriteFile(f.path(name), []byte(content), 0o600))
}

func (f testFolder) files() map[string]string {
	entries, err := os.ReadDir(f.Dir)
	must(f.t, err)
	files := map[string]string{}
	for _, entry := range entries {
		data, err := os.ReadFile(f.path(entry.Name()))
		must(f.t, err)
		files[entry.Name()] = string(data)
	}
	return files
}

// refuses checks that a roster fails, and that nothing changes.
func (f testFolder) refuses(part string, rows ...string) {
	f.t.Helper()
	before := f.files()
	_, err := f.try(rows...)
	wantError(f.t, err, part)
	if !maps.Equal(before, f.files()) {
		f.t.Errorf("the folder changed, despite %v", err)
	}
}

func TestRunningAgainChangesNoFile(t *testing.T) {
	f := newFolder(t, 1)
	f.put("ada.toml", "# mine\n"+strings.Replace(f.files()["ada.toml"], "cfs1 = 5", "cfs1=7", 1))
	before := f.files()
	for _, u := range f.provision(crew...).Users {
		if u.State != Unchanged {
			t.Errorf("%s is %s", u.Bundle, u.State)
		}
	}
	if !maps.Equal(before, f.files()) {
		t.Error("a file changed")
	}
}

func TestEditsOutliveEveryChange(t *testing.T) {
	f := newFolder(t, 1)
	visitor := mcdata.ID("sip:visitor@aid.example")
	f.edit("ada", func(b *config.Bundle) {
		b.Timers.CFS1, b.Sidelink.Interface, b.Profile.EmergencyTarget = 7, "eth1", uri("command")
		b.Contacts[1].Name = "Chief"
		b.Contacts = append(b.Contacts, config.Contact{ID: visitor, Role: mcdata.Handset})
		g := &b.Groups[0]
		g.Statuses, g.Members, g.Transmitters = g.Statuses[:1], append(g.Members, visitor), []mcdata.ID{uri("ben")}
		b.Groups = append(b.Groups, config.Group{ID: "sip:aid@aid.example", Address: netip.MustParseAddr("239.9.9.9")})
	})
	_, err := f.Provision(Roster{Members: members(append([]string{"dana engine"}, crew...)...)}, func(o *Options) { o.Interface = "wlan0" })
	must(t, err)
	_, err = f.Revoke("BEN")
	must(t, err)
	_, err = f.Finish()
	must(t, err)

	b := f.load("ada")
	g := b.Groups[0]
	if b.Timers.CFS1 != 7 || b.Sidelink.Interface != "eth1" || b.Profile.EmergencyTarget != uri("command") || len(b.Groups) != 3 ||
		b.Contact(uri("chen")).Name != "Chief" || b.Contact(visitor) == nil || len(g.Statuses) != 1 || len(g.Transmitters) != 1 {
		t.Errorf("an edit was lost: %+v", b)
	}
	if !slices.Equal(g.Members, []mcdata.ID{uri("dana"), uri("ada"), visitor}) || uses(g.Keys) != "current retired" ||
		b.Contact(uri("ben")) != nil || f.load("chen").Sidelink.Interface != "wlan0" {
		t.Errorf("a change was lost: %+v", b)
	}
}

func TestOptionsChangeAndChangeBack(t *testing.T) {
	f := newFolder(t, 1)
	before := f.files()
	for _, on := range []bool{true, false} {
		_, err := f.Provision(Roster{Members: members(crew...)}, func(o *Options) { o.Plain, o.IPv6 = on, on })
		must(t, err)
		f.provision(crew...)
		if b := f.load("ada"); b.Groups[0].Protected == on || b.Profile.ProtectOneToOne == on || b.Groups[0].Address.Is6() != on {
			t.Errorf("with both options %v: %+v", on, b)
		}
	}
	if !maps.Equal(before, f.files()) {
		t.Error("the folder did not return to what it was")
	}
}

func TestLeaversAreReportedUntilRevoked(t *testing.T) {
	f := newFolder(t, 1)
	f.edit("ada", func(b *config.Bundle) { b.Profile.EmergencyTarget = uri("command") })
	codes := func() (list []WarningCode) {
		for _, w := range f.provision("ada engine", crew[2]).Warnings {
			list = append(list, w.Code)
		}
		return list
	}
	if got := codes(); !slices.Equal(got, []WarningCode{LeftGroup, LeftRoster}) {
		t.Errorf("the warnings are %v", got)
	}
	if b := f.load("ada"); b.Profile.EmergencyTarget != uri("engine") || b.Contact(uri("ben")) != nil {
		t.Errorf("got %+v", b)
	}
	for _, user := range []string{"ada", "ben"} {
		_, err := f.Revoke(user)
		must(t, err)
	}
	if got := codes(); !slices.Equal(got, []WarningCode{StillRevoked}) || len(f.files()) != 2 {
		t.Errorf("the warnings are %v, with %d files", got, len(f.files()))
	}
	_, err := f.Reinstate("ben")
	wantError(t, err, "has left the roster")
}

func TestAFolderInDoubtIsLeftAlone(t *testing.T) {
	grown := append([]string{"dana engine"}, crew...)
	f := newFolder(t, 1)
	good := f.files()
	f.refuses("would take the file of sip:ada@fire.example", "Ada engine")

	f.put("chen.toml", good["chen.toml"]+"oops")
	f.refuses("nothing was changed: correct", grown...)
	f.put("chen.toml", newFolder(t, 2).files()["chen.toml"])
	f.refuses("is not the bundle that this authority issued", grown...)
	f.put("chen.toml", good["chen.toml"])

	_, err := f.Revoke("ben")
	must(t, err)
	f.put(authorityFile, good[authorityFile])
	f.refuses("may be an old copy", grown...)
	f.put(authorityFile, good[authorityFile][:len(good[authorityFile])-600])
	f.refuses(authorityFile+":", grown...)
	f.put(authorityFile, strings.Replace(good[authorityFile], "version = 1", "version = 2", 1))
	f.refuses("upgrade mcagent", grown...)
	must(t, os.Remove(f.path(authorityFile)))
	f.refuses("but no authority.toml", "zoe")
}

func TestAnInterruptedChangeIsAllOrNothing(t *testing.T) {
	for _, committed := range []bool{false, true} {
		f := newFolder(t, 1)
		j, err := openJournal(f.Dir)
		must(t, err)
		_, err = openJournal(f.Dir)
		wantError(t, err, "another mcagent provision")
		must(t, j.stage("ada.toml", []byte("new")))
		must(t, j.stage("ben.toml", nil))
		if committed {
			must(t, os.Rename(j.path(stagingDir), j.path(committedDir)))
		}
		must(t, j.lock.Close())

		j, err = openJournal(f.Dir)
		must(t, err)
		j.close()
		if files := f.files(); files["ada.toml"] == "new" != committed || files["ben.toml"] == "" != committed {
			t.Errorf("committed is %v, and the folder holds %v", committed, slices.Collect(maps.Keys(files)))
		}
	}
}
