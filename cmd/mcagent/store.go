package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"mcagent/internal/agent"
	"mcagent/internal/api"
	"mcagent/internal/console"
	"mcagent/internal/core"
	"mcagent/sync"
)

func (c *cli) storeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "store",
		Short: "Search and manage the network message store",
		Long: `Work in the user's box in the network message store. It needs coverage.

An ID is a message ID, or a prefix of one that is on this device. One copy among
several is named as in the column OBJECT of 'store search'.`,
		Example: "  mcagent store search hydrant\n  mcagent store flag 3f9a flagged\n  mcagent store folder list",
	}
	cmd.AddCommand(c.storeSearchCommand(), c.storeGetCommand(), c.storeFlagCommand(), c.storeDeleteCommand(),
		c.storeTransferCommand(agent.Copy, "Copy", "Copied"), c.storeTransferCommand(agent.Move, "Move", "Moved"), c.folderCommand())
	return cmd
}

func (c *cli) ownerFlag(cmd *cobra.Command, owner *string) {
	cmd.Flags().StringVar(owner, "owner", "", "read the box of the user with this `name`, as a dispatcher may")
	completeFlag(cmd, "owner", c.completion(userNames))
}

// flagNames are the flags that need a backslash in the store, which a shell would swallow.
var flagNames = []string{"Seen", "Answered", "Flagged", "Deleted", "Draft", "Recent"}

