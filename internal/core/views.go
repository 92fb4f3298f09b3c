package core

import (
	"net/netip"
	"time"

	"github.com/google/uuid"

	"mcagent/hal"
	"mcagent/internal/store"
	"mcagent/mcdata"
)

// The types here are the documents of the local API. Their JSON is a promise.
// Times are on this device's wall clock as it is set now, except where noted.

// Direction says whether a message was sent or received.
type Direction string

// The directions.
const (
	In  Direction = "in"
	Out Direction = "out"
)

// Via is the path by which a message first came.
type Via string

// The paths.
const (
	Direct  Via = "direct"
	Relayed Via = "relayed"
	Network Via = "network"
)

// A Receipt is the latest that a recipient has reported.
type Receipt string

// The receipts.
const (
	ReceiptDelivered Receipt = "delivered"
	ReceiptRead      Receipt = "read"
	ReceiptRefused   Receipt = "refused"
	// ReceiptDownloaded says that a file is complete. For a file, "delivered" is only of its offer.
	ReceiptDownloaded Receipt = "downloaded"
)

// SendState says how far a sent message has come.
type SendState string

// The states of a sent message.
const (
	Queued    SendState = "queued"    // stored, and not yet on the air
	Sent      SendState = "sent"      // on the air; reports may be missing, or none was asked for
	Confirmed SendState = "confirmed" // everybody who was asked has reported
	Expired   SendState = "expired"   // no longer carried, and still unconfirmed
)

// A Message is a sent or received message.
type Message struct {
	ID           uuid.UUID       `json:"id"`
	Order        uint64          `json:"order"` // its place in history, and the cursor for paging
	Conversation uuid.UUID       `json:"conversation"`
	ReplyTo      *uuid.UUID      `json:"reply_to"`
	Direction    Direction       `json:"direction"`
	From         mcdata.ID       `json:"from"`
	FromName     string          `json:"from_name"`
	To           mcdata.ID       `json:"to"`
	ToName       string          `json:"to_name"`
	Group        bool            `json:"group"`
	Protected    bool            `json:"protected"`
	Priority     mcdata.Priority `json:"priority"`
	Purpose      mcdata.Purpose  `json:"purpose,omitempty"`

	Text        string             `json:"text"`
	Payloads    []mcdata.Payload   `json:"payloads,omitempty"` // all of them, unless there is one and it is text
	Status      *StatusValue       `json:"status,omitempty"`
	Position    *Position          `json:"position,omitempty"`
	Application mcdata.Application `json:"application,omitzero"`
	Metadata    string             `json:"metadata,omitempty"`
	File        *File              `json:"file,omitempty"`

	SentAt      time.Time  `json:"sent_at"`                // by the sender's clock
	ReceivedAt  *time.Time `json:"received_at"`            // by this device's clock as it was then
	Age         float64    `json:"age"`                    // seconds since it was sent, by no wall clock
	Delay       float64    `json:"delay,omitempty"`        // seconds that it took to arrive
	Late        bool       `json:"late,omitempty"`         // it took longer than a few seconds
	TimeSuspect bool       `json:"time_suspect,omitempty"` // SentAt disagrees with Age
	FromAlias   mcdata.ID  `json:"from_alias,omitempty"`   // the functional alias that it was sent as
	ToAlias     mcdata.ID  `json:"to_alias,omitempty"`     // and that it was sent to
	Via         Via        `json:"via"`
	Hops        int        `json:"hops,omitempty"`
	Read        bool       `json:"read"`
	Uploaded    bool       `json:"uploaded"`

	Receipt     mcdata.Request        `json:"receipt"` // what the sender asked for
	State       SendState             `json:"state,omitempty"`
	Receipts    map[mcdata.ID]Receipt `json:"receipts,omitzero"`
	Unconfirmed []mcdata.ID           `json:"unconfirmed,omitzero"`
	// ServerRefusal is why the MCData server has not taken it.
	ServerRefusal string               `json:"server_refusal,omitempty"`
	Refusals      map[mcdata.ID]string `json:"refusals,omitempty"` // the reasons, where given
}

