package catchup

import (
	"slices"
	"time"

	"mcagent/internal/fleetwire"
	"mcagent/mcdata"
)

// maxTrail is how many relays a traced item names. Later ones only count as hops.
const maxTrail = 16

// traced returns the value of a traced chunk, as the device self sends it.
func (it *Item) traced(now time.Time, self mcdata.UserInfoID) []byte {
	trail := it.Trail
	if it.Hops > 0 && len(trail) < maxTrail {
		trail = append(slices.Clip(trail), self)
	}
	b := []byte{byte(len(trail))}
	for _, relay := range trail {
		b = append(b, relay[:]...)
	}
	return append(b, it.travelling(now)...)
}

// item reads the value of a push, an answer or a traced chunk.
func (r *reader) item(now time.Time, tag byte) (Item, error) {
	if tag != fleetwire.TagTraced {
		return r.travelling(now)
	}
	var trail []mcdata.UserInfoID
	for range r.varint(maxTrail) {
		trail = append(trail, r.device())
	}
	it, err := r.travelling(now)
	it.Traced, it.Trail = it.Fleeting, trail
	return it, err
}
