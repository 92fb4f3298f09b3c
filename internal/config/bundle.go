// Package config reads, checks and writes a device's bundle: the one TOML file
// that holds its identity, its fleet, its keys and its settings.
//
// The tags of [Bundle] declare each key, its limits and its comment, as package
// schema describes. Rules that tie one key to another are in check.go.
package config

import (
	"math"
	"net/netip"
	"slices"
	"strings"
	"time"

	"mcagent/mcdata"
	"mcagent/prose"
)

// Version is the bundle format that this release writes.
const Version = 1

// A Bundle is all that a device is told. It is not changed once it is in use.
type Bundle struct {
	Version     int         `toml:"version" range:"1 1" doc:"The format of this file."`
	OtherGroups []mcdata.ID `toml:"other_groups" max:"2000" doc:"The fleet's groups that the user is not a member of."`
	Aliases     []mcdata.ID `toml:"aliases" max:"2000" doc:"The fleet's functional aliases. The server decides who may activate each."`

	User         User          `toml:"user" doc:"Who the device belongs to."`
	Profile      Profile       `toml:"profile" doc:"The user's rights (TS 23.282 A.3)."`
	Sidelink     Sidelink      `toml:"sidelink" doc:"The interface that carries off-network traffic."`
	Priority     Priorities    `toml:"priority" doc:"The ProSe per-packet priority of each kind of traffic; 1 is the most urgent."`
	Timers       Timers        `toml:"timers" doc:"The timers and counters of TS 24.282 annexes F and G."`
	Limits       Limits        `toml:"limits" doc:"Bounds on what the user sends and receives."`
	Carry        Carry         `toml:"carry" doc:"What the device keeps for catch-up, for itself and for others."`
	History      History       `toml:"history" doc:"How much history the device keeps. What is queued or awaits upload is never removed."`
	Files        Files         `toml:"files" doc:"File distribution (TS 23.282 7.5.3)."`
	Position     Position      `toml:"position" doc:"Where the device learns its position."`
	Network      Network       `toml:"network" doc:"The modem, and the credentials for the network side."`
	Server       Server        `toml:"server" doc:"The MCData server, for messages and files on-network. It is used only beside a message store, whose answers decide what counts as coverage."`
	MessageStore MessageStore  `toml:"message_store" doc:"Where the device's history is uploaded (TS 23.282 7.13)."`
	Keys         Keys          `toml:"keys" doc:"Issued by mcagent provision (TS 33.180). Keep them secret, and do not edit them."`
	Groups       []Group       `toml:"group" max:"256" doc:"The user's groups (TS 23.282 A.4)."`
	Contacts     []Contact     `toml:"contact" max:"4000" doc:"The other users of the fleet, and those that partners share."`
	Partners     []Partner     `toml:"partner" max:"64" doc:"The partner systems, whose users are reached through the server. Issued by mcagent provision partner."`
	ReceiveRules []ReceiveRule `toml:"receive_rule" max:"256" doc:"Rules for incoming messages. The first whose conditions all hold decides; with none, a message is accepted."`
	Applications []Application `toml:"application" max:"256" doc:"Local programs that take the payloads addressed to them."`
}

// User is who the device belongs to.
type User struct {
	ID           mcdata.ID         `toml:"id,required" doc:"The MCData ID, such as sip:ada@fire.example."`
	Name         string            `toml:"name" doc:"The display name; if empty, the ID's user part."`
	Role         mcdata.Role       `toml:"role" oneof:"handset relay dispatcher" doc:"What the device is for."`
	UserInfo     mcdata.UserInfoID `toml:"user_info_id,required" doc:"The name in discovery: 12 hexadecimal digits."`
	Organization string            `toml:"organization" doc:"The organisation named in emergency alerts."`
}

