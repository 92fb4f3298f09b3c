package api

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"

	"mcagent/internal/agent"
	"mcagent/sync"
)

// A Keeper works in the network message store. An empty owner is the user.
type Keeper interface {
	SearchStore(context.Context, agent.StoreQuery) (agent.StoredPage, error)
	StoredObject(ctx context.Context, owner, id string) (agent.StoredObject, error)
	// OpenStoredPart counts from 1. Part 0 is the file that a message offers.
	OpenStoredPart(ctx context.Context, owner, id string, part int) (io.ReadCloser, error)
	ChangeObjects(context.Context, agent.ObjectChange) ([]agent.StoredObject, error)
	StoredFolders(ctx context.Context, owner, under, name string) ([]agent.StoredFolder, error)
	ChangeFolder(context.Context, agent.FolderChange) (agent.FolderChange, error)
}

// An ID is a parameter and no part of the path, since it may hold slashes.
func (s *server) boxRoutes() []route {
	return []route{
		{http.MethodGet, "/v1/store/objects", one(s.searchStore), []string{"owner", "kind", "from", "to", "text", "flag", "folder", "latest", "limit", "cursor"}},
		{http.MethodPost, "/v1/store/objects", list(withBody(s.changeObjects)), nil},
		{http.MethodGet, "/v1/store/object", one(s.storedObject), []string{"owner", "id"}},
		{http.MethodGet, "/v1/store/content", s.streaming(s.storedPart), []string{"owner", "id", "part"}},
		{http.MethodGet, "/v1/store/folders", list(s.storedFolders), []string{"owner", "under", "name"}},
		{http.MethodPost, "/v1/store/folders", one(withBody(s.changeFolder)), nil},
	}
}

func (s *server) searchStore(r *http.Request) (agent.StoredPage, error) {
	query := r.URL.Query()
	latest, latestErr := truth(query, "latest")
	limit, limitErr := number(query, "limit")
	if err := cmp.Or(latestErr, limitErr); err != nil {
		return agent.StoredPage{}, err
	} else if limit > MaxPage {
		return agent.StoredPage{}, invalid(fmt.Sprintf("the limit of a page is at most %d: ask for the rest with cursor", MaxPage))
	}
	return s.agent.SearchStore(r.Context(), agent.StoreQuery{Owner: query.Get("owner"), Kind: sync.Kind(query.Get("kind")),
		From: query.Get("from"), To: query.Get("to"), Text: query.Get("text"), Flag: sync.Flag(query.Get("flag")),
		Folder: query.Get("folder"), Latest: latest, Limit: int(limit), Cursor: query.Get("cursor")})
}

func (s *server) changeObjects(r *http.Request, change agent.ObjectChange) ([]agent.StoredObject, error) {
	return s.agent.ChangeObjects(r.Context(), change)
}

func (s *server) storedObject(r *http.Request) (agent.StoredObject, error) {
	query := r.URL.Query()
	return s.agent.StoredObject(r.Context(), query.Get("owner"), query.Get("id"))
}

func (s *server) storedPart(w http.ResponseWriter, r *http.Request) error {
	const maxPart = 1 << 16
	query := r.URL.Query()
	part, err := number(query, "part")
	if err != nil {
		return err
	}
	content, err := s.agent.OpenStoredPart(r.Context(), query.Get("owner"), query.Get("id"), int(min(part, maxPart)))
	if err != nil {
		return err
	}
	defer content.Close()
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	if _, err := io.Copy(w, content); err != nil {
		panic(http.ErrAbortHandler) // the only way to keep a short body from looking whole
	}
	return nil
}

func (s *server) storedFolders(r *http.Request) ([]agent.StoredFolder, error) {
	query := r.URL.Query()
	return s.agent.StoredFolders(r.Context(), query.Get("owner"), query.Get("under"), query.Get("name"))
}

func (s *server) changeFolder(r *http.Request, change agent.FolderChange) (agent.FolderChange, error) {
	return s.agent.ChangeFolder(r.Context(), change)
}

// SearchStore returns a page of the objects in a box.
func (c *Client) SearchStore(ctx context.Context, q agent.StoreQuery) (agent.StoredPage, error) {
	return get[agent.StoredPage](ctx, c, "/v1/store/objects", url.Values{"owner": {q.Owner}, "kind": {string(q.Kind)},
		"from": {q.From}, "to": {q.To}, "text": {q.Text}, "flag": {string(q.Flag)}, "folder": {q.Folder},
		"latest": {strconv.FormatBool(q.Latest)}, "limit": {strconv.Itoa(q.Limit)}, "cursor": {q.Cursor}})
}

// StoredObject returns one object.
func (c *Client) StoredObject(ctx context.Context, owner, id string) (agent.StoredObject, error) {
	return get[agent.StoredObject](ctx, c, "/v1/store/object", url.Values{"owner": {owner}, "id": {id}})
}

// OpenStoredPart is [Keeper.OpenStoredPart] across the socket.
func (c *Client) OpenStoredPart(ctx context.Context, owner, id string, part int) (io.ReadCloser, error) {
	return c.open(ctx, http.MethodGet, "/v1/store/content", url.Values{"owner": {owner}, "id": {id}, "part": {strconv.Itoa(part)}}, nil)
}

// ChangeObjects flags, deletes, copies or moves objects, and returns them as they were.
func (c *Client) ChangeObjects(ctx context.Context, change agent.ObjectChange) ([]agent.StoredObject, error) {
	return submit[[]agent.StoredObject](ctx, c, http.MethodPost, "/v1/store/objects", change)
}

// StoredFolders returns a folder and all below it, or of those the ones with a name.
func (c *Client) StoredFolders(ctx context.Context, owner, under, name string) ([]agent.StoredFolder, error) {
	return get[[]agent.StoredFolder](ctx, c, "/v1/store/folders", url.Values{"owner": {owner}, "under": {under}, "name": {name}})
}

// ChangeFolder creates, deletes, copies or moves a folder.
func (c *Client) ChangeFolder(ctx context.Context, change agent.FolderChange) (agent.FolderChange, error) {
	return submit[agent.FolderChange](ctx, c, http.MethodPost, "/v1/store/folders", change)
}
