package core_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/google/uuid"

	"mcagent/internal/core"
	"mcagent/mcdata"
)

// These are faults that users have reported of similar systems.

const year = 365 * 24 * time.Hour

func TestAnySkewDeliversInOrderAndIsMarked(t *testing.T) {
	for _, skew := range []time.Duration{-60 * year, -time.Hour, 0, time.Hour, 100 * year} {
		w := newWorld(t, protected())
		ada, bo := w.join("ada"), w.join("bo")
		ada.skew = skew
		question := ada.say("bo", "one")
		w.settle()
		bo.send(core.Draft{ReplyTo: question.String(), Text: "two"})
		w.settle()
		ada.say("crew", "three")
		w.settle()
		ada.shows("one", "two", "three")
		bo.shows("one", "two", "three")
		equal(t, fmt.Sprint("suspect at a skew of ", skew), bo.message(question).TimeSuspect, skew != 0)
	}
}

func TestStepOfTheWallClockChangesNoTimerAndExpiresNothing(t *testing.T) {
	scene := func(step time.Duration) (times []time.Time) {
		w := newWorld(t, protected())
		ada, bo := w.join("ada"), w.join("bo")
		m := ada.say("cy", "Still waiting")
		ada.raise()
		w.run(50 * time.Millisecond)
		ada.skew, bo.skew = step, -step
		w.run(time.Minute)
		equal(t, "state", ada.message(m).State, core.Sent)
		equal(t, "present and heard", bo.sees(ada) && !bo.Alerts(false)[0].Silent, true)
		w.join("cy").shows("Still waiting")
		for _, f := range w.air {
			times = append(times, f.at)
		}
		return times
	}
	if !slices.Equal(scene(year), scene(0)) {
		t.Error("a step of a year changed when frames were sent")
	}
}

func TestIDsAndNoncesAreUniqueUnderAFrozenClockAndRestarts(t *testing.T) {
	w := newWorld(t, protected())
	ada := w.join("ada")
	seen := map[[16]byte]bool{}
	fresh := func(value [16]byte) {
		if seen[value] {
			t.Fatalf("%x was used twice", value)
		}
		seen[value] = true
	}
	for _, next := range []func(){ada.crash, ada.wipe, ada.restart} {
		next()
		ada.skew = time.Unix(0, 0).Sub(w.now)
		for range 4 {
			m := ada.say("crew", "same")
			fresh(m)
			fresh(ada.message(m).Conversation)
		}
		w.settle()
	}
	ivs := map[[16]byte]bool{}
	for _, sent := range sentBy[*mcdata.Signed](ada, w.air) {
		ivs[sent.m.Payload.IV] = true
	}
	equal(t, "IVs", len(ivs), 12)
	for _, f := range w.air {
		if f.To.Port() == ada.bundle.Sidelink.Port {
			fresh([16]byte(f.Data[2:]))
		}
	}
}

func TestOldFramesAreNeverShownOrRelayedAgain(t *testing.T) {
	inBothModes(t, func(t *testing.T, w *world) {
		ada, bo := w.join("ada", keepAMinute), w.join("bo", keepAMinute)
		old := w.record(func() { ada.say("crew", "once"); w.settle() })
		w.run(3 * time.Minute)
		bo.crash()
		bo.replay(old)
		w.settle()
		bo.shows("once")
		equal(t, "items carried", bo.Status().Carried, 0)
	})
}

func TestReplyNeverSortsBeforeItsQuestion(t *testing.T) {
	w := newWorld(t, plain())
	cy := w.join("cy")
	question, reply := w.sds(id("ada"), crew, "question"), w.sds(id("bo"), crew, "reply")
	reply.ReplyTo, reply.Conversation = question.ID, question.Conversation
	cy.hear(standardDatagram(reply), standardDatagram(w.sds(id("dee"), crew, "other")), standardDatagram(question))
	cy.shows("other", "question", "reply")
}

func TestCarriedMessageIsLateAndLeavesPresenceAlone(t *testing.T) {
	w := newWorld(t, protected())
	ada, eli := w.join("ada"), w.join("eli")
	m := ada.say("bo", "By way of Eli")
	w.settle()
	ada.away = true
	w.run(time.Minute)
	bo := w.join("bo")
	w.settle()
	bo.shows("By way of Eli")
	eli.shows()
	equal(t, "late and relayed", bo.message(m).Late && bo.message(m).Via == core.Relayed, true)
	equal(t, "ada is present", bo.sees(ada), false)
	ada.hasReceipts(m)

	bo.away = true
	w.meet(ada)
	ada.hasReceipts(m, "bo delivered")
}

func TestBrokenTextLeavesOutputValid(t *testing.T) {
	w := newWorld(t, plain())
	bo := w.join("bo")
	d := standardDatagram(w.sds(vendor, crew, "ok ..."))
	copy(d.Data[len(d.Data)-3:], "\xff\xc3\x1b")
	bo.hear(d)
	bo.crash()
	bo.shows("ok \uFFFD\x1b")
	if listing := must(json.Marshal(bo.history())); !utf8.Valid(listing) || slices.Contains(listing, 0x1b) {
		t.Errorf("the listing is %q", listing)
	}
}

func TestZeroIDsCaptureNothing(t *testing.T) {
	w := newWorld(t, plain())
	bo := w.join("bo")
	m := w.sds(vendor, crew, "zero")
	m.ID, m.Conversation = uuid.Nil, uuid.Nil
	bo.hear(standardDatagram(m))
	if bo.message(bo.say("ada", "new")).Conversation == uuid.Nil {
		t.Error("a new message joined the conversation with the zero ID")
	}
	refused(t, bo.answer(), core.NotFound, "no roll call")
}
