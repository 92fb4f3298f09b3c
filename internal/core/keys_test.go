package core_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"mcagent/internal/core"
	"mcagent/internal/provision"
	"mcagent/mcdata"
)

// talk checks that a private message each way arrives and is reported.
func (w *world) talk(a, b *device) {
	w.t.Helper()
	for _, pair := range [][2]*device{{a, b}, {b, a}} {
		from, to := pair[0], pair[1]
		m := from.say(string(to.id()), "private")
		w.run(5 * time.Second)
		from.hasReceipts(m, to.id().User()+" delivered")
	}
}

// reaches reports whether a group message from one device is shown at another.
func (w *world) reaches(from, to *device) bool {
	m := from.say("crew", "group")
	w.settle()
	_, err := to.Message(m.String())
	return err == nil
}

func TestTS33180_8_5_4_KeyMessageIsRepeatedUntilThePeerShowsTheKey(t *testing.T) {
	w := newWorld(t, protected())
	ada, bo := w.join("ada"), w.join("bo")
	carriesKey := func(request mcdata.Request) bool {
		air := w.record(func() { ada.send(core.Draft{To: "bo", Text: "x", Receipt: &request}); w.settle() })
		return sentBy[*mcdata.Signed](ada, air)[0].m.Payload.KeyMessage != nil
	}
	equal(t, "with the key", []bool{carriesKey(mcdata.RequestNone), carriesKey(mcdata.RequestNone), carriesKey(mcdata.RequestDelivery),
		carriesKey(mcdata.RequestDelivery)}, []bool{true, true, true, false})

	ada.crash()
	bo.crash()
	w.settle()
	equal(t, "with the key after a crash", carriesKey(mcdata.RequestDelivery), false)
	w.talk(ada, bo)
	equal(t, "pairings", []int{ada.jobs, bo.jobs}, []int{1, 1})
}

func TestFirstPrivateMessagesMayCross(t *testing.T) {
	w := newWorld(t, protected())
	ada, bo := w.join("ada"), w.join("bo")
	there, back := ada.say("bo", "there"), bo.say("ada", "back")
	w.settle()
	ada.hasReceipts(there, "bo delivered")
	bo.hasReceipts(back, "ada delivered")
}

func TestPrivateMessagesRecoverUnaidedFromALostStore(t *testing.T) {
	for _, wiped := range [][]int{{0}, {1}, {0, 1}} {
		for _, wait := range []time.Duration{0, 2 * time.Minute} { // the second outlasts the items with the key
			for first := range 2 {
				t.Run(fmt.Sprint(wiped, wait, first), func(t *testing.T) {
					w := newWorld(t, protected())
					d := []*device{w.join("ada", keepAMinute), w.join("bo", keepAMinute)}
					w.talk(d[0], d[1])
					w.run(wait)
					for _, i := range wiped {
						d[i].wipe()
					}
					w.talk(d[first], d[1-first])
					equal(t, "warnings", append(d[0].Status().Warnings, d[1].Status().Warnings...), []core.Warning{})
				})
			}
		}
	}
}

func TestMessageThatAwaitsItsKeySurvivesACrash(t *testing.T) {
	w := newWorld(t, protected())
	ada, bo := w.join("ada", keepAMinute), w.join("bo", keepAMinute)
	w.talk(ada, bo)
	w.run(2 * time.Minute)
	bo.wipe()
	m := ada.say("bo", "under a key that bo has lost")
	w.run(200 * time.Millisecond)
	bo.shows()
	bo.crash()
	w.settle()
	ada.hasReceipts(m, "bo delivered")
}

func TestWipedDeviceGetsItsGroupMessagesBack(t *testing.T) {
	w := newWorld(t, protected())
	ada, _ := w.join("ada"), w.join("bo")
	m := ada.say("crew", "mine")
	w.settle()
	ada.wipe()
	w.meet()
	equal(t, "direction", ada.message(m).Direction, core.Out)
	ada.hasReceipts(m, "bo delivered")
	equal(t, "unconfirmed", ada.message(m).Unconfirmed, ids("cy", "dee"))
}

