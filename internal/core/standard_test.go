package core_test

import (
	"testing"
	"time"

	"mcagent/internal/config"
	"mcagent/internal/core"
	"mcagent/mcdata"
	"mcagent/prose"
)

// These tests have a device of another vendor, which speaks only TS 24.282.

var vendor = id("vendor")

func vendorAlert(t mcdata.Type, user mcdata.ID) prose.Datagram {
	return standardDatagram(&mcdata.Alert{Type: t, Group: crew, User: user, Sender: vendor})
}

func TestStandardPortCarriesNoElementOfOurs(t *testing.T) {
	w := newWorld(t, plain())
	ada, bo := w.join("ada"), w.join("bo", refuseContent(mcdata.Location))
	ada.moveTo(48)
	ada.send(core.Draft{To: "crew", Text: "x", Priority: mcdata.Emergency, Location: true, Metadata: "m", ReceiptFrom: []string{"bo"}})
	ada.raise()
	w.settle()
	ada.cancel("")
	w.settle()
	all := append(sentBy[mcdata.Message](ada, w.air), sentBy[mcdata.Message](bo, w.air)...)
	if len(all) < 20 {
		t.Fatalf("only %d standard datagrams were sent", len(all))
	}
	for _, sent := range all {
		equal(t, "datagram", sent.Data, must(mcdata.Encode(mcdata.Standard(sent.m))))
	}
	if ada.warning("plain") == "" {
		t.Error("no warning of plain groups")
	}
}

func TestStandardDeviceGetsAWaitingMessageWhenItSpeaks(t *testing.T) {
	w := newWorld(t, plain())
	ada := w.join("ada", func(b *config.Bundle) { b.Contacts = append(b.Contacts, config.Contact{ID: vendor}) })
	m := ada.say("vendor", "Call in")
	w.settle()
	ada.restart()
	air := w.record(func() { ada.hear(standardDatagram(w.sds(vendor, crew, "Arrived"))); w.settle() })
	sent := sentBy[*mcdata.SDS](ada, air)
	repeats(t, sent, 5, 40*time.Millisecond)
	equal(t, "address", sent[0].To.Addr(), strangerAddr)

	// Some implementations leave their name out of a report.
	report := standardDatagram(&mcdata.Notification{Disposition: mcdata.Delivered, ID: m, Sender: vendor})
	report.Data = report.Data[:40]
	ada.hear(report)
	ada.hasReceipts(m, "vendor delivered")
}

func TestStandardDevicesGroupMessageIsCaughtUp(t *testing.T) {
	w := newWorld(t, plain())
	ada, bo := w.join("ada"), w.join("bo")
	m := w.sds(vendor, crew, "Only Ada heard this")
	ada.hear(standardDatagram(m))
	w.settle()
	bo.shows("Only Ada heard this")
	equal(t, "path", bo.message(m.ID).Via, core.Relayed)
}

func TestSignedFormAddsWhatAWitnessedOneLeftOut(t *testing.T) {
	w := newWorld(t, plain())
	ada, bo := w.join("ada"), w.join("bo")
	m := w.sds(id("cy"), crew, "Floor is going")
	ada.hear(standardDatagram(m))
	w.settle()
	m.Extension.Priority = mcdata.Emergency
	bo.hear(w.insider("cy").item(id("cy"), crew, m))
	bo.shows("Floor is going")
	equal(t, "priority", bo.message(m.ID).Priority, mcdata.Emergency)
}

func TestTS24282_16_3_StandardDevicesAlert(t *testing.T) {
	w := newWorld(t, plain())
	ada := w.join("ada")
	air := w.record(func() {
		for range 3 {
			ada.hear(vendorAlert(mcdata.TypeAlert, vendor))
			w.settle()
		}
		ada.lists("vendor active")
		ada.hear(vendorAlert(mcdata.TypeAlertCancel, vendor))
		ada.hear(vendorAlert(mcdata.TypeAlert, vendor)) // a copy that the cancel overtook
		w.settle()
	})
	ada.lists("vendor cancelled")
	var answers []mcdata.Type
	for _, sent := range sentBy[*mcdata.Alert](ada, air) {
		answers = append(answers, sent.m.Type)
	}
	equal(t, "answers", answers, []mcdata.Type{mcdata.TypeAlertAck, mcdata.TypeAlertCancelAck})
	ada.hear(vendorAlert(mcdata.TypeAlert, vendor))
	ada.lists("vendor active", "vendor cancelled")
}

func TestTS24282_16_3_StandardDeviceAcknowledgesOurAlert(t *testing.T) {
	w := newWorld(t, plain())
	ada := w.join("ada")
	ada.raise()
	ada.hear(vendorAlert(mcdata.TypeAlertAck, id("ada")))
	equal(t, "acknowledged", ada.Alerts(false)[0].Acknowledged, []mcdata.ID{vendor})
	ada.cancel("")
	w.settle()
	ada.hear(vendorAlert(mcdata.TypeAlertCancelAck, id("ada")))
	equal(t, "cancels after the acknowledgement", len(sentBy[*mcdata.Alert](ada, w.record(func() { w.run(time.Minute) }))), 0)
}
