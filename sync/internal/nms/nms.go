// Package nms declares the JSON of the OMA Network Message Storage API (V1.0) as
// a client writes and reads it. It reads loosely, because stores differ: a list
// of one may be a bare value, and a number or a boolean may be a string.
package nms

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"unicode/utf8"
)

const (
	// MaxDocument is the largest response that is read, in octets after decompression.
	MaxDocument = 16 << 20
	// maxObjects bounds the memory that a document of empty objects could take.
	maxObjects = 100_000
)

// Decode returns what stands under the root key of a document.
func Decode[T any](data []byte, root string) (*T, error) {
	if len(data) > MaxDocument || bytes.Count(data, []byte("{")) > maxObjects && structures(data) > maxObjects {
		return nil, errors.New("it is too large")
	}
	var document map[string]json.RawMessage
	if err := json.Unmarshal(bytes.TrimPrefix(data, []byte("\xEF\xBB\xBF")), &document); err != nil {
		return nil, err
	}
	if document[root] == nil {
		return nil, fmt.Errorf("it has no %s", root)
	}
	value := new(T)
	return value, json.Unmarshal(document[root], value)
}

// structures counts the braces that are not inside a string.
func structures(data []byte) (n int) {
	quoted := false
	for i := 0; i < len(data); i++ {
		switch c := data[i]; {
		case c == '\\':
			i++
		case c == '"':
			quoted = !quoted
		case c == '{' && !quoted:
			n++
		}
	}
	return n
}

// A List may be written as a bare value when it has one entry.
type List[T any] []T

// UnmarshalJSON implements [json.Unmarshaler].
func (l *List[T]) UnmarshalJSON(data []byte) error {
	if data[0] == '[' || data[0] == 'n' {
		return json.Unmarshal(data, (*[]T)(l))
	}
	*l = make(List[T], 1)
	return json.Unmarshal(data, &(*l)[0])
}

// A Number may be written as a string.
type Number int64

// UnmarshalJSON implements [json.Unmarshaler].
func (n *Number) UnmarshalJSON(data []byte) error {
	if string(data) == "null" {
		return nil
	}
	parsed, err := strconv.ParseInt(string(bytes.Trim(data, `"`)), 10, 64)
	*n = Number(parsed)
	return err
}

// A Text may be written as a number or a boolean.
type Text string

// UnmarshalJSON implements [json.Unmarshaler].
func (t *Text) UnmarshalJSON(data []byte) error {
	// A page has thousands of these, and nearly all are plain.
	if data[0] == '"' && bytes.IndexByte(data, '\\') < 0 && utf8.Valid(data) {
		*t = Text(data[1 : len(data)-1])
		return nil
	}
	if strings.IndexByte(`"n{[`, data[0]) >= 0 {
		return json.Unmarshal(data, (*string)(t))
	}
	*t = Text(data)
	return nil
}

// A Reference names an object or a folder.
type Reference struct {
	ResourceURL string `json:"resourceURL,omitempty"`
	Path        string `json:"path,omitempty"`
}

// ID returns the last segment of a resource's URL, which is all of it that a
// client needs to trust. It is empty if there is none.
func ID(resource string) string {
	resource, _, _ = strings.Cut(resource, "?")
	id, err := url.PathUnescape(resource[strings.LastIndexByte(resource, '/')+1:])
	if err != nil || id == "." || id == ".." {
		return ""
	}
	return id
}

