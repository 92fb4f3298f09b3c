package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/google/uuid"

	"mcagent/internal/api"
	"mcagent/internal/console"
	"mcagent/internal/core"
	"mcagent/mcdata"
)

// A reportWait follows sent messages until their reports are in.
type reportWait struct {
	daemon  *api.Client
	limit   time.Duration
	names   directory
	since   uint64      // from before the first message was sent, so that no report is missed
	asked   []mcdata.ID // other vendors' devices report even if they are not asked
	pending map[uuid.UUID]core.Message
	failure error // the first refusal or expiry
}

func newReportWait(ctx context.Context, daemon *api.Client, limit time.Duration) (*reportWait, error) {
	status, err := daemon.Status(ctx)
	if err != nil {
		return nil, err
	}
	names, err := daemon.Names(ctx)
	return &reportWait{daemon: daemon, limit: limit, names: names, since: status.Seq, pending: map[uuid.UUID]core.Message{}}, err
}

// awaited returns those whose report is missing, or short of what was asked.
func (w *reportWait) awaited(m core.Message) []mcdata.ID {
	ids := slices.Clone(m.Unconfirmed)
	for _, id := range w.asked {
		got, read := m.Receipts[id], m.Receipt&mcdata.RequestRead != 0
		if got == core.ReceiptDelivered && (read || m.File != nil) || got == core.ReceiptDownloaded && read {
			ids = append(ids, id)
		}
	}
	return ids
}

// add follows a message that has just been stored, and so has no reports yet.
func (w *reportWait) add(m core.Message) {
	w.asked = m.Unconfirmed
	w.update(m)
}

func (w *reportWait) update(m core.Message) {
	for _, id := range slices.Sorted(maps.Keys(m.Receipts)) {
		if m.Receipts[id] == core.ReceiptRefused && w.failure == nil && (len(w.asked) == 0 || slices.Contains(w.asked, id)) {
			w.failure = fmt.Errorf("%s refused message %s%s", w.names.name(id), shortID(m.ID), when(m.Refusals[id] != "", ": "+console.Escape(m.Refusals[id])))
		}
	}
	delete(w.pending, m.ID)
	switch {
	case m.File != nil && m.File.State == core.FileCancelled:
		w.failure = cmp.Or(w.failure, fmt.Errorf("the file of message %s has been cancelled", shortID(m.ID)))
	case m.State == core.Expired:
		w.failure = cmp.Or(w.failure, fmt.Errorf("message %s expired unconfirmed: send it again if it still matters", shortID(m.ID)))
	case m.State == core.Queued || len(w.awaited(m)) > 0:
		w.pending[m.ID] = m
	}
}

// finish waits, passes changed each new state of a message, and returns the outcome.
func (w *reportWait) finish(ctx context.Context, changed func(core.Message)) error {
	ctx, cancel := context.WithTimeout(ctx, w.limit)
	defer cancel()
	err := w.daemon.Watch(ctx, &w.since, func(events []core.Event) error {
		for _, event := range events {
			if m := cmp.Or(event.Message, event.Payload); m != nil && w.pending[m.ID].ID == m.ID {
				w.update(*m)
				changed(*m)
			}
		}
		if len(w.pending) == 0 {
			cancel()
		}
		return nil
	})
	switch {
	case w.failure != nil || len(w.pending) == 0:
		return w.failure
	case errors.Is(err, context.DeadlineExceeded):
		return exitError{exitTimedOut, w.shortfall()}
	}
	return fmt.Errorf("%w\nWhat was stored is kept: 'mcagent messages' shows the reports once the daemon is back", err)
}

func (w *reportWait) shortfall() error {
	missing, what := map[string]bool{}, "report"
	advice := "'mcagent messages' shows later reports"
	for _, m := range w.pending {
		for _, name := range w.names.names(w.awaited(m)) {
			missing[name] = true
		}
		if m.Receipt&mcdata.RequestRead != 0 {
			what = "read report"
		} else if m.File != nil {
			what = "download report"
		}
		if len(w.pending) == 1 {
			advice = "'mcagent show " + shortID(m.ID) + "' shows later reports"
		}
	}
	if len(missing) == 0 {
		return fmt.Errorf("not on the air within %v\nThe daemon keeps trying; 'mcagent status' may say what holds it up", w.limit)
	}
	return fmt.Errorf("no %s within %v from %s\nThe daemon keeps trying; %s", what, w.limit, join(slices.Sorted(maps.Keys(missing))...), advice)
}
