package main

import (
	"context"

	"github.com/spf13/cobra"

	"mcagent/internal/api"
)

func (c *cli) readCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "read ID",
		Short: "Show a message and mark it read",
		Long: `Show a message and mark it read. The sender is told, if they asked to be.
Reading an application's payload takes it off 'mcagent payloads'.`,
		Example:           "  mcagent read 3f9a",
		Args:              arguments("ID"),
		ValidArgsFunction: c.completeArgument(messagesWhere(isUnread)),
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, args []string) error {
			message, err := daemon.MarkRead(ctx, args[0])
			if err != nil {
				return err
			}
			return c.printMessage(ctx, daemon, message)
		}),
	}
}
