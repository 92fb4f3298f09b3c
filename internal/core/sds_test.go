package core_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"mcagent/internal/config"
	"mcagent/internal/core"
	"mcagent/mcdata"
)

func TestTS23282_7_4_3_3_OneToOneSDS(t *testing.T) {
	inBothModes(t, func(t *testing.T, w *world) {
		ada, bo, cy := w.join("ada"), w.join("bo"), w.join("cy")
		m := ada.send(core.Draft{To: "Bo Lindqvist", Text: "Check the stairs", Receipt: new(mcdata.RequestBoth)})
		w.settle()
		bo.shows("Check the stairs")
		cy.shows()
		got := bo.message(m)
		equal(t, "parties", []mcdata.ID{got.From, got.To}, ids("ada", "bo"))
		equal(t, "path", got.Via, core.Direct)
		equal(t, "protected", got.Protected, bo.bundle.Profile.ProtectOneToOne)
		ada.hasReceipts(m, "bo delivered")
		equal(t, "state", ada.message(m).State, core.Confirmed)

		bo.read(m)
		w.settle()
		ada.hasReceipts(m, "bo read")
		equal(t, "unread", bo.Status().Unread, 0)
	})
}

func TestTS23282_7_4_3_4_GroupSDS(t *testing.T) {
	inBothModes(t, func(t *testing.T, w *world) {
		ada, bo, cy, eli := w.join("ada"), w.join("bo"), w.join("cy"), w.join("eli")
		m := ada.send(core.Draft{To: "crew", Text: "Water on", Receipt: new(mcdata.RequestBoth)})
		w.settle()
		cy.read(m)
		w.settle()
		bo.shows("Water on")
		eli.shows()
		ada.hasReceipts(m, "bo delivered", "cy read")
		equal(t, "unconfirmed", ada.message(m).Unconfirmed, ids("dee"))
		equal(t, "state", ada.message(m).State, core.Sent)
	})
}

func TestTS24282_12_3_OnlyTheRequestedReportsAreSent(t *testing.T) {
	inBothModes(t, func(t *testing.T, w *world) {
		ada, bo := w.join("ada"), w.join("bo")
		none := ada.send(core.Draft{To: "bo", Text: "none", Receipt: new(mcdata.RequestNone)})
		delivery := ada.say("bo", "delivery")
		read := ada.send(core.Draft{To: "bo", Text: "read", Receipt: new(mcdata.RequestRead)})
		w.settle()
		ada.hasReceipts(read)
		for _, m := range bo.history() {
			bo.read(m.ID)
		}
		w.settle()
		ada.hasReceipts(none)
		ada.hasReceipts(delivery, "bo delivered")
		ada.hasReceipts(read, "bo read")
	})
}

func TestTS24282_F_3_1_TimersAndCounters(t *testing.T) {
	custom := config.Default(mcdata.Handset).Timers
	custom.TFS1, custom.CFS1, custom.TFS2, custom.CFS2 = config.Duration(90*time.Millisecond), 3, config.Duration(25*time.Millisecond), 7
	for name, timers := range map[string]config.Timers{"default": config.Default(mcdata.Handset).Timers, "configured": custom} {
		t.Run(name, func(t *testing.T) {
			w, set := newWorld(t, plain()), func(b *config.Bundle) { b.Timers = timers }
			ada, bo := w.join("ada", set), w.join("bo", set)
			w.lose = onlyStandard
			air := w.record(func() { ada.say("crew", "Hi"); w.run(time.Second) })

			messages, reports := sentBy[*mcdata.SDS](ada, air), sentBy[*mcdata.Notification](bo, air)
			repeats(t, messages, timers.CFS1, time.Duration(timers.TFS1))
			repeats(t, reports, timers.CFS2, time.Duration(timers.TFS2))
			equal(t, "last copy", messages[len(messages)-1].Data, messages[0].Data)
			equal(t, "message's address", messages[0].To.Addr(), ada.bundle.Group(crew).Address)
			equal(t, "report's address", reports[0].To.Addr(), ada.addr)
		})
	}
}

func TestTS24282_F_3_1_TFS3JoinsDeliveredAndRead(t *testing.T) {
	const tfs3 = 400 * time.Millisecond
	for readAfter, want := range map[time.Duration][]mcdata.Disposition{
		tfs3 - 50*time.Millisecond: {mcdata.DeliveredAndRead},
		tfs3 + 50*time.Millisecond: {mcdata.Delivered, mcdata.Read},
	} {
		w := newWorld(t, plain())
		ada, bo := w.join("ada"), w.join("bo", func(b *config.Bundle) { b.Timers.TFS3, b.Timers.CFS2 = config.Duration(tfs3), 1 })
		m := ada.send(core.Draft{To: "bo", Text: "Hi", Receipt: new(mcdata.RequestBoth)})
		air := w.record(func() { w.run(readAfter); bo.read(m); w.settle() })
		var got []mcdata.Disposition
		for _, report := range sentBy[*mcdata.Notification](bo, air) {
			got = append(got, report.m.Disposition)
		}
		equal(t, fmt.Sprint("reports when read after ", readAfter), got, want)
		ada.hasReceipts(m, "bo read")
	}
}

