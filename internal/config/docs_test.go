package config

import (
	"flag"
	"fmt"
	"os"
	"reflect"
	"strings"
	"testing"

	"mcagent/internal/config/schema"
	"mcagent/mcdata"
)

var update = flag.Bool("update", false, "rewrite the reference in docs/configuration.md")

const (
	docsPath   = "../../docs/configuration.md"
	docsMarker = "<!-- The rest is written by: go test ./internal/config -run Docs -update -->\n"
)

func TestDocsListEveryKey(t *testing.T) {
	page, err := os.ReadFile(docsPath)
	if err != nil {
		t.Fatal(err)
	}
	prose, _, _ := strings.Cut(string(page), docsMarker)
	var want strings.Builder
	want.WriteString(prose + docsMarker + "\n### Top level\n")
	describeTable(t, &want, "", reflect.ValueOf(Default(mcdata.Handset)).Elem())
	if *update {
		if err := os.WriteFile(docsPath, []byte(want.String()), 0o644); err != nil {
			t.Fatal(err)
		}
	} else if want.String() != string(page) {
		t.Error("docs/configuration.md is out of date: run go test ./internal/config -run Docs -update")
	}
}

func describeTable(t *testing.T, out *strings.Builder, p schema.Path, v reflect.Value) {
	out.WriteString("\n| Key | Default | Allowed | Meaning |\n|---|---|---|---|\n")
	var sections []schema.Field
	for _, f := range schema.Fields(v.Type()) {
		if schema.HasHeader(f, p) {
			sections = append(sections, f)
		} else {
			describeKey(t, out, "", f, v.Field(f.Index))
		}
	}
	for _, f := range sections {
		header, value := "["+string(p.Key(f.Name))+"]", v.Field(f.Index)
		if value.Kind() == reflect.Slice {
			header, value = "["+header+"]", schema.New(f.Table())
		}
		if f.Doc == "" {
			t.Errorf("%s has no doc tag", header)
		}
		fmt.Fprintf(out, "\n### `%s`\n\n%s\n", header, f.Doc)
		if f.Entries > 0 {
			fmt.Fprintf(out, "A bundle takes %s.\n", f.Allowed())
		}
		describeTable(t, out, p.Key(f.Name), value)
	}
}

func describeKey(t *testing.T, out *strings.Builder, prefix string, f schema.Field, v reflect.Value) {
	if f.Doc == "" {
		t.Errorf("%s has no doc tag", prefix+f.Name)
	}
	standard := "`" + schema.Format(v) + "`"
	if f.Required && v.IsZero() {
		standard = "required"
	} else if v.Kind() == reflect.Pointer {
		standard = "none"
	}
	fmt.Fprintf(out, "| `%s` | %s | %s | %s |\n", prefix+f.Name, standard, f.Allowed(), f.Doc)
	if inner := f.Table(); inner != nil {
		for _, g := range schema.Fields(inner) {
			describeKey(t, out, prefix+f.Name+".", g, schema.New(inner).Field(g.Index))
		}
	}
}
