package core_test

import (
	"slices"
	"testing"
	"time"

	"mcagent/internal/config"
	"mcagent/internal/core/coretest"
	"mcagent/mcdata"
)

type edit = coretest.Edit

var (
	crew         = coretest.Crew
	command      = coretest.Command
	id           = coretest.ID
	ids          = coretest.IDs
	roster       = coretest.Roster
	newAuthority = coretest.NewAuthority
	protected    = coretest.Protected
	plain        = coretest.Plain
	bundleOf     = coretest.Bundle
	check        = coretest.Check
	refused      = coretest.Refused
	warningIn    = coretest.Warning
)

func equal[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	coretest.Equal(t, what, got, want)
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func sorted(ids []mcdata.ID) []mcdata.ID { return slices.Sorted(slices.Values(ids)) }

func keepAMinute(b *config.Bundle) { b.Carry.Retention = config.Duration(time.Minute) }
