package core

import (
	"slices"

	"mcagent/internal/health"
	"mcagent/sync"
)

// Sync is the state of synchronisation with the message store. It counts
// items: messages, reports, changes of alerts, and files.
type Sync struct {
	Busy       bool `json:"busy"`
	Pending    int  `json:"pending"`    // awaiting upload
	Uploaded   int  `json:"uploaded"`   // since the daemon started, or since [Agent.Sync] was called
	Downloaded int  `json:"downloaded"` // likewise
}

// syncView returns nil for a device that names no store.
func (c *Core) syncView() *Sync {
	if !c.uploads.enabled {
		return nil
	}
	return new(c.SyncState())
}

// SyncState returns the state of synchronisation.
func (c *Core) SyncState() Sync {
	u := &c.uploads
	return Sync{Busy: u.status.Busy, Pending: c.store.Uploads(), Uploaded: u.up, Downloaded: u.down}
}

// reviewSync makes a warning of each problem that the syncer or the probe has.
func (c *Core) reviewSync() {
	u := &c.uploads
	var codes []sync.Code
	for _, p := range append([]*sync.Problem{u.probe}, u.status.Problems...) {
		if p != nil && !slices.Contains(codes, p.Code) {
			codes = append(codes, p.Code)
			c.Warn(health.Code(p.Code), p.Message)
		}
	}
	for _, code := range u.warned {
		if !slices.Contains(codes, code) {
			c.Warn(health.Code(code), "")
		}
	}
	u.warned = codes
}

// SyncChanged takes the syncer's new status.
func (c *Core) SyncChanged(status sync.Status) {
	c.uploads.status = status
	c.reviewSync()
}

// ProbeChanged takes what stands in the way of the coverage probe, or nil.
func (c *Core) ProbeChanged(problem *sync.Problem) {
	c.uploads.probe = problem
	c.reviewSync()
}

// NewUploads reports whether anything has become pending since the last call.
func (c *Core) NewUploads() (news bool) {
	news, c.uploads.news = c.uploads.news, false
	return news
}

// Cursor is [sync.Ledger.Cursor].
func (c *Core) Cursor() string { return c.uploads.Cursor }

// Correlation returns the message store's name for a message, given its ID or a unique
// prefix. What matches no message here is returned as it is.
func (c *Core) Correlation(id string) (sync.CorrelationID, error) {
	if len(c.store.FindMessage(id, 1)) == 0 {
		return sync.CorrelationID(id), nil
	}
	full, err := unique("message", id, c.store.FindMessage)
	if m := c.store.Message(full); m != nil {
		return correlationOf(m), nil
	}
	return sync.CorrelationID(full.String()), err
}
