package setup

import (
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"mcagent/mcdata"
)

func example(t testing.TB) (*Config, string) {
	c := Default()
	ca, err := NewCA("fleet")
	if err == nil {
		c.TLS, err = ca.Issue("post.fire.example", "[2001:db8::1]")
	}
	if _, bad := ca.Issue("https://post:1"); err != nil || bad == nil {
		t.Fatal(err, bad)
	}
	c.Users = []User{{ID: "sip:ada@fire.example", Role: mcdata.Handset, TokenHash: HashToken("token"), MayRead: []mcdata.ID{"sip:bo@fire.example"}}}
	data, err := c.Marshal()
	if err != nil {
		t.Fatal(err)
	}
	return c, string(data)
}

func TestWriteThenLoad(t *testing.T) {
	want, _ := example(t)
	path := filepath.Join(t.TempDir(), "server.toml")
	if err := want.Write(path); err != nil {
		t.Fatal(err)
	}
	if got, err := Load(path); err != nil || !reflect.DeepEqual(got, want) {
		t.Fatal(got, err)
	}
}

func TestMistakesNameFileLineAndKey(t *testing.T) {
	_, good := example(t)
	for text, want := range map[string]string{
		"lisen = 1\n" + good: "server.toml:1: lisen",
		"version = 2\n":      "upgrade mcagent",
		strings.Replace(good, `":8443"`, `"8443"`, 1):     "listen: \"8443\" is not an address",
		strings.Replace(good, "BEGIN PRIV", "BEGIN X", 1): "tls.certificate",
		good + good[strings.LastIndex(good, "[[user]]"):]: "listed twice",
	} {
		if _, err := Parse("server.toml", []byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	_, good := example(f)
	f.Add([]byte(good))
	f.Fuzz(func(t *testing.T, data []byte) {
		if c, err := Parse("f", data); err == nil && c.Check() != nil {
			t.Fatal("it loads, yet fails its check")
		}
	})
}
