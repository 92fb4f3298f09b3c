// Package msgstore is the MCData message store (TS 23.282 7.13), served as the
// OMA NMS REST API.
//
// Like the stores that the standard describes, it does not de-duplicate: each
// upload makes a new object, whatever its correlation ID.
package msgstore

import (
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"sync"
	"sync/atomic"

	"mcagent/internal/server/setup"
	"mcagent/internal/server/storage"
	"mcagent/mcdata"
)

// Format names the layout of the records in box.go, for [storage.Open].
const Format = "msgstore 1"

// A ContentSource opens a file that the content server holds for a user
// (7.13.3.20). It must refuse a URL that is not the content server's own.
type ContentSource func(ctx context.Context, user mcdata.ID, url string) (content io.ReadCloser, contentType string, err error)

// A Store is an [http.Handler] for the paths under /nms/ and /notificationchannel/.
type Store struct {
	storage storage.Storage
	limits  setup.Store
	log     *slog.Logger
	routes  *http.ServeMux
	hub     hub
	source  atomic.Pointer[ContentSource]
	failure atomic.Pointer[error] // of the storage, until a write succeeds

	mu       sync.RWMutex
	accounts map[[sha256.Size]byte]*account
}

// New returns a store with no users. It removes content that no object refers
// to, which is what a crash during an upload leaves.
func New(st storage.Storage, limits setup.Store, log *slog.Logger) (*Store, error) {
	s := &Store{storage: st, limits: limits, log: log, hub: newHub()}
	s.routes = s.newRoutes()
	blobs, err := st.Blobs()
	if err != nil {
		return nil, fmt.Errorf("listing content: %w", err)
	}
	var orphans []storage.Blob
	err = st.View(func(tx storage.Tx) error {
		for _, blob := range blobs {
			if tx.Get(blobKey(blob)) == nil {
				orphans = append(orphans, blob)
			}
		}
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("checking content: %w", err)
	}
	s.discard(orphans)
	return s, nil
}

// SetUsers replaces the accounts, and gives each new user a box (7.13.3.7).
// The box of a user who is left out is kept.
func (s *Store) SetUsers(users []setup.User) error {
	err := s.storage.Update(func(tx storage.Tx) error {
		for _, u := range users {
			if err := createBox(tx, u.ID); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return fmt.Errorf("creating accounts: %w", err)
	}
	accounts := make(map[[sha256.Size]byte]*account, len(users))
	for _, u := range users {
		accounts[[sha256.Size]byte(u.TokenHash)] = &account{User: u}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.accounts = accounts
	return nil
}

// SetContentSource lets users have the store fetch files from the content server.
func (s *Store) SetContentSource(source ContentSource) { s.source.Store(&source) }

// Drain ends the long polls, present and future, so that a shutdown need not wait for them.
func (s *Store) Drain() { s.hub.drain() }

// Health returns why the store cannot keep objects, or nil.
func (s *Store) Health() error {
	if failure := s.failure.Load(); failure != nil {
		return *failure
	}
	return s.storage.View(func(storage.Tx) error { return nil })
}

func (s *Store) view(user mcdata.ID, fn func(*box) error) error {
	return s.storage.View(func(tx storage.Tx) error {
		b, err := openBox(tx, user, s.limits)
		if err != nil {
			return err
		}
		return fn(b)
	})
}

func (s *Store) update(user mcdata.ID, fn func(*box) error) error {
	var b *box
	var refused error
	err := s.storage.Update(func(tx storage.Tx) error {
		if b, refused = openBox(tx, user, s.limits); refused == nil {
			refused = fn(b)
		}
		if refused != nil {
			return refused
		}
		return b.save()
	})
	if err != nil {
		if refused == nil {
			s.failure.Store(&err)
		}
		return err
	}
	s.failure.Store(nil)
	s.discard(b.released)
	s.hub.wake(user)
	return nil
}

func (s *Store) discard(blobs []storage.Blob) {
	for _, blob := range blobs {
		if err := s.storage.Remove(blob); err != nil {
			s.log.Warn("unused content stays on disk until the next start", "error", err)
		}
	}
}
