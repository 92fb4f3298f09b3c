package core

import (
	"net/netip"

	"github.com/google/uuid"

	"mcagent/internal/store"
	"mcagent/mcdata"
	"mcagent/offnet"
)

const maxEarlyReports = 16384

// earlyReports are about messages that the store has lost: to a wipe, or to a power
// cut just after an emergency left. Catch-up brings such a message and its reports
// back in any order, and each only once.
type earlyReports struct {
	byMessage map[uuid.UUID][]earlyReport
	count     int
}

type earlyReport struct {
	reporter mcdata.ID
	receipt  store.Receipt
	arrival  offnet.Arrival
}

func (c *Core) keepEarly(id uuid.UUID, r earlyReport) {
	e := &c.outbox.early
	if e.count >= maxEarlyReports {
		c.dropped(offnet.ErrOverload, netip.Addr{})
		return
	}
	if e.byMessage == nil {
		e.byMessage = map[uuid.UUID][]earlyReport{}
	}
	e.byMessage[id], e.count = append(e.byMessage[id], r), e.count+1
}

func (c *Core) applyEarly(m *store.Message) {
	e := &c.outbox.early
	for _, r := range e.byMessage[m.WireID()] {
		c.dropped(c.applyReport(m, r.reporter, r.receipt, r.arrival), netip.Addr{})
		e.count--
	}
	delete(e.byMessage, m.WireID())
}
