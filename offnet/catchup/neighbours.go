package catchup

import (
	"math/bits"
	"slices"
	"time"

	"mcagent/mcdata"
)

const (
	maxNeighbours = 512
	// neighbourSilence is how long a device stays a neighbour without being heard.
	neighbourSilence = 20 * time.Second
	// qualityWindow is the number of hellos over which a link is judged.
	qualityWindow = 16
	// usableQuality is the least quality, in sevenths, at which a device is
	// taken to have heard what another sent.
	usableQuality = 2
	// namesPerHello is how many neighbours a hello names on average. A longer
	// list goes only in every second hello, or third, and so on.
	namesPerHello = 32
)

// A neighbour is a device that we hear directly.
type neighbour struct {
	device mcdata.UserInfoID
	nick   nick
	heard  time.Time

	boot     uint16 // changes when it restarts
	number   uint16 // of its last hello
	hellos   uint16 // a bit for each of the last few; set if we heard it
	expected int    // how many of those bits count

	hears map[nick]uint8 // whom it hears, and how well
	lists int            // how many such lists we have had

	clock clockReading

	fetchState
	serveState
}

type neighbours struct {
	byDevice map[mcdata.UserInfoID]*neighbour
	list     []*neighbour // in order of meeting, so that no choice depends on map order
}

// A Link is how well this device and a neighbour hear each other.
type Link struct {
	Quality float64 // the share of its recent hellos that we heard
	HearsMe bool
}

// Link describes the link to a device, if it is a neighbour.
func (e *Engine) Link(device mcdata.UserInfoID) (Link, bool) {
	n := e.neighbours.byDevice[device]
	if n == nil {
		return Link{}, false
	}
	return Link{Quality: n.quality(), HearsMe: e.hearsMe(n)}, true
}

// Neighbours returns how many devices are heard directly.
func (e *Engine) Neighbours() int { return len(e.neighbours.list) }

// Forget drops a neighbour that is known to have left.
func (e *Engine) Forget(device mcdata.UserInfoID) {
	e.dropNeighbours(func(n *neighbour) bool { return n.device == device })
}

func (e *Engine) dropNeighbours(gone func(*neighbour) bool) {
	e.neighbours.list = slices.DeleteFunc(e.neighbours.list, func(n *neighbour) bool {
		if !gone(n) {
			return false
		}
		delete(e.neighbours.byDevice, n.device)
		return true
	})
}

// meet notes that a device was heard. In a full table it displaces the longest
// unheard, so that invented names cannot shut a real device out.
func (e *Engine) meet(now time.Time, device mcdata.UserInfoID) *neighbour {
	n := e.neighbours.byDevice[device]
	if n == nil {
		if len(e.neighbours.list) >= maxNeighbours {
			e.Forget(slices.MinFunc(e.neighbours.list, func(a, b *neighbour) int { return a.heard.Compare(b.heard) }).device)
		}
		n = &neighbour{device: device, nick: nickOf(device)}
		e.neighbours.byDevice[device], e.neighbours.list = n, append(e.neighbours.list, n)
		e.hurry(now)
	}
	n.heard = now
	return n
}

// count enters a hello in the record of the link, and reports a restart.
func (n *neighbour) count(boot, number uint16) (restarted bool) {
	restarted = n.expected > 0 && boot != n.boot
	if n.expected == 0 || restarted {
		n.boot, n.number, n.hellos, n.expected = boot, number, 1, 1
	} else if step := int(int16(number - n.number)); step > 0 {
		n.number, n.hellos, n.expected = number, n.hellos<<step|1, min(n.expected+step, qualityWindow)
	}
	return restarted
}

func (n *neighbour) quality() float64 {
	if n.expected == 0 {
		return 1 // we heard the one frame that we know of
	}
	return float64(bits.OnesCount16(n.hellos)) / float64(n.expected)
}

func (e *Engine) hearsMe(n *neighbour) bool {
	_, listed := n.hears[nickOf(e.cfg.Device)]
	return listed
}

// deaf reports whether a neighbour has had time to hear us, and does not.
func (e *Engine) deaf(n *neighbour) bool { return n.familiar() && !e.hearsMe(n) }

// reachedBy reports whether n is likely to have heard what speaker sent.
func (n *neighbour) reachedBy(speaker *neighbour) bool {
	return n == speaker || n.hears[speaker.nick] >= usableQuality
}

func (e *Engine) appendNeighbours(b []byte) []byte {
	for _, n := range e.neighbours.list {
		entry := uint32(n.nick)<<3 | uint32(n.quality()*7+0.5)
		b = append(b, byte(entry>>16), byte(entry>>8), byte(entry))
	}
	return b
}

func (e *Engine) readNeighbours(now time.Time, n *neighbour, r *reader) {
	if len(r.b)%3 != 0 || len(r.b) > 3*maxNeighbours {
		r.spoilt = true
		return
	}
	heardMe := e.hearsMe(n)
	if n.hears == nil {
		n.hears = make(map[nick]uint8, len(r.b)/3)
	}
	clear(n.hears)
	for b := range slices.Chunk(r.b, 3) {
		n.hears[nick(b[0])<<13|nick(b[1])<<5|nick(b[2])>>3] = b[2] & 7
	}
	n.lists++
	if !heardMe && e.hearsMe(n) {
		n.failures, n.retryAt = 0, now
	}
}
