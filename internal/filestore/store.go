// Package filestore keeps the content of files on disk, and runs the protocol
// of offnet/files over a sidelink to fetch and serve it.
//
// The store knows nothing of offers, members or quotas. Its owner says which
// transfers to publish or fetch, and says so again after each start.
package filestore

import (
	"context"
	cryptorand "crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"mcagent/offnet/files"
	"mcagent/prose"
)

// Errors that an owner can act on. [files.ErrDamaged] is another.
var (
	ErrTooLarge = errors.New("the file is over the limit")
	ErrNoSpace  = errors.New("there is not enough free space")
	ErrBusy     = errors.New("too many files are being fetched")
	ErrNotHeld  = errors.New("the file is not in the store")
	ErrConflict = errors.New("another file has the same transfer ID")
	ErrMismatch = errors.New("the content does not match the offer's SHA-256")
)

// Link is what the store needs of a sidelink.
type Link interface {
	// Send queues a packet without waiting, and keeps its Data.
	Send(prose.Packet) error
	// Backlog counts the queued packets of a class.
	Backlog(prose.Class) int
	// Room is signalled when a packet has left the queue.
	Room() <-chan struct{}
}

// Config is what a store needs. All of it is required.
type Config struct {
	Dir  string // the store's own folder, which it creates
	Link Link
	// MTU returns the link's MTU for the next import, or 0 if it is unknown.
	MTU func() int
	// Notify is called from [Store.Run], one event at a time. It may call the
	// store. Transfers wait while it runs.
	Notify func(Event)

	Settings
}

// Settings can change while the store runs, but for the IP version. Only Group is required.
type Settings struct {
	Group  netip.AddrPort // where frames go
	Rate   prose.Rate     // the channel's; 0 to find it
	OffAir bool           // nothing is sent or received

	Priority, UrgentPriority, FeedbackPriority prose.Priority

	Reserve    int64 // octets of the disk to leave free
	MaxFetches int   // under way at once; 0 means 32
}

// Secret is the part of an offer that only its recipients see.
type Secret struct {
	Key    [16]byte
	SHA256 [sha256.Size]byte // of the plaintext
}

// EventKind says what an [Event] reports.
type EventKind uint8

// The kinds of event.
const (
	// Progress comes at most twice a second for each fetch that is moving.
	Progress EventKind = iota + 1
	// Complete means that the content is verified and durable. It follows
	// every Fetch that succeeds, even of content that was complete before.
	Complete
	// Failed ends a transfer. Its content is removed, unless it is a complete
	// plaintext and the error is not that it is damaged or missing.
	Failed
	// Wanted means that a neighbour asks in vain for a transfer that is not
	// being published or fetched here. It repeats while the neighbour does.
	Wanted
)

// Event is news of one transfer.
type Event struct {
	Kind EventKind
	ID   files.ID

	Bytes int64         // Progress, Complete: how many are here
	Rate  int64         // Progress: bytes a second, lately
	Left  time.Duration // Progress: 0 if unknown
	Path  string        // Complete: the plaintext; empty for a carrier
	Err   error         // Failed
}

// Header lengths in octets.
const (
	linkHeader  = 14
	ipv4Headers = 20 + 8
	ipv6Headers = 40 + 8
	defaultMTU  = 1280
)

// Store is safe for concurrent use. [Store.Receive], [Store.Nudge], [Store.Drops] and
// [Store.Reconfigure] never wait for the disk. The other methods may.
type Store struct {
	link     Link
	mtu      func() int
	notify   func(Event)
	settings atomic.Pointer[Settings]
	dir      folder
	headers  int // IP and UDP

	inbox  inbox
	wake   chan struct{}
	nudged atomic.Bool
	drops  counters
	jobs   sync.WaitGroup

	// lifecycle orders the calls that make or remove files. It is taken before
	// mu, and is held while mu is released to wait for a job.
	lifecycle sync.Mutex

	mu        sync.Mutex
	engine    *files.Engine
	rate      prose.Rate // as the engine knows it
	entries   map[files.ID]*entry
	watched   map[files.ID]*entry // those that are being fetched or have a file open
	importing map[files.ID]bool
	events    []Event
	failures  []failure
	tickAt    time.Time // zero while nothing moves
}

