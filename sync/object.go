// Package sync keeps a device's history and the user's network message store
// the same (TS 23.282 7.13), over the OMA NMS REST API.
//
// A [Client] does single operations. A [Syncer] uploads what a [Ledger] holds,
// each item exactly once, and brings down what the store holds.
package sync

import (
	"bytes"
	"cmp"
	"context"
	"io"
	"maps"
	"net/url"
	"slices"
	"strings"

	"mcagent/sync/internal/nms"
)

// An ObjectID is the store's name for an object.
type ObjectID string

// A CorrelationID is the device's name for an item, the same on every device
// and every path. For a message it is the message ID.
type CorrelationID string

// A Kind says what an object records. Only a message has the kind Message, so a
// search for those lists each message once, however much is later added to it.
type Kind string

// The kinds. An object that another client stored is a Message.
const (
	Message Kind = "message"
	Report  Kind = "report"
	Alert   Kind = "alert" // one change of an alert
	File    Kind = "file"  // the content of a message's file
)

// A Flag marks an object. Flags compare without regard to letter case.
type Flag string

// Seen marks a message that the user has read.
const Seen Flag = `\Seen`

// In reports whether flags has f.
func (f Flag) In(flags []Flag) bool {
	return slices.ContainsFunc(flags, func(other Flag) bool { return strings.EqualFold(string(f), string(other)) })
}

// An Object is one thing in the store. Only its flags and its folder ever change.
type Object struct {
	ID          ObjectID // given by the store
	Folder      string   // a path such as /Off-network, given by the store; empty if it does not say
	Correlation CorrelationID
	Kind        Kind
	Attributes  map[string][]string
	Flags       []Flag
	Parts       []Part
}

// A Part is one piece of an object's payload.
type Part struct {
	ContentType string
	// Size is exact. It is -1 only for a part of a store that does not say.
	Size int64
	// Open streams the content from its start. It may be called more than once.
	Open func(context.Context) (io.ReadCloser, error)
}

// BytesPart returns a part whose content is in memory.
func BytesPart(contentType string, content []byte) Part {
	return Part{contentType, int64(len(content)), func(context.Context) (io.ReadCloser, error) {
		return io.NopCloser(bytes.NewReader(content)), nil
	}}
}

// The attributes that this package sets. The specifications name none.
const (
	correlationAttribute = "Correlation-Id"
	kindAttribute        = "Object-Kind"
	// supplement is a second value of the kind of all but messages, so that one criterion excludes them.
	supplement = "supplement"
)

func convert[To, From ~string](from []From) []To {
	to := slices.Grow([]To(nil), len(from))
	for _, text := range from {
		to = append(to, To(text))
	}
	return to
}

func (o *Object) wire(folder string) nms.Object {
	kind := []nms.Text{nms.Text(cmp.Or(o.Kind, Message))}
	if kind[0] != nms.Text(Message) {
		kind = append(kind, supplement)
	}
	attributes := []nms.Attribute{{Name: correlationAttribute, Value: []nms.Text{nms.Text(o.Correlation)}}, {Name: kindAttribute, Value: kind}}
	for _, name := range slices.Sorted(maps.Keys(o.Attributes)) {
		attributes = append(attributes, nms.Attribute{Name: name, Value: convert[nms.Text](o.Attributes[name])})
	}
	return nms.Object{
		ParentFolderPath: folder, CorrelationID: nms.Text(o.Correlation),
		Attributes: nms.AttributeList{Attribute: attributes}, Flags: nms.FlagList{Flag: convert[string](o.Flags)},
	}
}

// object takes no URL from w as it stands, so a store cannot send the client elsewhere.
func (c *Client) object(w *nms.Object) Object {
	o := Object{
		ID: ObjectID(nms.ID(w.ResourceURL)), Folder: w.ParentFolderPath, Correlation: CorrelationID(w.CorrelationID),
		Kind: Message, Attributes: make(map[string][]string, len(w.Attributes.Attribute)), Flags: convert[Flag](w.Flags.Flag),
	}
	if end := strings.LastIndexByte(w.Path, '/'); end >= 0 {
		o.Folder = cmp.Or(w.Path[:end], "/")
	}
	var messageID CorrelationID
	for _, a := range w.Attributes.Attribute {
		switch values := convert[string](a.Value); {
		case len(values) == 0:
		case strings.EqualFold(a.Name, correlationAttribute):
			o.Correlation = cmp.Or(o.Correlation, CorrelationID(values[0]))
		case strings.EqualFold(a.Name, kindAttribute):
			o.Kind = Kind(cmp.Or(append(slices.DeleteFunc(values, func(v string) bool { return v == supplement }), supplement)...))
		case strings.EqualFold(a.Name, "Message-Id"):
			messageID = CorrelationID(values[0])
			fallthrough
		default:
			o.Attributes[a.Name] = values
		}
	}
	o.Correlation = cmp.Or(o.Correlation, messageID)
	for _, p := range w.PayloadPart {
		size := int64(-1)
		if p.Size != nil && *p.Size >= 0 {
			size = int64(*p.Size)
		}
		o.Parts = append(o.Parts, c.remotePart(c.objectURL(o.ID)+"/payloadParts/"+url.PathEscape(nms.ID(p.Href)), p.ContentType, size))
	}
	if len(o.Parts) == 0 && w.PayloadURL != "" {
		o.Parts = []Part{c.remotePart(c.objectURL(o.ID)+"/payload", "", -1)}
	}
	return o
}

func (c *Client) objects(list []nms.Object) []Object {
	objects := make([]Object, 0, len(list))
	for i := range list {
		if o := c.object(&list[i]); o.ID != "" {
			objects = append(objects, o)
		}
	}
	return objects
}

// size is a bound on the octets of o's payload, or more than any limit if there is none.
func (o *Object) size() (octets int64) {
	const unknown = 1 << 40
	for _, p := range o.Parts {
		if p.Size < 0 {
			return unknown
		}
		octets += min(p.Size, unknown)
	}
	return octets
}
