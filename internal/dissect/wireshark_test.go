package dissect

import (
	"cmp"
	"maps"
	"os"
	"regexp"
	"strings"
	"testing"

	"mcagent/mcdata"
)

// The Lua dissector cannot import our constants, so its tables are compared with them.
func TestWiresharkKnowsTheSameKindsAndTypes(t *testing.T) {
	script, err := os.ReadFile("../../wireshark/mcagent.lua")
	if err != nil {
		t.Fatal(err)
	}
	kinds, types := map[byte]string{}, map[byte]string{}
	for n := range 256 {
		if name := cmp.Or(sealedFrames[byte(n)], fileFrames[byte(n)].name); name != "" {
			kinds[byte(n)] = name
		}
		if name := mcdata.Type(n).String(); !strings.HasPrefix(name, "type ") {
			types[byte(n)] = name
		}
	}
	for table, want := range map[string]map[byte]string{"kinds": kinds, "types": types} {
		_, rows, _ := strings.Cut(string(script), "local "+table+" = {")
		rows, _, _ = strings.Cut(rows, "}")
		got := map[byte]string{}
		for _, row := range regexp.MustCompile(`\[(0x\w\w)\] = "(.*?)"`).FindAllStringSubmatch(rows, -1) {
			got[octets(t, row[1])[0]] = row[2]
		}
		if !maps.Equal(got, want) {
			t.Errorf("its %s are %v, and ours %v", table, got, want)
		}
	}
}
