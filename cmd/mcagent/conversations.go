package main

import (
	"context"
	"strconv"

	"github.com/spf13/cobra"

	"mcagent/internal/api"
	"mcagent/internal/console"
	"mcagent/internal/core"
)

func (c *cli) conversationsCommand() *cobra.Command {
	var f pageFlags
	cmd := &cobra.Command{
		Use:     "conversations",
		Short:   "List threads of messages, the most recent last",
		Example: "  mcagent conversations\n  mcagent messages --conversation 7c1e",
		Args:    arguments(),
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, _ []string) error {
			order := func(thread core.Conversation) uint64 { return thread.Order }
			return pagedList[core.Conversation]{daemon.Conversations, order, "No conversations.", conversationTable}.print(ctx, c, f)
		}),
	}
	f.register(cmd)
	return cmd
}

func conversationTable(conversations []core.Conversation) *console.Table {
	table := console.NewTable("ID", "WITH", "MESSAGES", "UNREAD", "LAST", "LAST MESSAGE")
	for _, thread := range conversations {
		last := thread.Last
		table.Row(console.Faint.Of(shortID(thread.ID)), nameCell(thread.WithName, thread.With),
			console.Plain(strconv.Itoa(thread.Messages)), console.Plain(strconv.Itoa(thread.Unread)),
			console.Plain(console.Ago(seconds(last.Age))),
			priorityLabel(last.Priority).Style.Of(console.Clip(displayName(last.FromName, last.From)+": "+content(last), 60)))
	}
	return table
}
