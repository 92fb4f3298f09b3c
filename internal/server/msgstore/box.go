package msgstore

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"

	"mcagent/internal/server/setup"
	"mcagent/internal/server/storage"
	"mcagent/mcdata"
)

// The records of a box, each under the box's prefix.
const (
	headerKey     = "h" // the header
	objectKeys    = "o" // + object ID: the object
	contentKeys   = "c" // + object ID + part number: a small payload part
	indexKeys     = "i" // + term + object ID: nothing
	changeKeys    = "m" // + sequence number: the latest change of one object
	tombstoneKeys = "t" // + sequence number: nothing; the changes that are deletions
)

// maxTombstones is how many deletions a box remembers for devices that are away.
const maxTombstones = 100_000

// blobKey holds how many objects share a blob. No box's prefix starts like it.
func blobKey(blob storage.Blob) string { return "~" + string(blob) }

// An id names an object or a folder. IDs sort in order of creation, and end in
// random digits so that a store restored from a backup gives none out twice.
type id string

// A sequence numbers the changes of a box. It is NMS's lastModSeq.
type sequence uint64

func (s sequence) key() string { return fmt.Sprintf("%012x", uint64(s)) }

type header struct {
	Epoch      string // tells this box's cursors from those of one that was wiped
	Sequence   sequence
	Objects    int
	Octets     int64
	Tombstones int
	Folders    map[id]*folder
}

// A box is one user's storage area, for the length of a transaction.
type box struct {
	header
	tx       storage.Tx
	prefix   string
	limits   setup.Store
	released []storage.Blob // to remove once the transaction has committed
}

func digest(text string, octets int) string {
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:octets])
}

func boxPrefix(user mcdata.ID) string { return digest(string(user), 12) }

func createBox(tx storage.Tx, user mcdata.ID) error {
	b := &box{tx: tx, prefix: boxPrefix(user)}
	if tx.Get(b.prefix+headerKey) != nil {
		return nil
	}
	b.Epoch = rand.Text()[:10]
	b.Folders = map[id]*folder{rootFolder: {ID: rootFolder, Attributes: []attribute{{"Root", []string{"Yes"}}}}}
	if _, err := b.folderAt(defaultFolder); err != nil {
		return err
	}
	return b.save()
}

func openBox(tx storage.Tx, user mcdata.ID, limits setup.Store) (*box, error) {
	b := &box{tx: tx, prefix: boxPrefix(user), limits: limits}
	data := tx.Get(b.prefix + headerKey)
	if data == nil {
		return nil, notFound("box")
	}
	return b, json.Unmarshal(data, &b.header)
}

func (b *box) save() error {
	var forgotten []string
	for key := range b.tx.Scan(b.prefix+tombstoneKeys, "", storage.Ascending) {
		if b.Tombstones <= maxTombstones {
			break
		}
		b.Tombstones--
		forgotten = append(forgotten, key)
	}
	for _, key := range forgotten {
		b.tx.Delete(b.prefix + tombstoneKeys + key)
		b.tx.Delete(b.prefix + changeKeys + key)
	}
	return put(b, headerKey, &b.header)
}

func put[T any](b *box, key string, record *T) error {
	data, err := json.Marshal(record)
	if err == nil {
		b.tx.Put(b.prefix+key, data)
	}
	return err
}

func (b *box) next() sequence {
	b.Sequence++
	return b.Sequence
}

func (b *box) newID() id { return id(b.next().key() + strings.ToLower(rand.Text()[:6])) }

// A change is an entry in the log that synchronisation and notification read.
type change struct {
	Object        id       `json:"o"`
	Gone          bool     `json:"g,omitempty"`
	CorrelationID string   `json:"c,omitempty"` // of an object that is gone
	Sequence      sequence `json:"s"`
}

func readChange(data []byte) (c change, err error) {
	err = json.Unmarshal(data, &c)
	return c, err
}

func (b *box) cursor(at sequence) string { return b.Epoch + "." + strconv.FormatUint(uint64(at), 10) }

// position reads a cursor. One that this box cannot have issued is stale, and reads as the beginning.
func (b *box) position(cursor string) (at sequence, stale bool) {
	if cursor == "" || cursor == "0" {
		return 0, false
	}
	epoch, number, _ := strings.Cut(cursor, ".")
	n, err := strconv.ParseUint(number, 10, 64)
	if err != nil || epoch != b.Epoch || sequence(n) > b.Sequence {
		return 0, true
	}
	return sequence(n), false
}

// changes returns up to limit changes after a position, and the position that
// they reach, which is the box's own unless there are more.
func (b *box) changes(after sequence, limit int) ([]change, sequence, error) {
	var list []change
	for _, data := range b.tx.Scan(b.prefix+changeKeys, after.key(), storage.Ascending) {
		if len(list) == limit {
			return list, list[limit-1].Sequence, nil
		}
		c, err := readChange(data)
		if err != nil {
			return nil, 0, err
		}
		list = append(list, c)
	}
	return list, b.Sequence, nil
}
