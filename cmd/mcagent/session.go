package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"mcagent/internal/api"
	"mcagent/internal/console"
	"mcagent/internal/core"
	"mcagent/mcdata"
)

func (c *cli) sessionCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "session",
		Short: "Hold a media-plane session with a user or a group",
		Long: `Hold a media-plane session with a user or a group, in coverage. While it is open,
messages to them travel in it. Those who are not in it still get every message.`,
		Example: "  mcagent session open engine7\n  mcagent send --to engine7 \"Side C\"\n  mcagent session release engine7",
	}
	cmd.AddCommand(c.sessionOpenCommand(), c.sessionListCommand(), c.sessionUpgradeCommand(),
		c.sessionEndCommand("leave", "Leave a session, which goes on for the others", "Left", (*api.Client).LeaveSession),
		c.sessionEndCommand("release", "End a session for all; an authorised user may end anybody's", "Released", (*api.Client).ReleaseSession))
	return cmd
}

func priorityFlag(cmd *cobra.Command, priority *mcdata.Priority, otherwise mcdata.Priority) {
	cmd.Flags().TextVar(priority, "priority", otherwise, "`level`: normal, imminent-peril or emergency")
	completeFlag(cmd, "priority", oneOf("normal", "imminent-peril", "emergency"))
}

func (c *cli) sessionOpenCommand() *cobra.Command {
	var draft core.SessionDraft
	var adhoc adhocFlags
	cmd := &cobra.Command{
		Use:   "open [NAME]",
		Short: "Open a session, or join one that is going on",
		Long: `Open a session, or join one that is going on. With --members or --criteria in
the place of NAME, the server forms an ad hoc group that ends with the session.`,
		Example:     "  mcagent session open ben\n  mcagent session open --criteria within=300m --ttl 1h --name sector-c",
		Annotations: map[string]string{takesNames: ""},
		Args: func(cmd *cobra.Command, args []string) error {
			if adhoc.chooses() {
				return arguments()(cmd, args)
			}
			return arguments("NAME")(cmd, args)
		},
		ValidArgsFunction: c.completeArgument(anyNames),
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, args []string) (err error) {
			if len(args) == 0 {
				draft.Adhoc, err = adhoc.draft()
			} else if draft.With = args[0]; adhoc.ttl != 0 || adhoc.Name != "" || adhoc.Like != "" {
				err = usageError("--ttl, --name and --like are for a new group: leave them out, or give --members or --criteria")
			}
			if err != nil {
				return err
			}
			session, err := daemon.OpenSession(ctx, draft)
			if err != nil {
				return err
			}
			return printOne(c, session, func(s core.Session) {
				c.out.Say(fmt.Sprintf("The session with %s is open%s.", s.Name, when(s.Priority != mcdata.Normal, ", with the priority "+s.Priority.String())))
			})
		}),
	}
	priorityFlag(cmd, &draft.Priority, mcdata.Normal)
	adhoc.add(c, cmd)
	return cmd
}

func (c *cli) sessionListCommand() *cobra.Command {
	var all bool
	cmd := &cobra.Command{
		Use:     "list",
		Short:   "List your sessions",
		Example: "  mcagent session list --all",
		Args:    arguments(),
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, _ []string) error {
			sessions, err := daemon.Sessions(ctx, all)
			if err != nil {
				return err
			}
			names, err := c.directory(ctx, daemon)
			if err != nil {
				return err
			}
			return printList(c, sessions, "You are in no session.", func(sessions []core.Session) {
				table := console.NewTable("WITH", "INITIATOR", "PRIORITY", "STATE")
				for _, s := range sessions {
					table.Row(nameCell(s.Name, s.With), nameCell(names[s.Initiator], s.Initiator), console.Plain(s.Priority.String()), console.Plain(sessionState(s)))
				}
				c.out.Table(table)
			})
		}),
	}
	cmd.Flags().BoolVar(&all, "all", false, "also list the latest that have ended, and why")
	return cmd
}

func sessionState(s core.Session) string {
	if s.EndedAt.IsZero() {
		return "opened " + since(s.OpenedAt)
	}
	return "ended " + since(s.EndedAt) + ": " + s.Reason
}

func (c *cli) sessionUpgradeCommand() *cobra.Command {
	var priority mcdata.Priority
	cmd := &cobra.Command{
		Use:               "upgrade NAME",
		Short:             "Make a session one of emergency or imminent peril, or cancel that",
		Example:           "  mcagent session upgrade engine7\n  mcagent session upgrade engine7 --priority normal",
		Args:              arguments("NAME"),
		Annotations:       map[string]string{takesNames: ""},
		ValidArgsFunction: c.completeArgument(anyNames),
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, args []string) error {
			session, err := daemon.UpgradeSession(ctx, args[0], priority)
			if err != nil {
				return err
			}
			return printOne(c, session, func(s core.Session) {
				c.out.Say(fmt.Sprintf("The session with %s now has the priority %s.", s.Name, s.Priority))
			})
		}),
	}
	priorityFlag(cmd, &priority, mcdata.Emergency)
	return cmd
}

func (c *cli) sessionEndCommand(verb, short, done string, end func(*api.Client, context.Context, string) (core.Session, error)) *cobra.Command {
	return &cobra.Command{
		Use:               verb + " NAME",
		Short:             short,
		Example:           "  mcagent session " + verb + " engine7",
		Args:              arguments("NAME"),
		Annotations:       map[string]string{takesNames: ""},
		ValidArgsFunction: c.completeArgument(anyNames),
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, args []string) error {
			session, err := end(daemon, ctx, args[0])
			if err != nil {
				return err
			}
			return printOne(c, session, func(s core.Session) { c.out.Say(fmt.Sprintf("%s the session with %s.", done, s.Name)) })
		}),
	}
}
