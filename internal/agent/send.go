package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/google/uuid"

	"mcagent/internal/config"
	"mcagent/internal/core"
	"mcagent/internal/filestore"
	"mcagent/mcdata"
	"mcagent/onnet"
)

// Send stores messages in their order. If one is refused, it returns those before it with the error.
func (a *Agent) Send(ctx context.Context, drafts []core.Draft) ([]core.Message, error) {
	if len(drafts) > core.MaxPage {
		return nil, core.Refuse(core.TooLarge, fmt.Sprintf("%d messages at once is over the limit of %d: send them in parts", len(drafts), core.MaxPage))
	}
	var sent []core.Message
	for part := range slices.Chunk(drafts, turnDrafts) {
		stored, err := a.sendAtOnce(ctx, part)
		if len(stored) == 0 && errors.Is(err, core.ErrRepairing) && a.awaitRepair(ctx) {
			stored, err = a.sendAtOnce(ctx, part)
		}
		if sent = append(sent, stored...); err != nil {
			return sent, err
		}
	}
	return sent, nil
}

func (a *Agent) sendAtOnce(ctx context.Context, drafts []core.Draft) ([]core.Message, error) {
	drafts, err := a.callAliases(ctx, drafts...)
	if err != nil {
		return nil, err
	}
	var ids []uuid.UUID
	var refusal error
	return exchange(ctx, a, func(c *core.Core) error {
		for i := 0; i < len(drafts) && refusal == nil; i++ {
			var id uuid.UUID
			if id, refusal = c.Send(drafts[i]); refusal == nil {
				ids = append(ids, id)
			}
		}
		return nil
	}, func(c *core.Core) ([]core.Message, error) {
		var sent []core.Message
		var unstored error
		for _, id := range ids {
			if m, err := c.Sent(id); err == nil {
				sent = append(sent, m)
			} else {
				unstored = err
			}
		}
		return sent, cmp.Or(unstored, refusal)
	})
}

// SendFile stores content and offers it. What can be refused is refused before any of it is read.
func (a *Agent) SendFile(ctx context.Context, d core.Draft, f core.FileDraft, content io.Reader) (core.Message, error) {
	called, err := a.callAliases(ctx, d)
	if err != nil {
		return core.Message{}, err
	}
	d = called[0]
	limit, err := query(ctx, a, func(c *core.Core) (config.Size, error) { return c.Bundle().Files.MaxSize, c.CheckFile(d, f) })
	if err != nil {
		return core.Message{}, err
	}
	var imported filestore.Imported
	if err = a.mover.store.CheckSpace(f.Size); err == nil {
		imported, err = a.mover.store.Import(ctx, content, f.Name, int64(limit))
	}
	switch {
	case errors.Is(err, filestore.ErrTooLarge):
		return core.Message{}, core.Refuse(core.TooLarge, fmt.Sprintf("the file is over the limit of %s (files.max_size)", limit))
	case errors.Is(err, filestore.ErrNoSpace):
		return core.Message{}, core.Refuse(core.Unavailable, fmt.Sprintf("%v: free some in the state folder, or lower files.reserve", err))
	case err != nil:
		return core.Message{}, core.Refuse(core.Unavailable, fmt.Sprintf("the file was not stored: %v", err))
	}
	// The client's going away must not leave it unknown whether the content is in use.
	var id uuid.UUID
	m, err := exchange(context.WithoutCancel(ctx), a, func(c *core.Core) (err error) {
		if f.Size >= 0 && f.Size != imported.Ticket.Size {
			return core.Refuse(core.Invalid, fmt.Sprintf("the file was to have %d bytes, and %d came: send it again", f.Size, imported.Ticket.Size))
		}
		id, err = c.SendFile(d, f, imported)
		return err
	}, func(c *core.Core) (core.Message, error) { return c.Sent(id) })
	if err != nil {
		return m, errors.Join(err, a.mover.store.Remove(imported.Ticket.ID))
	}
	return m, nil
}

// callAliases readdresses the drafts that are for an alias to its present holder (TS 24.282 9.2.2.4.2).
func (a *Agent) callAliases(ctx context.Context, drafts ...core.Draft) ([]core.Draft, error) {
	if !a.hasAliases.Load() { // which spares each message a turn
		return drafts, nil
	}
	drafts = slices.Clone(drafts)
	aliases := map[string]mcdata.ID{}
	courier, err := view(ctx, a, func(c *core.Core) *onnet.Client {
		for _, d := range drafts {
			if _, known := aliases[d.To]; !known {
				aliases[d.To] = c.AliasNamed(d.To)
			}
		}
		if !c.Registered() {
			return nil
		}
		return a.uplink.courier
	})
	if err != nil {
		return nil, err
	}
	holders := map[mcdata.ID]mcdata.ID{}
	for i, d := range drafts {
		alias := aliases[d.To]
		if alias == "" {
			continue
		}
		if err = onnet.ErrOffline; holders[alias] == "" && courier != nil {
			holders[alias], err = courier.Resolve(ctx, alias)
		}
		if holders[alias] == "" {
			code := core.Unavailable
			if refusal, ok := errors.AsType[*onnet.Refusal](err); ok && refusal.Reaction == onnet.Stop {
				code, err = core.NotFound, errors.New("nobody has activated it")
			}
			return nil, core.Refuse(code, fmt.Sprintf("the holder of %s is not known (%v): name a user or a group", alias, err))
		}
		drafts[i].To, drafts[i].Called = string(holders[alias]), alias
	}
	return drafts, nil
}
