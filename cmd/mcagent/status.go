package main

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/spf13/cobra"

	"mcagent/internal/api"
	"mcagent/internal/console"
	"mcagent/internal/core"
	"mcagent/prose"
)

// The status fits a terminal of 80 by 24, with a line left for the prompt.
const (
	screenColumns = 80
	screenLines   = 23
	valueColumns  = screenColumns - len("Emergency  ")
)

func (c *cli) statusCommand() *cobra.Command {
	var full bool
	cmd := &cobra.Command{
		Use:     "status",
		Short:   "Show the state of this device at a glance",
		Example: "  mcagent status\n  mcagent status --json | jq .warnings",
		Args:    arguments(),
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, _ []string) error {
			status, err := daemon.Status(ctx)
			if err != nil {
				return err
			}
			return printOne(c, status, func(s core.Status) { printStatus(c.out, s, full) })
		}),
	}
	cmd.Flags().BoolVar(&full, "full", false, "shorten nothing to fit the screen")
	return cmd
}

func printStatus(p *console.Printer, s core.Status, full bool) {
	table, lines := console.NewTable(), 0
	field := func(label string, value console.Span) {
		if !full {
			value.Text = console.Clip(value.Text, valueColumns)
		}
		if value.Text != "" {
			table.Field(label, value)
			lines++
		}
	}
	field("User", console.Strong.Of(join(s.Name, string(s.ID), string(s.Role))))
	field("Emergency", console.Danger.Of(when(s.Emergency, "you are in the emergency state; end it with 'mcagent alert cancel'")))
	field("Alerts", console.Danger.Of(when(s.ActiveAlerts > 0, fmt.Sprintf("%d active; see 'mcagent alert list'", s.ActiveAlerts))))
	field("Groups", console.Danger.Of(urgentGroups(s.UrgentGroups)))
	field("Running", console.Plain(console.Duration(seconds(s.Uptime))))
	field("Sidelink", sidelinkState(s.Sidelink))
	field("Network", console.Plain(networkState(s)))
	field("Coverage", console.Plain(s.NoCoverage.Cause))
	peers := console.Plain(fmt.Sprintf("%d in range", s.Peers))
	if s.OneWay > 0 {
		peers = console.Caution.Of(fmt.Sprintf("%s, %d one-way; see 'mcagent doctor'", peers.Text, s.OneWay))
	}
	field("Peers", peers)
	field("Position", console.Plain(placeInFull(s.Position)+when(s.Position == nil, "unknown")))
	field("Messages", console.Plain(fmt.Sprintf("%d stored, %d unread, %d waiting to be sent", s.Messages, s.Unread, s.Outbox)))
	field("Carried", console.Plain(console.Count(s.Carried, "item")+" for catch-up, "+console.Bytes(s.CarriedBytes)))
	field("Store", console.Plain(console.Bytes(s.StoreBytes)+", with "+console.Bytes(s.DiskFree)+" free on its disk"))
	field("Dropped", console.Plain(dropCounts(s.Drops)))
	p.Table(table)
	if len(s.Warnings) == 0 {
		return
	}
	p.Line()
	warnings := warningLines(s.Warnings)
	if room := screenLines - lines - 1; len(warnings) > room && !full {
		warnings = briefWarningLines(s.Warnings, room)
	}
	for _, line := range warnings {
		p.Line(line)
	}
}

func urgentGroups(groups []core.UrgentGroup) string {
	states := make([]string, len(groups))
	for i, g := range groups {
		states[i] = g.Name + " in " + priorityLabel(g.Priority).Text
	}
	return join(states...)
}

func sidelinkState(link core.Sidelink) console.Span {
	if !link.Up {
		return console.Caution.Of(join(link.Interface, "down"))
	}
	return console.Plain(join(link.Interface, "up", when(link.Address.IsValid(), link.Address.String()),
		when(link.Rate > 0, prose.Rate(link.Rate).String())))
}

func dropCounts(drops map[string]uint64) string {
	var counts []string
	for _, reason := range slices.Sorted(maps.Keys(drops)) {
		counts = append(counts, when(drops[reason] > 0, fmt.Sprintf("%d %s", drops[reason], reason)))
	}
	return join(counts...)
}

func warningLines(warnings []core.Warning) []console.Span {
	var lines []console.Span
	for _, warning := range warnings {
		lines = append(lines, console.Caution.Of("Warning: "+warning.Code))
		for _, line := range console.Wrap(warning.Message, screenColumns-2) {
			lines = append(lines, console.Plain("  "+line))
		}
	}
	return lines
}

func briefWarningLines(warnings []core.Warning, room int) []console.Span {
	var lines []console.Span
	for _, warning := range warnings[:min(len(warnings), room-1)] {
		lines = append(lines, console.Caution.Of(console.Clip(warning.Code+": "+warning.Message, screenColumns)))
	}
	return append(lines, console.Plain("'mcagent status --full' shows "+console.Count(len(warnings), "warning")+" in full."))
}
