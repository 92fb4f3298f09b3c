package catchup

import (
	"cmp"
	"container/heap"
	"encoding/binary"
	"errors"
	"maps"
	"slices"
	"time"

	"mcagent/internal/timer"
	"mcagent/mcdata"
)

// The bounds on what a device remembers.
const (
	buckets           = 16
	maxLogs           = 32768
	maxLogsOfOrigin   = 1024
	maxLiveOfOrigin   = 256 // logs with items; each is a start of that device
	maxSpans          = 4096
	entryOverhead     = 100 // octets charged to the quota for an item's bookkeeping
	forgetAfter       = 7   // retentions, for which an emptied log still stops replays
	sweepEvery        = time.Hour
	expiryGranularity = time.Second
)

// ErrNoRoom is the error for an item that does not fit the tables now. It is not
// marked as seen, so it is fetched again later.
var ErrNoRoom = errors.New("no room for the item")

// A log is what this device knows of one LogID.
type log struct {
	id       LogID
	origin   *origin
	seen     spans // ever received, so never wanted again
	held     spans // those that can still be served
	urgent   spans // the urgent part of held
	entries  map[uint32]*entry
	digest   uint32 // of seen
	fleeting uint32 // the highest fleeting number
	changed  time.Time
}

// An entry is a held item. Its octets stay in the Storage.
type entry struct {
	log   *log
	seq   uint32
	size  int32
	head  Head
	born  time.Time
	aired time.Time // when we last sent it
}

// A pile is entries, oldest first, and their total size.
type pile struct {
	entries []*entry
	size    int64
}

func (p *pile) Len() int { return len(p.entries) }
func (p *pile) Less(i, j int) bool {
	a, b := p.entries[i], p.entries[j]
	return cmp.Or(a.born.Compare(b.born), cmp.Compare(a.log.id, b.log.id), cmp.Compare(a.seq, b.seq)) < 0
}
func (p *pile) Swap(i, j int) { p.entries[i], p.entries[j] = p.entries[j], p.entries[i] }
func (p *pile) Push(e any)    { p.entries = append(p.entries, e.(*entry)) }
func (p *pile) Pop() any {
	last := p.entries[len(p.entries)-1]
	p.entries = slices.Delete(p.entries, len(p.entries)-1, len(p.entries))
	return last
}

// An origin is one user's share of what is held.
type origin struct {
	id               mcdata.ID
	logs             []*log
	live             int
	ordinary, urgent pile
}

// A hold is the items that a device keeps, within its quota and retention.
type hold struct {
	storage   Storage
	quota     int64
	retention time.Duration

	logs    map[LogID]*log
	origins map[mcdata.ID]*origin
	order   []*origin // the same, for walks that do not depend on map order
	live    [buckets][]*log
	digests [buckets]uint32
	changed [buckets]time.Time
	count   int
	size    int64

	unsaved  []*log // whose seen set is no longer implied by their stored items
	evicted  int    // since the last poll
	expired  int
	expireAt time.Time
	sweepAt  time.Time
}

func (id LogID) bucket() int { return int(id >> 60) }

// mark is a hash of a position in a log. A span's digest is mark(first-1) XOR
// mark(last), so the digest of a set costs its spans and not its items.
func mark(id LogID, seq uint32) uint32 {
	x := uint64(id) + uint64(seq)*0x9E3779B97F4A7C15
	x = (x ^ x>>30) * 0xBF58476D1CE4E5B9
	x = (x ^ x>>27) * 0x94D049BB133111EB
	return uint32(x ^ x>>31)
}

func (h *hold) load(now time.Time) {
	h.logs, h.origins = map[LogID]*log{}, map[mcdata.ID]*origin{}
	h.storage.Logs(func(id LogID, record []byte) {
		r := reader{b: record}
		changed, user, seen := time.Unix(0, int64(r.uint64())), mcdata.ID(r.counted()), r.spans()
		if !r.spoilt {
			l := h.newLog(id, user)
			l.changed = changed
			h.setSeen(l, seen)
		}
	})
	h.storage.Items(func(record []byte) {
		if it, err := parseRecord(record); err == nil {
			l := h.logs[it.Key.Log]
			if l == nil {
				l = h.newLog(it.Key.Log, it.Origin)
			}
			h.see(l, it.Key.Seq, it.Born)
			h.index(l, &it)
		}
	})
	h.sweepAt = now
}

