package doctor

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"mcagent/internal/agent"
	"mcagent/internal/api"
	"mcagent/internal/config"
	"mcagent/internal/core"
	"mcagent/internal/driver"
	"mcagent/internal/health"
	"mcagent/internal/hostcheck"
	"mcagent/internal/keys"
	"mcagent/internal/store"
	"mcagent/mcdata"
)

const (
	// daemonWait is how long a daemon may take over its status before it counts as stuck.
	daemonWait = 5 * time.Second
	// A device that only our neighbours hear is pinged, to learn whether it hears us.
	maxPinged = 12
	pingWait  = 500 * time.Millisecond
	pingTries = 2
)

// A Setup is how a daemon is run. What is empty is not known.
type Setup struct {
	Config, State, Interface string
	Modem                    driver.Spec
}

// Evidence is all that the checks go by.
type Evidence struct {
	Setup Setup // what was examined
	Given Setup // what the user named
	Now   time.Time

	Bundle    *config.Bundle // nil if BundleErr
	BundleErr error
	Files     []Finding // problems with owners and modes
	Checkup   agent.Checkup

	// DaemonErr is nil if the daemon answered, and then these are set.
	DaemonErr error
	Status    core.Status
	Peers     []core.Peer
	Topology  core.Topology
	Echoes    []core.Echo // from devices that are not heard directly

	// With no daemon, the store is read.
	Store    store.Report
	StoreErr error
	InUse    bool // by a daemon at another socket
}

// Gather examines a device. What given leaves out comes from the daemon, or else from defaults.
func Gather(ctx context.Context, daemon *api.Client, given, defaults Setup) *Evidence {
	e := &Evidence{Given: given}
	e.DaemonErr = e.ask(ctx, daemon)
	e.Setup = Setup{Config: cmp.Or(given.Config, e.Checkup.Config, defaults.Config), State: cmp.Or(e.Checkup.State, given.State, defaults.State),
		Interface: cmp.Or(e.Status.Sidelink.Interface, given.Interface)}
	e.Bundle, e.BundleErr = config.LoadVerified(e.Setup.Config, keys.Check)
	e.Files = examineFiles(e.Setup, e.running())
	if !e.running() {
		e.examineAtRest(ctx)
	}
	e.Now = time.Now()
	return e
}

func (e *Evidence) running() bool { return e.DaemonErr == nil }

// locked reports whether a daemon seems to be there, though it cannot be asked.
func (e *Evidence) locked() bool {
	return e.InUse || errors.Is(e.DaemonErr, api.ErrNoPermission)
}

func (e *Evidence) ask(ctx context.Context, daemon *api.Client) (err error) {
	brief, cancel := context.WithTimeout(ctx, daemonWait)
	defer cancel()
	if _, err = daemon.Status(brief); err != nil {
		return err
	}
	if e.Checkup, err = daemon.Checkup(ctx); err != nil {
		return err
	}
	var errs [3]error
	e.Status, errs[0] = daemon.Status(ctx)
	e.Peers, errs[1] = daemon.Peers(ctx)
	e.Topology, errs[2] = daemon.Topology(ctx)
	var hidden []mcdata.ID
	for _, node := range e.Topology.Nodes {
		if node.Hops > 1 && len(hidden) < maxPinged {
			hidden = append(hidden, node.ID)
		}
	}
	// One at a time, since a fleeting item that is overtaken is dropped.
	for _, id := range hidden {
		for range pingTries {
			if echo, err := daemon.Ping(ctx, string(id), pingWait); err == nil && echo.Answered {
				e.Echoes = append(e.Echoes, echo)
				break
			}
		}
	}
	return cmp.Or(errs[:]...)
}

func (e *Evidence) examineAtRest(ctx context.Context) {
	e.Store, e.StoreErr = store.Check(ctx, e.Setup.State)
	e.InUse = store.InUse(e.Setup.State)
	// The interface can be examined without a bundle, though not the ports that it would name.
	b := config.Default(mcdata.Handset)
	if e.Bundle != nil {
		*b = *e.Bundle
	}
	e.Setup.Interface = cmp.Or(e.Setup.Interface, b.Sidelink.Interface)
	b.Sidelink.Interface, b.Network.Modem = e.Setup.Interface, cmp.Or(e.Given.Modem, b.Network.Modem)
	if e.locked() {
		b.Network.Modem = driver.Spec{} // a modem has one user at a time
	}
	if e.Bundle == nil {
		b.Sidelink.Interface = ""
	}
	e.Checkup = agent.CheckupAtRest(ctx, b, e.Setup.Config, e.Setup.State)
	if e.Bundle == nil && e.Setup.Interface != "" {
		e.Checkup.Sidelink = new(hostcheck.ExamineInterface(e.Setup.Interface))
	}
}

// warning returns the message of one of the daemon's warnings, or "".
func (e *Evidence) warning(code health.Code) string {
	if i := slices.IndexFunc(e.Status.Warnings, func(w core.Warning) bool { return w.Code == string(code) }); i >= 0 {
		return e.Status.Warnings[i].Message
	}
	return ""
}
