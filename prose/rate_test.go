package prose

import (
	"strings"
	"testing"
)

func TestParseRate(t *testing.T) {
	for text, want := range map[string]Rate{
		"": 0, "0": 0, "unknown": 0, "9600": 9600, "2mbit": 2e6, "2Mbit": 2e6, " 1.5 MBIT ": 1.5e6,
		"1gbit": 1e9, "2kibit": 2048, "1kbps": 8000, "10bps": 80,
	} {
		if got, err := ParseRate(text); got != want || err != nil {
			t.Errorf("%q: %d, %v; want %d", text, got, err, want)
		}
	}
	for text, want := range map[string]string{
		"fast": "number", "-2mbit": "number", "1.2.3mbit": "number", "NaN": "number",
		"2mb": "unit", "2m": "unit", "50%": "unit", "0.1bit": "range", "99999999tbit": "range",
	} {
		if _, err := ParseRate(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v; want a complaint about the %s", text, err, want)
		}
	}
}

func TestRateString(t *testing.T) {
	for rate, want := range map[Rate]string{0: "unknown", 999: "999bit", 2e6: "2mbit", 1.5e6: "1.5mbit", 1234567: "1234.567kbit"} {
		if got := rate.String(); got != want {
			t.Errorf("%d: %q, want %q", rate, got, want)
		}
	}
}

func FuzzParseRate(f *testing.F) {
	for _, seed := range []string{"2mbit", "1.5Kibps", "0", "999999999999999"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		rate, err := ParseRate(text)
		if err != nil {
			return
		}
		spelt, _ := rate.MarshalText()
		var again Rate
		if err := again.UnmarshalText(spelt); err != nil || again != rate || rate < 0 {
			t.Errorf("%q is %d, spelt %q, which is %d, %v", text, rate, spelt, again, err)
		}
	})
}
