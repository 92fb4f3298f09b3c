package hal

import (
	"context"
	"fmt"
	"net/netip"
	"strings"
)

// A Modem is the device's way to the network. The hardware may be absent,
// unplugged or reset at any time.
type Modem interface {
	// Run calls report with the state as soon as it is known, and again with
	// each change, until ctx ends. It never gives up: a modem that cannot be
	// reached is a state like any other. Each state is Explained. report is
	// called from Run's own goroutine, and must return promptly. Only one Run
	// may be active at a time.
	Run(ctx context.Context, report func(ModemState))

	// Connect switches the radio on if it is off, and brings data up on apn.
	// It does nothing if that is so already. From then on, whether it worked
	// or not, the state's Data describes that APN only. A connection that
	// drops stays down until the next Connect.
	//
	// Connect and Disconnect need an active Run, and must not be called from
	// its report. They return [errors.ErrUnsupported], wrapped, where the
	// connection is someone else's to manage.
	Connect(ctx context.Context, apn APN) error

	// Disconnect takes down the connection that Data describes, if it is up.
	Disconnect(ctx context.Context) error
}

// An APN names a data network. The empty APN is the subscription's default.
type APN string

// The limits of TS 23.003 9.1, whose 100 octets include one of length.
const (
	maxAPN      = 99
	maxAPNLabel = 63
)

// Check reports why a cannot be an APN, or nil if it can. An APN that passes is
// safe between the quotes of an AT command. Underscores are not in TS 23.003,
// but operators use them.
func (a APN) Check() error {
	if a == "" {
		return nil
	}
	if len(a) > maxAPN {
		return fmt.Errorf("the APN is %d bytes long; the limit is %d", len(a), maxAPN)
	}
	for label := range strings.SplitSeq(string(a), ".") {
		if label == "" || len(label) > maxAPNLabel {
			return fmt.Errorf("the APN %q must have 1 to %d characters in each part between dots", a, maxAPNLabel)
		}
		for _, r := range label {
			if (r < 'a' || r > 'z') && (r < 'A' || r > 'Z') && (r < '0' || r > '9') && r != '-' && r != '_' {
				return fmt.Errorf("the APN %q holds %q; use only letters, digits, hyphens, underscores and dots", a, r)
			}
		}
	}
	return nil
}

// ModemState is all that is known of a modem at one moment. It is comparable.
// A field's zero value means that the driver does not know it.
type ModemState struct {
	// Present says that the modem is there and answers.
	Present      bool   `json:"present"`
	Manufacturer string `json:"manufacturer,omitzero"`
	Model        string `json:"model,omitzero"`
	Revision     string `json:"revision,omitzero"`
	IMEI         string `json:"imei,omitzero"`

	SIM          SIMState     `json:"sim,omitzero"`
	Registration Registration `json:"registration,omitzero"`
	Roaming      bool         `json:"roaming,omitzero"`
	Operator     string       `json:"operator,omitzero"`
	Technology   Technology   `json:"technology,omitzero"`
	Signal       Signal       `json:"signal,omitzero"`
	Data         Connection   `json:"data"`

	// Reason is set exactly when the state is not Usable.
	Reason Reason `json:"reason,omitzero"`
}

// SIMState says whether the SIM can be used.
type SIMState string

// The states of a SIM.
const (
	SIMReady   SIMState = "ready"
	SIMMissing SIMState = "missing"
	SIMLocked  SIMState = "locked" // it wants a PIN, a PUK or another code
	SIMFailed  SIMState = "failed"
)

// Registration is the modem's standing with the network, for packet data.
type Registration string

// The states of registration.
const (
	RadioOff      Registration = "radio-off"
	NotRegistered Registration = "not-registered"
	Searching     Registration = "searching"
	Denied        Registration = "denied"
	Limited       Registration = "limited" // emergency calls, SMS or restricted local services only
	Registered    Registration = "registered"
)

