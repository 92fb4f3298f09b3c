package core_test

import (
	"crypto/sha256"
	"math/rand/v2"
	"net/netip"

	"github.com/google/uuid"

	"mcagent/internal/config"
	"mcagent/internal/keys"
	"mcagent/internal/store"
	"mcagent/mcdata"
	"mcagent/offnet/catchup"
	"mcagent/prose"
)

var strangerAddr = netip.MustParseAddr("169.254.9.9")

// standardDatagram is a message as another vendor's device, or an outsider, would send it.
func standardDatagram(m mcdata.Message) prose.Datagram {
	return datagramTo(mcdata.Port, must(mcdata.Encode(m)))
}

func datagramTo(port uint16, data []byte) prose.Datagram {
	return prose.Datagram{From: netip.AddrPortFrom(strangerAddr, port), To: netip.AddrPortFrom(netip.IPv4Unspecified(), port), Data: data}
}

// sds returns a text message that asks for a delivery report.
func (w *world) sds(from, to mcdata.ID, text string) *mcdata.SDS {
	m := &mcdata.SDS{Time: w.now, Conversation: w.newID(), ID: w.newID(), Sender: from, Recipient: to,
		Request: mcdata.RequestDelivery, Payloads: []mcdata.Payload{{Type: mcdata.Text, Data: []byte(text)}}}
	if to == crew || to == command {
		m.Group, m.Recipient = to, ""
	}
	return m
}

func (w *world) newID() uuid.UUID { return must(uuid.NewRandomFromReader(w.random)) }

// An insider has a member's bundle, and keeps to no procedure.
type insider struct {
	w      *world
	bundle *config.Bundle
	ring   *keys.Ring
}

func (w *world) insider(name string) *insider {
	b := bundleOf(w.authority, name)
	return &insider{w, b, must(keys.NewRing(b, keys.State{}, w.random, memo))}
}

// protect encrypts for a group or a user.
func (i *insider) protect(m mcdata.Message, to mcdata.ID) *mcdata.Protected {
	group := i.bundle.Group(to) != nil
	if p, err := i.ring.Protect(m, i.w.now, to, group); err == nil {
		return p
	}
	for _, job := range i.ring.Jobs() {
		job.Do()
		check(i.w.t, i.ring.Finish(job))
	}
	return must(i.ring.Protect(m, i.w.now, to, group))
}

// signed is a protected message on the standard port, under the insider's signature.
func (i *insider) signed(m mcdata.Message, to mcdata.ID) prose.Datagram {
	return standardDatagram(must(i.ring.SignProtected(i.protect(m, to))))
}

// item is a message in an item that names origin and bears the insider's signature.
func (i *insider) item(origin, to mcdata.ID, m mcdata.Message) prose.Datagram {
	return i.rawItem(origin, to, 0, must(m.AppendBinary(nil)))
}

func (i *insider) rawItem(origin, to mcdata.ID, kind byte, content []byte) prose.Datagram {
	now, audience := i.w.now, sha256.Sum256([]byte(to))
	e := catchup.New(now, catchup.Config{User: origin, Device: i.bundle.User.UserInfo, Storage: store.NewMemory(), Identity: i.ring,
		Limits: catchup.Limits{Retention: 1 << 50, Quota: 1 << 20}, Rand: rand.New(i.w.random), Backlog: func(prose.Class) int { return 0 }})
	e.SetUp(now, true)
	must(e.Publish(now, catchup.Item{Class: prose.Message, Born: now, Body: append(append([]byte{kind}, audience[:8]...), content...)}))
	return i.sealed(e.Poll(now).Frames[0].Data)
}

func (i *insider) sealed(frame []byte) prose.Datagram {
	return datagramTo(i.bundle.Sidelink.Port, i.ring.Seal([]byte{1, 1}, frame))
}
