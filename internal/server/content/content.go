// Package content is the MCData content server (TS 23.282 7.5.2): it holds files
// between their upload and their expiry. It does not look inside them.
package content

import (
	"context"
	"crypto/sha256"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/google/uuid"

	"mcagent/internal/server/setup"
	"mcagent/internal/server/storage"
	"mcagent/mcdata"
)

// Format names the layout of the records, for [storage.Open]: a [file] in JSON under its blob's name.
const Format = "content 1"

const (
	filesPath = "/mcdata/files"
	fileKeys  = "f/"

	maxFilesOfUser   = 10_000
	maxUploadsOfUser = 4
	maxAnnouncements = 64
)

// ErrNoFile means that a URL names no file that the user may have.
var ErrNoFile = errors.New("the content server has no such file")

// An Announcement is a message that told a user or a group of a file.
type Announcement struct {
	Sender, Target   mcdata.ID
	Conversation, ID uuid.UUID
}

type file struct {
	Owner     mcdata.ID
	Target    mcdata.ID // whom it was uploaded for; some clients do not say
	Size      int64
	Expires   time.Time
	Deleted   bool // it is gone, but those who heard of it have yet to be told
	Announced []Announcement
}

// usage is one user's share, with the uploads under way.
type usage struct {
	octets         int64
	files, uploads int
}

// Parts are what a server works with. All are required.
type Parts struct {
	// Group returns a group, which may be ad hoc, or nil.
	Group func(mcdata.ID) *setup.Group
	// TLS has the certificate to show to partners.
	TLS *tls.Config
	Log *slog.Logger
}

// A Server is an [http.Handler] for the paths under /mcdata/.
type Server struct {
	storage storage.Storage
	parts   Parts
	routes  *http.ServeMux

	mu      sync.Mutex
	config  *setup.Config
	tokens  map[[sha256.Size]byte]mcdata.ID
	users   map[mcdata.ID]*setup.User
	files   map[storage.Blob]file
	usageOf map[mcdata.ID]usage
}

// New removes content that no record refers to, which is what a crash during an upload leaves.
func New(st storage.Storage, config *setup.Config, parts Parts) (*Server, error) {
	s := &Server{storage: st, parts: parts, files: map[storage.Blob]file{}, usageOf: map[mcdata.ID]usage{}}
	s.routes = s.newRoutes()
	s.Configure(config)
	err := st.View(func(tx storage.Tx) error {
		for name, record := range tx.Scan(fileKeys, "", storage.Ascending) {
			var f file
			if err := json.Unmarshal(record, &f); err != nil {
				return err
			}
			s.files[storage.Blob(name)] = f
			s.account(f.Owner, usage{octets: f.Size, files: 1})
		}
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("listing files: %w", err)
	}
	blobs, err := st.Blobs()
	for _, name := range blobs {
		if _, known := s.files[name]; !known {
			s.discard(name)
		}
	}
	return s, err
}

// Configure replaces the users, the partners and the limits.
func (s *Server) Configure(config *setup.Config) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.config, s.tokens, s.users = config, map[[sha256.Size]byte]mcdata.ID{}, map[mcdata.ID]*setup.User{}
	for _, u := range config.Users {
		s.tokens[[sha256.Size]byte(u.TokenHash)], s.users[u.ID] = u.ID, &u
	}
}

func (s *Server) account(user mcdata.ID, change usage) {
	u := s.usageOf[user]
	s.usageOf[user] = usage{u.octets + change.octets, u.files + change.files, u.uploads + change.uploads}
}

func (s *Server) discard(name storage.Blob) {
	if err := s.storage.Remove(name); err != nil {
		s.parts.Log.Warn("an unused file stays on disk until the next start", "error", err)
	}
}

// save needs s.mu.
func (s *Server) save(name storage.Blob, f file) error {
	record, err := json.Marshal(f)
	if err == nil {
		err = s.storage.Update(func(tx storage.Tx) error { tx.Put(fileKeys+string(name), record); return nil })
	}
	if err != nil {
		return fmt.Errorf("recording a file: %w", err)
	}
	s.files[name] = f
	return nil
}

// find returns a file that a user may have. A gateway may have any, to carry it to those who are off-network. It needs s.mu.
func (s *Server) find(user mcdata.ID, name storage.Blob) (file, bool) {
	if u := s.users[user]; u != nil && u.Gateway {
		return s.findFor(name, func(mcdata.ID) bool { return true })
	}
	return s.findFor(name, func(id mcdata.ID) bool { return id == user })
}

// findFor returns a file if it is for any of some users. It needs s.mu.
func (s *Server) findFor(name storage.Blob, among func(mcdata.ID) bool) (file, bool) {
	f, known := s.files[name]
	if !known || f.Deleted || time.Now().After(f.Expires) {
		return f, false
	}
	reaches := func(target mcdata.ID) bool {
		if g := s.parts.Group(target); g != nil {
			return slices.ContainsFunc(g.Members, among)
		}
		return among(target)
	}
	return f, among(f.Owner) || reaches(f.Target) || slices.ContainsFunc(f.Announced, func(a Announcement) bool { return reaches(a.Target) })
}

// nameIn ignores the URL's host, since the server goes by many names. Nothing is fetched from it.
func nameIn(fileURL string) storage.Blob {
	if u, err := url.Parse(fileURL); err == nil {
		if name, ours := strings.CutPrefix(u.Path, filesPath+"/"); ours {
			return storage.Blob(name)
		}
	}
	return ""
}

// Announce lets a's target fetch a file that its sender may, and reports whether the download is to be mandatory.
func (s *Server) Announce(fileURL string, a Announcement) (mandatory bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	name := nameIn(fileURL)
	f, ok := s.find(a.Sender, name)
	switch {
	case !ok:
		return false, ErrNoFile
	case slices.Contains(f.Announced, a):
	case len(f.Announced) == maxAnnouncements:
		return false, ErrNoFile // which makes the sender upload it afresh
	default:
		f.Announced = append(slices.Clip(f.Announced), a)
		err = s.save(name, f)
	}
	return f.Size <= int64(s.config.Content.AutoReceive), err
}

// Open gives the message store a user's file (TS 23.282 7.13.3.20).
func (s *Server) Open(_ context.Context, user mcdata.ID, fileURL string) (io.ReadCloser, string, error) {
	content, err := s.open(user, nameIn(fileURL))
	return content, "application/octet-stream", err
}

func (s *Server) open(user mcdata.ID, name storage.Blob) (io.ReadSeekCloser, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, ok := s.find(user, name); !ok {
		return nil, ErrNoFile
	}
	return s.storage.Open(name)
}

// Sweep removes the files that have expired or been deleted, once tell has
// returned nil for each of their announcements. Calls must not overlap.
func (s *Server) Sweep(now time.Time, tell func(a Announcement, deleted bool) error) (err error) {
	gone := map[storage.Blob]file{}
	s.mu.Lock()
	for name, f := range s.files {
		if f.Deleted || now.After(f.Expires) {
			gone[name] = f
		}
	}
	s.mu.Unlock()
	for name, f := range gone {
		for _, a := range f.Announced {
			if err := tell(a, f.Deleted); err != nil {
				return err
			}
		}
		if err := s.storage.Update(func(tx storage.Tx) error { tx.Delete(fileKeys + string(name)); return nil }); err != nil {
			return fmt.Errorf("removing a file: %w", err)
		}
		s.mu.Lock()
		delete(s.files, name)
		s.account(f.Owner, usage{octets: -f.Size, files: -1})
		s.mu.Unlock()
		s.discard(name)
	}
	return nil
}
