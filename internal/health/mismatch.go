package health

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"mcagent/internal/timer"
)

const (
	// A source is a mismatch, and not a blip, after this many datagrams over this long.
	mismatchCount = 3
	mismatchSpan  = 2 * time.Second
	// mismatchMemory is how long a source stays listed after its last such datagram.
	mismatchMemory = time.Minute
	maxSources     = 16
)

type source struct {
	addr        netip.Addr
	first, last time.Time
	count       int
}

func (s source) lasting() bool {
	return s.count >= mismatchCount && s.last.Sub(s.first) >= mismatchSpan
}

// Mismatches watches for devices that keep sending under keys that we do not have.
type Mismatches struct{ sources []source }

// Note records one such datagram.
func (m *Mismatches) Note(now time.Time, from netip.Addr) {
	if i := slices.IndexFunc(m.sources, func(s source) bool { return s.addr == from }); i >= 0 {
		m.sources[i].last = now
		m.sources[i].count++
		return
	}
	if len(m.sources) >= maxSources {
		i := slices.IndexFunc(m.sources, func(s source) bool { return !s.lasting() && now.Sub(s.last) > mismatchSpan })
		if i < 0 {
			return
		}
		m.sources = slices.Delete(m.sources, i, i+1)
	}
	m.sources = append(m.sources, source{from, now, now, 1})
}

// Review sets or clears the warning, and returns when to call it again.
func (m *Mismatches) Review(now time.Time, t *Tracker) (next time.Time) {
	m.sources = slices.DeleteFunc(m.sources, func(s source) bool { return now.Sub(s.last) >= mismatchMemory })
	var lasting []string
	for _, s := range m.sources {
		if next = timer.Sooner(next, s.last.Add(mismatchMemory)); s.lasting() {
			lasting = append(lasting, s.addr.String())
		}
	}
	message := ""
	if len(lasting) > 0 {
		message = fmt.Sprintf("%s keeps sending under keys that this device does not have: it belongs to another fleet, "+
			"or one of the two has an outdated bundle; load the latest bundles from mcagent provision on both",
			strings.Join(lasting, ", "))
	}
	t.Set(KeyMismatch, message)
	return next
}