// Profile holds the user's rights (TS 23.282 A.3).
type Profile struct {
	OffNetwork        bool        `toml:"allow_off_network" doc:"May use the sidelink."`
	Transmit          bool        `toml:"allow_transmit" doc:"May send messages."`
	OneToOneAny       bool        `toml:"allow_one_to_one_with_anyone" doc:"May send private messages to anyone."`
	OneToOne          []mcdata.ID `toml:"one_to_one" max:"2000" doc:"Who private messages may go to, when not to anyone."`
	RaiseAlert        bool        `toml:"allow_raise_alert" doc:"May raise an emergency alert."`
	CancelAlert       bool        `toml:"allow_cancel_alert" doc:"May cancel their own alert."`
	CancelAnyAlert    bool        `toml:"allow_cancel_any_alert" doc:"May cancel another user's alert."`
	Emergency         bool        `toml:"allow_emergency_messages" doc:"May send emergency messages."`
	ImminentPeril     bool        `toml:"allow_imminent_peril_messages" doc:"May send imminent-peril messages."`
	CancelGroupState  bool        `toml:"allow_cancel_group_state" doc:"May cancel a group's emergency or imminent-peril state."`
	CreateAdhoc       bool        `toml:"allow_adhoc_groups" doc:"May form ad hoc groups."`
	ManageAnyAdhoc    bool        `toml:"allow_manage_any_adhoc" doc:"May change or release an ad hoc group that another user formed, as a member of it."`
	ReleaseAnySession bool        `toml:"allow_release_any_session" doc:"May end a session that another user opened, even as no party to it."`
	EmergencyTarget   mcdata.ID   `toml:"emergency_target" doc:"Where an alert goes when no group is named: one of the user's groups."`
	ProtectOneToOne   bool        `toml:"protect_one_to_one" doc:"Encrypt and sign private messages."`
	ManualSwitch      bool        `toml:"allow_manual_switch" doc:"May leave the network while in coverage, with mcagent mode."`
	Store             bool        `toml:"store_communication" doc:"Upload to the message store. If false, nothing is."`
	StorePrivate      bool        `toml:"store_private" doc:"Upload private messages."`
}

// Sidelink describes the interface that carries off-network traffic.
type Sidelink struct {
	Interface string         `toml:"interface" doc:"Its name, such as wlan0. run --interface overrides it."`
	Rate      prose.Rate     `toml:"rate" doc:"The channel's capacity with link headers, spelt as for tc, such as 2mbit."`
	Address   netip.Addr     `toml:"fleet_address,required" doc:"The fleet's multicast address. Every group's must be of the same family."`
	Port      uint16         `toml:"fleet_port" range:"1 65535" doc:"The UDP port for the fleet's own frames; not 8809 or 5353."`
	Marking   prose.MarkMode `toml:"marking" oneof:"dscp traffic-class none" doc:"How the radio is told a packet's priority."`
	Marks     [8]uint8       `toml:"marks" doc:"The DSCP or traffic class for each of the priorities 1 to 8."`
}

// Priorities are the ProSe per-packet priorities of each kind of traffic.
type Priorities struct {
	Emergency     prose.Priority `toml:"emergency" range:"1 8" doc:"Alerts and emergency messages."`
	ImminentPeril prose.Priority `toml:"imminent_peril" range:"1 8" doc:"Imminent-peril messages."`
	Control       prose.Priority `toml:"control" range:"1 8" doc:"Reports and control."`
	Message       prose.Priority `toml:"message" range:"1 8" doc:"Messages, unless the group has its own."`
	CatchUp       prose.Priority `toml:"catch_up" range:"1 8" doc:"Catch-up."`
	File          prose.Priority `toml:"file" range:"1 8" doc:"Files."`
}

// Timers are the timers and counters of TS 24.282 annexes F and G.
type Timers struct {
	TFS1 Duration `toml:"tfs1" range:"1ms 10s" doc:"The time between copies of a message."`
	TFS2 Duration `toml:"tfs2" range:"1ms 10s" doc:"The time between copies of a report."`
	TFS3 Duration `toml:"tfs3" range:"1ms 1m" doc:"How long a delivery report waits to be joined by a read report."`
	CFS1 int      `toml:"cfs1" range:"1 100" doc:"How many copies of a message are sent."`
	CFS2 int      `toml:"cfs2" range:"1 100" doc:"How many copies of a report are sent."`
	TFE1 Duration `toml:"tfe1" range:"100ms 1h" doc:"How long an alert goes unheard before it is marked silent; longer than tfe2."`
	TFE2 Duration `toml:"tfe2" range:"50ms 10m" doc:"The time between copies of an alert."`
}

