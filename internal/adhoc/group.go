// Package adhoc is the state of an ad hoc group (TS 23.282 7.17): who is in it,
// its keys and its end, the notices and rolls by which devices and servers come to
// agree on these, and the criteria by which a server chooses its members.
// docs/adhoc.md describes the procedure, which is ours off-network.
//
// Notices may come in any order and more than once, so all state only ever moves
// one way. The package does no I/O, reads no clock and checks nobody's rights.
// Its times are on the steady clock.
package adhoc

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"fmt"
	"regexp"
	"slices"
	"time"

	"mcagent/internal/config"
	"mcagent/internal/timer"
	"mcagent/mcdata"
	"mcagent/offnet"
)

// maxKeys is how many of its latest keys a group keeps, for messages that are still being carried.
const maxKeys = 64

// An Origin is what a group's ID follows from, so nobody can form a group under another's ID.
type Origin struct {
	Creator mcdata.ID `json:"creator"`
	Nonce   uint64    `json:"nonce"`
}

// ID returns the group's ID.
func (o Origin) ID() mcdata.ID {
	sum := sha256.Sum256(fmt.Appendf(nil, "mcagent ad hoc %016x %s", o.Nonce, o.Creator))
	return mcdata.ID(fmt.Sprintf("sip:adhoc-%x@%s", sum[:8], o.Creator.Domain()))
}

var idForm = regexp.MustCompile(`^sip:adhoc-[0-9a-f]{16}@`)

// IsID reports whether an ID has the form of an ad hoc group's.
func IsID(id mcdata.ID) bool { return idForm.MatchString(string(id)) }

// Settings are what a group takes from a preconfigured one. They travel with it,
// since its members need not belong to that group.
type Settings struct {
	Name        string          `json:"name"`
	Like        mcdata.ID       `json:"like"`
	AllowSDS    bool            `json:"allow_sds"`
	AllowStatus bool            `json:"allow_status"`
	AllowFiles  bool            `json:"allow_files"`
	AllowAlert  bool            `json:"allow_alert"`
	Store       bool            `json:"store"`
	MessageSize config.Size     `json:"message_size,omitzero"`
	Statuses    []config.Status `json:"statuses,omitempty"`
}

// Like returns the settings of a group that is modelled on a preconfigured one.
func Like(model *config.Group, name string) Settings {
	return Settings{Name: name, Like: model.ID, AllowSDS: model.AllowSDS, AllowStatus: model.AllowStatus, AllowFiles: model.AllowFiles,
		AllowAlert: model.AllowAlert, Store: model.Store, MessageSize: model.MessageSize, Statuses: model.Statuses}
}

// A Seat is one user's place in a group.
type Seat struct {
	User mcdata.ID `json:"user"`
	// Term rises each time that the user comes or goes, so it is odd for a member.
	// Two views of a seat are merged by taking the higher.
	Term  uint64    `json:"term"`
	Since time.Time `json:"since"` // when this term began
}

// Taken reports whether the user is a member.
func (s Seat) Taken() bool { return s.Term%2 == 1 }

// A Key is the secret of one revision of a group.
type Key struct {
	Revision uint64 `json:"revision"`
	Secret   []byte `json:"secret"`
}

// compare lets the secret decide between revisions that were made at once, the same way everywhere.
func (k Key) compare(other Key) int {
	return cmp.Or(cmp.Compare(k.Revision, other.Revision), bytes.Compare(k.Secret, other.Secret))
}

// A State says whether the user can still use a group, and why not.
type State string

// The states.
const (
	Active   State = "active"
	Expired  State = "expired"
	Released State = "released"
	Removed  State = "removed"
	Left     State = "left"
)

