package store

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"sort"
)

const (
	// maxDepth is far above that of any real tree, and ends a cycle of pages.
	maxDepth = 24
	// cachedPages bounds a view's memory.
	cachedPages = 128
)

// A view reads the tables of one commit.
//
// bbolt writes the file, but is never the first to read a part of it. It follows
// whatever a page says, and a cycle of pages exhausts its stack, from which no
// process recovers. A view checks each page, and reads without a map, so damage
// and bad flash are plain errors.
type view struct {
	file io.ReaderAt
	commit
	tables map[table]node
	cache  map[pageID]page

	free    []pageID    // if set, the pages that must not be met
	reached []bool      // if set, the pages that were met
	skip    func(error) // if set, it is told of what is unreadable, and the walk goes on
}

// A node is a place in a tree, and what its parent says of it.
type node struct {
	id           pageID
	inline       page   // a small table has no page of its own
	first, limit []byte // nil where nothing is known
	depth        int
}

func (n node) child(p page, i int) node {
	child := node{id: p.child(i), first: p.key(i), limit: n.limit, depth: n.depth + 1}
	if i+1 < p.count() {
		child.limit = p.key(i + 1)
	}
	return child
}

func newView(file io.ReaderAt, c commit) *view {
	return &view{file: file, commit: c, tables: map[table]node{}, cache: map[pageID]page{}}
}

// openView returns a view of the last commit.
func openView(file io.ReaderAt) (*view, error) {
	c, err := lastCommit(file)
	v := newView(file, c)
	return v, errors.Join(err, v.listTables())
}

// stamp is kept as a bucket's sequence, since nothing else would show a damaged name.
func (t table) stamp() uint64 { return uint64(checksum(string(t), nil)) }

func (v *view) listTables() error {
	var unreadable error
	_, err := v.walk(node{id: v.root}, bounds{}, func(name, value []byte) bool {
		const bucketHeader = 16
		if len(value) < bucketHeader || !slices.Contains([]uint64{0, table(name).stamp()}, native.Uint64(value[8:])) {
			unreadable = errors.New("the list of tables is unreadable")
		} else if root := pageID(native.Uint64(value)); root != 0 {
			v.tables[table(name)] = node{id: root}
		} else {
			v.tables[table(name)] = node{inline: value[bucketHeader:]}
		}
		return true
	})
	return errors.Join(err, unreadable)
}

func (v *view) load(n node) (p page, err error) {
	if n.inline != nil {
		if !n.inline.sound() || !n.inline.leaf() {
			return nil, errors.New("a small table is unreadable")
		}
		return n.inline, nil
	}
	if p = v.cache[n.id]; p == nil {
		if p, err = readPage(v.file, n.id, v.end); err != nil {
			return nil, err
		} else if _, free := slices.BinarySearch(v.free, n.id); free || !p.sound() {
			return nil, fmt.Errorf("page %d is unreadable", n.id)
		}
		if len(v.cache) >= cachedPages {
			clear(v.cache)
		}
		v.cache[n.id] = p
	}
	if n.depth > maxDepth || n.first != nil && (p.count() == 0 || !bytes.Equal(p.key(0), n.first)) ||
		n.limit != nil && bytes.Compare(p.key(p.count()-1), n.limit) >= 0 {
		return nil, fmt.Errorf("page %d is in the wrong place", n.id)
	}
	if v.reached != nil {
		v.reached[n.id] = true
	}
	return p, nil
}

// below returns how many of a page's keys come before a key.
func (p page) below(key string) int {
	return sort.Search(p.count(), func(i int) bool { return string(p.key(i)) >= key })
}

// toward returns the last element that does not come after a key, or else the first.
func (p page) toward(key string) int {
	return max(sort.Search(p.count(), func(i int) bool { return string(p.key(i)) > key })-1, 0)
}

// find returns a record, or nil. With siblings it also reads the pages beside
// its path, which bbolt may merge with when the record is deleted.
func (v *view) find(t table, key string, siblings bool) ([]byte, error) {
	n, ok := v.tables[t]
	for ok {
		p, err := v.load(n)
		if err != nil || p.count() == 0 {
			return nil, err
		}
		i := p.toward(key)
		if p.leaf() {
			if string(p.key(i)) != key {
				break
			}
			return p.value(i), nil
		}
		for j := max(i-1, 0); siblings && j < min(i+2, p.count()); j++ {
			if _, err := v.load(n.child(p, j)); err != nil {
				return nil, err
			}
		}
		n = n.child(p, i)
	}
	return nil, nil
}

// scan calls each for a table's records in order, until it returns false.
func (v *view) scan(t table, b bounds, each func(key, record []byte) bool) (err error) {
	if n, ok := v.tables[t]; ok {
		_, err = v.walk(n, b, each)
	}
	return err
}

func (v *view) walk(n node, b bounds, each func(key, value []byte) bool) (more bool, err error) {
	p, err := v.load(n)
	if err != nil && v.skip != nil {
		v.skip(err)
		return true, nil
	} else if err != nil {
		return false, err
	}
	from, to := p.below(b.min), p.count()
	if !p.leaf() {
		from = p.toward(b.min)
	}
	if b.max != "" {
		to = p.below(b.max)
	}
	more = true
	for step := 0; more && step < to-from; step++ {
		i := from + step
		if b.reverse {
			i = to - 1 - step
		}
		if p.leaf() {
			more = each(p.key(i), p.value(i))
		} else {
			more, err = v.walk(n.child(p, i), b, each)
		}
	}
	return more, err
}
