package health

import (
	"errors"
	"log/slog"
	"maps"
	"net/netip"
	"strings"
	"testing"
	"time"
)

var start = time.Date(2026, 9, 25, 12, 0, 0, 0, time.UTC)

func logged() (*Tracker, func() int) {
	var log strings.Builder
	return New(slog.New(slog.NewTextHandler(&log, nil))), func() int { return strings.Count(log.String(), "\n") }
}

func TestWarningIsLoggedWhenRaisedAndWhenCleared(t *testing.T) {
	tracker, lines := logged()
	for i, step := range []struct {
		message string
		changed bool
		lines   int
	}{{"", false, 0}, {"full", true, 1}, {"full", false, 1}, {"fuller", true, 1}, {"", true, 2}} {
		tracker.Set(DiskFull, step.message)
		if got := maps.Collect(tracker.Warnings)[DiskFull]; got != step.message || tracker.Changed() != step.changed || lines() != step.lines {
			t.Errorf("step %d: the warning is %q, after %d lines of log", i, got, lines())
		}
	}
}

func TestEveryDropIsCountedAndFewAreLogged(t *testing.T) {
	tracker, lines := logged()
	for i := range 15_000 {
		tracker.Drop(start.Add(time.Duration(i)*10*time.Millisecond), "truncated", 1, errors.New("too short"))
	}
	tracker.Drop(start, "expired", 0, nil)
	if drops := tracker.Drops(); !maps.Equal(drops, map[string]uint64{"truncated": 15_000}) || lines() != 3 {
		t.Errorf("counted %v in %d lines of log", drops, lines())
	}
}

func TestOnlyALastingMismatchIsAWarning(t *testing.T) {
	tracker, _ := logged()
	var m Mismatches
	from := netip.MustParseAddr("169.254.1.7")
	warning := func(now time.Time) string {
		m.Review(now, tracker)
		return maps.Collect(tracker.Warnings)[KeyMismatch]
	}
	for i := range 5 {
		m.Note(start.Add(time.Duration(i)*40*time.Millisecond), from)
	}
	if got := warning(start.Add(time.Second)); got != "" {
		t.Errorf("one message's copies raised %q", got)
	}

	last := start.Add(mismatchSpan)
	m.Note(last, from)
	for i := range 10_000 {
		m.Note(last, netip.AddrFrom4([4]byte{10, 0, byte(i >> 8), byte(i)}))
	}
	if got := warning(last); !strings.HasPrefix(got, "169.254.1.7 keeps") || len(m.sources) > maxSources {
		t.Errorf("after a flood there are %d sources, and the warning is %q", len(m.sources), got)
	}
	if got := warning(m.Review(last, tracker)); got != "" {
		t.Errorf("at the time to review it, the warning is still %q", got)
	}
}
