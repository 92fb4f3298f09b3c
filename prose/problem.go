package prose

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

const notRunning = "the sidelink is not running"

// problem says why d cannot send in a family and what to do, or nothing if it
// can. claimErr is why no IPv4 address can be claimed, if that is so.
func (d device) problem(f family, claimErr error) string {
	var format string
	switch {
	case d.name == "":
		return "no sidelink interface is named: name one in the configuration"
	case d.index == 0:
		format = "interface %[1]s is missing: connect the radio, or check the name with `ip link`"
	case d.flags&unix.IFF_UP == 0:
		format = "interface %[1]s is down: bring it up with `ip link set %[1]s up`"
	case !d.running():
		format = "interface %[1]s has no carrier: check that the radio is on and has joined its channel"
	case d.source(f).IsValid():
		return ""
	case f == ipv4 && errors.Is(claimErr, os.ErrPermission):
		format = "interface %[1]s has no IPv4 address, and there is no permission to claim one: " +
			"give it an address, or grant CAP_NET_ADMIN and CAP_NET_RAW"
	case f == ipv4 && claimErr != nil:
		return fmt.Sprintf("interface %s has no IPv4 address, and claiming one failed (%v): give it an address", d.name, claimErr)
	case f == ipv4:
		format = "interface %[1]s has no IPv4 address: wait about 6 seconds while a link-local one is claimed"
	case d.tentative:
		format = "interface %[1]s has only a tentative IPv6 address: wait while it is checked for duplicates"
	case d.duplicate:
		format = "interface %[1]s has an IPv6 address that another device is using: give it a different one"
	default:
		format = "interface %[1]s has no IPv6 address: enable IPv6 on it, or give it an address in fe80::/64"
	}
	return fmt.Sprintf(format, d.name)
}

// failure explains an error in reading the interface or opening its sockets.
func failure(name string, err error) string {
	switch {
	case errors.Is(err, unix.EADDRINUSE):
		return fmt.Sprintf("a port is in use on %s (%v): stop the program that holds it, which `ss -ulpn` names", name, err)
	case errors.Is(err, os.ErrPermission):
		return fmt.Sprintf("there is no permission to use %s (%v): grant CAP_NET_RAW, and use ports above 1023", name, err)
	default:
		return fmt.Sprintf("interface %s cannot be used (%v): check its configuration; trying again every second", name, err)
	}
}
