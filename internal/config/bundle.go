// Package config reads, checks and writes a device's bundle: the one TOML file
// that holds its identity, its fleet, its keys and its settings.
package config

import (
	"net/netip"
	"slices"
	"time"

	"mcagent/mcdata"
	"mcagent/prose"
)

// Version is the bundle format that this release writes.
const Version = 1

// A Bundle is all that a device is told. It is not changed once it is in use.
type Bundle struct {
	Version int `toml:"version"`
	// OtherGroups are the fleet's groups that the user is not a member of.
	OtherGroups []mcdata.ID `toml:"other_groups"`

	User         User          `toml:"user"`
	Profile      Profile       `toml:"profile"`
	Sidelink     Sidelink      `toml:"sidelink"`
	Priority     Priorities    `toml:"priority"`
	Timers       Timers        `toml:"timers"`
	Limits       Limits        `toml:"limits"`
	Carry        Carry         `toml:"carry"`
	Position     Position      `toml:"position"`
	Keys         Keys          `toml:"keys"`
	Groups       []Group       `toml:"group"`
	Contacts     []Contact     `toml:"contact"`
	ReceiveRules []ReceiveRule `toml:"receive_rule"`
	Applications []Application `toml:"application"`
}

// User is who the device belongs to.
type User struct {
	ID           mcdata.ID         `toml:"id"`
	Name         string            `toml:"name"`
	Role         mcdata.Role       `toml:"role"`
	UserInfo     mcdata.UserInfoID `toml:"user_info_id"`
	Organization string            `toml:"organization"`
}

// Profile holds the user's rights (TS 23.282 A.3).
type Profile struct {
	OffNetwork       bool        `toml:"allow_off_network"`
	Transmit         bool        `toml:"allow_transmit"`
	OneToOneAny      bool        `toml:"allow_one_to_one_with_anyone"`
	OneToOne         []mcdata.ID `toml:"one_to_one"` // counts when OneToOneAny is false
	RaiseAlert       bool        `toml:"allow_raise_alert"`
	CancelAlert      bool        `toml:"allow_cancel_alert"`
	CancelAnyAlert   bool        `toml:"allow_cancel_any_alert"`
	Emergency        bool        `toml:"allow_emergency_messages"`
	ImminentPeril    bool        `toml:"allow_imminent_peril_messages"`
	CancelGroupState bool        `toml:"allow_cancel_group_state"`
	EmergencyTarget  mcdata.ID   `toml:"emergency_target"` // one of the user's groups
	ProtectOneToOne  bool        `toml:"protect_one_to_one"`
}

// Sidelink describes the interface that carries off-network traffic.
type Sidelink struct {
	Interface string         `toml:"interface"`
	Rate      prose.Rate     `toml:"rate"`
	Address   netip.Addr     `toml:"fleet_address"` // multicast; its family is the fleet's
	Port      uint16         `toml:"fleet_port"`
	Marking   prose.MarkMode `toml:"marking"`
	Marks     [8]uint8       `toml:"marks"`
}

// Priorities are the ProSe per-packet priorities of each kind of traffic.
type Priorities struct {
	Emergency     prose.Priority `toml:"emergency"`
	ImminentPeril prose.Priority `toml:"imminent_peril"`
	Control       prose.Priority `toml:"control"`
	Message       prose.Priority `toml:"message"` // unless the group has its own
	CatchUp       prose.Priority `toml:"catch_up"`
	File          prose.Priority `toml:"file"`
}

// Timers are the timers and counters of TS 24.282 annexes F and G.
type Timers struct {
	TFS1 Duration `toml:"tfs1"`
	TFS2 Duration `toml:"tfs2"`
	TFS3 Duration `toml:"tfs3"`
	CFS1 int      `toml:"cfs1"`
	CFS2 int      `toml:"cfs2"`
	TFE1 Duration `toml:"tfe1"`
	TFE2 Duration `toml:"tfe2"`
}

// Limits bound what the user sends and receives.
type Limits struct {
	MessageSize  Size `toml:"message_size"`              // payload octets of a one-to-one message, and of a group that sets none
	Outbox       int  `toml:"outbox"`                    // messages that wait to go on the air
	Transactions int  `toml:"simultaneous_transactions"` // Nc4: messages being repeated under TFS1 at once
}

// Carry bounds what the device keeps for catch-up, for itself and for others.
type Carry struct {
	Retention Duration `toml:"retention"`
	Quota     Size     `toml:"quota"`
}

// A PositionSource says where the device learns its position.
type PositionSource string

// The sources. A position pushed through the API is taken with any of them.
const (
	PositionNone  PositionSource = "none"
	PositionGPSD  PositionSource = "gpsd"
	PositionFixed PositionSource = "fixed"
)

// Position configures the position source.
type Position struct {
	Source     PositionSource `toml:"source"`
	GPSD       string         `toml:"gpsd"` // host:port
	Latitude   float64        `toml:"latitude"`
	Longitude  float64        `toml:"longitude"`
	StaleAfter Duration       `toml:"stale_after"`
}

// Keys are the user's identity keys and the fleet's (TS 33.180).
type Keys struct {
	KMS        string       `toml:"kms"`
	Generation uint16       `toml:"generation"` // rises when a lost handset is replaced
	KPAK       Hex          `toml:"kpak"`
	SSK        Hex          `toml:"ssk"`
	PVT        Hex          `toml:"pvt"`
	Z          Hex          `toml:"z"`
	RSK        Hex          `toml:"rsk"`
	Fleet      []Key        `toml:"fleet"`
	Revoked    []Revocation `toml:"revoked"`
}

// A KeyUse places a shared key in a changeover.
type KeyUse string