// A Group is what one device knows of an ad hoc group.
type Group struct {
	Origin
	Settings
	Self     mcdata.ID `json:"self"` // the device's user
	Seats    []Seat    `json:"seats"`
	Keys     []Key     `json:"keys,omitempty"`     // the one to send with is last
	Expires  time.Time `json:"expires,omitzero"`   // zero until an invitation has come
	Released time.Time `json:"released,omitzero"`  // zero unless it was
	LeftTerm uint64    `json:"left_term,omitzero"` // the term that the user began by leaving
	// Outbox is what has yet to be handed to catch-up, oldest first.
	Outbox []Dispatch `json:"outbox,omitempty"`
	// RollDue says that the same goes for its roll.
	RollDue bool `json:"roll_due,omitzero"`
	// Served is nil unless a server formed the group. Only its creator then knows the nonce.
	Served *Service `json:"served,omitempty"`
}

// ID returns the group's ID.
func (g *Group) ID() mcdata.ID {
	if g.Served != nil {
		return g.Served.ID
	}
	return g.Origin.ID()
}

// A Dispatch is a notice, and the users who have yet to be sent it.
type Dispatch struct {
	offnet.Notice
	To []mcdata.ID `json:"to"`
}

// Formed reports whether an invitation has come. Word of the end can overtake it.
func (g *Group) Formed() bool { return !g.Expires.IsZero() }

// Seat returns a user's seat, whose term is 0 if they never had one.
func (g *Group) Seat(user mcdata.ID) Seat {
	if i := slices.IndexFunc(g.Seats, func(s Seat) bool { return s.User == user }); i >= 0 {
		return g.Seats[i]
	}
	return Seat{User: user}
}

// Members returns who is in the group, in order of ID.
func (g *Group) Members() []mcdata.ID { return members(g.Seats) }

func members(seats []Seat) (ids []mcdata.ID) {
	for _, s := range seats {
		if s.Taken() {
			ids = append(ids, s.User)
		}
	}
	slices.Sort(ids)
	return ids
}

// End returns when and how the group ends for the user, as far as is known now.
func (g *Group) End() (time.Time, State) {
	end, how := g.Expires, Expired
	if timer.Sooner(end, g.Released) != end {
		end, how = g.Released, Released
	}
	if own := g.Seat(g.Self); !own.Taken() && timer.Sooner(end, own.Since) != end {
		if end, how = own.Since, Removed; own.Term == g.LeftTerm {
			how = Left
		}
	}
	return end, how
}

// State returns the group's state for the user.
func (g *Group) State(now time.Time) State {
	end, how := g.End()
	if end.After(now) {
		return Active
	}
	return how
}

// Config returns the group in the form that provisioned ones have. It is protected,
// and has no address: on the sidelink its traffic goes only as items.
func (g *Group) Config() *config.Group {
	return &config.Group{ID: g.ID(), Name: g.Name, Protected: true, Members: g.Members(), AllowSDS: g.AllowSDS, AllowStatus: g.AllowStatus,
		AllowFiles: g.AllowFiles, AllowAlert: g.AllowAlert, Store: g.Store, MessageSize: g.MessageSize, Statuses: g.Statuses}
}

// Clone returns a copy on which a change can be tried.
func (g *Group) Clone() *Group {
	clone := *g
	clone.Seats, clone.Keys, clone.Outbox = slices.Clone(g.Seats), slices.Clone(g.Keys), slices.Clone(g.Outbox)
	return &clone
}

func (g *Group) merge(seat Seat) {
	switch i := slices.IndexFunc(g.Seats, func(s Seat) bool { return s.User == seat.User }); {
	case i < 0:
		g.Seats = append(g.Seats, seat)
	case seat.Term > g.Seats[i].Term:
		g.Seats[i] = seat
	}
}

// addKey reports whether the key is new, and now the one to send with.
func (g *Group) addKey(key Key) bool {
	i, known := slices.BinarySearchFunc(g.Keys, key, Key.compare)
	if known {
		return false
	}
	latest := i == len(g.Keys)
	g.Keys = slices.Insert(g.Keys, i, key)
	g.Keys = g.Keys[max(len(g.Keys)-maxKeys, 0):]
	return latest
}

func (g *Group) revision() uint64 {
	if len(g.Keys) == 0 {
		return 0
	}
	return g.Keys[len(g.Keys)-1].Revision
}
