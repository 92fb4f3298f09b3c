package core_test

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"mcagent/internal/config"
	"mcagent/internal/core"
	"mcagent/mcdata"
	"mcagent/prose"
)

func emergencyFrames(recording []frame) int {
	return len(slices.DeleteFunc(recording, func(f frame) bool { return f.Class != prose.Emergency }))
}

func TestTS23282_7_10_AlertIsRaisedAcknowledgedAndCancelled(t *testing.T) {
	inBothModes(t, func(t *testing.T, w *world) {
		ada, bo, _, eli := w.join("ada"), w.join("bo"), w.join("cy"), w.join("eli")
		ada.raise()
		w.run(10 * time.Millisecond)
		bo.lists("ada active")
		equal(t, "group", bo.Alerts(false)[0].Group, crew)
		equal(t, "position", bo.Alerts(false)[0].Position, nil)
		w.settle()
		equal(t, "acknowledged", sorted(ada.Alerts(false)[0].Acknowledged), ids("bo", "cy"))
		equal(t, "emergency state", ada.Status().Emergency, true)
		eli.lists()
		bo.shows()

		ada.cancel("")
		w.settle()
		bo.lists("ada cancelled")
		equal(t, "cancel acknowledged", sorted(ada.Alerts(true)[0].CancelAcknowledged), ids("bo", "cy"))
		equal(t, "emergency state", ada.Status().Emergency, false)
		equal(t, "later emergency frames", emergencyFrames(w.record(func() { w.run(time.Minute) })), 0)
		_, err := ask(ada, ada.CancelAlert, "")
		refused(t, err, core.NotFound, "no active alert")
	})
}

func TestTS24282_16_3_AlertGoesInABurstAndThenEveryTFE2(t *testing.T) {
	w := newWorld(t, plain())
	ada := w.join("ada", func(b *config.Bundle) { b.Timers.TFE2 = config.Duration(2 * time.Second) })
	burst := w.record(func() { ada.raise(); w.run(time.Second) })
	repeats(t, sentBy[*mcdata.Alert](ada, burst), 5, 40*time.Millisecond)
	repeats(t, sentBy[*mcdata.Alert](ada, w.record(func() { w.run(10 * time.Second) })), 5, 2*time.Second)
}

func TestAlertFollowsThePositionAndSilenceNeverClearsIt(t *testing.T) {
	inBothModes(t, func(t *testing.T, w *world) {
		ada, bo := w.join("ada"), w.join("bo")
		ada.moveTo(48)
		ada.raise()
		w.settle()
		ada.moveTo(49)
		w.settle()
		equal(t, "latitude", math.Round(bo.Alerts(false)[0].Position.Latitude), 49)

		ada.away = true
		w.run(25 * time.Second)
		equal(t, "silent before TFE1", bo.Alerts(false)[0].Silent, false)
		w.run(10 * time.Minute)
		bo.crash()
		bo.lists("ada active")
		equal(t, "silent and stale", bo.Alerts(false)[0].Silent && bo.Alerts(false)[0].Position.Stale, true)
		ada.crash()
		w.meet(ada)
		bo.lists("ada active")
		equal(t, "silent when heard again", bo.Alerts(false)[0].Silent, false)
	})
}

func TestCancelIsRepeatedUntilAcknowledged(t *testing.T) {
	inBothModes(t, func(t *testing.T, w *world) {
		ada, bo, _ := w.join("ada"), w.join("bo"), w.join("cy")
		ada.raise()
		w.settle()
		bo.away = true
		ada.cancel("")
		w.settle()
		ada.crash()
		if n := emergencyFrames(w.record(func() { w.run(20 * time.Second) })); n < 4 {
			t.Errorf("%d repeats while bo had not acknowledged", n)
		}
		w.meet(bo)
		bo.lists("ada cancelled")
		equal(t, "later emergency frames", emergencyFrames(w.record(func() { w.run(2 * time.Minute) })), 0)
	})
}