// The uses. Each list of keys has exactly one current key and at most one next.
const (
	KeyCurrent KeyUse = "current" // sends and receives
	KeyNext    KeyUse = "next"    // receives, and becomes current when the changeover ends
	KeyRetired KeyUse = "retired" // only opens messages that are still being carried
)

// A Key is a fleet key or a group's GMK.
type Key struct {
	ID     uint32 `toml:"id"` // 28 bits: the purpose tag of a GMK is 0
	Secret Hex    `toml:"secret"`
	Use    KeyUse `toml:"use"`
}

// A Revocation shuts out a user's identity keys up to a generation.
type Revocation struct {
	ID         mcdata.ID `toml:"id"`
	Generation uint16    `toml:"generation"`
}

// A Group is one of the user's groups (TS 23.282 A.4).
type Group struct {
	ID           mcdata.ID      `toml:"id"`
	Name         string         `toml:"name"`
	Address      netip.Addr     `toml:"address"`
	Protected    bool           `toml:"protected"`
	Members      []mcdata.ID    `toml:"members"`
	Transmitters []mcdata.ID    `toml:"transmitters"` // empty: every member
	AllowSDS     bool           `toml:"allow_sds"`
	AllowStatus  bool           `toml:"allow_status"`
	AllowAlert   bool           `toml:"allow_alert"`
	MessageSize  Size           `toml:"message_size"` // 0: Limits.MessageSize
	Priority     prose.Priority `toml:"priority"`     // 0: Priorities.Message
	Statuses     []Status       `toml:"statuses"`
	Keys         []Key          `toml:"keys"`
}

// A Status is one value of enhanced status.
type Status struct {
	ID      uint16 `toml:"id"`
	Name    string `toml:"name"`
	Trouble bool   `toml:"trouble"` // puts the member at the top of the crew table
}

// A Contact is another user of the fleet.
type Contact struct {
	ID             mcdata.ID         `toml:"id"`
	Name           string            `toml:"name"`
	Role           mcdata.Role       `toml:"role"`
	UserInfo       mcdata.UserInfoID `toml:"user_info_id"`
	Generation     uint16            `toml:"generation"`
	CancelAnyAlert bool              `toml:"allow_cancel_any_alert"`
}

// A RuleAction is what a receive rule does.
type RuleAction string

// The actions.
const (
	Accept RuleAction = "accept"
	Refuse RuleAction = "refuse"
)

// A ReceiveRule matches a message when all of its conditions hold, and an empty
// condition always does. The first match decides; with none, it is accepted.
type ReceiveRule struct {
	Action  RuleAction           `toml:"action"`
	Senders []mcdata.ID          `toml:"senders"`
	Roles   []mcdata.Role        `toml:"roles"`
	Groups  []mcdata.ID          `toml:"groups"`
	Content []mcdata.ContentType `toml:"content"`
	// Inside and Outside test this device's position, and never hold without a fresh one.
	Inside  *Area `toml:"inside"`
	Outside *Area `toml:"outside"`
}

// An Area is a circle on the ground.
type Area struct {
	Latitude  float64 `toml:"latitude"`
	Longitude float64 `toml:"longitude"`
	Radius    float64 `toml:"radius"` // metres
}

// An Application is a local program that takes payloads addressed to its ID or
// extended ID. With neither Command nor Unit, it subscribes through the API.
type Application struct {
	Name        string   `toml:"name"`
	ID          uint8    `toml:"id"`
	Extended    string   `toml:"extended_id"`
	Command     []string `toml:"command"`
	Unit        string   `toml:"unit"`
	Timeout     Duration `toml:"timeout"`
	Concurrency int      `toml:"concurrency"`
}

// Group returns one of the user's groups, or nil.
func (b *Bundle) Group(id mcdata.ID) *Group {
	if i := slices.IndexFunc(b.Groups, func(g Group) bool { return g.ID == id }); i >= 0 {
		return &b.Groups[i]
	}
	return nil
}

// Contact returns another user of the fleet, or nil.
func (b *Bundle) Contact(id mcdata.ID) *Contact {
	for i := range b.Contacts {
		if b.Contacts[i].ID == id {
			return &b.Contacts[i]
		}
	}
	return nil
}

// Default returns the settings that a bundle has where it is silent.
func Default(role mcdata.Role) *Bundle {
	quota := Size(16 << 20)
	if role == mcdata.Relay {
		quota = 128 << 20
	}
	return &Bundle{
		Version: Version,
		User:    User{Role: role},
		Profile: Profile{OffNetwork: true, Transmit: true, OneToOneAny: true, RaiseAlert: true, CancelAlert: true,
			Emergency: true, ImminentPeril: true, CancelGroupState: true, ProtectOneToOne: true},
		Sidelink: Sidelink{Port: 8810, Marking: "dscp", Marks: [8]uint8{48, 46, 34, 26, 18, 0, 10, 8}},
		Priority: Priorities{Emergency: 1, ImminentPeril: 2, Control: 4, Message: 5, CatchUp: 7, File: 8},
		Timers: Timers{
			TFS1: Duration(40 * time.Millisecond), TFS2: Duration(40 * time.Millisecond), TFS3: Duration(120 * time.Millisecond),
			CFS1: 5, CFS2: 5, TFE1: Duration(30 * time.Second), TFE2: Duration(5 * time.Second),
		},
		Limits:   Limits{MessageSize: 4000, Outbox: 100_000, Transactions: 64},
		Carry:    Carry{Retention: Duration(24 * time.Hour), Quota: quota},
		Position: Position{Source: PositionNone, GPSD: "127.0.0.1:2947", StaleAfter: Duration(time.Minute)},
	}
}

// DefaultGroup returns the settings that a group has where the bundle is silent.
func DefaultGroup() Group {
	return Group{Protected: true, AllowSDS: true, AllowStatus: true, AllowAlert: true}
}
