package agent

import "mcagent/internal/core"

// These are the names of package core, for the clients that have yet to import it.

type (
	Adhoc        = core.Adhoc
	AdhocDraft   = core.AdhocDraft
	Alert        = core.Alert
	Conversation = core.Conversation
	Core         = core.Core
	CrewMember   = core.CrewMember
	Draft        = core.Draft
	Echo         = core.Echo
	Error        = core.Error
	ErrorCode    = core.ErrorCode
	Event        = core.Event
	File         = core.File
	FileDraft    = core.FileDraft
	FileState    = core.FileState
	Group        = core.Group
	GroupState   = core.GroupState
	LinkTest     = core.LinkTest
	LogEntry     = core.LogEntry
	LogQuery     = core.LogQuery
	Message      = core.Message
	Mode         = core.Mode
	Modem        = core.Modem
	Node         = core.Node
	OneWay       = core.OneWay
	Page         = core.Page
	Peer         = core.Peer
	Position     = core.Position
	Receipt      = core.Receipt
	RollCall     = core.RollCall
	Route        = core.Route
	Session      = core.Session
	SessionDraft = core.SessionDraft
	Sidelink     = core.Sidelink
	Standing     = core.Standing
	Status       = core.Status
	StatusValue  = core.StatusValue
	Sync         = core.Sync
	Topic        = core.Topic
	Topology     = core.Topology
	Via          = core.Via
	Warning      = core.Warning
)

const (
	AlertEvent        = core.AlertEvent
	AlertTopic        = core.AlertTopic
	Ambiguous         = core.Ambiguous
	Answered          = core.Answered
	Auto              = core.Auto
	Cancelled         = core.Cancelled
	Confirmed         = core.Confirmed
	DaemonTopic       = core.DaemonTopic
	Direct            = core.Direct
	Expired           = core.Expired
	FileCancelled     = core.FileCancelled
	FileComplete      = core.FileComplete
	FileFailed        = core.FileFailed
	FileOffered       = core.FileOffered
	FileReceiving     = core.FileReceiving
	FileRejected      = core.FileRejected
	Forbidden         = core.Forbidden
	In                = core.In
	Invalid           = core.Invalid
	MaxPingTimeout    = core.MaxPingTimeout
	NoNetwork         = core.NoNetwork
	NotFound          = core.NotFound
	OffNetwork        = core.OffNetwork
	Out               = core.Out
	Pending           = core.Pending
	Queued            = core.Queued
	ReceiptDelivered  = core.ReceiptDelivered
	ReceiptDownloaded = core.ReceiptDownloaded
	ReceiptRead       = core.ReceiptRead
	ReceiptRefused    = core.ReceiptRefused
	Received          = core.Received
	Recorded          = core.Recorded
	Registered        = core.Registered
	Relayed           = core.Relayed
	TooLarge          = core.TooLarge
	Unavailable       = core.Unavailable
	Unconfirmed       = core.Unconfirmed
	WarningTopic      = core.WarningTopic
)

var (
	Answers = core.Answers
	Topics  = core.Topics
)
