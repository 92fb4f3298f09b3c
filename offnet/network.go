package offnet

import (
	"time"

	"github.com/google/uuid"

	"mcagent/mcdata"
	"mcagent/offnet/catchup"
)

// This file is for an owner that also has a network. The engine says which items
// are new and whom they are for, and takes in what the network brings.

const (
	// A notice's enclosure is looked for among so many of its origin's items before it.
	enclosureSearch = 256
	maxEnclosures   = 4
)

// A Fresh is an item that this device has just made, or first heard on the sidelink.
type Fresh struct {
	Item catchup.Item
	// To is the one of [Settings.Parties] that it is for.
	To mcdata.ID
	// Message is what it holds, if that is an MCData message and this device can read it.
	Message mcdata.Message
}

// crossing is what the engine keeps to make each [Fresh].
type crossing struct {
	parties map[audience]mcdata.ID
	made    map[itemName]mcdata.Message // since the last poll
	opened  mcdata.Message              // of the item being received
}

type itemName struct {
	catchup.Key
	fleeting bool
}

func (e *Engine) indexParties() {
	e.crossing.parties = map[audience]mcdata.ID{}
	for _, id := range e.cfg.Settings.Parties {
		e.crossing.parties[audienceOf(id)] = id
	}
}

func (e *Engine) noteFresh(it catchup.Item, m mcdata.Message) {
	if len(it.Body) < bodyHeader || it.Traced { // a ping tests the sidelink, so it takes no other way
		return
	}
	if to := e.crossing.parties[audience(it.Body[1:])]; to != "" {
		e.out.Fresh = append(e.out.Fresh, Fresh{it, to, m})
	}
}

func (e *Engine) notePublished(items []catchup.Item) {
	for _, it := range items {
		e.noteFresh(it, e.crossing.made[itemName{it.Key, it.Fleeting}])
	}
	clear(e.crossing.made)
}

// SetNetwork tells the engine whether the network takes what it makes. While it
// does, the engine works without a sidelink too.
func (e *Engine) SetNetwork(now time.Time, up bool) {
	e.catchup.SetElsewhere(up)
	if up {
		e.resumeAlerts(now)
	}
}

// ReceiveItem takes a signed item from the network, and returns its key. The
// sequence number is 0 for one that is fleeting.
func (e *Engine) ReceiveItem(now time.Time, signed []byte, age time.Duration, hops int) (catchup.Key, error) {
	it, known, err := e.catchup.Insert(now, signed, age, hops)
	if err != nil {
		return catchup.Key{}, err
	}
	if !known {
		err = e.takeItems(now, []catchup.Item{it})
	}
	if it.Fleeting {
		it.Key.Seq = 0
	}
	return it.Key, err
}

// ReceiveVouched takes a message that came from the network with no item. It needs
// Message, Protected, Group and Born. One that is not protected rests on the server's
// word, since the standard protects no alert or report there. With witness, one
// for a plain group is passed on over the sidelink.
func (e *Engine) ReceiveVouched(now time.Time, a Arrival, witness bool) error {
	a.Network, a.Vouched, a.Hops = true, true, 1
	if m, ok := a.Message.(*mcdata.Alert); ok && !a.Protected {
		m.Extension.Alert, m.Extension.Repeat = uuid.Nil, 0
		standing := e.activeAlert(m.User, m.Group)
		if m.Type != mcdata.TypeAlert && standing != nil && standing.Wire != uuid.Nil && e.protects(m.Group, true) {
			return ErrUnprotected // the server's word does not end what the user signed
		}
	}
	if group, member := e.cfg.Settings.Groups[a.Group]; witness && member && !group.Protected {
		a.datagram, _ = mcdata.Encode(mcdata.Standard(a.Message)) // what has no such form stays here
	}
	return e.deliver(now, a)
}

// Enclosures returns the held items without which the recipient may be unable to
// read an item. They are for nobody in particular, so they must go along with it.
func (e *Engine) Enclosures(it catchup.Item) (found []catchup.Item) {
	if it.Fleeting || len(it.Body) == 0 || it.Body[0] != itemNotice {
		return nil
	}
	for key := it.Key; key.Seq > 1 && it.Key.Seq-key.Seq < enclosureSearch && len(found) < maxEnclosures; {
		key.Seq--
		if earlier, held := e.catchup.Item(key); held && len(earlier.Body) > 0 && earlier.Body[0] == itemEnclosure {
			found = append(found, earlier)
		}
	}
	return found
}
