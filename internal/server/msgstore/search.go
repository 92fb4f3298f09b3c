package msgstore

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"iter"
	"net/http"
	"slices"
	"strings"

	"mcagent/internal/server/storage"
)

const (
	// maxScanned ends a page early, so that no request reads a whole large box.
	maxScanned = 20_000
	// maxPageOctets ends a page of large objects early.
	maxPageOctets = 2 << 20
)

// Our preset searches. docs/message-store.md specifies them.
const (
	presetChanges = "mcagent-changes"
	presetContent = "mcagent-content"
)

func (s *Store) searchObjects(c *call) error {
	request, err := decode[selection](c.Body, "selectionCriteria")
	if err != nil {
		return err
	}
	if request.MaxEntries < 1 {
		return invalid("maxEntries must be at least 1")
	}
	var page objectList
	err = s.view(c.owner, func(b *box) (err error) {
		page, err = b.selected(c.links, request)
		return err
	})
	if err != nil {
		return err
	}
	data, err := page.encode()
	if err == nil {
		send(c, http.StatusOK, data)
	}
	return err
}

func (b *box) selected(links linker, request *selection) (objectList, error) {
	limit := int(min(request.MaxEntries, maxPage))
	var lead criterion
	if all := request.SearchCriteria.Criterion; len(all) > 0 {
		lead = all[0]
	}
	switch {
	case lead.Type == "PresetSearch" && lead.Name == presetChanges:
		return b.changed(links, lead.Value, limit)
	case lead.Type == "PresetSearch" && lead.Name == presetContent:
		return b.contents(links, lead.Value, limit), nil
	case lead.Type == "VanishedObjects":
		return b.vanished(links, cmp.Or(request.FromCursor, lead.Value), limit)
	}
	// Further criteria filter a synchronisation (7.13.3.6).
	var since sequence
	if lead.Type == "CreatedObjects" {
		since, _ = b.position(lead.Value)
		request.SearchCriteria.Criterion = request.SearchCriteria.Criterion[1:]
	}
	found, cursor, err := b.search(request, since)
	result := objectList{Cursor: cursor}
	for _, o := range found {
		result.Object = append(result.Object, links.object(b, o))
	}
	if lead.Type == "CreatedObjects" && cursor == "" {
		result.CreationCursor = b.cursor(b.Sequence)
	}
	return result, err
}

// search returns a page of the matches that were created after since, and the cursor of the next.
func (b *box) search(s *selection, since sequence) (found []*object, cursor string, err error) {
	q, err := b.compile(s)
	if err != nil {
		return nil, "", err
	}
	floor, order, after := id((since + 1).key()), storage.Ascending, s.FromCursor
	if sorts := s.SortCriteria.Criterion; len(sorts) > 0 {
		order = sorts[0].Order != "Ascending"
		if len(sorts) > 1 || sorts[0].Type != "Date" && sorts[0].Type != "Attribute" {
			return nil, "", invalid("sort by one Date or Attribute")
		} else if sorts[0].Type == "Attribute" {
			return b.sorted(q, floor, sorts[0].Name, order, after)
		}
	}
	if order == storage.Ascending {
		after = max(after, string(floor))
	}
	scanned, octets := 0, 0
	for id := range b.candidates(q, after, order) {
		if id < floor {
			break
		}
		if len(found) == q.limit || scanned == maxScanned || octets > maxPageOctets {
			return found, cursor, nil
		}
		o, err := b.object(id)
		if err != nil {
			return nil, "", err
		}
		if q.matches(o) {
			_, size := measure(o.Attributes)
			found, octets = append(found, o), octets+size
		}
		scanned, cursor = scanned+1, string(id)
	}
	return found, "", nil
}

