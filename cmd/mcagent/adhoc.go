package main

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"mcagent/internal/api"
	"mcagent/internal/console"
	"mcagent/internal/core"
)

func (c *cli) adhocCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "adhoc",
		Short: "Form a group on the spot, for a limited time",
		Long: `Form a group on the spot, for a limited time. It works like any other group
until it ends.`,
		Example: "  mcagent adhoc create --members ben,cho --ttl 30m --name rescue\n  mcagent send --to rescue \"Side C\"\n  mcagent adhoc release rescue",
	}
	cmd.AddCommand(c.adhocCreateCommand(), c.adhocListCommand(),
		c.adhocMembersCommand("add", "Add members", (*api.Client).AddToAdhoc),
		c.adhocMembersCommand("remove", "Remove members", (*api.Client).RemoveFromAdhoc),
		c.adhocEndCommand("leave", "Leave a group", "Left", (*api.Client).LeaveAdhoc),
		c.adhocEndCommand("release", "End a group for all its members", "Released", (*api.Client).ReleaseAdhoc))
	return cmd
}

// adhocFlags describe a new group.
type adhocFlags struct {
	core.AdhocDraft
	ttl time.Duration
}

func (f *adhocFlags) add(c *cli, cmd *cobra.Command) {
	cmd.Flags().StringSliceVar(&f.Members, "members", nil, "the other members' `names`, with commas between")
	cmd.Flags().StringVar(&f.Criteria, "criteria", "", "have the server choose the members by these `terms`, such as status=on-scene,within=500m")
	cmd.Flags().DurationVar(&f.ttl, "ttl", 0, "the group's time to live, such as 10m")
	cmd.Flags().StringVar(&f.Name, "name", "", "the group's display `name`")
	cmd.Flags().StringVar(&f.Like, "like", "", "take settings and statuses from this `group`, and a shared key too")
	completeFlag(cmd, "members", c.completion(userNames))
	completeFlag(cmd, "criteria", cobra.NoFileCompletions)
	completeFlag(cmd, "ttl", oneOf("10m", "30m", "1h", "4h"))
	completeFlag(cmd, "name", cobra.NoFileCompletions)
	completeFlag(cmd, "like", c.completion(groupNamesWhere(func(g core.Group) bool { return g.Adhoc == nil })))
}

func (f *adhocFlags) chooses() bool { return len(f.Members) > 0 || f.Criteria != "" }

func (f *adhocFlags) draft() (*core.AdhocDraft, error) {
	switch {
	case !f.chooses():
		return nil, usageError("--members is missing: name them, as in --members ben,cho, or give --criteria")
	case len(f.Members) > 0 && f.Criteria != "":
		return nil, usageError("--members and --criteria do not go together: give criteria, and then use mcagent adhoc add")
	case f.ttl <= 0:
		return nil, usageError("--ttl must say how long the group lasts, as in --ttl 10m")
	}
	f.TTL = f.ttl.Seconds()
	return &f.AdhocDraft, checkText(f.Name + f.Criteria)
}

func (c *cli) adhocCreateCommand() *cobra.Command {
	var flags adhocFlags
	cmd := &cobra.Command{
		Use:   "create --members NAME,... | --criteria TERMS --ttl DURATION",
		Short: "Form a group of yourself and the members that you name or describe",
		Long: `Form a group of yourself and the members that you name or describe.

A group of named members gets a fresh key, and needs no coverage. With --criteria
or --shared-key the server forms it, under the key of a preconfigured group: that
of --like, or else the whole fleet's or the one shared with a partner.

Criteria have commas between them, and all must hold. | separates alternatives,
and != negates. The server goes on adding and removing members by them.

  role=handset     group=engine7|ladder3    within=500m (of you)
  alias=commander  status!=rehab            within=2km@51.5/-0.12
  system=fire.example|ems.example (to ask a partner too)`,
		Example: `  mcagent adhoc create --members ben,cho --ttl 10m
  mcagent adhoc create --members ben --ttl 2h --name roof --like command
  mcagent adhoc create --criteria 'status=on-scene,within=500m' --ttl 1h`,
		Args:              arguments(),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, _ []string) error {
			draft, err := flags.draft()
			if err != nil {
				return err
			}
			group, err := daemon.CreateAdhoc(ctx, *draft)
			if err != nil {
				return err
			}
			return printOne(c, group, func(g core.Group) {
				c.out.Say(fmt.Sprintf("Formed %s (%s), with %s, for %s.", g.Name, g.ID, console.Count(len(g.Members), "member"), console.Duration(flags.ttl)))
			})
		}),
	}
	flags.add(c, cmd)
	cmd.Flags().BoolVar(&flags.SharedKey, "shared-key", false, "have the server form it, which is quicker for many members who have never met")
	return cmd
}

func isAdhoc(g core.Group) bool { return g.Adhoc != nil }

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
			return printList(c, groups, "You are in no ad hoc group.", func(groups []core.Group) {
				table := console.NewTable("NAME", "ID", "CREATOR", "STATE", "MEMBERS")
				for _, g := range groups {
					table.Row(nameCell(g.Name, g.ID), console.Plain(g.ID.User()), nameCell(names[g.Adhoc.Creator], g.Adhoc.Creator),
						console.Plain(adhocState(g.Adhoc)), console.Plain(join(names.names(g.Members)...)+when(g.Adhoc.Criteria != "", " (by "+g.Adhoc.Criteria+")")))
				}
				c.out.Table(table)
			})
		}),
	}
	cmd.Flags().BoolVar(&all, "all", false, "also list those that have ended")
	return cmd
}

func adhocState(a *core.Adhoc) string {
	if a.EndedAt.IsZero() {
		return "ends in " + console.Duration(time.Until(a.ExpiresAt))
	}
	return string(a.State) + " " + since(a.EndedAt)
}

func (c *cli) adhocMembersCommand(verb, short string, change func(*api.Client, context.Context, string, []string) (core.Group, error)) *cobra.Command {
	return &cobra.Command{
		Use:         verb + " GROUP NAME...",
		Short:       short,
		Example:     "  mcagent adhoc " + verb + " rescue ben cho",
		Annotations: map[string]string{takesNames: ""},
		Args:        atLeast("GROUP", "NAME"),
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
			return printOne(c, group, func(g core.Group) {
				c.out.Say(fmt.Sprintf("%s now has %sthese members: %s.", g.Name, when(!g.Adhoc.SharedKey, "a new key, and "), join(names.names(g.Members)...)))
			})
		}),
	}
}

func (c *cli) adhocEndCommand(verb, short, done string, end func(*api.Client, context.Context, string) (core.Group, error)) *cobra.Command {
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
			return printOne(c, group, func(g core.Group) {
				c.out.Say(fmt.Sprintf("%s %s. Its messages stay in the history.", done, g.Name))
			})
		}),
	}
}
