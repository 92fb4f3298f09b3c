// Package storage is where the server keeps things: ordered records that change
// in transactions, and large content beside them.
package storage

import (
	"errors"
	"io"
	"iter"
)

// ErrDamaged is wrapped by an error that comes from a record that cannot be trusted.
var ErrDamaged = errors.New("the database is damaged: restore the state folder from a backup")

// Storage is safe for concurrent use.
type Storage interface {
	// View runs fn on a snapshot.
	View(fn func(Tx) error) error
	// Update runs fn once, alone. If it returns nil, its changes are durable; if not, none was made.
	Update(fn func(Tx) error) error

	// Save keeps all that r yields, durably, under a new name.
	Save(r io.Reader) (name Blob, size int64, err error)
	// Open reads saved content, and goes on doing so even if it is removed.
	Open(name Blob) (io.ReadSeekCloser, error)
	// Remove discards saved content.
	Remove(name Blob) error
	// Blobs lists the saved content.
	Blobs() ([]Blob, error)
}

// A Blob names saved content.
type Blob string

// A Tx reads and writes records. A method that fails does nothing, and fails
// the transaction as a whole. Values are valid only until it ends.
type Tx interface {
	// Get returns nil if there is no such record.
	Get(key string) []byte
	Put(key string, value []byte)
	Delete(key string)
	// Scan yields, less the prefix, the keys that start with prefix and come after
	// prefix+after in the given order; all of them if after is empty.
	// Records must not be changed during a scan.
	Scan(prefix, after string, order Order) iter.Seq2[string, []byte]
}

// An Order is a direction through the keys.
type Order bool

// The orders.
const (
	Ascending  Order = false
	Descending Order = true
)
