package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"mcagent/internal/api"
	"mcagent/internal/console"
	"mcagent/internal/core"
)

func (c *cli) syncCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "sync",
		Short: "Upload the history to the message store now, and fetch what is new there",
		Long: `Upload the messages, reports, alerts and files that the message store lacks, and
fetch its changes. What the store refused before is tried again. The daemon does
this by itself, unless the bundle's message_store.automatic is false.

It fails if anything is left undone. Nothing is lost by that, nor by Ctrl-C.`,
		Example: "  mcagent sync\n  mcagent sync --json | jq .uploaded",
		Args:    arguments(),
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, _ []string) error {
			var last core.Sync
			bar := console.NewBar(c.stderr)
			err := daemon.Sync(ctx, func(s core.Sync) error {
				last = s
				bar.Set(int64(s.Uploaded), int64(s.Uploaded+s.Pending), fmt.Sprintf("%d uploaded, %d to go, %d downloaded", s.Uploaded, s.Pending, s.Downloaded))
				return nil
			})
			if bar.Close(); err != nil && last.Pending > 0 {
				return fmt.Errorf("%d uploaded, %d still waiting: %w", last.Uploaded, last.Pending, err)
			} else if err != nil {
				return err
			}
			return printOne(c, last, func(s core.Sync) {
				c.out.Say(fmt.Sprintf("Uploaded %s and downloaded %d; %d waiting.", console.Count(s.Uploaded, "item"), s.Downloaded, s.Pending))
			})
		}),
	}
}

// networkState is the status's line on the network and the backlog.
func networkState(s core.Status) string {
	state := join(string(s.Network), when(s.Relay != "", "through "+s.Relay.User()), when(s.Relaying, "relaying"))
	switch {
	case s.Sync == nil:
		return state
	case s.Sync.Pending == 0:
		return join(state, "nothing to upload")
	}
	return join(state, console.Count(s.Sync.Pending, "item")+" to upload")
}
