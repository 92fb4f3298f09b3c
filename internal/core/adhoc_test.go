package core_test

import (
	"fmt"
	"testing"
	"time"

	"mcagent/internal/adhoc"
	"mcagent/internal/config"
	"mcagent/internal/core"
	"mcagent/internal/provision"
	"mcagent/mcdata"
	"mcagent/onnet"
)

const team = "rescue"

func (d *device) form(ttl time.Duration, members ...string) core.Group {
	return must(ask(d, d.CreateAdhoc, core.AdhocDraft{Name: team, Members: members, TTL: ttl.Seconds()}))
}

func (d *device) reseat(change func(string, []string) (core.Group, error), users ...string) (err error) {
	d.turn(func() { _, err = change(team, users) })
	return err
}

// inTeam checks the device's only ad hoc group, and its members if any are given.
func (d *device) inTeam(state adhoc.State, members ...string) {
	d.w.t.Helper()
	groups := d.AdhocGroups(true)
	if len(groups) != 1 {
		d.w.t.Fatalf("%s has %d ad hoc groups (drops: %v)", d.id().User(), len(groups), d.Status().Drops)
	}
	equal(d.w.t, "the state at "+d.id().User(), groups[0].Adhoc.State, state)
	if members != nil {
		equal(d.w.t, "the members at "+d.id().User(), groups[0].Members, ids(members...))
	}
}

func TestTS23282_7_17_6_3_AdhocGroupReachesOnlyItsMembers(t *testing.T) {
	inBothModes(t, func(t *testing.T, w *world) {
		ada, bo, eli := w.join("ada"), w.join("bo"), w.join("eli")
		ada.form(time.Hour, "eli")
		m := ada.say(team, "side C")
		w.run(time.Second)
		ada.hasReceipts(m, "eli delivered")
		eli.send(core.Draft{To: team, Text: "moving", Status: "entering"})
		w.settle()
		ada.shows("side C", "moving")
		bo.shows()
		equal(t, "an outsider's groups", bo.AdhocGroups(true), []core.Group{})
		equal(t, "an outsider's warning", bo.warning("key-mismatch"), "")
		equal(t, "the crew", len(must(ada.Crew(team))), 2)
	})
}

func TestAdhocMessageMayOvertakeItsInvitation(t *testing.T) {
	w := newWorld(t, protected())
	ada, bo := w.join("ada"), w.join("bo")
	// The pairing is held up, so the message and the enclosure go first.
	ada.Begin(ada.moment())
	must(ada.CreateAdhoc(core.AdhocDraft{Name: team, Members: []string{"bo"}, TTL: 600}))
	m := must(ada.Send(core.Draft{To: team, Text: "first"}))
	check(t, ada.Commit())
	ada.Speak()
	jobs := ada.Jobs()
	w.settle()
	bo.shows()
	bo.crash()
	check(t, ada.reseat(ada.AddToAdhoc, "cy")) // a later revision must not cost Bo the first key
	for _, job := range jobs {
		job.Do()
		ada.turn(func() { ada.Finish(job) })
	}
	w.settle()
	ada.hasReceipts(m, "bo delivered")
}

func TestAdhocInvitationIsCarriedAndItsAgeCounts(t *testing.T) {
	w := newWorld(t, protected())
	ada, carrier, eli := w.join("ada"), w.join("cy"), w.join("eli")
	eli.away, eli.skew = true, -50*365*24*time.Hour
	ada.form(10*time.Minute, "eli")
	ada.say(team, "carried")
	w.run(8 * time.Minute)
	ada.away = true
	w.meet(eli)
	eli.shows("carried")
	carrier.shows()
	eli.crash()
	eli.inTeam(adhoc.Active, "ada", "eli")
	w.run(91 * time.Second)
	eli.inTeam(adhoc.Expired)
}

