package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"mcagent/internal/api"
	"mcagent/internal/console"
	"mcagent/internal/core"
	"mcagent/mcdata"
)

func (c *cli) groupsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "groups",
		Short:   "List your groups and their state",
		Example: "  mcagent groups\n  mcagent groups statuses engine7",
		Args:    arguments(),
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, _ []string) error {
			groups, err := daemon.Groups(ctx)
			if err != nil {
				return err
			}
			names, err := c.directory(ctx, daemon)
			if err != nil {
				return err
			}
			return printList(c, groups, "You are in no group.", func(groups []core.Group) {
				table := console.NewTable("NAME", "ID", "MEMBERS", "IN RANGE", "ACCESS", "STATE")
				for _, g := range groups {
					access := join(when(g.Adhoc != nil, "ad hoc"), when(g.Protected, "protected"), when(!g.Protected, "plain"), when(!g.MayTransmit, "listen only"))
					table.Row(nameCell(g.Name, g.ID), console.Plain(string(g.ID)), console.Plain(strconv.Itoa(len(g.Members))),
						console.Plain(strconv.Itoa(g.Present)), console.Plain(access), groupState(g.State, names))
				}
				c.out.Table(table)
			})
		}),
	}
	cmd.AddCommand(c.statusesCommand())
	return cmd
}

func groupState(state core.GroupState, names directory) console.Span {
	if state.Priority == mcdata.Normal {
		return console.Plain("normal")
	}
	label := priorityLabel(state.Priority)
	return label.Style.Of(join(label.Text, when(state.By != "", "by "+names.name(state.By)), when(!state.Since.IsZero(), since(state.Since))))
}

func (c *cli) statusesCommand() *cobra.Command {
	return &cobra.Command{
		Use:               "statuses [GROUP]",
		Short:             "List the values that 'send --status' takes in a group",
		Example:           "  mcagent groups statuses engine7",
		Args:              arguments("[GROUP]"),
		Annotations:       map[string]string{takesNames: ""},
		ValidArgsFunction: c.completeArgument(groupNames),
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, args []string) error {
			groups, err := daemon.Groups(ctx)
			if err != nil {
				return err
			}
			group, err := findGroup(groups, optional(args))
			if err != nil {
				return err
			}
			return printList(c, group.Statuses, "The group has no statuses.", func(statuses []core.StatusValue) {
				table := console.NewTable("NUMBER", "NAME", "NOTE")
				for _, status := range statuses {
					table.Row(console.Plain(strconv.Itoa(int(status.ID))), console.Plain(status.Name),
						console.Caution.Of(when(status.Trouble, "means trouble")))
				}
				c.out.Table(table)
			})
		}),
	}
}

// findGroup returns the group with a name, or with no name the only group.
func findGroup(groups []core.Group, name string) (core.Group, error) {
	matches := slices.DeleteFunc(slices.Clone(groups), func(g core.Group) bool { return name != "" && !core.Answers(name, g.ID, g.Name) })
	list := func(groups []core.Group) string {
		ids := make([]string, len(groups))
		for i, g := range groups {
			ids[i] = string(g.ID)
		}
		return join(ids...)
	}
	switch {
	case len(matches) == 1:
		return matches[0], nil
	case len(groups) == 0:
		return core.Group{}, errors.New("you are in no group")
	case len(matches) == 0:
		return core.Group{}, fmt.Errorf("you are in no group called %q: use one of %s", name, list(groups))
	}
	return core.Group{}, fmt.Errorf("say which group: %s", list(matches))
}
