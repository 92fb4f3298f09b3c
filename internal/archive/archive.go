// Package archive is the form that a device's history takes in the network
// message store: it turns records into objects, and objects back into records.
// docs/message-store.md says which parts of that form are standard.
package archive

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"mcagent/internal/store"
	"mcagent/mcdata"
	"mcagent/offnet"
	"mcagent/sync"
)

// Payload is the kind of a message for an application, which is no part of the user's history.
const Payload sync.Kind = "payload"

// The attributes of an object. The specifications name none.
const (
	Date         = "Date"
	Direction    = "Direction"
	From         = "From"
	To           = "To"
	Group        = "Group-Id"
	MessageID    = "Message-Id"
	Conversation = "Conversation-Id"
	Priority     = "Priority"
	Text         = "Text"
	FileName     = "File-Name"
)

// The media types of an object's parts.
const (
	signallingType = "application/vnd.3gpp.mcdata-signalling"
	payloadType    = "application/vnd.3gpp.mcdata-payload"
	recordType     = "application/vnd.mcagent.record+json"
)

// maxPart is well above the largest part of anything but a file.
const maxPart = 4 << 20

// ErrUnusable marks an object that can be fetched, but is not a record that a device could keep.
var ErrUnusable = errors.New("the object is not in a form that mcagent reads")

// A Record is one thing in a history. Its steady times are moved to the wall clock, since another device has another steady one.
type Record struct {
	Filing  store.Filing
	Message *store.Message // of every kind but an alert; for a report or a file, only on its way up
	Origin  store.Origin
	Alert   *offnet.Alert
	Content sync.Part // of a file
	Name    string    // of a file
}

// ReportID returns the correlation ID of a report on a message.
func ReportID(message sync.CorrelationID, reporter mcdata.ID, outcome store.Outcome) sync.CorrelationID {
	return Supplements(message) + sync.CorrelationID("report/"+string(outcome)+"/"+string(reporter))
}

// FileID returns the correlation ID of the content of a message's file.
func FileID(message sync.CorrelationID) sync.CorrelationID { return Supplements(message) + "file" }

// Supplements returns how the correlation IDs of a message's reports and file begin.
func Supplements(message sync.CorrelationID) sync.CorrelationID { return message + "/" }

// Parent returns the correlation ID of the message that a report or a file belongs to.
func Parent(id sync.CorrelationID) sync.CorrelationID {
	parent, _, _ := strings.Cut(string(id), "/")
	return sync.CorrelationID(parent)
}

// AlertID returns the correlation ID of an alert's beginning or end.
func AlertID(a offnet.Alert, cancelled bool) sync.CorrelationID {
	if cancelled {
		return sync.CorrelationID(a.ID.String() + "/cancelled")
	}
	return sync.CorrelationID(a.ID.String() + "/raised")
}

// Attribute returns the first value of one of o's attributes, or "".
func Attribute(o *sync.Object, name string) string {
	for key, values := range o.Attributes {
		if strings.EqualFold(key, name) && len(values) > 0 {
			return values[0]
		}
	}
	return ""
}

// A draft is an object that is being put together.
type draft struct{ sync.Object }

func (d *draft) set(name, value string) {
	if value != "" {
		d.Attributes[name] = []string{value}
	}
}

func (d *draft) setDate(t time.Time) { d.set(Date, t.UTC().Format(time.RFC3339)) }

func (d *draft) add(mediaType string, content []byte) {
	d.Parts = append(d.Parts, sync.BytesPart(mediaType, content))
}

func addRecord[T any](d *draft, record T) error {
	content, err := json.Marshal(record)
	d.add(recordType, content)
	return err
}

// Object returns the record as it is uploaded.
func (r *Record) Object() (sync.Object, error) {
	d := &draft{sync.Object{Correlation: r.Filing.ID, Kind: r.Filing.Kind, Attributes: map[string][]string{}}}
	var err error
	switch r.Filing.Kind {
	case sync.Report:
		err = d.report(r)
	case sync.Alert:
		err = d.alert(*r.Alert, r.Filing.Cancelled)
	case sync.File:
		d.about(r.Message, Parent(r.Filing.ID))
		d.Parts = []sync.Part{r.Content}
	default:
		err = d.message(r)
	}
	if err != nil {
		return sync.Object{}, fmt.Errorf("encoding %s: %w", r.Filing.ID, err)
	}
	return d.Object, nil
}

// Read returns what an object in the box of user records. It leaves the content
// of a file unread. Any error but [ErrUnusable] is from fetching a part.
func Read(ctx context.Context, o *sync.Object, user mcdata.ID) (Record, error) {
	r := Record{Filing: store.Filing{ID: o.Correlation, Kind: o.Kind}}
	if o.Kind == sync.File {
		if len(o.Parts) != 1 || o.Correlation != FileID(Parent(o.Correlation)) {
			return r, ErrUnusable
		}
		r.Content, r.Name = o.Parts[0], Attribute(o, FileName)
		return r, nil
	}
	parts, err := fetch(ctx, o)
	if err != nil {
		return r, err
	}
	switch o.Kind {
	case sync.Message, Payload:
		err = r.readMessage(o, parts, user)
	case sync.Report:
		err = r.readReport(parts)
	case sync.Alert:
		err = r.readAlert(parts)
	default:
		err = errors.New("its kind is unknown")
	}
	if err != nil {
		return r, fmt.Errorf("%w: %w", ErrUnusable, err)
	}
	return r, nil
}

// fetch returns the parts that Read understands, by media type.
func fetch(ctx context.Context, o *sync.Object) (map[string][]byte, error) {
	parts := map[string][]byte{}
	for _, p := range o.Parts {
		mediaType, _, _ := strings.Cut(strings.ToLower(p.ContentType), ";")
		if mediaType != signallingType && mediaType != payloadType && mediaType != recordType {
			continue
		}
		content, err := p.Open(ctx)
		if err != nil {
			return nil, err
		}
		parts[mediaType], err = io.ReadAll(io.LimitReader(content, maxPart+1))
		if content.Close(); err != nil {
			return nil, err
		} else if len(parts[mediaType]) > maxPart {
			return nil, ErrUnusable
		}
	}
	return parts, nil
}

// IsMessage reports whether a kind is that of a message, for the user or for an application.
func IsMessage(kind sync.Kind) bool { return kind == sync.Message || kind == Payload }
