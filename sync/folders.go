package sync

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"

	"mcagent/sync/internal/nms"
)

// maxFolders bounds a listing.
const maxFolders = 10_000

// cleanPath lets a user leave out the leading slash.
func cleanPath(folder string) string { return path.Clean("/" + folder) }

// Folders returns the paths of the folder at under and of all below it, in
// order (7.13.3.15). If name is not empty, only those so named (7.13.3.18).
func (c *Client) Folders(ctx context.Context, under, name string) ([]string, error) {
	var criteria nms.Criteria
	if name != "" {
		criteria.Criterion = []nms.Criterion{attributeIs("Name", name)}
	}
	found, err := c.folders(ctx, criteria)
	if err != nil {
		return nil, err
	}
	under = cleanPath(under)
	var paths []string
	for p := range found {
		if p == under || strings.HasPrefix(p, strings.TrimSuffix(under, "/")+"/") {
			paths = append(paths, p)
		}
	}
	if paths == nil && name == "" && under != "/" {
		return nil, noFolder(under)
	}
	slices.Sort(paths)
	return paths, nil
}

// folders returns the IDs of the matching folders by path.
func (c *Client) folders(ctx context.Context, criteria nms.Criteria) (map[string]string, error) {
	found := map[string]string{}
	selection := nms.Selection{MaxEntries: pageSize, SearchCriteria: criteria}
	for range maxFolders / 10 {
		list, err := call[nms.FolderList](ctx, c, postJSON(c.box+"/folders/operations/search", "selectionCriteria", selection), "folderList")
		if err != nil {
			return nil, err
		}
		for _, f := range list.Folder {
			found[cleanPath(cmp.Or(f.Path, f.ParentFolderPath+"/"+string(f.Name)))] = nms.ID(f.ResourceURL)
		}
		if selection.FromCursor = string(list.Cursor); list.Cursor == "" {
			return found, nil
		} else if len(found) > maxFolders {
			break
		}
	}
	return nil, badResponse(errors.New("its list of folders does not end"))
}

func noFolder(folder string) *Problem {
	return problem(NotFound, "the message store has no folder %q: list the folders, or create it", folder)
}

func (c *Client) folderAt(ctx context.Context, folder string) (nms.Reference, error) {
	found, err := c.folders(ctx, nms.Criteria{})
	if err != nil {
		return nms.Reference{}, err
	}
	id := found[cleanPath(folder)]
	if id == "" {
		return nms.Reference{}, noFolder(folder)
	}
	return nms.Reference{ResourceURL: c.box + "/folders/" + url.PathEscape(id)}, nil
}

// CreateFolder creates the folder at a path.
func (c *Client) CreateFolder(ctx context.Context, folder string) error {
	if folder = cleanPath(folder); folder == "/" {
		return problem(Rejected, "the root folder exists already: give the new folder a name")
	}
	_, err := c.create(ctx, postJSON(c.box+"/folders", "folder", nms.Folder{ParentFolderPath: path.Dir(folder), Name: nms.Text(path.Base(folder))}))
	return err
}

// DeleteFolder removes the folder at a path for good, with all that it holds.
func (c *Client) DeleteFolder(ctx context.Context, folder string) error {
	ref, err := c.folderAt(ctx, folder)
	if err == nil {
		_, _, err = c.fetch(ctx, request{method: http.MethodDelete, url: ref.ResourceURL})
	}
	return err
}

// CopyFolder copies a folder, with all that it holds, into another. The copy
// is called name, or the same as the original if that is empty.
func (c *Client) CopyFolder(ctx context.Context, folder, into, name string) error {
	return c.transferFolder(ctx, "copyToFolder", folder, into, name)
}

// MoveFolder moves a folder into another, and renames it unless name is empty.
func (c *Client) MoveFolder(ctx context.Context, folder, into, name string) error {
	return c.transferFolder(ctx, "moveToFolder", folder, into, name)
}

func (c *Client) transferFolder(ctx context.Context, operation, folder, into, name string) error {
	source, err := c.folderAt(ctx, folder)
	if err != nil {
		return err
	}
	target, err := c.folderAt(ctx, into)
	if err != nil {
		return err
	}
	refs := nms.TargetSourceRef{TargetRef: target, NewName: name}
	refs.SourceRefs.Folders.FolderReference = []nms.Reference{source}
	outcomes, err := c.bulk(ctx, postJSON(c.box+"/folders/operations/"+operation, "targetSourceRef", refs), 1)
	if err == nil && outcomes[0].problem != nil {
		return outcomes[0].problem
	}
	return err
}
