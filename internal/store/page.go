package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"io"
	"slices"
)

// This file decodes the pages of a bbolt file, version 2, and trusts none of them.

const (
	pageSize    = 4096
	pageHeader  = 16
	elementSize = 16
	headerSize  = 2 * pageSize // the two meta pages

	branchPage   = 0x01
	leafPage     = 0x02
	freelistPage = 0x10
	bucketFlag   = 0x01
	boltMagic    = 0xED0CDAED
	longFreelist = 0xFFFF // its count is in its first entry
	// maxRecordPages bounds what a damaged length can make us allocate.
	maxRecordPages = 16 << 20 / pageSize
)

var native = binary.NativeEndian

// A pageID is a page's place in the file.
type pageID uint64

// A commit is what a meta page says.
type commit struct {
	root, freelist, end pageID
	number              uint64
}

func parseCommit(page []byte) (c commit, ok bool) {
	fields, sum := page[pageHeader:], fnv.New64a()
	sum.Write(fields[:56])
	if native.Uint32(fields) != boltMagic || native.Uint32(fields[8:]) != pageSize || native.Uint64(fields[56:]) != sum.Sum64() {
		return commit{}, false
	}
	return commit{pageID(native.Uint64(fields[16:])), pageID(native.Uint64(fields[32:])),
		pageID(native.Uint64(fields[40:])), native.Uint64(fields[48:])}, true
}

// lastCommit returns the later of the commits that can be read, even with an error.
func lastCommit(file io.ReaderAt) (commit, error) {
	header := make([]byte, headerSize)
	err := readAt(file, header, 0)
	a, aSound := parseCommit(header)
	b, bSound := parseCommit(header[pageSize:])
	if b.number > a.number || !aSound {
		a = b
	}
	if err == nil && (!aSound || !bSound) {
		err = errors.New("a meta page is unreadable")
	}
	return a, err
}

func readAt(file io.ReaderAt, into []byte, id pageID) error {
	_, err := file.ReadAt(into, int64(id)*pageSize)
	if errors.Is(err, io.EOF) {
		return errors.New("the file is cut short")
	} else if err != nil {
		return fmt.Errorf("page %d: %w", id, err)
	}
	return nil
}

// A page is its octets, with those of the pages that it overflows into.
type page []byte

func (p page) id() pageID   { return pageID(native.Uint64(p)) }
func (p page) kind() uint16 { return native.Uint16(p[8:]) }
func (p page) count() int   { return int(native.Uint16(p[10:])) }
func (p page) span() pageID { return 1 + pageID(native.Uint32(p[12:])) }
func (p page) leaf() bool   { return p.kind() == leafPage }

func (p page) element(i int) []byte { return p[pageHeader+i*elementSize:] }

// extent returns where an element's key starts, where its value does, and where that ends.
func (p page) extent(i int) (key, value, end int64) {
	e := p.element(i)
	if p.leaf() {
		e = e[4:]
	}
	key = int64(pageHeader+i*elementSize) + int64(native.Uint32(e))
	if value = key + int64(native.Uint32(e[4:])); p.leaf() {
		return key, value, value + int64(native.Uint32(e[8:]))
	}
	return key, value, value
}

func (p page) key(i int) []byte {
	key, value, _ := p.extent(i)
	return p[key:value]
}

func (p page) value(i int) []byte {
	_, value, end := p.extent(i)
	return p[value:end:end]
}

func (p page) child(i int) pageID { return pageID(native.Uint64(p.element(i)[8:])) }

// sound reports whether a branch or leaf is as bbolt writes it: its keys
// ascend, and follow its elements and each other without a gap.
func (p page) sound() bool {
	if len(p) < pageHeader || !p.leaf() && (p.kind() != branchPage || p.count() == 0) {
		return false
	}
	next, last := int64(pageHeader+p.count()*elementSize), []byte(nil)
	if next > int64(len(p)) {
		return false
	}
	for i := range p.count() {
		key, value, end := p.extent(i)
		if key != next || end > int64(len(p)) || bytes.Compare(last, p[key:value]) >= 0 {
			return false
		}
		if p.leaf() && native.Uint32(p.element(i)) > bucketFlag {
			return false
		}
		next, last = end, p[key:value]
	}
	return true
}

// readPage reads a page that lies before end.
func readPage(file io.ReaderAt, id, end pageID) (page, error) {
	if id < 2 || id >= end {
		return nil, fmt.Errorf("page %d is outside the file", id)
	}
	p := make(page, pageSize)
	if err := readAt(file, p, id); err != nil {
		return nil, err
	}
	if p.id() != id || p.span() > end-id || p.span() > maxRecordPages && p.kind() != freelistPage {
		return nil, fmt.Errorf("page %d is unreadable", id)
	}
	if p.span() == 1 {
		return p, nil
	}
	p = append(p, make([]byte, (p.span()-1)*pageSize)...)
	return p, readAt(file, p[pageSize:], id+1)
}

// readFreelist returns the pages that a commit left unused, in ascending order.
func readFreelist(file io.ReaderAt, c commit) ([]pageID, error) {
	p, err := readPage(file, c.freelist, c.end)
	if err != nil {
		return nil, err
	}
	unreadable := errors.New("the list of free pages is unreadable")
	count, entries := uint64(p.count()), p[pageHeader:]
	if count == longFreelist {
		count, entries = native.Uint64(entries), entries[8:]
	}
	if p.kind() != freelistPage || count > uint64(len(entries)/8) {
		return nil, unreadable
	}
	free, last := make([]pageID, 0, count), pageID(1)
	for entry := range slices.Chunk(entries[:count*8], 8) {
		id := pageID(native.Uint64(entry))
		if id <= last || id >= c.end {
			return nil, unreadable
		}
		free, last = append(free, id), id
	}
	return free, nil
}