// A Draft is a message to send. It needs Text, Payloads, Status or Location.
type Draft struct {
	To           string             `json:"to"` // a name; a reply may leave it out
	Text         string             `json:"text,omitempty"`
	Payloads     []mcdata.Payload   `json:"payloads,omitempty"` // follow the text
	Status       string             `json:"status,omitempty"`   // a name or a number
	Location     bool               `json:"location,omitempty"` // attach the device's position
	Receipt      *mcdata.Request    `json:"receipt,omitempty"`  // delivered, if left out
	ReceiptFrom  []string           `json:"receipt_from,omitempty"`
	ReplyTo      string             `json:"reply_to,omitempty"`    // a message ID or a unique prefix
	Conversation uuid.UUID          `json:"conversation,omitzero"` // continue this one
	Priority     mcdata.Priority    `json:"priority,omitempty"`
	Application  mcdata.Application `json:"application,omitzero"`
	Metadata     string             `json:"metadata,omitempty"`
	As           string             `json:"as,omitempty"` // an active functional alias

	Called mcdata.ID `json:"-"` // the functional alias that To holds
}

// A FileDraft describes a file to send with a Draft.
type FileDraft struct {
	Name      string `json:"name"`
	Type      string `json:"type,omitempty"` // a media type
	Size      int64  `json:"size"`           // -1 if it is not known beforehand
	Mandatory bool   `json:"mandatory,omitempty"`
}

// FileState says what has become of a file on this device.
type FileState = store.FileState

// The states of a file.
const (
	FileOffered   = store.Offered
	FileReceiving = store.Receiving
	FileComplete  = store.Complete
	FileRejected  = store.Rejected
	FileCancelled = store.Cancelled
	FileFailed    = store.Failed
)

// A File is the file that a message offers.
type File struct {
	Name      string    `json:"name"` // as its sender gave it, so never safe as a path
	Type      string    `json:"type,omitempty"`
	Size      int64     `json:"size"`
	SHA256    string    `json:"sha256"`
	Mandatory bool      `json:"mandatory,omitempty"`
	State     FileState `json:"state"`
	Path      string    `json:"path,omitempty"`      // absolute, once the content is here
	Problem   string    `json:"problem,omitempty"`   // why it failed, or who cancelled it
	Withdrawn bool      `json:"withdrawn,omitempty"` // by its sender, so it cannot be accepted
	Received  int64     `json:"received"`            // octets so far
	Rate      int64     `json:"rate,omitempty"`      // octets a second, lately
	Left      float64   `json:"left,omitempty"`      // seconds, if known
}

// A Page selects from history: the latest Limit entries before Before.
type Page struct {
	Before uint64 // an Order; 0 means the end
	After  uint64 // with Forward: the earliest Limit entries after this Order
	// Forward pages from the start, to list everything in flat memory.
	Forward      bool
	Limit        int    // 0 means 50; at most 1000
	Conversation string // a conversation ID or a unique prefix
	With         string // the name of a group, or of a user for one-to-one messages
}

// A Conversation is a thread of messages (TS 23.282 7.8.3).
type Conversation struct {
	ID       uuid.UUID `json:"id"`
	Order    uint64    `json:"order"` // that of its last message
	With     mcdata.ID `json:"with"`
	WithName string    `json:"with_name"`
	Messages int       `json:"messages"`
	Unread   int       `json:"unread"`
	Last     Message   `json:"last"`
}

// A StatusValue is an enhanced status. Name is empty if the group has no such value.
type StatusValue struct {
	ID      uint16 `json:"id"`
	Name    string `json:"name"`
	Trouble bool   `json:"trouble,omitempty"`
}

// A Position is a fix and its age.
type Position struct {
	Latitude  float64  `json:"latitude"`
	Longitude float64  `json:"longitude"`
	Altitude  *float64 `json:"altitude,omitempty"`
	Accuracy  float64  `json:"accuracy,omitempty"`
	Age       float64  `json:"age"` // seconds
	Stale     bool     `json:"stale"`
}

