package core_test

import (
	"encoding/json"
	"testing"
	"time"

	"mcagent/internal/config"
	"mcagent/internal/core"
	"mcagent/mcdata"
	"mcagent/prose"
)

// target returns a device with a protected and a plain group, a message to report on and an alert.
func target(t testing.TB) (*world, *device) {
	w := newWorld(t, protected())
	ada := w.join("ada", func(b *config.Bundle) { b.Group(command).Protected = false })
	ada.say("crew", "mine")
	ada.raise()
	return w, ada
}

// survives checks that whatever a device has taken in can be shown, answered and loaded again.
func survives(t *testing.T, d *device) {
	for _, m := range d.history() {
		d.read(m.ID)
		_ = d.try(core.Draft{ReplyTo: m.ID.String(), Text: "x"}) // it may be refused, but must not panic
	}
	_ = d.answer()
	d.w.run(1500 * time.Millisecond)
	d.crash()
	events, _ := d.Events(0)
	must(json.Marshal(events))
	must(json.Marshal(must(d.Crew("crew"))))
	must(json.Marshal(must(d.Conversations(core.Page{}))))
	equal(t, "damage to the store", d.warning("store-damaged"), "")
}

// fuzzPort starts from what real devices send to a port.
func fuzzPort(f *testing.F, port uint16) {
	w, _ := target(f)
	bo := w.join("bo", func(b *config.Bundle) { b.Group(command).Protected = false })
	bo.say("command", "plain")
	bo.say("ada", "private")
	must(ask(bo, bo.RaiseAlert, "command"))
	w.settle()
	sizes := map[int]bool{}
	for _, sent := range w.air {
		if sent.from == bo && sent.To.Port() == port && !sizes[len(sent.Data)] {
			sizes[len(sent.Data)] = true
			f.Add(sent.Data)
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		_, ada := target(t)
		ada.hear(datagramTo(port, data))
		survives(t, ada)
	})
}

func FuzzStandardPort(f *testing.F)  { fuzzPort(f, mcdata.Port) }
func FuzzFleetPort(f *testing.F)     { fuzzPort(f, 8810) }
func FuzzDiscoveryPort(f *testing.F) { fuzzPort(f, 5353) }

// octets is a message whatever it holds.
type octets []byte

func (o octets) AppendBinary(b []byte) ([]byte, error) { return append(b, o...), nil }

// FuzzHostileMember sends content that passes every cryptographic check.
func FuzzHostileMember(f *testing.F) {
	ways := []func(*insider, []byte) prose.Datagram{
		func(bo *insider, b []byte) prose.Datagram { return bo.signed(octets(b), crew) },
		func(bo *insider, b []byte) prose.Datagram { return bo.signed(octets(b), id("ada")) },
		func(bo *insider, b []byte) prose.Datagram {
			return bo.item(id("bo"), crew, bo.protect(octets(b), crew))
		},
		func(bo *insider, b []byte) prose.Datagram { return bo.item(id("bo"), command, octets(b)) },
		func(bo *insider, b []byte) prose.Datagram { return bo.rawItem(id("bo"), id("ada"), b[0], b[1:]) },
		func(bo *insider, b []byte) prose.Datagram {
			return bo.rawItem(id("bo"), command, 1, append([]byte{0x15}, b...))
		},
		(*insider).sealed,
	}
	w, ada := target(f)
	mine := ada.history()[0].ID
	extension := mcdata.Extension{Priority: mcdata.Emergency, Purpose: mcdata.RollCall, ReportFrom: ids("ada"), Reason: "no",
		Position: &mcdata.Position{Latitude: 90, Age: 1 << 62}, Alert: w.newID(), Repeat: 1<<32 - 1}
	seeds := []mcdata.Message{
		&mcdata.Notification{Disposition: mcdata.Undelivered, ID: mine, Sender: id("bo"), Extension: extension},
		&mcdata.Alert{Type: mcdata.TypeAlert, Group: crew, User: id("bo"), Extension: extension},
		&mcdata.Alert{Type: mcdata.TypeAlertCancel, Group: crew, User: id("bo"), Sender: id("bo"), Extension: extension},
		append(octets{3}, w.insider("bo").protect(octets{7}, id("ada")).KeyMessage...),
		octets{2, 0x10, 0, 0, 0},
		append(octets(ada.bundle.Contacts[0].UserInfo[:]), 1, 3, 0, 0, 0, 3, 2, 0x80, 1, 4, 1, 0, 5, 1, 0),
	}
	for _, to := range []mcdata.ID{crew, command, id("ada")} {
		m := w.sds(id("bo"), to, "x")
		m.ReplyTo, m.Time, m.Extension = m.ID, time.Unix(1<<40-1, 0), extension
		seeds = append(seeds, m)
	}
	offer := w.sds(id("bo"), crew, "x")
	offer.Extension.File = &mcdata.FileOffer{Name: "../\xff", Size: 1 << 62, SHA256: make([]byte, 32), Key: make([]byte, 16), Ticket: []byte{1}}
	seeds = append(seeds, offer)
	for way := range ways {
		for _, m := range seeds {
			f.Add(uint8(way), must(m.AppendBinary(nil)))
		}
	}
	f.Fuzz(func(t *testing.T, way uint8, content []byte) {
		if len(content) == 0 || len(content) > 30_000 {
			t.Skip("no datagram holds this")
		}
		w, ada := target(t)
		ada.hear(ways[int(way)%len(ways)](w.insider("bo"), content))
		survives(t, ada)
	})
}
