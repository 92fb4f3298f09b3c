package main

import (
	"io"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

func testRoot() *cobra.Command { return newCLI(nil, io.Discard, io.Discard).root() }

func TestEveryCommandHasExamples(t *testing.T) {
	for commands := []*cobra.Command{testRoot()}; len(commands) > 0; commands = commands[1:] {
		cmd := commands[0]
		if cmd.Short == "" || !strings.Contains(cmd.Example, cmd.CommandPath()) {
			t.Errorf("%s lacks a summary or an example of itself", cmd.CommandPath())
		}
		commands = append(commands, cmd.Commands()...)
	}
}

func TestShieldDashes(t *testing.T) {
	for given, want := range map[string]string{
		"position set -33.8 -70.6 --altitude -4 --json": "position set --altitude -4 --json -- -33.8 -70.6",
		"--socket -s position set 1 -.5":                "position set --socket -s -- 1 -.5",
		"crew -ops --socket=x":                          "crew --socket=x -- -ops",
		"send --to -ops -5":                             "send --to -ops -- -5",
		"send --to crew -wait":                          "send --to crew -wait",
		"send -5 --to":                                  "send -5 --to",
		"crew -h":                                       "crew -h",
		"crew -- --ops":                                 "crew -- --ops",
	} {
		if got := strings.Join(shieldDashes(testRoot(), strings.Fields(given)), " "); got != want {
			t.Errorf("%s became %s, want %s", given, got, want)
		}
	}
}

func FuzzArguments(f *testing.F) {
	f.Add("position set -1 -- 2 --altitude")
	f.Add("send --app urn:x - --")
	f.Fuzz(func(t *testing.T, commandLine string) {
		args := strings.Split(commandLine, " ")
		shielded := shieldDashes(testRoot(), slices.Clone(args))
		for _, arg := range args {
			if !slices.Contains(shielded, arg) {
				t.Errorf("%q is lost from %q", arg, shielded)
			}
			if app, err := parseApplication(arg); err == nil && app.IsZero() != (arg == "") {
				t.Errorf("%q names the application %+v", arg, app)
			}
			if degrees, err := parseDegrees("latitude", arg, 90); err == nil && (math.IsNaN(degrees) || degrees < -90 || degrees > 90) {
				t.Errorf("%q is the latitude %v", arg, degrees)
			}
		}
	})
}