func TestTS23282_7_17_6_3_AdhocGroupAndItsEmergencyEndWithItsTime(t *testing.T) {
	w := newWorld(t, protected())
	ada, bo := w.join("ada"), w.join("bo")
	ada.form(time.Minute, "bo")
	m := ada.send(core.Draft{To: team, Text: "collapse", Priority: mcdata.ImminentPeril})
	w.settle()
	equal(t, "the state", bo.AdhocGroups(false)[0].State.Priority, mcdata.ImminentPeril)
	bo.away = true
	late := ada.say(team, "in time")
	seq := ada.Status().Seq
	w.run(time.Minute)
	events, _ := ada.Events(seq)
	ended := false
	for _, e := range events {
		ended = ended || e.Group != nil && e.Group.Adhoc.State == adhoc.Expired && e.Group.State.Priority == mcdata.Normal
	}
	equal(t, "watchers hear of the end", ended, true)
	refused(t, ada.try(core.Draft{To: team, Text: "x"}), core.Forbidden, "has expired")
	refused(t, bo.try(core.Draft{ReplyTo: m.String(), Text: "x"}), core.Forbidden, "has expired")
	_, err := ask(bo, bo.RaiseAlert, team)
	refused(t, err, core.Forbidden, "has expired")
	w.meet(bo)
	ada.hasReceipts(late, "bo delivered")
	equal(t, "the history", len(must(bo.Messages(core.Page{With: team}))), 2)

	ada.form(time.Minute, "bo") // the name is free again
	check(t, ada.try(core.Draft{To: team, Text: "again"}))
}

func TestAlertOutlivesItsAdhocGroupAndKeysDoNot(t *testing.T) {
	w := newWorld(t, protected())
	ada, bo := w.join("ada", keepAMinute), w.join("bo", keepAMinute)
	ada.form(10*time.Second, "bo")
	w.settle()
	must(ask(bo, bo.RaiseAlert, team))
	w.run(2 * time.Minute)
	equal(t, "silent", ada.Alerts(false)[0].Silent, false)
	bo.cancel("")
	w.run(2 * time.Minute)
	ada.lists("bo cancelled")
	ada.store.Adhoc(func(g adhoc.Group) { equal(t, "keys kept", len(g.Keys), 0) })
}

func TestAdhocMembersReadOnlyWhatIsSentWhileTheyBelong(t *testing.T) {
	w := newWorld(t, protected())
	ada, bo, cy, eli := w.join("ada"), w.join("bo"), w.join("cy"), w.join("eli")
	ada.form(time.Hour, "bo", "cy")
	ada.say(team, "one")
	w.settle()
	check(t, ada.reseat(ada.AddToAdhoc, "eli"))
	check(t, ada.reseat(ada.RemoveFromAdhoc, "bo"))
	ada.say(team, "two")
	w.settle()
	must(ask(cy, cy.LeaveAdhoc, team))
	w.settle()
	m := eli.say(team, "three")
	w.settle()
	eli.inTeam(adhoc.Active, "ada", "eli")
	bo.inTeam(adhoc.Removed)
	cy.inTeam(adhoc.Left)
	eli.hasReceipts(m, "ada delivered") // and no refusal, which would show that the others had opened it
	refused(t, bo.try(core.Draft{To: team, Text: "x"}), core.Forbidden, "removed")
	check(t, ada.reseat(ada.AddToAdhoc, "cy"))
	ada.say(team, "four")
	w.settle()
	bo.shows("one")
	cy.shows("one", "two", "four")
	eli.shows("two", "three", "four")
	equal(t, "a removed member's warning", bo.warning("key-mismatch"), "")
}

