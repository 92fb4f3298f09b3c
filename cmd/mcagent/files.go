package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"mcagent/internal/api"
	"mcagent/internal/console"
	"mcagent/internal/core"
)

func (c *cli) filesCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "files",
		Short: "List, accept, reject, cancel and save files",
		Long: `A file is offered in a message, and has that message's ID. A small or mandatory
one is fetched at once. Any other waits until you accept or reject it.`,
		Example: `  mcagent send --to engine7 --file plan.pdf "Second floor"
  mcagent files list
  mcagent files accept 3f9a --wait 5m
  mcagent files save 3f9a`,
	}
	cmd.AddCommand(c.filesListCommand(), c.filesAcceptCommand(), c.filesRejectCommand(), c.filesCancelCommand(), c.filesSaveCommand())
	return cmd
}

func (c *cli) filesListCommand() *cobra.Command {
	var f pageFlags
	cmd := &cobra.Command{
		Use:   "list",
		Short: "List offers and transfers, with their progress",
		Example: `  mcagent files list
  mcagent files list --json | jq -r '.[] | select(.file.state == "offered").id'`,
		Args: arguments(),
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, _ []string) error {
			return pagedList[core.Message]{daemon.Files, messageOrder, "No files.", fileTable}.print(ctx, c, f)
		}),
	}
	f.register(cmd)
	cmd.Flags().StringVar(&f.page.With, "with", "", "only a group's files, or one-to-one files with a user, by `name`")
	completeFlag(cmd, "with", c.completion(anyNames))
	return cmd
}

func fileTable(messages []core.Message) *console.Table {
	table := console.NewTable("ID", "SENT", "FROM", "TO", "FILE", "SIZE", "STATE")
	for _, m := range messages {
		state := fileState(m.File)
		if m.Direction == core.Out {
			state.Text = join(when(m.File.State != core.FileComplete, state.Text), progress(m))
			state.Style = console.Normal
		}
		table.Row(console.Faint.Of(shortID(m.ID)), console.Plain(console.Ago(seconds(m.Age))), nameCell(m.FromName, m.From), nameCell(m.ToName, m.To),
			priorityLabel(m.Priority).Style.Of(console.Clip(m.File.Name, nameColumns)), console.Plain(console.Bytes(m.File.Size)), state)
	}
	return table
}

// fileState says what has become of a file on this device.
func fileState(f *core.File) console.Span {
	text := string(f.State) + when(f.Problem != "", ": "+f.Problem)
	switch f.State {
	case core.FileOffered:
		return console.Caution.Of(text)
	case core.FileReceiving:
		return console.Plain(join(fmt.Sprintf("%s %d%%", f.State, f.Received*100/max(f.Size, 1)), speed(f.Rate, f.Left)))
	case core.FileComplete:
		return console.Good.Of(text)
	case core.FileFailed:
		return console.Danger.Of(text)
	}
	return console.Plain(text)
}

// pace describes a transfer under way. The size is negative if it is unknown.
func pace(done, size, rate int64, left float64) string {
	return join(console.Bytes(done)+when(size >= 0, " of "+console.Bytes(size)), speed(rate, left))
}

func speed(rate int64, left float64) string {
	if rate == 0 {
		return "waiting"
	}
	return join(console.Bytes(rate)+"/s", when(left > 0, console.Duration(seconds(left+1))+" left"))
}

// filesWhere offers the IDs of recent files, newest first.
func filesWhere(wanted func(core.Message) bool) lookup {
	return func(ctx context.Context, daemon *api.Client) ([]cobra.Completion, error) {
		messages, err := daemon.Files(ctx, core.Page{})
		return offerMessages(messages, wanted), err
	}
}

func fileIs(states ...core.FileState) func(core.Message) bool {
	return func(m core.Message) bool { return slices.Contains(states, m.File.State) }
}

func (c *cli) printFile(m core.Message) error {
	return printOne(c, m, func(m core.Message) {
		c.out.Line(console.Plain(shortID(m.ID)+"  "+fileLabel(m.File)+": "), fileState(m.File))
	})
}

