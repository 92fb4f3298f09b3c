package console

import (
	"fmt"
	"time"
)

// Duration spells d roughly: "12 s", "5 min", "2 h 05 min", "3 days".
func Duration(d time.Duration) string {
	const day = 24 * time.Hour
	switch d = max(d, 0); {
	case d < 2*time.Minute:
		return fmt.Sprintf("%d s", d/time.Second)
	case d < time.Hour:
		return fmt.Sprintf("%d min", d/time.Minute)
	case d < 2*day:
		return fmt.Sprintf("%d h %02d min", d/time.Hour, d%time.Hour/time.Minute)
	}
	return fmt.Sprintf("%d days", d/day)
}

// Ago spells an age: "12 s ago".
func Ago(d time.Duration) string { return Duration(d) + " ago" }

// Skew spells how far, in seconds, a clock is ahead: "5 min ahead", "56 years behind".
func Skew(seconds int64) string {
	const year = 365 * 24 * 3600
	direction := " ahead"
	if seconds < 0 {
		seconds, direction = -seconds, " behind"
	}
	if seconds >= 2*year {
		return fmt.Sprintf("%d years%s", seconds/year, direction)
	}
	return Duration(time.Duration(seconds)*time.Second) + direction
}

// Count spells a number of things whose plural ends in s: "1 peer", "2 peers".
func Count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// Bytes spells a size: "12 B", "1.5 KiB".
func Bytes(n int64) string {
	if n < 1024 {
		return fmt.Sprintf("%d B", n)
	}
	size, prefixes := float64(n)/1024, "KMGTPE"
	for size >= 1024 {
		size, prefixes = size/1024, prefixes[1:]
	}
	return fmt.Sprintf("%.1f %ciB", size, prefixes[0])
}
