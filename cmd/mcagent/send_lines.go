package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"mcagent/internal/api"
	"mcagent/internal/console"
	"mcagent/internal/core"
)

// sendLines sends a copy of the draft for each line of standard input. The lines
// that gather during one commit make up the next, so it never waits for more.
func (c *cli) sendLines(ctx context.Context, daemon *api.Client, draft core.Draft, wait *reportWait) error {
	encoded, err := json.Marshal(draft)
	if err != nil {
		return fmt.Errorf("encoding the message: %w", err)
	}
	// The texts of one read need far less than the other half, even if all escaped.
	most := min(api.MaxBatch, max(1, api.MaxBody/2/len(encoded)))
	input := newLineReader(c.stdin)
	for {
		lines, err := input.next(most)
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return fmt.Errorf("standard input: %w", err)
		}
		if err := c.sendBatch(ctx, daemon, draft, lines, wait); err != nil {
			return err
		}
	}
	if wait == nil {
		return nil
	}
	return wait.finish(ctx, func(core.Message) {})
}

func (c *cli) sendBatch(ctx context.Context, daemon *api.Client, draft core.Draft, lines []line, wait *reportWait) error {
	drafts := make([]core.Draft, len(lines))
	for i, line := range lines {
		drafts[i] = draft
		drafts[i].Text = line.text
	}
	stored, err := daemon.Send(ctx, drafts)
	for _, m := range stored {
		if wait != nil {
			wait.add(m)
		}
		if !c.json {
			c.printStored(m)
		} else if err := console.JSONLine(c.out, m); err != nil {
			return err
		}
	}
	if err != nil {
		return fmt.Errorf("stopped at line %d: %w", lines[min(len(stored), len(lines)-1)].number, err)
	}
	return c.out.Flush()
}
