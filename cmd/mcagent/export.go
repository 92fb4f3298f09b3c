package main

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"mcagent/internal/api"
	"mcagent/internal/console"
	"mcagent/internal/core"
	"mcagent/internal/timeline"
)

type exportFlags struct{ format, since, until, group string }

func (c *cli) exportCommand() *cobra.Command {
	var f exportFlags
	cmd := &cobra.Command{
		Use:   "export",
		Short: "Write the incident's timeline as CSV or JSON",
		Long: `Write this device's messages and alerts to standard output, in the order in which
they were sent. Times are by this device's clock as it is set now, in UTC.

A TIME is a duration before now (90m), the last time that the clock showed 09:30,
a date (2026-03-14), a local time ("2026-03-14 09:30"), or RFC 3339. In the CSV, an
apostrophe stands before anything that a spreadsheet could take for a formula.`,
		Example: `  mcagent export --format csv > incident.csv
  mcagent export --format json --group engine7 --since 2h`,
		Args: arguments(),
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, _ []string) error { return c.export(ctx, daemon, f) }),
	}
	cmd.Flags().StringVar(&f.format, "format", "", "`csv` (the default) or json")
	cmd.Flags().StringVar(&f.since, "since", "", "only from this `TIME` on")
	cmd.Flags().StringVar(&f.until, "until", "", "only before this `TIME`")
	cmd.Flags().StringVar(&f.group, "group", "", "only one group's, by `name`")
	completeFlag(cmd, "format", oneOf("csv", "json"))
	completeFlag(cmd, "group", c.completion(anyNames))
	return cmd
}

// parseMoment returns the zero time for no text.
func parseMoment(flag, text string, now time.Time) (time.Time, error) {
	if ago, err := time.ParseDuration(text); err == nil {
		return now.Add(-ago.Abs()), nil
	}
	for _, layout := range []string{time.RFC3339, time.DateTime, "2006-01-02 15:04", "2006-01-02T15:04:05", "2006-01-02T15:04", time.DateOnly} {
		if t, err := time.ParseInLocation(layout, text, time.Local); err == nil {
			return t, nil
		}
	}
	for _, layout := range []string{time.TimeOnly, "15:04"} {
		if clock, err := time.Parse(layout, text); err == nil {
			t := time.Date(now.Year(), now.Month(), now.Day(), clock.Hour(), clock.Minute(), clock.Second(), 0, now.Location())
			if t.After(now) {
				t = t.AddDate(0, 0, -1)
			}
			return t, nil
		}
	}
	if text == "" {
		return time.Time{}, nil
	}
	return time.Time{}, usageError(fmt.Sprintf(`%s %q is not a time: write 90m, 09:30, 2026-03-14 or "2026-03-14 09:30"`, flag, text))
}

func (c *cli) export(ctx context.Context, daemon *api.Client, f exportFlags) error {
	format := strings.ToLower(f.format)
	if !slices.Contains([]string{"", "csv", "json"}, format) {
		return usageError(fmt.Sprintf("--format %q is unknown: use csv or json", f.format))
	}
	now := time.Now()
	since, err := parseMoment("--since", f.since, now)
	if err != nil {
		return err
	}
	until, err := parseMoment("--until", f.until, now)
	if err != nil {
		return err
	} else if !until.IsZero() && !since.Before(until) {
		return usageError(fmt.Sprintf("--since (%s) is not before --until (%s): swap them, or give the dates", since.Local().Format(time.DateTime), until.Local().Format(time.DateTime)))
	}
	entries, err := gatherTimeline(ctx, daemon, f.group, func(t time.Time) bool { return !t.Before(since) && (until.IsZero() || t.Before(until)) })
	if err != nil {
		return err
	}
	if format == "json" || format == "" && c.json {
		return console.JSON(c.out, entries)
	}
	return timeline.WriteCSV(c.stdout, entries)
}

func gatherTimeline(ctx context.Context, daemon *api.Client, group string, within func(time.Time) bool) ([]timeline.Entry, error) {
	entries := []timeline.Entry{}
	for page := (core.Page{Forward: true, Limit: api.MaxPage, With: group}); ; {
		now := time.Now()
		messages, err := daemon.Messages(ctx, page)
		if err != nil {
			return nil, err
		} else if len(messages) == 0 {
			break
		}
		for _, m := range messages {
			if e := timeline.OfMessage(m, now); within(e.Time) {
				entries = append(entries, e)
			}
		}
		page.After = messages[len(messages)-1].Order
	}
	alerts, err := daemon.Alerts(ctx, true)
	if err != nil {
		return nil, err
	}
	names, err := daemon.Names(ctx)
	for _, a := range alerts {
		if group == "" || core.Answers(group, a.Group, a.GroupName) {
			entries = append(entries, slices.DeleteFunc(timeline.OfAlert(a, names), func(e timeline.Entry) bool { return !within(e.Time) })...)
		}
	}
	slices.SortStableFunc(entries, func(a, b timeline.Entry) int { return a.Time.Compare(b.Time) })
	return entries, err
}
