package driver

import (
	"fmt"
	"strings"
	"testing"
)

func TestParse(t *testing.T) {
	for text, want := range map[string]string{
		"":                "<nil>",
		"netdev:wwan0":    "*netdev.Modem",
		"modemmanager":    "*modemmanager.Modem",
		"at:/dev/ttyUSB2": "*at.Modem",
		"at:/dev/serial/by-path/pci-0000:00:14.0-usb-0:1:1.2-port0": "*at.Modem",
	} {
		spec, err := Parse(text)
		if got := fmt.Sprintf("%T", spec.Open()); err != nil || got != want || spec.String() != text {
			t.Errorf("%q: got %q, a %s, %v", text, spec, got, err)
		}
	}
	for text, hint := range map[string]string{
		"wwan0": "netdev:INTERFACE", "/dev/ttyUSB2": "at:/dev/PORT", "qmi:x": "no such driver",
		"netdev": "netdev:wwan0", "netdev:a b": "netdev:wwan0", "netdev:sixteen-letters0": "15 bytes",
		"modemmanager:0": "just modemmanager", "at:": "full path", "at:ttyUSB2": "full path",
	} {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), hint) {
			t.Errorf("%q: got %v, want an error with %q", text, err, hint)
		}
	}
}
