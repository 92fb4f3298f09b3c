// Package coretest is the small fleet, and the checks, that the tests of the core and of the agent share.
package coretest

import (
	"errors"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"

	"mcagent/internal/config"
	"mcagent/internal/core"
	"mcagent/internal/provision"
	"mcagent/mcdata"
)

// The fleet's groups.
const (
	Crew    mcdata.ID = "sip:crew@fire.example"
	Command mcdata.ID = "sip:command@fire.example"
	ladder  mcdata.ID = "sip:ladder@fire.example"
)

// ID returns that of a user or a group of the fleet.
func ID(name string) mcdata.ID { return mcdata.ID("sip:" + name + "@fire.example") }

// IDs returns several.
func IDs(names ...string) (list []mcdata.ID) {
	for _, name := range names {
		list = append(list, ID(name))
	}
	return list
}

// Roster is the fleet's users.
var Roster = []provision.Member{
	{ID: ID("ada"), Name: "Ada Okafor", Groups: []mcdata.ID{Crew, Command}},
	{ID: ID("bo"), Name: "Bo Lindqvist", Groups: []mcdata.ID{Crew, Command}},
	{ID: ID("cy"), Name: "Cy Nakamura", Groups: []mcdata.ID{Crew}},
	{ID: ID("dee"), Name: "Dee Moreau", Groups: []mcdata.ID{Crew}, Role: mcdata.Dispatcher, CancelAnyAlert: true},
	{ID: ID("eli"), Name: "Eli Haddad", Groups: []mcdata.ID{ladder}},
}

// NewAuthority returns one that has enrolled the roster.
func NewAuthority(seed byte, options provision.Options) *provision.Authority {
	a, err := provision.NewAuthority(rand.NewChaCha8([32]byte{seed}))
	if err == nil {
		err = a.Enrol(Roster, options)
	}
	if err != nil {
		panic(err)
	}
	return a
}

// Tests that change no keys share these fleets.
var (
	Protected = sync.OnceValue(func() *provision.Authority { return NewAuthority(1, provision.Options{}) })
	Plain     = sync.OnceValue(func() *provision.Authority { return NewAuthority(1, provision.Options{Plain: true}) })
)

// An Edit changes a bundle, as an operator would.
type Edit func(*config.Bundle)

// Bundle returns a user's, for a channel of 2 Mbit/s.
func Bundle(a *provision.Authority, name string, edits ...Edit) *config.Bundle {
	bundles := a.Bundles()
	b := bundles[slices.IndexFunc(bundles, func(b *config.Bundle) bool { return b.User.ID.User() == name })]
	b.Sidelink.Rate = 2_000_000
	for _, change := range edits {
		change(b)
	}
	return b
}

// Check ends a test on an error.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Equal checks a value.
func Equal[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %+v, want %+v", what, got, want)
	}
}

// Refused checks a refusal's code, and that its message names the cause.
func Refused(t testing.TB, err error, code core.ErrorCode, naming string) {
	t.Helper()
	if refusal, ok := errors.AsType[*core.Error](err); !ok || refusal.Code != code || !strings.Contains(refusal.Message, naming) {
		t.Errorf("got %v, want a refusal %q that names %q", err, code, naming)
	}
}

// Warning returns the message of a warning, or "" if it does not stand.
func Warning(s core.Status, code string) string {
	for _, w := range s.Warnings {
		if w.Code == code {
			return w.Message
		}
	}
	return ""
}
