package core_test

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/google/uuid"

	"mcagent/hal"
	"mcagent/internal/config"
	"mcagent/internal/core"
	"mcagent/mcdata"
)

func TestTS23282_7_9_4_EnhancedStatus(t *testing.T) {
	inBothModes(t, func(t *testing.T, w *world) {
		highest := func(b *config.Bundle) {
			b.Group(crew).Statuses = append(b.Group(crew).Statuses, config.Status{ID: math.MaxUint16, Name: "last"})
		}
		ada, bo := w.join("ada", highest), w.join("bo", highest)
		for given, want := range map[string]core.StatusValue{
			"Low-Air": {ID: 9, Name: "low-air", Trouble: true}, "3": {ID: 3, Name: "on-scene"}, "65535": {ID: 65535, Name: "last"},
		} {
			m := ada.send(core.Draft{To: "crew", Status: given})
			w.settle()
			equal(t, "status "+given, bo.message(m).Status, &want)
		}
	})
}

func TestTS23282_7_4_3_LocationCarriesItsAge(t *testing.T) {
	inBothModes(t, func(t *testing.T, w *world) {
		ada, bo := w.join("ada"), w.join("bo")
		must(ask(ada, ada.SetFix, hal.Fix{Latitude: -33.8568, Longitude: 151.2153, Altitude: new(12.0), Age: 10 * time.Second}))
		w.run(20 * time.Second)
		m := ada.send(core.Draft{To: "crew", Location: true})
		w.settle()
		p := bo.message(m).Position
		equal(t, "position", fmt.Sprintf("%.4f %.4f %.0f m, %.0f s, %v", p.Latitude, p.Longitude, *p.Altitude, p.Age, p.Stale),
			"-33.8568 151.2153 12 m, 33 s, false")
		w.run(30 * time.Second)
		equal(t, "stale", bo.message(m).Position.Stale, true)
		_, err := ask(ada, ada.SetFix, hal.Fix{Latitude: 91})
		refused(t, err, core.Invalid, "latitude")
	})
}

func TestCrewTablePutsTroubleAndTheMissingFirst(t *testing.T) {
	w := newWorld(t, protected())
	ada, bo, cy, dee := w.join("ada"), w.join("bo"), w.join("cy"), w.join("dee")
	cy.moveTo(48)
	cy.send(core.Draft{To: "crew", Status: "entering", Location: true})
	w.settle()
	cy.send(core.Draft{To: "crew", Status: "low-air"})
	dee.raise()
	w.settle()
	bo.away = true
	ada.restart()
	w.run(30 * time.Second)

	var rows []string
	for _, m := range must(ada.Crew("crew")) {
		row := m.ID.User()
		for _, c := range []struct {
			holds bool
			word  string
		}{{m.Alert != nil, "alert"}, {m.Status != nil && m.Status.Name == "low-air", "low-air"}, {m.Position != nil, "located"}, {m.Missing, "missing"}, {m.Self, "self"}} {
			if c.holds {
				row += " " + c.word
			}
		}
		rows = append(rows, row)
	}
	equal(t, "crew", rows, []string{"dee alert", "cy low-air located", "bo missing", "ada self"})
}

func (d *device) startRollCall() (call uuid.UUID) {
	d.turn(func() { call = must(d.StartRollCall("crew", "")) })
	return call
}

func (d *device) answer() (err error) {
	d.turn(func() { _, err = d.AnswerRollCall("", "") })
	return err
}

func (d *device) roll(want ...string) {
	d.w.t.Helper()
	var got []string
	for _, m := range must(d.RollCall("")).Members {
		got = append(got, m.ID.User()+" "+string(m.State))
	}
	equal(d.w.t, "roll call", got, want)
}

func TestRollCallCountsOnlyDeliberateAnswers(t *testing.T) {
	inBothModes(t, func(t *testing.T, w *world) {
		ada, bo, cy := w.join("ada"), w.join("bo"), w.join("cy")
		refused(t, bo.answer(), core.NotFound, "no roll call")
		call := ada.startRollCall()
		w.settle()
		check(t, bo.answer())
		cy.read(call)
		cy.send(core.Draft{ReplyTo: call.String(), Text: "Here."})
		w.settle()
		ada.crash()
		ada.roll("dee unconfirmed", "cy received", "bo answered")

		ada.startRollCall()
		w.settle()
		ada.roll("dee unconfirmed", "bo received", "cy received")
	})
}

func TestMemberWhoMayNotTransmitStillAnswersARollCall(t *testing.T) {
	inBothModes(t, func(t *testing.T, w *world) {
		only := func(b *config.Bundle) { b.Group(crew).Transmitters = ids("ada") }
		ada, bo := w.join("ada", only), w.join("bo", only)
		ada.startRollCall()
		w.settle()
		w.lose = onlyStandard // in a plain group, this form does not say that it is an answer
		check(t, bo.answer())
		w.settle()
		w.lose = nil
		w.meet()
		ada.roll("cy unconfirmed", "dee unconfirmed", "bo answered")
	})
}

func TestTS23282_7_4_3_3_ApplicationPayloadDoesNotNotifyTheUser(t *testing.T) {
	inBothModes(t, func(t *testing.T, w *world) {
		ada, bo := w.join("ada"), w.join("bo")
		since := bo.Status().Seq
		data := []mcdata.Payload{{Type: mcdata.Binary, Data: []byte{0, 1, 2}}}
		m := ada.send(core.Draft{To: "bo", Payloads: data, Application: mcdata.Application{ID: 7}, Metadata: "unit=bar"})
		ada.send(core.Draft{To: "crew", Payloads: data, Application: mcdata.Application{Extended: "urn:scba", URI: true}})
		w.settle()
		bo.shows()
		equal(t, "unread", bo.Status().Unread, 0)
		events, _ := bo.Events(since)
		for _, e := range events {
			equal(t, "event", e.Type, core.PayloadEvent)
		}
		ada.hasReceipts(m, "bo delivered")

		bo.crash()
		equal(t, "payloads by extended ID", len(bo.Payloads("urn:scba", core.Page{})), 1)
		got := bo.Payloads("7", core.Page{})[0]
		equal(t, "payload", got.Payloads, data)
		equal(t, "metadata", got.Metadata, "unit=bar")
		bo.read(m)
		equal(t, "payloads left", len(bo.Payloads("", core.Page{})), 1)
	})
}
