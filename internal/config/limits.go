package config

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Limits that provisioning shares with the tags of a [Bundle].
const (
	MaxFileSize     = 16 << 20
	MaxUsers        = 2000 // in a fleet, and so in a list of users
	MaxGroups       = 256  // of one user
	MaxFleetGroups  = 2000
	MaxPartners     = 64
	MaxPartnerUsers = 2000 // that all partners together share
	MaxKeyID        = 1<<28 - 1
	KeySize         = 16 // octets of a fleet key or a GMK

	maxNameLength      = 255
	maxInterfaceLength = 15 // IFNAMSIZ, less the terminator
)

// CheckName reports why a display name cannot be used, or nil.
func CheckName(name string) error {
	switch {
	case len(name) > maxNameLength:
		return fmt.Errorf("%.20q... has %d octets: shorten it to %d", name, len(name), maxNameLength)
	case !utf8.ValidString(name):
		return fmt.Errorf("%q is not UTF-8: type it again", name)
	}
	return nil
}

// CheckInterface reports why Linux allows no interface of that name, or nil.
// The empty name stands for none.
func CheckInterface(name string) error {
	odd := func(c rune) bool {
		return c == '/' || c == ':' || c == ' ' || c == utf8.RuneError || !unicode.IsPrint(c)
	}
	if len(name) > maxInterfaceLength || name == "." || name == ".." || strings.ContainsFunc(name, odd) {
		return fmt.Errorf("%.40q cannot be an interface: use a name that `ip link` lists, such as wlan0", name)
	}
	return nil
}
