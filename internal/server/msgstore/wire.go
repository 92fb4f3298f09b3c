package msgstore

import (
	"bytes"
	"encoding/json"
	"io"
	"strconv"
	"strings"
)

// The JSON of OMA NMS V1.0. The client declares its own, so that neither end can
// come to rely on what only the other does. Fields marked "ours" are additions.

const (
	maxJSON       = 4 << 20
	maxJSONDepth  = 16
	maxJSONValues = 100_000
)

// A list may be written as a bare value when it has one entry.
type list[T any] []T

func (l *list[T]) UnmarshalJSON(data []byte) error {
	if data[0] == '[' || data[0] == 'n' {
		return json.Unmarshal(data, (*[]T)(l))
	}
	*l = make(list[T], 1)
	return json.Unmarshal(data, &(*l)[0])
}

// A number may be written as a string.
type number int64

func (n *number) UnmarshalJSON(data []byte) error {
	if string(data) == "null" {
		return nil
	}
	parsed, err := strconv.ParseInt(string(bytes.Trim(data, `"`)), 10, 64)
	*n = number(parsed)
	return err
}

// A boolean may be written as a string.
type boolean bool

func (b *boolean) UnmarshalJSON(data []byte) error {
	*b = string(bytes.Trim(data, `"`)) == "true"
	return nil
}

type attribute struct {
	Name  string       `json:"name"`
	Value list[string] `json:"value"`
}

type attributeList struct {
	Attribute list[attribute] `json:"attribute,omitempty"`
}

type flagList struct {
	Flag list[string] `json:"flag,omitempty"`
}

type reference struct {
	ResourceURL string `json:"resourceURL"`
	Path        string `json:"path,omitempty"`
}

type objectReferences struct {
	ObjectReference list[reference] `json:"objectReference,omitempty"`
}

type folderReferences struct {
	FolderReference list[reference] `json:"folderReference,omitempty"`
}

type wireObject struct {
	reference
	ParentFolder     string         `json:"parentFolder,omitempty"`
	ParentFolderPath string         `json:"parentFolderPath,omitempty"`
	Attributes       attributeList  `json:"attributes,omitzero"`
	Flags            flagList       `json:"flags,omitzero"`
	CorrelationID    string         `json:"correlationId,omitempty"`
	CorrelationTag   string         `json:"correlationTag,omitempty"`
	PayloadURL       string         `json:"payloadURL,omitempty"`
	PayloadPart      list[wirePart] `json:"payloadPart,omitempty"`
	LastModSeq       number         `json:"lastModSeq"`
}

type wirePart struct {
	Href               string `json:"href"`
	ContentType        string `json:"contentType,omitempty"`
	ContentID          string `json:"contentId,omitempty"`
	ContentDisposition string `json:"contentDisposition,omitempty"`
	Size               number `json:"size"`
	Content            []byte `json:"contentBase64,omitempty"` // ours
}

type objectList struct {
	Object         list[wireObject] `json:"object,omitempty"`
	Cursor         string           `json:"cursor,omitempty"`
	CreationCursor string           `json:"creationCursor,omitempty"`
	Changes        *changeSummary   `json:"changes,omitempty"` // ours
}

// encode returns the list under its root key. It gives encoding/json one object at a time,
// since that pools its buffers, and each would come to be as large as the largest page.
func (l objectList) encode() ([]byte, error) {
	data, objects := []byte(`{"objectList":{`), l.Object
	for i := range objects {
		object, err := json.Marshal(&objects[i])
		if err != nil {
			return nil, err
		}
		if i == 0 {
			data = append(data, `"object":[`...)
		}
		data = append(append(data, object...), ',')
	}
	l.Object = nil
	rest, err := json.Marshal(l)
	if err != nil {
		return nil, err
	}
	if len(objects) > 0 {
		if data[len(data)-1] = ']'; string(rest) != "{}" {
			data = append(data, ',')
		}
	}
	return append(append(data, rest[1:]...), '}'), nil
}

type changeSummary struct {
	Cursor   string       `json:"cursor"`
	More     bool         `json:"more,omitempty"`
	Reset    bool         `json:"reset,omitempty"`
	Vanished []wireObject `json:"vanished,omitempty"`
}

type wireFolder struct {
	reference
	ParentFolder     string           `json:"parentFolder,omitempty"`
	ParentFolderPath string           `json:"parentFolderPath,omitempty"`
	Name             string           `json:"name"`
	Attributes       attributeList    `json:"attributes,omitzero"`
	LastModSeq       number           `json:"lastModSeq"`
	Cursor           string           `json:"cursor,omitempty"`
	SubFolders       folderReferences `json:"subFolders,omitzero"`
	Objects          objectReferences `json:"objects,omitzero"`
}

type folderList struct {
	Folder []wireFolder `json:"folder,omitempty"`
	Cursor string       `json:"cursor,omitempty"`
}

type criterion struct {
	Type  string `json:"type"`
	Name  string `json:"name"`
	Value string `json:"value"`
	Order string `json:"order"`
}

