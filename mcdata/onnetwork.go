package mcdata

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/google/uuid"
)

// The types that travel in the bodies of SIP requests (TS 24.282 15.2.2).
const (
	typeSDSSignalling         Type = 0x01
	typeFDSignalling          Type = 0x02
	typeDataPayload           Type = 0x03
	typeSDSNotification       Type = 0x05
	typeFDNotification        Type = 0x06
	typeFDNetworkNotification Type = 0x09
)

const (
	ieiFileMetadata = 0x79
	ieiFileRequest  = 0x90 // half an octet
	ieiMandatory    = 0xA0 // half an octet
	// ieiHeading is ours: the date and the IDs, in a DATA PAYLOAD.
	ieiHeading  = 0x67
	headingSize = 5 + 16 + 16
)

// OnNetwork reports whether messages of this type travel only in SIP requests.
func (t Type) OnNetwork() bool {
	switch t {
	case typeSDSSignalling, typeFDSignalling, typeDataPayload, typeSDSNotification, typeFDNotification, typeFDNetworkNotification:
		return true
	}
	return false
}

// An SDSSignalling is an SDS SIGNALLING PAYLOAD (TS 24.282 15.1.2): an SDS less
// its payloads. The standard lists no Group, Recipient or Extension for it, so
// they are left empty in one that other vendors read.
type SDSSignalling SDS

// A DataPayload is a DATA PAYLOAD (TS 24.282 15.1.4): the payloads of an SDS.
//
// If Sender is set, the rest of the SDS follows the payloads. That is mcagent's
// own, for use inside protection, where it ties the content to its sender,
// target and ID.
type DataPayload SDS

// An SDSNotification is an SDS NOTIFICATION (TS 24.282 15.1.5).
type SDSNotification Notification

// An FDSignalling is an FD SIGNALLING PAYLOAD (TS 24.282 15.1.3): it announces a file.
type FDSignalling struct {
	// About holds the IDs, as for [SDSSignalling]. Its Payloads, such as a
	// caption or the file's key, are not standard and follow the URL.
	About       SDS
	URL         string // "" for a file that comes on the media plane (TS 24.282 10.2.5)
	Description string // "Metadata": the RFC 5547 file-selector and what goes with it
	Mandatory   bool   // the recipient downloads without asking its user
	WantReport  bool   // the sender wants to hear when the download is complete
}

// An FDNotification is an FD NOTIFICATION (TS 24.282 15.1.6).
type FDNotification struct {
	About  Notification // its Disposition is not used
	Status FileStatus
}

// A FileStatus is what a recipient says about a file.
type FileStatus uint8

// The statuses.
const (
	FileAccepted FileStatus = 1 + iota
	FileRejected
	FileCompleted
	FileDeferred
)

// An FDNetworkNotification is an FD NETWORK NOTIFICATION (TS 24.282 15.1.9):
// the content server no longer holds the file of a message.
type FDNetworkNotification struct {
	Deleted      bool // its sender removed it; otherwise it expired
	Time         time.Time
	Conversation uuid.UUID
	ID           uuid.UUID
}

func onNetworkSender(m Message) ID {
	switch m := m.(type) {
	case *SDSSignalling:
		return m.Sender
	case *DataPayload:
		return m.Sender
	case *SDSNotification:
		return m.Sender
	case *FDSignalling:
		return m.About.Sender
	case *FDNotification:
		return m.About.Sender
	}
	return ""
}

// trailing writes the optional elements that follow those of an FD SIGNALLING PAYLOAD's own.
func (e *encoder) trailing(m *SDS) {
	e.extendedApplicationID(m.Application)
	e.optional(ieiLocation, m.Location)
	e.optionalID(ieiSender, "sender", m.Sender)
	e.optional(ieiMetadata, []byte(m.Metadata))
	e.optionalID(ieiGroup, "group", m.Group)
	e.optionalID(ieiRecipient, "recipient", m.Recipient)
	e.extension(&m.Extension)
}

func (e *encoder) report(kind, last uint8, m *Notification) {
	if kind < 1 || kind > last {
		e.fail(fmt.Errorf("disposition %d is reserved", kind))
	}
	e.b = append(e.b, kind)
	e.heading(m.Time, m.Conversation, m.ID)
	e.applicationID(m.Application)
	e.extendedApplicationID(m.Application)
	e.optionalID(ieiSender, "sender", m.Sender)
	e.optionalID(ieiRecipient, "recipient", m.Recipient)
	e.extension(&m.Extension)
}

// AppendBinary implements [Message].
func (m *SDSSignalling) AppendBinary(b []byte) ([]byte, error) {
	e := encoder{b: append(b, byte(typeSDSSignalling))}
	e.heading(m.Time, m.Conversation, m.ID)
	e.leading((*SDS)(m))
	e.trailing((*SDS)(m))
	return e.result()
}

// AppendBinary implements [Message].
func (m *DataPayload) AppendBinary(b []byte) ([]byte, error) {
	count := len(m.Payloads) + min(len(m.Security), 1)
	e := encoder{b: append(b, byte(typeDataPayload), byte(count))}
	if count < 1 || count > math.MaxUint8 {
		e.fail(fmt.Errorf("a message has 1 to %d payloads, not %d", math.MaxUint8, count))
	}
	e.optional(ieiSecurity, m.Security)
	e.payloads(m.Payloads...)
	if m.Sender != "" {
		e.b = append(e.b, ieiHeading, headingSize)
		e.heading(m.Time, m.Conversation, m.ID)
		e.leading((*SDS)(m))
		e.trailing((*SDS)(m))
	}
	return e.result()
}

// AppendBinary implements [Message].
func (m *SDSNotification) AppendBinary(b []byte) ([]byte, error) {
	e := encoder{b: append(b, byte(typeSDSNotification))}
	e.report(uint8(m.Disposition), uint8(PreventedBySystem), (*Notification)(m))
	return e.result()
}

// AppendBinary implements [Message].
func (m *FDSignalling) AppendBinary(b []byte) ([]byte, error) {
	e := encoder{b: append(b, byte(typeFDSignalling))}
	if m.URL == "" && len(m.About.Payloads) > 0 && m.About.Payloads[0].Type == FileURL {
		e.fail(errors.New("a payload would be taken for the file's URL"))
	}
	e.heading(m.About.Time, m.About.Conversation, m.About.ID)
	e.leading(&m.About)
	if m.WantReport {
		e.b = append(e.b, ieiFileRequest|1)
	}
	if m.Mandatory {
		e.b = append(e.b, ieiMandatory|1)
	}
	if m.URL != "" {
		e.payloads(Payload{FileURL, []byte(m.URL)})
	}
	e.payloads(m.About.Payloads...)
	e.optional(ieiFileMetadata, []byte(m.Description))
	e.trailing(&m.About)
	return e.result()
}

// AppendBinary implements [Message].
func (m *FDNotification) AppendBinary(b []byte) ([]byte, error) {
	e := encoder{b: append(b, byte(typeFDNotification))}
	e.report(uint8(m.Status), uint8(FileDeferred), &m.About)
	return e.result()
}

// AppendBinary implements [Message].
func (m *FDNetworkNotification) AppendBinary(b []byte) ([]byte, error) {
	e := encoder{b: append(b, byte(typeFDNetworkNotification), fileExpired)}
	if m.Deleted {
		e.b[len(e.b)-1] = fileDeleted
	}
	e.heading(m.Time, m.Conversation, m.ID)
	return e.result()
}

// The notification types of an FD NETWORK NOTIFICATION.
const (
	fileExpired = 1
	fileDeleted = 2
)