func TestTS23282_7_10_CancelForAnotherUser(t *testing.T) {
	inBothModes(t, func(t *testing.T, w *world) {
		ada, bo, dee := w.join("ada"), w.join("bo"), w.join("dee")
		ada.raise()
		w.settle()
		_, err := ask(bo, bo.CancelAlert, "ada")
		refused(t, err, core.Forbidden, "allow_cancel_any_alert")

		bo.load(func(b *config.Bundle) { b.Profile.CancelAnyAlert = true }) // which no other bundle says
		bo.cancel("ada")
		w.settle()
		ada.lists("ada active")
		dee.lists("ada active")
		dee.dropped("forbidden")

		dee.cancel("ada")
		w.settle()
		ada.lists("ada cancelled")
		equal(t, "cancelled by", ada.Alerts(true)[0].CancelledBy, dee.id())
		equal(t, "emergency state", ada.Status().Emergency, false)
	})
}

func TestTwoWhoCancelAtOnceBothFallSilent(t *testing.T) {
	w := newWorld(t, protected())
	ada, dee := w.join("ada"), w.join("dee")
	ada.raise()
	w.settle()
	ada.cancel("")
	dee.cancel("ada")
	w.settle()
	equal(t, "later emergency frames", emergencyFrames(w.record(func() { w.run(time.Minute) })), 0)
}

func TestReplayedAlertsAndCancelsChangeNothing(t *testing.T) {
	w := newWorld(t, protected())
	ada, bo := w.join("ada"), w.join("bo")
	alert := w.record(func() { ada.raise(); w.run(12 * time.Second) })
	cancel := w.record(func() { ada.cancel(""); w.settle() })
	bo.crash()
	bo.replay(alert)
	bo.lists("ada cancelled")

	second := w.record(func() { ada.raise(); w.run(12 * time.Second) })
	bo.replay(cancel)
	ada.replay(cancel)
	w.settle()
	bo.lists("ada active", "ada cancelled")
	ada.lists("ada active", "ada cancelled")

	ada.away = true
	w.run(time.Minute)
	bo.replay(second)
	equal(t, "silent after a replay", bo.Alerts(false)[0].Silent, true)
}

func TestReplayDoesNotRestartAWipedDevicesAlert(t *testing.T) {
	w := newWorld(t, protected())
	ada := w.join("ada")
	alert := w.record(func() { ada.raise(); w.settle() })
	ada.cancel("")
	ada.wipe()
	ada.replay(slices.DeleteFunc(alert, func(f frame) bool { return !f.standard() }))
	ada.lists()
}

func TestAlertOutlivesItsOwnersStore(t *testing.T) {
	w := newWorld(t, protected())
	ada, bo := w.join("ada"), w.join("bo")
	ada.raise()
	w.run(time.Minute)
	ada.wipe()
	w.run(time.Minute)
	ada.lists("ada active")
	equal(t, "silent", bo.Alerts(false)[0].Silent, false)
	ada.cancel("")
	w.settle()
	bo.lists("ada cancelled")
}

func TestCopiesHeldBackByALinkOutageDoNotReviveAnAlert(t *testing.T) {
	inBothModes(t, func(t *testing.T, w *world) {
		ada, bo := w.join("ada"), w.join("bo")
		ada.raise()
		w.run(50 * time.Millisecond)
		ada.setLink(false)
		ada.cancel("")
		w.settle()
		air := w.record(func() { ada.setLink(true); w.settle() })
		bo.lists("ada cancelled")
		for _, f := range air {
			if f.standard() && mcdata.Type(f.Data[1]&0x3F) == mcdata.TypeAlert {
				t.Fatal("a copy of the alert followed its cancel")
			}
		}
	})
}

func TestCancelledAlertStaysCancelledForALatecomer(t *testing.T) {
	inBothModes(t, func(_ *testing.T, w *world) {
		ada, _ := w.join("ada"), w.join("bo")
		ada.raise()
		w.run(2 * time.Minute)
		ada.cancel("")
		w.settle()
		ada.away = true
		cy := w.join("cy")
		w.settle()
		cy.lists("ada cancelled")
	})
}

