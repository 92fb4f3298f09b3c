package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"mcagent/internal/api"
	"mcagent/internal/console"
	"mcagent/internal/core"
	"mcagent/mcdata"
)

const (
	maxPingCount = 10000
	// leastInterval stays above the pace at which a device answers.
	leastInterval = 100 * time.Millisecond
)

type pingFlags struct {
	count             int
	interval, timeout time.Duration
}

type pingSummary struct {
	ID       mcdata.ID   `json:"id"`
	Name     string      `json:"name"`
	Sent     int         `json:"sent"`
	Received int         `json:"received"`
	Loss     float64     `json:"loss"` // from 0 to 1
	Echoes   []core.Echo `json:"echoes"`
}

func (c *cli) pingCommand() *cobra.Command {
	var f pingFlags
	cmd := &cobra.Command{
		Use:   "ping NAME",
		Short: "Test the way to a user's device, over any number of hops",
		Long: `Send pings that are signed and relayed as messages are, and show each one's path
and round trip. Nothing repeats a ping, so it shows the loss that catch-up
repairs for a message. The user at the other end sees nothing.

Exit status: 0 if any is answered, and otherwise 1.`,
		Example:           "  mcagent ping ben\n  mcagent ping truck7 --count 20 --interval 200ms",
		Args:              arguments("NAME"),
		ValidArgsFunction: c.completeArgument(userNames),
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, args []string) error {
			return c.ping(ctx, daemon, args[0], f)
		}),
	}
	cmd.Flags().IntVarP(&f.count, "count", "c", 4, "how many pings to send")
	cmd.Flags().DurationVar(&f.interval, "interval", 500*time.Millisecond, "the least time between two")
	cmd.Flags().DurationVar(&f.timeout, "timeout", api.PingTimeout, "how long to wait for each answer")
	return cmd
}

func (c *cli) ping(ctx context.Context, daemon *api.Client, name string, f pingFlags) error {
	switch {
	case f.count < 1 || f.count > maxPingCount:
		return usageError(fmt.Sprintf("--count must be from 1 to %d", maxPingCount))
	case f.interval < leastInterval:
		return usageError(fmt.Sprintf("--interval must be at least %v", leastInterval))
	case f.timeout <= 0 || f.timeout > core.MaxPingTimeout:
		return usageError(fmt.Sprintf("--timeout must be above 0 and at most %v", core.MaxPingTimeout))
	}
	names, err := c.directory(ctx, daemon)
	if err = cmp.Or(checkText(name), err); err != nil {
		return err
	}
	ctx, restore := signal.NotifyContext(ctx, os.Interrupt) // so that Ctrl-C still gives the summary
	defer restore()
	var s pingSummary
	for due := time.Now(); s.Sent < f.count; {
		select {
		case <-time.After(time.Until(due)):
		case <-ctx.Done():
		}
		due = time.Now().Add(f.interval)
		echo, err := daemon.Ping(ctx, name, f.timeout)
		if ctx.Err() != nil && s.Sent > 0 {
			break
		} else if err != nil {
			return err
		}
		if s.ID, s.Name, s.Sent, s.Echoes = echo.ID, echo.Name, s.Sent+1, append(s.Echoes, echo); echo.Answered {
			s.Received++
		}
		if !c.json {
			c.out.Line(console.Faint.Of(fmt.Sprintf("%-3d ", s.Sent)), describeEcho(echo, names))
			if err := c.out.Flush(); err != nil {
				return err
			}
		}
	}
	s.Loss = float64(s.Sent-s.Received) / float64(s.Sent)
	if err := cmp.Or(printOne(c, s, c.printPingSummary), c.out.Flush()); err != nil || s.Received > 0 {
		return err
	}
	return fmt.Errorf("%s did not answer: 'mcagent peers --map' shows who is in reach, and 'mcagent doctor' looks for a fault", s.Name)
}

func milliseconds(seconds float64) string { return fmt.Sprintf("%.1f ms", 1000*seconds) }

func describeEcho(e core.Echo, names directory) console.Span {
	if !e.Answered {
		return console.Caution.Of("no answer")
	}
	path := describeRoute(e.Out, names)
	back := slices.Clone(e.Back.Via)
	if slices.Reverse(back); e.Back.Hops != e.Out.Hops || !slices.Equal(back, e.Out.Via) {
		path = "out " + path + "; back " + describeRoute(e.Back, names)
	}
	return console.Plain(fmt.Sprintf("%s in %s, %s", e.Name, milliseconds(e.RoundTrip), path))
}

func describeRoute(r core.Route, names directory) string {
	if r.Hops == 1 {
		return "direct"
	}
	relays := names.names(r.Via)
	for i, name := range relays {
		relays[i] = cmp.Or(name, "a stranger")
	}
	return fmt.Sprintf("%d hops via %s%s", r.Hops, strings.Join(relays, " > "), when(len(relays) < r.Hops-1, " > …"))
}

func (c *cli) printPingSummary(s pingSummary) {
	line := fmt.Sprintf("%d sent, %d answered, %.0f%% lost", s.Sent, s.Received, 100*s.Loss)
	var trips []float64
	for _, echo := range s.Echoes {
		if echo.Answered {
			trips = append(trips, echo.RoundTrip)
		}
	}
	if slices.Sort(trips); len(trips) > 0 {
		line += fmt.Sprintf("; round trip %s, from %.1f to %.1f", milliseconds(trips[len(trips)/2]), 1000*trips[0], 1000*trips[len(trips)-1])
	}
	c.out.Say(line)
}
