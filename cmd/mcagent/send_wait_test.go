package main

import (
	"testing"

	"github.com/google/uuid"

	"mcagent/internal/core"
	"mcagent/mcdata"
)

func TestWaitHeedsOnlyThoseWhoWereAsked(t *testing.T) {
	wait := reportWait{pending: map[uuid.UUID]core.Message{}}
	m := core.Message{ID: uuid.New(), Receipt: mcdata.RequestBoth, State: core.Queued, Unconfirmed: []mcdata.ID{"ben"}}
	wait.add(m)
	m.State, m.Unconfirmed = core.Confirmed, nil
	for _, step := range []struct {
		ben     core.Receipt
		pending int
	}{{core.ReceiptDelivered, 1}, {core.ReceiptRead, 0}} {
		m.Receipts = map[mcdata.ID]core.Receipt{"ben": step.ben, "cho": core.ReceiptDelivered, "dee": core.ReceiptRefused}
		if wait.update(m); len(wait.pending) != step.pending || wait.failure != nil {
			t.Errorf("with Ben at %s: %d pending, %v", step.ben, len(wait.pending), wait.failure)
		}
	}
}
