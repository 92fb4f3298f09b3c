package main

import (
	"context"
	"errors"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"mcagent/internal/console"
)

// An exitStatus tells a script how a command ended.
type exitStatus int

const (
	exitDone exitStatus = iota
	exitFailed
	exitUsage
	exitTimedOut
)

// An exitError is an error whose status is not exitFailed.
type exitError struct {
	status exitStatus
	error
}

func (e exitError) Unwrap() error { return e.error }

// usageError reports a command line that could never work.
func usageError(message string) error { return exitError{exitUsage, errors.New(message)} }

// report prints err, and returns the status that it calls for.
func (c *cli) report(cmd *cobra.Command, err error) exitStatus {
	status := exitFailed
	if exit, ok := errors.AsType[exitError](err); ok {
		status = exit.status
	} else if !c.started {
		status = exitUsage
	}
	p := console.New(c.stderr)
	prefix := "mcagent: "
	for line := range strings.Lines(strings.TrimSpace(err.Error())) {
		p.Line(console.Danger.Of(prefix), console.Plain(strings.ReplaceAll(strings.TrimSuffix(line, "\n"), "\t", "  ")))
		prefix = ""
	}
	if status == exitUsage {
		p.Say("See '" + cmd.CommandPath() + " --help'.")
	}
	_ = p.Flush() // there is nowhere left to complain
	return status
}

// untilInterrupted returns a context that SIGTERM and Ctrl-C end, and what gives those signals their usual effect again.
func untilInterrupted(ctx context.Context) (context.Context, context.CancelFunc) {
	return signal.NotifyContext(ctx, syscall.SIGTERM, syscall.SIGINT)
}
