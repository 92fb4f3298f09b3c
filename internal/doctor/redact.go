package doctor

import (
	"errors"
	"io/fs"
	"slices"

	"mcagent/internal/core"
	"mcagent/internal/health"
	"mcagent/sync"
)

// ownWords are the warnings that quote no bundle, application or server. Any of
// those could repeat a key, a token or a message, so a new code is withheld until it is listed.
var ownWords = []health.Code{health.SidelinkDown, health.OffNetwork, health.PlainGroups, health.KeyMismatch, health.Changeover,
	health.DiskFull, health.StoreDamaged, health.QuotaExceeded, health.BundleExposed, health.MetricsPort,
	health.Code(sync.Unreachable), health.Code(sync.Untrusted), health.Code(sync.WrongClock)}

func withheld(code string) bool { return code != "" && !slices.Contains(ownWords, health.Code(code)) }

func withholding(code string) string {
	return code + " (its text may quote a secret): run 'mcagent doctor' on the device to read it"
}

// Redact removes all that should not leave the device, apart from Bundle itself.
func (e *Evidence) Redact() {
	warnings := []*core.Warning{e.Checkup.Server, e.Checkup.Token}
	for i := range e.Status.Warnings {
		warnings = append(warnings, &e.Status.Warnings[i])
	}
	for _, w := range warnings {
		if w != nil && withheld(w.Code) {
			w.Message = withholding(w.Code)
		}
	}
	if e.BundleErr != nil && !errors.Is(e.BundleErr, fs.ErrNotExist) && !errors.Is(e.BundleErr, fs.ErrPermission) {
		e.BundleErr = errors.New("the bundle has mistakes, which 'mcagent config check' lists")
	}
	e.Status.Position, e.Checkup.Modem.State.IMEI = nil, ""
}

// RedactLog is [Evidence.Redact] for the event log. It changes entries, and returns them.
func RedactLog(entries []core.LogEntry) []core.LogEntry {
	for i, entry := range entries {
		if entry.Topic == core.WarningTopic && entry.Event == "raised" && withheld(entry.About) {
			entries[i].Text = withholding(entry.About)
		}
	}
	return entries
}
