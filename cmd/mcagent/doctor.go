package main

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"mcagent/internal/api"
	"mcagent/internal/console"
	"mcagent/internal/doctor"
)

// setupFlags say how the daemon is run, for when it cannot be asked.
type setupFlags struct{ config, state, iface, modem string }

func (f *setupFlags) addTo(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.config, "config", "", "the bundle's `file` (default the daemon's, then "+defaultConfig+")")
	flags.StringVar(&f.state, "state", "", "the state `folder` (default the daemon's, then "+defaultState+")")
	flags.StringVar(&f.iface, "interface", "", "the sidelink's `name` (default the daemon's, then the bundle's)")
	flags.StringVar(&f.modem, "modem", "", "the modem's `spec` (default the daemon's, then the bundle's)")
	completeFlag(cmd, "config", tomlFiles)
	completeFlag(cmd, "state", folders)
	completeFlag(cmd, "interface", interfaceNames)
	completeFlag(cmd, "modem", modemSpecs)
}

func (f setupFlags) gather(ctx context.Context, daemon *api.Client) (*doctor.Evidence, error) {
	modem, err := parseLinks(f.iface, f.modem)
	if err != nil {
		return nil, err
	}
	return doctor.Gather(ctx, daemon, doctor.Setup{Config: f.config, State: f.state, Interface: f.iface, Modem: modem},
		doctor.Setup{Config: defaultConfig, State: defaultState}), nil
}

func (c *cli) doctorCommand() *cobra.Command {
	var f setupFlags
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Find what is wrong with this device, and say how to mend it",
		Long: `Check the device in order, from its bundle out to the network. Whatever would
only follow from an earlier fault is skipped, so mend the first and run it again.

A running daemon says how it was started. If none is running, give the flags that
'mcagent run' would get, and use sudo if the bundle is not yours.

Exit status: 1 if there is a fault; 0 if there are at most warnings.`,
		Example: "  mcagent doctor\n  sudo mcagent doctor --interface wlan0\n  mcagent doctor --json | jq '.findings[] | select(.remedy)'",
		Args:    arguments(),
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, _ []string) error {
			evidence, err := f.gather(ctx, daemon)
			if err != nil {
				return err
			}
			d := evidence.Judge()
			if err := cmp.Or(printOne(c, d, func(d doctor.Diagnosis) { printDiagnosis(c.out, d) }), c.out.Flush()); err != nil || d.OK {
				return err
			}
			return fmt.Errorf("found %s", console.Count(d.Count(doctor.Fault), "fault"))
		}),
	}
	f.addTo(cmd)
	return cmd
}

func printDiagnosis(p *console.Printer, d doctor.Diagnosis) {
	const indent = len("FAULT  permissions  ")
	marks := map[doctor.Level]console.Span{doctor.OK: console.Good.Of("ok     "), doctor.Skipped: console.Faint.Of("-      "),
		doctor.Warning: console.Caution.Of("WARN   "), doctor.Fault: console.Danger.Of("FAULT  ")}
	paragraph := func(mark console.Span, name string, text console.Span) {
		for part := range strings.Lines(text.Text) {
			for _, line := range console.Wrap(strings.TrimSuffix(part, "\n"), screenColumns-indent) {
				p.Line(mark, console.Plain(fmt.Sprintf("%-*s", indent-len(mark.Text), name)), text.Style.Of(line))
				mark, name = console.Span{}, ""
			}
		}
	}
	for rest := d.Findings; len(rest) > 0; {
		f := rest[0]
		if rest = rest[1:]; f.Level != doctor.Skipped {
			paragraph(marks[f.Level], f.Check, console.Plain(f.Detail))
			paragraph(console.Span{}, "", console.Strong.Of(when(f.Remedy != "", "Remedy: "+f.Remedy)))
			continue
		}
		// Checks that are skipped for one reason share a line, so that the fault stays on the screen.
		var also []string
		for ; len(rest) > 0 && rest[0].Level == f.Level && rest[0].Detail == f.Detail; rest = rest[1:] {
			also = append(also, rest[0].Check)
		}
		paragraph(marks[f.Level], f.Check, console.Faint.Of(when(len(also) > 0, "and "+join(also...)+" ")+"skipped: "+f.Detail))
	}
	if d.OK {
		p.Say("No fault found" + when(d.Count(doctor.Warning) > 0, ", but "+console.Count(d.Count(doctor.Warning), "warning")) + ".")
	}
}
