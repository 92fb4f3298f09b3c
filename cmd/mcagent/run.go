package main

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"mcagent/internal/agent"
	"mcagent/internal/api"
	"mcagent/internal/config"
	"mcagent/internal/driver"
	"mcagent/prose"
)

type runFlags struct {
	config, state string
	iface, rate   string
	modem         string
	level         slog.Level
	metrics       netip.AddrPort
}

func (c *cli) runCommand() *cobra.Command {
	var f runFlags
	cmd := &cobra.Command{
		Use:   "run",
		Short: "Run the daemon",
		Long: `Run the daemon in the foreground. It sends nothing on an interface that neither
the bundle nor --interface names, and waits for one that is missing.

Flags override the bundle. SIGHUP reads the bundle again; a bad one is refused,
and the old one stays. SIGTERM and Ctrl-C say goodbye to the peers and exit.`,
		Example: `  mcagent run --interface wlan0
  mcagent run --interface wlan0 --modem modemmanager
  mcagent run --config fleet/ada.toml --state ada --socket ada.sock \
      --interface pc5 --rate 2mbit`,
		Args: arguments(),
		RunE: func(cmd *cobra.Command, _ []string) error { return c.run(cmd.Context(), f) },
	}
	flags := cmd.Flags()
	flags.StringVar(&f.config, "config", defaultConfig, "the device's bundle, a `file` that 'mcagent provision' wrote")
	flags.StringVar(&f.state, "state", defaultState, "the `folder` for the store; it is created if missing")
	flags.StringVar(&f.iface, "interface", "", "the sidelink: the `name` of an interface that carries IP multicast")
	flags.StringVar(&f.rate, "rate", "", "the channel's `capacity` with link headers, spelt as for tc: 2mbit")
	flags.StringVar(&f.modem, "modem", "", "the way to the network, as a `spec`: netdev:wwan0, modemmanager or at:/dev/ttyUSB2")
	flags.TextVar(&f.metrics, "metrics", netip.AddrPort{}, "also serve Prometheus metrics, to anybody, at this `address`: 127.0.0.1:9464")
	logLevelFlag(cmd, &f.level)
	completeFlag(cmd, "config", tomlFiles)
	completeFlag(cmd, "state", folders)
	completeFlag(cmd, "interface", interfaceNames)
	completeFlag(cmd, "modem", modemSpecs)
	completeFlag(cmd, "metrics", oneOf("127.0.0.1:9464"))
	return cmd
}

// parseLinks checks --interface and --modem, and returns the modem.
func parseLinks(iface, modem string) (driver.Spec, error) {
	if err := config.CheckInterface(iface); err != nil {
		return driver.Spec{}, usageError("--interface: " + err.Error())
	}
	spec, err := driver.Parse(modem)
	if err != nil {
		return driver.Spec{}, usageError("--" + err.Error())
	}
	return spec, nil
}

// load reads the bundle, and lets the flags override it.
func (f runFlags) load() (*config.Bundle, error) {
	rate, err := prose.ParseRate(f.rate)
	if err != nil {
		return nil, usageError("--rate: " + err.Error())
	}
	modem, err := parseLinks(f.iface, f.modem)
	if err != nil {
		return nil, err
	}
	bundle, err := loadBundle(f.config)
	if err != nil {
		return nil, err
	}
	if f.rate != "" {
		bundle.Sidelink.Rate = rate
	}
	if f.modem != "" {
		bundle.Network.Modem = modem
	}
	if f.iface != "" {
		bundle.Sidelink.Interface = f.iface
	}
	if bundle.Sidelink.Interface == "" && !bundle.NetworkOnly() {
		return nil, fmt.Errorf("no interface is named, and mcagent never guesses one: give --interface NAME, or set interface under [sidelink] in %s", f.config)
	}
	return bundle, nil
}

func logLevelFlag(cmd *cobra.Command, level *slog.Level) {
	cmd.Flags().TextVar(level, "log-level", slog.LevelInfo, "the least `level` logged: debug, info, warn or error")
	completeFlag(cmd, "log-level", oneOf("debug", "info", "warn", "error"))
}

func (c *cli) logger(level slog.Level) *slog.Logger {
	options := &slog.HandlerOptions{Level: level}
	if c.json {
		return slog.New(slog.NewJSONHandler(c.stderr, options))
	}
	return slog.New(slog.NewTextHandler(c.stderr, options))
}

func (c *cli) run(ctx context.Context, f runFlags) error {
	ctx, hangups, restoreSignals := daemonSignals(ctx)
	defer restoreSignals()
	bundle, err := f.load()
	if err != nil {
		return err
	}
	log := c.logger(f.level)
	// That path names this very program, even once an upgrade has replaced it.
	checker := []string{"/proc/self/exe", "db", "check", "--json", "--state=" + f.state}
	a, err := agent.Open(agent.Options{Bundle: bundle, ConfigFile: f.config, StateDir: f.state, Log: log, Checker: checker})
	if err != nil {
		return err
	}
	listener, err := api.Listen(ctx, c.socketPath())
	if err != nil {
		return err
	}
	s := supervisor{agent: a, log: log, flags: f}
	log.Info("starting", "version", thisBuild().Version, "user", bundle.User.ID,
		"interface", bundle.Sidelink.Interface, "socket", c.socketPath())

	// The engine outlives the API, so that a request under way learns its outcome.
	engineCtx, stopEngine := context.WithCancel(context.WithoutCancel(ctx))
	defer stopEngine()
	tasks, ctx := errgroup.WithContext(ctx)
	tasks.Go(func() error { return a.Run(engineCtx) })
	s.checkExposure()
	tasks.Go(func() error {
		defer stopEngine()
		return api.Serve(ctx, listener, a, log)
	})
	tasks.Go(func() error {
		s.supervise(ctx, hangups)
		return nil
	})
	tasks.Go(func() error {
		s.feedWatchdog(ctx)
		return nil
	})
	tasks.Go(func() error {
		returnMemory(ctx)
		return nil
	})
	tasks.Go(func() error {
		s.serveMetrics(ctx)
		return nil
	})
	if err := tasks.Wait(); err != nil {
		return err
	}
	log.Info("stopped")
	return nil
}