// candidates yields, in order of creation, at least the objects that match.
func (b *box) candidates(q *query, after string, order storage.Order) iter.Seq[id] {
	scan := func(prefix string) iter.Seq[id] {
		return func(yield func(id) bool) {
			for key := range b.tx.Scan(b.prefix+prefix, after, order) {
				if !yield(id(key)) {
					return
				}
			}
		}
	}
	switch len(q.terms) {
	case 0:
		return scan(objectKeys)
	case 1:
		return scan(indexKeys + q.terms[0])
	}
	var union []id
	for _, term := range q.terms {
		union = slices.AppendSeq(union, scan(indexKeys+term))
	}
	slices.Sort(union)
	if union = slices.Compact(union); order == storage.Descending {
		slices.Reverse(union)
	}
	return slices.Values(union)
}

// sorted orders by the first 128 octets of an attribute. It reads every
// candidate for each page, but holds no more than two pages' keys.
func (b *box) sorted(q *query, floor id, name string, order storage.Order, after string) (found []*object, cursor string, err error) {
	compare := strings.Compare
	if order == storage.Descending {
		compare = func(x, y string) int { return strings.Compare(y, x) }
	}
	var keys []string
	trim := func() {
		slices.SortFunc(keys, compare)
		keys = keys[:min(len(keys), q.limit+1)]
	}
	for id := range b.candidates(q, string(floor), storage.Ascending) {
		o, err := b.object(id)
		if err != nil {
			return nil, "", err
		}
		value := first(values(o.Attributes, name))
		key := hex.EncodeToString([]byte(value[:min(len(value), 128)])) + "/" + string(id)
		if q.matches(o) && (after == "" || compare(key, after) > 0) {
			if keys = append(keys, key); len(keys) > 2*q.limit {
				trim()
			}
		}
	}
	trim()
	octets := 0
	for _, key := range keys {
		if len(found) == q.limit || octets > maxPageOctets {
			return found, cursor, nil
		}
		o, err := b.object(lastSegment(key))
		if err != nil {
			return nil, "", err
		}
		_, size := measure(o.Attributes)
		found, cursor, octets = append(found, o), key, octets+size
	}
	return found, "", nil
}

// changed lists what was created, changed or deleted since a cursor.
func (b *box) changed(links linker, cursor string, limit int) (result objectList, err error) {
	since, stale := b.position(cursor)
	changes, reached, err := b.changes(since, limit)
	if err != nil {
		return result, err
	}
	result.Changes = &changeSummary{Reset: stale}
	octets := 0
	for _, c := range changes {
		if c.Gone {
			result.Changes.Vanished = append(result.Changes.Vanished, links.vanished(c))
			continue
		}
		o, err := b.object(c.Object)
		if err != nil {
			return result, err
		}
		result.Object = append(result.Object, links.object(b, o))
		_, size := measure(o.Attributes)
		if octets += size; octets > maxPageOctets {
			reached = c.Sequence
			break
		}
	}
	result.Changes.Cursor, result.Changes.More = b.cursor(reached), reached != b.Sequence
	return result, nil
}

// contents returns the packed payload parts of the listed objects, as many as
// fit a page. The client asks for whatever is left out part by part.
func (b *box) contents(links linker, ids string, limit int) (result objectList) {
	octets := 0
	for name := range strings.FieldsSeq(ids) {
		if limit--; limit < 0 || octets > maxPageOctets {
			break
		}
		o, err := b.object(id(name))
		if err != nil {
			continue
		}
		w := links.object(b, o)
		for i := range w.PayloadPart {
			w.PayloadPart[i].Content = bytes.Clone(b.tx.Get(b.contentKey(o, i)))
			octets += len(w.PayloadPart[i].Content)
		}
		result.Object = append(result.Object, wireObject{reference: w.reference, PayloadPart: w.PayloadPart, LastModSeq: w.LastModSeq})
	}
	return result
}

func (b *box) vanished(links linker, cursor string, limit int) (result objectList, err error) {
	at, _ := b.position(cursor)
	for key := range b.tx.Scan(b.prefix+tombstoneKeys, at.key(), storage.Ascending) {
		if len(result.Object) == limit {
			result.Cursor = b.cursor(at)
			break
		}
		c, err := readChange(b.tx.Get(b.prefix + changeKeys + key))
		if err != nil {
			return result, err
		}
		result.Object, at = append(result.Object, links.vanished(c)), c.Sequence
	}
	return result, nil
}
