// Package modemmanager drives a modem through ModemManager, on the system bus.
// That covers QMI, MBIM and most AT modems. ModemManager sets up the bearer,
// and leaves it to the system to configure the network interface.
package modemmanager

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/godbus/dbus/v5"

	"mcagent/hal"
)

const (
	service         = "org.freedesktop.ModemManager1"
	rootPath        = "/org/freedesktop/ModemManager1"
	modemInterface  = service + ".Modem"
	gppInterface    = modemInterface + ".Modem3gpp"
	simpleInterface = modemInterface + ".Simple"
	signalInterface = modemInterface + ".Signal"
	bearerInterface = service + ".Bearer"

	retryInterval = time.Second
	readTimeout   = 10 * time.Second
	// pollInterval finds a ModemManager that has hung, which sends no signal.
	pollInterval = 30 * time.Second
	// signalSeconds is how often ModemManager is asked to measure the signal.
	signalSeconds uint32 = 10
)

// A Modem is a [hal.Modem] for the best placed of ModemManager's modems.
type Modem struct {
	dial    func(...dbus.ConnOption) (*dbus.Conn, error)
	changed chan struct{} // tells Run that apn is new

	mu  sync.Mutex
	bus *dbus.Conn // nil while Run has none
	apn hal.APN    // of the last Connect
}

// New returns the modem. Neither the bus nor ModemManager need be running yet,
// and the driver does not start them.
func New() *Modem {
	return &Modem{dial: dbus.ConnectSystemBus, changed: make(chan struct{}, 1)}
}

// Run implements [hal.Modem].
func (m *Modem) Run(ctx context.Context, report func(hal.ModemState)) {
	var last hal.ModemState
	publish := func(state hal.ModemState) {
		if state = state.Explained(); state != last && ctx.Err() == nil {
			last = state
			report(state)
		}
	}
	for {
		err := m.watch(ctx, publish)
		publish(absent(fmt.Sprintf("cannot use the system bus: %v", err), "check that D-Bus is running and that the service may connect to it"))
		select {
		case <-ctx.Done():
			return
		case <-time.After(retryInterval):
		}
	}
}

// watch takes each signal only as a cue to read the state afresh, so one that
// is lost or out of order cannot leave it wrong.
func (m *Modem) watch(ctx context.Context, publish func(hal.ModemState)) error {
	bus, err := m.dial(dbus.WithContext(ctx))
	if err != nil {
		return err
	}
	defer bus.Close()
	signals := make(chan *dbus.Signal, 64)
	bus.Signal(signals)
	if err := errors.Join(
		bus.AddMatchSignalContext(ctx, dbus.WithMatchSender(service), dbus.WithMatchPathNamespace(rootPath)),
		bus.AddMatchSignalContext(ctx, dbus.WithMatchSender("org.freedesktop.DBus"), dbus.WithMatchMember("NameOwnerChanged"), dbus.WithMatchArg(0, service)),
	); err != nil {
		return fmt.Errorf("subscribing to changes: %w", err)
	}
	m.setBus(bus)
	defer m.setBus(nil)

	var measured dbus.ObjectPath
	for {
		wait := pollInterval
		v, err := m.look(ctx)
		if err != nil {
			v.state, wait = unanswered(err), 5*retryInterval
		}
		if !bus.Connected() {
			return errors.New("the connection closed")
		}
		publish(v.state)
		if !v.canMeasure {
			measured = ""
		} else if measured != v.modem {
			// Once, and without waiting: a refusal costs only the figures.
			measured = v.modem
			bus.Object(service, v.modem).Go(signalInterface+".Setup", dbus.FlagNoAutoStart|dbus.FlagNoReplyExpected, nil, signalSeconds)
		}
		select {
		case <-bus.Context().Done():
		case <-m.changed:
		case <-time.After(wait):
		case <-signals:
			for range len(signals) {
				<-signals
			}
		}
	}
}

func (m *Modem) setBus(bus *dbus.Conn) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.bus = bus
}

// look reads the present state from ModemManager.
func (m *Modem) look(ctx context.Context) (view, error) {
	m.mu.Lock()
	bus, apn := m.bus, m.apn
	m.mu.Unlock()
	if bus == nil {
		return view{}, errors.New("no connection to the system bus")
	}
	ctx, cancel := context.WithTimeout(ctx, readTimeout)
	defer cancel()
	return read(ctx, bus, apn)
}

// Connect implements [hal.Modem].
func (m *Modem) Connect(ctx context.Context, apn hal.APN) error {
	if err := apn.Check(); err != nil {
		return err
	}
	m.mu.Lock()
	m.apn = apn
	m.mu.Unlock()
	select {
	case m.changed <- struct{}{}:
	default:
	}

	v, err := m.look(ctx)
	switch {
	case err != nil:
		return fmt.Errorf("asking ModemManager: %w", err)
	case !v.state.Present:
		return errors.New(v.state.Reason.Cause)
	case v.state.Data.Connected:
		return nil
	}
	settings := properties{"apn": dbus.MakeVariant(string(apn))}
	if err := v.bus.Object(service, v.modem).CallWithContext(ctx, simpleInterface+".Connect", dbus.FlagNoAutoStart, settings).Err; err != nil {
		return fmt.Errorf("ModemManager could not connect: %w", err)
	}
	return nil
}

// Disconnect implements [hal.Modem].
func (m *Modem) Disconnect(ctx context.Context) error {
	v, err := m.look(ctx)
	if err != nil {
		return fmt.Errorf("asking ModemManager: %w", err)
	}
	if !v.state.Data.Connected {
		return nil
	}
	if err := v.bus.Object(service, v.modem).CallWithContext(ctx, simpleInterface+".Disconnect", dbus.FlagNoAutoStart, v.bearer).Err; err != nil {
		return fmt.Errorf("ModemManager could not disconnect: %w", err)
	}
	return nil
}

func absent(cause, remedy string) hal.ModemState {
	return hal.ModemState{Reason: hal.Reason{Code: hal.ReasonNoModem, Cause: cause, Remedy: remedy}}
}

func unanswered(err error) hal.ModemState {
	switch remote, _ := errors.AsType[dbus.Error](err); remote.Name {
	case "org.freedesktop.DBus.Error.ServiceUnknown", "org.freedesktop.DBus.Error.NameHasNoOwner":
		return absent("ModemManager is not running", "start it with `systemctl enable --now ModemManager`")
	case "org.freedesktop.DBus.Error.AccessDenied":
		return absent("the bus does not let this user talk to ModemManager", "allow that in the D-Bus policy")
	}
	return absent(fmt.Sprintf("ModemManager does not answer: %v", err), "restart it with `systemctl restart ModemManager`")
}