func (c *cli) filesAcceptCommand() *cobra.Command {
	var wait time.Duration
	cmd := &cobra.Command{
		Use:   "accept ID",
		Short: "Fetch an offered file",
		Long: `Fetch an offered file from whoever has it. The transfer goes on by itself, also
after a restart or a time out of range. A file that you rejected or that failed
can be accepted again, unless its sender has cancelled it.`,
		Example:           "  mcagent files accept 3f9a\n  mcagent files accept 3f9a --wait 5m && mcagent files save 3f9a",
		Args:              arguments("ID"),
		ValidArgsFunction: c.completeArgument(filesWhere(fileIs(core.FileOffered, core.FileRejected, core.FileFailed))),
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, args []string) error {
			if wait < 0 {
				return usageError("--wait must not be negative")
			}
			status, err := daemon.Status(ctx)
			if err != nil {
				return err
			}
			m, err := daemon.AcceptFile(ctx, args[0])
			if err != nil {
				return err
			}
			var outcome error
			if wait > 0 {
				m, outcome = c.followFile(ctx, daemon, m, status.Seq, wait)
			}
			return errors.Join(c.printFile(m), outcome)
		}),
	}
	cmd.Flags().DurationVar(&wait, "wait", 0, "show its progress and wait for it for this `duration`, as 5m")
	return cmd
}

// followFile returns a file's last state, and an error unless that is complete.
func (c *cli) followFile(ctx context.Context, daemon *api.Client, m core.Message, since uint64, limit time.Duration) (core.Message, error) {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	bar := console.NewBar(c.stderr)
	defer bar.Close()
	err := daemon.Watch(ctx, &since, func(events []core.Event) error {
		for _, event := range events {
			if event.Message != nil && event.Message.ID == m.ID {
				m = *event.Message
			}
		}
		f := m.File
		if bar.Set(f.Received, f.Size, pace(f.Received, f.Size, f.Rate, f.Left)); f.State != core.FileReceiving {
			cancel()
		}
		return nil
	})
	switch {
	case m.File.State == core.FileComplete:
		return m, nil
	case m.File.State != core.FileReceiving:
		return m, fmt.Errorf("the file did not come: %s", console.Escape(m.File.Problem))
	case errors.Is(err, context.DeadlineExceeded):
		return m, exitError{exitTimedOut, fmt.Errorf("not complete within %v\nThe daemon keeps trying; 'mcagent files list' shows its progress", limit)}
	}
	return m, fmt.Errorf("%w\nThe transfer resumes once the daemon is back", err)
}

func (c *cli) filesRejectCommand() *cobra.Command {
	return &cobra.Command{
		Use:               "reject ID",
		Short:             "Decline an offered file, and tell its sender",
		Example:           "  mcagent files reject 3f9a",
		Args:              arguments("ID"),
		ValidArgsFunction: c.completeArgument(filesWhere(fileIs(core.FileOffered, core.FileReceiving))),
		RunE:              c.onFile((*api.Client).RejectFile),
	}
}

func (c *cli) filesCancelCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "cancel ID",
		Short: "End a transfer: for everybody if you sent the file",
		Long: `End a transfer. If you sent the file, nobody can fetch it any more, but those who
have all of it keep it. Otherwise only your own transfer ends.`,
		Example: "  mcagent files cancel 3f9a",
		Args:    arguments("ID"),
		ValidArgsFunction: c.completeArgument(filesWhere(func(m core.Message) bool {
			return m.File.State == core.FileReceiving || m.Direction == core.Out && m.File.State == core.FileComplete
		})),
		RunE: c.onFile((*api.Client).CancelFile),
	}
}

func (c *cli) onFile(act func(*api.Client, context.Context, string) (core.Message, error)) func(*cobra.Command, []string) error {
	return c.withDaemon(func(ctx context.Context, daemon *api.Client, args []string) error {
		m, err := act(daemon, ctx, args[0])
		if err != nil {
			return err
		}
		return c.printFile(m)
	})
}
