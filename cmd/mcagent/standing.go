package main

import (
	"context"

	"github.com/spf13/cobra"

	"mcagent/internal/api"
	"mcagent/internal/console"
	"mcagent/internal/core"
)

// standingCommands describes a command for what the user asks of the server: groups or aliases.
type standingCommands struct {
	list           func(*api.Client, context.Context) ([]core.Standing, error)
	set            func(*api.Client, context.Context, string, bool) (core.Standing, error)
	noun, example  string
	none, whyWaits string
}

func (c *cli) affiliationCommand() *cobra.Command {
	return c.withStandings(&cobra.Command{
		Use:   "affiliation",
		Short: "Choose the groups that the network delivers to you",
		Long: `You are affiliated to all your groups until you deactivate one. The sidelink
delivers a group either way, and an emergency of yours in it affiliates you again.`,
		Example: "  mcagent affiliation list\n  mcagent affiliation deactivate command",
	}, standingCommands{(*api.Client).Affiliations, (*api.Client).Affiliate, "affiliation", "command",
		"You are in no group.", "the server is out of reach, or does not list you in the group"})
}

func (c *cli) aliasCommand() *cobra.Command {
	return c.withStandings(&cobra.Command{
		Use:   "alias",
		Short: "Take or give up a functional alias, such as incident-commander",
		Long: `A functional alias names a role. While you hold one, what is sent to it on the
network comes to you, and 'mcagent send --as' shows it beside your name.`,
		Example: "  mcagent alias activate incident-commander\n  mcagent send --as incident-commander --to engine7 \"Withdraw\"",
	}, standingCommands{(*api.Client).Aliases, (*api.Client).ActivateAlias, "functional alias", "incident-commander",
		"The fleet has no functional aliases: add the column aliases to the roster.", "the server is out of reach, another user holds it, or you may not"})
}

func (c *cli) withStandings(cmd *cobra.Command, s standingCommands) *cobra.Command {
	show := func(standings ...core.Standing) {
		table := console.NewTable("NAME", "ID", "STATE")
		for _, one := range standings {
			state := console.Plain(string(one.State))
			if one.State == core.Pending {
				state = console.Caution.Of("pending: " + s.whyWaits)
			}
			table.Row(nameCell(one.Name, one.ID), console.Plain(string(one.ID)), state)
		}
		c.out.Table(table)
	}
	set := func(verb, short string, on bool) *cobra.Command {
		return &cobra.Command{
			Use: verb + " NAME", Short: short, Example: "  mcagent " + cmd.Use + " " + verb + " " + s.example,
			Args: arguments("NAME"), Annotations: map[string]string{takesNames: ""},
			ValidArgsFunction: cobra.NoFileCompletions,
			RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, args []string) error {
				standing, err := s.set(daemon, ctx, args[0], on)
				if err != nil {
					return err
				}
				return printOne(c, standing, func(one core.Standing) { show(one) })
			}),
		}
	}
	cmd.AddCommand(&cobra.Command{
		Use: "list", Short: "List each " + s.noun + " and its state", Example: "  mcagent " + cmd.Use + " list", Args: arguments(),
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, _ []string) error {
			standings, err := s.list(daemon, ctx)
			if err != nil {
				return err
			}
			return printList(c, standings, s.none, func(all []core.Standing) { show(all...) })
		}),
	}, set("activate", "Ask for one, now and whenever the device registers", true), set("deactivate", "Give one up", false))
	return cmd
}
