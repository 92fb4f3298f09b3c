package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"mcagent/internal/api"
	"mcagent/internal/console"
	"mcagent/internal/core"
)

// pageFlags choose the latest page of a list, or all of it.
type pageFlags struct {
	page core.Page
	all  bool
}

func (f *pageFlags) register(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&f.all, "all", false, "list everything, not only the latest")
	cmd.Flags().IntVar(&f.page.Limit, "limit", 50, "list the latest `N`")
	cmd.MarkFlagsMutuallyExclusive("all", "limit")
}

func (f *pageFlags) check() error {
	if f.page.Limit < 1 || f.page.Limit > api.MaxPage {
		return usageError(fmt.Sprintf("--limit is from 1 to %d; for more, use --all", api.MaxPage))
	}
	return nil
}

// A pagedList is a list that the daemon gives a page at a time, oldest first.
type pagedList[T any] struct {
	fetch func(context.Context, core.Page) ([]T, error)
	order func(T) uint64
	none  string
	table func([]T) *console.Table
}

func (l pagedList[T]) print(ctx context.Context, c *cli, f pageFlags) error {
	if f.all {
		return l.printAll(ctx, c, f.page)
	}
	if err := f.check(); err != nil {
		return err
	}
	entries, err := l.fetch(ctx, f.page)
	if err != nil {
		return err
	}
	return printLatest(c, entries, f.page.Limit, l.none, l.table)
}

// printLatest prints the end of a list, and says so if there may be more.
func printLatest[T any](c *cli, entries []T, limit int, none string, table func([]T) *console.Table) error {
	return printList(c, entries, none, func(entries []T) {
		c.out.Table(table(entries))
		if len(entries) == limit {
			c.out.Line(console.Faint.Of(fmt.Sprintf("These are the latest %d; --all lists everything.", limit)))
		}
	})
}

// printAll holds one page at a time, however long the list.
func (l pagedList[T]) printAll(ctx context.Context, c *cli, page core.Page) error {
	page.Forward, page.Limit = true, api.MaxPage
	array := console.NewArray[T](c.out)
	for {
		entries, err := l.fetch(ctx, page)
		if err != nil {
			return err
		}
		switch {
		case c.json:
			if err := array.Add(entries); err != nil {
				return err
			}
		case len(entries) == 0 && page.After == 0:
			c.out.Say(l.none)
		default:
			c.out.Table(l.table(entries))
		}
		if len(entries) == 0 {
			break
		}
		if err := c.out.Flush(); err != nil {
			return err
		}
		page.After = l.order(entries[len(entries)-1])
	}
	if c.json {
		array.Close()
	}
	return nil
}