// New opens the store in c.Dir. Nothing is sent or received until
// [Store.SetKeys] and [Store.Run].
func New(c Config) (*Store, error) {
	dir, err := filepath.Abs(c.Dir)
	if err == nil {
		// A disk that takes nothing now must not stop the start. The first file makes the folder.
		if err = os.MkdirAll(dir, 0o750); errors.Is(explain(err), ErrNoSpace) || errors.Is(err, syscall.EROFS) {
			err = nil
		}
	}
	if err != nil {
		return nil, fmt.Errorf("making the folder for files: %w", err)
	}
	s := &Store{
		link:      c.Link,
		mtu:       c.MTU,
		notify:    c.Notify,
		rate:      c.Rate,
		dir:       folder(dir),
		headers:   ipv6Headers,
		wake:      make(chan struct{}, 1),
		entries:   map[files.ID]*entry{},
		watched:   map[files.ID]*entry{},
		importing: map[files.ID]bool{},
	}
	s.Reconfigure(c.Settings)
	if c.Group.Addr().Unmap().Is4() {
		s.headers = ipv4Headers
	}
	var seed [32]byte
	cryptorand.Read(seed[:])
	s.engine = files.New(files.Config{
		Rate:     int64(c.Rate),
		Overhead: linkHeader + s.headers,
		Rand:     rand.New(rand.NewChaCha8(seed)),
	})
	ids, err := s.dir.ids()
	if err != nil {
		return nil, fmt.Errorf("listing files: %w", err)
	}
	for id := range ids {
		if r, _, err := s.dir.load(id); err == nil {
			s.entries[id] = &entry{record: r}
		}
	}
	return s, nil
}

// Reconfigure applies settings to all transfers, those under way included.
func (s *Store) Reconfigure(settings Settings) {
	s.settings.Store(&settings)
	s.signal()
}

// SetKeys sets the fleet key to send with, and any others to accept.
func (s *Store) SetKeys(send files.FleetKey, accept ...files.FleetKey) error {
	defer s.signal()
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.engine.SetKeys(send, accept...)
}

// Receive takes a datagram of a kind that moves files, and copies it.
func (s *Store) Receive(datagram []byte) {
	switch queued, first := s.inbox.put(datagram); {
	case !queued:
		s.drops.add(dropInboxFull)
	case first:
		s.signal()
	}
}

// Nudge makes stalled fetches ask again soon. Call it when a neighbour appears
// or the link comes up.
func (s *Store) Nudge() {
	s.nudged.Store(true)
	s.signal()
}

func (s *Store) signal() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// Drops counts the frames that were discarded, by reason.
func (s *Store) Drops() map[files.Drop]uint64 { return s.drops.read() }

// CheckSpace returns [ErrNoSpace] unless size more octets fit on the disk.
func (s *Store) CheckSpace(size int64) error {
	free, err := s.dir.free()
	if err != nil {
		return err
	}
	if free = max(free-s.settings.Load().Reserve, 0); size > free {
		return fmt.Errorf("%w: %d bytes are needed and %d are available", ErrNoSpace, size, free)
	}
	return nil
}

// Run moves content until ctx ends, and then saves the progress of each fetch.
// Call it once.
func (s *Store) Run(ctx context.Context) {
	defer s.shutDown()
	timer := time.NewTimer(0)
	defer timer.Stop()
	var batch []byte
	for {
		batch = s.inbox.take(batch)
		out := s.step(ctx, batch)
		s.report()

		if out.next.IsZero() {
			batch = nil
			s.inbox.shrink()
			timer.Stop()
		} else {
			timer.Reset(time.Until(out.next))
		}
		var room <-chan struct{}
		if out.blocked {
			room = s.link.Room()
		}
		select {
		case <-ctx.Done():
			return
		case <-s.wake:
		case <-room:
		case <-timer.C:
		}
	}
}
