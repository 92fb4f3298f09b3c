package main

import (
	"testing"

	"github.com/google/uuid"

	"mcagent/internal/agent"
	"mcagent/mcdata"
)

func TestWaitHeedsOnlyThoseWhoWereAsked(t *testing.T) {
	wait := reportWait{pending: map[uuid.UUID]agent.Message{}}
	m := agent.Message{ID: uuid.New(), Receipt: mcdata.RequestBoth, State: agent.Queued, Unconfirmed: []mcdata.ID{"ben"}}
	wait.add(m)
	m.State, m.Unconfirmed = agent.Confirmed, nil
	for _, step := range []struct {
		ben     agent.Receipt
		pending int
	}{{agent.ReceiptDelivered, 1}, {agent.ReceiptRead, 0}} {
		m.Receipts = map[mcdata.ID]agent.Receipt{"ben": step.ben, "cho": agent.ReceiptDelivered, "dee": agent.ReceiptRefused}
		if wait.update(m); len(wait.pending) != step.pending || wait.failure != nil {
			t.Errorf("with Ben at %s: %d pending, %v", step.ben, len(wait.pending), wait.failure)
		}
	}
}
