package store

import (
	"time"

	"github.com/google/uuid"

	"mcagent/mcdata"
	"mcagent/offnet/files"
)

const (
	transfers     table = "transfers"      // transfer ID → Transfer
	liveTransfers table = "transfers-live" // transfer ID
)

// FileState says what has become of a file on this device.
type FileState string

// The states. A file that we sent is complete from the start.
const (
	Offered   FileState = "offered"
	Receiving FileState = "receiving"
	Complete  FileState = "complete"
	Rejected  FileState = "rejected"
	Cancelled FileState = "cancelled"
	Failed    FileState = "failed"
)

// A File is what a message offers. Its content lives beside the database.
type File struct {
	mcdata.FileOffer
	State     FileState `json:"state"`
	Path      string    `json:"path,omitempty"` // relative to the folder of files
	Problem   string    `json:"problem,omitempty"`
	Withdrawn bool      `json:"withdrawn,omitempty"` // by its sender, so it cannot be accepted any more
}

// A Transfer is content that we have been offered, have sent, or may carry.
type Transfer struct {
	ID        files.ID  `json:"-"`
	Ticket    []byte    `json:"ticket"`
	Origin    mcdata.ID `json:"origin"`
	Message   uuid.UUID `json:"message,omitzero"` // zero if it is only for others
	Urgent    bool      `json:"urgent,omitempty"`
	Carried   bool      `json:"carried,omitempty"` // we hold or fetch it as ciphertext
	Withdrawn bool      `json:"withdrawn,omitempty"`
	Whole     bool      `json:"whole,omitempty"`    // what is carried is complete
	To        mcdata.ID `json:"to,omitempty"`       // whom the network could bring it to
	URL       string    `json:"url,omitempty"`      // of its ciphertext on the content server
	Uploaded  bool      `json:"uploaded,omitempty"` // there, by us
	Until     time.Time `json:"until,omitzero"`     // steady; zero once it is no longer live
}

// PutTransfer stores a transfer. One that is over and belongs to no message is forgotten.
func (s *Store) PutTransfer(t *Transfer) {
	key := string(t.ID[:])
	s.mark(liveTransfers, key, !t.Until.IsZero())
	if t.Until.IsZero() && t.Message == uuid.Nil {
		s.delete(transfers, key)
	} else {
		putJSON(s, transfers, key, t)
	}
}

// Transfer returns a transfer, or nil.
func (s *Store) Transfer(id files.ID) *Transfer {
	t, ok := getJSON[Transfer](s, transfers, string(id[:]))
	if !ok {
		return nil
	}
	t.ID = id
	return &t
}

// LiveTransfers calls each for the transfers whose time has not been seen to end.
func (s *Store) LiveTransfers(each func(*Transfer)) {
	s.scan(liveTransfers, bounds{}, func(key string, _ []byte) bool {
		if t := s.Transfer(files.ID([]byte(key))); t != nil {
			each(t)
		}
		return true
	})
}