func TestTS23282_7_8_3_Conversations(t *testing.T) {
	for to, with := range map[string]mcdata.ID{"bo": id("ada"), "crew": crew} {
		w := newWorld(t, protected())
		ada, bo := w.join("ada"), w.join("bo")
		question := ada.say(to, "Floor?")
		ada.say(to, "Another matter")
		w.settle()
		answer := bo.send(core.Draft{ReplyTo: question.String()[:8], Text: "Third"})
		w.settle()
		thread := ada.message(question).Conversation
		ada.send(core.Draft{Conversation: thread, Text: "Coming"})
		w.settle()

		equal(t, "reply to", ada.message(answer).ReplyTo, &question)
		list := must(bo.Conversations(core.Page{}))
		if len(list) != 2 {
			t.Fatalf("bo has %d conversations, want 2", len(list))
		}
		c := list[1]
		equal(t, "latest conversation", fmt.Sprintln(c.ID, c.With, c.Messages, c.Unread, c.Last.Text), fmt.Sprintln(thread, with, 3, 2, "Coming"))
		equal(t, "its messages", len(must(bo.Messages(core.Page{Conversation: thread.String()}))), 3)
	}
}

func TestTS24282_9_3_2_DuplicateIsShownOnceAndReportedAgain(t *testing.T) {
	w := newWorld(t, plain())
	bo := w.join("bo")
	m := w.sds(id("vendor"), id("bo"), "Hi")
	for _, before := range []func(){func() {}, func() {}, bo.restart, bo.crash} {
		before()
		air := w.record(func() { bo.hear(standardDatagram(m), standardDatagram(m)); w.settle() })
		reports := sentBy[*mcdata.Notification](bo, air)
		repeats(t, reports, 5, 40*time.Millisecond)
		equal(t, "report", *reports[0].m, mcdata.Notification{Disposition: mcdata.Delivered, Time: reports[0].m.Time,
			Conversation: m.Conversation, ID: m.ID, Sender: id("bo")})
		equal(t, "its address", reports[0].To.Addr(), strangerAddr)
		bo.shows("Hi")
	}
}

func TestEitherPortAloneCarriesAMessage(t *testing.T) {
	inBothModes(t, func(_ *testing.T, w *world) {
		ada, bo := w.join("ada"), w.join("bo")
		w.lose = onlyItems
		ada.say("crew", "group item")
		ada.say("bo", "private item")
		w.settle()
		w.lose = onlyStandard
		ada.say("crew", "group datagram")
		ada.say("bo", "private datagram")
		w.settle()
		bo.shows("group item", "private item", "group datagram", "private datagram")
		w.lose = nil
		w.meet()
		bo.shows("group item", "private item", "group datagram", "private datagram")
	})
}

func TestOutboxWaitsForTheRecipientAcrossACrash(t *testing.T) {
	inBothModes(t, func(t *testing.T, w *world) {
		ada := w.join("ada")
		m := ada.say("bo", "When you get here")
		w.run(time.Minute)
		ada.crash()
		equal(t, "unconfirmed", ada.message(m).Unconfirmed, ids("bo"))
		bo := w.join("bo")
		w.settle()
		bo.shows("When you get here")
		equal(t, "late", bo.message(m).Late, true)
		ada.hasReceipts(m, "bo delivered")
	})
}

func TestOutboxWaitsForTheSidelinkAcrossACrash(t *testing.T) {
	w := newWorld(t, protected())
	ada, bo := w.join("ada"), w.join("bo")
	ada.setLink(false)
	m := ada.say("crew", "one")
	ada.say("crew", "two")
	w.settle()
	equal(t, "state", ada.message(m).State, core.Queued)
	ada.crash()
	w.settle()
	bo.shows("one", "two")
	equal(t, "outbox", ada.Status().Outbox, 0)
}

func TestUnconfirmedMessageExpiresVisiblyAndALateReportCounts(t *testing.T) {
	w := newWorld(t, plain())
	ada := w.join("ada", keepAMinute)
	m := ada.say("bo", "Anybody?")
	w.run(2 * time.Minute)
	equal(t, "state", ada.message(m).State, core.Expired)
	ada.hear(standardDatagram(&mcdata.Notification{Disposition: mcdata.Delivered, ID: m, Sender: id("bo")}))
	equal(t, "state after a report", ada.message(m).State, core.Confirmed)
}