// Limits bound what the user sends and receives.
type Limits struct {
	MessageSize   Size     `toml:"message_size" range:"1 16000" doc:"Payload octets of a private message, and in a group that sets none."`
	Outbox        int      `toml:"outbox" range:"1 10000000" doc:"Messages that may wait to go on the air."`
	Transactions  int      `toml:"simultaneous_transactions" range:"1 4096" doc:"Messages being repeated under TFS1 at once (Nc4)."`
	AdhocMembers  int      `toml:"adhoc_members" range:"2 256" doc:"Members of an ad hoc group that the user forms or adds to, with its creator."`
	AdhocLifetime Duration `toml:"adhoc_lifetime" range:"1s 720h" doc:"The longest time to live of an ad hoc group that the user forms."`
}

// Carry bounds what the device keeps for catch-up, for itself and for others.
type Carry struct {
	Retention Duration `toml:"retention" range:"1s 8760h" doc:"How long an item is kept."`
	Quota     Size     `toml:"quota" range:"1KiB 64GiB" doc:"The room for all items. The default for a relay is 128MiB."`
}

// History bounds the store.
type History struct {
	Retention Duration `toml:"retention" range:"0s 87600h" doc:"How long a message and its file are kept after they came; 0s for as long as there is room."`
	MaxSize   Size     `toml:"max_size" range:"1MiB 14GiB" doc:"The cap on the store, of which carried items get a third at most. The oldest messages go at seven eighths of it. A 32-bit device keeps to 448MiB at most."`
}

// NetworkOnly reports whether the device keeps off the sidelink and works through its server, as a dispatcher may.
func (b *Bundle) NetworkOnly() bool { return !b.Profile.OffNetwork && b.Server.Address != "" }

// Files bounds file distribution.
type Files struct {
	MaxSize    Size `toml:"max_size" range:"0 8GiB" doc:"The largest file to send or take."`
	AutoAccept Size `toml:"auto_accept" range:"0 8GiB" doc:"A file smaller than this is fetched without asking the user."`
	CarryQuota Size `toml:"carry_quota" range:"0 1024GiB" doc:"The room for others' files, which are kept unread. The default for a relay is 4GiB."`
	Reserve    Size `toml:"reserve" range:"0 64GiB" doc:"The part of the disk that files must leave free, for messages."`
	Transfers  int  `toml:"simultaneous_transfers" range:"1 256" doc:"Files being fetched at once (Nc4)."`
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
	Source     PositionSource `toml:"source" oneof:"none gpsd fixed" doc:"The source. A position pushed through the API is taken with any."`
	GPSD       string         `toml:"gpsd" doc:"The host:port of gpsd."`
	Latitude   float64        `toml:"latitude" range:"-90 90" doc:"Degrees north, for a fixed position."`
	Longitude  float64        `toml:"longitude" range:"-180 180" doc:"Degrees east, for a fixed position."`
	StaleAfter Duration       `toml:"stale_after" range:"1s 24h" doc:"The age at which a fix is shown as stale."`
}

// Keys are the user's identity keys and the fleet's (TS 33.180).
type Keys struct {
	KMS        string       `toml:"kms,required" doc:"The name of the authority that issued them."`
	Generation uint16       `toml:"generation" doc:"Rises when a lost handset is replaced."`
	KPAK       Hex          `toml:"kpak,required" octets:"65" doc:"The authority's public key for signatures."`
	SSK        Hex          `toml:"ssk,required" octets:"32" doc:"The user's secret signing key."`
	PVT        Hex          `toml:"pvt,required" octets:"65" doc:"The public validation token of the signing key."`
	Z          Hex          `toml:"z,required" octets:"257" doc:"The authority's public key for encryption."`
	RSK        Hex          `toml:"rsk,required" octets:"257" doc:"The user's secret receiver key."`
	Fleet      []Key        `toml:"fleet,required" max:"8" doc:"The keys that authenticate discovery and the fleet's own frames."`
	Revoked    []Revocation `toml:"revoked" max:"65536" doc:"Identity keys that are shut out."`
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
	ID     uint32 `toml:"id" range:"0 268435455" doc:"Names the key on the air: a GMK-ID's lower 28 bits."`
	Secret Hex    `toml:"secret,required" octets:"16" doc:"The key."`
	Use    KeyUse `toml:"use,required" oneof:"current next retired" doc:"Its place in a changeover. Exactly one key is current, and at most one next."`
}

// A Revocation shuts out a user's identity keys up to a generation.
type Revocation struct {
	ID         mcdata.ID `toml:"id,required" doc:"The user."`
	Generation uint16    `toml:"generation" doc:"The latest generation that is shut out."`
}

