package store

import (
	"time"

	"github.com/google/uuid"

	"mcagent/internal/keys"
	"mcagent/mcdata"
)

const (
	meta    table = "meta"
	peers   table = "peers"   // user → Peer
	groups  table = "groups"  // group → GroupState
	members table = "members" // group, 0, user → Member

	versionKey = "version"
	headKey    = "head"
	keysKey    = "keys"
	oauthKey   = "oauth"
	wishesKey  = "wishes"
)

// head is the record that every commit rewrites.
type head struct {
	Device
	Counts
	Order   uint64   `json:"order"` // the last place given in history
	Seq     uint64   `json:"seq"`   // the last change
	Clock   Clock    `json:"clock"`
	Uploads int      `json:"uploads,omitempty"` // entries of that table
	Commits uint64   `json:"commits"`
	Removed removals `json:"removed,omitzero"`
}

// Device is the state of the device's user.
type Device struct {
	User       mcdata.ID `json:"user"`
	Emergency  bool      `json:"emergency,omitempty"`
	OffNetwork bool      `json:"off_network,omitempty"` // the manual switch
}

// Counts are totals over the stored messages.
type Counts struct {
	Messages int `json:"messages"`
	Unread   int `json:"unread"`
	Queued   int `json:"queued"`
}

// A Clock ties the steady clock to the kernel's, so that it can go on after a restart.
type Clock struct {
	Steady time.Time     `json:"steady"`
	Boot   string        `json:"boot,omitempty"`   // the kernel's boot ID
	Uptime time.Duration `json:"uptime,omitempty"` // of that boot, at Steady
}

// Device returns the state of the device's user.
func (s *Store) Device() Device { return s.head.Device }

// SetDevice replaces it.
func (s *Store) SetDevice(d Device) {
	s.head.Device = d
	s.Touch()
}

// Counts returns the totals.
func (s *Store) Counts() Counts { return s.head.Counts }

// Clock returns the clock's last reading.
func (s *Store) Clock() Clock { return s.head.Clock }

// SetClock notes a reading. It is written with the next commit, and causes none.
func (s *Store) SetClock(c Clock) { s.head.Clock = c }

// Touch makes the next commit happen even if nothing else has changed.
func (s *Store) Touch() { putJSON(s, meta, headKey, s.head) }

// Keys returns the key ring's state.
func (s *Store) Keys() keys.State {
	state, _ := getJSON[keys.State](s, meta, keysKey)
	return state
}

// SetKeys replaces it.
func (s *Store) SetKeys(state keys.State) { putJSON(s, meta, keysKey, state) }

// Wishes are what the user has asked of the MCData server.
type Wishes struct {
	Unaffiliated []mcdata.ID `json:"unaffiliated,omitempty"` // the groups that it is not to deliver
	Aliases      []mcdata.ID `json:"aliases,omitempty"`
}

// Wishes returns them.
func (s *Store) Wishes() Wishes {
	w, _ := getJSON[Wishes](s, meta, wishesKey)
	return w
}

// SetWishes replaces them.
func (s *Store) SetWishes(w Wishes) { putJSON(s, meta, wishesKey, w) }

// rotation is the latest successor of the refresh token in the bundle.
type rotation struct {
	First  string `json:"first"`
	Latest string `json:"latest"`
}

// RefreshToken returns the OAuth refresh token that has replaced first, or else first.
func (s *Store) RefreshToken(first string) string {
	if r, ok := getJSON[rotation](s, meta, oauthKey); ok && r.First == first {
		return r.Latest
	}
	return first
}

// SetRefreshToken records the successor of first.
func (s *Store) SetRefreshToken(first, latest string) {
	putJSON(s, meta, oauthKey, rotation{first, latest})
}

// A Peer is a device that has been heard at some time.
type Peer struct {
	ID       mcdata.ID         `json:"id"`
	Name     string            `json:"name,omitempty"`
	Role     mcdata.Role       `json:"role,omitempty"`
	UserInfo mcdata.UserInfoID `json:"user_info_id"`
}

// PutPeer stores a peer.
func (s *Store) PutPeer(p Peer) { putJSON(s, peers, string(p.ID), p) }

// Peers calls each for every stored peer, in order of ID.
func (s *Store) Peers(each func(Peer)) { eachJSON(s, peers, bounds{}, each) }

// A GroupState is the latest that set or cancelled a group's emergency or imminent peril.
type GroupState struct {
	Priority mcdata.Priority `json:"priority"`
	By       mcdata.ID       `json:"by,omitempty"`
	Since    time.Time       `json:"since,omitzero"`    // steady
	Latest   time.Time       `json:"latest,omitzero"`   // of the last message of that priority
	Cleared  time.Time       `json:"cleared,omitzero"`  // of the last stand-down
	RollCall uuid.UUID       `json:"rollcall,omitzero"` // the latest
}

// GroupState returns a group's state, which is zero at first.
func (s *Store) GroupState(group mcdata.ID) GroupState {
	state, _ := getJSON[GroupState](s, groups, string(group))
	return state
}

// SetGroupState replaces it.
func (s *Store) SetGroupState(group mcdata.ID, state GroupState) {
	putJSON(s, groups, string(group), state)
	s.Change(Subject{GroupChange, string(group)})
}

// A Member is the latest that a user has told a group. Its times are steady.
type Member struct {
	Spoke    time.Time        `json:"spoke,omitzero"`
	Status   *uint16          `json:"status,omitempty"`
	StatusAt time.Time        `json:"status_at,omitzero"`
	Position *mcdata.Position `json:"position,omitempty"`
	Located  time.Time        `json:"located,omitzero"` // when Position had the age that it states
}

// Member returns what a user has told a group, which is zero at first.
func (s *Store) Member(group, user mcdata.ID) Member {
	m, _ := getJSON[Member](s, members, string(group+"\x00"+user))
	return m
}

// SetMember replaces it.
func (s *Store) SetMember(group, user mcdata.ID, m Member) {
	putJSON(s, members, string(group+"\x00"+user), m)
}