func TestReportThatWasOwedAtACrashIsSent(t *testing.T) {
	w := newWorld(t, protected())
	ada, bo := w.join("ada"), w.join("bo")
	m := ada.send(core.Draft{To: "crew", Text: "Hi", Receipt: new(mcdata.RequestBoth)})
	w.run(20 * time.Millisecond) // within TFS3
	bo.shows("Hi")
	bo.crash()
	w.settle()
	ada.hasReceipts(m, "bo delivered")
}

func TestTS23282_7_4_3_4_SelectiveReports(t *testing.T) {
	inBothModes(t, func(t *testing.T, w *world) {
		ada, bo, _, _ := w.join("ada"), w.join("bo"), w.join("cy"), w.join("dee")
		m := ada.send(core.Draft{To: "crew", Text: "Officers report", ReceiptFrom: []string{"cy", "dee"}})
		w.settle()
		bo.shows("Officers report")
		ada.hasReceipts(m, "cy delivered", "dee delivered")
		equal(t, "state", ada.message(m).State, core.Confirmed)
		refused(t, ada.try(core.Draft{To: "crew", Text: "x", ReceiptFrom: []string{"eli"}}), core.NotFound, "bo, cy, dee")
		refused(t, ada.try(core.Draft{To: "bo", Text: "x", ReceiptFrom: []string{"bo"}}), core.Invalid, "group")
	})
}

func TestTS23282_7_16_Discovery(t *testing.T) {
	w := newWorld(t, protected())
	ada, bo := w.join("ada"), w.join("bo")
	equal(t, "found", ada.sees(bo) && bo.sees(ada), true)
	bo.away = true
	w.run(20 * time.Second)
	equal(t, "present after 20 s of silence", ada.sees(bo), false)
	ada.restart()
	equal(t, "last heard after a restart", ada.Peers()[0].LastHeard, nil)
}

func TestBadDraftsAreRefusedWithTheCause(t *testing.T) {
	ada := newWorld(t, protected()).join("ada")
	for _, c := range []struct {
		draft  core.Draft
		code   core.ErrorCode
		naming string
	}{
		{core.Draft{To: "nobody", Text: "x"}, core.NotFound, "crew, command"},
		{core.Draft{To: "ladder", Text: "x"}, core.Forbidden, "not a member"},
		{core.Draft{To: "ada", Text: "x"}, core.Invalid, "own user"},
		{core.Draft{To: "bo"}, core.Invalid, "empty"},
		{core.Draft{To: "bo", Text: "\xff"}, core.Invalid, "UTF-8"},
		{core.Draft{ReplyTo: "abc", Text: "x"}, core.NotFound, "abc"},
		{core.Draft{To: "bo", Text: "x", Priority: mcdata.ImminentPeril}, core.Invalid, "groups only"},
		{core.Draft{To: "crew", Location: true}, core.Unavailable, "position.source"},
		{core.Draft{To: "crew", Status: "asleep"}, core.NotFound, "low-air (9)"},
		{core.Draft{To: "bo", Status: "low-air"}, core.Invalid, "group"},
	} {
		refused(t, ada.try(c.draft), c.code, c.naming)
	}
	ada.shows()
}

func TestAnyCommitMayFail(t *testing.T) {
	for n, failed := 1, true; failed; n++ {
		t.Run(fmt.Sprint(n), func(t *testing.T) {
			w := newWorld(t, protected())
			ada, bo := w.join("ada"), w.join("bo")
			w.meet(ada, bo)
			commits := 0
			for _, d := range []*device{ada, bo} {
				d.store.Fault = func() error {
					if commits++; commits == n {
						return errors.New("no space left on device")
					}
					return nil
				}
			}
			accepted := map[uuid.UUID]*device{}
			for _, d := range []*device{ada, bo, ada} {
				m := d.say("crew", "report")
				if _, err := d.Sent(m); err == nil {
					accepted[m] = d
				}
				w.run(200 * time.Millisecond)
			}
			failed = commits >= n
			ada.crash()
			bo.crash()
			for m, sender := range accepted {
				if len(sender.message(m).Receipts) > 0 {
					equal(t, "both have what was reported", ada.message(m).ID, bo.message(m).ID)
				}
			}
			w.run(30 * time.Second)
			equal(t, "histories", []int{len(ada.history()), len(bo.history())}, []int{len(accepted), len(accepted)})
		})
	}
}

func TestEmergencyThatMemoryHadNoRoomForComesLater(t *testing.T) {
	w := newWorld(t, protected())
	ada, bo := w.join("ada"), w.join("bo")
	bo.store.Fault = func() error { return errors.New("no room") }
	bo.turn(func() { bo.store.SetRefreshToken("", strings.Repeat("x", 17<<20)) })
	m := ada.send(core.Draft{To: "bo", Text: "mayday", Priority: mcdata.Emergency})
	w.settle()
	bo.shows()
	bo.store.Fault = nil
	w.meet()
	bo.shows("mayday")
	ada.hasReceipts(m, "bo delivered")
}
