package filestore

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"mcagent/offnet/files"
)

// A transfer has up to five names in the store's folder, all made from its ID:
//
//	ID/NAME       the plaintext, alone in its folder, so that no name can clash
//	ID.sealed     the ciphertext, where we fetched without the key
//	ID.part       the ciphertext so far, where it comes from the network
//	ID.state      its record
//	ID.new        the next record, while it is being written
const (
	sealedSuffix = ".sealed"
	partSuffix   = ".part"
	stateSuffix  = ".state"
	newSuffix    = ".new"
)

// record is what is known of a transfer after a restart.
type record struct {
	ticket files.Ticket
	sealed bool // the disk holds ciphertext
	done   bool // all of it, verified and durable
	secret Secret
	name   string // safe; with secret, it is set unless sealed
}

type folder string

func (d folder) base(id files.ID) string { return filepath.Join(string(d), id.String()) }

func (d folder) contentPath(r record) string {
	if r.sealed {
		return d.base(r.ticket.ID) + sealedSuffix
	}
	return filepath.Join(d.base(r.ticket.ID), r.name)
}

// recordHeader is followed by the ticket, the name, the engine's state and a checksum.
type recordHeader struct {
	Version            uint8
	Sealed, Done       bool
	Secret             Secret
	TicketLen, NameLen uint8
}

const recordVersion = 1

var errBadRecord = errors.New("the record is damaged")

// save makes the content durable, and then the record that describes it.
func (d folder) save(r record, state []byte) error {
	ticket, err := r.ticket.MarshalBinary()
	if err != nil {
		return err
	}
	header := recordHeader{recordVersion, r.sealed, r.done, r.secret, uint8(len(ticket)), uint8(len(r.name))}
	b, err := binary.Append(nil, binary.BigEndian, header)
	if err != nil {
		return err
	}
	b = append(append(append(b, ticket...), r.name...), state...)
	b = binary.BigEndian.AppendUint32(b, crc32.ChecksumIEEE(b))

	base, content := d.base(r.ticket.ID), d.contentPath(r)
	if err := os.WriteFile(base+newSuffix, b, 0o600); err != nil {
		return err
	}
	for _, path := range []string{content, filepath.Dir(content), base + newSuffix} {
		if err := syncPath(path); err != nil {
			return err
		}
	}
	if err := os.Rename(base+newSuffix, base+stateSuffix); err != nil {
		return err
	}
	return syncPath(string(d))
}

func syncPath(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

// load reads a record, provided that its content is there too.
func (d folder) load(id files.ID) (r record, state []byte, err error) {
	b, err := os.ReadFile(d.base(id) + stateSuffix)
	if err != nil {
		return record{}, nil, err
	}
	end := len(b) - crc32.Size
	if end < 0 || binary.BigEndian.Uint32(b[end:]) != crc32.ChecksumIEEE(b[:end]) {
		return record{}, nil, errBadRecord
	}
	rest := bytes.NewBuffer(b[:end])
	var h recordHeader
	if binary.Read(rest, binary.BigEndian, &h) != nil || h.Version != recordVersion ||
		r.ticket.UnmarshalBinary(rest.Next(int(h.TicketLen))) != nil || r.ticket.ID != id {
		return record{}, nil, errBadRecord
	}
	r.sealed, r.done, r.secret = h.Sealed, h.Done, h.Secret
	r.name = SafeName(string(rest.Next(int(h.NameLen))))
	info, err := os.Stat(d.contentPath(r))
	if err != nil {
		return record{}, nil, err
	}
	if info.Size() != r.ticket.Size {
		return record{}, nil, files.ErrDamaged
	}
	return r, rest.Bytes(), nil
}

// unexplained reports, of a transfer that did not load, that it has both a record
// and a plaintext. Nothing then says whether that is complete.
func (d folder) unexplained(id files.ID) bool {
	_, err := os.Lstat(d.base(id) + stateSuffix)
	plaintexts, _ := os.ReadDir(d.base(id)) // a carrier has no such folder
	return !errors.Is(err, fs.ErrNotExist) && len(plaintexts) > 0
}

// create makes an empty file for r's content.
func (d folder) create(r record) (*os.File, error) {
	path := d.contentPath(r)
	if err := os.MkdirAll(filepath.Dir(path), 0o750); err != nil {
		return nil, err
	}
	return os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_TRUNC|unix.O_NOFOLLOW, 0o640)
}

// allocate claims all the space at once, so that a transfer that starts can end.
func (d folder) allocate(r record) error {
	f, err := d.create(r)
	if err != nil {
		return err
	}
	err = unix.Fallocate(int(f.Fd()), 0, 0, r.ticket.Size)
	if !errors.Is(err, unix.ENOSPC) {
		err = f.Truncate(r.ticket.Size)
	}
	return errors.Join(err, f.Close())
}

// remove takes the record first, so that a crash leaves only strays.
func (d folder) remove(id files.ID) error {
	var errs []error
	for _, suffix := range []string{stateSuffix, newSuffix, sealedSuffix, partSuffix, ""} {
		errs = append(errs, os.RemoveAll(d.base(id)+suffix))
	}
	return errors.Join(errs...)
}

// ids lists the transfers that have anything in the folder.
func (d folder) ids() (map[files.ID]bool, error) {
	names, err := os.ReadDir(string(d))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	ids := map[files.ID]bool{}
	for _, name := range names {
		stem, _, _ := strings.Cut(name.Name(), ".")
		if b, err := hex.DecodeString(stem); err == nil && len(b) == len(files.ID{}) {
			ids[files.ID(b)] = true
		}
	}
	return ids, nil
}

func (d folder) free() (int64, error) {
	if err := os.MkdirAll(string(d), 0o750); err != nil {
		return 0, explain(err)
	}
	var stat unix.Statfs_t
	if err := unix.Statfs(string(d), &stat); err != nil {
		return 0, &fs.PathError{Op: "statfs", Path: string(d), Err: err}
	}
	return int64(stat.Bavail * uint64(stat.Bsize)), nil
}

// explain marks the errors that mean a full disk.
func explain(err error) error {
	if errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT) {
		return fmt.Errorf("%w: %w", ErrNoSpace, err)
	}
	return err
}
