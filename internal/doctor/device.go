package doctor

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"mcagent/internal/api"
	"mcagent/internal/console"
	"mcagent/internal/core"
	"mcagent/internal/health"
	"mcagent/internal/hostcheck"
	"mcagent/sync"
)

const (
	// earliestYear is before any release, so a clock behind it was never set.
	earliestYear = 2026
	// maxSkew, in seconds, is where the times shown beside messages start to mislead.
	maxSkew = 60
	// longOutbox is more than a person sends while the channel keeps up.
	longOutbox = 50
)

func (e *Evidence) bundle() []Finding {
	refused := e.warning(health.BundleRefused)
	pathless := fault("the profile forbids off-network use, and no server is named", "set profile.allow_off_network in the bundle, or provision with --server")
	switch {
	case refused != "" && e.BundleErr != nil && !errors.Is(e.BundleErr, fs.ErrPermission):
		return fault(e.BundleErr.Error(), "correct it and reload; until then the daemon uses the old one, and would not start again")
	case e.warning(health.OffNetwork) != "":
		return pathless
	case refused != "":
		return warn("the daemon refused the last reload, and uses the old bundle", "see why with 'mcagent status --full', and reload again")
	case e.running() && errors.Is(e.BundleErr, fs.ErrPermission):
		return ok("the daemon has loaded " + e.Setup.Config)
	case e.keptOut():
		return e.withoutBundle()
	case errors.Is(e.BundleErr, fs.ErrPermission):
		return fault("you may not read "+e.Setup.Config, "run the doctor with sudo")
	case errors.Is(e.BundleErr, fs.ErrNotExist):
		return fault(e.Setup.Config+" does not exist", "install the bundle that 'mcagent provision' wrote, or name it with --config")
	case e.BundleErr != nil:
		return fault(e.BundleErr.Error(), "correct it, or install it again from 'mcagent provision'")
	case !e.Bundle.Profile.OffNetwork && !e.Bundle.NetworkOnly():
		return pathless
	}
	return ok(fmt.Sprintf("%s, in %s", e.Bundle.User.ID, console.Count(len(e.Bundle.Groups), "group")))
}

// keptOut reports whether the user may neither ask the daemon nor read its bundle.
// That is one fault, since whoever may ask has no need to read.
func (e *Evidence) keptOut() bool {
	return errors.Is(e.DaemonErr, api.ErrNoPermission) && errors.Is(e.BundleErr, fs.ErrPermission)
}

// withoutBundle skips a check that needs the bundle.
func (e *Evidence) withoutBundle() []Finding {
	if e.keptOut() {
		return skip("after the fault in permissions")
	}
	return skip("after the fault in bundle")
}

func (e *Evidence) permissions() []Finding {
	problems := slices.Clone(e.Files)
	if errors.Is(e.DaemonErr, api.ErrNoPermission) {
		cause, remedy, _ := strings.Cut(e.DaemonErr.Error(), "\n")
		problems = append(problems, fault(cause, remedy)...)
	}
	return orOK(problems, "the bundle and the state folder are private")
}

func (e *Evidence) daemon() []Finding {
	cause := ""
	if e.DaemonErr != nil {
		cause, _, _ = strings.Cut(e.DaemonErr.Error(), "\n")
	}
	absent := errors.Is(e.DaemonErr, api.ErrNoDaemon)
	switch state, _ := filepath.Abs(e.Given.State); {
	case errors.Is(e.DaemonErr, api.ErrNoPermission):
		return skip("after the fault in permissions")
	case absent && e.locked():
		return fault(cause+", but one has "+e.Setup.State, "give its socket with --socket")
	case absent:
		return fault(cause, "mend any other fault, then run 'sudo systemctl start mcagent'; 'journalctl -u mcagent' says why it stopped")
	case errors.Is(e.DaemonErr, context.DeadlineExceeded):
		return fault("the daemon is stuck: it gave no answer in "+console.Duration(daemonWait), "run 'sudo systemctl restart mcagent'")
	case e.DaemonErr != nil:
		return fault("the daemon does not answer: "+cause, "run 'sudo systemctl restart mcagent'")
	case e.Given.Interface != "" && e.Given.Interface != e.Setup.Interface, e.Given.State != "" && state != e.Setup.State:
		return warn(fmt.Sprintf("it runs on %s and %s, so those were checked", e.Setup.Interface, e.Setup.State), "restart it with the flags that you meant")
	}
	return ok("running for " + console.Duration(time.Duration(e.Status.Uptime*float64(time.Second))))
}

func (e *Evidence) keys() []Finding {
	if !e.running() && e.Bundle == nil {
		return e.withoutBundle()
	}
	problems := slices.Concat(quote(Fault, e.warning(health.KeyMismatch)), quote(Warning, e.warning(health.Changeover)),
		quote(Warning, e.warning(health.PlainGroups)))
	if !e.running() {
		return ok("they are the user's own")
	}
	return orOK(problems, "nobody in range uses others")
}

