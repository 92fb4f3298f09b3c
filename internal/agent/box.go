package agent

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/google/uuid"

	"mcagent/internal/archive"
	"mcagent/internal/core"
	"mcagent/mcdata"
	"mcagent/sync"
)

// This file is what the user does in the message store (TS 23.282 7.13.3). None
// of it runs on the engine's goroutine, and the device follows by synchronisation.

const (
	// boxPatience is less than a client of the local API has.
	boxPatience = 15 * time.Second
	// objectPrefix marks the store's own name for an object, as opposed to a message ID.
	objectPrefix = "object:"
)

// A StoredObject is an object in the message store.
type StoredObject struct {
	ID           sync.CorrelationID `json:"id"`     // of a message, its message ID
	Object       string             `json:"object"` // names this copy alone
	Kind         sync.Kind          `json:"kind"`
	Folder       string             `json:"folder"`
	Flags        []sync.Flag        `json:"flags"`
	Date         string             `json:"date"` // as its uploader wrote it
	From         mcdata.ID          `json:"from"`
	To           mcdata.ID          `json:"to"`
	Conversation string             `json:"conversation,omitempty"`
	Priority     string             `json:"priority,omitempty"`
	Text         string             `json:"text"`
	File         string             `json:"file,omitempty"` // its name
	Parts        []StoredPart       `json:"parts"`
}

// A StoredPart is one piece of an object's payload.
type StoredPart struct {
	Type string `json:"type"`
	Size int64  `json:"size"` // -1 if the store does not say
}

// A StoreQuery selects the objects that meet all of its conditions.
type StoreQuery struct {
	Owner    string    // a name; if empty, the user
	Kind     sync.Kind // if empty, every kind
	From, To string    // names
	Text     string
	Flag     sync.Flag
	Folder   string
	Latest   bool // the newest first
	Limit    int  // 0 means 50; at most 1000
	Cursor   string
}

// A StoredPage is some of a search's result. Only an empty cursor means that there is no more.
type StoredPage struct {
	Objects []StoredObject `json:"objects"`
	Cursor  string         `json:"cursor"`
}

// A StoreAction is something to do to objects or to a folder.
type StoreAction string

// The actions. Folders have no flags, and only they are created.
const (
	SetFlag   StoreAction = "flag"
	ClearFlag StoreAction = "unflag"
	Delete    StoreAction = "delete"
	Copy      StoreAction = "copy"
	Move      StoreAction = "move"
	Create    StoreAction = "create"
)

// An ObjectChange is an action on some objects of the user's own box.
type ObjectChange struct {
	Action StoreAction `json:"action"`
	IDs    []string    `json:"ids"` // message IDs or their prefixes, or the names of objects
	Flag   sync.Flag   `json:"flag,omitempty"`
	Into   string      `json:"into,omitempty"` // a folder
}

// A FolderChange is an action on a folder of the user's own box.
type FolderChange struct {
	Action StoreAction `json:"action"`
	Folder string      `json:"folder"`
	Into   string      `json:"into,omitempty"`
	Name   string      `json:"name,omitempty"` // to give it there
}

// A StoredFolder is a folder in the message store.
type StoredFolder struct {
	Path string `json:"path"`
}

func storedView(o *sync.Object) StoredObject {
	attribute := func(name string) string { return archive.Attribute(o, name) }
	v := StoredObject{Object: objectPrefix + string(o.ID), Kind: o.Kind, Folder: o.Folder, Flags: append([]sync.Flag{}, o.Flags...),
		Date: attribute(archive.Date), From: mcdata.ID(attribute(archive.From)), To: mcdata.ID(cmp.Or(attribute(archive.Group), attribute(archive.To))),
		Conversation: attribute(archive.Conversation), Priority: attribute(archive.Priority), Text: attribute(archive.Text),
		File: attribute(archive.FileName), Parts: make([]StoredPart, len(o.Parts))}
	v.ID = cmp.Or(o.Correlation, sync.CorrelationID(v.Object))
	for i, p := range o.Parts {
		v.Parts[i] = StoredPart{p.ContentType, p.Size}
	}
	return v
}

// named resolves a name, but takes any full ID: the store knows users that the bundle no longer lists.
func (a *Agent) named(ctx context.Context, name string) (mcdata.ID, error) {
	return query(ctx, a, func(c *core.Core) (mcdata.ID, error) {
		id, err := c.Party(name)
		if full := mcdata.ID(name); err != nil && full.Check() == nil && full.Domain() != "" && strings.Contains(name, ":") {
			return full, nil
		}
		return id, err
	})
}

