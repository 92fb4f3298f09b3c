package catchup

import (
	"crypto/sha256"
	"encoding/binary"
	"math"
	"time"

	"mcagent/mcdata"
	"mcagent/prose"
)

// A LogID names what one device originated between one start and the next. It is
// a hash of the origin and a random epoch, so nobody can write in another's log,
// and no crash, wipe or restored backup makes a device reuse a number.
type LogID uint64

// A Key names an item.
type Key struct {
	Log LogID
	Seq uint32
}

// An Item is an immutable, signed piece of a log.
type Item struct {
	Key        Key
	Origin     mcdata.ID
	Generation uint16      // of the origin's identity keys
	Class      prose.Class // Emergency to Message
	// Fleeting items are passed on while fresh and never kept. They suit what
	// is repeated anyway, and are numbered apart from the others.
	Fleeting bool
	Body     []byte

	Born time.Time // when it was made, on this device's steady clock
	Hops int       // the transmissions that it took to get here
	// Inserted is set if it came by [Engine.Insert].
	Inserted bool
	// A fleeting item that is Traced gathers its relays in Trail, which nobody signs.
	Traced bool
	Trail  []mcdata.UserInfoID

	epoch uint64
	raw   []byte // as signed, with the signature
}

// A Head is the start of an item's body, padded with zeros. The engine keeps it in
// memory, so that [Engine.Select] finds items without reading them.
type Head [9]byte

const (
	classMask    = 0x03
	fleetingFlag = 0x04
	insertedFlag = 0x80 // in a record's count of hops
	maxHops      = insertedFlag - 1
	// signingContext keeps an item's signature from passing for any other.
	signingContext = "mcagent item"
)

func logID(origin mcdata.ID, epoch uint64) LogID {
	sum := sha256.Sum256(append(binary.BigEndian.AppendUint64(nil, epoch), origin...))
	return LogID(binary.BigEndian.Uint64(sum[:]))
}

func urgent(class prose.Class) bool { return class <= prose.ImminentPeril }

// unsigned returns the item's octets up to the signature.
func (it *Item) unsigned() []byte {
	flags := byte(it.Class)
	if it.Fleeting {
		flags |= fleetingFlag
	}
	b := appendCounted([]byte{flags}, []byte(it.Origin))
	b = binary.AppendUvarint(b, uint64(it.Generation))
	b = binary.BigEndian.AppendUint64(b, it.epoch)
	return append(binary.AppendUvarint(b, uint64(it.Key.Seq)), it.Body...)
}

func signedText(unsigned []byte) []byte { return append([]byte(signingContext), unsigned...) }

// signature splits the item as it travels into what was signed and the signature.
func (it *Item) signature() (text, signature []byte) {
	at := len(it.raw) - mcdata.SignatureSize
	return signedText(it.raw[:at]), it.raw[at:]
}

func parseItem(raw []byte) (Item, error) {
	if len(raw) < mcdata.SignatureSize {
		return Item{}, ErrMalformed
	}
	r := reader{b: raw[:len(raw)-mcdata.SignatureSize]}
	flags := r.uint8()
	it := Item{Class: prose.Class(flags & classMask), Fleeting: flags&fleetingFlag != 0, raw: raw}
	it.Origin, it.Generation = mcdata.ID(r.counted()), uint16(r.varint(math.MaxUint16))
	it.epoch, it.Key.Seq, it.Body = r.uint64(), uint32(r.varint(maxSeq)), r.b
	if r.spoilt || it.Key.Seq == 0 || it.Origin.Check() != nil {
		return Item{}, ErrMalformed
	}
	it.Key.Log = logID(it.Origin, it.epoch)
	return it, nil
}

// maxAge bounds the age that a frame may claim, far above any retention.
const maxAge = 365 * 24 * time.Hour

// travelling returns the value of a push or answer chunk.
func (it *Item) travelling(now time.Time) []byte {
	age := min(max(now.Sub(it.Born), 0), maxAge)
	b := binary.AppendUvarint(make([]byte, 0, 8+len(it.raw)), uint64(age/time.Millisecond))
	return append(append(b, byte(min(it.Hops+1, maxHops))), it.raw...)
}

func (r *reader) travelling(now time.Time) (Item, error) {
	age := time.Duration(r.varint(uint64(maxAge/time.Millisecond))) * time.Millisecond
	hops := r.uint8()
	it, err := parseItem(r.b)
	it.Born, it.Hops = now.Add(-age), min(max(int(hops), 1), maxHops)
	return it, err
}

// record returns the item as it is stored.
func (it *Item) record() []byte {
	b := binary.BigEndian.AppendUint64(make([]byte, 0, 9+len(it.raw)), uint64(it.Born.UnixNano()))
	hops := byte(it.Hops)
	if it.Inserted {
		hops |= insertedFlag
	}
	return append(append(b, hops), it.raw...)
}

func parseRecord(record []byte) (Item, error) {
	r := reader{b: record}
	born, hops := r.uint64(), r.uint8()
	it, err := parseItem(r.b)
	it.Born, it.Hops, it.Inserted = time.Unix(0, int64(born)), int(hops&^insertedFlag), hops&insertedFlag != 0
	return it, err
}