func storeFlag(typed string) sync.Flag {
	if i := slices.IndexFunc(flagNames, func(name string) bool { return strings.EqualFold(name, typed) }); i >= 0 {
		return sync.Flag(`\` + flagNames[i])
	}
	return sync.Flag(typed)
}

func flagList(flags []sync.Flag) string {
	names := make([]string, len(flags))
	for i, flag := range flags {
		names[i] = strings.ToLower(strings.TrimPrefix(string(flag), `\`))
	}
	return join(names...)
}

func (c *cli) storeGetCommand() *cobra.Command {
	var owner, out string
	var part int
	cmd := &cobra.Command{
		Use:   "get ID",
		Short: "Show an object, or save its file or one of its parts",
		Example: `  mcagent store get 3f9a
  mcagent store get 3f9a --out plan.pdf
  mcagent store get 3f9a --part 1 --out signalling.bin`,
		Args:              arguments("ID"),
		ValidArgsFunction: c.completeArgument(messagesWhere(isUploaded)),
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, args []string) error {
			if part < 0 || part > 0 && out == "" {
				return usageError("--part counts from 1, and needs --out")
			} else if out != "" {
				return c.saveStored(out, func() (io.ReadCloser, error) { return daemon.OpenStoredPart(ctx, owner, args[0], part) })
			}
			object, err := daemon.StoredObject(ctx, owner, args[0])
			if err != nil {
				return err
			}
			names, err := c.directory(ctx, daemon)
			if err != nil {
				return err
			}
			return printOne(c, object, func(o agent.StoredObject) { c.out.Table(storedFields(o, names)) })
		}),
	}
	c.ownerFlag(cmd, &owner)
	cmd.Flags().StringVar(&out, "out", "", "save the message's file as this new `file`")
	cmd.Flags().IntVar(&part, "part", 0, "save part `N` of the object instead")
	return cmd
}

func isUploaded(m core.Message) bool { return m.Uploaded }

func storedFields(o agent.StoredObject, names directory) *console.Table {
	rows := [][2]string{
		{"ID", string(o.ID)}, {"Object", o.Object}, {"Kind", string(o.Kind)}, {"Folder", o.Folder}, {"Flags", flagList(o.Flags)},
		{"Date", o.Date}, {"From", names.name(o.From)}, {"To", names.name(o.To)}, {"Priority", o.Priority}, {"Text", o.Text}, {"File", o.File},
	}
	for i, p := range o.Parts {
		rows = append(rows, [2]string{fmt.Sprint("Part ", i+1), join(p.Type, when(p.Size >= 0, console.Bytes(p.Size)))})
	}
	table := console.NewTable()
	for _, row := range rows {
		table.Field(row[0], console.Plain(row[1]))
	}
	return table
}

// A savedPart is what 'store get --out' prints as JSON.
type savedPart struct {
	Path string `json:"path"`
	Size int64  `json:"size"`
}

func (c *cli) saveStored(path string, open func() (io.ReadCloser, error)) error {
	content, err := open()
	if err != nil {
		return err
	}
	defer content.Close()
	file, err := createNew(path)
	if err != nil {
		return fmt.Errorf("%w: name a new file", err)
	}
	meter := c.newMeter(content, -1)
	size, err := io.Copy(file, meter)
	meter.Close()
	if err = errors.Join(err, file.Close()); err != nil {
		return errors.Join(fmt.Errorf("nothing was saved: %w", err), os.Remove(path))
	}
	return printOne(c, savedPart{path, size}, func(s savedPart) { c.out.Say("Saved " + s.Path + " (" + console.Bytes(s.Size) + ").") })
}

func (c *cli) changeObjects(ctx context.Context, daemon *api.Client, change agent.ObjectChange, verb, rest string) error {
	if err := checkText(string(change.Flag), change.Into); err != nil {
		return err
	}
	objects, err := daemon.ChangeObjects(ctx, change)
	if err != nil {
		return err
	}
	return printList(c, objects, "Nothing was changed.", func(objects []agent.StoredObject) {
		c.out.Say(verb + " " + console.Count(len(objects), "object") + rest + ".")
	})
}

func (c *cli) storeFlagCommand() *cobra.Command {
	var off bool
	cmd := &cobra.Command{
		Use:   "flag ID... FLAG",
		Short: "Set or clear a flag on objects",
		Long: `Set or clear a flag: seen, answered, flagged, deleted, draft, recent, or a word of
your own. Setting seen marks a message as read on the user's devices, with no report.`,
		Example:           "  mcagent store flag 3f9a 77c1 flagged\n  mcagent store flag 3f9a flagged --clear",
		Args:              atLeast("ID", "FLAG"),
		ValidArgsFunction: c.completeArgument(messagesWhere(isUploaded)),
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, args []string) error {
			last := len(args) - 1
			change, verb := agent.ObjectChange{Action: agent.SetFlag, IDs: args[:last], Flag: storeFlag(args[last])}, "Set "
			if off {
				change.Action, verb = agent.ClearFlag, "Cleared "
			}
			return c.changeObjects(ctx, daemon, change, verb+args[last]+" on", "")
		}),
	}
	cmd.Flags().BoolVar(&off, "clear", false, "clear the flag")
	return cmd
}

func (c *cli) storeDeleteCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "delete ID...",
		Short: "Delete objects for good",
		Long: `Delete objects for good. With the last copy of a message go its reports and its
file, and the user's devices remove it from their history.`,
		Example:           "  mcagent store delete 3f9a",
		Args:              atLeast("ID"),
		ValidArgsFunction: c.completeArgument(messagesWhere(isUploaded)),
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, args []string) error {
			return c.changeObjects(ctx, daemon, agent.ObjectChange{Action: agent.Delete, IDs: args}, "Deleted", "")
		}),
	}
}

func (c *cli) storeTransferCommand(action agent.StoreAction, verb, done string) *cobra.Command {
	return &cobra.Command{
		Use:               string(action) + " ID... FOLDER",
		Short:             verb + " objects into a folder",
		Example:           "  mcagent store " + string(action) + " 3f9a 77c1 /Incidents/mill-fire",
		Args:              atLeast("ID", "FOLDER"),
		ValidArgsFunction: c.completeArgument(messagesWhere(isUploaded)),
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, args []string) error {
			last := len(args) - 1
			return c.changeObjects(ctx, daemon, agent.ObjectChange{Action: action, IDs: args[:last], Into: args[last]}, done, " into "+args[last])
		}),
	}
}
