package msgstore

import (
	"cmp"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"mcagent/internal/server/storage"
)

const rootFolder id = "root"

const (
	defaultFolder = "/Inbox" // 7.13.1

	maxFolders        = 500
	maxFolderDepth    = 16
	maxFolderName     = 255
	maxFolderMetadata = 1 << 10
)

type folder struct {
	ID         id          `json:"id"`
	Parent     id          `json:"p,omitempty"`
	Name       string      `json:"n,omitempty"`
	Modified   sequence    `json:"m,omitempty"`
	Attributes []attribute `json:"a,omitempty"`
}

func (b *box) folder(id id) (*folder, error) {
	if f := b.Folders[id]; f != nil {
		return f, nil
	}
	return nil, notFound("folder")
}

// path is empty for the root.
func (b *box) path(id id) string {
	if id == rootFolder {
		return ""
	}
	f := b.Folders[id]
	return b.path(f.Parent) + "/" + f.Name
}

func (b *box) children(parent id) []*folder {
	var children []*folder
	for _, f := range b.Folders {
		if f.Parent == parent {
			children = append(children, f)
		}
	}
	slices.SortFunc(children, func(x, y *folder) int { return cmp.Compare(x.Name, y.Name) })
	return children
}

func (b *box) child(parent id, name string) *folder {
	for _, f := range b.Folders {
		if f.Parent == parent && f.Name == name {
			return f
		}
	}
	return nil
}

// within reports whether a folder is ancestor or lies below it.
func (b *box) within(folder, ancestor id) bool {
	for ; folder != ""; folder = b.Folders[folder].Parent {
		if folder == ancestor {
			return true
		}
	}
	return false
}

func (b *box) height(f *folder) int {
	below := 0
	for _, child := range b.children(f.ID) {
		below = max(below, b.height(child))
	}
	return below + 1
}

// parent finds the folder that a request names by URL, by path or not at all.
func (b *box) parent(url, path, otherwise string) (*folder, error) {
	if url != "" {
		return b.folder(lastSegment(url))
	}
	return b.folderAt(cmp.Or(path, otherwise))
}

// folderAt creates what is missing of path.
func (b *box) folderAt(path string) (f *folder, err error) {
	f = b.Folders[rootFolder]
	if strings.Count(strings.Trim(path, "/"), "/") >= maxFolderDepth {
		return nil, invalid("folders nest up to %d deep", maxFolderDepth)
	}
	for name := range strings.FieldsFuncSeq(path, func(r rune) bool { return r == '/' }) {
		if child := b.child(f.ID, name); child != nil {
			f = child
		} else if f, err = b.createFolder(f, name, nil); err != nil {
			return nil, err
		}
	}
	return f, nil
}

// fits reports why a tree of the given height cannot go under parent by that name.
func (b *box) fits(parent *folder, name string, height int) error {
	switch {
	case name == "." || name == ".." || len(name) > maxFolderName || strings.ContainsFunc(name, func(r rune) bool { return r == '/' || unicode.IsControl(r) }):
		return invalid("a folder's name has up to %d octets, with no slash or control character", maxFolderName)
	case strings.Count(b.path(parent.ID), "/")+height > maxFolderDepth:
		return invalid("folders nest up to %d deep", maxFolderDepth)
	case b.child(parent.ID, name) != nil:
		return refuse(http.StatusConflict, "a folder of that name is there already")
	}
	return nil
}

// createFolder chooses a name if it is given none (7.13.3.11).
func (b *box) createFolder(parent *folder, name string, attributes []attribute) (*folder, error) {
	for n := 1; name == ""; n++ {
		if candidate := "Folder " + strconv.Itoa(n); b.child(parent.ID, candidate) == nil {
			name = candidate
		}
	}
	if err := b.fits(parent, name, 1); err != nil {
		return nil, err
	}
	if count, octets := measure(attributes); count > 16 || octets > maxFolderMetadata {
		return nil, tooLarge("a folder may have 16 attribute values, of %d octets in all", maxFolderMetadata)
	}
	if len(b.Folders) >= maxFolders {
		return nil, refuse(http.StatusInsufficientStorage, "a box may have %d folders", maxFolders)
	}
	f := &folder{ID: b.newID(), Parent: parent.ID, Name: name, Modified: b.Sequence, Attributes: attributes}
	b.Folders[f.ID] = f
	return f, nil
}

// eachObject calls fn, which may change the box, for the objects directly in f.
func (b *box) eachObject(f *folder, fn func(*object) error) error {
	var ids []id
	for key := range b.tx.Scan(b.prefix+indexKeys+folderTerm(f.ID), "", storage.Ascending) {
		ids = append(ids, id(key))
	}
	for _, id := range ids {
		o, err := b.object(id)
		if err == nil {
			err = fn(o)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// removeFolder takes all that is below f with it (7.13.3.12).
func (b *box) removeFolder(f *folder) error {
	if f.ID == rootFolder {
		return invalid("the root folder cannot be deleted")
	}
	for _, child := range b.children(f.ID) {
		if err := b.removeFolder(child); err != nil {
			return err
		}
	}
	delete(b.Folders, f.ID)
	return b.eachObject(f, b.remove)
}

// copyFolder copies all that is below f too (7.13.3.13).
func (b *box) copyFolder(f, to *folder, name string) (*folder, error) {
	if b.within(to.ID, f.ID) {
		return nil, invalid("a folder cannot be copied into itself")
	}
	twin, err := b.createFolder(to, cmp.Or(name, f.Name), f.Attributes)
	if err != nil {
		return nil, err
	}
	for _, child := range b.children(f.ID) {
		if _, err := b.copyFolder(child, twin, ""); err != nil {
			return nil, err
		}
	}
	return twin, b.eachObject(f, func(o *object) error {
		_, err := b.copyObject(o, twin)
		return err
	})
}

func (b *box) moveFolder(f, to *folder, name string) error {
	if b.within(to.ID, f.ID) {
		return invalid("a folder cannot be moved into itself")
	}
	name = cmp.Or(name, f.Name)
	if err := b.fits(to, name, b.height(f)); err != nil {
		return err
	}
	f.Parent, f.Name, f.Modified = to.ID, name, b.next()
	return nil
}
