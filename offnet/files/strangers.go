package files

import (
	"bytes"
	"slices"
	"time"
)

const (
	maxStrangers = 64
	maxEarly     = 1024 // symbols, over all strangers
	// earlyLife is how long an offer may trail its first symbol.
	earlyLife = 3 * time.Second
	// wantedEvery spaces the Wanted events of one transfer.
	wantedEvery  = 5 * time.Second
	strangerLife = 30 * time.Second
	// servedLately is how long a symbol shows that a transfer has a server.
	servedLately = time.Second
	unheardAfter = 3 // insistent requests
)

// stranger is a transfer that was heard of but not added.
type stranger struct {
	id             ID
	early          []symbol
	first          time.Time // of the symbols
	served, wanted time.Time
	insisted       int // requests in a row
	touched        time.Time
}

// strangers keeps the first symbols of transfers whose offers are still on
// their way to the disk, and notes which transfers are asked for in vain.
type strangers struct {
	all   []*stranger
	early int
}

func (ss *strangers) index(id ID) int {
	return slices.IndexFunc(ss.all, func(s *stranger) bool { return s.id == id })
}

// touch returns nil if the table is full.
func (ss *strangers) touch(now time.Time, id ID) *stranger {
	i := ss.index(id)
	if i < 0 {
		if i = len(ss.all); i == maxStrangers {
			return nil
		}
		ss.all = append(ss.all, &stranger{id: id})
	}
	ss.all[i].touched = now
	return ss.all[i]
}

func (ss *strangers) keep(now time.Time, sym symbol) (dropped uint64) {
	s := ss.touch(now, sym.transfer)
	if s == nil {
		return 1
	}
	if !within(now, s.served, earlyLife) {
		s.first = now
	}
	s.served = now
	if ss.early == maxEarly || !within(now, s.first, earlyLife) {
		return 1
	}
	sym.data = bytes.Clone(sym.data)
	s.early = append(s.early, sym)
	ss.early++
	return 0
}

// wanted notes a request, and reports whether it is time to say that the
// transfer is asked for in vain. A server that we hear may be out of the
// asker's range, so it only raises the number of requests that this takes.
func (ss *strangers) wanted(now time.Time, r request) bool {
	s := ss.touch(now, r.transfer)
	if s == nil {
		return false
	}
	if !r.insist {
		s.insisted = 0
		return false
	}
	s.insisted++
	if within(now, s.wanted, wantedEvery) || within(now, s.served, servedLately) && s.insisted < unheardAfter {
		return false
	}
	s.wanted = now
	return true
}

// claim hands over what is known of a transfer.
func (ss *strangers) claim(id ID) (early []symbol, wanted bool) {
	i := ss.index(id)
	if i < 0 {
		return nil, false
	}
	s := ss.all[i]
	ss.all = slices.Delete(ss.all, i, i+1)
	ss.early -= len(s.early)
	return s.early, !s.wanted.IsZero()
}

func (ss *strangers) expire(now time.Time, next *deadline) (dropped uint64) {
	ss.all = slices.DeleteFunc(ss.all, func(s *stranger) bool {
		if len(s.early) > 0 && next.passed(now, s.first.Add(earlyLife)) {
			dropped += uint64(len(s.early))
			ss.early -= len(s.early)
			s.early = nil
		}
		return len(s.early) == 0 && next.passed(now, s.touched.Add(strangerLife))
	})
	return dropped
}
