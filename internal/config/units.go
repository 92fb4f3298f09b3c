package config

import (
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

// A Duration is written as "40ms" or "24h".
type Duration time.Duration

// String leaves out trailing units that are zero: "24h", not "24h0m0s".
func (d Duration) String() string {
	s := time.Duration(d).String()
	if strings.HasSuffix(s, "m0s") {
		s = strings.TrimSuffix(s, "0s")
	}
	if strings.HasSuffix(s, "h0m") {
		s = strings.TrimSuffix(s, "0m")
	}
	return s
}

// MarshalText returns d as [Duration.String] spells it.
func (d Duration) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText reads what [time.ParseDuration] does, in any letter case and with spaces.
func (d *Duration) UnmarshalText(text []byte) error {
	parsed, err := time.ParseDuration(strings.ToLower(strings.Join(strings.Fields(string(text)), "")))
	if err != nil {
		return fmt.Errorf(`%.40q is not a duration: write a number and a unit in quotes, such as "40ms", "5s", "10m" or "24h"`, text)
	}
	*d = Duration(parsed)
	return nil
}

// A Size is a number of octets, written as 4000 or "16MiB".
type Size int64

var sizeUnits = map[string]float64{
	"": 1, "b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12,
	"kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40,
}

// String uses the largest binary unit that divides s.
func (s Size) String() string {
	unit := ""
	for _, larger := range []string{"KiB", "MiB", "GiB", "TiB"} {
		if s == 0 || s%1024 != 0 {
			break
		}
		s, unit = s/1024, larger
	}
	return strconv.FormatInt(int64(s), 10) + unit
}

// MarshalText returns s as [Size.String] spells it.
func (s Size) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText reads a number with a decimal unit, a binary one or none, in any letter case.
func (s *Size) UnmarshalText(text []byte) error {
	spelt := strings.ToLower(strings.TrimSpace(string(text)))
	unit := strings.TrimLeft(spelt, "0123456789.")
	number, err := strconv.ParseFloat(spelt[:len(spelt)-len(unit)], 64)
	scale, known := sizeUnits[strings.TrimSpace(unit)]
	// "4.000" is four thousand to many, so only a unit above the octet takes a fraction.
	fraction := scale == 1 && strings.Contains(spelt, ".")
	if err != nil || !known || fraction || number*scale > 1<<53 {
		return fmt.Errorf(`%.40q is not a size: write octets, such as 4000, or a number and a unit, such as "16MiB"`, text)
	}
	*s = Size(math.Round(number * scale))
	return nil
}

// Hex is octets written in hexadecimal.
type Hex []byte

// MarshalText writes lower-case digits.
func (h Hex) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, h), nil }

// UnmarshalText keeps text out of its error, since it may be a key.
func (h *Hex) UnmarshalText(text []byte) error {
	octets, err := hex.AppendDecode(nil, text)
	if err != nil {
		return errors.New("it is not pairs of hexadecimal digits: take a new copy of the file from `mcagent provision`")
	}
	*h = octets
	return nil
}
