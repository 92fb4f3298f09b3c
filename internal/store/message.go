package store

import (
	"slices"
	"time"

	"github.com/google/uuid"

	"mcagent/mcdata"
)

// An Outcome is what a recipient has reported of a message.
type Outcome string

// The outcomes.
const (
	Delivered  Outcome = "delivered"
	Read       Outcome = "read"
	Refused    Outcome = "refused"
	Downloaded Outcome = "downloaded"
)

// A Receipt is one recipient's latest report.
type Receipt struct {
	Outcome Outcome `json:"outcome"`
	Reason  string  `json:"reason,omitempty"`
}

// A Message is a sent or received message, with its reports.
type Message struct {
	ID uuid.UUID `json:"id"`
	// Wire is the ID on the air, where another sender's message had it first.
	Wire         uuid.UUID `json:"wire,omitzero"`
	Order        uint64    `json:"order"`
	Conversation uuid.UUID `json:"conversation"`
	ReplyTo      uuid.UUID `json:"reply_to,omitzero"`
	Out          bool      `json:"out,omitempty"`
	From         mcdata.ID `json:"from"`
	To           mcdata.ID `json:"to"`
	FromAlias    mcdata.ID `json:"from_alias,omitempty"` // the functional alias that it was sent as
	ToAlias      mcdata.ID `json:"to_alias,omitempty"`   // and that it was sent to
	Group        bool      `json:"group,omitempty"`
	Protected    bool      `json:"protected,omitempty"`

	Priority    mcdata.Priority    `json:"priority,omitempty"`
	Purpose     mcdata.Purpose     `json:"purpose,omitempty"`
	Request     mcdata.Request     `json:"request,omitempty"`
	ReportFrom  []mcdata.ID        `json:"report_from,omitempty"`
	Payloads    []mcdata.Payload   `json:"payloads,omitempty"`
	Position    *mcdata.Position   `json:"position,omitempty"`
	Application mcdata.Application `json:"application,omitzero"`
	Metadata    string             `json:"metadata,omitempty"`
	File        *File              `json:"file,omitempty"`

	SentAt     int64         `json:"sent_at"`              // Unix seconds, by the sender's clock
	ReceivedAt time.Time     `json:"received_at,omitzero"` // by our wall clock
	Born       time.Time     `json:"born"`                 // when it was sent, on the steady clock
	Delay      time.Duration `json:"delay,omitempty"`
	Hops       int           `json:"hops,omitempty"`

	// Of a message that came from the network message store:
	Restored bool   `json:"restored,omitempty"`
	Alias    string `json:"alias,omitempty"` // its correlation ID there, unless that is ID
	Origin   Origin `json:"origin,omitzero"`

	// Of a received message:
	Bare    bool               `json:"bare,omitempty"`    // only the standard's plain form has come
	Network bool               `json:"network,omitempty"` // it first came from the MCData server
	Vouched bool               `json:"vouched,omitempty"` // it has come from there with no item, so its report must be the standard's
	Read    bool               `json:"read,omitempty"`
	Refusal string             `json:"refusal,omitempty"` // why we refused it; its content is not kept
	Owed    mcdata.Disposition `json:"owed,omitempty"`    // the report that has yet to leave
	Told    mcdata.Disposition `json:"told,omitempty"`    // the last that did

	// Of a sent message:
	Queued   bool                  `json:"queued,omitempty"`  // not yet on the air
	Waiting  bool                  `json:"waiting,omitempty"` // to be sent again when its recipient appears
	Expired  bool                  `json:"expired,omitempty"`
	Asked    []mcdata.ID           `json:"asked,omitempty"`
	Receipts map[mcdata.ID]Receipt `json:"receipts,omitempty"`
	// ServerRefusal is why the MCData server has not taken it.
	ServerRefusal string `json:"server_refusal,omitempty"`

	indexed entries // as it was last stored
}

// WireID returns the ID that the message has on the air.
func (m *Message) WireID() uuid.UUID {
	if m.Wire != uuid.Nil {
		return m.Wire
	}
	return m.ID
}

// With returns the group or the other user.
func (m *Message) With() mcdata.ID {
	if m.Group || m.Out {
		return m.To
	}
	return m.From
}

// Listed reports whether the message is for the user, and so a part of history.
func (m *Message) Listed() bool { return m.Refusal == "" && m.Application.IsZero() }

// Unconfirmed returns those who were asked for a report and have sent none.
func (m *Message) Unconfirmed() []mcdata.ID {
	return slices.DeleteFunc(slices.Clone(m.Asked), func(id mcdata.ID) bool { return m.Receipts[id].Outcome != "" })
}

// Outstanding reports whether a report that was asked for is still to come. The
// delivery of a file's offer does not settle the file.
func (m *Message) Outstanding() bool {
	return slices.ContainsFunc(m.Asked, func(id mcdata.ID) bool {
		outcome := m.Receipts[id].Outcome
		return outcome == "" || outcome == Delivered && m.File != nil
	})
}

// SDS returns the message as it is sent.
func (m *Message) SDS() *mcdata.SDS {
	sds := &mcdata.SDS{Time: time.Unix(m.SentAt, 0), Conversation: m.Conversation, ID: m.WireID(), Sender: m.From,
		ReplyTo: m.ReplyTo, Application: m.Application, Request: m.Request, Payloads: m.Payloads, Metadata: m.Metadata,
		Extension: mcdata.Extension{Priority: m.Priority, Purpose: m.Purpose, ReportFrom: m.ReportFrom, Position: m.Position}}
	if m.Group {
		sds.Group = m.To
	} else {
		sds.Recipient = m.To
	}
	if m.File != nil {
		sds.Extension.File = &m.File.FileOffer
	}
	return sds
}

// SetContent takes over all that the sender put into an SDS.
func (m *Message) SetContent(sds *mcdata.SDS) {
	m.Conversation, m.ReplyTo, m.From, m.To, m.Group = sds.Conversation, sds.ReplyTo, sds.Sender, sds.Target(), sds.Group != ""
	m.Priority, m.Purpose, m.Request, m.ReportFrom = sds.Extension.Priority, sds.Extension.Purpose, sds.Request, sds.Extension.ReportFrom
	m.Payloads, m.Position, m.Application, m.Metadata = sds.Payloads, sds.Position(), sds.Application, sds.Metadata
	m.SentAt = sds.Time.Unix()
	if offer := sds.Extension.File; offer != nil {
		m.File = &File{FileOffer: *offer, State: Offered}
	}
}
