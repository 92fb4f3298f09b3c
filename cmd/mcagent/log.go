package main

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"mcagent/internal/agent"
	"mcagent/internal/api"
	"mcagent/internal/console"
	"mcagent/internal/core"
	"mcagent/internal/store"
)

// wholeLog is the most that the event log holds.
func wholeLog() int { return len(core.Topics()) * store.LogLimit }

func (c *cli) logCommand() *cobra.Command {
	var q core.LogQuery
	var all bool
	var state string
	cmd := &cobra.Command{
		Use:   "log",
		Short: "Show what has happened: alerts, peers, coverage, warnings, restarts",
		Long: `Show the device's event log, oldest first. It survives restarts, keeps the latest
1000 entries on each topic, and holds no message's text. Times are by the clock
as it was then. If no daemon is running, the log is read from the state folder.`,
		Example: "  mcagent log\n  mcagent log --topic alert --all\n  sudo mcagent log --state /var/lib/mcagent",
		Args:    arguments(),
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, _ []string) error {
			if all {
				q.Limit = wholeLog()
			} else if q.Limit < 1 {
				return usageError("--limit must be at least 1")
			}
			entries, err := eventLog(ctx, daemon, state, q)
			if err != nil {
				return err
			}
			return printList(c, entries, "Nothing has been logged.", c.printLog)
		}),
	}
	var topics []string
	for _, topic := range core.Topics() {
		topics = append(topics, string(topic))
	}
	flags := cmd.Flags()
	flags.StringVar((*string)(&q.Topic), "topic", "", "only this `topic`: "+join(topics...))
	flags.IntVar(&q.Limit, "limit", 50, "how many of the latest to show")
	flags.BoolVar(&all, "all", false, "show all that is kept")
	flags.StringVar(&state, "state", defaultState, "the state `folder`, if no daemon is running")
	cmd.MarkFlagsMutuallyExclusive("limit", "all")
	completeFlag(cmd, "topic", oneOf(topics...))
	completeFlag(cmd, "state", folders)
	return cmd
}

// eventLog asks the daemon, page by page, or else reads the state folder.
func eventLog(ctx context.Context, daemon *api.Client, state string, q core.LogQuery) (entries []core.LogEntry, err error) {
	for page := q; len(entries) < q.Limit; page.Before = entries[0].Order {
		page.Limit = min(q.Limit-len(entries), api.MaxPage)
		older, err := daemon.Log(ctx, page)
		if errors.Is(err, api.ErrNoDaemon) {
			stored, unread := agent.ReadLog(state, q)
			if unread != nil {
				return nil, errors.Join(err, errors.New("Nor can the log be read from --state: "+unread.Error()))
			}
			return stored, nil
		}
		if entries = slices.Concat(older, entries); err != nil || len(older) < page.Limit {
			return entries, err
		}
	}
	return entries, nil
}

func (c *cli) printLog(entries []core.LogEntry) {
	table := console.NewTable("TIME", "TOPIC", "EVENT")
	for _, e := range entries {
		text := console.Plain(e.Text)
		switch {
		case e.Topic == core.AlertTopic && e.Event != "cancelled":
			text.Style = console.Danger
		case e.Event == "raised" || e.Event == "recovered":
			text.Style = console.Caution
		}
		table.Row(console.Plain(e.Time.Local().Format(time.DateTime)), console.Plain(string(e.Topic)), text)
	}
	c.out.Table(table)
}
