package store

import "time"

const (
	eventLog table = "log" // topic, slot → LogEntry

	logKey = "log" // in meta: logHead
	// LogLimit is how many entries are kept on each topic, so that peers who come
	// and go cannot push out an alert.
	LogLimit = 1000
)

// A Topic is what an entry in the event log is about.
type Topic string

// A LogEntry is something that happened to the device.
type LogEntry struct {
	Order  uint64    `json:"order"`
	Topic  Topic     `json:"topic"`
	Event  string    `json:"event"`
	About  string    `json:"about,omitempty"`
	Text   string    `json:"text"`
	Wall   time.Time `json:"wall"`
	Steady time.Time `json:"steady"`
}

// logHead counts the entries that were ever written.
type logHead struct {
	Order  uint64           `json:"order"`
	Topics map[Topic]uint64 `json:"topics"`
}

// logSlot reuses keys, which bounds the log even while nothing can be committed.
func logSlot(topic Topic, n uint64) string { return string(topic) + number(n%LogLimit) }

// Log adds an entry, gives it its Order, and forgets the oldest on its topic if need be.
func (s *Store) Log(entry LogEntry) {
	head, _ := getJSON[logHead](s, meta, logKey)
	if head.Topics == nil {
		head.Topics = map[Topic]uint64{}
	}
	head.Order++
	entry.Order = head.Order
	putJSON(s, eventLog, logSlot(entry.Topic, head.Topics[entry.Topic]), entry)
	head.Topics[entry.Topic]++
	putJSON(s, meta, logKey, head)
}

// LatestLog calls each for the entries on some topics, the latest first, until it returns false.
func (s *Store) LatestLog(topics []Topic, each func(LogEntry) bool) {
	head, _ := getJSON[logHead](s, meta, logKey)
	read := make([]uint64, len(topics))
	// older returns the next entry on a topic, or one with no Order.
	older := func(i int) LogEntry {
		for written := head.Topics[topics[i]]; read[i] < min(written, LogLimit); {
			read[i]++
			if entry, ok := getJSON[LogEntry](s, eventLog, logSlot(topics[i], written-read[i])); ok {
				return entry
			}
		}
		return LogEntry{}
	}
	fronts := make([]LogEntry, len(topics))
	for i := range topics {
		fronts[i] = older(i)
	}
	for len(topics) > 0 {
		latest := 0
		for i, front := range fronts {
			if front.Order > fronts[latest].Order {
				latest = i
			}
		}
		if fronts[latest].Order == 0 || !each(fronts[latest]) {
			return
		}
		fronts[latest] = older(latest)
	}
}