// A Peer is another device of the fleet.
type Peer struct {
	ID        mcdata.ID         `json:"id"`
	Name      string            `json:"name"`
	Role      mcdata.Role       `json:"role"`
	UserInfo  mcdata.UserInfoID `json:"user_info_id"`
	Address   netip.Addr        `json:"address,omitzero"`
	Present   bool              `json:"present"`
	LastHeard *time.Time        `json:"last_heard"` // directly; null if not since start
	HearsMe   bool              `json:"hears_me"`
	Quality   float64           `json:"quality"` // the share of its recent hellos that we heard
	Hops      int               `json:"hops"`    // by which it was last reached; 0 if never

	// These are known only of a present peer.
	QualityOut *float64 `json:"quality_out,omitempty"` // the share of ours that it heard, to a seventh
	Beacons    string   `json:"beacons,omitempty"`     // its latest hellos, oldest first: 1 heard, 0 missed
	OneWay     bool     `json:"one_way,omitempty"`     // it has had time to hear us, and does not
	ClockSkew  *int64   `json:"clock_skew,omitempty"`  // seconds that its clock is ahead of ours
}

// A GroupState is a group's in-progress emergency or imminent-peril state.
type GroupState struct {
	Priority mcdata.Priority `json:"priority"` // normal when there is none
	By       mcdata.ID       `json:"by,omitempty"`
	Since    time.Time       `json:"since,omitzero"`
}

// A Group is one of the user's groups.
type Group struct {
	ID          mcdata.ID     `json:"id"`
	Name        string        `json:"name"`
	Address     netip.Addr    `json:"address,omitzero"` // an ad hoc group has none
	Protected   bool          `json:"protected"`
	MayTransmit bool          `json:"may_transmit"`
	Members     []mcdata.ID   `json:"members"`
	Present     int           `json:"present"` // other members in direct range
	State       GroupState    `json:"state"`
	Statuses    []StatusValue `json:"statuses"`
	Adhoc       *Adhoc        `json:"adhoc,omitempty"`
}

// AlertState says whether an alert stands.
type AlertState string

// The states of an alert.
const (
	Active    AlertState = "active"
	Cancelled AlertState = "cancelled"
	// Recorded is an alert that the message store has no end of, and that this device has not heard.
	Recorded AlertState = "recorded"
)

// An Alert is an emergency alert.
type Alert struct {
	ID                 uuid.UUID   `json:"id"`
	User               mcdata.ID   `json:"user"`
	UserName           string      `json:"user_name"`
	Group              mcdata.ID   `json:"group"`
	GroupName          string      `json:"group_name"`
	Organization       string      `json:"organization,omitempty"`
	State              AlertState  `json:"state"`
	Silent             bool        `json:"silent"`
	RaisedAt           time.Time   `json:"raised_at"`
	LastHeard          time.Time   `json:"last_heard"`
	Position           *Position   `json:"position"`
	Acknowledged       []mcdata.ID `json:"acknowledged"`
	CancelledBy        mcdata.ID   `json:"cancelled_by,omitempty"`
	CancelledAt        time.Time   `json:"cancelled_at,omitzero"`
	CancelAcknowledged []mcdata.ID `json:"cancel_acknowledged,omitempty"`
}

// A CrewMember is one row of a group's crew table.
type CrewMember struct {
	Peer
	Self        bool         `json:"self"`
	Missing     bool         `json:"missing"`      // not heard lately, directly or through others
	LastContact *time.Time   `json:"last_contact"` // when the latest that we have from them was sent, by any path
	Status      *StatusValue `json:"status"`
	StatusAt    time.Time    `json:"status_at,omitzero"`
	Position    *Position    `json:"position"`
	Alert       *Alert       `json:"alert"` // their active alert
}

// RollState says how far a member has come in a roll call.
type RollState string

// The states of a member in a roll call.
const (
	Answered    RollState = "answered"
	Received    RollState = "received" // their device has it, but they have not answered
	Unconfirmed RollState = "unconfirmed"
)