func TestAddingAUserDisturbsNobody(t *testing.T) {
	w := newWorld(t, newAuthority(1, provision.Options{}))
	ada, bo := w.join("ada"), w.join("bo")
	check(t, w.authority.Enrol(append(slices.Clone(roster), provision.Member{ID: id("fay"), Groups: []mcdata.ID{crew}}), provision.Options{}))
	fay := w.join("fay")
	bo.load()
	equal(t, "group messages", w.reaches(fay, ada) && w.reaches(ada, fay) && w.reaches(ada, bo), true)
	w.talk(fay, ada)
	w.talk(fay, ada)
	w.talk(ada, bo)
	equal(t, "warnings", ada.Status().Warnings, []core.Warning{})
}

func TestChangeoverShutsOutARevokedDevice(t *testing.T) {
	w := newWorld(t, newAuthority(1, provision.Options{}))
	ada, bo, lost, dee := w.join("ada"), w.join("bo"), w.join("cy"), w.join("dee")
	w.talk(ada, lost)
	check(t, w.authority.Revoke(lost.id()))
	ada.load()
	bo.load()

	equal(t, "old and new bundles talk", w.reaches(ada, dee) && w.reaches(dee, ada), true)
	w.talk(ada, dee)
	equal(t, "the lost handset still listens", w.reaches(ada, lost), true)
	equal(t, "the lost handset is heard", w.reaches(lost, ada), false)
	before := len(ada.history())
	lost.say("ada", "private")
	lost.raise()
	w.settle()
	equal(t, "messages", len(ada.history()), before)
	ada.lists()
	ada.dropped("revoked")
	equal(t, "peers", ada.Status().Peers, 2)
	refused(t, ada.try(core.Draft{To: "cy", Text: "x"}), core.Forbidden, "revoked")
	equal(t, "warned of the changeover", bo.warning("key-changeover") != "", true)

	check(t, w.authority.Finish())
	ada.load()
	w.run(20 * time.Second)
	bo.crash()
	equal(t, "the changeover ends at those who hear it", bo.warning("key-changeover"), "")
	equal(t, "changeover and finished bundles talk", w.reaches(bo, ada) && w.reaches(ada, bo), true)
	equal(t, "the lost handset listens", w.reaches(ada, lost) || w.reaches(bo, lost), false)
	equal(t, "a device that missed the revocation listens", w.reaches(ada, dee), false)
	equal(t, "and is warned", dee.warning("key-mismatch") != "", true)

	dee.load()
	w.meet()
	// Two senders' messages are caught up in either order.
	for _, missed := range ada.history()[len(ada.history())-5:] {
		equal(t, "the sender of what it missed, once it has its bundle", dee.message(missed.ID).From, missed.From)
	}
}

func TestReinstatedUserTalksAndTheLostHandsetCannotListen(t *testing.T) {
	w := newWorld(t, newAuthority(1, provision.Options{}))
	ada, lost, thief := w.join("ada"), w.join("cy"), w.insider("cy")
	w.talk(ada, lost)
	lost.away = true
	waiting := ada.say("cy", "sent to the lost handset")
	check(t, w.authority.Revoke(lost.id()))
	check(t, w.authority.Reinstate(lost.id()))
	ada.load()

	cy := w.join("cy")
	w.meet()
	ada.hasReceipts(waiting, "cy delivered")
	air := w.record(func() { w.talk(cy, ada) })
	for _, sent := range append(sentBy[*mcdata.Signed](cy, air), sentBy[*mcdata.Signed](ada, air)...) {
		for _, pair := range lost.store.Keys().Pairs {
			if sent.m.Payload.KeyID == pair.KeyID {
				t.Fatalf("%s sends under a key that the lost handset has", sent.from.id())
			}
		}
	}
	equal(t, "group messages", w.reaches(cy, ada) && w.reaches(ada, cy), true)

	before := len(ada.history())
	ada.hear(thief.signed(w.sds(cy.id(), crew, "x"), crew), thief.item(cy.id(), crew, thief.protect(w.sds(cy.id(), crew, "x"), crew)))
	equal(t, "messages from the lost handset", len(ada.history())-before, 0)
}

func TestBadBundleIsRefusedAndTheOldOneStays(t *testing.T) {
	w := newWorld(t, protected())
	ada, bo := w.join("ada"), w.join("bo")
	refused(t, ada.Reload(bo.bundle), core.Invalid, "another state folder")
	swapped := bundleOf(w.authority, "ada")
	swapped.Keys.SSK = bo.bundle.Keys.SSK
	if ada.Reload(swapped) == nil {
		t.Error("another user's signing key was accepted")
	}
	w.talk(ada, bo)
}
