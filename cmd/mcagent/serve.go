package main

import (
	"context"
	"log/slog"
	"sync"

	"github.com/spf13/cobra"

	"mcagent/internal/server"
	"mcagent/internal/server/setup"
)

const (
	defaultServerConfig = "/etc/mcagent/server.toml"
	defaultServerState  = "/var/lib/mcagent-server"
)

type serveFlags struct {
	config, state string
	level         slog.Level
}

func (c *cli) serveCommand() *cobra.Command {
	var f serveFlags
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the network side: MCData server, content server and message store",
		Long: `Run the fleet's server in the foreground, from the server.toml that
'mcagent provision --server HOST' wrote.

SIGHUP reads it again, but for the listeners, the domain and [store]; a bad file
is refused, and the old one stays. SIGTERM and Ctrl-C let the requests in progress
finish, and exit.`,
		Example: "  mcagent serve --config fleet/server.toml --state server",
		Args:    arguments(),
		RunE:    func(cmd *cobra.Command, _ []string) error { return c.serve(cmd.Context(), f) },
	}
	flags := cmd.Flags()
	flags.StringVar(&f.config, "config", defaultServerConfig, "the server's configuration `file`")
	flags.StringVar(&f.state, "state", defaultServerState, "the `folder` for what it stores; it is created if missing")
	logLevelFlag(cmd, &f.level)
	completeFlag(cmd, "config", tomlFiles)
	completeFlag(cmd, "state", folders)
	return cmd
}

func (c *cli) serve(ctx context.Context, f serveFlags) error {
	ctx, hangups, restoreSignals := daemonSignals(ctx)
	defer restoreSignals()
	config, err := setup.Load(f.config)
	if err != nil {
		return err
	}
	log := c.logger(f.level)
	log.Info("starting", "version", thisBuild().Version)
	ctx, stop := context.WithCancel(ctx)
	var reloading sync.WaitGroup
	defer reloading.Wait()
	defer stop()
	return server.Run(ctx, config, f.state, log, func(s *server.Server) {
		reloading.Go(func() {
			reloadOnHangup(ctx, log, hangups, func() {
				config, err := setup.Load(f.config)
				if err == nil {
					err = s.Reload(config)
				}
				if err != nil {
					log.Warn("the new configuration was refused, and the old one stays in use", "error", err)
				}
			})
		})
	})
}
