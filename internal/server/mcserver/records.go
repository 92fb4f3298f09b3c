package mcserver

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"mcagent/internal/adhoc"
	"mcagent/internal/onwire"
	"mcagent/internal/server/storage"
	"mcagent/mcdata"
	"mcagent/onnet/msrp"
)

// Format names the layout of the records, for [storage.Open].
const Format = "delivery 1"

// The records, each in JSON.
const (
	messageKeys     = "m/" // sequence: a message, once for all its recipients
	entryKeys       = "q/" // sequence, "/", user: an entry
	factKeys        = "f/" // name: a fact
	affiliationKeys = "a/" // user: their groups
	adhocKeys       = "g/" // ID: an ad hoc group
)

// A message is what the server has accepted. Its exported fields do not change after that.
type message struct {
	Body              onwire.Body
	Unasked           []byte      `json:",omitempty"` // the signalling part without its request for a report
	ReportFrom        []mcdata.ID `json:",omitempty"` // for a partner to apply
	Service           onwire.Service
	Origin, Submitter mcdata.ID
	Target            mcdata.ID
	Group, Urgent     bool
	Batch             string `json:",omitempty"` // shared by reports that may be aggregated
	Accepted, Expires time.Time
	Adhoc             bool `json:",omitzero"` // its group is
	Large             bool `json:",omitzero"` // it is over the signalling plane's limit
	// Supersedes says that it makes needless the earlier messages that say so, and have its target.
	Supersedes bool `json:",omitzero"`
	// Push is the size of a file that came on the media plane, and is offered on it. File is its sender's description.
	Push int64      `json:",omitzero"`
	File *msrp.File `json:",omitempty"`

	sequence uint64
	size     int64
	window   time.Duration // TDC1, which a restart ends
	asked    int           // how many reports end it early

	// The rest is under Server.mu.
	stored  bool
	holders int
	offered []mcdata.ID // who has been given an entry
}

func (m *message) key() string { return fmt.Sprintf("%s%016x", messageKeys, m.sequence) }

func (e *entry) key() string {
	return fmt.Sprintf("%s%016x/%s", entryKeys, e.message.sequence, e.account.id)
}

// record encodes a value of a type that always can be.
func record[T *entry | *adhocGroup | fact | []mcdata.ID](value T) []byte {
	data, _ := json.Marshal(value)
	return data
}

func store(tx storage.Tx, m *message, encoded []byte, entries []*entry, learnt map[string]fact) {
	if len(entries) > 0 {
		tx.Put(m.key(), encoded)
	}
	for _, e := range entries {
		tx.Put(e.key(), record(e))
	}
	for name, f := range learnt {
		tx.Put(factKeys+name, record(f))
	}
}

// affiliate returns the write that makes the change last, or nil if there is no change.
func (a *account) affiliate(groups []mcdata.ID) func(storage.Tx) {
	if slices.Equal(a.groups, groups) {
		return nil
	}
	a.groups = groups
	return func(tx storage.Tx) { tx.Put(affiliationKeys+string(a.id), record(groups)) }
}

func (s *Server) restore(tx storage.Tx) error {
	for user, data := range tx.Scan(affiliationKeys, "", storage.Ascending) {
		if err := json.Unmarshal(data, &s.account(mcdata.ID(user)).groups); err != nil {
			return err
		}
	}
	for id, data := range tx.Scan(adhocKeys, "", storage.Ascending) {
		g := new(adhocGroup)
		if err := json.Unmarshal(data, g); err != nil {
			return err
		}
		if g.Criteria != "" && s.dir.partnerOf(g.Creator) == nil {
			g.criteria, _ = adhoc.ParseCriteria(g.Criteria, nil) // they were written from what had parsed
		}
		s.dir.adhoc[mcdata.ID(id)] = g
	}
	facts := s.memory.facts
	for name, data := range tx.Scan(factKeys, "", storage.Ascending) {
		var f fact
		if err := json.Unmarshal(data, &f); err != nil {
			return err
		}
		facts[name] = f
	}
	s.memory.lasting = slices.SortedFunc(maps.Keys(facts), func(a, b string) int { return facts[a].Expires.Compare(facts[b].Expires) })

	messages := map[string]*message{}
	for number, data := range tx.Scan(messageKeys, "", storage.Ascending) {
		sequence, err := strconv.ParseUint(number, 16, 64)
		m := &message{sequence: sequence, size: int64(len(data)), stored: true}
		if err := cmp.Or(err, json.Unmarshal(data, m)); err != nil {
			return err
		}
		messages[number], s.sequence = m, sequence
		s.retain(m)
	}
	for key, data := range tx.Scan(entryKeys, "", storage.Ascending) {
		number, user, _ := strings.Cut(key, "/")
		e := &entry{message: messages[number], account: s.account(mcdata.ID(user)), stored: true}
		if e.message == nil { // its deletion was in a transaction that failed
			s.journal.add(func(tx storage.Tx) { tx.Delete(entryKeys + key) }, nil)
			continue
		}
		if err := json.Unmarshal(data, e); err != nil {
			return err
		}
		e.inStore = e.Lossless
		s.enqueue(e)
	}
	for _, m := range messages {
		s.letGo(m)
	}
	return nil
}
