package main

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"mcagent/internal/api"
)

func (c *cli) metricsCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "metrics",
		Short: "Print the daemon's Prometheus metrics",
		Long: `Print the metrics that the daemon serves at /metrics on its socket, and on a port
if it is run with --metrics.`,
		Example: "  mcagent metrics\n  mcagent metrics | grep dropped",
		Args:    arguments(),
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, _ []string) error {
			if c.json {
				return usageError("metrics have Prometheus's format only: use 'mcagent status --json'")
			}
			text, err := daemon.Metrics(ctx)
			for line := range strings.Lines(string(text)) {
				c.out.Say(strings.TrimSuffix(line, "\n"))
			}
			return err
		}),
	}
}
