// Package health keeps what is wrong with a device: lasting problems as warnings
// with stable codes, and drops counted by reason.
package health

import (
	"log/slog"
	"maps"
	"slices"
	"time"
)

// A Code names a kind of warning. Codes are a promise to programs.
type Code string

// The codes that the daemon raises. docs/troubleshooting.md explains each, and each [Reason].
const (
	SidelinkDown  Code = "sidelink-down"
	OffNetwork    Code = "off-network-forbidden"
	PlainGroups   Code = "plain"
	KeyMismatch   Code = "key-mismatch"
	Changeover    Code = "key-changeover"
	DiskFull      Code = "disk-full"
	StoreDamaged  Code = "store-damaged"
	PositionLost  Code = "position-source"
	AppFailed     Code = "application-failed"
	QuotaExceeded Code = "quota-exceeded"
	StoreSettings Code = "sync-settings"
	NotRegistered Code = "not-registered"
	RelayDown     Code = "relay-down"
	ServerRefuses Code = "server-refuses"
	BundleRefused Code = "bundle-refused"
	BundleExposed Code = "bundle-exposed"
	MetricsPort   Code = "metrics-port"
)

// A Reason says why something was dropped.
type Reason string

// logEvery is how often one reason for dropping may appear in the log.
const logEvery = time.Minute

// A Tracker holds the warnings and counts. It is not safe for concurrent use.
type Tracker struct {
	log      *slog.Logger
	warnings map[Code]string
	changed  bool
	observer func(Code, string)
	drops    map[Reason]uint64
	logged   map[Reason]time.Time
}

// New returns a tracker that logs to log.
func New(log *slog.Logger) *Tracker {
	return &Tracker{log: log, warnings: map[Code]string{}, drops: map[Reason]uint64{}, logged: map[Reason]time.Time{}}
}

// Observe has observer called with each warning that is raised, and with no message when it clears.
func (t *Tracker) Observe(observer func(code Code, message string)) { t.observer = observer }

// Set raises a warning, or clears it if the message is empty.
func (t *Tracker) Set(code Code, message string) {
	old, raised := t.warnings[code]
	switch message {
	case old:
		return
	case "":
		delete(t.warnings, code)
		t.log.Info("warning cleared", "code", code)
	default:
		t.warnings[code] = message
		if !raised { // a cause that keeps changing must not flood the log
			t.log.Warn(message, "code", code)
		}
	}
	if t.observer != nil && (!raised || message == "") {
		t.observer(code, message)
	}
	t.changed = true
}

// Changed reports whether the warnings have changed since the last call.
func (t *Tracker) Changed() bool {
	changed := t.changed
	t.changed = false
	return changed
}

// Warnings yields the warnings in order of code.
func (t *Tracker) Warnings(yield func(Code, string) bool) {
	for _, code := range slices.Sorted(maps.Keys(t.warnings)) {
		if !yield(code, t.warnings[code]) {
			return
		}
	}
}

// Drop counts n things as dropped, and now and then logs the cause of one.
func (t *Tracker) Drop(now time.Time, reason Reason, n int, cause error) {
	if n == 0 {
		return
	}
	t.drops[reason] += uint64(n)
	if last, ok := t.logged[reason]; cause != nil && (!ok || now.Sub(last) >= logEvery) {
		t.logged[reason] = now
		t.log.Info("dropped", "reason", reason, "total", t.drops[reason], "cause", cause)
	}
}

// Drops returns the counts.
func (t *Tracker) Drops() map[string]uint64 {
	drops := make(map[string]uint64, len(t.drops))
	for reason, n := range t.drops {
		drops[string(reason)] = n
	}
	return drops
}
