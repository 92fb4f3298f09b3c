package main

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"mcagent/internal/api"
	"mcagent/internal/console"
	"mcagent/internal/core"
	"mcagent/mcdata"
)

type sendFlags struct {
	draft        core.Draft
	receipt      mcdata.Request
	conversation string
	links        []string
	binary       string
	app          string
	lines        bool
	file         fileFlags
	wait         time.Duration
}

func (c *cli) sendCommand() *cobra.Command {
	var f sendFlags
	cmd := &cobra.Command{
		Use:   "send --to NAME [TEXT]",
		Short: "Send a message or a file to a user or a group",
		Long: `Send a message. The command returns once the message is stored; it goes on the
air at once, and reaches whoever is out of range when they are back.

With --wait it returns when everybody who was asked has reported: delivered, or
read if --receipt asks for that. The exit status is 3 if the time runs out, and
1 if a recipient refuses. With --receipt none it waits until the message is on
the air.

With --file, TEXT is the file's caption, and --wait waits until it is downloaded.
Recipients are asked first, unless the file is small or --mandatory is given.`,
		Example: `  mcagent send --to engine7 "Water on"
  mcagent send --to ada --receipt read --wait 30s "Come out now"
  mcagent send --reply-to 3f9a "Copy"
  mcagent send --to engine7 --status on-scene --location
  mcagent send --to engine7 --priority emergency "Floor collapse, side C"
  mcagent send --to engine7 --file plan.pdf --mandatory --wait 5m "Second floor"
  tar cz photos | mcagent send --to command --file - --name photos.tgz
  mcagent send --to command --app 7 --binary reading.bin
  tail -f pump.log | mcagent send --to truck7 --lines`,
		Args: arguments("[TEXT]"),
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, args []string) error {
			f.draft.Text = optional(args)
			return c.send(ctx, daemon, &f)
		}),
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&f.draft.To, "to", "", "the user, group or functional alias, by `name`; a reply may leave it out")
	flags.StringVar(&f.draft.As, "as", "", "send as a functional `alias` that you have activated")
	priorityFlag(cmd, &f.draft.Priority, mcdata.Normal)
	flags.TextVar(&f.receipt, "receipt", mcdata.RequestDelivery, "`reports` to ask for: none, delivered, read or both")
	flags.StringSliceVar(&f.draft.ReceiptFrom, "receipt-from", nil, "ask only these `members` to report, as A,B")
	flags.DurationVar(&f.wait, "wait", 0, "wait for the reports for this `duration`, as 10s")
	flags.StringVar(&f.draft.ReplyTo, "reply-to", "", "answer the message with this `ID`")
	flags.StringVar(&f.conversation, "conversation", "", "continue the conversation with this `ID`")
	flags.BoolVar(&f.lines, "lines", false, "send a message for each line of standard input")
	flags.StringVar(&f.file.path, "file", "", "offer the file at this `path`, or standard input for -")
	flags.StringVar(&f.file.Name, "name", "", "the `name` that recipients see for the file (default: its own)")
	flags.BoolVar(&f.file.Mandatory, "mandatory", false, "have recipients fetch the file without being asked")
	flags.StringVar(&f.draft.Status, "status", "", "send a `status`, by name or number; see 'mcagent groups statuses'")
	flags.BoolVar(&f.draft.Location, "location", false, "attach this device's position")
	flags.StringArrayVar(&f.links, "link", nil, "attach a hyperlink `URL`; may be repeated")
	flags.StringVar(&f.binary, "binary", "", "attach the octets of a small `file`, or of standard input for -")
	flags.StringVar(&f.app, "app", "", "address an application and not the user: its `ID` (1 to 255), name or URI")
	flags.StringVar(&f.draft.Metadata, "metadata", "", "`text` for the application's metadata container")

	completeFlag(cmd, "to", c.completion(anyNames))
	completeFlag(cmd, "as", cobra.NoFileCompletions)
	completeFlag(cmd, "receipt", oneOf("none", "delivered", "read", "both"))
	completeFlag(cmd, "receipt-from", c.completion(userNames))
	completeFlag(cmd, "reply-to", c.completion(messagesWhere(anyMessage)))
	completeFlag(cmd, "conversation", c.completion(conversationIDs))
	completeFlag(cmd, "status", c.completion(statusNames(&f.draft.To)))
	completeFlag(cmd, "file", allFiles)
	completeFlag(cmd, "name", cobra.NoFileCompletions)
	completeFlag(cmd, "binary", allFiles)
	return cmd
}

func (c *cli) send(ctx context.Context, daemon *api.Client, f *sendFlags) error {
	draft, err := f.build(ctx, daemon, c.stdin)
	if err != nil {
		return err
	}
	var wait *reportWait
	if f.wait > 0 {
		if wait, err = newReportWait(ctx, daemon, f.wait); err != nil {
			return err
		}
	}
	if f.lines {
		return c.sendLines(ctx, daemon, draft, wait)
	}
	message, err := c.sendOne(ctx, daemon, draft, f.file)
	if err != nil {
		return err
	}
	if wait == nil {
		return printOne(c, message, c.printStored)
	}
	if !c.json {
		c.printStored(message)
		if err := c.out.Flush(); err != nil {
			return err
		}
	}
	wait.add(message)
	bar := console.NewBar(c.stderr)
	follow := func(m core.Message) {
		message = m
		bar.Set(int64(len(wait.asked)-len(wait.awaited(m))), int64(len(wait.asked)), progress(m))
	}
	follow(message)
	outcome := wait.finish(ctx, follow)
	bar.Close()
	if err := printOne(c, message, func(m core.Message) { c.out.Table(reportTable(m, wait.names)) }); err != nil {
		return err
	}
	return outcome
}

func (c *cli) sendOne(ctx context.Context, daemon *api.Client, draft core.Draft, file fileFlags) (core.Message, error) {
	if file.path != "" {
		return c.sendFile(ctx, daemon, draft, file)
	}
	stored, err := daemon.Send(ctx, []core.Draft{draft})
	if err != nil {
		return core.Message{}, err
	}
	return stored[0], nil
}

func (c *cli) printStored(m core.Message) {
	label := priorityLabel(m.Priority)
	c.out.Line(console.Plain("Stored "+shortID(m.ID)+" for "+displayName(m.ToName, m.To)+when(label.Text != "", " as ")), label, console.Plain("."))
}
