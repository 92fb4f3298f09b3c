package core_test

import (
	"bytes"
	"maps"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"mcagent/internal/core"
	"mcagent/internal/provision"
	"mcagent/mcdata"
	"mcagent/prose"
)

func TestTS33180_8_5_5_MemberCannotSpeakForAnother(t *testing.T) {
	// Each is a way for cy to send what claims to be dee's.
	ways := map[string]func(cy *insider, m mcdata.Message, to mcdata.ID) prose.Datagram{
		"signed by itself": (*insider).signed,
		"unsigned": func(cy *insider, m mcdata.Message, to mcdata.ID) prose.Datagram {
			return standardDatagram(cy.protect(m, to))
		},
		"under the other's signature of something else": func(cy *insider, m mcdata.Message, to mcdata.ID) prose.Datagram {
			dee := cy.w.insider("dee")
			s := must(dee.ring.SignProtected(dee.protect(cy.w.sds(id("dee"), crew, "genuine"), crew)))
			s.Payload = cy.protect(m, to)
			return standardDatagram(s)
		},
		"in its own item": func(cy *insider, m mcdata.Message, to mcdata.ID) prose.Datagram {
			return cy.item(id("cy"), to, cy.protect(m, to))
		},
		"in an item in the other's name": func(cy *insider, m mcdata.Message, to mcdata.ID) prose.Datagram {
			return cy.item(id("dee"), to, cy.protect(m, to))
		},
		"as witnessed": func(cy *insider, m mcdata.Message, to mcdata.ID) prose.Datagram {
			return cy.rawItem(id("cy"), to, 1, must(mcdata.Encode(m)))
		},
		"plain": func(_ *insider, m mcdata.Message, _ mcdata.ID) prose.Datagram { return standardDatagram(m) },
	}
	for name, forge := range ways {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, protected())
			ada, cy := w.join("ada"), w.insider("cy")
			sent := ada.say("crew", "mine")
			alert := w.newID()
			raised := &mcdata.Alert{Type: mcdata.TypeAlert, Group: crew, User: id("dee"), Extension: mcdata.Extension{Alert: alert, Repeat: 1}}
			ada.hear(w.insider("dee").signed(raised, crew))

			for _, forgery := range []struct {
				m  mcdata.Message
				to mcdata.ID
			}{
				{w.sds(id("dee"), crew, "Evacuate"), crew},
				{w.sds(id("dee"), ada.id(), "Evacuate"), ada.id()},
				{&mcdata.Notification{Disposition: mcdata.Read, ID: sent, Sender: id("dee"), Recipient: ada.id()}, crew},
				{&mcdata.Alert{Type: mcdata.TypeAlertCancel, Group: crew, User: id("dee"), Sender: id("dee"), Extension: raised.Extension}, crew},
				{&mcdata.Alert{Type: mcdata.TypeAlert, Group: crew, User: id("bo"), Extension: raised.Extension}, crew},
			} {
				before := ada.Status().Drops
				ada.hear(forge(cy, forgery.m, forgery.to))
				if maps.Equal(before, ada.Status().Drops) {
					t.Errorf("%+v was not counted", forgery.m)
				}
			}
			ada.shows("mine")
			ada.hasReceipts(sent)
			ada.lists("dee active")
		})
	}
}

func TestMemberSpeaksForItselfOnEitherPort(t *testing.T) {
	w := newWorld(t, protected())
	ada, cy := w.join("ada"), w.insider("cy")
	ada.hear(cy.signed(w.sds(id("cy"), ada.id(), "datagram"), ada.id()))
	ada.hear(cy.item(id("cy"), crew, cy.protect(w.sds(id("cy"), crew, "item"), crew)))
	ada.shows("datagram", "item")
}

func TestKeyOfOneAudienceOpensNoOther(t *testing.T) {
	w := newWorld(t, protected())
	ada, cy := w.join("ada"), w.insider("cy")
	toCommand, toBo := ada.say("command", "officers"), ada.say("bo", "private")
	ada.hear(cy.signed(w.sds(id("cy"), command, "not a member"), crew), cy.signed(w.sds(id("cy"), crew, "under a PCK"), ada.id()))
	for _, m := range []uuid.UUID{toCommand, toBo} {
		ada.hear(cy.signed(&mcdata.Notification{Disposition: mcdata.Delivered, ID: m, Sender: id("cy")}, crew))
		ada.hasReceipts(m)
	}
	ada.shows("officers", "private")
}

func TestMemberCannotHideAMessageByTakingItsID(t *testing.T) {
	w := newWorld(t, protected())
	bo, ada, cy := w.join("bo"), w.insider("ada"), w.insider("cy")
	order := w.sds(id("ada"), crew, "Evacuate")
	for _, taken := range []uuid.UUID{order.ID, uuid.NewSHA1(order.ID, []byte(order.Sender))} {
		decoy := w.sds(id("cy"), crew, "decoy")
		decoy.ID = taken
		bo.hear(cy.signed(decoy, crew))
	}
	bo.hear(ada.signed(order, crew), ada.signed(order, crew))
	bo.shows("decoy", "decoy", "Evacuate")
}

