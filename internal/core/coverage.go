package core

import (
	"cmp"

	"mcagent/hal"
	"mcagent/internal/coverage"
)

// NetworkState says how far the device has come in joining the network.
type NetworkState string

// The states.
const (
	NoNetwork  NetworkState = "none" // no modem is named
	NoCoverage NetworkState = "no-coverage"
	Online     NetworkState = "online"     // the server answers
	Registered NetworkState = "registered" // with the MCData server
)

// Mode is the manual switch of TS 23.282 A.3.
type Mode string

// The modes.
const (
	Auto       Mode = "auto" // use the network whenever there is coverage
	OffNetwork Mode = "off-network"
)

// ReasonNotNamed is why a device that names no modem has no network.
const ReasonNotNamed hal.ReasonCode = "not-configured"

// Modem is the state of the device's way to the network.
type Modem struct {
	Network NetworkState   `json:"network"`
	Mode    Mode           `json:"mode"`
	Reason  hal.Reason     `json:"reason,omitzero"` // why there is no coverage
	Driver  string         `json:"driver"`          // as for --modem
	Server  string         `json:"server"`          // the URL that is probed
	State   hal.ModemState `json:"modem"`
}

// CoverageChanged takes the coverage monitor's verdict, or nil while none runs.
func (c *Core) CoverageChanged(status *coverage.Status) {
	was := c.network()
	c.hauls.reviewAt = c.now
	if c.coverage = status; c.network() != was {
		c.log.Info("network", "state", c.network(), "reason", c.Modem().Reason.Cause)
		c.record(CoverageTopic, string(c.network()), "", cmp.Or(c.Modem().Reason.Cause, "the network is in reach"))
	}
}

func (c *Core) network() NetworkState {
	switch reached := c.InCoverage() || c.relaying.through.ID != ""; {
	case !reached && c.coverage == nil:
		return NoNetwork
	case !reached:
		return NoCoverage
	case c.Registered():
		return Registered
	}
	return Online
}

// Mode returns the manual switch. It ignores one that was set under a profile that allowed it.
func (c *Core) Mode() Mode {
	if c.store.Device().OffNetwork && c.bundle.Profile.ManualSwitch {
		return OffNetwork
	}
	return Auto
}

// Modem returns the state of the modem, and why it gives no coverage.
func (c *Core) Modem() Modem {
	m := Modem{Network: c.network(), Mode: c.Mode(), Driver: c.bundle.Network.Modem.String(), Server: c.bundle.MessageStore.URL}
	if c.coverage == nil {
		m.Reason = hal.Reason{Code: ReasonNotNamed, Cause: "no modem is named", Remedy: "give `mcagent run` one with --modem, or set modem under [network] in the bundle"}
		return m
	}
	m.State, m.Reason = c.coverage.Modem, c.coverage.WithSwitch(m.Mode == OffNetwork).Reason
	return m
}

// SetMode sets the manual switch.
func (c *Core) SetMode(mode Mode) (Modem, error) {
	switch {
	case mode != Auto && mode != OffNetwork:
		return Modem{}, Refuse(Invalid, "the mode must be auto or off-network")
	case mode == OffNetwork && !c.bundle.Profile.ManualSwitch:
		return Modem{}, forbid("this user may not leave the network while it is there", "profile.allow_manual_switch")
	}
	device := c.store.Device()
	device.OffNetwork = mode == OffNetwork
	c.store.SetDevice(device)
	return c.Modem(), nil
}
