package main

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
	"golang.org/x/sys/unix"

	"mcagent/internal/agent"
	"mcagent/internal/config"
)

// A supervisor stands between the agent and whatever started it: it reloads the
// bundle on request, and tells systemd how the agent is doing.
type supervisor struct {
	agent *agent.Agent
	log   *slog.Logger
	flags runFlags
}

// notify does nothing unless systemd is listening.
func (s supervisor) notify(state string) {
	if _, err := daemon.SdNotify(false, state); err != nil {
		s.log.Warn("cannot notify systemd", "error", err)
	}
}

func (s supervisor) supervise(ctx context.Context, hangups <-chan os.Signal) {
	defer s.notify(daemon.SdNotifyStopping)
	if s.agent.Turning(ctx) != nil {
		return
	}
	s.log.Info("ready")
	for {
		s.notify(daemon.SdNotifyReady)
		select {
		case <-ctx.Done():
			return
		case <-hangups:
		}
		var now unix.Timespec
		_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // Linux always has this clock
		s.notify(fmt.Sprintf("%s\nMONOTONIC_USEC=%d", daemon.SdNotifyReloading, now.Nano()/1000))
		s.reload(ctx)
	}
}

func (s supervisor) reload(ctx context.Context) {
	bundle, err := s.flags.load()
	if err == nil {
		err = s.agent.Reload(ctx, bundle)
	}
	s.checkExposure()
	if err != nil {
		s.agent.Warn("bundle-refused", "The new bundle was refused, and the old one stays in use: "+
			strings.ReplaceAll(err.Error(), "\n", "; ")+". Correct it, and reload again.")
		return
	}
	s.agent.Warn("bundle-refused", "")
	s.log.Info("reloaded the bundle", "file", s.flags.config)
}

func (s supervisor) checkExposure() {
	s.agent.Warn("bundle-exposed", when(config.Exposed(s.flags.config), fmt.Sprintf(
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
			s.notify(daemon.SdNotifyWatchdog)
		}
	}
}
