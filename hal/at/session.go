package at

import (
	"cmp"
	"errors"
	"slices"
	"strings"

	"mcagent/hal"
)

// A session is what is known of the modem while its port stays open.
type session struct {
	*driver
	*channel

	identity   hal.ModemState // only the fields that never change
	dialect    dialect
	configured bool
	announces  [len(domains)]bool // the domains that accepted a request for unsolicited results
	known      bool               // a whole refresh is done, so there is a state to publish
	stale      bool               // the modem hinted at a change that we must ask about

	sim        hal.SIMState
	radioOff   bool
	standings  [len(domains)]standing
	operator   string
	technology hal.Technology // from +COPS, for modems that leave it out of registration
	signal     hal.Signal
	data       hal.Connection
	cid        int // the context that data describes
}

// observe takes in a line from the modem. Registration is published at once,
// since the fall-back to the sidelink waits on it.
func (s *session) observe(r result, command string) {
	asked := command == "AT"+r.name+"?"
	if i := slices.Index(domains[:], r.name); i >= 0 {
		now, ok := parseStanding(r.fields, asked)
		if !ok {
			return
		}
		if now.unannounced && s.announces[i] {
			s.configured = false // it restarted without a word
		}
		s.stale = s.stale || now.registration != s.standings[i].registration
		s.standings[i] = now
		s.update()
		return
	}
	switch cmp.Or(r.name, r.text) {
	case "RDY", "^SYSSTART", "+PBREADY":
		s.configured, s.stale = false, true
	case "+CGEV", "^NDISSTAT", "^SWWAN", "+CPIN", "+CFUN", "+QUSIM", "^SIMST", "NO CARRIER":
		s.stale = s.stale || !asked
	}
}

// update publishes what is known.
func (s *session) update() {
	if !s.known || s.failure != nil {
		return
	}
	now := overall(s.standings)
	state := s.identity
	state.Present, state.SIM, state.Signal, state.Data = true, s.sim, s.signal, s.data
	state.Registration = now.registration
	if s.radioOff {
		state.Registration = hal.RadioOff
	} else if now.registration == hal.Registered {
		state.Roaming, state.Operator, state.Technology = now.roaming, s.operator, cmp.Or(now.technology, s.technology)
	}
	s.publish(state)
}

// refresh asks for everything. No one command is essential, since each is
// missing from some modem or refused in some state. A query that times out
// leaves its last answer standing.
func (s *session) refresh() {
	s.stale = false
	s.configure()
	if f, ok := s.query("+CFUN"); ok {
		level, _ := f.number(0, 0, 255)
		s.radioOff = level == 0 || level == 4
	}
	before := s.sim
	s.readSIM()
	if s.known && s.sim == hal.SIMReady && before != s.sim {
		s.configured = false // some settings are refused until the SIM is ready
	}
	for i, name := range domains {
		if _, err := s.ask("AT" + name + "?"); errors.As(err, new(refusal)) {
			s.standings[i] = standing{}
		}
	}
	s.configure() // those replies may have shown the need
	if f, ok := s.query("+COPS"); ok {
		s.operator, s.technology = f.text(2), technology(f, 3)
	}
	s.readSignal()
	s.readData()
	s.known = true
	s.update()
}

// configure makes our settings, unless the modem has them.
func (s *session) configure() {
	if s.configured {
		return
	}
	s.configured = true
	s.prefer("ATE0")
	s.prefer("AT+CMEE=1")
	s.identity = hal.ModemState{
		Manufacturer: s.identify("+CGMI"),
		Model:        s.identify("+CGMM"),
		Revision:     s.identify("+CGMR"),
		IMEI:         s.identify("+CGSN"),
	}
	s.dialect = dialectOf(s.identity.Manufacturer)
	for i, name := range domains {
		s.announces[i] = s.prefer("AT"+name+"=2", "AT"+name+"=1")
	}
	s.prefer("AT+CGEREP=2,1", "AT+CGEREP=2", "AT+CGEREP=1")
	s.prefer("AT+COPS=3,0") // the operator by name; this selects no network
}

// prefer tries commands until the modem accepts one, and reports whether it did.
func (s *session) prefer(commands ...string) bool {
	for _, command := range commands {
		if _, err := s.ask(command); err == nil {
			return true
		}
	}
	return false
}

// query sends a read command and returns the fields of its reply.
func (s *session) query(name string) (fields, bool) {
	reply, _ := s.ask("AT" + name + "?")
	for _, r := range slices.Backward(reply) {
		if r.name == name {
			return r.fields, true
		}
	}
	return nil, false
}

// identify asks for a text that most modems give bare, and some after its name.
func (s *session) identify(name string) string {
	reply, _ := s.ask("AT" + name)
	for _, r := range reply {
		if r.name == name || r.name == "" && !bareAnnouncement(r.text) {
			return strings.Trim(strings.TrimPrefix(r.text, "Revision:"), `" `)
		}
	}
	return ""
}

func bareAnnouncement(text string) bool {
	switch text {
	case "RDY", "APP RDY", "RING", "NO CARRIER", "Call Ready", "SMS Ready", "SMS DONE", "PB DONE":
		return true
	}
	return strings.HasPrefix(text, "+") || strings.HasPrefix(text, "^")
}

// readSIM asks with +CPIN (TS 27.007 8.3). The driver never enters a code: a
// wrong one, retried, would block the SIM.
func (s *session) readSIM() {
	reply, err := s.ask("AT+CPIN?")
	if why, refused := errors.AsType[refusal](err); refused {
		switch why {
		case simNotInserted:
			s.sim = hal.SIMMissing
		case simPINRequired, simPUKRequired:
			s.sim = hal.SIMLocked
		case simFailure, simWrong:
			s.sim = hal.SIMFailed
		default:
			s.sim = ""
		}
	}
	for _, r := range reply {
		if r.name != "+CPIN" {
			continue
		}
		switch r.fields.text(0) {
		case "READY", "SIM PIN2", "SIM PUK2": // the second PIN does not guard service
			s.sim = hal.SIMReady
		case "NOT INSERTED", "SIM REMOVED":
			s.sim = hal.SIMMissing
		case "NOT READY":
			s.sim = ""
		default:
			s.sim = hal.SIMLocked
		}
	}
	// Many modems power the SIM down with the radio, and then call it faulty.
	if s.sim == hal.SIMFailed && s.radioOff {
		s.sim = ""
	}
}

func (s *session) readSignal() {
	var signal hal.Signal
	for _, command := range []string{"AT+CSQ", "AT+CESQ", s.dialect.signal} {
		if command == "" || signal.RSRP != 0 {
			break
		}
		reply, _ := s.ask(command)
		for _, r := range reply {
			signal = fill(signal, parseSignal(r))
		}
	}
	s.signal = signal
}
