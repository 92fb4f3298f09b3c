package store

import (
	"bytes"
	"encoding/json"
	"os"
)

const (
	witnessName = "mcagent.head"
	// witnessSize is fixed, so that a full disk can still take it.
	witnessSize = 2048
)

// A witness is a copy of the head beside the file, written after each commit and
// never synced. It may be behind the file, so one that is ahead proves a loss. It
// also keeps the clock, the numbers and the emergency state if the file does not.
type witness struct {
	head
	Closed bool `json:"closed,omitempty"` // no number was given out after these
}

// testify reports whether it could write the witness.
func (f *folder) testify(w witness) bool {
	if f == nil || f.lock == nil {
		return false
	}
	if f.witness == nil {
		handle, err := os.OpenFile(f.path(witnessName), os.O_WRONLY|os.O_CREATE, 0o600)
		if err != nil {
			return false
		}
		f.witness = handle
	}
	text, err := json.Marshal(w)
	if err == nil {
		_, err = f.witness.WriteAt(seal(witnessName, append(text, bytes.Repeat([]byte{' '}, max(witnessSize-len(text), 0))...)), 0)
	}
	return err == nil
}

// testimony returns the witness, which is zero if it cannot be read.
func (f *folder) testimony() (w witness) {
	record, _ := os.ReadFile(f.path(witnessName))
	if text, ok := unseal(witnessName, record); !ok || json.Unmarshal(text, &w) != nil {
		return witness{}
	}
	return w
}