// A Group is one of the user's groups (TS 23.282 A.4).
type Group struct {
	ID           mcdata.ID      `toml:"id,required" doc:"The MCData group ID."`
	Name         string         `toml:"name" doc:"The display name; if empty, the ID's user part."`
	Address      netip.Addr     `toml:"address,required" doc:"The group's multicast address."`
	Protected    bool           `toml:"protected" doc:"Encrypt and sign what is sent, and accept nothing plain."`
	Members      []mcdata.ID    `toml:"members" max:"2000" doc:"Who belongs to the group."`
	Transmitters []mcdata.ID    `toml:"transmitters" max:"2000" doc:"Who may send; if empty, every member."`
	AllowSDS     bool           `toml:"allow_sds" doc:"Messages are allowed."`
	AllowStatus  bool           `toml:"allow_status" doc:"Enhanced status is allowed."`
	AllowFiles   bool           `toml:"allow_files" doc:"Files are allowed."`
	AllowAlert   bool           `toml:"allow_alert" doc:"Emergency alerts are allowed."`
	Store        bool           `toml:"store" doc:"Upload the group's messages and alerts to the message store."`
	MessageSize  Size           `toml:"message_size" range:"0 16000" doc:"Payload octets of a message; if 0, limits.message_size."`
	Priority     prose.Priority `toml:"priority" range:"0 8" doc:"The per-packet priority of messages; if 0, priority.message."`
	Statuses     []Status       `toml:"statuses" max:"65536" doc:"The values of enhanced status."`
	Keys         []Key          `toml:"keys" max:"8" doc:"The group's keys (GMKs), which a protected group must have."`
}

// A Status is one value of enhanced status.
type Status struct {
	ID      uint16 `toml:"id" doc:"The number on the air, from 0 to 65535."`
	Name    string `toml:"name,required" doc:"What users type and see."`
	Trouble bool   `toml:"trouble" doc:"Puts the member at the top of the crew table."`
}

// A Contact is another user of the fleet, or a partner's.
type Contact struct {
	ID             mcdata.ID         `toml:"id,required" doc:"The MCData ID."`
	Name           string            `toml:"name" doc:"The display name; if empty, the ID's user part."`
	Role           mcdata.Role       `toml:"role" oneof:"handset relay dispatcher" doc:"What their device is for."`
	UserInfo       mcdata.UserInfoID `toml:"user_info_id" doc:"Their name in discovery, if they have one."`
	Generation     uint16            `toml:"generation" doc:"The generation of their identity keys."`
	CancelAnyAlert bool              `toml:"allow_cancel_any_alert" doc:"They may cancel another user's alert."`
	ManageAnyAdhoc bool              `toml:"allow_manage_any_adhoc" doc:"They may change or release an ad hoc group that another user formed."`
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
	Action  RuleAction           `toml:"action,required" oneof:"accept refuse" doc:"What happens to a message that matches."`
	Senders []mcdata.ID          `toml:"senders" max:"2000" doc:"It is from one of these users; if empty, from anyone."`
	Roles   []mcdata.Role        `toml:"roles" max:"8" doc:"Its sender has one of these roles."`
	Groups  []mcdata.ID          `toml:"groups" max:"2000" doc:"It is to one of these groups."`
	Content []mcdata.ContentType `toml:"content" max:"256" doc:"It has one of these content types, such as text, binary or location."`
	Inside  *Area                `toml:"inside" doc:"This device has a fresh position inside this circle."`
	Outside *Area                `toml:"outside" doc:"This device has a fresh position outside this circle."`
}

// An Area is a circle on the ground.
type Area struct {
	Latitude  float64 `toml:"latitude" range:"-90 90" doc:"The centre, in degrees north."`
	Longitude float64 `toml:"longitude" range:"-180 180" doc:"The centre, in degrees east."`
	Radius    float64 `toml:"radius,required" range:"1 20000000" doc:"In metres."`
}

// Holds reports whether a position is inside, as measured along a great circle.
func (a *Area) Holds(p *mcdata.Position) bool {
	const earthRadius, radian = 6_371_000, math.Pi / 180
	north, east := math.Sin((p.Latitude-a.Latitude)*radian/2), math.Sin((p.Longitude-a.Longitude)*radian/2)
	h := north*north + math.Cos(p.Latitude*radian)*math.Cos(a.Latitude*radian)*east*east
	return 2*earthRadius*math.Asin(math.Sqrt(min(h, 1))) <= a.Radius
}