// A RollCall is a request that each member answer.
type RollCall struct {
	ID        uuid.UUID    `json:"id"` // that of its message
	Group     mcdata.ID    `json:"group"`
	GroupName string       `json:"group_name"`
	By        mcdata.ID    `json:"by"`
	Text      string       `json:"text"`
	StartedAt time.Time    `json:"started_at"`
	Members   []RollAnswer `json:"members"` // those who have not answered come first
}

// A RollAnswer is one member's part in a roll call.
type RollAnswer struct {
	ID       mcdata.ID `json:"id"`
	Name     string    `json:"name"`
	State    RollState `json:"state"`
	Text     string    `json:"text,omitempty"`
	At       time.Time `json:"at,omitzero"`
	Position *Position `json:"position,omitempty"`
}

// A Warning is a lasting problem. Its message gives the cause and the remedy.
type Warning struct {
	Code    string `json:"code"`
	Message string `json:"message"`
}

// Health is the set of warnings that stand.
type Health struct {
	Warnings []Warning `json:"warnings"`
}

// Sidelink is the state of the off-network interface.
type Sidelink struct {
	Interface string     `json:"interface"`
	Up        bool       `json:"up"`
	Address   netip.Addr `json:"address,omitzero"`
	Rate      int64      `json:"rate"` // bits a second; 0 if not given
	Sent      uint64     `json:"sent"` // datagrams since start
	Received  uint64     `json:"received"`
}

// An UrgentGroup is one of the user's that is in emergency or imminent peril.
type UrgentGroup struct {
	ID       mcdata.ID       `json:"id"`
	Name     string          `json:"name"`
	Priority mcdata.Priority `json:"priority"`
}

// Status is the state of the device at a glance.
type Status struct {
	ID           mcdata.ID         `json:"id"`
	Name         string            `json:"name"`
	Role         mcdata.Role       `json:"role"`
	Uptime       float64           `json:"uptime"` // seconds
	Emergency    bool              `json:"emergency"`
	ActiveAlerts int               `json:"active_alerts"`
	UrgentGroups []UrgentGroup     `json:"urgent_groups"`
	Network      NetworkState      `json:"network"`
	NoCoverage   hal.Reason        `json:"no_coverage,omitzero"` // why, while Network says so
	Relay        mcdata.ID         `json:"relay,omitempty"`      // through which the network is reached
	Relaying     bool              `json:"relaying,omitempty"`   // handsets can reach it through this device
	Sync         *Sync             `json:"sync"`                 // null without a message store
	Sidelink     Sidelink          `json:"sidelink"`
	Peers        int               `json:"peers"`   // present now
	OneWay       int               `json:"one_way"` // those of them that do not hear us
	Position     *Position         `json:"position"`
	Messages     int               `json:"messages"`
	Unread       int               `json:"unread"`
	Outbox       int               `json:"outbox"`
	Carried      int               `json:"carried"` // items held for catch-up
	CarriedBytes int64             `json:"carried_bytes"`
	StoreBytes   int64             `json:"store_bytes"`
	DiskFree     int64             `json:"disk_free"`
	Seq          uint64            `json:"seq"`   // of the latest event
	Drops        map[string]uint64 `json:"drops"` // datagrams and items dropped since start, by reason
	Warnings     []Warning         `json:"warnings"`
}

// EventType says which object an event holds.
type EventType string

// The types of event.
const (
	MessageEvent EventType = "message"
	PayloadEvent EventType = "payload" // a message for an application
	AlertEvent   EventType = "alert"
	PeerEvent    EventType = "peer"
	GroupEvent   EventType = "group"
	SessionEvent EventType = "session"
	HealthEvent  EventType = "health"
)

// An Event is the whole of an object that has changed.
type Event struct {
	Seq     uint64    `json:"seq"`
	Type    EventType `json:"type"`
	Message *Message  `json:"message,omitempty"`
	Payload *Message  `json:"payload,omitempty"`
	Alert   *Alert    `json:"alert,omitempty"`
	Peer    *Peer     `json:"peer,omitempty"`
	Group   *Group    `json:"group,omitempty"`
	Session *Session  `json:"session,omitempty"`
	Health  *Health   `json:"health,omitempty"`
}
