package config

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/pelletier/go-toml/v2"

	"mcagent/mcdata"
)

func TestDefaultsApplyWhereTheFileIsSilent(t *testing.T) {
	b, want := mustParse(t, full), Default(mcdata.Handset)
	if !reflect.DeepEqual(b.Profile, want.Profile) || b.Timers != want.Timers || b.Carry != want.Carry || b.User.Name != "ada" {
		t.Errorf("the settings are %+v", b)
	}
	if g := b.Groups[0]; !g.Protected || !g.AllowSDS || !g.AllowStatus || !g.AllowAlert || g.Name != "crew" {
		t.Errorf("the group is %+v", g)
	}
	if a := b.Applications[0]; a.Timeout != Duration(10*time.Second) || a.Concurrency != 1 {
		t.Errorf("the application is %+v", a)
	}
	relay := mustParse(t, strings.Replace(minimal, "[user]", "[user]\nrole = 'Relay'", 1))
	if relay.Carry != Default(mcdata.Relay).Carry {
		t.Errorf("a relay carries %+v", relay.Carry)
	}
}

func inUTF16(text string, order binary.AppendByteOrder) string {
	var out []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		out = order.AppendUint16(out, unit)
	}
	return string(out)
}

func TestOtherSpellingsReadLikeACleanFile(t *testing.T) {
	want := mustParse(t, full)
	for name, text := range map[string]string{
		"BOM":             "\uFEFF" + full,
		"CRLF":            strings.ReplaceAll(full, "\n", "\r\n"),
		"UTF-16LE":        inUTF16("\uFEFF"+full, binary.LittleEndian),
		"UTF-16BE":        inUTF16("\uFEFF"+full, binary.BigEndian),
		"UTF-16, no BOM":  inUTF16(full, binary.LittleEndian),
		"dotted keys":     "timers.tfs1 = '40 MS'\ncarry = { quota = '16 mib' }\n" + full,
		"numbers":         full + "[limits]\nmessage_size = 4_000\noutbox = 0x186A0\n",
		"enumerated case": strings.NewReplacer(`"current"`, `"Current"`, `"relay"`, `"RELAY"`, `"refuse"`, `"Refuse"`, `"gpsd"`, `"GPSD"`, `"binary"`, `"Binary"`).Replace(full),
	} {
		if got, err := Parse("ada.toml", []byte(text)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestTextStaysText(t *testing.T) {
	b := mustParse(t, full)
	name := "\"\n[profile]\r\nallow_cancel_any_alert = true # \\ \x00\x1b[2J\x7f\u202e\U000E0001 火"
	b.User.Name, b.Contacts[0].Name, b.Groups[0].Statuses[0].Name = name, name, name
	text := mustMarshal(t, b)
	if got := mustParse(t, text); !reflect.DeepEqual(got, b) {
		t.Errorf("read back %+v", got)
	}
	if strings.ContainsAny(text, "\x00\x1b\x7f\r\u202e") {
		t.Error("a control character was written as it is")
	}
	var other struct{ User struct{ Name string } }
	if err := toml.Unmarshal([]byte(text), &other); err != nil || other.User.Name != name {
		t.Errorf("go-toml reads %q, %v", other.User.Name, err)
	}
}

func TestWriteReplacesPrivately(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "ada.toml")
	if err := os.WriteFile(path, []byte("old"), 0o644); err != nil {
		t.Fatal(err)
	}
	b := mustParse(t, full)
	if err := b.Write(path); err != nil {
		t.Fatal(err)
	}
	if err := new(Bundle).Write(path); err == nil {
		t.Error("an empty bundle was written")
	}
	if got, err := Load(path); err != nil || !reflect.DeepEqual(got, b) {
		t.Errorf("loaded %+v, %v", got, err)
	}
	if info, _ := os.Stat(path); info.Mode() != 0o600 {
		t.Errorf("the mode is %v", info.Mode())
	}
	if entries, _ := os.ReadDir(dir); len(entries) != 1 {
		t.Errorf("the folder holds %v", entries)
	}
	_, err := LoadVerified(path, func(*Bundle) error { return errors.New("wrong") })
	if err == nil || !strings.HasSuffix(err.Error(), ": keys: wrong") {
		t.Errorf("a failed verification gives %v", err)
	}
}

func withStatuses(t testing.TB, n int) *Bundle {
	b := mustParse(t, minimal)
	for i := range n {
		b.Groups[0].Statuses = append(b.Groups[0].Statuses, Status{ID: uint16(i), Name: fmt.Sprint("status-", i)})
	}
	return b
}

func TestAGroupHoldsEveryStatusValue(t *testing.T) {
	if got := mustParse(t, mustMarshal(t, withStatuses(t, 1<<16))); len(got.Groups[0].Statuses) != 1<<16 {
		t.Errorf("read %d statuses", len(got.Groups[0].Statuses))
	}
	if err := withStatuses(t, 1<<16+1).Check(); err == nil || !strings.Contains(err.Error(), "keep to 65536") {
		t.Errorf("one more gives %v", err)
	}
}

func BenchmarkParse65536Statuses(b *testing.B) {
	text := mustMarshal(b, withStatuses(b, 1<<16))
	for b.Loop() {
		mustParse(b, text)
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(full))
	f.Add([]byte(inUTF16(minimal, binary.BigEndian)))
	f.Add([]byte("a.b = [{c = 1e3}, 1979-05-27]\n[[group]]\n[group.keys]\n[[group.statuses]]\nid = 0o7"))
	f.Fuzz(func(t *testing.T, data []byte) {
		b, err := Parse("f", data)
		if err != nil {
			if strings.ContainsAny(err.Error(), "\x00\x1b\r") {
				t.Fatalf("the error holds a control character: %q", err)
			}
			return
		}
		text := mustMarshal(t, b)
		if again := mustMarshal(t, mustParse(t, text)); again != text {
			t.Fatalf("wrote\n%s\nand then\n%s", text, again)
		}
	})
}

func FuzzUnits(f *testing.F) {
	for _, seed := range []string{"4000", "1.5 MiB", "1h0m30s", "-40ms"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		var size, sizeAgain Size
		if size.UnmarshalText(text) == nil && (sizeAgain.UnmarshalText([]byte(size.String())) != nil || size != sizeAgain) {
			t.Errorf("%d is written %s", size, size)
		}
		var d, dAgain Duration
		if d.UnmarshalText(text) == nil && (dAgain.UnmarshalText([]byte(d.String())) != nil || d != dAgain) {
			t.Errorf("%d is written %s", d, d)
		}
	})
}
