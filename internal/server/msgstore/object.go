package msgstore

import (
	"encoding/json"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"mcagent/internal/server/storage"
)

const (
	maxAttributeValues = 128
	maxMetadata        = 96 << 10 // room for the text of the largest short message
	maxFlags           = 32
	maxName            = 512
)

// indexed lists the attributes that a search finds without a scan, the most selective first.
var indexed = [...]string{"correlation-id", "message-id", "conversation-id", "from", "to", "group-id", "object-kind"}

type object struct {
	ID             id          `json:"id"`
	Folder         id          `json:"f"`
	Modified       sequence    `json:"m"`
	Stored         time.Time   `json:"t"`
	CorrelationID  string      `json:"c,omitempty"`
	CorrelationTag string      `json:"ct,omitempty"`
	Attributes     []attribute `json:"a,omitempty"`
	Flags          []string    `json:"fl,omitempty"`
	Parts          []part      `json:"p,omitempty"`
}

// A part's content is in a blob or, if Blob is empty, among the records.
type part struct {
	ContentType string       `json:"t,omitempty"`
	ContentID   string       `json:"i,omitempty"`
	Disposition string       `json:"d,omitempty"`
	Size        int64        `json:"s"`
	Blob        storage.Blob `json:"b,omitempty"`
	content     []byte       // on its way to the records
}

func measure(attributes []attribute) (values, octets int) {
	for _, a := range attributes {
		values, octets = values+max(1, len(a.Value)), octets+len(a.Name)
		for _, v := range a.Value {
			octets += len(v)
		}
	}
	return values, octets
}

// size is what the object counts against the quota.
func (o *object) size() int64 {
	_, octets := measure(o.Attributes)
	size := int64(octets)
	for _, p := range o.Parts {
		size += p.Size
	}
	return size
}

func values(attributes []attribute, name string) []string {
	for _, a := range attributes {
		if strings.EqualFold(a.Name, name) {
			return a.Value
		}
	}
	return nil
}

func hasFlag(flags []string, flag string) bool {
	return slices.ContainsFunc(flags, func(f string) bool { return strings.EqualFold(f, flag) })
}

func attributeTerm(name, value string) string { return digest(strings.ToLower(name)+"\x00"+value, 8) }

func folderTerm(folder id) string { return digest(string(folder), 8) }

func (o *object) terms() []string {
	terms := []string{folderTerm(o.Folder)}
	for _, name := range indexed {
		for _, value := range values(o.Attributes, name) {
			terms = append(terms, attributeTerm(name, value))
		}
	}
	return terms
}

func (b *box) object(id id) (*object, error) {
	data := b.tx.Get(b.prefix + objectKeys + string(id))
	if data == nil {
		return nil, notFound("object")
	}
	o := new(object)
	return o, json.Unmarshal(data, o)
}

func (b *box) contentKey(o *object, part int) string {
	return b.prefix + contentKeys + string(o.ID) + strconv.Itoa(part)
}

// create stores a new object, and the folder that it names by path (7.13.3.16).
func (b *box) create(fields wireObject, parts []part) (*object, error) {
	o := &object{CorrelationID: fields.CorrelationID, CorrelationTag: fields.CorrelationTag, Attributes: fields.Attributes.Attribute, Parts: parts}
	if count, octets := measure(o.Attributes); count > maxAttributeValues || octets > maxMetadata {
		return nil, tooLarge("an object may have %d attribute values, of %d octets in all", maxAttributeValues, maxMetadata)
	}
	if len(o.CorrelationID) > maxName || len(o.CorrelationTag) > maxName {
		return nil, invalid("a correlation ID or tag may have %d octets", maxName)
	}
	var err error
	if o.Flags, err = withFlags(nil, fields.Flags.Flag); err != nil {
		return nil, err
	}
	if err := b.admit(1, o.size()); err != nil {
		return nil, err
	}
	parent, err := b.parent(fields.ParentFolder, fields.ParentFolderPath, defaultFolder)
	if err != nil {
		return nil, err
	}
	o.Folder = parent.ID
	return o, b.insert(o)
}

func (b *box) admit(objects int, octets int64) error {
	if b.Objects+objects > b.limits.QuotaObjects || b.Octets+octets > int64(b.limits.Quota) {
		return refuse(http.StatusInsufficientStorage, "the box would be over its quota of %s or %d objects", b.limits.Quota, b.limits.QuotaObjects)
	}
	return nil
}

func (b *box) insert(o *object) error {
	o.ID, o.Stored = b.newID(), time.Now().UTC().Truncate(time.Second)
	b.Objects, b.Octets = b.Objects+1, b.Octets+o.size()
	for i := range o.Parts {
		b.attach(o, i)
	}
	for _, term := range o.terms() {
		b.tx.Put(b.prefix+indexKeys+term+string(o.ID), nil)
	}
	return b.write(o)
}

