package main

import (
	"context"

	"github.com/spf13/cobra"

	"mcagent/internal/api"
	"mcagent/internal/console"
	"mcagent/internal/core"
)

func (c *cli) crewCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "crew [GROUP]",
		Short: "Show every member of a group, those in trouble or missing first",
		Long: `Show every member of a group with last contact, status, position and alert.
Without GROUP it shows your only group, or the one that your alerts go to.
MISSING means not heard lately, either directly or through others.`,
		Example:           "  mcagent crew\n  mcagent crew engine7",
		Args:              arguments("[GROUP]"),
		Annotations:       map[string]string{takesNames: ""},
		ValidArgsFunction: c.completeArgument(groupNames),
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, args []string) error {
			crew, err := daemon.Crew(ctx, optional(args))
			if err != nil {
				return err
			}
			return printList(c, crew, "The group has no members.", func(crew []core.CrewMember) { c.out.Table(crewTable(crew)) })
		}),
	}
}

func crewTable(crew []core.CrewMember) *console.Table {
	table := console.NewTable("NAME", "ALERT", "STATE", "LAST HEARD", "STATUS", "POSITION")
	for _, member := range crew {
		var alert, status console.Span
		if member.Alert != nil {
			alert = console.Danger.Of("MAYDAY" + when(member.Alert.Silent, ", silent"))
		}
		if member.Status != nil {
			status = console.Plain(statusName(member.Status) + " (" + since(member.StatusAt) + ")")
			if member.Status.Trouble {
				status.Style = console.Danger
			}
		}
		table.Row(nameCell(member.Name, member.ID), alert, whereabouts(member),
			console.Plain(when(!member.Self, lastHeard(member.LastContact))), status, console.Plain(place(member.Position)))
	}
	return table
}

func whereabouts(member core.CrewMember) console.Span {
	switch {
	case member.Self:
		return console.Plain("you")
	case member.Missing:
		return console.Danger.Of("MISSING")
	}
	return presence(member.Peer)
}
