package core

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/google/uuid"

	"mcagent/internal/health"
	"mcagent/internal/store"
	"mcagent/offnet"
)

// A Topic is what an entry in the event log is about.
type Topic = store.Topic

// The topics.
const (
	DaemonTopic   Topic = "daemon"
	AlertTopic    Topic = "alert"
	PeerTopic     Topic = "peer"
	CoverageTopic Topic = "coverage"
	SessionTopic  Topic = "session"
	WarningTopic  Topic = "warning"
)

// Topics returns all the topics.
func Topics() []Topic {
	return []Topic{DaemonTopic, AlertTopic, PeerTopic, CoverageTopic, SessionTopic, WarningTopic}
}

// A LogEntry is something that happened to the device. It holds no message's text.
type LogEntry struct {
	Order uint64    `json:"order"`
	Time  time.Time `json:"time"` // by this device's clock as it was then
	Age   float64   `json:"age"`  // seconds, not counting any without power
	Topic Topic     `json:"topic"`
	Event string    `json:"event"`
	About string    `json:"about,omitempty"` // a user's ID, or a warning's code
	Text  string    `json:"text"`
}

// A LogQuery selects the latest entries of the event log.
type LogQuery struct {
	Topic  Topic  // "" for all
	Before uint64 // an Order; 0 means the end
	Limit  int    // 0 means 50
}

const (
	eventStopped = "stopped"
	// maxLogText bounds an entry, since a warning may quote a stranger.
	maxLogText = 500
)

func (c *Core) record(topic Topic, event, about, text string) {
	c.store.Log(store.LogEntry{Topic: topic, Event: event, About: about, Text: fmt.Sprintf("%.*s", maxLogText, text),
		Wall: c.wallOf(c.now), Steady: c.now})
}

// startLog records the start, and from then on follows warnings and alerts.
func (c *Core) startLog() {
	event, text := "started", "the daemon started"
	c.store.LatestLog([]Topic{DaemonTopic}, func(last store.LogEntry) bool {
		if last.Event != eventStopped {
			event, text = "recovered", "the daemon started after a crash or a power cut"
		}
		return false
	})
	c.record(DaemonTopic, event, "", text)
	c.health.Observe(func(code health.Code, message string) {
		if message == "" {
			c.record(WarningTopic, "cleared", string(code), string(code)+" has cleared")
		} else {
			c.record(WarningTopic, "raised", string(code), string(code)+": "+message)
		}
	})
	c.silentAlerts = map[uuid.UUID]bool{}
	for _, a := range c.offnet.ActiveAlerts() {
		c.silentAlerts[a.ID] = a.Silent
	}
}

func (c *Core) recordAlert(a offnet.Alert) {
	wasSilent, known := c.silentAlerts[a.ID]
	note := func(event, what string) {
		c.record(AlertTopic, event, string(a.User), fmt.Sprintf("the alert of %s in %s %s", c.name(a.User), c.name(a.Group), what))
	}
	if !a.Active() {
		if delete(c.silentAlerts, a.ID); known {
			note("cancelled", "was cancelled by "+c.name(cmp.Or(a.CancelledBy, a.User)))
		}
		return
	}
	switch c.silentAlerts[a.ID] = a.Silent; {
	case !known:
		note("raised", "was raised")
	case a.Silent && !wasSilent:
		note("silent", "is no longer heard")
	case wasSilent && !a.Silent:
		note("heard", "is heard again")
	}
}

func (c *Core) recordPresence(p *peer, present bool) {
	switch was := p.present; {
	case present && !was:
		c.record(PeerTopic, "arrived", string(p.ID), c.name(p.ID)+" came into range")
	case was && !present:
		c.record(PeerTopic, "left", string(p.ID), c.name(p.ID)+" went out of range")
	}
	p.present = present
}

// Log returns entries of the event log, oldest first.
func (c *Core) Log(q LogQuery) ([]LogEntry, error) { return ReadLog(c.store, c.now, q) }

// ReadLog is [Core.Log] for a store that no core has open.
func ReadLog(s *store.Store, now time.Time, q LogQuery) ([]LogEntry, error) {
	topics := Topics()
	if q.Topic != "" {
		if !slices.Contains(topics, q.Topic) {
			return nil, Refuse(Invalid, fmt.Sprintf("the log has no topic %q: use one of %s", q.Topic, Sample(topics)))
		}
		topics = []Topic{q.Topic}
	}
	var entries []LogEntry
	s.LatestLog(topics, func(e store.LogEntry) bool {
		if q.Before == 0 || e.Order < q.Before {
			entries = append(entries, LogEntry{Order: e.Order, Time: e.Wall, Age: now.Sub(e.Steady).Round(time.Millisecond).Seconds(),
				Topic: e.Topic, Event: e.Event, About: e.About, Text: e.Text})
		}
		return len(entries) < cmp.Or(q.Limit, 50)
	})
	slices.Reverse(entries)
	return entries, nil
}
