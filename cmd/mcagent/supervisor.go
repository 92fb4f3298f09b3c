package main

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
	"golang.org/x/sys/unix"

	"mcagent/internal/agent"
	"mcagent/internal/config"
	"mcagent/internal/health"
	"mcagent/internal/metrics"
)

// A supervisor stands between the agent and whatever started it: it reloads the
// bundle on request, and tells systemd how the agent is doing.
type supervisor struct {
	agent *agent.Agent
	log   *slog.Logger
	flags runFlags
}

// daemonSignals returns a context that SIGTERM and SIGINT end, and the SIGHUPs.
func daemonSignals(ctx context.Context) (context.Context, <-chan os.Signal, context.CancelFunc) {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	// Losing the reader of the log must not end the daemon. Ignoring the signal
	// instead would be inherited by applications.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	ctx, restore := untilInterrupted(ctx)
	return ctx, hangups, restore
}

// notifySystemd does nothing unless systemd is listening.
func notifySystemd(log *slog.Logger, state string) {
	if _, err := daemon.SdNotify(false, state); err != nil {
		log.Warn("cannot notify systemd", "error", err)
	}
}

func (s supervisor) supervise(ctx context.Context, hangups <-chan os.Signal) {
	if s.agent.Turning(ctx) == nil {
		reloadOnHangup(ctx, s.log, hangups, func() { s.reload(ctx) })
	}
}

// reloadOnHangup tells systemd that the service is ready, and of each reload, until ctx ends.
func reloadOnHangup(ctx context.Context, log *slog.Logger, hangups <-chan os.Signal, reload func()) {
	defer notifySystemd(log, daemon.SdNotifyStopping)
	log.Info("ready")
	for {
		notifySystemd(log, daemon.SdNotifyReady)
		select {
		case <-ctx.Done():
			return
		case <-hangups:
		}
		var now unix.Timespec
		_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // Linux always has this clock
		notifySystemd(log, fmt.Sprintf("%s\nMONOTONIC_USEC=%d", daemon.SdNotifyReloading, now.Nano()/1000))
		reload()
	}
}

func (s supervisor) reload(ctx context.Context) {
	bundle, err := s.flags.load()
	if err == nil {
		err = s.agent.Reload(ctx, bundle)
	}
	s.checkExposure()
	if err != nil {
		s.agent.Warn(string(health.BundleRefused), "The new bundle was refused, and the old one stays in use: "+
			strings.ReplaceAll(err.Error(), "\n", "; ")+". Correct it, and reload again.")
		return
	}
	s.agent.Warn(string(health.BundleRefused), "")
	s.log.Info("reloaded the bundle", "file", s.flags.config)
}

func (s supervisor) checkExposure() {
	s.agent.Warn(string(health.BundleExposed), when(config.Exposed(s.flags.config), fmt.Sprintf(
		"Other users can read %[1]s, which holds this device's keys. Run 'chmod 600 %[1]s', and reload.", s.flags.config)))
}

// feedWatchdog feeds systemd's watchdog only for as long as the engine takes turns.
func (s supervisor) feedWatchdog(ctx context.Context) {
	limit, err := daemon.SdWatchdogEnabled(false)
	if err != nil {
		s.log.Warn("cannot read the watchdog's settings", "error", err)
	}
	if limit <= 0 {
		return
	}
	ticker := time.NewTicker(limit / 3)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		if s.agent.Turning(ctx) == nil {
			notifySystemd(s.log, daemon.SdNotifyWatchdog)
		}
	}
}

// serveMetrics never stops the daemon: a port that is taken is only a warning.
func (s supervisor) serveMetrics(ctx context.Context) {
	if !s.flags.metrics.IsValid() {
		return
	}
	metrics.Serve(ctx, s.flags.metrics, s.agent, func(err error) {
		s.agent.Warn(string(health.MetricsPort), when(err != nil, fmt.Sprintf(
			"metrics cannot be served (%v): stop the program that has the port, or give --metrics another address", err)))
	})
}
