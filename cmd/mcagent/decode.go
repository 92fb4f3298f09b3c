package main

import (
	"bufio"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"mcagent/internal/config"
	"mcagent/internal/console"
	"mcagent/internal/dissect"
	"mcagent/internal/keys"
	"mcagent/mcdata"
)

// maxHexText is ample for the largest datagram, however it is spaced.
const maxHexText = 1 << 20

func (c *cli) decodeCommand() *cobra.Command {
	var bundle string
	var brief bool
	cmd := &cobra.Command{
		Use:   "decode HEX|FILE",
		Short: "Explain a datagram or a capture, field by field",
		Long: `Explain a UDP payload given in hexadecimal, or mcagent's traffic in a pcap or
pcapng file; - reads either from standard input. It needs no daemon. If a datagram
is malformed it names the octet, counted from 0, and the exit status is 1.

With --config it also opens the fleet's catch-up frames. It never decrypts a message.`,
		Example: "  mcagent decode 15 11 0007 7369703a674078 0007 7369703a614078\n  mcagent decode air.pcapng --config fleet/ada.toml --brief",
		Args:    atLeast("HEX|FILE"),
		RunE: func(_ *cobra.Command, args []string) error {
			stream, _, err := newStream(bundle)
			if err != nil {
				return err
			}
			return c.decode(stream, strings.Join(args, " "), brief)
		},
	}
	cmd.Flags().StringVar(&bundle, "config", "", "a bundle `file`, for the fleet's port and key")
	cmd.Flags().BoolVar(&brief, "brief", false, "print one line for each datagram")
	return cmd
}

// newStream returns a dissector with the keys of a bundle, if one is named, and that bundle's sidelink.
func newStream(path string) (stream *dissect.Stream, iface string, err error) {
	b, stream := config.Default(mcdata.Handset), new(dissect.Stream)
	if path != "" {
		if b, err = config.Load(path); err != nil {
			return nil, "", err
		}
		if stream.Keys, err = keys.NewRing(b, keys.State{}, rand.Reader, nil); err != nil {
			return nil, "", err
		}
	}
	stream.FleetPort = b.Sidelink.Port
	return stream, b.Sidelink.Interface, nil
}

func (c *cli) decode(stream *dissect.Stream, argument string, brief bool) error {
	source := c.stdin
	if argument != "-" {
		file, err := os.Open(argument)
		if _, notHex := dissect.ParseHex(argument); err != nil && notHex != nil {
			return fmt.Errorf("that is neither a file that can be read (%w) nor hexadecimal (%w)", errors.Unwrap(err), notHex)
		} else if source = strings.NewReader(argument); err == nil {
			defer file.Close()
			source = file
		}
	}
	input := bufio.NewReader(source)
	if head, _ := input.Peek(4); dissect.IsCapture(head) {
		return c.decodeCapture(stream, input, brief)
	}
	text, err := io.ReadAll(transform.NewReader(io.LimitReader(input, maxHexText), unicode.BOMOverride(transform.Nop)))
	if err != nil {
		return err
	}
	octets, err := dissect.ParseHex(string(text))
	if err != nil || len(text) == maxHexText {
		return fmt.Errorf("the input is not pcap, pcapng, or one datagram in hexadecimal: %w", orTooLong(err))
	}
	d := stream.Explain(0, octets)
	if err := printOne(c, d, func(d dissect.Datagram) { c.printDatagram(d, brief) }); err != nil || d.Fault == nil {
		return err
	}
	return fmt.Errorf("the datagram is %s", d.Summary)
}

func orTooLong(err error) error {
	if err == nil {
		return fmt.Errorf("it is over %d characters", maxHexText)
	}
	return err
}

func (c *cli) decodeCapture(stream *dissect.Stream, input *bufio.Reader, brief bool) error {
	array := console.NewArray[dissect.Datagram](c.out)
	found, malformed := 0, 0
	err := dissect.ReadCapture(input, func(p dissect.Packet) error {
		d, _ := stream.Take(p)
		if d == nil {
			return nil
		}
		if found++; d.Fault != nil {
			malformed++
		}
		if c.json {
			return array.Add([]dissect.Datagram{*d})
		}
		c.printDatagram(*d, brief)
		return c.out.Flush()
	})
	if c.json {
		array.Close()
	} else if found == 0 && err == nil {
		c.out.Say("The capture holds none of mcagent's traffic.")
	}
	if err == nil && malformed > 0 {
		return fmt.Errorf("%d of %s malformed", malformed, console.Count(found, "datagram"))
	}
	return err
}

func (c *cli) printDatagram(d dissect.Datagram, brief bool) {
	const shownDigits = 16
	summary := console.Plain(d.Summary)
	if d.Fault != nil {
		summary = console.Danger.Of(d.Summary)
	}
	c.out.Line(console.Faint.Of(when(d.From.IsValid(), fmt.Sprintf("%s %s > %s  ", d.Time.Format("15:04:05.000"), d.From.Addr(), d.To))), summary)
	if brief || len(d.Fields) == 0 {
		return
	}
	table := console.NewTable("OCTET", "HEX", "FIELD", "VALUE")
	for _, f := range d.Fields {
		if len(f.Octets) > shownDigits && f.Value == "" {
			f.Value = console.Count(len(f.Octets)/2, "octet")
		}
		table.Row(console.Plain(strconv.Itoa(f.Offset)), console.Faint.Of(console.Clip(f.Octets, shownDigits+1)), console.Plain(f.Name), console.Plain(f.Value))
	}
	c.out.Table(table)
	if d.From.IsValid() {
		c.out.Line()
	}
}
