package store

import (
	"github.com/google/uuid"

	"mcagent/mcdata"
	"mcagent/sync"
)

// This file is what the device knows of the network message store.

const (
	filings   table = "filings"   // correlation ID → Filing
	uploads   table = "uploads"   // Rank, Order, correlation ID
	unflagged table = "unflagged" // correlation ID
	restored  table = "restored"  // Origin → the ID of a message

	archiveKey = "archive"
)

// Archive is the state of synchronisation as a whole.
type Archive struct {
	Epoch  uuid.UUID `json:"epoch"`  // names this history in an [Origin]
	Box    string    `json:"box"`    // where the links lead
	Policy string    `json:"policy"` // what the profile wanted stored
	// Generation rises when the box is lost or exchanged, which voids every link.
	Generation uint32 `json:"generation,omitempty"`
	Scanned    uint64 `json:"scanned"` // the last change that was searched for things to upload
	Cursor     string `json:"cursor,omitempty"`
}

// Archive returns the state of synchronisation, which is zero at first.
func (s *Store) Archive() Archive {
	a, _ := getJSON[Archive](s, meta, archiveKey)
	return a
}

// SetArchive replaces it.
func (s *Store) SetArchive(a Archive) { putJSON(s, meta, archiveKey, a) }

// A Rank is a class of uploads. The lowest goes first.
type Rank uint8

// The ranks. Their values are stored.
const (
	NotPending Rank = iota
	EmergencyRank
	PerilRank
	NormalRank
	FileRank
)

// A Filing is one thing that the network store holds or is owed.
type Filing struct {
	ID      sync.CorrelationID `json:"-"`
	Kind    sync.Kind          `json:"kind,omitempty"`
	Subject uuid.UUID          `json:"subject,omitzero"` // its message or alert, if the device has had that

	Reporter  mcdata.ID `json:"reporter,omitempty"` // of a report
	Receipt   Receipt   `json:"receipt,omitzero"`
	Cancelled bool      `json:"cancelled,omitempty"` // of an alert: this is its end
	Path      string    `json:"path,omitempty"`      // of a file that came before its message
	SHA256    []byte    `json:"sha256,omitempty"`

	Rank    Rank   `json:"rank,omitempty"`
	Order   uint64 `json:"order,omitempty"` // within its rank
	InDoubt bool   `json:"in_doubt,omitempty"`

	Object     sync.ObjectID `json:"object,omitempty"`
	Generation uint32        `json:"generation,omitempty"` // of the [Archive], when Object was set
	Flags      []sync.Flag   `json:"flags,omitempty"`
	WasSeen    bool          `json:"was_seen,omitempty"` // Flags has had that one, so it is not set again if the user clears it
	OwesSeen   bool          `json:"owes_seen,omitempty"`
	Removed    bool          `json:"removed,omitempty"` // by the user, from the network store

	queuedAt string // its key in uploads, as it was last stored
	owed     bool   // OwesSeen, likewise
}

func (f *Filing) queueKey() string {
	if f.Rank == NotPending {
		return ""
	}
	return string([]byte{byte(f.Rank)}) + number(f.Order) + string(f.ID)
}

func (f *Filing) loaded(id sync.CorrelationID) *Filing {
	f.ID = id
	f.queuedAt, f.owed = f.queueKey(), f.OwesSeen
	return f
}

// Filing returns a filing, or nil.
func (s *Store) Filing(id sync.CorrelationID) *Filing {
	f, ok := getJSON[Filing](s, filings, string(id))
	if !ok {
		return nil
	}
	return f.loaded(id)
}

// Filings returns the filings whose IDs start with a prefix.
func (s *Store) Filings(prefix sync.CorrelationID) (list []*Filing) {
	s.scan(filings, prefixed(string(prefix)), func(key string, value []byte) bool {
		if f := new(Filing); decode(s, value, f) {
			list = append(list, f.loaded(sync.CorrelationID(key)))
		}
		return true
	})
	return list
}

// PutFiling stores a filing.
func (s *Store) PutFiling(f *Filing) {
	putJSON(s, filings, string(f.ID), f)
	if key := f.queueKey(); key != f.queuedAt {
		s.setQueued(f.queuedAt, false)
		s.setQueued(key, true)
	}
	if f.OwesSeen != f.owed {
		s.mark(unflagged, string(f.ID), f.OwesSeen)
	}
	f.loaded(f.ID)
}

// ForgetFiling removes a filing.
func (s *Store) ForgetFiling(f *Filing) {
	f.Rank, f.OwesSeen = NotPending, false
	s.PutFiling(f)
	s.delete(filings, string(f.ID))
}

func (s *Store) setQueued(key string, on bool) {
	if _, was := s.get(uploads, key); key == "" || was == on {
		return
	}
	if s.mark(uploads, key, on); on {
		s.head.Uploads++
	} else {
		s.head.Uploads--
	}
}

// Uploads returns how many filings are pending.
func (s *Store) Uploads() int { return s.head.Uploads }

// PendingFilings returns up to limit pending filings of the ranks from first to last, in their order.
func (s *Store) PendingFilings(first, last Rank, limit int, skip func(sync.CorrelationID) bool) (list []*Filing) {
	var stale []string
	s.scan(uploads, bounds{min: string([]byte{byte(first)}), max: string([]byte{byte(last + 1)})}, func(key string, _ []byte) bool {
		if id := sync.CorrelationID(key[1+8:]); skip(id) {
			return true
		} else if f := s.Filing(id); f != nil && f.queuedAt == key {
			list = append(list, f)
		} else {
			stale = append(stale, key) // its filing was damaged
		}
		return len(list) < limit
	})
	for _, key := range stale {
		s.setQueued(key, false)
	}
	return list
}

// UnflaggedFilings returns up to limit filings that owe the network store a flag.
func (s *Store) UnflaggedFilings(limit int, keep func(*Filing) bool) (list []*Filing) {
	s.scan(unflagged, bounds{}, func(key string, _ []byte) bool {
		if f := s.Filing(sync.CorrelationID(key)); f != nil && keep(f) {
			list = append(list, f)
		}
		return len(list) < limit
	})
	return list
}

// An Origin is the place that a message had in the history that uploaded it.
type Origin struct {
	Epoch uuid.UUID `json:"epoch"`
	Order uint64    `json:"order"`
}

func (o Origin) key() string { return uuidKey(o.Epoch) + number(o.Order) }

// SetOrigin records where a restored message came from. The caller stores the message.
func (s *Store) SetOrigin(m *Message, o Origin) {
	m.Origin = o
	s.put(restored, o.key(), m.ID[:])
}

// RestoredFrom calls each for the restored messages of o's epoch, from o on and in their original order, until it returns false.
func (s *Store) RestoredFrom(o Origin, each func(uuid.UUID) bool) {
	b := prefixed(uuidKey(o.Epoch))
	b.min = o.key()
	s.scan(restored, b, func(_ string, id []byte) bool { return each(uuid.UUID(id)) })
}
