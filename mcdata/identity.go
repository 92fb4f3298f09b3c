// Package mcdata is the vocabulary of Mission Critical Data: identities,
// priorities, messages, and the TS 24.282 codec that puts them on the air.
//
// The codec decodes liberally and encodes strictly. It does no cryptography:
// [Protected] and [Signed] are the TS 33.180 containers, not their contents.
package mcdata

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// MaxIDLength is the longest MCData ID accepted, in octets.
const MaxIDLength = 255

// An ID names a user or a group. It is a URI, such as sip:ada@fire.example.
type ID string

// Check reports why id cannot be used, or nil if it can.
func (id ID) Check() error {
	switch {
	case id == "":
		return errors.New("the ID is empty")
	case len(id) > MaxIDLength:
		return fmt.Errorf("the ID has %d octets; the limit is %d", len(id), MaxIDLength)
	case !utf8.ValidString(string(id)):
		return errors.New("the ID is not UTF-8")
	}
	for _, r := range id {
		if r <= ' ' || r >= 0x7F && !unicode.IsPrint(r) {
			return fmt.Errorf("the ID holds the character %q", r)
		}
	}
	return nil
}

// User returns the user part: "ada" for sip:ada@fire.example.
func (id ID) User() string {
	user, _, _ := strings.Cut(string(id), "@")
	if _, rest, found := strings.Cut(user, ":"); found {
		return rest
	}
	return user
}

// Domain returns what follows the "@", or "" if there is none.
func (id ID) Domain() string {
	_, domain, _ := strings.Cut(string(id), "@")
	return domain
}

// A UserInfoID is the 48-bit name that ProSe discovery gives a user (TS 23.303).
type UserInfoID [6]byte

func (u UserInfoID) String() string { return hex.EncodeToString(u[:]) }

// MarshalText writes twelve hexadecimal digits.
func (u UserInfoID) MarshalText() ([]byte, error) { return []byte(u.String()), nil }

// UnmarshalText reads twelve hexadecimal digits.
func (u *UserInfoID) UnmarshalText(text []byte) error {
	raw, err := hex.DecodeString(string(text))
	if err != nil || len(raw) != len(u) {
		return fmt.Errorf("%q is not a user info ID: write 12 hexadecimal digits", text)
	}
	*u = UserInfoID(raw)
	return nil
}

// A Role says what a device is for.
type Role string

// The roles.
const (
	Handset    Role = "handset"
	Relay      Role = "relay"
	Dispatcher Role = "dispatcher"
)

// UnmarshalText reads a role in any letter case.
func (r *Role) UnmarshalText(text []byte) error {
	switch role := Role(strings.ToLower(string(text))); role {
	case Handset, Relay, Dispatcher:
		*r = role
		return nil
	}
	return fmt.Errorf("%q is not a role: use handset, relay or dispatcher", text)
}
