package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"mcagent/internal/api"
	"mcagent/internal/console"
	"mcagent/internal/core"
	"mcagent/prose"
)

func (c *cli) linkTestCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "linktest NAME",
		Short: "Measure what the channel carries to a peer, and suggest --rate",
		Long: `Multicast bursts of frames to a peer in range, and measure how fast they arrive.
The test has the lowest priority, takes at most 12 s and 3 MB, and does not run
during an emergency. Loss and other traffic lower the result, so stand near the
peer on a quiet channel.

The daemon never sends faster than its --rate: to find the channel's own limit,
run it without one.`,
		Example:           "  mcagent linktest truck7\n  mcagent linktest ben --json | jq .suggested_rate",
		Args:              arguments("NAME"),
		ValidArgsFunction: c.completeArgument(userNames),
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, args []string) error {
			if err := checkText(args[0]); err != nil {
				return err
			}
			result, err := daemon.LinkTest(ctx, args[0])
			if err != nil {
				return err
			}
			return printOne(c, result, c.printLinkTest)
		}),
	}
}

func (c *cli) printLinkTest(t core.LinkTest) {
	table := console.NewTable()
	table.Field("Peer", console.Plain(t.Name))
	table.Field("Frames", console.Plain(fmt.Sprintf("%d of %d arrived, in %.1f s", t.Received, t.Sent, t.Duration)))
	table.Field("Capacity", console.Plain(fmt.Sprintf("%s%.3f Mbit/s with headers", when(t.Paced, "at least "), float64(t.Capacity)/1e6)))
	c.out.Table(table)
	if t.Paced {
		c.out.Say(fmt.Sprintf("The channel keeps up with --rate %v. To find its limit, run without a rate.", prose.Rate(t.Rate)))
		return
	}
	c.out.Line(console.Plain("Run the daemon with "), console.Strong.Of(fmt.Sprintf("--rate %v", prose.Rate(t.Suggested))),
		console.Plain(when(t.Rate > 0, fmt.Sprintf(", in place of %v", prose.Rate(t.Rate)))+"."))
}