func (a *Agent) box(ctx context.Context, owner string) (*sync.Client, error) {
	u, err := a.online(ctx)
	if err != nil {
		return nil, err
	} else if owner == "" {
		return u.client, nil
	}
	id, err := a.named(ctx, owner)
	return u.client.Box(id), err
}

// inBox runs one operation on a box, within the time that a client waits.
func inBox[T any](ctx context.Context, a *Agent, owner string, operate func(context.Context, *sync.Client) (T, error)) (result T, err error) {
	ctx, cancel := context.WithTimeout(ctx, boxPatience)
	defer cancel()
	box, err := a.box(ctx, owner)
	if err == nil {
		result, err = operate(ctx, box)
	}
	return result, storeRefusal(err)
}

// SearchStore returns a page of objects.
func (a *Agent) SearchStore(ctx context.Context, q StoreQuery) (StoredPage, error) {
	search := sync.Query{Kind: q.Kind, Text: q.Text, Folder: q.Folder, NewestFirst: q.Latest, Cursor: q.Cursor,
		Limit: core.PageSize(q.Limit), Attributes: map[string]string{}}
	if q.Flag != "" {
		search.Flags = map[sync.Flag]bool{q.Flag: true}
	}
	for attribute, name := range map[string]string{archive.From: q.From, archive.To: q.To} {
		if id, err := a.named(ctx, name); err != nil {
			return StoredPage{}, err
		} else if id != "" {
			search.Attributes[attribute] = string(id)
		}
	}
	return inBox(ctx, a, q.Owner, func(ctx context.Context, box *sync.Client) (StoredPage, error) {
		objects, cursor, err := box.Search(ctx, search)
		page := StoredPage{Objects: make([]StoredObject, len(objects)), Cursor: cursor}
		for i := range objects {
			page.Objects[i] = storedView(&objects[i])
		}
		return page, err
	})
}

func searchAll(ctx context.Context, box *sync.Client, q sync.Query) (all []sync.Object, err error) {
	for more := true; more && err == nil; more = q.Cursor != "" {
		var page []sync.Object
		page, q.Cursor, err = box.Search(ctx, q)
		all = append(all, page...)
	}
	return all, err
}

// copies returns the one or more objects that an ID names. A prefix is completed from the device's own history.
func (a *Agent) copies(ctx context.Context, box *sync.Client, id string) ([]sync.Object, error) {
	if object, ok := strings.CutPrefix(id, objectPrefix); ok && strings.Trim(object, ".") != "" {
		o, err := box.Get(ctx, sync.ObjectID(object))
		return []sync.Object{o}, err
	}
	correlation, err := query(ctx, a, func(c *core.Core) (sync.CorrelationID, error) { return c.Correlation(id) })
	var objects []sync.Object
	if err == nil && id != "" {
		objects, err = searchAll(ctx, box, sync.Query{Correlation: correlation})
	}
	if err == nil && len(objects) == 0 {
		err = core.Refuse(core.NotFound, fmt.Sprintf("the message store has nothing with the ID %.80q: see mcagent store search", id))
	}
	return objects, err
}

// StoredObject returns the object with an ID. Of a message that has copies, it is the first.
func (a *Agent) StoredObject(ctx context.Context, owner, id string) (StoredObject, error) {
	return inBox(ctx, a, owner, func(ctx context.Context, box *sync.Client) (StoredObject, error) {
		objects, err := a.copies(ctx, box, id)
		if err != nil {
			return StoredObject{}, err
		}
		return storedView(&objects[0]), nil
	})
}

// OpenStoredPart streams a part of an object, counted from 1. Part 0 is the file that a message offers.
func (a *Agent) OpenStoredPart(ctx context.Context, owner, id string, n int) (io.ReadCloser, error) {
	part, err := inBox(ctx, a, owner, func(ctx context.Context, box *sync.Client) (sync.Part, error) {
		objects, err := a.copies(ctx, box, id)
		if err == nil && n == 0 && objects[0].Kind != sync.File {
			objects, err = searchAll(ctx, box, sync.Query{Correlation: archive.FileID(objects[0].Correlation)})
		}
		switch {
		case err != nil:
			return sync.Part{}, err
		case len(objects) == 0:
			return sync.Part{}, core.Refuse(core.NotFound, fmt.Sprintf("the message store has no file for %.80q: name one of its parts instead", id))
		case n < 0 || max(n, 1) > len(objects[0].Parts):
			return sync.Part{}, core.Refuse(core.NotFound, fmt.Sprintf("the object has no part %d: see mcagent store get", n))
		}
		return objects[0].Parts[max(n, 1)-1], nil
	})
	if err != nil {
		return nil, err
	}
	content, err := part.Open(ctx)
	return content, storeRefusal(err)
}

