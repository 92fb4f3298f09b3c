package mcdata

import (
	"fmt"
	"time"

	"github.com/google/uuid"
)

// Port is the UDP port of off-network MCData (TS 24.282 9.3.1).
const Port = 8809

// A Type is a message type (TS 24.282 15.2.2).
type Type uint8

// The types that have off-network procedures.
const (
	TypeSDS            Type = 0x07
	TypeNotification   Type = 0x08
	TypeAlert          Type = 0x11
	TypeAlertAck       Type = 0x12
	TypeAlertCancel    Type = 0x13
	TypeAlertCancelAck Type = 0x14
)

// A Message is an [*SDS], a [*Notification], an [*Alert], or one of these
// inside a [*Protected] or a [*Signed]. [DecodeOnNetwork] lists the others.
type Message interface {
	// AppendBinary appends the message, from its type octet on, or says which
	// rule of the standard it breaks.
	AppendBinary(b []byte) ([]byte, error)
}

// An SDS is an SDS OFF-NETWORK MESSAGE (TS 24.282 15.1.7).
type SDS struct {
	Time         time.Time // the sender's wall clock, to the second
	Conversation uuid.UUID
	ID           uuid.UUID
	Sender       ID
	ReplyTo      uuid.UUID // zero unless this is a reply
	Application  Application
	Request      Request
	Security     []byte // "Security parameters and Payload", not interpreted
	Group        ID     // exactly one of Group and Recipient is set
	Recipient    ID
	Payloads     []Payload
	Location     []byte // "User location", not interpreted
	Metadata     string // "Application metadata container"
	Extension    Extension
}

// Target returns the group or the user that the message is for.
func (m *SDS) Target() ID {
	if m.Group != "" {
		return m.Group
	}
	return m.Recipient
}

// A Notification is an SDS OFF-NETWORK NOTIFICATION (TS 24.282 15.1.8).
type Notification struct {
	Disposition  Disposition
	Time         time.Time
	Conversation uuid.UUID
	ID           uuid.UUID // of the message that it answers
	Sender       ID        // who reports; some implementations leave it out
	Application  Application
	Recipient    ID // who is told; not standard, and sent only inside protection
	Extension    Extension
}

// An Alert is any of the four group emergency alert messages (TS 24.282 16.3).
type Alert struct {
	Type         Type
	Group        ID
	User         ID // who is in emergency
	Sender       ID // who acknowledges or cancels; in a TypeAlert, the same as User
	Organization string
	Location     []byte // "User location", not interpreted
	Extension    Extension
}

// An Application names the program that a payload is for. Its zero value means
// that the payload is for the user.
type Application struct {
	ID       uint8  `json:"id,omitempty"`
	Extended string `json:"extended,omitempty"`
	URI      bool   `json:"uri,omitempty"` // Extended is a URI and not free text
}

// IsZero reports whether no application is named.
func (a Application) IsZero() bool { return a.ID == 0 && a.Extended == "" }

// A Request says which reports the sender of a message wants.
type Request uint8

// The requests. The last is the sum of the two before it.
const (
	RequestNone Request = iota
	RequestDelivery
	RequestRead
	RequestBoth
)

var requestNames = []string{"none", "delivered", "read", "both"}

func (r Request) String() string { return name(requestNames, r) }

// MarshalText writes none, delivered, read or both.
func (r Request) MarshalText() ([]byte, error) { return []byte(r.String()), nil }

// UnmarshalText reads none, delivered, read or both.
func (r *Request) UnmarshalText(text []byte) error {
	return parseName(requestNames, "receipt", text, r)
}

// A Disposition is what a report says.
type Disposition uint8

// The dispositions.
const (
	Undelivered Disposition = 1 + iota
	Delivered
	Read
	DeliveredAndRead
	PreventedBySystem

	// Downloaded says that a file is complete. It is not standard: on the air it
	// is Delivered with an element of our own.
	Downloaded Disposition = 0x80 | Delivered
)

// A Priority is the urgency of a message. Being one value, it cannot be
// emergency and imminent peril at once (TS 23.282 7.4.3.2.3).
type Priority uint8

// The priorities, least urgent first.
const (
	Normal Priority = iota
	ImminentPeril
	Emergency
)

var priorityNames = []string{"normal", "imminent-peril", "emergency"}

func (p Priority) String() string { return name(priorityNames, p) }

// MarshalText writes normal, imminent-peril or emergency.
func (p Priority) MarshalText() ([]byte, error) { return []byte(p.String()), nil }

// UnmarshalText reads normal, imminent-peril or emergency.
func (p *Priority) UnmarshalText(text []byte) error {
	return parseName(priorityNames, "priority", text, p)
}

// Standard returns m without the elements that TS 24.282 does not list for it,
// as other vendors' devices must see it.
func Standard(m Message) Message {
	switch m := m.(type) {
	case *SDS:
		bare := *m
		bare.Metadata, bare.Extension = "", Extension{}
		if len(m.Extension.ReportFrom) > 0 {
			bare.Request = RequestNone // the standard's request would ask every member
		}
		return &bare
	case *Notification:
		bare := *m
		bare.Recipient, bare.Extension = "", Extension{}
		if m.Disposition == Downloaded {
			bare.Disposition = Delivered
		}
		return &bare
	case *Alert:
		bare := *m
		bare.Extension = Extension{}
		return &bare
	}
	return m
}

// Sender returns who m claims to be from, or "" if that is hidden or left out.
func Sender(m Message) ID {
	switch m := m.(type) {
	case *SDS:
		return m.Sender
	case *Notification:
		return m.Sender
	case *Alert:
		return m.Sender
	}
	return onNetworkSender(m)
}

func (t Type) String() string {
	switch t {
	case TypeSDS:
		return "SDS OFF-NETWORK MESSAGE"
	case TypeNotification:
		return "SDS OFF-NETWORK NOTIFICATION"
	case TypeAlert:
		return "GROUP EMERGENCY ALERT"
	case TypeAlertAck:
		return "GROUP EMERGENCY ALERT ACK"
	case TypeAlertCancel:
		return "GROUP EMERGENCY ALERT CANCEL"
	case TypeAlertCancelAck:
		return "GROUP EMERGENCY ALERT CANCEL ACK"
	}
	return fmt.Sprintf("type %#02x", uint8(t))
}