func (h *hold) newLog(id LogID, user mcdata.ID) *log {
	o := h.origins[user]
	if o == nil {
		o = &origin{id: user}
		h.origins[user], h.order = o, append(h.order, o)
	}
	l := &log{id: id, origin: o}
	h.logs[id], o.logs = l, append(o.logs, l)
	return l
}

// logFor returns the log of an authentic item, making room for it if it is new.
func (h *hold) logFor(now time.Time, it *Item) (*log, error) {
	if l := h.logs[it.Key.Log]; l != nil {
		return l, nil
	}
	if o := h.origins[it.Origin]; o != nil && len(o.logs) >= maxLogsOfOrigin {
		h.forget(o.stalest(false))
	}
	if len(h.logs) >= maxLogs {
		return nil, ErrNoRoom
	}
	l := h.newLog(it.Key.Log, it.Origin)
	l.changed = now
	return l, nil
}

// stalest returns the longest unchanged of the origin's live logs, or of its others.
func (o *origin) stalest(live bool) *log {
	var found *log
	for _, l := range o.logs {
		if (len(l.held) > 0) == live && (found == nil || l.changed.Before(found.changed)) {
			found = l
		}
	}
	return found
}

func (h *hold) forget(l *log) {
	delete(h.logs, l.id)
	l.origin.logs = slices.DeleteFunc(l.origin.logs, func(other *log) bool { return other == l })
	h.storage.DeleteLog(l.id)
}

func (h *hold) has(key Key) bool {
	l := h.logs[key.Log]
	return l != nil && l.seen.has(key.Seq)
}

func (h *hold) entry(key Key) *entry {
	if l := h.logs[key.Log]; l != nil {
		return l.entries[key.Seq]
	}
	return nil
}

func (h *hold) find(wanted func(Head) bool) (keys []Key) {
	for _, o := range h.order {
		for _, p := range []*pile{&o.ordinary, &o.urgent} {
			for _, e := range p.entries {
				if wanted(e.head) {
					keys = append(keys, Key{e.log.id, e.seq})
				}
			}
		}
	}
	slices.SortFunc(keys, func(a, b Key) int { return cmp.Or(cmp.Compare(a.Log, b.Log), cmp.Compare(a.Seq, b.Seq)) })
	return keys
}

func (h *hold) item(key Key) (Item, bool) {
	it, err := parseRecord(h.storage.Item(key))
	return it, err == nil
}

func (h *hold) setSeen(l *log, seen spans) {
	digest := uint32(0)
	for _, sp := range seen {
		digest ^= mark(l.id, sp.first-1) ^ mark(l.id, sp.last)
	}
	l.seen = seen
	h.toggle(l, digest^l.digest)
}

// toggle changes a log's digest. Only live logs count in their bucket's, so that
// devices with different pasts agree once those have expired.
func (h *hold) toggle(l *log, change uint32) {
	l.digest ^= change
	if len(l.held) > 0 {
		h.digests[l.id.bucket()] ^= change
	}
}

func (h *hold) see(l *log, seq uint32, now time.Time) {
	if !l.seen.has(seq) {
		l.seen.add(seq)
		h.toggle(l, mark(l.id, seq-1)^mark(l.id, seq))
	}
	l.changed = timer.Later(l.changed, now)
}

// admit marks an item as seen, and holds it if keep is set and it is young enough.
func (h *hold) admit(now time.Time, l *log, it *Item, keep bool) error {
	if seq := it.Key.Seq; len(l.seen) >= maxSpans && !l.seen.has(seq-1) && !l.seen.has(seq+1) {
		if len(l.held) > 0 && l.held[0].first < l.seen[1].first {
			return ErrNoRoom
		}
		// The first gap is older than all that we still hold, so give it up.
		l.seen[1].first = l.seen[0].first
		h.setSeen(l, l.seen[1:])
	}
	h.see(l, it.Key.Seq, now)
	h.changed[l.id.bucket()] = now
	if !keep || now.Sub(it.Born) >= h.retention {
		h.unsaved = append(h.unsaved, l)
		return nil
	}
	h.storage.PutItem(it.Key, it.record())
	h.index(l, it)
	if l.origin.live > maxLiveOfOrigin {
		stalest := l.origin.stalest(true)
		for seq := range slices.Clone(stalest.held).all {
			h.drop(stalest.entries[seq])
			h.evicted++
		}
	}
	h.trim()
	return nil
}

