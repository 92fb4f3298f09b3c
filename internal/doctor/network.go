package doctor

import (
	"cmp"
	"fmt"
	"strings"

	"mcagent/hal"
	"mcagent/internal/core"
	"mcagent/internal/coverage"
	"mcagent/internal/health"
	"mcagent/sync"
)

func words(parts ...string) string {
	return strings.Join(strings.Fields(strings.Join(parts, " ")), " ")
}

func (e *Evidence) modem() []Finding {
	switch m := e.Checkup.Modem; {
	case m.Network == core.NoNetwork && !e.running() && e.locked():
		return skip("a daemon has it")
	case m.Network == core.NoNetwork && e.Checkup.NetworkOnly:
		return fault("no modem is named, and this device uses only the network",
			"give --modem, here and to 'mcagent run', or set modem under [network] in the bundle; netdev:eth0 names a wired link")
	case m.Network == core.NoNetwork:
		return skip("no modem is named")
	case !m.State.Present && m.State.Reason.Code != hal.ReasonNoModem:
		return skip("the modem has yet to answer")
	case !m.State.Present:
		return fault(m.State.Reason.Cause, m.State.Reason.Remedy)
	default:
		return ok(words(m.State.Manufacturer, m.State.Model, m.Driver))
	}
}

func (e *Evidence) sim() []Finding {
	state := e.Checkup.Modem.State
	if state.Reason.Code == hal.ReasonSIM {
		return fault(state.Reason.Cause, state.Reason.Remedy)
	}
	return ok(cmp.Or(string(state.SIM), "the driver reports no problem"))
}

// coverage takes being out of range for a warning, since that is what the device is for.
func (e *Evidence) coverage() []Finding {
	m := e.Checkup.Modem
	switch reason := m.State.Reason; {
	case m.Reason.Code == coverage.ReasonOffNetwork:
		return warn(m.Reason.Cause, m.Reason.Remedy)
	case reason.Code == hal.ReasonNoData && !e.running():
		return skip("the modem is registered; the daemon will bring data up")
	case reason.Code == hal.ReasonNoService:
		return warn(reason.Cause, reason.Remedy)
	case reason.Code != "":
		return fault(cmp.Or(m.Reason.Cause, reason.Cause), reason.Remedy)
	}
	signal := ""
	if dBm := cmp.Or(m.State.Signal.RSRP, m.State.Signal.RSSI); dBm != 0 {
		signal = fmt.Sprintf("%.0f dBm", dBm)
	}
	return ok(words("data is up", m.State.Operator, string(m.State.Technology), signal))
}

func (e *Evidence) tls() []Finding {
	switch k := e.Checkup; {
	case k.Modem.Server == "":
		return skip("no message store is named")
	case e.warning(health.StoreSettings) != "":
		return quote(Fault, e.warning(health.StoreSettings))
	case k.Server == nil:
		return skip("there is no coverage")
	default:
		return orOK(quote(Fault, k.Server.Message), k.Modem.Server+" answers, and is trusted")
	}
}

func (e *Evidence) token() []Finding {
	switch token := e.Checkup.Token; {
	case token == nil:
		return skip("only the daemon may use a refresh token")
	case token.Code == string(sync.Throttled):
		return quote(Warning, token.Message)
	default:
		return orOK(quote(Fault, token.Message), "the message store accepts it")
	}
}
