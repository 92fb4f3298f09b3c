package sync

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"time"

	"mcagent/sync/internal/nms"
)

// pageSize is the most objects asked for, or sent, in one request.
const pageSize = 500

// A Query selects the objects that meet all of its conditions. The zero Query selects every object.
type Query struct {
	Kind         Kind
	Correlation  CorrelationID
	Attributes   map[string]string // exact values
	Text         string            // found in some attribute
	Flags        map[Flag]bool     // set, or not
	Since, Until time.Time         // when the store took the object
	Folder       string            // the path of the folder that holds it directly

	NewestFirst bool
	Limit       int    // of a page; if zero, 500
	Cursor      string // from the page before
}

func attributeIs(name, value string) nms.Criterion {
	return nms.Criterion{Type: "Attribute", Name: name, Value: value}
}

func (q *Query) criteria() nms.Criteria {
	var all []nms.Criterion
	if q.Correlation != "" {
		all = append(all, attributeIs(correlationAttribute, string(q.Correlation)))
	}
	for _, name := range slices.Sorted(maps.Keys(q.Attributes)) {
		all = append(all, attributeIs(name, q.Attributes[name]))
	}
	for _, flag := range slices.Sorted(maps.Keys(q.Flags)) {
		all = append(all, nms.Criterion{Type: "Flag", Name: string(flag), Value: strconv.FormatBool(q.Flags[flag])})
	}
	if q.Text != "" {
		all = append(all, nms.Criterion{Type: "AllTextAttributes", Value: q.Text})
	}
	if !q.Since.IsZero() {
		all = append(all, nms.Criterion{Type: "Date", Value: "minDate=" + q.Since.UTC().Format(time.RFC3339)})
	}
	if !q.Until.IsZero() {
		all = append(all, nms.Criterion{Type: "Date", Value: "maxDate=" + q.Until.UTC().Format(time.RFC3339)})
	}
	// Other clients' messages carry no kind, and NMS cannot mix Not with And.
	if q.Kind == Message && all == nil {
		return nms.Criteria{Criterion: []nms.Criterion{attributeIs(kindAttribute, supplement)}, Operator: "Not"}
	} else if q.Kind != Message && q.Kind != "" {
		all = append(all, attributeIs(kindAttribute, string(q.Kind)))
	}
	return nms.Criteria{Criterion: all}
}

// Search returns a page of objects in the order that the store took them, and
// the cursor of the next page. Only an empty cursor means that there is none.
func (c *Client) Search(ctx context.Context, q Query) (objects []Object, cursor string, err error) {
	order := "Ascending"
	if q.NewestFirst {
		order = "Descending"
	}
	selection := nms.Selection{
		MaxEntries: cmp.Or(q.Limit, pageSize), FromCursor: q.Cursor, SearchCriteria: q.criteria(),
		SortCriteria: nms.Criteria{Criterion: []nms.Criterion{{Type: "Date", Order: order}}},
	}
	if q.Folder != "" {
		if selection.SearchScope, err = c.folderAt(ctx, q.Folder); err != nil {
			return nil, "", err
		}
		selection.NonRecursiveScope = true
	}
	list, err := c.search(ctx, selection)
	if err != nil {
		return nil, "", err
	}
	return slices.DeleteFunc(c.objects(list.Object), func(o Object) bool { return q.Kind != "" && o.Kind != q.Kind }), string(list.Cursor), nil
}

func (c *Client) search(ctx context.Context, selection nms.Selection) (*nms.ObjectList, error) {
	list, err := call[nms.ObjectList](ctx, c, postJSON(c.box+"/objects/operations/search", "selectionCriteria", selection), "objectList")
	if err == nil && list.Cursor != "" && string(list.Cursor) == selection.FromCursor {
		return nil, badResponse(errStuckCursor)
	}
	return list, err
}

var errStuckCursor = errors.New("its cursor does not advance")

// eachPage calls fn with every page of a search.
func (c *Client) eachPage(ctx context.Context, criteria nms.Criteria, fn func(*nms.ObjectList) error) error {
	for selection := (nms.Selection{MaxEntries: pageSize, SearchCriteria: criteria}); ; {
		list, err := c.search(ctx, selection)
		if err != nil {
			return err
		}
		if err := fn(list); err != nil || list.Cursor == "" {
			return err
		}
		selection.FromCursor = string(list.Cursor)
	}
}

// Get returns one object. Its payload is fetched when a part is opened.
func (c *Client) Get(ctx context.Context, id ObjectID) (Object, error) {
	w, err := call[nms.Object](ctx, c, request{method: http.MethodGet, url: c.objectURL(id)}, "object")
	if err != nil {
		return Object{}, err
	}
	w.ResourceURL = c.objectURL(id)
	return c.object(w), nil
}

