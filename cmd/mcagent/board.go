package main

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"mcagent/internal/api"
	"mcagent/internal/board"
	"mcagent/internal/console"
)

// A boardLink is what board prints under --json.
type boardLink struct {
	URL string `json:"url"`
}

func (c *cli) boardCommand() *cobra.Command {
	var listen, tokenFile string
	cmd := &cobra.Command{
		Use:   "board",
		Short: "Serve a live page of the crew, for a browser on this device",
		Long: `Serve one live page, until interrupted: alerts, the crew, who hears whom,
positions, messages, files and roll call. It listens on loopback only, and whoever
has the link that it prints can read and send as this device's user.

The link is new at each start. With --token-file it stays the same, so a page that
is left open also recovers from a restart of this command.`,
		Example: "  mcagent board\n  mcagent board --listen 127.0.0.1:9000 --token-file ~/.mcagent-board",
		Args:    arguments(),
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, _ []string) error {
			return c.board(ctx, daemon, listen, tokenFile)
		}),
	}
	cmd.Flags().StringVar(&listen, "listen", "127.0.0.1:8809", "loopback `address` and port; port 0 takes a free one")
	cmd.Flags().StringVar(&tokenFile, "token-file", "", "keep the link's token in this `file`, which is created if missing")
	return cmd
}

func (c *cli) board(ctx context.Context, daemon *api.Client, listen, tokenFile string) error {
	address, err := board.ParseAddress(listen)
	if err != nil {
		return usageError("--listen: " + err.Error())
	}
	token := board.NewToken()
	if tokenFile != "" {
		if token, err = board.KeepToken(tokenFile); err != nil {
			return err
		}
	}
	ctx, restoreSignals := untilInterrupted(ctx)
	defer restoreSignals()
	b, err := board.Listen(address, token, daemon)
	if err != nil {
		return err
	}
	if _, err := daemon.Status(ctx); err != nil && ctx.Err() == nil {
		c.noteMissingDaemon(err)
	}
	if err := printOne(c, boardLink{b.Link()}, func(link boardLink) {
		c.out.Say("Open the board in a browser on this device:")
		c.out.Line()
		c.out.Line(console.Strong.Of("  " + link.URL))
		c.out.Line()
		c.out.Say("Whoever has this link can read and send as you. Ctrl-C ends the board.")
	}); err != nil {
		return err
	}
	if err := c.out.Flush(); err != nil {
		return err
	}
	return b.Serve(ctx)
}

// noteMissingDaemon is no failure, since a vehicle may start its board first.
func (c *cli) noteMissingDaemon(err error) {
	p := console.New(c.stderr)
	for line := range strings.SplitSeq("The board will wait for the daemon: "+err.Error(), "\n") {
		p.Line(console.Caution.Of(line))
	}
	_ = p.Flush() // the page says it too
}
