package at

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"
)

const (
	maxLine       = 1024 // a dual-stack +CGCONTRDP, the longest we ask for, is under 600
	maxReplyLines = 64

	queryTimeout = 5 * time.Second
	// networkTimeout is for commands that wait on the network, whose own
	// retries (TS 24.301 T3482, TS 24.008 T3380) take up to 150 s.
	networkTimeout = 155 * time.Second

	// The marker is asked for nothing else, so its reply cannot be another's.
	markerCommand  = "AT+CMEE?"
	markerName     = "+CMEE"
	markerTimeout  = time.Second
	markerAttempts = 3
)

var (
	errTimeout = errors.New("no reply in time")
	errSilent  = errors.New("nothing answers AT commands there")
	errGone    = errors.New("the port closed")
)

// A channel exchanges commands and replies (ITU-T V.250), one at a time. Apart
// from read, its methods belong to one goroutine.
type channel struct {
	port  io.ReadWriter
	lines chan string
	// observe sees every line, asked for or not, with the command that is
	// waiting. So a result takes effect even amid a reply that takes minutes.
	observe func(r result, command string)

	// failure ends the channel: once it is set, every command returns it.
	failure error
	// strayMarker says that the next final result belongs to a late marker.
	strayMarker bool
}

func newChannel(port io.ReadWriter, observe func(result, string)) *channel {
	return &channel{port: port, observe: observe, lines: make(chan string, maxReplyLines)}
}

// read feeds c.lines until the port fails or ctx ends.
func (c *channel) read(ctx context.Context) {
	defer close(c.lines)
	input := bufio.NewReader(c.port)
	for {
		line, err := readLine(input)
		if err != nil {
			return
		}
		select {
		case c.lines <- line:
		case <-ctx.Done():
			return
		}
	}
}

// readLine returns the next line that is neither blank nor too long, without
// the unprintable bytes that a modem emits as it starts.
func readLine(input io.ByteReader) (string, error) {
	var line []byte
	for {
		b, err := input.ReadByte()
		switch {
		case err != nil:
			return "", err
		case b == '\r' || b == '\n':
			if text := strings.TrimSpace(printable(string(line))); text != "" && len(line) <= maxLine {
				return text, nil
			}
			line = line[:0]
		case len(line) <= maxLine:
			line = append(line, b)
		}
	}
}

// idle takes what was received from c.lines while no command waits.
func (c *channel) idle(line string, open bool) {
	if !open {
		c.failure = errGone
		return
	}
	r := parseResult(line)
	if !c.stray(r) {
		c.observe(r, "")
	}
}

// stray reports whether r is part of the reply to a marker that timed out.
func (c *channel) stray(r result) bool {
	if r.name == markerName {
		c.strayMarker = true
		return true
	}
	if final, _ := r.final(); final && c.strayMarker {
		c.strayMarker = false
		return true
	}
	return false
}

// ask sends a command that the modem can answer by itself.
func (c *channel) ask(command string) ([]result, error) { return c.exchange(command, queryTimeout) }

// exchange returns the lines between a command and its final result, which may
// include unsolicited ones. The error wraps a [refusal] if the modem said no.
func (c *channel) exchange(command string, timeout time.Duration) ([]result, error) {
	var reply []result
	var outcome error
	err := c.await(command, timeout, func(r result) (final bool) {
		if c.stray(r) {
			return false
		}
		if final, outcome = r.final(); !final && len(reply) < maxReplyLines {
			reply = append(reply, r)
		}
		return final
	})
	if errors.Is(err, errTimeout) {
		c.synchronise()
	}
	if err == nil {
		err = outcome
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", command, err)
	}
	return reply, nil
}

// synchronise passes over whatever is still to come from earlier commands, so
// that a late reply is not taken for the next one's.
func (c *channel) synchronise() {
	for attempt := range markerAttempts {
		command := markerCommand
		if attempt > 0 {
			// Another program may have left results numeric or off.
			command = "ATQ0V1+CMEE?"
		}
		marked := false
		err := c.await(command, markerTimeout, func(r result) bool {
			marked = marked || r.name == markerName
			final, _ := r.final()
			return marked && final
		})
		if !errors.Is(err, errTimeout) {
			c.strayMarker = false
			return
		}
	}
	c.failure = errSilent
}

// await sends command and gives each line but the echo to done, until it says so.
func (c *channel) await(command string, timeout time.Duration, done func(result) bool) error {
	if c.failure == nil {
		c.failure = c.send(command)
	}
	deadline := time.NewTimer(timeout)
	defer deadline.Stop()
	for c.failure == nil {
		select {
		case <-deadline.C:
			return errTimeout
		case line, open := <-c.lines:
			if !open {
				c.failure = errGone
			} else if line != command {
				r := parseResult(line)
				c.observe(r, command)
				if done(r) {
					return nil
				}
			}
		}
	}
	return c.failure
}

func (c *channel) send(command string) error {
	// A hung modem stops taking input, and the port's buffer fills.
	if port, ok := c.port.(interface{ SetWriteDeadline(time.Time) error }); ok {
		_ = port.SetWriteDeadline(time.Now().Add(queryTimeout)) // a closed port fails the write too
	}
	if _, err := io.WriteString(c.port, command+"\r"); err != nil {
		return fmt.Errorf("%w: %w", errGone, err)
	}
	return nil
}
