package offnet

import (
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"mcagent/internal/timer"
	"mcagent/mcdata"
	"mcagent/offnet/catchup"
)

const (
	maxParkedItems     = 65536
	maxParkedDatagrams = 64
	maxKeyWishes       = 1024
	// keyGrace leaves time for an earlier message, which has the key, to be caught up.
	keyGrace = time.Second
	// A request is itself carried, so it is repeated only in case its answer expired.
	keyRequestEvery = time.Hour
)

// parking holds what is for this device and cannot be opened yet.
type parking struct {
	items     []catchup.Key
	datagrams []parkedDatagram
	wishes    []keyWish
}

type parkedDatagram struct {
	signed  *mcdata.Signed
	arrival Arrival
}

// A keyWish is a PCK that a peer uses and we lack, most likely since our store was lost.
type keyWish struct {
	peer   mcdata.ID
	keyID  uint32
	at     time.Time // of the next request
	needed bool      // by something that is still parked
}

func awaitsKey(err error) bool { return errors.Is(err, ErrKeyPending) || errors.Is(err, ErrUnknownKey) }

// park keeps an item for Retry. It returns what is still worth counting of why.
func (e *Engine) park(key catchup.Key, why error) error {
	if len(e.parking.items) >= maxParkedItems {
		return ErrOverload
	}
	e.parking.items = append(e.parking.items, key)
	e.cfg.Storage.SetParked(key, true)
	if errors.Is(why, ErrKeyPending) {
		return nil
	}
	return why
}

func (e *Engine) parkDatagram(s *mcdata.Signed, a Arrival) error {
	if len(e.parking.datagrams) >= maxParkedDatagrams {
		return ErrOverload
	}
	e.parking.datagrams = append(e.parking.datagrams, parkedDatagram{s, a})
	return nil
}

// Retry opens what was waiting for a key. Call it when the keyring has gained one.
func (e *Engine) Retry(now time.Time) {
	p := &e.parking
	for i := range p.wishes {
		p.wishes[i].needed = false
	}
	p.items = slices.DeleteFunc(p.items, func(key catchup.Key) bool {
		if it, held := e.catchup.Item(key); held {
			err := e.receiveItem(now, it)
			if awaitsKey(err) {
				return false
			}
			e.fail(err)
		}
		e.cfg.Storage.SetParked(key, false)
		return true
	})
	p.datagrams = slices.DeleteFunc(p.datagrams, func(d parkedDatagram) bool {
		err := e.receiveSigned(now, d.signed, d.arrival)
		if errors.Is(err, ErrKeyPending) {
			return false
		}
		e.fail(err)
		return true
	})
	p.wishes = slices.DeleteFunc(p.wishes, func(w keyWish) bool { return !w.needed })
	e.reports.retry(now)
}

func (e *Engine) wantKey(now time.Time, peer mcdata.ID, keyID uint32) {
	p := &e.parking
	if i := slices.IndexFunc(p.wishes, func(w keyWish) bool { return w.peer == peer && w.keyID == keyID }); i >= 0 {
		p.wishes[i].needed = true
	} else if len(p.wishes) < maxKeyWishes {
		p.wishes = append(p.wishes, keyWish{peer: peer, keyID: keyID, at: now.Add(keyGrace), needed: true})
	}
}

func (e *Engine) pollParking(now time.Time) (next time.Time) {
	if slices.ContainsFunc(e.parking.wishes, func(w keyWish) bool { return timer.Due(w.at, now) }) {
		e.Retry(now) // which forgets the wishes of items that have expired
	}
	for i := range e.parking.wishes {
		w := &e.parking.wishes[i]
		if timer.Due(w.at, now) {
			w.at = now.Add(keyRequestEvery)
			e.fail(e.publishControl(now, itemKeyRequest, w.peer, binary.BigEndian.AppendUint32(nil, w.keyID)))
		}
		next = timer.Sooner(next, w.at)
	}
	return next
}

func (e *Engine) answerKeyRequest(now time.Time, from Signer, content []byte) error {
	if len(content) < 4 {
		return catchup.ErrMalformed
	}
	message, err := e.cfg.Keyring.KeyMessage(from, binary.BigEndian.Uint32(content), e.cfg.Host.Wall())
	if err != nil {
		return err
	}
	return e.publishControl(now, itemKeyMessage, from.ID, message)
}