func (e *Evidence) clock() []Finding {
	const remedy = "set it from GPS or NTP; messages flow regardless, but show wrong times, and TLS may fail"
	if e.Now.Year() < earliestYear {
		return warn("it says "+e.Now.Format(time.DateOnly)+", so it was never set", remedy)
	}
	var astray []string
	agreeing := 0
	for _, p := range e.Peers {
		if p.ClockSkew != nil && max(*p.ClockSkew, -*p.ClockSkew) > maxSkew {
			astray = append(astray, p.Name+" is "+console.Skew(*p.ClockSkew))
		} else if p.ClockSkew != nil {
			agreeing++
		}
	}
	switch {
	case len(astray) > 1 && agreeing == 0:
		return warn("it differs from every peer's: "+few(astray), remedy)
	case len(astray) > 0:
		return warn(few(astray), "whichever is wrong, "+remedy)
	}
	return ok(e.Now.Format("2006-01-02 15:04 MST"))
}

// few lists the first of many.
func few(names []string) string {
	const most = 5
	if len(names) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:most], ", "), len(names)-most)
	}
	return strings.Join(names, ", ")
}

func (e *Evidence) disk() []Finding {
	d := e.Checkup.Disk
	room := console.Bytes(d.Free) + " free of " + console.Bytes(d.Size)
	remedy := "free some space on the disk that holds " + e.Setup.State
	switch {
	case d.ReadOnly:
		return fault("the disk under "+e.Setup.State+" is read-only", "see why with 'dmesg', check it with fsck, and mount it read-write")
	case e.warning(health.DiskFull) != "":
		return quote(Fault, e.warning(health.DiskFull))
	case d.Error != "":
		return skip("it cannot be examined: " + d.Error)
	case d.Free < hostcheck.LeastFree:
		return fault("only "+room, remedy)
	case d.Free < e.Checkup.Reserve:
		return warn("only "+room+", so no file is taken", remedy+", or lower files.reserve")
	}
	return ok(room)
}

func (e *Evidence) store() []Finding {
	const remedy = "the daemon salvages what it can, and peers refill the rest; check the device's flash memory"
	switch {
	case e.warning(health.StoreDamaged) != "":
		return fault(e.warning(health.StoreDamaged), remedy)
	case e.running():
		return ok(console.Count(e.Status.Messages, "message"))
	case errors.Is(e.StoreErr, fs.ErrNotExist):
		return ok("none yet; the daemon will create it")
	case errors.Is(e.StoreErr, fs.ErrPermission):
		return skip("you may not read it")
	case slices.ContainsFunc(e.Files, func(f Finding) bool { return f.Level == Fault }):
		return skip("after the fault in permissions")
	case e.StoreErr != nil:
		return fault(e.StoreErr.Error(), "if that cannot be mended, move the file aside, and peers will refill a new one")
	case e.Store.Damage != "":
		return fault(e.Store.File+" is damaged: "+e.Store.Damage, remedy)
	}
	return ok(console.Count(e.Store.Messages, "message") + ", and every record is sound")
}

func (e *Evidence) backlog() []Finding {
	problems := quote(Warning, e.warning(health.QuotaExceeded))
	if e.Status.Outbox >= longOutbox {
		problems = append(problems, warn(fmt.Sprintf("%d messages wait to go on the air", e.Status.Outbox),
			"send less, or compare --rate with what 'mcagent linktest NAME' finds")...)
	}
	detail := console.Count(e.Status.Outbox, "message") + " waiting"
	if e.Status.Sync != nil {
		detail += ", " + console.Count(e.Status.Sync.Pending, "item") + " to upload"
	}
	return orOK(problems, detail)
}

// judged has the warnings that a check of their own reports.
var judged = []health.Code{health.BundleRefused, health.BundleExposed, health.OffNetwork, health.SidelinkDown, health.KeyMismatch,
	health.Changeover, health.PlainGroups, health.DiskFull, health.StoreDamaged, health.QuotaExceeded, health.StoreSettings}

// other passes on the rest of the daemon's warnings.
func (e *Evidence) other() (problems []Finding) {
	covered := slices.Clone(judged)
	for _, w := range []*core.Warning{e.Checkup.Server, e.Checkup.Token} {
		if w != nil && w.Code != "" {
			covered = append(covered, health.Code(w.Code))
			if w.Code != string(sync.Throttled) { // registration goes the same way, with the same token
				covered = append(covered, health.NotRegistered)
			}
		}
	}
	for _, w := range e.Status.Warnings {
		if !slices.Contains(covered, health.Code(w.Code)) {
			f := quote(Warning, w.Message)[0]
			f.Detail = w.Code + ": " + f.Detail
			problems = append(problems, f)
		}
	}
	return orOK(problems, "no other warning")
}
