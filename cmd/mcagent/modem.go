package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"mcagent/hal"
	"mcagent/internal/api"
	"mcagent/internal/console"
	"mcagent/internal/core"
)

func (c *cli) modemCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "modem",
		Short: "Show the modem, and why there is no coverage",
		Long: `Show the modem's state. The device is in coverage when the modem is registered,
data is up and the server answers. The sidelink runs either way.`,
		Example: "  mcagent modem\n  mcagent modem --json | jq .reason.code",
		Args:    arguments(),
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, _ []string) error {
			modem, err := daemon.Modem(ctx)
			if err != nil {
				return err
			}
			return printOne(c, modem, c.printModem)
		}),
	}
}

func (c *cli) printModem(m core.Modem) {
	s, table := m.State, console.NewTable()
	network := console.Good
	if m.Reason.Code != "" {
		network = console.Caution
	}
	table.Field("Network", network.Of(string(m.Network)))
	for _, row := range [][2]string{
		{"Reason", when(m.Reason.Code != "", fmt.Sprintf("%s (%s)", m.Reason.Cause, m.Reason.Code))},
		{"Remedy", m.Reason.Remedy},
		{"Mode", string(m.Mode)},
		{"Driver", m.Driver},
		{"Modem", join(strings.TrimSpace(s.Manufacturer+" "+s.Model), s.Revision, when(s.IMEI != "", "IMEI "+s.IMEI))},
		{"SIM", string(s.SIM)},
		{"Radio", join(string(s.Registration), s.Operator, string(s.Technology), when(s.Roaming, "roaming"))},
		{"Signal", signalLevels(s.Signal)},
		{"Data", when(s.Present, dataConnection(s.Data))},
		{"Server", m.Server},
	} {
		table.Field(row[0], console.Plain(row[1]))
	}
	c.out.Table(table)
}

func signalLevels(s hal.Signal) string {
	return join(when(s.RSSI != 0, fmt.Sprintf("RSSI %g dBm", s.RSSI)), when(s.RSRP != 0, fmt.Sprintf("RSRP %g dBm", s.RSRP)),
		when(s.RSRQ != 0, fmt.Sprintf("RSRQ %g dB", s.RSRQ)))
}

func dataConnection(d hal.Connection) string {
	if !d.Connected {
		return "down"
	}
	return join("up", when(d.APN != "", "APN "+string(d.APN)), d.Interface, when(d.IPv4.IsValid(), d.IPv4.String()), when(d.IPv6.IsValid(), d.IPv6.String()))
}