func TestRemovedMemberIsHeardOnlyInAnEmergency(t *testing.T) {
	w := newWorld(t, protected())
	ada, bo := w.join("ada"), w.join("bo")
	ada.form(time.Hour, "bo")
	w.settle()
	bo.away = true
	bo.say(team, "before")
	w.settle()
	check(t, ada.reseat(ada.RemoveFromAdhoc, "bo"))
	w.settle()
	bo.say(team, "after")
	bo.send(core.Draft{To: team, Text: "mayday", Priority: mcdata.Emergency})
	w.meet(bo)
	shown := map[string]bool{}
	for _, m := range ada.history() {
		shown[m.Text] = true
	}
	equal(t, "shown", []bool{shown["before"], shown["after"], shown["mayday"]}, []bool{true, false, true})
}

func TestFormerMemberWhoOverhearsAServedGroupIsNotAmongItsReceipts(t *testing.T) {
	w := newWorld(t, protected())
	ada, bo, cy := w.join("ada"), w.join("bo"), w.join("cy")
	for revision, members := range [][]mcdata.ID{ids("ada", "bo", "cy"), ids("ada", "bo")} {
		told := &onnet.AdhocGroup{ID: adhoc.Origin{Creator: ada.id(), Nonce: 1}.ID(), Creator: ada.id(), Nonce: 1, Name: team,
			Preconfigured: config.FleetGroup(ada.id().Domain()), Members: members, Revision: uint64(revision + 1)}
		for _, d := range []*device{ada, bo, cy} {
			d.turn(func() { check(t, d.Arrived(onnet.Arrival{Adhoc: told})) })
		}
		w.settle()
	}
	sent := ada.say(team, "after")
	w.settle()
	equal(t, "refused by cy", cy.Status().Drops["refused"], 1)
	equal(t, "receipts", ada.message(sent).Receipts, map[mcdata.ID]core.Receipt{bo.id(): core.ReceiptDelivered})
}

func TestUnknownNameIsAnsweredWithAnAdhocGroupsName(t *testing.T) {
	ada := newWorld(t, protected()).join("ada")
	ada.form(time.Hour, "bo")
	refused(t, ada.try(core.Draft{To: "rescu", Text: "x"}), core.NotFound, team)
}

func TestOnlyTheCreatorOrAnAuthorisedUserChangesAnAdhocGroup(t *testing.T) {
	w := newWorld(t, protected())
	ada, cy, dee := w.join("ada"), w.join("cy"), w.join("dee")
	bo := w.join("bo", func(b *config.Bundle) { b.Profile.ManageAnyAdhoc = true }) // which nobody else's bundle grants
	ada.form(time.Hour, "bo", "cy", "dee")
	w.settle()
	refused(t, cy.reseat(cy.RemoveFromAdhoc, "bo"), core.Forbidden, "allow_manage_any_adhoc")
	refused(t, dee.reseat(dee.RemoveFromAdhoc, "ada"), core.Invalid, "creator")
	must(ask(bo, bo.ReleaseAdhoc, team))
	w.settle()
	cy.inTeam(adhoc.Active)
	cy.dropped("forbidden")
	must(ask(dee, dee.ReleaseAdhoc, team))
	w.settle()
	ada.inTeam(adhoc.Released)
	refused(t, cy.try(core.Draft{To: team, Text: "x"}), core.Forbidden, "released")
}

func TestAdhocChangesMadeApartBothHold(t *testing.T) {
	w := newWorld(t, protected())
	ada, bo, dee, eli := w.join("ada"), w.join("bo"), w.join("dee"), w.join("eli")
	ada.form(time.Hour, "bo", "dee")
	w.settle()
	dee.away = true
	check(t, ada.reseat(ada.RemoveFromAdhoc, "bo"))
	check(t, dee.reseat(dee.AddToAdhoc, "eli"))
	w.settle()
	w.meet(dee)
	m := eli.say(team, "joined")
	w.settle()
	eli.inTeam(adhoc.Active, "ada", "dee", "eli")
	bo.inTeam(adhoc.Removed)
	eli.hasReceipts(m, "ada delivered", "dee delivered")
}

