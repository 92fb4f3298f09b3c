package coverage

import (
	"fmt"
	"path/filepath"
	"strings"
	"unicode"

	"mcagent/hal"
	"mcagent/hal/at"
	"mcagent/hal/modemmanager"
	"mcagent/hal/netdev"
)

type driver string

const (
	netdevDriver       driver = "netdev"
	modemManagerDriver driver = "modemmanager"
	atDriver           driver = "at"

	maxInterfaceName = 15 // IFNAMSIZ, less the terminator
)

// A Spec names a driver and its device. The zero Spec names no modem.
type Spec struct {
	driver driver
	device string
}

// ParseSpec reads "netdev:wwan0", "modemmanager", "at:/dev/ttyUSB2" or, for no
// modem, "". The device need not exist: it may be plugged in later.
func ParseSpec(text string) (Spec, error) {
	if text == "" {
		return Spec{}, nil
	}
	name, device, hasDevice := strings.Cut(text, ":")
	spec := Spec{driver(name), device}
	switch spec.driver {
	case netdevDriver:
		if !isInterfaceName(device) {
			return Spec{}, fmt.Errorf("modem %q: netdev needs an interface's name, of up to %d bytes, as in netdev:wwan0; `ip link` lists them", text, maxInterfaceName)
		}
	case modemManagerDriver:
		if hasDevice {
			return Spec{}, fmt.Errorf("modem %q: ModemManager finds the modem itself, so write just modemmanager", text)
		}
	case atDriver:
		if !filepath.IsAbs(device) || strings.ContainsFunc(device, unicode.IsControl) {
			return Spec{}, fmt.Errorf("modem %q: at needs the full path of a serial port, as in at:/dev/ttyUSB2", text)
		}
	default:
		return Spec{}, fmt.Errorf("modem %q: no such driver; write netdev:INTERFACE, modemmanager or at:/dev/PORT", text)
	}
	return spec, nil
}

func isInterfaceName(name string) bool {
	return name != "" && name != "." && name != ".." && len(name) <= maxInterfaceName &&
		!strings.ContainsFunc(name, func(r rune) bool { return r == '/' || r == ':' || unicode.IsSpace(r) || unicode.IsControl(r) })
}

// String returns what ParseSpec read.
func (s Spec) String() string {
	if s.device == "" {
		return string(s.driver)
	}
	return string(s.driver) + ":" + s.device
}

// MarshalText returns what [Spec.String] does.
func (s Spec) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText is [ParseSpec].
func (s *Spec) UnmarshalText(text []byte) (err error) {
	*s, err = ParseSpec(string(text))
	return err
}

// Open returns the modem, or nil for the zero Spec. Nothing is touched until
// the modem is run.
func (s Spec) Open() hal.Modem {
	switch s.driver {
	case netdevDriver:
		return netdev.New(s.device)
	case modemManagerDriver:
		return modemmanager.New()
	case atDriver:
		return at.New(s.device)
	}
	return nil
}
