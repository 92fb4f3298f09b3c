// Package driver turns what a user writes for --modem into one of the drivers under hal.
package driver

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

type kind string

const (
	netdevDriver       kind = "netdev"
	modemManagerDriver kind = "modemmanager"
	atDriver           kind = "at"

	maxInterfaceName = 15 // IFNAMSIZ, less the terminator
)

// A Spec names a driver and its device. The zero Spec names no modem.
type Spec struct {
	kind   kind
	device string
}

// Parse reads "netdev:wwan0", "modemmanager", "at:/dev/ttyUSB2" or, for no
// modem, "". The device need not exist: it may be plugged in later.
func Parse(text string) (Spec, error) {
	if text == "" {
		return Spec{}, nil
	}
	name, device, hasDevice := strings.Cut(text, ":")
	spec := Spec{kind(name), device}
	switch spec.kind {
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

// String returns what Parse read.
func (s Spec) String() string {
	if s.device == "" {
		return string(s.kind)
	}
	return string(s.kind) + ":" + s.device
}

// MarshalText returns what [Spec.String] does.
func (s Spec) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText is [Parse].
func (s *Spec) UnmarshalText(text []byte) (err error) {
	*s, err = Parse(string(text))
	return err
}

// Open returns the modem, or nil for the zero Spec. Nothing is touched until
// the modem is run.
func (s Spec) Open() hal.Modem {
	switch s.kind {
	case netdevDriver:
		return netdev.New(s.device)
	case modemManagerDriver:
		return modemmanager.New()
	case atDriver:
		return at.New(s.device)
	}
	return nil
}
