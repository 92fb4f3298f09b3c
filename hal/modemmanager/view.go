package modemmanager

import (
	"context"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/godbus/dbus/v5"

	"mcagent/hal"
)

type (
	properties = map[string]dbus.Variant
	object     = map[string]properties // by interface
)

// get returns a property, or zero if it is missing or of another type.
func get[T string | bool | int32 | uint32 | float64 | []dbus.ObjectPath | properties](p properties, name string) T {
	value, _ := p[name].Value().(T)
	return value
}

// Values of ModemManager's enumerations.
const (
	stateFailed   = -1 // MMModemState, which rises to connected
	stateLocked   = 2
	stateDisabled = 3
	stateEnabling = 5
	stateEnabled  = 6

	failedSIMMissing = 2 // MMModemStateFailedReason
	failedSIMError   = 3
	failedNoProfile  = 5 // an eSIM without a profile

	bearerInitialAttach = 2 // MMBearerType: the modem's own, which carries no traffic of the host's
)

// A view is one reading of ModemManager.
type view struct {
	bus           *dbus.Conn
	modem, bearer dbus.ObjectPath
	state         hal.ModemState
	canMeasure    bool // the modem could measure the signal, and nobody has asked it to
}

func read(ctx context.Context, bus *dbus.Conn, apn hal.APN) (view, error) {
	var objects map[dbus.ObjectPath]object
	call := bus.Object(service, rootPath).CallWithContext(ctx, "org.freedesktop.DBus.ObjectManager.GetManagedObjects", dbus.FlagNoAutoStart)
	if err := call.Store(&objects); err != nil {
		return view{}, err
	}
	v := view{bus: bus, modem: best(objects)}
	if v.modem == "" {
		v.state = absent("ModemManager finds no modem", "check that it is plugged in and has power; `mmcli -L` should list it")
		return v, nil
	}
	modem := objects[v.modem]
	v.state = describe(modem)
	if signal, ok := modem[signalInterface]; ok {
		v.canMeasure = get[uint32](signal, "Rate") == 0 && progress(modem) >= stateEnabled
	}

	for _, path := range get[[]dbus.ObjectPath](modem[modemInterface], "Bearers") {
		var bearer properties
		call := bus.Object(service, path).CallWithContext(ctx, "org.freedesktop.DBus.Properties.GetAll", dbus.FlagNoAutoStart, bearerInterface)
		if err := call.Store(&bearer); ctx.Err() != nil {
			return view{}, ctx.Err()
		} else if err != nil {
			continue // deleted since it was listed
		}
		if data := connection(bearer); data.Connected && (apn == "" || strings.EqualFold(string(apn), string(data.APN))) {
			v.bearer, v.state.Data = path, data
			break
		}
	}
	return v, nil
}

func progress(modem object) int32 { return get[int32](modem[modemInterface], "State") }

// best picks the modem that is furthest on the way to being connected.
func best(objects map[dbus.ObjectPath]object) dbus.ObjectPath {
	var chosen dbus.ObjectPath
	for _, path := range slices.Sorted(maps.Keys(objects)) {
		if _, ok := objects[path][modemInterface]; ok && (chosen == "" || progress(objects[path]) > progress(objects[chosen])) {
			chosen = path
		}
	}
	return chosen
}

func describe(o object) hal.ModemState {
	modem, gpp := o[modemInterface], o[gppInterface]
	state := hal.ModemState{
		Present:      true,
		Manufacturer: get[string](modem, "Manufacturer"),
		Model:        get[string](modem, "Model"),
		Revision:     get[string](modem, "Revision"),
		IMEI:         get[string](modem, "EquipmentIdentifier"),
	}
	switch now := progress(o); {
	case now == stateFailed:
		switch get[uint32](modem, "StateFailedReason") {
		case failedSIMMissing, failedNoProfile:
			state.SIM = hal.SIMMissing
		case failedSIMError:
			state.SIM = hal.SIMFailed
		default:
			state.Reason = hal.Reason{Code: hal.ReasonNoModem, Cause: "ModemManager could not set the modem up", Remedy: "reset the modem, and see `mmcli -m any`"}
		}
	case now == stateLocked:
		state.SIM = hal.SIMLocked
	case now < stateDisabled:
		state.Reason = hal.Reason{Code: hal.ReasonNoService, Cause: "the modem is starting", Remedy: "wait a moment"}
	case now < stateEnabling:
		state.SIM, state.Registration = hal.SIMReady, hal.RadioOff
	default:
		state.SIM = hal.SIMReady
		state.Registration, state.Roaming = registration(get[uint32](gpp, "RegistrationState"))
		state.Signal = signal(o[signalInterface])
	}
	if state.Registration == hal.Registered {
		if state.Operator = get[string](gpp, "OperatorName"); state.Operator == "" {
			state.Operator = get[string](gpp, "OperatorCode")
		}
		state.Technology = technology(get[uint32](modem, "AccessTechnologies"))
	}
	return state
}

// registration reads an MMModem3gppRegistrationState. The modem's own State will
// not do: it stays "connected" for 15 s after registration is lost.
func registration(value uint32) (_ hal.Registration, roaming bool) {
	switch value {
	case 1, 9:
		return hal.Registered, false
	case 5, 10:
		return hal.Registered, true
	case 2:
		return hal.Searching, false
	case 3:
		return hal.Denied, false
	case 6, 7, 8, 11:
		return hal.Limited, false
	}
	return hal.NotRegistered, false
}

// technology names the newest in a mask of MMModemAccessTechnology.
func technology(mask uint32) hal.Technology {
	switch {
	case mask&(1<<15) != 0:
		return hal.NR
	case mask&(1<<17) != 0:
		return hal.NBIoT
	case mask&(1<<14|1<<16) != 0: // LTE, and its category M
		return hal.LTE
	case mask&0x3e0 != 0: // UMTS to HSPA+
		return hal.UMTS
	case mask&0x1e != 0: // GSM to EDGE
		return hal.GSM
	}
	return ""
}

func signal(p properties) hal.Signal {
	for _, name := range []string{"Lte", "Nr5g", "Umts", "Gsm"} {
		levels := get[properties](p, name)
		s := hal.Signal{RSSI: get[float64](levels, "rssi"), RSRP: get[float64](levels, "rsrp"), RSRQ: get[float64](levels, "rsrq")}
		if s != (hal.Signal{}) {
			return s
		}
	}
	return hal.Signal{}
}

func connection(bearer properties) hal.Connection {
	address := func(name string) netip.Addr {
		ip, _ := netip.ParseAddr(get[string](get[properties](bearer, name), "address"))
		return ip
	}
	return hal.Connection{
		Connected: get[bool](bearer, "Connected") && get[uint32](bearer, "BearerType") != bearerInitialAttach,
		APN:       hal.APN(get[string](get[properties](bearer, "Properties"), "apn")),
		Interface: get[string](bearer, "Interface"),
		IPv4:      address("Ip4Config"),
		IPv6:      address("Ip6Config"),
	}
}
