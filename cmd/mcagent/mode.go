package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"mcagent/internal/api"
	"mcagent/internal/core"
)

func (c *cli) modeCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "mode [auto|off-network]",
		Short: "Choose whether the network is used when there is one",
		Long: `In auto, the device uses the network whenever it has coverage. In off-network it
uses only the sidelink, and uploads wait. The choice survives a restart, and needs
the bundle's profile.allow_manual_switch. With no argument, show the mode.`,
		Example:           "  mcagent mode off-network\n  mcagent mode auto",
		Args:              arguments("[MODE]"),
		ValidArgsFunction: oneOf(string(core.Auto), string(core.OffNetwork)),
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, args []string) (err error) {
			var modem core.Modem
			switch mode := core.Mode(optional(args)); {
			case len(args) == 0:
				modem, err = daemon.Modem(ctx)
			case mode == core.Auto || mode == core.OffNetwork:
				modem, err = daemon.SetMode(ctx, mode)
			default:
				return usageError(fmt.Sprintf("%q is not a mode: use auto or off-network", mode))
			}
			if err != nil {
				return err
			}
			return printOne(c, modem, func(m core.Modem) {
				if m.Mode == core.OffNetwork {
					c.out.Say("The mode is off-network: the device uses only the sidelink, and uploads wait.")
				} else {
					c.out.Say("The mode is auto: the device uses the network whenever it has coverage.")
				}
			})
		}),
	}
}
