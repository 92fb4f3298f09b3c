package main

import (
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"mcagent/internal/api"
	"mcagent/internal/console"
	"mcagent/internal/core"
)

const (
	nobodyHeard = "No other device has been heard yet. 'mcagent doctor' looks for the cause."
	// shownBeacons keeps the table inside 80 columns.
	shownBeacons = 8
)

func (c *cli) peersCommand() *cobra.Command {
	var drawMap bool
	cmd := &cobra.Command{
		Use:   "peers",
		Short: "List the devices that have been heard, and who is in range",
		Long: `List the devices that have ever been heard; 'mcagent crew' lists a whole group.
A peer is in range only if it was heard directly and lately.

  HOPS     by how many transmissions it was last reached
  BEACONS  its latest hellos, oldest first: | heard, . missed
  LOSS IN  the share of its last 16 hellos that this device missed
  OUT      the share of this device's that it missed
  CLOCK    how far its clock is from this device's`,
		Example: "  mcagent peers\n  mcagent peers --map\n  mcagent peers --json | jq -r '.[] | select(.present) | .name'",
		Args:    arguments(),
		RunE: c.withDaemon(func(ctx context.Context, daemon *api.Client, _ []string) error {
			if drawMap {
				topology, err := daemon.Topology(ctx)
				if err != nil {
					return err
				}
				return printOne(c, topology, func(t core.Topology) { printMap(c.out, t) })
			}
			peers, err := daemon.Peers(ctx)
			if err != nil {
				return err
			}
			return printList(c, peers, nobodyHeard, c.printPeers)
		}),
	}
	cmd.Flags().BoolVar(&drawMap, "map", false, "draw who hears whom")
	return cmd
}

func (c *cli) printPeers(peers []core.Peer) {
	table := console.NewTable("NAME", "STATE", "HEARD", "HOPS", "BEACONS", "LOSS IN", "OUT", "CLOCK")
	for _, peer := range peers {
		state := presence(peer)
		if !peer.Present && peer.Hops > 1 {
			state.Text = "relayed"
		}
		row := []console.Span{nameCell(peer.Name, peer.ID), state, console.Plain(lastHeard(peer.LastHeard)),
			console.Plain(when(peer.Hops > 0, strconv.Itoa(peer.Hops)))}
		if peer.Beacons != "" { // another vendor's device sends none
			beacons := strings.NewReplacer("1", "|", "0", ".").Replace(peer.Beacons[max(len(peer.Beacons)-shownBeacons, 0):])
			row = append(row, console.Plain(beacons), lossCell(&peer.Quality), lossCell(peer.QualityOut), skewCell(peer.ClockSkew))
		}
		table.Row(row...)
	}
	c.out.Table(table)
}

func presence(peer core.Peer) console.Span {
	switch {
	case peer.OneWay:
		return console.Caution.Of("one-way")
	case peer.Present:
		return console.Good.Of("in range")
	case peer.Hops > 1:
		return console.Plain(fmt.Sprintf("last via %d hops", peer.Hops))
	}
	return console.Faint.Of("out of range")
}

func lossCell(quality *float64) console.Span {
	if quality == nil {
		return console.Faint.Of("?")
	}
	cell := console.Plain(fmt.Sprintf("%.0f%%", 100*(1-*quality)))
	if *quality < 0.5 {
		cell.Style = console.Caution
	}
	return cell
}

func skewCell(skew *int64) console.Span {
	switch {
	case skew == nil:
		return console.Faint.Of("?")
	case max(*skew, -*skew) <= 2: // a reading is in whole seconds, and takes time to come
		return console.Plain("ok")
	}
	return console.Caution.Of(console.Skew(*skew))
}
