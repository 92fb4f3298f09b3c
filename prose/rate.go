package prose

import (
	"fmt"
	"math"
	"strconv"
	"strings"
)

// Rate is a channel's speed in bits a second, link headers included.
// Zero means that it is unknown.
type Rate int64

const (
	kbit Rate = 1000
	mbit      = 1000 * kbit
	gbit      = 1000 * mbit
	tbit      = 1000 * gbit

	// maxRate is far above any link, and low enough for a float64 to be exact.
	maxRate = 1000 * tbit

	unknownRate = "unknown"
)

var ratePrefixes = map[string]Rate{
	"": 1, "k": kbit, "m": mbit, "g": gbit, "t": tbit,
	"ki": 1 << 10, "mi": 1 << 20, "gi": 1 << 30, "ti": 1 << 40,
}

// ParseRate reads a rate as tc(8) spells it, in any letter case: "2mbit",
// "1.5Mbit", "512kibit". As in tc, a bare number is bits a second and "bps" is
// bytes a second. "", "0" and "unknown" give the unknown rate.
func ParseRate(s string) (Rate, error) {
	text := strings.ToLower(strings.TrimSpace(s))
	if text == "" || text == unknownRate {
		return 0, nil
	}
	unit := strings.TrimLeft(text, "0123456789.")
	number, err := strconv.ParseFloat(text[:len(text)-len(unit)], 64)
	if err != nil {
		return 0, fmt.Errorf("rate %q must be a positive number and a unit, such as 2mbit or 500kbit", s)
	}
	scale, ok := rateUnit(strings.TrimSpace(unit))
	if !ok {
		return 0, fmt.Errorf("rate %q has an unknown unit: use bit, kbit, mbit or gbit, as in 2mbit", s)
	}
	bits := number * float64(scale)
	if bits > float64(maxRate) || (bits > 0 && bits < 1) {
		return 0, fmt.Errorf("rate %q is out of range: it must be from 1bit to %v", s, maxRate)
	}
	return Rate(math.Round(bits)), nil
}

func rateUnit(unit string) (Rate, bool) {
	if prefix, ok := strings.CutSuffix(unit, "bit"); ok {
		scale, ok := ratePrefixes[prefix]
		return scale, ok
	}
	if prefix, ok := strings.CutSuffix(unit, "bps"); ok {
		scale, ok := ratePrefixes[prefix]
		return 8 * scale, ok
	}
	return 1, unit == ""
}

// String spells the rate so that [ParseRate] reads it back exactly.
func (r Rate) String() string {
	if r <= 0 {
		return unknownRate
	}
	for _, prefix := range []string{"t", "g", "m", "k"} {
		if scale := ratePrefixes[prefix]; r >= scale && r%(scale/kbit) == 0 {
			return strconv.FormatFloat(float64(r)/float64(scale), 'f', -1, 64) + prefix + "bit"
		}
	}
	return strconv.FormatInt(int64(r), 10) + "bit"
}

// MarshalText returns the rate as [Rate.String] spells it.
func (r Rate) MarshalText() ([]byte, error) { return []byte(r.String()), nil }

// UnmarshalText reads the rate with [ParseRate].
func (r *Rate) UnmarshalText(text []byte) error {
	rate, err := ParseRate(string(text))
	if err != nil {
		return err
	}
	*r = rate
	return nil
}
