package main

import (
	"context"

	"github.com/spf13/cobra"

	"mcagent/internal/api"
	"mcagent/internal/console"
	"mcagent/internal/core"
)

func (c *cli) payloadsCommand() *cobra.Command {
	var f pageFlags
	cmd := &cobra.Command{
		Use:   "payloads [APP]",
		Short: "List received payloads that no application has taken",
		Long: `List received payloads that no application has taken. APP is an application's
configured name, its number or its extended ID. 'mcagent read' takes a payload.`,
		Example: `  mcagent payloads
  mcagent payloads 7 --json
  mcagent read 3f9a --json | jq -r '.payloads[0].data' | base64 -d`,
		Args: arguments("[APP]"),
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, args []string) error {
			fetch := func(ctx context.Context, page core.Page) ([]core.Message, error) {
				return daemon.Payloads(ctx, optional(args), page)
			}
			return pagedList[core.Message]{fetch, messageOrder, "No payloads are waiting.", payloadTable}.print(ctx, c, f)
		}),
	}
	f.register(cmd)
	return cmd
}

func payloadTable(payloads []core.Message) *console.Table {
	table := console.NewTable("ID", "SENT", "FROM", "APPLICATION", "METADATA", "CONTENT")
	for _, m := range payloads {
		table.Row(console.Faint.Of(shortID(m.ID)), console.Plain(console.Ago(seconds(m.Age))), nameCell(m.FromName, m.From),
			console.Plain(console.Clip(applicationName(m.Application), 2*nameColumns)),
			console.Plain(console.Clip(m.Metadata, nameColumns)), console.Plain(content(m)))
	}
	return table
}
