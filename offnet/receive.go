package offnet

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"slices"
	"time"

	"mcagent/internal/fleetwire"
	"mcagent/internal/timer"
	"mcagent/mcdata"
	"mcagent/offnet/catchup"
	"mcagent/prose"
)

// Anybody can send to the standard port, so the signatures checked for it are
// rationed. What is shed there still arrives as an item.
const (
	verifyEvery = 2 * time.Millisecond
	verifyBurst = 500 * time.Millisecond
	maxVerified = 1024
)

// verified remembers the protected messages whose signatures were good, so that
// their further copies cost nothing.
type verified struct {
	recent, older map[[sha256.Size]byte]bool
	budget        timer.Budget
}

func fingerprint(p *mcdata.Protected) [sha256.Size]byte {
	return sha256.Sum256(append(p.AssociatedData(), p.Ciphertext...))
}

func (v *verified) has(p *mcdata.Protected) bool {
	sum := fingerprint(p)
	return v.recent[sum] || v.older[sum]
}

func (v *verified) add(p *mcdata.Protected) {
	if v.recent == nil || len(v.recent) >= maxVerified {
		v.recent, v.older = map[[sha256.Size]byte]bool{}, v.recent
	}
	v.recent[fingerprint(p)] = true
}

// Receive takes a datagram from the standard port or the fleet's. An error says
// why it, or a part of it, was dropped.
func (e *Engine) Receive(now time.Time, d prose.Datagram) error {
	if d.To.Port() == mcdata.Port {
		return e.receiveStandard(now, d)
	}
	header := frameHeader()
	switch {
	case len(d.Data) < len(header) || d.Data[0] < fleetwire.Version:
		return catchup.ErrMalformed
	case !bytes.HasPrefix(d.Data, header):
		return ErrNewerFrame
	}
	frame, err := e.cfg.Keyring.Open(header, d.Data[len(header):])
	if err != nil {
		return err
	}
	from, items, err := e.catchup.Receive(now, frame)
	e.out.Sightings = append(e.out.Sightings, Sighting{Device: from, Addr: d.From.Addr(), Born: now, Hops: 1})
	return errors.Join(err, e.takeItems(now, items))
}

// takeItems acts on items that are new and authentic.
func (e *Engine) takeItems(now time.Time, items []catchup.Item) (err error) {
	for _, it := range items {
		e.noteTicket(it)
		if roll, ok := RollIn(it); ok {
			e.out.Rolls = append(e.out.Rolls, roll)
		}
		e.crossing.opened = nil
		refused := e.receiveItem(now, it)
		if !it.Inserted {
			e.out.Sightings = append(e.out.Sightings, Sighting{User: it.Origin, Born: it.Born, Hops: it.Hops})
			e.noteFresh(it, e.crossing.opened)
		}
		if awaitsKey(refused) && !it.Fleeting {
			refused = e.park(it.Key, refused)
		}
		err = errors.Join(err, refused)
	}
	if slices.ContainsFunc(items, func(it catchup.Item) bool { return bytes.HasPrefix(it.Body, []byte{itemEnclosure}) }) {
		e.Retry(now)
	}
	return err
}

func (e *Engine) receiveStandard(now time.Time, d prose.Datagram) error {
	m, err := mcdata.Decode(d.Data)
	if err != nil {
		return err
	}
	a := Arrival{Born: now, Hops: 1, Addr: d.From.Addr()}
	switch m := m.(type) {
	case *mcdata.Protected:
		return ErrForged // a group key proves membership only, so a signature is required
	case *mcdata.Signed:
		err := e.receiveSigned(now, m, a)
		if errors.Is(err, ErrKeyPending) {
			return e.parkDatagram(m, a)
		}
		return err
	}
	a.Message, a.Bare, a.datagram = foreign(m), true, bytes.Clone(d.Data)
	if err := e.deliver(now, a); err != nil {
		return err
	}
	if sender := mcdata.Sender(m); sender != "" {
		e.out.Sightings = append(e.out.Sightings, Sighting{User: sender, Addr: a.Addr, Born: now, Hops: 1})
	}
	return nil
}

// foreign discards what looked like our extension in a standard message, where
// those IEIs can only be somebody else's.
func foreign(m mcdata.Message) mcdata.Message {
	if sds, ok := m.(*mcdata.SDS); ok {
		sds.Extension = mcdata.Extension{}
		return sds
	}
	return mcdata.Standard(m)
}