// Technology is a family of radio access technologies.
type Technology string

// The technologies.
const (
	GSM   Technology = "gsm"
	UMTS  Technology = "umts"
	LTE   Technology = "lte"
	NBIoT Technology = "nb-iot"
	NR    Technology = "nr" // standalone, or beside LTE
)

// Signal is the serving cell's strength and quality. Zero is unknown.
type Signal struct {
	RSSI float64 `json:"rssi_dbm,omitzero"`
	RSRP float64 `json:"rsrp_dbm,omitzero"`
	RSRQ float64 `json:"rsrq_db,omitzero"`
}

// A Connection is a packet data connection. It can outlive registration by many
// seconds, so ask [ModemState.Usable] whether it is of use.
type Connection struct {
	Connected bool       `json:"connected"`
	APN       APN        `json:"apn,omitzero"`
	Interface string     `json:"interface,omitzero"`
	IPv4      netip.Addr `json:"ipv4,omitzero"`
	IPv6      netip.Addr `json:"ipv6,omitzero"`
}

// A Reason says, for people, why the network cannot be used and what to do.
type Reason struct {
	Code   ReasonCode `json:"code"`
	Cause  string     `json:"cause"`
	Remedy string     `json:"remedy"`
}

// String joins the cause and the remedy. It is empty for the zero Reason.
func (r Reason) String() string {
	if r.Remedy == "" {
		return r.Cause
	}
	return r.Cause + "; " + r.Remedy
}

// A ReasonCode is the stable name of a Reason, for programs.
type ReasonCode string

// The codes that a modem gives.
const (
	ReasonNoModem   ReasonCode = "no-modem"
	ReasonSIM       ReasonCode = "sim-unusable"
	ReasonRadioOff  ReasonCode = "radio-off"
	ReasonNoService ReasonCode = "no-service"
	ReasonDenied    ReasonCode = "registration-denied"
	ReasonNoData    ReasonCode = "no-data"
)

// Usable reports whether the modem is registered and has data up.
func (s ModemState) Usable() bool { return s.obstacle() == Reason{} }

// Explained returns s with the Reason that fits it: none if it is Usable, else
// the one it has, else the first obstacle on the way from hardware to data.
func (s ModemState) Explained() ModemState {
	if none := (Reason{}); s.Reason == none || s.Usable() {
		s.Reason = s.obstacle()
	}
	return s
}

func (s ModemState) obstacle() Reason {
	switch {
	case !s.Present:
		return Reason{ReasonNoModem, "no modem is found", "check that it is plugged in and has power"}
	case s.SIM == SIMMissing:
		return Reason{ReasonSIM, "the modem has no SIM", "insert one"}
	case s.SIM == SIMLocked:
		return Reason{ReasonSIM, "the SIM is locked", "unlock it with its PIN or PUK, and turn the PIN off"}
	case s.SIM == SIMFailed:
		return Reason{ReasonSIM, "the modem cannot read the SIM", "reseat or replace it"}
	case s.Registration == RadioOff:
		return Reason{ReasonRadioOff, "the modem's radio is off", "if it stays off, check the flight-mode switch"}
	case s.Registration == Denied:
		return Reason{ReasonDenied, "the network refused registration", "ask the operator whether this SIM is active and allowed here"}
	case s.Registration == Limited:
		return Reason{ReasonNoService, "the network offers only limited service, with no data", "move to where your own network reaches, or ask the operator about the subscription"}
	case s.Registration == Searching:
		return Reason{ReasonNoService, "the modem is searching for a network", "move into the open, or check the antenna"}
	case s.Registration != Registered:
		return Reason{ReasonNoService, "the modem is not registered with a network", "move into the open, or check the antenna"}
	case !s.Data.Connected:
		return Reason{ReasonNoData, "the modem is registered, but has no data connection", "check the APN, and that the subscription includes data"}
	}
	return Reason{}
}
