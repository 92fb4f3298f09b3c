package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"mcagent/internal/api"
	"mcagent/internal/console"
	"mcagent/internal/core"
	"mcagent/mcdata"
)

func (c *cli) watchCommand() *cobra.Command {
	var seq uint64
	cmd := &cobra.Command{
		Use:   "watch",
		Short: "Follow messages, alerts, peers and warnings as they change",
		Long: `Follow changes until interrupted. A message appears when it is sent or received,
and again whenever it changes. With --json each line is one event.`,
		Example: `  mcagent watch
  mcagent watch --since 0 --json | jq 'select(.type == "alert")'`,
		Args: arguments(),
	}
	cmd.RunE = c.withDaemon(func(ctx context.Context, daemon *api.Client, _ []string) error {
		if cmd.Flags().Changed("since") {
			return c.watch(ctx, daemon, &seq)
		}
		return c.watch(ctx, daemon, nil)
	})
	cmd.Flags().Uint64Var(&seq, "since", 0, "first replay what changed after the event `SEQ`; 0 replays everything")
	return cmd
}

func (c *cli) watch(ctx context.Context, daemon *api.Client, since *uint64) error {
	names, err := c.directory(ctx, daemon)
	if err != nil {
		return err
	}
	last := since
	err = daemon.Watch(ctx, since, func(events []core.Event) error {
		for _, event := range events {
			if !c.json {
				printEvent(c.out, event, names)
			} else if err := console.JSONLine(c.out, event); err != nil {
				return err
			}
			last = &event.Seq
		}
		return c.out.Flush()
	})
	if errors.Is(err, api.ErrStreamEnded) && last != nil {
		return fmt.Errorf("%w; once it is back, 'mcagent watch --since %d' misses nothing", err, *last)
	}
	return err
}

func printEvent(p *console.Printer, event core.Event, names directory) {
	line := func(subject string, detail console.Span) {
		p.Line(console.Faint.Of(fmt.Sprintf("%s  %-7s  ", time.Now().Format(time.TimeOnly), event.Type)), console.Plain(subject), detail)
	}
	switch {
	case event.Message != nil:
		m := *event.Message
		line(fmt.Sprintf("%s  %s to %s: ", shortID(m.ID), displayName(m.FromName, m.From), displayName(m.ToName, m.To)), summary(m))
	case event.Payload != nil:
		m := *event.Payload
		line(fmt.Sprintf("%s  %s to application %s: ", shortID(m.ID), displayName(m.FromName, m.From), applicationName(m.Application)), summary(m))
	case event.Alert != nil:
		a := *event.Alert
		state := alertState(a, names)
		line(displayName(a.UserName, a.User)+" in "+displayName(a.GroupName, a.Group)+": ",
			state.Style.Of(join(state.Text, when(a.Position != nil, "at "+place(a.Position)),
				when(len(a.Acknowledged) > 0, "acknowledged by "+join(names.names(a.Acknowledged)...)))))
	case event.Peer != nil:
		state := presence(*event.Peer)
		state.Text += when(event.Peer.Present && !event.Peer.HearsMe, ", has not heard us")
		line(displayName(event.Peer.Name, event.Peer.ID)+": ", state)
	case event.Group != nil && event.Group.Adhoc != nil:
		g := event.Group
		line(displayName(g.Name, g.ID)+": ad hoc, "+join(console.Count(len(g.Members), "member"), adhocState(g.Adhoc))+", ", groupState(g.State, names))
	case event.Group != nil:
		line(displayName(event.Group.Name, event.Group.ID)+": ", groupState(event.Group.State, names))
	case event.Session != nil:
		s := *event.Session
		line(displayName(s.Name, s.With)+": ", console.Plain(join(sessionState(s), when(s.Priority != mcdata.Normal, s.Priority.String()))))
	case event.Health != nil:
		if len(event.Health.Warnings) == 0 {
			line("", console.Good.Of("no warnings"))
		}
		for _, warning := range event.Health.Warnings {
			line(warning.Code+": ", console.Caution.Of(warning.Message))
		}
	}
}