func (b *box) attach(o *object, i int) {
	if p := o.Parts[i]; p.Blob == "" {
		b.tx.Put(b.contentKey(o, i), p.content)
	} else {
		b.share(p.Blob, 1)
	}
}

func (b *box) share(blob storage.Blob, by int) {
	holders, _ := strconv.Atoi(string(b.tx.Get(blobKey(blob))))
	if holders += by; holders > 0 {
		b.tx.Put(blobKey(blob), []byte(strconv.Itoa(holders)))
		return
	}
	b.tx.Delete(blobKey(blob))
	b.released = append(b.released, blob)
}

// write saves o, and moves it to the end of the log.
func (b *box) write(o *object) error {
	b.tx.Delete(b.prefix + changeKeys + o.Modified.key())
	o.Modified = b.next()
	if err := put(b, changeKeys+o.Modified.key(), &change{Object: o.ID, Sequence: o.Modified}); err != nil {
		return err
	}
	return put(b, objectKeys+string(o.ID), o)
}

func (b *box) remove(o *object) error {
	b.Objects, b.Octets, b.Tombstones = b.Objects-1, b.Octets-o.size(), b.Tombstones+1
	for i, p := range o.Parts {
		if p.Blob == "" {
			b.tx.Delete(b.contentKey(o, i))
		} else {
			b.share(p.Blob, -1)
		}
	}
	for _, term := range o.terms() {
		b.tx.Delete(b.prefix + indexKeys + term + string(o.ID))
	}
	b.tx.Delete(b.prefix + objectKeys + string(o.ID))
	b.tx.Delete(b.prefix + changeKeys + o.Modified.key())
	at := b.next()
	b.tx.Put(b.prefix+tombstoneKeys+at.key(), nil)
	return put(b, changeKeys+at.key(), &change{Object: o.ID, Gone: true, CorrelationID: o.CorrelationID, Sequence: at})
}

// copyObject puts a copy in another folder (7.13.3.9). The two share their blobs.
func (b *box) copyObject(o *object, to *folder) (*object, error) {
	if o.Folder == to.ID {
		return nil, refuse(http.StatusConflict, "the object is in that folder already")
	}
	if err := b.admit(1, o.size()); err != nil {
		return nil, err
	}
	twin := *o
	twin.Folder, twin.Modified, twin.Parts = to.ID, 0, slices.Clone(o.Parts)
	for i := range twin.Parts {
		twin.Parts[i].content = b.tx.Get(b.contentKey(o, i))
	}
	return &twin, b.insert(&twin)
}

func (b *box) moveObject(o *object, to *folder) error {
	b.tx.Delete(b.prefix + indexKeys + folderTerm(o.Folder) + string(o.ID))
	o.Folder = to.ID
	b.tx.Put(b.prefix+indexKeys+folderTerm(o.Folder)+string(o.ID), nil)
	return b.write(o)
}

func withFlags(flags, added []string) ([]string, error) {
	flags = slices.Clone(flags)
	for _, flag := range added {
		if flag == "" || len(flag) > 64 {
			return nil, invalid("a flag has 1 to 64 octets")
		}
		if !hasFlag(flags, flag) {
			flags = append(flags, flag)
		}
		if len(flags) > maxFlags {
			return nil, invalid("an object may have %d flags", maxFlags)
		}
	}
	return flags, nil
}

// A flagOperation is one of NMS's, or replaceFlags.
type flagOperation string

const (
	addFlags     flagOperation = "AddFlag"
	removeFlags  flagOperation = "RemoveFlag"
	replaceFlags flagOperation = "replace"
)

func (b *box) flag(o *object, operation flagOperation, given []string) (err error) {
	var flags []string
	switch operation {
	case addFlags:
		flags, err = withFlags(o.Flags, given)
	case replaceFlags:
		flags, err = withFlags(nil, given)
	case removeFlags:
		flags = slices.DeleteFunc(slices.Clone(o.Flags), func(f string) bool { return hasFlag(given, f) })
	}
	if err != nil || slices.Equal(flags, o.Flags) {
		return err
	}
	o.Flags = flags
	return b.write(o)
}

// addFile appends a part, points the object's file URL at it and returns that URL.
func (b *box) addFile(id id, p part, partsURL string) (string, error) {
	o, err := b.object(id)
	if err != nil {
		return "", err
	}
	if err := b.admit(0, p.Size); err != nil {
		return "", err
	}
	before := o.size()
	o.Parts = append(o.Parts, p)
	url := partsURL + strconv.Itoa(len(o.Parts))
	values(o.Attributes, fileURL)[0] = url
	b.Octets += o.size() - before
	b.attach(o, len(o.Parts)-1)
	return url, b.write(o)
}
