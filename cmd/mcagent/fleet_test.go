package main

import (
	"context"
	"log/slog"
	"regexp"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
	"golang.org/x/sync/errgroup"

	"mcagent/internal/agent"
	"mcagent/internal/api"
	"mcagent/internal/config"
	"mcagent/internal/lab/air"
)

// giveUp only ends a test that has already failed.
const giveUp = 3 * time.Minute

// A scriptFleet is the real agents of one script, on one in-memory channel.
type scriptFleet struct {
	air     *air.Air
	running map[string]func() error // what stops each
}

type fleetKey struct{}

func setUpFleet(env *testscript.Env) error {
	fleet := &scriptFleet{air.New(), map[string]func() error{}}
	env.Values[fleetKey{}] = fleet
	env.Setenv("MCAGENT_SOCKET", "ada.sock")
	env.Defer(func() {
		for _, stop := range fleet.running {
			if err := stop(); err != nil {
				env.T().Fatal(err)
			}
		}
	})
	return nil
}

// startAgents runs the bundle fleet/USER.toml at USER.sock: start USER...
func startAgents(ts *testscript.TestScript, _ bool, users []string) {
	fleet := ts.Value(fleetKey{}).(*scriptFleet)
	log := slog.New(slog.DiscardHandler)
	for _, user := range users {
		bundle, err := config.Load(ts.MkAbs("fleet/" + user + ".toml"))
		ts.Check(err)
		bundle.Sidelink.Interface = "air"
		options := agent.Options{Bundle: bundle, ConfigFile: ts.MkAbs("fleet/" + user + ".toml"), StateDir: ts.MkAbs(user), Log: log, Link: fleet.air.Link()}
		if bundle.MessageStore.URL != "" {
			options.Modem = air.NewModem(true)
		}
		a, err := agent.Open(options)
		ts.Check(err)
		listener, err := api.Listen(context.Background(), ts.MkAbs(user+".sock"))
		ts.Check(err)
		ctx, cancel := context.WithCancel(context.Background())
		var tasks errgroup.Group
		tasks.Go(func() error { return a.Run(ctx) })
		tasks.Go(func() error { return api.Serve(ctx, listener, a, log) })
		fleet.running[user] = func() error {
			cancel()
			return tasks.Wait()
		}
	}
}

// stopAgents stops what start started: halt USER...
func stopAgents(ts *testscript.TestScript, _ bool, users []string) {
	fleet := ts.Value(fleetKey{}).(*scriptFleet)
	for _, user := range users {
		ts.Check(fleet.running[user]())
		delete(fleet.running, user)
	}
}

// await runs a program until its output matches: await PATTERN PROGRAM ARGS...
func await(ts *testscript.TestScript, _ bool, args []string) {
	pattern := regexp.MustCompile("(?m)" + args[0])
	for deadline := time.Now().Add(giveUp); ts.Exec(args[1], args[2:]...) != nil || !pattern.MatchString(ts.ReadFile("stdout")); {
		if time.Now().After(deadline) {
			ts.Fatalf("the output never matched %s", args[0])
		}
		time.Sleep(25 * time.Millisecond)
	}
}

// capture sets a variable to the first group of a match in the last output: capture NAME PATTERN
func capture(ts *testscript.TestScript, _ bool, args []string) {
	match := regexp.MustCompile("(?m)" + args[1]).FindStringSubmatch(ts.ReadFile("stdout"))
	if match == nil {
		ts.Fatalf("the output does not match %s", args[1])
	}
	ts.Setenv(args[0], match[1])
}
