package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"mcagent/internal/console"
)

const (
	defaultConfig = "/etc/mcagent/mcagent.toml"
	defaultState  = "/var/lib/mcagent"
	defaultSocket = "/run/mcagent/mcagent.sock"
)

// A cli is what all commands share: the standard streams and the global flags.
type cli struct {
	stdin          io.Reader
	stdout, stderr io.Writer
	out            *console.Printer // on stdout; flushed when the command ends

	socket string
	json   bool

	// started is set once cobra has accepted the command line. Any error
	// before that is wrong usage.
	started bool
}

func newCLI(stdin io.Reader, stdout, stderr io.Writer) *cli {
	return &cli{stdin: stdin, stdout: stdout, stderr: stderr, out: console.New(stdout)}
}

// socketPath returns where the daemon listens.
func (c *cli) socketPath() string {
	return cmp.Or(c.socket, os.Getenv("MCAGENT_SOCKET"), defaultSocket)
}

func (c *cli) root() *cobra.Command {
	root := &cobra.Command{
		Use:   "mcagent",
		Short: "Mission Critical Data for a crew, with or without a network",
		Long: `mcagent keeps a crew talking with no network: messages, files, status, position
and emergency alerts over any interface that carries IP multicast.

A NAME is a user or a group: its ID, the ID's user part or its display name, in
any letter case. A message ID may be shortened to a unique prefix.

Exit status: 0 done, 1 failed, 2 wrong usage, 3 --wait ran out.`,
		Example: `  mcagent provision roster.csv --out fleet
  mcagent run --config fleet/ada.toml --interface wlan0
  mcagent send --to engine7 "Water on"`,
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.PersistentFlags().StringVar(&c.socket, "socket", "",
		"`path` of the daemon's socket (default $MCAGENT_SOCKET, then "+defaultSocket+")")
	root.PersistentFlags().BoolVar(&c.json, "json", false, "print JSON, for programs")

	addSection(root, "Messages:",
		c.sendCommand(), c.messagesCommand(), c.conversationsCommand(), c.showCommand(), c.readCommand(),
		c.watchCommand(), c.filesCommand(), c.payloadsCommand(),
	)
	addSection(root, "The crew:",
		c.boardCommand(), c.alertCommand(), c.crewCommand(), c.rollCallCommand(), c.positionCommand(), c.adhocCommand(), c.sessionCommand(),
	)
	addSection(root, "The network:",
		c.modemCommand(), c.modeCommand(), c.affiliationCommand(), c.aliasCommand(), c.syncCommand(), c.storeCommand(),
	)
	addSection(root, "This device:",
		c.statusCommand(), c.peersCommand(), c.groupsCommand(), c.dbCommand(), c.runCommand(),
	)
	addSection(root, "Finding a fault:",
		c.doctorCommand(), c.pingCommand(), c.linkTestCommand(), c.logCommand(), c.reportCommand(), c.metricsCommand(),
	)
	addSection(root, "The record and the air:",
		c.exportCommand(), c.captureCommand(), c.decodeCommand(),
	)
	addSection(root, "Setting up:",
		c.demoCommand(),
		c.provisionCommand(),
		c.configCommand(),
		c.serveCommand(),
		c.versionCommand(),
	)
	return root
}

// addSection adds commands under one heading of the help.
func addSection(root *cobra.Command, title string, commands ...*cobra.Command) {
	root.AddGroup(&cobra.Group{ID: title, Title: title})
	for _, cmd := range commands {
		cmd.GroupID = title
		root.AddCommand(cmd)
	}
}

func (c *cli) execute(ctx context.Context, args []string) exitStatus {
	root := c.root()
	root.SetArgs(shieldDashes(root, args))
	root.SetIn(c.stdin)
	root.SetOut(c.stdout)
	root.SetErr(c.stderr)
	root.InitDefaultCompletionCmd()
	for _, cmd := range root.Commands() {
		c.prepare(cmd)
	}
	cmd, err := root.ExecuteContextC(ctx)
	if err = cmp.Or(err, c.out.Flush()); err != nil {
		return c.report(cmd, err)
	}
	return exitDone
}

// prepare makes cmd and its subcommands tell wrong usage from failure.
func (c *cli) prepare(cmd *cobra.Command) {
	if run := cmd.RunE; run != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			c.started = true
			return run(cmd, args)
		}
	} else if cmd.Run == nil {
		// Left alone, cobra answers "alert rase" with its help and status 0.
		cmd.Args = cobra.ArbitraryArgs
		cmd.RunE = missingSubcommand
	}
	for _, sub := range cmd.Commands() {
		c.prepare(sub)
	}
}

func missingSubcommand(cmd *cobra.Command, args []string) error {
	var names []string
	for _, sub := range cmd.Commands() {
		names = append(names, sub.Name())
	}
	choice := strings.Join(names, ", ")
	if len(args) > 0 {
		return usageError(fmt.Sprintf("%s has no command %q: use one of %s", cmd.Name(), args[0], choice))
	}
	return usageError(cmd.Name() + " needs a command: use one of " + choice)
}

// arguments accepts the named arguments. Those in brackets may be left out.
func arguments(names ...string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		switch {
		case len(args) > len(names) && len(names) > 0 && strings.Contains(names[len(names)-1], "TEXT"):
			return usageError(fmt.Sprintf("unexpected argument %q: put quotes around a text of several words", args[len(names)]))
		case len(args) > len(names):
			return usageError(fmt.Sprintf("unexpected argument %q: the usage is '%s'", args[len(names)], cmd.UseLine()))
		case len(args) < len(names) && !strings.HasPrefix(names[len(args)], "["):
			return usageError(fmt.Sprintf("%s is missing: the usage is '%s'", names[len(args)], cmd.UseLine()))
		}
		return nil
	}
}

// atLeast accepts the named arguments, one of which may be repeated.
func atLeast(names ...string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		return arguments(names...)(cmd, args[:min(len(args), len(names))])
	}
}
