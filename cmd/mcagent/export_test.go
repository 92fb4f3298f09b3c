package main

import (
	"testing"
	"time"
)

func TestATimeOfDayIsTheLastThatTheClockShowed(t *testing.T) {
	now := time.Date(2026, 3, 1, 0, 20, 0, 0, time.FixedZone("east", 2*60*60))
	for text, want := range map[string]string{
		"00:05": "2026-03-01T00:05:00+02:00", "23:50": "2026-02-28T23:50:00+02:00", "9:30:15": "2026-02-28T09:30:15+02:00",
	} {
		if got, err := parseMoment("--since", text, now); err != nil || got.Format(time.RFC3339) != want {
			t.Errorf("%s: got %v, %v; want %s", text, got, err, want)
		}
	}
}