func TestNoRuleOrLimitHoldsBackAnAlert(t *testing.T) {
	w := newWorld(t, protected())
	ada := w.join("ada", func(b *config.Bundle) { b.Profile.Transmit, b.Limits.Outbox, b.Limits.MessageSize = false, 1, 1 })
	bo := w.join("bo", func(b *config.Bundle) {
		b.ReceiveRules = []config.ReceiveRule{{Action: config.Refuse}}
		b.Group(crew).AllowSDS, b.Group(crew).Transmitters, b.Group(command).Protected = false, ids("bo"), false
	})
	var flood []prose.Datagram
	for i := range 1100 {
		flood = append(flood, standardDatagram(&mcdata.Alert{Type: mcdata.TypeAlert, Group: command, User: id(fmt.Sprint("x", i))}))
	}
	bo.hear(flood...)
	bo.dropped("overload")
	ada.raise()
	w.run(10 * time.Millisecond)
	if !slices.ContainsFunc(bo.Alerts(false), func(a core.Alert) bool { return a.User == ada.id() }) {
		t.Error("ada's alert is not listed")
	}
}

func TestTS23282_7_4_3_3_EmergencyStateIsKeptUntilCancelled(t *testing.T) {
	inBothModes(t, func(t *testing.T, w *world) {
		ada, bo := w.join("ada"), w.join("bo")
		first := ada.send(core.Draft{To: "bo", Text: "Trapped", Priority: mcdata.Emergency, Location: true})
		ada.crash()
		second := ada.send(core.Draft{To: "crew", Text: "Second floor", Priority: mcdata.ImminentPeril})
		third := ada.say("crew", "By the window")
		ada.cancel("")
		fourth := ada.say("crew", "Out")
		w.meet()
		equal(t, "priorities", []mcdata.Priority{bo.message(first).Priority, bo.message(second).Priority, bo.message(third).Priority, bo.message(fourth).Priority},
			[]mcdata.Priority{mcdata.Emergency, mcdata.Emergency, mcdata.Emergency, mcdata.Normal})
	})
}

func TestTS23282_7_4_3_4_GroupStateRisesAndIsCancelled(t *testing.T) {
	inBothModes(t, func(t *testing.T, w *world) {
		ada, bo := w.join("ada"), w.join("bo")
		state := func(d *device, want mcdata.Priority) {
			t.Helper()
			w.settle()
			equal(t, d.id().User()+"'s state of the group", d.Groups()[0].State.Priority, want)
		}
		ada.send(core.Draft{To: "crew", Text: "Roof sagging", Priority: mcdata.ImminentPeril})
		state(bo, mcdata.ImminentPeril)
		equal(t, "emergency state", ada.Status().Emergency, false)
		ada.send(core.Draft{To: "crew", Text: "Roof down", Priority: mcdata.Emergency})
		bo.send(core.Draft{To: "crew", Text: "Wall too", Priority: mcdata.ImminentPeril})
		bo.crash()
		state(bo, mcdata.Emergency)
		must(ask(bo, bo.StandDown, "crew"))
		state(ada, mcdata.Normal)
		state(w.join("cy"), mcdata.Normal) // who catches up on all of it at once
		_, err := ask(bo, bo.StandDown, "crew")
		refused(t, err, core.NotFound, "neither")
	})
}

func TestTS23282_7_16_PerPacketPriorityRisesWithTheState(t *testing.T) {
	w := newWorld(t, protected())
	ada := w.join("ada")
	for i, want := range []prose.Priority{5, 2, 1, 1} {
		priority := mcdata.Priority(i % 3) // the last is normal, in the emergency state
		air := w.record(func() { ada.send(core.Draft{To: "crew", Text: "x", Priority: priority}); w.settle() })
		equal(t, fmt.Sprint("PPPP of message ", i), sentBy[*mcdata.Signed](ada, air)[0].Priority, want)
	}
}