func (c *Client) remotePart(url, contentType string, size int64) Part {
	return Part{contentType, size, func(ctx context.Context) (io.ReadCloser, error) {
		response, err := c.do(ctx, request{method: http.MethodGet, url: url})
		if err != nil {
			return nil, err
		}
		if isHTML(response.Header.Get("Content-Type")) && !isHTML(contentType) {
			response.Body.Close()
			return nil, intercepted("with a web page")
		}
		if size < 0 {
			return response.Body, nil
		}
		return &exactReader{response.Body, size}, nil
	}}
}

// An exactReader fails unless its content has just the size that was promised.
type exactReader struct {
	io.ReadCloser
	left int64
}

func (r *exactReader) Read(p []byte) (int, error) {
	n, err := r.ReadCloser.Read(p)
	if r.left -= int64(n); r.left < 0 || r.left > 0 && errors.Is(err, io.EOF) {
		return 0, badResponse(errors.New("a payload part is not of its stated size"))
	}
	return n, err
}

// Flag sets or clears a flag on objects. Like the other methods that take
// several, it does all that it can, and names each that failed.
func (c *Client) Flag(ctx context.Context, flag Flag, set bool, ids ...ObjectID) error {
	outcomes, err := c.flag(ctx, flag, set, ids)
	return failures(ids, outcomes, err)
}

func (c *Client) flag(ctx context.Context, flag Flag, set bool, ids []ObjectID) ([]outcome, error) {
	change := nms.BulkChange{Operation: "RemoveFlag", Flags: nms.FlagList{Flag: []string{string(flag)}}}
	if set {
		change.Operation = "AddFlag"
	}
	return c.inBulk(ctx, ids, func(refs nms.ObjectReferences) request {
		change.Objects = refs
		return postJSON(c.box+"/objects/operations/bulkUpdate", "bulkUpdate", change)
	})
}

// Delete removes objects for good.
func (c *Client) Delete(ctx context.Context, ids ...ObjectID) error {
	outcomes, err := c.inBulk(ctx, ids, c.deletion)
	return failures(ids, outcomes, err)
}

func (c *Client) deletion(refs nms.ObjectReferences) request {
	return postJSON(c.box+"/objects/operations/bulkDelete", "bulkDelete", nms.BulkChange{Objects: refs})
}

// Copy copies objects to the folder at path, and returns the IDs of the copies
// in the same order. That of an object that failed is empty.
func (c *Client) Copy(ctx context.Context, path string, ids ...ObjectID) ([]ObjectID, error) {
	outcomes, err := c.transfer(ctx, "copyToFolder", path, ids)
	copies := make([]ObjectID, len(ids))
	for i, o := range outcomes {
		copies[i] = o.id
	}
	return copies, failures(ids, outcomes, err)
}

// Move moves objects to the folder at path.
func (c *Client) Move(ctx context.Context, path string, ids ...ObjectID) error {
	outcomes, err := c.transfer(ctx, "moveToFolder", path, ids)
	return failures(ids, outcomes, err)
}

func (c *Client) transfer(ctx context.Context, operation, path string, ids []ObjectID) ([]outcome, error) {
	target, err := c.folderAt(ctx, path)
	if err != nil {
		return nil, err
	}
	return c.inBulk(ctx, ids, func(refs nms.ObjectReferences) request {
		return postJSON(c.box+"/folders/operations/"+operation, "targetSourceRef", nms.TargetSourceRef{TargetRef: target, SourceRefs: nms.SourceRefs{Objects: refs}})
	})
}

// inBulk makes as many requests as ids need. With an error, it returns the outcomes so far.
func (c *Client) inBulk(ctx context.Context, ids []ObjectID, build func(nms.ObjectReferences) request) (outcomes []outcome, err error) {
	for limit := pageSize; len(outcomes) < len(ids); {
		var refs []nms.Reference
		for _, id := range ids[len(outcomes):min(len(ids), len(outcomes)+limit)] {
			refs = append(refs, nms.Reference{ResourceURL: c.objectURL(id)})
		}
		more, err := c.bulk(ctx, build(nms.ObjectReferences{ObjectReference: refs}), len(refs))
		if statusOf(err) == http.StatusRequestEntityTooLarge && len(refs) > 1 {
			limit = len(refs) / 2
		} else if err != nil {
			return outcomes, err
		}
		outcomes = append(outcomes, more...)
	}
	return outcomes, nil
}

func failures(ids []ObjectID, outcomes []outcome, err error) error {
	all := []error{err}
	for i, o := range outcomes {
		if o.problem != nil {
			all = append(all, fmt.Errorf("object %s: %w", ids[i], o.problem))
		}
	}
	return errors.Join(all...)
}