// ChangeObjects returns the objects that it acted on, as they were. Deleting
// the last copy of a message deletes its reports and its file too.
func (a *Agent) ChangeObjects(ctx context.Context, change ObjectChange) ([]StoredObject, error) {
	switch flags, moves := change.Action == SetFlag || change.Action == ClearFlag, change.Action == Copy || change.Action == Move; {
	case !flags && !moves && change.Action != Delete:
		return nil, core.Refuse(core.Invalid, "the action on objects must be flag, unflag, delete, copy or move")
	case len(change.IDs) == 0 || len(change.IDs) > core.MaxPage:
		return nil, core.Refuse(core.Invalid, fmt.Sprintf("give 1 to %d IDs", core.MaxPage))
	case flags != (change.Flag != ""), moves != (change.Into != ""):
		return nil, core.Refuse(core.Invalid, "flag and unflag take a flag, copy and move a folder to go into, and delete neither")
	}
	return inBox(ctx, a, "", func(ctx context.Context, box *sync.Client) (views []StoredObject, err error) {
		var ids []sync.ObjectID
		for _, id := range change.IDs {
			o, err := a.onlyCopy(ctx, box, id)
			if err != nil {
				return nil, err
			}
			ids, views = append(ids, o.ID), append(views, storedView(o))
		}
		switch change.Action {
		case Copy:
			_, err = box.Copy(ctx, change.Into, ids...)
		case Move:
			err = box.Move(ctx, change.Into, ids...)
		case Delete:
			if err = box.Delete(ctx, ids...); err == nil {
				err = deleteSupplements(ctx, box, views)
			}
		default:
			err = box.Flag(ctx, change.Flag, change.Action == SetFlag, ids...)
		}
		return views, err
	})
}

func (a *Agent) onlyCopy(ctx context.Context, box *sync.Client, id string) (*sync.Object, error) {
	objects, err := a.copies(ctx, box, id)
	if err != nil {
		return nil, err
	} else if len(objects) == 1 {
		return &objects[0], nil
	}
	places := make([]string, len(objects))
	for i, o := range objects {
		places[i] = fmt.Sprintf("%s%s in %s", objectPrefix, o.ID, o.Folder)
	}
	return nil, core.Refuse(core.Ambiguous, fmt.Sprintf("the message store has %d copies of %.80q (%s): name one", len(objects), id, core.Sample(places)))
}

func deleteSupplements(ctx context.Context, box *sync.Client, deleted []StoredObject) error {
	var orphans []sync.ObjectID
	for _, v := range deleted {
		if !archive.IsMessage(v.Kind) || uuid.Validate(string(v.ID)) != nil {
			continue
		}
		related, err := searchAll(ctx, box, sync.Query{Attributes: map[string]string{archive.MessageID: string(v.ID)}})
		if err != nil {
			return err
		}
		var ids []sync.ObjectID
		for _, o := range related {
			if ids = append(ids, o.ID); archive.IsMessage(o.Kind) {
				ids = nil
				break
			}
		}
		orphans = append(orphans, ids...)
	}
	return box.Delete(ctx, orphans...)
}

// StoredFolders returns a folder and all below it, or of those the ones with a name.
func (a *Agent) StoredFolders(ctx context.Context, owner, under, name string) ([]StoredFolder, error) {
	return inBox(ctx, a, owner, func(ctx context.Context, box *sync.Client) (folders []StoredFolder, err error) {
		paths, err := box.Folders(ctx, under, name)
		for _, path := range paths {
			folders = append(folders, StoredFolder{path})
		}
		return folders, err
	})
}

// ChangeFolder returns the change once it is made.
func (a *Agent) ChangeFolder(ctx context.Context, change FolderChange) (FolderChange, error) {
	if moves := change.Action == Copy || change.Action == Move; change.Folder == "" || moves != (change.Into != "") {
		return change, core.Refuse(core.Invalid, "name the folder, and only for copy and move a folder to go into")
	}
	return inBox(ctx, a, "", func(ctx context.Context, box *sync.Client) (FolderChange, error) {
		switch change.Action {
		case Create:
			return change, box.CreateFolder(ctx, change.Folder)
		case Delete:
			return change, box.DeleteFolder(ctx, change.Folder)
		case Copy:
			return change, box.CopyFolder(ctx, change.Folder, change.Into, change.Name)
		case Move:
			return change, box.MoveFolder(ctx, change.Folder, change.Into, change.Name)
		}
		return change, core.Refuse(core.Invalid, "the action on a folder must be create, delete, copy or move")
	})
}
