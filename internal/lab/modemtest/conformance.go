package modemtest

import (
	"context"
	"errors"
	"testing"

	"mcagent/hal"
)

// A Rig is a driver and the means to change its world. It starts unplugged.
type Rig struct {
	Modem hal.Modem
	// Plug brings the hardware, in coverage and without data. Unplug takes it away.
	Plug, Unplug func()
	// Cover gives or takes the network's signal.
	Cover func(on bool)
	// DropData has the network end the data connection.
	DropData func()
	// Dial brings data up, where that is not the driver's job. Otherwise it is nil.
	Dial func()
	// Emulator is the modem behind the driver, if it is a cellular one.
	Emulator *Emulator
}

type trial struct {
	*testing.T
	Rig
	*Watcher
}

// A Kind says how much a driver sees.
type Kind bool

// The kinds. The rig of a cellular driver has an Emulator.
const (
	InterfaceOnly Kind = false
	Cellular      Kind = true
)

// Conformance runs the cases that apply to a kind of driver, each in parallel on a rig of its own.
func Conformance(t *testing.T, kind Kind, newRig func(*testing.T) Rig) {
	for _, c := range []struct {
		name     string
		cellular bool
		run      func(trial)
	}{
		{"unplugged and plugged in again", false, trial.replug},
		{"coverage lost and regained", false, trial.coverage},
		{"data down and up", false, trial.data},
		{"identity, technology and signal", true, trial.identity},
		{"kinds of registration", true, trial.registration},
		{"APNs", true, trial.apns},
		{"radio off", true, trial.radioOff},
		{"SIM missing", true, func(t trial) { t.sim(hal.SIMMissing) }},
		{"SIM locked", true, func(t trial) { t.sim(hal.SIMLocked) }},
	} {
		if c.cellular && kind == InterfaceOnly {
			continue
		}
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			rig := newRig(t)
			w := Watch(t, rig.Modem.Run)
			w.AwaitReason(hal.ReasonNoModem)
			c.run(trial{t, rig, w})
		})
	}
}

func (t trial) connect(apn hal.APN) error {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	return t.Modem.Connect(ctx, apn)
}

func (t trial) online() {
	t.Helper()
	t.Await("a modem that can connect", func(s hal.ModemState) bool {
		return s.Registration == hal.Registered || s.Registration == hal.RadioOff
	})
	err := t.connect(APN)
	if t.Dial != nil && errors.Is(err, errors.ErrUnsupported) {
		t.Dial()
	} else if err != nil {
		t.Fatalf("Connect: %v", err)
	}
	t.AwaitReason("")
}

func (t trial) replug() {
	if err := t.connect(APN); err == nil || errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("Connect with no modem: got %v, want a prompt error", err)
	}
	for range 2 {
		t.Plug()
		t.online()
		t.Unplug()
		if s := t.AwaitReason(hal.ReasonNoModem); s != (hal.ModemState{Reason: s.Reason}) {
			t.Errorf("an absent modem keeps some of its state: %+v", s)
		}
	}
}

func (t trial) coverage() {
	t.Plug()
	for range 2 {
		t.online()
		t.Cover(false)
		t.AwaitReason(hal.ReasonNoService)
		t.Cover(true)
	}
	t.online()
}

func (t trial) data() {
	t.Plug()
	t.online()
	if t.Dial != nil {
		if err := t.Modem.Disconnect(t.Context()); !errors.Is(err, errors.ErrUnsupported) {
			t.Errorf("Disconnect: got %v, want ErrUnsupported", err)
		}
	} else {
		t.online() // connecting twice is harmless, and so is disconnecting twice
		for range 2 {
			if err := t.Modem.Disconnect(t.Context()); err != nil {
				t.Fatalf("Disconnect: %v", err)
			}
			t.AwaitReason(hal.ReasonNoData)
		}
		t.online()
	}
	t.DropData()
	t.AwaitReason(hal.ReasonNoData)
	t.online()
}

func (t trial) identity() {
	t.Plug()
	t.online()
	t.Await("the whole description", func(s hal.ModemState) bool {
		return s.Manufacturer == Manufacturer && s.Model == Model && s.Revision == "1.0" && s.IMEI == IMEI &&
			s.SIM == hal.SIMReady && s.Operator == Operator && s.Technology == hal.LTE && !s.Roaming &&
			s.Signal.RSRP == -95 && s.Signal.RSRQ == -10 && s.Data.APN == APN
	})
}

func (t trial) registration() {
	t.Plug()
	t.online()
	t.Emulator.Register(Roaming)
	t.Await("roaming", func(s hal.ModemState) bool { return s.Usable() && s.Roaming })
	t.Emulator.Register(Denied)
	t.AwaitReason(hal.ReasonDenied)
	t.Emulator.Register(EmergencyOnly)
	t.Await("limited service", func(s hal.ModemState) bool { return s.Registration == hal.Limited })
}

func (t trial) apns() {
	t.Plug()
	t.Await("the modem", func(s hal.ModemState) bool { return s.SIM == hal.SIMReady })
	for _, apn := range []hal.APN{`x";+CFUN=0;"`, "x\rAT+CFUN=0", "not-subscribed"} {
		if t.connect(apn) == nil {
			t.Errorf("Connect(%q) succeeded", apn)
		}
	}
	t.AwaitReason(hal.ReasonNoData)
	if err := t.connect(""); err != nil {
		t.Fatalf("Connect on the default APN: %v", err)
	}
	t.AwaitReason("")
}

func (t trial) radioOff() {
	t.Emulator.SetRadio(4)
	t.Plug()
	t.AwaitReason(hal.ReasonRadioOff)
	t.online()
}

func (t trial) sim(state hal.SIMState) {
	t.Emulator.SetSIM(state)
	t.Plug()
	if s := t.AwaitReason(hal.ReasonSIM); s.SIM != state {
		t.Errorf("the SIM is %q, want %q", s.SIM, state)
	}
	if t.connect(APN) == nil {
		t.Error("Connect succeeded")
	}
}