// receiveSigned makes the cheap checks first: the key ID, then the tag, then the signature.
func (e *Engine) receiveSigned(now time.Time, s *mcdata.Signed, a Arrival) (err error) {
	ration := func() bool { return e.verified.budget.Allow(now, verifyEvery, verifyBurst) }
	known := e.verified.has(s.Payload)
	if !known && s.Payload.KeyMessage != nil && !ration() {
		return ErrOverload
	}
	claimant := e.cfg.Keyring.Claimant(s)
	if a.Message, a.Group, err = e.cfg.Keyring.Unprotect(s.Payload, claimant); err != nil {
		return err
	}
	if !known {
		if !ration() {
			return ErrOverload
		}
		if err := e.cfg.Keyring.VerifySigned(s, mcdata.Sender(a.Message)); err != nil {
			return err
		}
		e.verified.add(s.Payload)
	}
	a.Protected = true
	return e.deliver(now, a)
}

// addressee returns which of this device's names an item is for, or "".
func (e *Engine) addressee(tag audience) mcdata.ID {
	if tag == audienceOf(e.cfg.User) {
		return e.cfg.User
	}
	for id := range e.cfg.Settings.Groups {
		if tag == audienceOf(id) {
			return id
		}
	}
	return ""
}

func (e *Engine) receiveItem(now time.Time, it catchup.Item) error {
	if len(it.Body) < bodyHeader {
		return catchup.ErrMalformed
	}
	to := e.addressee(audience(it.Body[1:]))
	if to == "" {
		return nil // ours only to carry
	}
	from, content := Signer{it.Origin, it.Generation}, it.Body[bodyHeader:]
	a := Arrival{Born: it.Born, Hops: it.Hops, Network: it.Inserted}
	switch it.Body[0] {
	case itemMessage:
		return e.receiveMessageItem(now, from, to, content, a)
	case itemOffer:
		_, message := cutTicket(content)
		return e.receiveMessageItem(now, from, to, message, a)
	case itemWitnessed:
		return e.receiveWitnessed(now, to, content, a)
	case itemPing:
		return e.answerPing(now, it, content)
	case itemEcho:
		return e.receiveEcho(it, content)
	case itemKeyRequest:
		return e.answerKeyRequest(now, from, content)
	case itemKeyMessage:
		return e.cfg.Keyring.TakeKeyMessage(from, content)
	case itemNotice:
		return e.receiveNotice(now, from, content, it.Born)
	}
	return nil
}

func (e *Engine) receiveMessageItem(now time.Time, from Signer, to mcdata.ID, content []byte, a Arrival) (err error) {
	if a.Message, err = mcdata.DecodeMessage(content); err != nil {
		return err
	}
	p, protected := a.Message.(*mcdata.Protected)
	if protected {
		a.Message, a.Group, err = e.cfg.Keyring.Unprotect(p, from)
		if errors.Is(err, ErrUnknownKey) && e.cfg.Settings.Groups[to].Adhoc {
			return nil // from before we joined or after we left, or else it is read again with its key
		}
		if errors.Is(err, ErrUnknownKey) && to == e.cfg.User {
			e.wantKey(now, from.ID, p.KeyID)
		}
		if err != nil {
			return err
		}
	}
	if mcdata.Sender(a.Message) != from.ID {
		return ErrForged
	}
	e.crossing.opened = a.Message
	if a.Protected = protected; protected {
		e.verified.add(p)
	}
	return e.deliver(now, a)
}

// deliver checks that a message is for us and came as its audience requires.
func (e *Engine) deliver(now time.Time, a Arrival) error {
	switch m := a.Message.(type) {
	case *mcdata.SDS:
		if err := e.admit(a, m.Group, m.Recipient); err != nil {
			return err
		}
		if a.datagram == nil {
			e.witnesses.cancel(m.ID)
		}
	case *mcdata.Notification:
		// Where some traffic is plain, the message that it answers decides whether it may be.
		if !a.Protected && !a.Vouched && e.protectsAll() {
			return ErrUnprotected
		}
		if m.Recipient != "" && m.Recipient != e.cfg.User {
			return nil
		}
	case *mcdata.Alert:
		if err := e.admit(a, m.Group, ""); err != nil && (!a.Vouched || !errors.Is(err, ErrUnprotected)) {
			return err
		}
		return e.receiveAlert(now, m, a)
	default:
		return mcdata.ErrUnknownType
	}
	e.out.Arrivals = append(e.out.Arrivals, a)
	return nil
}

func (e *Engine) admit(a Arrival, group, recipient mcdata.ID) error {
	_, member := e.cfg.Settings.Groups[group]
	switch {
	case group != "" && !member, group == "" && recipient != e.cfg.User:
		return ErrNotForUs
	case a.Protected && a.Group != group:
		return ErrForged
	case !a.Protected && e.protects(group, group != ""):
		return ErrUnprotected
	}
	return nil
}