type criteria struct {
	Criterion list[criterion] `json:"criterion"`
	Operator  string          `json:"operator"`
}

type selection struct {
	MaxEntries        number     `json:"maxEntries"`
	FromCursor        string     `json:"fromCursor"`
	SearchCriteria    criteria   `json:"searchCriteria"`
	SearchScope       *reference `json:"searchScope"`
	NonRecursiveScope boolean    `json:"nonRecursiveScope"`
	SortCriteria      criteria   `json:"sortCriteria"`
}

// bulkChange is both bulkUpdate and bulkDelete.
type bulkChange struct {
	Objects   objectReferences `json:"objects"`
	Selection *selection       `json:"selectionCriteria"`
	Operation flagOperation    `json:"operation"`
	Flags     flagList         `json:"flags"`
}

type targetSourceRef struct {
	TargetRef  reference `json:"targetRef"`
	SourceRefs struct {
		Folders folderReferences `json:"folders"`
		Objects objectReferences `json:"objects"`
	} `json:"sourceRefs"`
	NewName string `json:"newFolderName"` // ours, for 7.13.3.1.23 and 7.13.3.1.25
}

type bulkResponse struct {
	Code    int           `json:"code"`
	Reason  string        `json:"reason"`
	Success *reference    `json:"success,omitempty"`
	Failure *requestError `json:"failure,omitempty"`
}

type bulkResponseList struct {
	AllSuccess bool           `json:"allSuccess"`
	Response   []bulkResponse `json:"response"`
	Cursor     string         `json:"cursor,omitempty"`
}

// decode reads a JSON document, and returns what stands under its root key.
func decode[T any](r io.Reader, root string) (*T, error) {
	data, err := io.ReadAll(io.LimitReader(r, maxJSON+1))
	if err != nil {
		return nil, unreadable(err)
	}
	if err := checkShape(data); err != nil {
		return nil, err
	}
	var document map[string]*T
	if err := json.Unmarshal(data, &document); err != nil {
		return nil, invalid("the body is not a %s in JSON: %.200v", root, err)
	}
	if document[root] == nil {
		return nil, invalid("the body has no %s", root)
	}
	return document[root], nil
}

// checkShape bounds what decoding data can cost.
func checkShape(data []byte) error {
	depth, count, quoted := 0, 0, false
	for i := 0; i < len(data); i++ {
		switch c := data[i]; {
		case quoted && c == '\\':
			i++
		case c == '"':
			quoted = !quoted
		case quoted:
		case c == '{' || c == '[':
			if depth++; depth > maxJSONDepth {
				return invalid("JSON may nest %d deep", maxJSONDepth)
			}
		case c == '}' || c == ']':
			depth--
		case c == ',':
			count++
		}
	}
	if len(data) > maxJSON || count > maxJSONValues {
		return tooLarge("a JSON body may have %d octets and %d values", maxJSON, maxJSONValues)
	}
	return nil
}

// lastSegment returns the ID at the end of a resource's URL.
func lastSegment(url string) id { return id(url[strings.LastIndexByte(url, '/')+1:]) }

// A linker is the URL of a box as the client spelt it. It makes the URLs below it.
type linker string

func (l linker) objectURL(id id) string { return string(l) + "/objects/" + string(id) }

func (l linker) objectRef(b *box, o *object) *reference {
	return &reference{l.objectURL(o.ID), b.path(o.Folder) + "/" + string(o.ID)}
}

func (l linker) folderURL(id id) string { return string(l) + "/folders/" + string(id) }

func (l linker) folderRef(b *box, f *folder) *reference {
	return &reference{l.folderURL(f.ID), "/" + strings.TrimPrefix(b.path(f.ID), "/")}
}

func (l linker) object(b *box, o *object) wireObject {
	w := wireObject{
		reference: *l.objectRef(b, o), ParentFolder: l.folderURL(o.Folder), LastModSeq: number(o.Modified),
		Attributes: attributeList{o.Attributes}, Flags: flagList{o.Flags},
		CorrelationID: o.CorrelationID, CorrelationTag: o.CorrelationTag,
	}
	for i, p := range o.Parts {
		w.PayloadURL = w.ResourceURL + "/payload"
		w.PayloadPart = append(w.PayloadPart, wirePart{
			Href: w.ResourceURL + "/payloadParts/" + strconv.Itoa(i+1), Size: number(p.Size),
			ContentType: p.ContentType, ContentID: p.ContentID, ContentDisposition: p.Disposition,
		})
	}
	return w
}

func (l linker) vanished(c change) wireObject {
	return wireObject{reference: reference{ResourceURL: l.objectURL(c.Object)}, CorrelationID: c.CorrelationID, LastModSeq: number(c.Sequence)}
}

func (l linker) folder(b *box, f *folder) wireFolder {
	w := wireFolder{reference: *l.folderRef(b, f), Name: f.Name, Attributes: attributeList{f.Attributes}, LastModSeq: number(f.Modified)}
	if f.Parent != "" {
		w.ParentFolder = l.folderURL(f.Parent)
	}
	return w
}
