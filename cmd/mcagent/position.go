package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"mcagent/internal/api"
	"mcagent/internal/core"
)

func (c *cli) positionCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "position",
		Short:   "Show or set this device's position",
		Example: "  mcagent position\n  mcagent position set 52.52 13.405",
		Args:    arguments(),
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, _ []string) error {
			status, err := daemon.Status(ctx)
			if err != nil {
				return err
			} else if status.Position == nil {
				return errors.New("the position is unknown: give one with 'mcagent position set LAT LON', or name a source under [position] in the bundle")
			}
			return printOne(c, *status.Position, c.printPosition)
		}),
	}
	cmd.AddCommand(c.positionSetCommand())
	return cmd
}

func (c *cli) printPosition(p core.Position) { c.out.Say(placeInFull(&p)) }

func (c *cli) positionSetCommand() *cobra.Command {
	var position core.Position
	var altitude float64
	cmd := &cobra.Command{
		Use:     "set LAT LON",
		Short:   "Tell the device where it is, in decimal degrees north and east",
		Example: "  mcagent position set 52.52 13.405\n  mcagent position set -33.8568 151.2153 --altitude 12 --accuracy 5",
		Args:    arguments("LAT", "LON"),
	}
	cmd.RunE = c.withDaemon(func(ctx context.Context, daemon *api.Client, args []string) (err error) {
		if position.Latitude, err = parseDegrees("latitude", args[0], 90); err != nil {
			return err
		}
		if position.Longitude, err = parseDegrees("longitude", args[1], 180); err != nil {
			return err
		}
		if sum := altitude + position.Accuracy; math.IsNaN(sum) || math.IsInf(sum, 0) || position.Accuracy < 0 {
			return usageError("--altitude and --accuracy are numbers of metres, and an accuracy is not negative")
		}
		if cmd.Flags().Changed("altitude") {
			position.Altitude = &altitude
		}
		if position, err = daemon.SetPosition(ctx, position); err != nil {
			return err
		}
		return printOne(c, position, c.printPosition)
	})
	cmd.Flags().Float64Var(&altitude, "altitude", 0, "the altitude in `metres`")
	cmd.Flags().Float64Var(&position.Accuracy, "accuracy", 0, "how far off it may be, in `metres`")
	return cmd
}

// parseDegrees allows a trailing comma, which comes with coordinates pasted from a map.
func parseDegrees(what, text string, limit float64) (float64, error) {
	degrees, err := strconv.ParseFloat(strings.TrimSuffix(text, ","), 64)
	if err != nil || math.IsNaN(degrees) || math.Abs(degrees) > limit {
		return 0, usageError(fmt.Sprintf("%q is not a %s: give decimal degrees from -%g to %g, as 52.52", text, what, limit, limit))
	}
	return degrees, nil
}