// The structures below are NMS's, by its names, unless they say otherwise.
type (
	Attribute struct {
		Name  string     `json:"name"`
		Value List[Text] `json:"value"`
	}
	AttributeList struct {
		Attribute List[Attribute] `json:"attribute,omitempty"`
	}
	FlagList struct {
		Flag List[string] `json:"flag,omitempty"`
	}
	Object struct {
		Reference
		ParentFolder     string            `json:"parentFolder,omitempty"`
		ParentFolderPath string            `json:"parentFolderPath,omitempty"`
		Attributes       AttributeList     `json:"attributes,omitzero"`
		Flags            FlagList          `json:"flags,omitzero"`
		CorrelationID    Text              `json:"correlationId,omitempty"`
		PayloadURL       string            `json:"payloadURL,omitempty"`
		PayloadPart      List[PayloadPart] `json:"payloadPart,omitempty"`
	}
	PayloadPart struct {
		Href        string  `json:"href"`
		ContentType string  `json:"contentType"`
		Size        *Number `json:"size"`
		Content     []byte  `json:"contentBase64"` // ours
	}
	ObjectList struct {
		Object         List[Object] `json:"object"`
		Cursor         Text         `json:"cursor,omitempty"`
		CreationCursor Text         `json:"creationCursor,omitempty"`
		Changes        *Changes     `json:"changes,omitempty"`
	}
	// Changes is ours: the rest of the answer to the preset search for changes.
	Changes struct {
		Cursor   string   `json:"cursor"`
		More     bool     `json:"more"`
		Reset    bool     `json:"reset"`
		Vanished []Object `json:"vanished"`
	}
	Folder struct {
		Reference
		ParentFolder     string `json:"parentFolder,omitempty"`
		ParentFolderPath string `json:"parentFolderPath,omitempty"`
		Name             Text   `json:"name,omitempty"`
	}
	FolderList struct {
		Folder List[Folder] `json:"folder"`
		Cursor Text         `json:"cursor"`
	}

	Criterion struct {
		Type  string `json:"type"`
		Name  string `json:"name,omitempty"`
		Value string `json:"value,omitempty"`
		Order string `json:"order,omitempty"`
	}
	Criteria struct {
		Criterion []Criterion `json:"criterion"`
		Operator  string      `json:"operator,omitempty"`
	}
	Selection struct {
		MaxEntries        int       `json:"maxEntries"`
		FromCursor        string    `json:"fromCursor,omitempty"`
		SearchCriteria    Criteria  `json:"searchCriteria,omitzero"`
		SearchScope       Reference `json:"searchScope,omitzero"`
		NonRecursiveScope bool      `json:"nonRecursiveScope,omitempty"`
		SortCriteria      Criteria  `json:"sortCriteria,omitzero"`
	}

	ObjectReferences struct {
		ObjectReference []Reference `json:"objectReference"`
	}
	FolderReferences struct {
		FolderReference []Reference `json:"folderReference"`
	}
	// BulkChange is both bulkUpdate and bulkDelete.
	BulkChange struct {
		Objects   ObjectReferences `json:"objects"`
		Operation string           `json:"operation,omitempty"`
		Flags     FlagList         `json:"flags,omitzero"`
	}
	SourceRefs struct {
		Folders FolderReferences `json:"folders,omitzero"`
		Objects ObjectReferences `json:"objects,omitzero"`
	}
	TargetSourceRef struct {
		TargetRef  Reference  `json:"targetRef"`
		SourceRefs SourceRefs `json:"sourceRefs"`
		NewName    string     `json:"newFolderName,omitempty"` // ours
	}
	BulkResponse struct {
		Code    Number       `json:"code"`
		Reason  string       `json:"reason"`
		Success Reference    `json:"success"`
		Failure RequestError `json:"failure"`
	}
	BulkResponseList struct {
		Response List[BulkResponse] `json:"response"`
	}

	Exception struct {
		MessageID string     `json:"messageId"`
		Text      string     `json:"text"`
		Variables List[Text] `json:"variables"`
	}
	RequestError struct {
		Service Exception `json:"serviceException"`
		Policy  Exception `json:"policyException"`
	}

	ChannelData struct {
		ChannelURL string `json:"channelURL"`
	}
	Channel struct {
		ChannelType      string      `json:"channelType"`
		ClientCorrelator Text        `json:"clientCorrelator"`
		ChannelLifetime  Number      `json:"channelLifetime"`
		CallbackURL      string      `json:"callbackURL,omitempty"`
		ChannelData      ChannelData `json:"channelData,omitzero"`
	}
	CallbackReference struct {
		NotifyURL string `json:"notifyURL"`
	}
	Subscription struct {
		CallbackReference CallbackReference `json:"callbackReference"`
		Duration          Number            `json:"duration"`
	}
	// NotificationList is not read further, since an event only prompts a synchronisation.
	NotificationList map[string]List[json.RawMessage]
)

// Explain returns the exception's text with its variables filled in, or "".
func (e RequestError) Explain() string {
	x := e.Service
	if x.Text == "" {
		x = e.Policy
	}
	text := x.Text[:min(len(x.Text), 1024)]
	for i, v := range x.Variables[:min(len(x.Variables), 9)] {
		text = strings.Replace(text, "%"+strconv.Itoa(i+1), string(v), 1)
	}
	return text
}
