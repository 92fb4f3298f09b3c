package main

import (
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"mcagent/internal/api"
	"mcagent/internal/console"
	"mcagent/internal/core"
)

func (c *cli) showCommand() *cobra.Command {
	return &cobra.Command{
		Use:               "show ID",
		Short:             "Show a message and each recipient's report, without marking it read",
		Example:           "  mcagent show 3f9a\n  mcagent show 3f9a --json | jq .unconfirmed",
		Args:              arguments("ID"),
		ValidArgsFunction: c.completeArgument(messagesWhere(anyMessage)),
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, args []string) error {
			message, err := daemon.Message(ctx, args[0])
			if err != nil {
				return err
			}
			return c.printMessage(ctx, daemon, message)
		}),
	}
}

func (c *cli) printMessage(ctx context.Context, daemon *api.Client, message core.Message) error {
	names, err := c.directory(ctx, daemon)
	if err != nil {
		return err
	}
	return printOne(c, message, func(m core.Message) {
		c.out.Table(messageFields(m))
		if len(m.Receipts)+len(m.Unconfirmed) > 0 {
			c.out.Line()
			c.out.Table(reportTable(m, names))
		}
	})
}

func messageFields(m core.Message) *console.Table {
	const stamp = "2006-01-02 15:04:05 MST"
	table := console.NewTable()
	field := func(label, value string) { table.Field(label, console.Plain(value)) }
	field("Message", m.ID.String())
	field("Conversation", m.Conversation.String())
	if m.ReplyTo != nil {
		field("Reply to", m.ReplyTo.String())
	}
	field("From", join(m.FromName, string(m.From), when(m.FromAlias != "", "as "+string(m.FromAlias))))
	field("To", join(m.ToName, string(m.To)))
	table.Field("Priority", priorityLabel(m.Priority))
	field("Sent", console.Ago(seconds(m.Age))+", at "+m.SentAt.Local().Format(stamp)+when(m.Direction == core.In, " by the sender's clock"))
	if m.Direction == core.In {
		field("Arrival", join(when(m.Via == core.Direct, "direct"), arrival(m), when(m.Hops > 1, console.Count(m.Hops, "hop"))))
		field("State", when(!m.Read, "un")+"read")
	} else {
		field("State", progress(m))
	}
	field("Server", m.ServerRefusal)
	field("Protection", when(m.Protected, "encrypted and signed")+when(!m.Protected, "none: the sender is not proven"))
	field("Purpose", when(m.Purpose != 0, m.Purpose.String()))
	field("Application", applicationName(m.Application))
	field("Metadata", m.Metadata)
	if m.Status != nil {
		field("Status", statusName(m.Status))
	}
	field("Position", placeInFull(m.Position))
	field("Attached", strings.Join(attachments(m), " "))
	if f := m.File; f != nil {
		field("File", f.Name)
		field("Size", join(console.Bytes(f.Size), f.Type, when(f.Mandatory, "mandatory download")))
		field("SHA-256", f.SHA256)
		table.Field("Content", fileState(f))
		field("Path", f.Path)
	}
	// Each line of the text stays in the column of values, where it cannot pose as a field.
	label := "Text"
	for line := range strings.Lines(m.Text) {
		table.Row(console.Faint.Of(label), console.Plain(strings.TrimSuffix(strings.TrimSuffix(line, "\n"), "\r")))
		label = ""
	}
	return table
}

// reportTable lists the recipients, those who have not reported first.
func reportTable(m core.Message, names directory) *console.Table {
	table := console.NewTable("RECIPIENT", "REPORT")
	for _, id := range m.Unconfirmed {
		table.Row(nameCell(names[id], id), console.Caution.Of("unconfirmed"))
	}
	for _, id := range slices.Sorted(maps.Keys(m.Receipts)) {
		report := console.Good.Of(string(m.Receipts[id]))
		if m.Receipts[id] == core.ReceiptDelivered && m.File != nil {
			report = console.Caution.Of("offer delivered")
		} else if m.Receipts[id] == core.ReceiptRefused {
			report = console.Danger.Of(report.Text + when(m.Refusals[id] != "", ": "+m.Refusals[id]))
		}
		table.Row(nameCell(names[id], id), report)
	}
	return table
}
