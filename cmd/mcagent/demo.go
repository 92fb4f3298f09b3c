package main

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"mcagent/internal/api"
	"mcagent/internal/board"
	"mcagent/internal/console"
	"mcagent/internal/demo"
)

func (c *cli) demoCommand() *cobra.Command {
	var stay bool
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Watch a small incident on real agents, with no set-up",
		Long: `Run five real agents and their server, with real keys and stores, in this process,
and narrate an incident. The radio channel is in memory and the server is on
loopback, so it needs no root and nothing leaves this machine.
Its state is in a temporary folder, removed at the end.`,
		Example: "  mcagent demo\n  mcagent demo --stay",
		Args:    arguments(),
		RunE:    func(cmd *cobra.Command, _ []string) error { return c.demo(cmd.Context(), stay) },
	}
	cmd.Flags().BoolVar(&stay, "stay", false, "keep the agents running afterwards, to try commands and the board on them")
	return cmd
}

func (c *cli) demo(ctx context.Context, stay bool) (err error) {
	if c.json {
		return usageError("the demo is a story for people, and has no JSON: use --stay, and give --json to the commands that it suggests")
	}
	ctx, restoreSignals := untilInterrupted(ctx)
	defer restoreSignals()
	dir, err := os.MkdirTemp("", "mcagent-demo-")
	if err != nil {
		return fmt.Errorf("making a folder for the demo: %w; set TMPDIR to one that you may write to", err)
	}
	defer os.RemoveAll(dir)
	incident, err := demo.Start(context.WithoutCancel(ctx), dir, c.out)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, incident.Stop()) }()
	if err := incident.Play(ctx); err != nil {
		return err
	}
	c.out.Line()
	if !stay {
		c.out.Say("With --stay these agents keep running, and you can try commands and the board on them.")
		return nil
	}
	chief := api.NewClient(incident.Chief.Socket)
	defer chief.Close()
	b, err := board.Listen(netip.MustParseAddrPort("127.0.0.1:0"), board.NewToken(), chief)
	if err != nil {
		return err
	}
	c.out.Line(console.Plain("The chief's board is at "), console.Strong.Of(b.Link()))
	c.out.Line()
	c.suggest(incident)
	if err := c.out.Flush(); err != nil {
		return err
	}
	return b.Serve(ctx)
}

func (c *cli) suggest(incident *demo.Incident) {
	program := os.Args[0]
	if strings.Contains(program, "go-build") {
		program = "go run ./cmd/mcagent"
	}
	c.out.Say("The agents are still running; Ctrl-C ends them. In another terminal, try:")
	c.out.Line()
	c.out.Line(console.Plain("  export MCAGENT_SOCKET=" + incident.Chief.Socket))
	for _, command := range []string{
		"status", "crew engine7", "messages", `send --to engine7 --wait 5s "Water on"`,
		"alert raise --socket " + incident.Ben.Socket, "watch",
	} {
		c.out.Line(console.Plain("  " + program + " " + command))
	}
}
