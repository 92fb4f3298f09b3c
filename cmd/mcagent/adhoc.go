package main

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"mcagent/internal/agent"
	"mcagent/internal/api"
	"mcagent/internal/console"
)

func (c *cli) adhocCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "adhoc",
		Short: "Form a group on the spot, for a limited time",
		Long: `Form a group on the spot, for a limited time. It has a key of its own, so only
its members can read it, and it works like any other group until it ends.`,
		Example: "  mcagent adhoc create --members ben,cho --ttl 30m --name rescue\n  mcagent send --to rescue \"Side C\"\n  mcagent adhoc release rescue",
	}
	cmd.AddCommand(c.adhocCreateCommand(), c.adhocListCommand(),
		c.adhocMembersCommand("add", "Add members, who cannot read what was sent before", (*api.Client).AddToAdhoc),
		c.adhocMembersCommand("remove", "Remove members, and renew the key", (*api.Client).RemoveFromAdhoc),
		c.adhocEndCommand("leave", "Leave a group; its creator renews the key", "Left", (*api.Client).LeaveAdhoc),
		c.adhocEndCommand("release", "End a group for all its members", "Released", (*api.Client).ReleaseAdhoc))
	return cmd
}

func (c *cli) adhocCreateCommand() *cobra.Command {
	var draft agent.AdhocDraft
	var ttl time.Duration
	cmd := &cobra.Command{
		Use:               "create --members NAME,... --ttl DURATION",
		Short:             "Form a group of yourself and the members that you name",
		Example:           "  mcagent adhoc create --members ben,cho --ttl 10m\n  mcagent adhoc create --members ben --ttl 2h --name roof --like command",
		Args:              arguments(),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, _ []string) error {
			switch {
			case len(draft.Members) == 0:
				return usageError("--members is missing: name them, as in --members ben,cho")
			case ttl <= 0:
				return usageError("--ttl must say how long the group lasts, as in --ttl 10m")
			}
			if err := checkText(draft.Name); err != nil {
				return err
			}
			draft.TTL = ttl.Seconds()
			group, err := daemon.CreateAdhoc(ctx, draft)
			if err != nil {
				return err
			}
			return printOne(c, group, func(g agent.Group) {
				c.out.Say(fmt.Sprintf("Formed %s (%s), with %s, for %s.", g.Name, g.ID, console.Count(len(g.Members), "member"), console.Duration(ttl)))
			})
		}),
	}
	cmd.Flags().StringSliceVar(&draft.Members, "members", nil, "the other members' `names`, with commas between")
	cmd.Flags().DurationVar(&ttl, "ttl", 0, "the group's time to live, such as 10m")
	cmd.Flags().StringVar(&draft.Name, "name", "", "the group's display `name`")
	cmd.Flags().StringVar(&draft.Like, "like", "", "take settings and statuses from this `group` (default: your emergency target)")
	completeFlag(cmd, "members", c.completion(userNames))
	completeFlag(cmd, "ttl", oneOf("10m", "30m", "1h", "4h"))
	completeFlag(cmd, "name", cobra.NoFileCompletions)
	completeFlag(cmd, "like", c.completion(groupNamesWhere(func(g agent.Group) bool { return g.Adhoc == nil })))
	return cmd
}

func isAdhoc(g agent.Group) bool { return g.Adhoc != nil }

func (c *cli) adhocListCommand() *cobra.Command {
	var all bool
	cmd := &cobra.Command{
		Use:     "list",
		Short:   "List your ad hoc groups",
		Example: "  mcagent adhoc list --all",
		Args:    arguments(),
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, _ []string) error {
			groups, err := daemon.AdhocGroups(ctx, all)
			if err != nil {
				return err
			}
			names, err := c.directory(ctx, daemon)
			if err != nil {
				return err
			}
			return printList(c, groups, "You are in no ad hoc group.", func(groups []agent.Group) {
				table := console.NewTable("NAME", "ID", "CREATOR", "STATE", "MEMBERS")
				for _, g := range groups {
					table.Row(nameCell(g.Name, g.ID), console.Plain(g.ID.User()), nameCell(names[g.Adhoc.Creator], g.Adhoc.Creator),
						console.Plain(adhocState(g.Adhoc)), console.Plain(join(names.names(g.Members)...)))
				}
				c.out.Table(table)
			})
		}),
	}
	cmd.Flags().BoolVar(&all, "all", false, "also list those that have ended")
	return cmd
}

func adhocState(a *agent.Adhoc) string {
	if a.EndedAt.IsZero() {
		return "ends in " + console.Duration(time.Until(a.ExpiresAt))
	}
	return string(a.State) + " " + since(a.EndedAt)
}

func (c *cli) adhocMembersCommand(verb, short string, change func(*api.Client, context.Context, string, []string) (agent.Group, error)) *cobra.Command {
	return &cobra.Command{
		Use:         verb + " GROUP NAME...",
		Short:       short,
		Example:     "  mcagent adhoc " + verb + " rescue ben cho",
		Annotations: map[string]string{takesNames: ""},
		Args: func(cmd *cobra.Command, args []string) error {
			return arguments("GROUP", "NAME")(cmd, args[:min(len(args), 2)])
		},
		ValidArgsFunction: func(cmd *cobra.Command, args []string, typed string) ([]cobra.Completion, cobra.ShellCompDirective) {
			if len(args) == 0 {
				return c.completion(groupNamesWhere(isAdhoc))(cmd, args, typed)
			}
			return c.completion(userNames)(cmd, args, typed)
		},
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, args []string) error {
			group, err := change(daemon, ctx, args[0], strings.Split(strings.Join(args[1:], ","), ","))
			if err != nil {
				return err
			}
			names, err := c.directory(ctx, daemon)
			if err != nil {
				return err
			}
			return printOne(c, group, func(g agent.Group) {
				c.out.Say(fmt.Sprintf("%s now has a new key, and these members: %s.", g.Name, join(names.names(g.Members)...)))
			})
		}),
	}
}

func (c *cli) adhocEndCommand(verb, short, done string, end func(*api.Client, context.Context, string) (agent.Group, error)) *cobra.Command {
	return &cobra.Command{
		Use:               verb + " GROUP",
		Short:             short,
		Example:           "  mcagent adhoc " + verb + " rescue",
		Args:              arguments("GROUP"),
		Annotations:       map[string]string{takesNames: ""},
		ValidArgsFunction: c.completeArgument(groupNamesWhere(isAdhoc)),
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, args []string) error {
			group, err := end(daemon, ctx, args[0])
			if err != nil {
				return err
			}
			return printOne(c, group, func(g agent.Group) {
				c.out.Say(fmt.Sprintf("%s %s. Its messages stay in the history.", done, g.Name))
			})
		}),
	}
}
