package main

import (
	"context"
	"fmt"
	"slices"

	"github.com/google/uuid"
	"github.com/spf13/cobra"

	"mcagent/internal/agent"
	"mcagent/internal/api"
	"mcagent/internal/console"
	"mcagent/sync"
)

const (
	everyKind    = "all"
	nothingFound = "Nothing was found in the message store."
)

var storeKinds = []string{"message", "report", "alert", "file", "payload", everyKind}

func (c *cli) storeSearchCommand() *cobra.Command {
	var q agent.StoreQuery
	var f pageFlags
	var kind, flag string
	cmd := &cobra.Command{
		Use:   "search [TEXT]",
		Short: "List the messages in the store, in the order that it took them",
		Long: `List the latest messages in the store, or those that have TEXT in their words,
their addresses or their file's name. Reports, alerts and the content of files are
objects of their own: --kind lists those.`,
		Example: `  mcagent store search --all
  mcagent store search hydrant --from ada
  mcagent store search --owner ada --kind alert`,
		Args:              arguments("[TEXT]"),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, args []string) error {
			if !slices.Contains(storeKinds, kind) {
				return usageError(fmt.Sprintf("%q is not a kind: use one of %s", kind, join(storeKinds...)))
			}
			if err := f.check(); err != nil {
				return err
			}
			q.Text, q.Flag, q.Kind = optional(args), storeFlag(flag), sync.Kind(when(kind != everyKind, kind))
			names, err := c.directory(ctx, daemon)
			if err != nil {
				return err
			} else if f.all {
				return c.searchAll(ctx, daemon, q, names)
			}
			return c.searchLatest(ctx, daemon, q, f.page.Limit, names)
		}),
	}
	f.register(cmd)
	c.ownerFlag(cmd, &q.Owner)
	flags := cmd.Flags()
	flags.StringVar(&kind, "kind", "message", "list objects of this `kind`: "+join(storeKinds...))
	flags.StringVar(&q.From, "from", "", "only what the user with this `name` sent")
	flags.StringVar(&q.To, "to", "", "only what was sent to the user or group with this `name`")
	flags.StringVar(&flag, "flag", "", "only objects that have this `flag`, such as seen")
	flags.StringVar(&q.Folder, "folder", "", "only what lies directly in this `folder`")
	completeFlag(cmd, "kind", oneOf(storeKinds...))
	completeFlag(cmd, "from", c.completion(userNames))
	completeFlag(cmd, "to", c.completion(anyNames))
	return cmd
}

// eachStoredPage calls each until it wants no more. A page that is not the last may be short, or empty.
func eachStoredPage(ctx context.Context, daemon *api.Client, q agent.StoreQuery, each func([]agent.StoredObject) (more bool, err error)) error {
	for {
		page, err := daemon.SearchStore(ctx, q)
		if err != nil {
			return err
		}
		if more, err := each(page.Objects); err != nil || !more || page.Cursor == "" {
			return err
		}
		q.Cursor = page.Cursor
	}
}

func (c *cli) searchLatest(ctx context.Context, daemon *api.Client, q agent.StoreQuery, limit int, names directory) error {
	var found []agent.StoredObject
	q.Latest, q.Limit = true, limit
	err := eachStoredPage(ctx, daemon, q, func(objects []agent.StoredObject) (bool, error) {
		found = append(found, objects...)
		return len(found) < limit, nil
	})
	if err != nil {
		return err
	}
	found = found[:min(len(found), limit)]
	slices.Reverse(found)
	return printLatest(c, found, limit, nothingFound, func(found []agent.StoredObject) *console.Table { return storedTable(found, names) })
}

// searchAll holds one page at a time, however many there are.
func (c *cli) searchAll(ctx context.Context, daemon *api.Client, q agent.StoreQuery, names directory) error {
	array, count := console.NewArray[agent.StoredObject](c.out), 0
	q.Limit = api.MaxPage
	err := eachStoredPage(ctx, daemon, q, func(objects []agent.StoredObject) (bool, error) {
		if count += len(objects); !c.json {
			c.out.Table(storedTable(objects, names))
		} else if err := array.Add(objects); err != nil {
			return false, err
		}
		return true, c.out.Flush()
	})
	switch {
	case err != nil:
	case c.json:
		array.Close()
	case count == 0:
		c.out.Say(nothingFound)
	}
	return err
}

func storedTable(objects []agent.StoredObject, names directory) *console.Table {
	table := console.NewTable("ID", "OBJECT", "DATE", "FROM", "TO", "FLAGS", "CONTENT")
	for _, o := range objects {
		var short string
		if id, err := uuid.Parse(string(o.ID)); err == nil {
			short = shortID(id)
		}
		content := join(when(o.Kind != sync.Message, string(o.Kind)), o.Text, o.File)
		table.Row(console.Faint.Of(short), console.Faint.Of(o.Object), console.Plain(o.Date), nameCell(names[o.From], o.From),
			nameCell(names[o.To], o.To), console.Plain(flagList(o.Flags)), console.Plain(content))
	}
	return table
}
