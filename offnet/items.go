package offnet

import (
	"crypto/sha256"
	"slices"
	"time"

	"mcagent/internal/fleetwire"
	"mcagent/mcdata"
	"mcagent/offnet/catchup"
	"mcagent/prose"
)

func frameHeader() []byte { return []byte{fleetwire.Version, fleetwire.CatchUp} }

// The body of an item is a kind, a tag for its audience, and then the content.
// An item of an unknown kind is carried all the same.
const (
	itemMessage    = 0  // an MCData message, plain or protected
	itemWitnessed  = 1  // a datagram that another vendor's device sent to a plain group
	itemKeyRequest = 2  // the ID of a PCK that the origin lacks
	itemKeyMessage = 3  // an I_MESSAGE in answer
	itemOffer      = 4  // a file's ticket, for every carrier to see, and then its message
	itemWithdrawal = 5  // the ticket of a file that its sender has cancelled
	itemPing       = 6  // a token
	itemEcho       = 7  // that token, and the route by which it came
	itemNotice     = 8  // a notice, under a PCK
	itemEnclosure  = 9  // what some notices have in common
	itemRoll       = 10 // who is in an ad hoc group, for every device to see
	itemShelved    = 16 // a file's ticket, its sender, and the URL of its ciphertext
)

type audience [8]byte

// bodyHeader is the kind and the tag, which are all of a [catchup.Head].
const bodyHeader = 1 + len(audience{})

func audienceOf(id mcdata.ID) audience {
	sum := sha256.Sum256([]byte(id))
	return audience(sum[:])
}

func itemBody(kind byte, to mcdata.ID, content []byte) []byte {
	tag := audienceOf(to)
	return append(append([]byte{kind}, tag[:]...), content...)
}

// heldFor returns the items for a user or a group, oldest first.
func (e *Engine) heldFor(id mcdata.ID) []catchup.Item {
	tag := audienceOf(id)
	items := e.catchup.Select(func(head catchup.Head) bool { return audience(head[1:]) == tag })
	slices.SortStableFunc(items, func(a, b catchup.Item) int { return a.Born.Compare(b.Born) })
	return items
}

func (e *Engine) publishControl(now time.Time, kind byte, to mcdata.ID, content []byte) error {
	_, err := e.catchup.Publish(now, catchup.Item{Class: prose.Control, Body: itemBody(kind, to, content), Born: now})
	return err
}