func (h *hold) index(l *log, it *Item) {
	if len(l.held) == 0 {
		b := l.id.bucket()
		h.live[b], l.entries = append(h.live[b], l), map[uint32]*entry{}
		h.digests[b] ^= l.digest
		l.origin.live++
	}
	e := &entry{log: l, seq: it.Key.Seq, size: int32(len(it.raw) + entryOverhead), born: it.Born}
	copy(e.head[:], it.Body)
	l.entries[e.seq] = e
	l.held.add(e.seq)
	if urgent(it.Class) {
		l.urgent.add(e.seq)
	}
	p := e.pile()
	heap.Push(p, e)
	p.size += int64(e.size)
	h.count, h.size = h.count+1, h.size+int64(e.size)
	h.expireAt = timer.Sooner(h.expireAt, e.born.Add(h.retention))
}

func (e *entry) pile() *pile {
	if e.log.urgent.has(e.seq) {
		return &e.log.origin.urgent
	}
	return &e.log.origin.ordinary
}

func (h *hold) drop(e *entry) {
	l, p := e.log, e.pile()
	h.storage.DeleteItem(Key{l.id, e.seq})
	heap.Remove(p, slices.Index(p.entries, e)) // nearly always the first
	p.size -= int64(e.size)
	h.count, h.size = h.count-1, h.size-int64(e.size)
	delete(l.entries, e.seq)
	l.held.remove(e.seq)
	l.urgent.remove(e.seq)
	if len(l.held) == 0 {
		b := l.id.bucket()
		h.live[b], l.entries = slices.DeleteFunc(h.live[b], func(other *log) bool { return other == l }), nil
		h.digests[b] ^= l.digest
		l.origin.live--
	}
	if !slices.Contains(h.unsaved, l) {
		h.unsaved = append(h.unsaved, l)
	}
}

// trim evicts down to the quota, oldest first, from whoever holds the most.
// Urgent items go last, unless one user's fill over a quarter of the quota.
func (h *hold) trim() {
	for h.size > h.quota {
		ordinary, urgent := new(pile), new(pile)
		for _, o := range h.order {
			if o.ordinary.size > ordinary.size {
				ordinary = &o.ordinary
			}
			if o.urgent.size > urgent.size {
				urgent = &o.urgent
			}
		}
		if ordinary.size == 0 || urgent.size > max(h.quota/4, ordinary.size) {
			ordinary = urgent
		}
		h.drop(ordinary.entries[0])
		h.evicted++
	}
}

// tend expires what is due, and stores what has changed.
func (h *hold) tend(now time.Time) {
	if timer.Due(h.expireAt, now) {
		h.expireAt = time.Time{}
		for _, o := range h.order {
			for _, p := range []*pile{&o.ordinary, &o.urgent} {
				for p.Len() > 0 && now.Sub(p.entries[0].born) >= h.retention {
					h.drop(p.entries[0])
					h.expired++
				}
				if p.Len() > 0 {
					h.expireAt = timer.Sooner(h.expireAt, p.entries[0].born.Add(h.retention+expiryGranularity))
				}
			}
		}
	}
	if timer.Due(h.sweepAt, now) {
		h.sweepAt = now.Add(sweepEvery)
		for _, l := range slices.Collect(maps.Values(h.logs)) {
			if len(l.held) == 0 && now.Sub(l.changed) > forgetAfter*h.retention {
				h.forget(l)
			}
		}
	}
	for _, l := range h.unsaved {
		if h.logs[l.id] == l {
			record := binary.BigEndian.AppendUint64(nil, uint64(l.changed.UnixNano()))
			h.storage.PutLog(l.id, appendSpans(appendCounted(record, []byte(l.origin.id)), l.seen))
		}
	}
	h.unsaved = nil
}
