package main

import (
	"context"
	"slices"

	"github.com/spf13/cobra"

	"mcagent/internal/api"
	"mcagent/internal/console"
	"mcagent/internal/core"
)

func (c *cli) alertCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "alert",
		Short:   "Raise, cancel and list emergency alerts (mayday)",
		Example: "  mcagent alert raise\n  mcagent alert list\n  mcagent alert cancel",
	}
	cmd.AddCommand(c.alertRaiseCommand(), c.alertCancelCommand(), c.alertListCommand())
	return cmd
}

func (c *cli) alertRaiseCommand() *cobra.Command {
	var to string
	cmd := &cobra.Command{
		Use:   "raise [--to GROUP]",
		Short: "Tell a group that you are in danger",
		Long: `Raise an emergency alert. It goes at once, and is repeated with your position
until it is cancelled, also across a restart. Until then your messages are
emergency messages.`,
		Example:           "  mcagent alert raise\n  mcagent alert raise --to engine7",
		Args:              arguments("[GROUP]"),
		Annotations:       map[string]string{takesNames: ""},
		ValidArgsFunction: c.completeArgument(groupNames),
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, args []string) error {
			if to == "" {
				to = optional(args) // somebody in danger is not sent to the help for leaving out --to
			}
			alert, err := daemon.RaiseAlert(ctx, to)
			if err != nil {
				return err
			}
			return printOne(c, alert, func(a core.Alert) {
				c.out.Line(console.Danger.Of("Emergency alert raised in " + displayName(a.GroupName, a.Group) + "."))
				c.out.Say("Position: " + placeInFull(a.Position) + when(a.Position == nil, "unknown; say where you are in a message"))
				c.out.Say("'mcagent alert list' shows who has acknowledged; 'mcagent alert cancel' ends it.")
			})
		}),
	}
	cmd.Flags().StringVar(&to, "to", "", "the `group` to alert (default: the configured emergency target)")
	completeFlag(cmd, "to", c.completion(groupNames))
	return cmd
}

func (c *cli) alertCancelCommand() *cobra.Command {
	var group string
	cmd := &cobra.Command{
		Use:   "cancel [USER | --group GROUP]",
		Short: "End your emergency, another user's alert, or a group's emergency state",
		Long: `With no argument, cancel your own alerts and leave the emergency state.
With USER, cancel that user's alerts, if your profile allows it.
With --group, end the group's emergency or imminent-peril state.`,
		Example:           "  mcagent alert cancel\n  mcagent alert cancel ada\n  mcagent alert cancel --group engine7",
		Args:              arguments("[USER]"),
		Annotations:       map[string]string{takesNames: ""},
		ValidArgsFunction: c.completeArgument(userNames),
	}
	cmd.RunE = c.withDaemon(func(ctx context.Context, daemon *api.Client, args []string) error {
		standDown := cmd.Flags().Changed("group")
		switch {
		case standDown && len(args) > 0:
			return usageError("give USER or --group, not both")
		case standDown && group == "", slices.Contains(args, ""):
			// An unset variable in a script must not cancel the caller's own mayday.
			return usageError("the name is empty")
		case standDown:
			return c.standDown(ctx, daemon, group)
		}
		return c.cancelAlert(ctx, daemon, optional(args))
	})
	cmd.Flags().StringVar(&group, "group", "", "end the emergency or imminent-peril state of this `group`")
	completeFlag(cmd, "group", c.completion(groupNames))
	return cmd
}

func (c *cli) cancelAlert(ctx context.Context, daemon *api.Client, user string) error {
	alerts, err := daemon.CancelAlert(ctx, user)
	if err != nil {
		return err
	}
	const none = "You are out of the emergency state. No alert was active."
	return printList(c, alerts, none, func(alerts []core.Alert) {
		for _, a := range alerts {
			c.out.Say("Cancelled the alert of " + displayName(a.UserName, a.User) + " in " + displayName(a.GroupName, a.Group) + ".")
		}
	})
}

func (c *cli) standDown(ctx context.Context, daemon *api.Client, name string) error {
	group, err := daemon.StandDown(ctx, name)
	if err != nil {
		return err
	}
	return printOne(c, group, func(g core.Group) { c.out.Say(displayName(g.Name, g.ID) + " is back to normal.") })
}

func (c *cli) alertListCommand() *cobra.Command {
	var all bool
	cmd := &cobra.Command{
		Use:   "list",
		Short: "List the active alerts",
		Long: `List the active alerts. Silence never clears an alert: one that is no longer
heard stays active, and is marked silent.`,
		Example: "  mcagent alert list\n  mcagent alert list --all",
		Args:    arguments(),
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, _ []string) error {
			alerts, err := daemon.Alerts(ctx, all)
			if err != nil {
				return err
			}
			names, err := c.directory(ctx, daemon)
			if err != nil {
				return err
			}
			return printList(c, alerts, "No "+when(!all, "active ")+"alerts.", func(alerts []core.Alert) {
				table := console.NewTable("USER", "GROUP", "STATE", "RAISED", "POSITION", "ACKNOWLEDGED BY")
				for _, a := range alerts {
					table.Row(nameCell(a.UserName, a.User), nameCell(a.GroupName, a.Group), alertState(a, names),
						console.Plain(since(a.RaisedAt)), console.Plain(place(a.Position)+when(a.Position == nil, "unknown")),
						console.Plain(join(names.names(a.Acknowledged)...)))
				}
				c.out.Table(table)
			})
		}),
	}
	cmd.Flags().BoolVar(&all, "all", false, "include cancelled alerts, and those from the message store")
	return cmd
}

func alertState(a core.Alert, names directory) console.Span {
	if a.State == core.Cancelled {
		return console.Plain("cancelled" + when(a.CancelledBy != "" && a.CancelledBy != a.User, " by "+names.name(a.CancelledBy)))
	}
	if a.State == core.Recorded {
		return console.Caution.Of("recorded in the message store, with no cancel")
	}
	return console.Danger.Of("ACTIVE" + when(a.Silent, ", silent, last heard "+since(a.LastHeard)))
}
