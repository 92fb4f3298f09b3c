package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"mcagent/internal/api"
	"mcagent/internal/console"
	"mcagent/internal/core"
)

func (c *cli) rollCallCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rollcall",
		Short: "Ask each member of a group to answer, and see who has",
		Long: `Ask each member of a group to answer. Only a deliberate 'rollcall answer'
counts: a device that has received the call says nothing about its wearer.`,
		Example: "  mcagent rollcall start --to engine7\n  mcagent rollcall answer \"Second floor\"\n  mcagent rollcall show",
	}
	cmd.AddCommand(c.rollCallStartCommand(), c.rollCallAnswerCommand(), c.rollCallShowCommand())
	return cmd
}

func (c *cli) rollCallStartCommand() *cobra.Command {
	var text, to string
	cmd := &cobra.Command{
		Use:               "start [GROUP]",
		Short:             "Start a roll call",
		Example:           "  mcagent rollcall start\n  mcagent rollcall start engine7 --text \"PAR after the collapse\"",
		Args:              arguments("[GROUP]"),
		Annotations:       map[string]string{takesNames: ""},
		ValidArgsFunction: c.completeArgument(groupNames),
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, args []string) error {
			if to != "" && len(args) > 0 {
				return usageError("give GROUP or --to, not both; the words of the call go after --text")
			}
			if err := checkText(text); err != nil {
				return err
			}
			call, err := daemon.StartRollCall(ctx, to+optional(args), text)
			if err != nil {
				return err
			}
			return printOne(c, call, func(call core.RollCall) {
				c.out.Say(fmt.Sprintf("Started roll call %s in %s. 'mcagent rollcall show' lists the answers.",
					shortID(call.ID), displayName(call.GroupName, call.Group)))
			})
		}),
	}
	cmd.Flags().StringVar(&to, "to", "", "the `group`, in place of the argument")
	cmd.Flags().StringVar(&text, "text", "", "the `words` of the call")
	completeFlag(cmd, "to", c.completion(groupNames))
	return cmd
}

func (c *cli) rollCallAnswerCommand() *cobra.Command {
	var id string
	cmd := &cobra.Command{
		Use:     "answer [TEXT]",
		Short:   "Answer the latest roll call that somebody else started",
		Example: "  mcagent rollcall answer\n  mcagent rollcall answer --id 3f9a \"Second floor, with Ben\"",
		Args:    arguments("[TEXT]"),
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, args []string) error {
			if err := checkText(args...); err != nil {
				return err
			}
			call, err := daemon.AnswerRollCall(ctx, id, optional(args))
			if err != nil {
				return err
			}
			return printOne(c, call, func(call core.RollCall) {
				c.out.Say(fmt.Sprintf("Answered roll call %s in %s.", shortID(call.ID), displayName(call.GroupName, call.Group)))
			})
		}),
	}
	cmd.Flags().StringVar(&id, "id", "", "answer the roll call with this `ID` instead")
	completeFlag(cmd, "id", c.completion(messagesWhere(isRollCall)))
	return cmd
}

func (c *cli) rollCallShowCommand() *cobra.Command {
	return &cobra.Command{
		Use:               "show [ID]",
		Short:             "Show who has answered the latest roll call, or the one with ID",
		Example:           "  mcagent rollcall show\n  mcagent rollcall show 3f9a",
		Args:              arguments("[ID]"),
		ValidArgsFunction: c.completeArgument(messagesWhere(isRollCall)),
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, args []string) error {
			call, err := daemon.RollCall(ctx, optional(args))
			if err != nil {
				return err
			}
			names, err := c.directory(ctx, daemon)
			if err != nil {
				return err
			}
			return printOne(c, call, func(call core.RollCall) { printRollCall(c.out, call, names) })
		}),
	}
}

func printRollCall(p *console.Printer, call core.RollCall, names directory) {
	table, answered := console.NewTable("NAME", "STATE", "WHEN", "POSITION", "ANSWER"), 0
	for _, member := range call.Members {
		state := console.Danger.Of(string(member.State))
		switch member.State {
		case core.Answered:
			state.Style = console.Good
			answered++
		case core.Received:
			state = console.Caution.Of("received, no answer")
		}
		table.Row(nameCell(member.Name, member.ID), state, console.Plain(when(!member.At.IsZero(), since(member.At))),
			console.Plain(place(member.Position)), console.Plain(member.Text))
	}
	p.Say(fmt.Sprintf("Roll call %s in %s, by %s, %s%s", shortID(call.ID), displayName(call.GroupName, call.Group),
		names.name(call.By), since(call.StartedAt), when(call.Text != "", ": "+call.Text)))
	p.Line(console.Strong.Of(fmt.Sprintf("%d of %d answered.", answered, len(call.Members))))
	p.Line()
	p.Table(table)
}
