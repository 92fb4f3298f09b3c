// Package coverage decides whether the device is in network coverage: the modem
// is registered, data is up, and the server answers. It also keeps the
// modem's data connection up.
package coverage

import (
	"context"
	"sync"

	"mcagent/hal"
)

// The reasons that the monitor adds to the modem's.
const (
	ReasonOffNetwork  hal.ReasonCode = "off-network"
	ReasonChecking    hal.ReasonCode = "checking"
	ReasonUnreachable hal.ReasonCode = "server-unreachable"
	ReasonUnsteady    hal.ReasonCode = "unsteady"
)

// Status is the monitor's verdict. It is comparable.
type Status struct {
	InCoverage bool           `json:"in_coverage"`
	OffNetwork bool           `json:"off_network"`     // the manual switch
	Reason     hal.Reason     `json:"reason,omitzero"` // set exactly when out of coverage
	Modem      hal.ModemState `json:"modem"`
}

var (
	switchedOff = hal.Reason{Code: ReasonOffNetwork, Cause: "off-network mode is switched on", Remedy: "run `mcagent mode auto` to use the network again"}
	looking     = hal.Reason{Code: ReasonChecking, Cause: "looking for the modem", Remedy: "wait a moment"}
)

// WithSwitch returns s as it stands once the manual switch is set, before the monitor has heard of that.
func (s Status) WithSwitch(offNetwork bool) Status {
	switch {
	case offNetwork:
		return Status{OffNetwork: true, Reason: switchedOff, Modem: s.Modem}
	case s.OffNetwork:
		return Status{Reason: looking, Modem: s.Modem}
	}
	return s
}

// Config is what a Monitor works with.
type Config struct {
	Modem hal.Modem // required
	APN   hal.APN
	// Probe returns nil if the server answers. It is required, is called once
	// at a time, and must return when ctx ends.
	Probe func(ctx context.Context) error
	// OffNetwork is where the manual switch starts.
	OffNetwork bool
}

// A Monitor runs a modem and judges coverage. Its methods may be called from
// any goroutine, and apart from Run they never block.
type Monitor struct {
	config Config
	wake   chan struct{}

	mu     sync.Mutex
	inbox  inbox
	status Status
}

// inbox is what callers have said that Run has yet to take.
type inbox struct {
	offNetwork        bool
	succeeded, failed bool
}

// New returns a monitor, which does nothing until it is run.
func New(config Config) *Monitor {
	return &Monitor{
		config: config,
		wake:   make(chan struct{}, 1),
		inbox:  inbox{offNetwork: config.OffNetwork},
		status: Status{OffNetwork: config.OffNetwork, Reason: looking},
	}
}

// Status returns the latest verdict.
func (m *Monitor) Status() Status {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.status
}

// SetOffNetwork sets the manual switch. While it is on there is no coverage, and
// the monitor neither probes nor connects. A connection that is up stays up,
// since other programs may use it.
func (m *Monitor) SetOffNetwork(on bool) { m.post(func(in *inbox) { in.offNetwork = on }) }

// RequestFailed says that the server did not answer a request. It brings the
// next probe forward, to at most one a second.
func (m *Monitor) RequestFailed() { m.post(func(in *inbox) { in.failed = true }) }

// RequestSucceeded says that the server just answered, which counts as a probe.
func (m *Monitor) RequestSucceeded() {
	m.post(func(in *inbox) { in.succeeded, in.failed = true, false })
}

func (m *Monitor) post(change func(*inbox)) {
	m.mu.Lock()
	change(&m.inbox)
	m.mu.Unlock()
	select {
	case m.wake <- struct{}{}:
	default:
	}
}

func (m *Monitor) take() inbox {
	m.mu.Lock()
	defer m.mu.Unlock()
	taken := m.inbox
	m.inbox = inbox{offNetwork: taken.offNetwork}
	return taken
}

// publish stores status, and reports whether it is new.
func (m *Monitor) publish(status Status) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	changed := status != m.status
	m.status = status
	return changed
}
