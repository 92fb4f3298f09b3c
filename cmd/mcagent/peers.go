package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"mcagent/internal/agent"
	"mcagent/internal/api"
	"mcagent/internal/console"
)

func (c *cli) peersCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "peers",
		Short: "List the devices that have been heard, and who is in range",
		Long: `List the devices that have ever been heard; 'mcagent crew' lists a whole group.
A peer is in range only if it was heard directly and lately. LINK is the share
of its recent hellos that this device heard.`,
		Example: "  mcagent peers\n  mcagent peers --json | jq -r '.[] | select(.present) | .name'",
		Args:    arguments(),
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, _ []string) error {
			peers, err := daemon.Peers(ctx)
			if err != nil {
				return err
			}
			return printList(c, peers, "No other device has been heard yet. 'mcagent status' shows whether the sidelink is up.", func(peers []agent.Peer) {
				table := console.NewTable("NAME", "USER", "ROLE", "STATE", "LAST HEARD", "LINK")
				for _, peer := range peers {
					table.Row(nameCell(peer.Name, peer.ID), console.Plain(peer.ID.User()), console.Plain(string(peer.Role)),
						presence(peer), console.Plain(lastHeard(peer.LastHeard)), linkQuality(peer))
				}
				c.out.Table(table)
			})
		}),
	}
}

func presence(peer agent.Peer) console.Span {
	switch {
	case peer.Present:
		return console.Good.Of("in range")
	case peer.Hops > 1:
		return console.Plain(fmt.Sprintf("last via %d hops", peer.Hops))
	}
	return console.Faint.Of("out of range")
}

func linkQuality(peer agent.Peer) console.Span {
	quality := fmt.Sprintf("%.0f%%", 100*peer.Quality)
	switch {
	case !peer.Present:
		return console.Span{}
	case !peer.HearsMe:
		return console.Caution.Of(quality + ", has not heard us")
	}
	return console.Plain(quality)
}