func TestTS23282_7_4_3_4_PerPacketPriorityFollowsTheGroupsState(t *testing.T) {
	w := newWorld(t, protected())
	ada, bo := w.join("ada"), w.join("bo")
	ada.send(core.Draft{To: "crew", Text: "Flashover", Priority: mcdata.ImminentPeril})
	w.settle()
	marks := map[prose.Priority]int{}
	for _, f := range w.record(func() { bo.say("crew", "Copy"); w.settle() }) {
		if f.Class == prose.Message {
			marks[f.Priority]++
		}
	}
	equal(t, "PPPP of the item and its five copies", marks, map[prose.Priority]int{2: 6})
}

func TestAMemberWhoMayNotSendAnswersARollCallWithoutWords(t *testing.T) {
	onlyAda := func(b *config.Bundle) { b.Group(id("crew")).Transmitters = ids("ada") }
	w := newWorld(t, protected())
	ada, bo, cy := w.join("ada", onlyAda), w.join("bo", onlyAda), w.join("cy") // who ignores the rule
	ada.turn(func() { must(ada.StartRollCall("crew", "Count")) })
	w.settle()
	bo.turn(func() { must(bo.AnswerRollCall("", "")) })
	cy.turn(func() { must(cy.AnswerRollCall("", "Evacuate")) })
	w.settle()
	ada.shows("Count", "Here.")
}

func TestEmergencyOvertakesAFullQueue(t *testing.T) {
	const limit = 200
	w := newWorld(t, protected())
	ada, bo := w.join("ada", func(b *config.Bundle) { b.Limits.Outbox, b.Sidelink.Rate = limit, 250_000 }), w.join("bo")
	var refusal error
	ada.turn(func() {
		for refusal == nil {
			_, refusal = ada.Send(core.Draft{To: "crew", Text: "chatter"})
		}
		must(ada.Send(core.Draft{To: "crew", Text: "Flashover", Priority: mcdata.ImminentPeril}))
	})
	refused(t, refusal, core.Unavailable, "limits.outbox")
	w.run(200 * time.Millisecond)
	equal(t, "first to arrive", bo.history()[0].Text, "Flashover")

	mayday := ada.send(core.Draft{To: "crew", Text: "Mayday", Priority: mcdata.Emergency})
	ada.raise()
	w.run(100 * time.Millisecond)
	bo.message(mayday)
	bo.lists("ada active")
	if waiting := ada.Status().Outbox; waiting < limit/2 {
		t.Errorf("only %d messages were still waiting", waiting)
	}
	w.meet()
	equal(t, "messages in the end", len(bo.history()), limit+2)
}

func TestFullDiskStopsAllButEmergencies(t *testing.T) {
	inBothModes(t, func(t *testing.T, w *world) {
		ada, bo := w.join("ada"), w.join("bo")
		bo.store.Fault = func() error { return errors.New("no space left on device") }
		_, err := bo.Sent(bo.say("crew", "never stored"))
		refused(t, err, core.Unavailable, "no space left")
		m := ada.say("crew", "ordinary")
		bo.send(core.Draft{To: "crew", Text: "Mayday", Priority: mcdata.Emergency})
		ada.raise()
		w.settle()
		ada.shows("ordinary", "Mayday")
		ada.hasReceipts(m)
		bo.lists("ada active")
		equal(t, "warned", bo.warning("disk-full") != "", true)

		bo.store.Fault = nil
		w.run(time.Minute)
		bo.crash()
		bo.shows("Mayday", "ordinary")
		ada.hasReceipts(m, "bo delivered")
	})
}

func TestOldestEndedAlertsAreRemoved(t *testing.T) {
	w := newWorld(t, protected())
	ada := w.join("ada", keepAMinute, func(b *config.Bundle) { b.History.MaxSize = 1 << 20 })
	for range 70 {
		ada.raise()
		ada.cancel("")
		w.run(5 * time.Second)
	}
	w.run(time.Hour)
	ada.raise()
	ada.cancel("")
	w.run(time.Minute)
	equal(t, "alerts kept under a cap of 1 MiB", len(ada.Alerts(true)), 64)
}
