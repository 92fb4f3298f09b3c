package main

import (
	"context"

	"github.com/spf13/cobra"

	"mcagent/internal/api"
	"mcagent/internal/console"
	"mcagent/internal/core"
)

func (c *cli) messagesCommand() *cobra.Command {
	var f pageFlags
	cmd := &cobra.Command{
		Use:   "messages",
		Short: "List sent and received messages, oldest first",
		Long: `List messages in order of arrival, but never a reply before its question.
Listing marks nothing as read; 'mcagent read' does.

The marks in brackets:
  unread                 received, and not yet read
  3 min late             it took that long to arrive
  relayed                it came through another device
  network                it came over the network, or from the message store
  sender's time suspect  the sender's clock disagrees with its age, which is right
  queued, sent           stored; on the air
  delivered, read        the recipient has said so
  offer delivered        the recipient knows of a file, and does not have it yet
  downloaded             the recipient has all of the file, verified
  refused                the recipient's rules did not take it, or they declined a file
  unconfirmed            no report yet, which does not mean that it failed
  expired                no longer carried, and still unconfirmed`,
		Example: `  mcagent messages
  mcagent messages --with engine7 --limit 10
  mcagent messages --all --json > history.json`,
		Args: arguments(),
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, _ []string) error {
			return pagedList[core.Message]{daemon.Messages, messageOrder, "No messages.", messageTable}.print(ctx, c, f)
		}),
	}
	f.register(cmd)
	cmd.Flags().StringVar(&f.page.With, "with", "", "only a group's messages, or one-to-one messages with a user, by `name`")
	cmd.Flags().StringVar(&f.page.Conversation, "conversation", "", "only the conversation with this `ID`")
	completeFlag(cmd, "with", c.completion(anyNames))
	completeFlag(cmd, "conversation", c.completion(conversationIDs))
	return cmd
}

func messageOrder(m core.Message) uint64 { return m.Order }

func messageTable(messages []core.Message) *console.Table {
	table := console.NewTable("ID", "SENT", "FROM", "TO", "MESSAGE")
	for _, m := range messages {
		table.Row(console.Faint.Of(shortID(m.ID)), console.Plain(console.Ago(seconds(m.Age))),
			nameCell(m.FromName, m.From), nameCell(m.ToName, m.To), summary(m))
	}
	return table
}