func TestPlainTrafficChangesNothingInAProtectedFleet(t *testing.T) {
	w := newWorld(t, protected())
	ada := w.join("ada")
	seq := ada.Status().Seq
	ada.hear(standardDatagram(w.sds(id("bo"), crew, "x")), standardDatagram(w.sds(id("bo"), ada.id(), "x")),
		standardDatagram(&mcdata.Alert{Type: mcdata.TypeAlert, Group: crew, User: id("bo")}),
		standardDatagram(&mcdata.Notification{Disposition: mcdata.Delivered, ID: w.newID(), Sender: id("bo")}))
	w.settle()
	equal(t, "peers", ada.Peers(), []core.Peer{})
	equal(t, "changes", ada.Status().Seq, seq)
	equal(t, "drops", ada.Status().Drops, map[string]uint64{"unprotected": 4})
}

func TestEveryDamagedOctetIsRefused(t *testing.T) {
	w := newWorld(t, protected())
	bo, ada := w.join("bo"), w.insider("ada")
	m := w.sds(id("ada"), crew, "intact")
	whole := []prose.Datagram{ada.signed(m, crew), ada.item(id("ada"), crew, ada.protect(m, crew))}
	for _, d := range whole {
		for i := range d.Data {
			d.Data[i] ^= 0x10
			bo.hear(d)
			d.Data[i] ^= 0x10
			w.run(2 * time.Millisecond)
		}
	}
	bo.shows()
	bo.hear(whole...)
	bo.shows("intact")
}

func TestNothingOnTheAirIsReadable(t *testing.T) {
	w := newWorld(t, protected())
	ada, bo := w.join("ada"), w.join("bo")
	group, private := ada.say("crew", "the hydrant is dry"), ada.say("bo", "the hydrant is dry")
	ada.raise()
	w.settle()
	bo.shows("the hydrant is dry", "the hydrant is dry")
	for _, secret := range []string{"hydrant", "sip:", "ada@", "crew", "Okafor", "Lindqvist", string(group[:]), string(private[:])} {
		for _, f := range w.air {
			if bytes.Contains(f.Data, []byte(secret)) {
				t.Fatalf("a frame to %v shows %q", f.To, secret)
			}
		}
	}
}

func TestReplaysDoNotKeepAnAbsentPeerPresent(t *testing.T) {
	w := newWorld(t, protected())
	ada, bo := w.join("ada"), w.join("bo")
	ada.say("crew", "Hi")
	w.run(30 * time.Second)
	recording := w.air
	ada.away = true
	for range 10 {
		bo.replay(recording)
		w.settle()
	}
	equal(t, "present", bo.sees(ada), false)
	bo.dropped("replayed")
	bo.crash()
	bo.replay(recording)
	equal(t, "present after a crash", bo.sees(ada), false)
}

func TestBusyDeviceStillStoresItsReplayCounters(t *testing.T) {
	w := newWorld(t, protected())
	ada, bo := w.join("ada"), w.join("bo")
	recording := w.air
	for range 6 {
		ada.say("crew", "Hi")
		w.run(time.Minute)
	}
	ada.away = true
	bo.crash()
	bo.replay(recording)
	equal(t, "present", bo.sees(ada), false)
}

func TestKeyMismatchNamesTheAddressAndClears(t *testing.T) {
	w := newWorld(t, protected())
	ada, bo := w.join("ada"), w.joinWith(bundleOf(newAuthority(9, provision.Options{}), "bo"))
	bo.say("crew", "from another authority")
	w.run(20 * time.Second)
	ada.shows()
	for d, other := range map[*device]*device{ada: bo, bo: ada} {
		if got := d.warning("key-mismatch"); !strings.Contains(got, other.addr.String()) || !strings.Contains(got, "mcagent provision") {
			t.Errorf("the warning is %q", got)
		}
	}
	bo.away = true
	w.run(61 * time.Second)
	equal(t, "warning after a minute", ada.warning("key-mismatch"), "")
}

func TestJunkFloodLeavesMessagesFlowingAndTablesBounded(t *testing.T) {
	const perTick, ticks = 100, 200 // 10,000 a second, for two seconds
	w := newWorld(t, protected())
	ada, bo, cy := w.join("ada"), w.join("bo"), w.insider("cy")
	// Damaged copies of real datagrams get further than noise does.
	models := []prose.Datagram{cy.signed(w.sds(id("cy"), crew, "x"), crew), cy.signed(w.sds(id("cy"), bo.id(), "x"), bo.id()),
		cy.sealed(make([]byte, 100)), datagramTo(5353, make([]byte, 100))}
	before, jobs := bo.Status(), bo.jobs
	for tick := range ticks {
		var junk []prose.Datagram
		for i := range perTick {
			d := models[i%len(models)]
			d.Data, d.From = bytes.Clone(d.Data), netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 0, byte(tick), byte(i)}), 1)
			if at := int(w.random.Uint64() % uint64(len(d.Data)-8)); d.To.Port() != mcdata.Port {
				must(w.random.Read(d.Data[at:]))
			} else {
				must(w.random.Read(d.Data[at%80:][:8])) // so the tag is always wrong
			}
			junk = append(junk, d)
		}
		bo.hear(junk...)
		if tick == ticks/2 {
			ada.say("crew", "group")
			ada.say("bo", "private")
		}
		w.run(10 * time.Millisecond)
	}
	bo.shows("group", "private")
	after := bo.Status()
	if bo.jobs-jobs > 2 || len(bo.Peers()) != 1 || after.Carried > before.Carried+4 || len(after.Drops) > 20 || after.Seq > before.Seq+10 {
		t.Errorf("the flood left %d pairings, %d peers and %+v", bo.jobs-jobs, len(bo.Peers()), after)
	}
}
