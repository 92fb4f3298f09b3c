package msgstore

import (
	"maps"
	"net/http"
	"slices"
	"strconv"

	"mcagent/internal/server/storage"
)

func (s *Store) createFolder(c *call) error {
	request, err := decode[wireFolder](c.Body, "folder")
	if err != nil {
		return err
	}
	var ref *reference
	err = s.update(c.owner, func(b *box) error {
		parent, err := b.parent(request.ParentFolder, request.ParentFolderPath, "/")
		if err != nil {
			return err
		}
		f, err := b.createFolder(parent, request.Name, request.Attributes.Attribute)
		if err == nil {
			ref = c.links.folderRef(b, f)
		}
		return err
	})
	if err != nil {
		return err
	}
	return created(c, ref.ResourceURL, "reference", ref)
}

// getFolder lists a folder's children and a page of its objects (7.13.3.15, 7.13.3.19).
func (s *Store) getFolder(c *call) error {
	query := c.URL.Query()
	limit, _ := strconv.Atoi(query.Get("maxEntries"))
	if limit < 1 || limit > maxPage {
		limit = maxPage
	}
	return answer(c, s.view, "folder", func(b *box) (wireFolder, error) {
		f, err := b.folder(c.id())
		if err != nil {
			return wireFolder{}, err
		}
		w, path := c.links.folder(b, f), b.path(f.ID)
		for _, child := range b.children(f.ID) {
			w.SubFolders.FolderReference = append(w.SubFolders.FolderReference, *c.links.folderRef(b, child))
		}
		var last string
		for key := range b.tx.Scan(b.prefix+indexKeys+folderTerm(f.ID), query.Get("fromCursor"), storage.Ascending) {
			if len(w.Objects.ObjectReference) == limit {
				w.Cursor = last
				break
			}
			last = key
			w.Objects.ObjectReference = append(w.Objects.ObjectReference, reference{c.links.objectURL(id(key)), path + "/" + key})
		}
		return w, nil
	})
}

func (s *Store) deleteFolder(c *call) error {
	return noContent(c, s.update(c.owner, func(b *box) error {
		f, err := b.folder(c.id())
		if err != nil {
			return err
		}
		return b.removeFolder(f)
	}))
}

// searchFolders treats a folder's name as its attribute Name (7.13.3.18).
func (s *Store) searchFolders(c *call) error {
	request, err := decode[selection](c.Body, "selectionCriteria")
	if err != nil {
		return err
	}
	return answer(c, s.view, "folderList", func(b *box) (found folderList, err error) {
		q, err := b.compile(request)
		if err != nil {
			return found, err
		}
		var last id
		for _, id := range slices.Sorted(maps.Keys(b.Folders)) {
			f := b.Folders[id]
			likeness := &object{ID: f.ID, Folder: f.Parent, Attributes: append([]attribute{{"Name", []string{f.Name}}}, f.Attributes...)}
			if string(id) <= request.FromCursor || !q.matches(likeness) {
				continue
			}
			if len(found.Folder) == q.limit {
				found.Cursor = string(last)
				break
			}
			found.Folder, last = append(found.Folder, c.links.folder(b, f)), id
		}
		return found, nil
	})
}

type transferKind bool

const (
	copying transferKind = false
	moving  transferKind = true
)

// transfer copies or moves objects and folders. An object fails by itself. A
// folder that fails may be half copied, so it undoes the whole request.
func (s *Store) transfer(kind transferKind) func(*call) error {
	return func(c *call) error {
		request, err := decode[targetSourceRef](c.Body, "targetSourceRef")
		if err != nil {
			return err
		}
		folders, objects := request.SourceRefs.Folders.FolderReference, request.SourceRefs.Objects.ObjectReference
		if len(folders)+len(objects) > s.limits.MaxBulk {
			return tooLarge("a request may have %d objects", s.limits.MaxBulk)
		}
		return answer(c, s.update, "bulkResponseList", func(b *box) (*bulkResponseList, error) {
			to, err := b.folder(lastSegment(request.TargetRef.ResourceURL))
			if err != nil {
				return nil, err
			}
			results := &bulkResponseList{AllSuccess: true}
			for _, ref := range folders {
				f, err := b.folder(lastSegment(ref.ResourceURL))
				if err == nil && kind == moving {
					err = b.moveFolder(f, to, request.NewName)
				} else if err == nil {
					f, err = b.copyFolder(f, to, request.NewName)
				}
				if err != nil {
					return nil, err
				}
				_ = results.add(http.StatusOK, c.links.folderRef(b, f), nil)
			}
			for _, ref := range objects {
				o, err := b.object(lastSegment(ref.ResourceURL))
				if err == nil && kind == moving {
					err = b.moveObject(o, to)
				} else if err == nil {
					o, err = b.copyObject(o, to)
				}
				if err == nil {
					ref = *c.links.objectRef(b, o)
				}
				if err := results.add(http.StatusOK, &ref, err); err != nil {
					return nil, err
				}
			}
			return results, nil
		})
	}
}