// An Application is a local program that takes payloads addressed to its ID or
// extended ID. With neither Command nor Unit, it subscribes through the API.
type Application struct {
	Name        string   `toml:"name,required" doc:"A name of its own."`
	ID          uint8    `toml:"id" doc:"The application ID that it takes, from 1 to 255; 0 for none."`
	Extended    string   `toml:"extended_id" doc:"The extended application ID that it takes."`
	Command     []string `toml:"command" max:"256" doc:"A program and its arguments, run with no shell and the payload on standard input."`
	Unit        string   `toml:"unit" doc:"A systemd unit to start instead. With neither, it subscribes through the API."`
	Timeout     Duration `toml:"timeout" range:"10ms 1h" doc:"The time for the command to end or the unit to start."`
	Concurrency int      `toml:"concurrency" range:"1 64" doc:"How many payloads it is given at once."`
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
	quota, fileQuota := Size(16<<20), Size(256<<20)
	if role == mcdata.Relay {
		quota, fileQuota = 128<<20, 4<<30
	}
	return &Bundle{
		Version: Version,
		User:    User{Role: role},
		Profile: Profile{OffNetwork: true, Transmit: true, OneToOneAny: true, RaiseAlert: true, CancelAlert: true,
			Emergency: true, ImminentPeril: true, CancelGroupState: true, CreateAdhoc: true, ProtectOneToOne: true,
			ManualSwitch: true, Store: true, StorePrivate: true},
		Sidelink: Sidelink{Port: 8810, Marking: "dscp", Marks: [8]uint8{48, 46, 34, 26, 18, 0, 10, 8}},
		Priority: Priorities{Emergency: 1, ImminentPeril: 2, Control: 4, Message: 5, CatchUp: 7, File: 8},
		Timers: Timers{
			TFS1: Duration(40 * time.Millisecond), TFS2: Duration(40 * time.Millisecond), TFS3: Duration(120 * time.Millisecond),
			CFS1: 5, CFS2: 5, TFE1: Duration(30 * time.Second), TFE2: Duration(5 * time.Second),
		},
		Limits:   Limits{MessageSize: 4000, Outbox: 100_000, Transactions: 64, AdhocMembers: 100, AdhocLifetime: Duration(24 * time.Hour)},
		Carry:    Carry{Retention: Duration(24 * time.Hour), Quota: quota},
		History:  History{MaxSize: 4 << 30},
		Files:    Files{MaxSize: 2 << 30, AutoAccept: 64 << 10, CarryQuota: fileQuota, Reserve: 32 << 20, Transfers: 32},
		Position: Position{Source: PositionNone, GPSD: "127.0.0.1:2947", StaleAfter: Duration(time.Minute)},

		Network:      Network{RelayCode: 1},
		Server:       Server{Transport: "tls", FilePlane: FilesByHTTP, Situation: true},
		MessageStore: MessageStore{Name: "mcdata", Folder: "/Off-network", Automatic: true},
	}
}

// DefaultGroup returns the settings that a group has where the bundle is silent.
func DefaultGroup() Group {
	return Group{Protected: true, AllowSDS: true, AllowStatus: true, AllowFiles: true, AllowAlert: true, Store: true}
}

// SetDefaults makes g a [DefaultGroup].
func (g *Group) SetDefaults() { *g = DefaultGroup() }

// SetDefaults gives c the settings that it has where the bundle is silent.
func (c *Contact) SetDefaults() { *c = Contact{Role: mcdata.Handset} }

// SetDefaults gives a the settings that it has where the bundle is silent.
func (a *Application) SetDefaults() {
	*a = Application{Timeout: Duration(10 * time.Second), Concurrency: 1}
}

// Application returns the application of a name, or nil.
func (b *Bundle) Application(name string) *Application {
	for i, app := range b.Applications {
		if strings.EqualFold(app.Name, name) {
			return &b.Applications[i]
		}
	}
	return nil
}

// Takes reports whether a payload is for this application.
func (a *Application) Takes(to mcdata.Application) bool {
	return a.ID != 0 && a.ID == to.ID || a.Extended != "" && a.Extended == to.Extended
}
