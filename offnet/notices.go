package offnet

import (
	"encoding/binary"
	"errors"
	"time"

	"mcagent/mcdata"
	"mcagent/offnet/catchup"
	"mcagent/prose"
)

const (
	// noticeType is the inner type of a protected notice. TS 24.282 assigns it to nothing.
	noticeType = 0x3F
	secretSize = 16
	// referenceSize is that of an enclosure's log, number and secret.
	referenceSize = 8 + 4 + secretSize
)

// A Notice is a word from one user's device to another's, which forms or changes an
// ad hoc group. It is always under their PCK. What is long, and the same for many
// recipients, is its enclosure: one item for all of them, under the notice's secret.
type Notice struct {
	From      mcdata.ID `json:"-"` // set on arrival
	Born      time.Time `json:"born"`
	Text      []byte    `json:"text"`
	Secret    []byte    `json:"secret,omitempty"` // 16 octets, given only with an enclosure
	Enclosure []byte    `json:"enclosure,omitempty"`
	// Posted is the enclosure's item, once [Engine.SendNotice] has made it.
	Posted catchup.Key `json:"posted,omitzero"`
}

// SendNotice hands a notice for one user to catch-up. With [ErrBusy] or
// [ErrKeyPending] the caller keeps it, as this call leaves it, for later.
func (e *Engine) SendNotice(now time.Time, to mcdata.ID, n *Notice) (err error) {
	if !e.catchup.Room(prose.Control) {
		return ErrBusy
	}
	publish := func(kind byte, to mcdata.ID, content []byte) (catchup.Key, error) {
		return e.catchup.Publish(now, catchup.Item{Class: prose.Control, Body: itemBody(kind, to, content), Born: n.Born})
	}
	plain := []byte{noticeType, 0}
	if n.Secret != nil {
		if n.Posted.Seq == 0 {
			if n.Posted, err = publish(itemEnclosure, "", e.cfg.Keyring.Enclose(n.Secret, n.Enclosure)); err != nil {
				return err
			}
		}
		plain = binary.BigEndian.AppendUint64([]byte{noticeType, referenceSize}, uint64(n.Posted.Log))
		plain = append(binary.BigEndian.AppendUint32(plain, n.Posted.Seq), n.Secret...)
	}
	p, err := e.cfg.Keyring.ProtectPrivate(append(plain, n.Text...), e.cfg.Host.Wall(), to)
	if err != nil {
		return err
	}
	content, err := p.AppendBinary(nil)
	if err == nil {
		_, err = publish(itemNotice, to, content)
	}
	return err
}

func (e *Engine) receiveNotice(now time.Time, from Signer, content []byte, born time.Time) error {
	p, err := mcdata.DecodeProtected(content)
	if err != nil {
		return err
	}
	plain, err := e.cfg.Keyring.UnprotectPrivate(p, from)
	if errors.Is(err, ErrUnknownKey) {
		e.wantKey(now, from.ID, p.KeyID)
	}
	if err != nil {
		return err
	}
	if len(plain) < 2 || plain[0] != noticeType || plain[1] != 0 && plain[1] != referenceSize || len(plain) < 2+int(plain[1]) {
		return catchup.ErrMalformed
	}
	reference := plain[2 : 2+plain[1]]
	n := Notice{From: from.ID, Born: born, Text: plain[2+len(reference):]}
	if len(reference) > 0 {
		n.Posted = catchup.Key{Log: catchup.LogID(binary.BigEndian.Uint64(reference)), Seq: binary.BigEndian.Uint32(reference[8:])}
		n.Secret = reference[referenceSize-secretSize:]
		it, held := e.catchup.Item(n.Posted)
		switch {
		case !held:
			return ErrKeyPending // the enclosure's arrival makes us try again
		case it.Origin != from.ID || len(it.Body) < bodyHeader || it.Body[0] != itemEnclosure:
			return ErrForged
		}
		if n.Enclosure, err = e.cfg.Keyring.Disclose(n.Secret, it.Body[bodyHeader:]); err != nil {
			return err
		}
	}
	e.out.Notices = append(e.out.Notices, n)
	return nil
}

// Reread receives again what is held for an ad hoc group. Call it when the group
// has gained a key, since its messages can overtake the notice that brings one.
func (e *Engine) Reread(now time.Time, group mcdata.ID) {
	for _, it := range e.heldFor(group) {
		e.fail(e.receiveItem(now, it))
	}
}