func TestAdhocGroupSurvivesCrashesAndLostStores(t *testing.T) {
	w := newWorld(t, protected())
	ada, bo := w.join("ada"), w.join("bo")
	ada.setLink(false)
	ada.form(time.Hour, "bo")
	ada.say(team, "kept")
	ada.crash()
	w.settle()
	for _, d := range []*device{ada, bo} {
		d.wipe()
		w.meet()
		d.inTeam(adhoc.Active, "ada", "bo")
		d.shows("kept")
	}
}

func TestRevokedHandsetLosesItsAdhocGroups(t *testing.T) {
	w := newWorld(t, newAuthority(1, provision.Options{}))
	ada, bo := w.join("ada"), w.join("bo")
	ada.form(time.Hour, "bo", "cy")
	w.settle()
	check(t, w.authority.Revoke(id("cy")))
	ada.load()
	w.settle()
	bo.inTeam(adhoc.Active, "ada", "bo")
}

func TestAdhocNameCannotTakeAProvisionedOne(t *testing.T) {
	w := newWorld(t, protected())
	bo := w.join("bo")
	ada := w.join("ada", func(b *config.Bundle) { b.Groups = b.Groups[:1] })
	must(ask(ada, ada.CreateAdhoc, core.AdhocDraft{Name: "command", Members: []string{"bo"}, TTL: 60}))
	w.settle()
	equal(t, "the recipient", bo.message(bo.say("command", "x")).To, command)
}

func TestAdhocRefusals(t *testing.T) {
	w := newWorld(t, protected())
	ada := w.join("ada", func(b *config.Bundle) { b.Limits.AdhocMembers = 3 })
	bo := []string{"bo"}
	for _, test := range []struct {
		draft  core.AdhocDraft
		code   core.ErrorCode
		naming string
	}{
		{core.AdhocDraft{Members: []string{"bo", "cy", "dee"}, TTL: 60}, core.TooLarge, "limits.adhoc_members"},
		{core.AdhocDraft{Members: []string{"ada"}, TTL: 60}, core.Invalid, "besides"},
		{core.AdhocDraft{Members: []string{"crew"}, TTL: 60}, core.NotFound, "no user"},
		{core.AdhocDraft{Members: bo}, core.Invalid, "time to live"},
		{core.AdhocDraft{Members: bo, TTL: 1e300}, core.Invalid, "time to live"},
		{core.AdhocDraft{Members: bo, TTL: 60, Name: "Crew"}, core.Invalid, "already names"},
		{core.AdhocDraft{Members: bo, TTL: 60, Like: "ladder"}, core.Forbidden, "not a member"},
	} {
		_, err := ask(ada, ada.CreateAdhoc, test.draft)
		refused(t, err, test.code, test.naming)
	}
	_, err := ask(ada, ada.ReleaseAdhoc, "crew")
	refused(t, err, core.Invalid, "provisioned")
	ada.load(func(b *config.Bundle) { b.Profile.CreateAdhoc = false })
	_, err = ask(ada, ada.CreateAdhoc, core.AdhocDraft{Members: bo, TTL: 60})
	refused(t, err, core.Forbidden, "allow_adhoc_groups")
}

func TestAdhocGroupsAreBounded(t *testing.T) {
	w := newWorld(t, protected())
	ada := w.join("ada")
	ada.setLink(false)
	first := ada.say(string(ada.form(time.Second, "bo").ID), "old")
	for round := range 8 {
		w.settle()
		for i := range 32 {
			must(ask(ada, ada.CreateAdhoc, core.AdhocDraft{Name: fmt.Sprint(round, "-", i), Members: []string{"bo"}, TTL: 1}))
		}
	}
	_, err := ask(ada, ada.CreateAdhoc, core.AdhocDraft{Members: []string{"bo"}, TTL: 1})
	refused(t, err, core.Unavailable, "limit")
	equal(t, "groups kept", len(ada.AdhocGroups(true)), 256)
	refused(t, ada.try(core.Draft{ReplyTo: first.String(), Text: "x"}), core.Forbidden, "has ended")
}
