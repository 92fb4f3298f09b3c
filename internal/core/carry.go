package core

import (
	"cmp"
	"slices"

	"mcagent/internal/store"
	"mcagent/mcdata"
)

// This file keeps others' files, unread and within the quota.

// carry fetches a file as ciphertext, unless we have it or it does not fit the quota.
func (c *Core) carry(t *store.Transfer) {
	m := c.store.Message(t.Message)
	ours := m != nil && (m.File.State == store.Receiving || m.File.State == store.Complete)
	if ours || t.Carried || t.Withdrawn || !t.Until.After(c.now) {
		return
	}
	if !c.makeRoom(t) {
		c.health.Drop(c.now, "file-not-carried", 1, nil)
		return
	}
	t.Carried, t.Whole = true, false
	c.store.PutTransfer(t)
	c.order(FileOrder{Action: FetchContent, Ticket: ticketOf(t.Ticket), Urgent: t.Urgent})
}

// makeRoom brings what is carried within the quota, along with t if that is not nil.
// It evicts ordinary files before urgent ones, and the oldest of whoever takes the
// most room. If that would come to t itself, it evicts nothing.
func (c *Core) makeRoom(t *store.Transfer) (fits bool) {
	held := slices.DeleteFunc(c.transfers.sorted(), func(other *store.Transfer) bool { return !other.Carried && other != t })
	share, total := map[mcdata.ID]int64{}, int64(0)
	for _, h := range held {
		share[h.Origin] += ticketOf(h.Ticket).Size
		total += ticketOf(h.Ticket).Size
	}
	var victims []*store.Transfer
	for total > int64(c.bundle.Files.CarryQuota) {
		victim := slices.MinFunc(held, func(a, b *store.Transfer) int {
			return cmp.Or(trueFirst(!a.Urgent, !b.Urgent), cmp.Compare(share[b.Origin], share[a.Origin]))
		})
		if victim == t {
			return false
		}
		share[victim.Origin] -= ticketOf(victim.Ticket).Size
		total -= ticketOf(victim.Ticket).Size
		victims, held = append(victims, victim), slices.DeleteFunc(held, func(h *store.Transfer) bool { return h == victim })
	}
	for _, victim := range victims {
		c.stopCarrying(victim)
		c.health.Drop(c.now, "file-evicted", 1, nil)
	}
	return true
}

func (c *Core) stopCarrying(t *store.Transfer) {
	t.Carried = false
	c.store.PutTransfer(t)
	c.order(FileOrder{Action: CancelContent, Ticket: ticketOf(t.Ticket)})
}
