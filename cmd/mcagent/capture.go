package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"mcagent/internal/api"
	"mcagent/internal/console"
	"mcagent/internal/dissect"
)

type captureFlags struct {
	iface, bundle, file string
	count               int
	duration            time.Duration
	fields              bool
}

func (c *cli) captureCommand() *cobra.Command {
	var f captureFlags
	cmd := &cobra.Command{
		Use:   "capture",
		Short: "Show the sidelink's traffic as it passes, or write it to a file",
		Long: `Show mcagent's traffic on the sidelink, in both directions, until Ctrl-C. It needs
root or CAP_NET_RAW, and sends nothing. With --interface it needs no daemon.

With --config it also opens the fleet's catch-up frames. It never decrypts a message.`,
		Example: `  sudo mcagent capture
  sudo mcagent capture --config /etc/mcagent/mcagent.toml --fields --count 5
  sudo mcagent capture --interface wlan0 --write air.pcapng --duration 1m`,
		Args: arguments(),
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, _ []string) error {
			if f.count < 0 || f.duration < 0 {
				return usageError("--count and --duration must not be negative")
			}
			stream, configured, err := newStream(f.bundle)
			if err != nil {
				return err
			}
			if f.iface == "" {
				status, err := daemon.Status(ctx)
				if f.iface = cmp.Or(status.Sidelink.Interface, configured); f.iface == "" {
					return fmt.Errorf("%w\nOr name the sidelink with --interface", cmp.Or(err, errors.New("the daemon has no sidelink")))
				}
			}
			return c.capture(ctx, stream, f)
		}),
	}
	flags := cmd.Flags()
	flags.StringVar(&f.iface, "interface", "", "the sidelink's `name` (default: the daemon's, or else the bundle's)")
	flags.StringVar(&f.bundle, "config", "", "a bundle `file`, for the fleet's port and key")
	flags.StringVarP(&f.file, "write", "w", "", "write pcapng to a new `file`, or to standard output for -")
	flags.IntVar(&f.count, "count", 0, "stop after `N` datagrams")
	flags.DurationVar(&f.duration, "duration", 0, "stop after this `duration`, as 30s")
	flags.BoolVar(&f.fields, "fields", false, "explain each datagram field by field")
	completeFlag(cmd, "interface", interfaceNames)
	return cmd
}

func (c *cli) capture(ctx context.Context, stream *dissect.Stream, f captureFlags) (err error) {
	ctx, stop := untilInterrupted(ctx)
	defer stop()
	if f.duration > 0 {
		defer time.AfterFunc(f.duration, stop).Stop()
	}
	tap, err := dissect.OpenTap(f.iface)
	if err != nil {
		return err
	}
	defer tap.Close()
	var write func(dissect.Packet) error
	if f.file != "" {
		destination := c.stdout
		if f.file != "-" {
			file, openErr := os.OpenFile(f.file, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
			if openErr != nil {
				return fmt.Errorf("%w: give --write the name of a new file", openErr)
			}
			defer func() { err = errors.Join(err, file.Close()) }()
			destination = io.Writer(file)
		}
		if write, err = dissect.WriteCapture(destination); err != nil {
			return err
		}
	}
	fmt.Fprintf(c.stderr, "Listening on %s.\n", console.Escape(f.iface))
	seen := 0
	defer func() { fmt.Fprintf(c.stderr, "Captured %s.\n", console.Count(seen, "datagram")) }()
	return tap.Read(ctx, func(p dissect.Packet) error {
		d, ours := stream.Take(p)
		if d != nil {
			if seen++; seen == f.count {
				stop()
			}
		}
		switch {
		case ours && write != nil:
			return write(p)
		case d == nil:
			return nil
		case c.json:
			return console.JSONLine(c.out, d)
		}
		c.printDatagram(*d, !f.fields)
		return c.out.Flush()
	})
}
