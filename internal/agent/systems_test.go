package agent_test

import (
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"mcagent/internal/adhoc"
	"mcagent/internal/config"
	"mcagent/internal/core"
	"mcagent/internal/provision"
	"mcagent/internal/server/setup"
	"mcagent/mcdata"
)

// The tests here are the procedures of the two change requests on ad hoc groups. Where a request
// numbers a clause with a letter, they have the number that it has in TS 23.282 V19.10.0.

func medic(name string) mcdata.ID { return mcdata.ID("sip:" + name + "@ems.example") }

// partnership enrols two fleets that share the members of their first groups.
func partnership(fire, ems []provision.Member) (a, b *provision.Authority) {
	a, b = must(provision.NewAuthority(rand.Reader)), must(provision.NewAuthority(rand.Reader))
	options := provision.Options{Server: "127.0.0.1"}
	err := errors.Join(a.Enrol(fire, options), b.Enrol(ems, options))
	if err == nil {
		ours, theirs := must(a.Offer("ems.example", fire[0].Groups)), must(b.Offer("fire.example", ems[0].Groups))
		err = errors.Join(a.Accept(theirs), b.Accept(ours))
	}
	if err != nil {
		panic(err)
	}
	return a, b
}

// services share all but eli and zed.
var services = sync.OnceValues(func() (fire, ems *provision.Authority) {
	medics := []mcdata.ID{medic("medics")}
	return partnership([]provision.Member{{ID: id("ada"), Groups: ids("crew")}, {ID: id("bo"), Groups: ids("crew")}, {ID: id("cy"), Groups: ids("crew")}, {ID: id("eli"), Groups: ids("ladder")}},
		[]provision.Member{{ID: medic("mia"), Groups: medics}, {ID: medic("noa"), Groups: medics}, {ID: medic("zed"), Groups: []mcdata.ID{medic("stores")}}})
})

// peer runs the servers of two fleets. The edits are for what the second allows the first.
func peer(t testing.TB, a, b *provision.Authority, edits ...func(*setup.Partner)) (fire, ems *incident) {
	fire, ems = newIncidentOf(t, a), newIncidentOf(t, b)
	for in, other := range map[*incident]*incident{fire: ems, ems: fire} {
		in.config.Partners = in.fleet.Server().Partners
		p := &in.config.Partners[0]
		p.Address, p.ContentURL = other.sip, other.url
		for _, change := range edits {
			if in == ems {
				change(p)
			}
		}
		in.stop()
	}
	fire.start()
	ems.start()
	return fire, ems
}

// twoSystems has ada and bo at the primary system, and mia and noa at its partner, once the servers talk both ways.
type twoSystems struct {
	fire, ems         *incident
	ada, bo, mia, noa *daemon
}

func newSystems(t *testing.T, edits ...func(*setup.Partner)) (s twoSystems) {
	t.Parallel()
	a, b := services()
	s.fire, s.ems = peer(t, a, b, edits...)
	s.ada, s.bo = s.fire.onNetwork("ada", noSidelink), s.fire.onNetwork("bo", noSidelink)
	s.mia, s.noa = s.ems.onNetwork("mia", noSidelink), s.ems.onNetwork("noa", noSidelink)
	s.ada.tells(s.mia.id(), s.mia)
	return s
}

func listing(members ...string) core.SessionDraft {
	return core.SessionDraft{Adhoc: &core.AdhocDraft{Members: members, TTL: 600, Name: "rescue"}}
}

const nearby = "system=fire.example|ems.example,within=1km@48/11"

// opensNearby has ada open a session with all who stand at latitude 48, of whom there must be one already.
func (s twoSystems) opensNearby(others ...*daemon) (group mcdata.ID) {
	for _, d := range others {
		d.standAt(48)
	}
	eventually(s.ada.t, "a session", func() bool {
		opened, err := s.ada.OpenSession(s.ada.t.Context(), core.SessionDraft{Adhoc: &core.AdhocDraft{Criteria: nearby, TTL: 600}})
		group = opened.With
		return err == nil
	})
	for _, d := range others {
		d.hasSession(group, "")
	}
	s.ada.knows(group, adhoc.Active, append(others, s.ada)...)
	return group
}

func Test7_17_6_4_2_StandaloneSDSAcrossSystems(t *testing.T) {
	s := newSystems(t)
	for name, sharedKey := range map[string]bool{"served": true, "keyed": false} {
		g := s.ada.form(core.AdhocDraft{Members: []string{"bo", "mia"}, SharedKey: sharedKey, Name: name})
		equal(t, "protected", s.mia.awaits(s.ada.tells(g.ID, s.bo, s.mia)).Protected, true)
		s.mia.tells(g.ID, s.ada, s.bo)
		s.mia.sendsFile(g.ID, s.ada, s.bo)
		s.mia.awaits(s.bo.send(core.Draft{To: name, Text: "Out", Priority: mcdata.ImminentPeril})[0])
		equal(t, "state", s.mia.knows(g.ID, adhoc.Active).State.Priority, mcdata.ImminentPeril)
		must(s.mia.LeaveAdhoc(t.Context(), name))
		s.bo.knows(g.ID, adhoc.Active, s.ada, s.bo)
	}
	s.noa.showsNothing()
}

func Test7_17_3_2_1_SetupFromAList(t *testing.T) {
	s := newSystems(t)
	group := s.ada.opens(listing("bo", "mia"), s.bo, s.mia)
	equal(t, "name", s.mia.knows(group, adhoc.Active, s.ada, s.bo, s.mia).Name, "rescue")
	equal(t, "sessions of one who is not listed", len(must(s.noa.Sessions(t.Context(), true))), 0)
}

func Test7_17_3_2_2_ServerReleasesAListedGroup(t *testing.T) {
	s := newSystems(t)
	group := s.ada.opens(listing("bo", "mia"), s.bo, s.mia)
	s.fire.config.Sessions.HangTime = config.Duration(100 * time.Millisecond)
	check(t, s.fire.server.Reload(new(*s.fire.config)))
	for _, d := range []*daemon{s.ada, s.bo, s.mia} {
		d.hasSession(group, " ")
		d.knows(group, adhoc.Released)
	}
	s.bo.hasSession(group, "hang time")
}

func Test7_17_3_2_3_SetupByCriteriaAndGetUserlist(t *testing.T) {
	s := newSystems(t)
	zed := s.ems.onNetwork("zed", noSidelink)
	zed.standAt(48) // and is not shared
	s.noa.standAt(49)
	equal(t, "criteria", s.mia.knows(s.opensNearby(s.bo, s.mia), adhoc.Active).Adhoc.SharedKey, true)
	equal(t, "groups of one who is not shared", len(must(zed.AdhocGroups(t.Context(), true))), 0)
}

func Test7_17_3_2_4_BothServersAddAndRemove(t *testing.T) {
	s := newSystems(t)
	cy := s.fire.onNetwork("cy", noSidelink)
	group := s.opensNearby(s.bo, s.mia)
	for _, d := range []*daemon{cy, s.noa} {
		d.standAt(48)
		d.hasSession(group, "")
	}
	for _, d := range []*daemon{s.bo, s.mia} {
		d.standAt(49)
		d.hasSession(group, "no longer in its group")
		d.knows(group, adhoc.Removed)
	}
	s.noa.knows(group, adhoc.Active, s.ada, cy, s.noa)
	s.noa.tells(group, s.ada, cy)
}

func Test7_17_3_2_5_ReleaseStopsThePartnersEvaluation(t *testing.T) {
	s := newSystems(t)
	group := s.opensNearby(s.bo, s.mia)
	must(s.ada.ReleaseSession(t.Context(), string(group)))
	for _, d := range []*daemon{s.bo, s.mia} {
		d.hasSession(group, " ")
		d.knows(group, adhoc.Released)
	}
	// A later group by the same criteria shows when the partner has evaluated them again.
	later := s.ada.formsOnce(nearby, s.bo, s.mia)
	s.noa.standAt(48)
	s.noa.knows(later.ID, adhoc.Active)
	equal(t, "groups", len(must(s.noa.AdhocGroups(t.Context(), true))), 1)
}

func Test7_17_4_4_SDSSessionAcrossSystems(t *testing.T) {
	s := newSystems(t)
	group := s.ada.opens(listing("bo", "mia", "noa"), s.bo, s.mia, s.noa)
	s.mia.knows(group, adhoc.Active, s.ada, s.bo, s.mia, s.noa)
	s.ada.tells(group, s.bo, s.mia, s.noa)
	s.mia.tells(group, s.ada, s.bo, s.noa)
	must(s.noa.UpgradeSession(t.Context(), "rescue", mcdata.Emergency))
	s.bo.hasSession(group, "", func(s core.Session) bool { return s.Priority == mcdata.Emergency })

	s.mia.opens(core.SessionDraft{With: "bo"}, s.bo)
	s.bo.tells(s.mia.id(), s.mia)
}

func Test7_17_5_4_FileOnTheMediaPlaneAcrossSystems(t *testing.T) {
	s := newSystems(t)
	s.mia.withoutHTTP()
	s.ada.sendsFile(s.ada.opens(listing("bo", "mia", "noa"), s.bo, s.mia, s.noa), s.bo, s.mia, s.noa)
}

func TestAPartnerThatIsDownCostsOnlyItsOwnMembers(t *testing.T) {
	s := newSystems(t)
	s.ems.stop()
	listed := s.ada.form(core.AdhocDraft{Members: []string{"bo", "mia"}, SharedKey: true})
	sent := s.ada.tells(listed.ID, s.bo)
	equal(t, "unconfirmed", sent.Unconfirmed, []mcdata.ID{s.mia.id()})
	s.ada.opens(core.SessionDraft{With: "rescue"}, s.bo)
	chosen := s.ada.formsOnce("system=fire.example|ems.example,group=medics|crew,role=handset", s.bo, s.fire.onNetwork("cy", noSidelink))

	s.ems.start()
	s.ada.awaits(sent, func(m core.Message) bool { return len(m.Unconfirmed) == 0 })
	s.mia.hasSession(listed.ID, "")
	s.noa.knows(chosen.ID, adhoc.Active)

	// And the same holds from the other side.
	s.fire.stop()
	s.noa.tells(chosen.ID, s.mia)
}

func TestEachSideLimitsWhatItShares(t *testing.T) {
	s := newSystems(t, func(p *setup.Partner) {
		p.Hides, p.Deny, p.Shares = []adhoc.Property{adhoc.ByDistance}, []setup.Right{setup.Peril}, []mcdata.ID{medic("mia")}
	})
	s.mia.standAt(48)
	s.bo.standAt(48)
	s.ada.formsOnce(nearby, s.bo)
	g := s.ada.formsOnce("system=ems.example", s.mia)
	peril := s.ada.send(core.Draft{To: string(g.ID), Text: "Out", Priority: mcdata.ImminentPeril})[0]
	private := s.ada.say("noa", "Not for you")
	s.mia.awaits(s.ada.send(core.Draft{To: string(g.ID), Text: "After it in the same lane", Priority: mcdata.Emergency})[0])
	_, err := s.mia.Message(t.Context(), peril.ID.String())
	refused(t, err, core.NotFound, "")
	equal(t, "receipts", len(s.ada.awaits(private).Receipts), 0)
	s.noa.showsNothing()

	_, err = s.noa.CreateAdhoc(t.Context(), core.AdhocDraft{Members: []string{"ada"}, SharedKey: true, TTL: 60})
	refused(t, err, core.Forbidden, "sip:noa@ems.example does not have the key")
}

func TestAGroupAcrossSystemsTakesOnlySharedUsers(t *testing.T) {
	s, ctx := newSystems(t), t.Context()
	const why = "eli is not shared with ems.example, so cannot be in a group with mia"
	for _, sharedKey := range []bool{false, true} {
		_, err := s.ada.CreateAdhoc(ctx, core.AdhocDraft{Members: []string{"eli", "mia"}, SharedKey: sharedKey, TTL: 60})
		refused(t, err, core.Forbidden, why)
	}
	for first, second := range map[string]string{"eli": "mia", "mia": "eli"} {
		g := s.ada.form(core.AdhocDraft{Members: []string{first}, Name: "with " + first})
		_, err := s.ada.AddToAdhoc(ctx, string(g.ID), []string{second})
		refused(t, err, core.Forbidden, why)
	}
}

func TestAServerWithAnotherCertificateIsNoPartner(t *testing.T) {
	t.Parallel()
	a, b := services()
	fire, ems := peer(t, a, b, func(p *setup.Partner) { p.TrustAnchor = must(setup.NewCA("another")).Certificate })
	ada, mia := fire.onNetwork("ada", noSidelink), ems.onNetwork("mia", noSidelink)
	sent := ada.say("mia", "Anybody?")
	_, err := ada.OpenSession(t.Context(), core.SessionDraft{With: "mia"})
	refused(t, err, core.Unavailable, "nobody else is there")
	mia.showsNothing()

	ems.config.Partners = slices.Clone(ems.config.Partners)
	ems.config.Partners[0].TrustAnchor = b.Server().Partners[0].TrustAnchor
	check(t, ems.server.Reload(new(*ems.config)))
	mia.awaits(sent)
}

// BenchmarkAdhocAcrossSystems is the time from the request until all of 100 members, half at each server, have the group on disk.
func BenchmarkAdhocAcrossSystems(b *testing.B) {
	var rosters [2][]provision.Member
	for i := range 50 {
		rosters[0] = append(rosters[0], provision.Member{ID: id(fmt.Sprint("f", i)), Groups: ids("crew")})
		rosters[1] = append(rosters[1], provision.Member{ID: medic(fmt.Sprint("m", i)), Groups: []mcdata.ID{medic("medics")}})
	}
	ours, theirs := partnership(rosters[0], rosters[1])
	fire, ems := peer(b, ours, theirs)
	var all []*daemon
	var names []string
	for i := range 50 {
		all = append(all, fire.onNetwork(fmt.Sprint("f", i), noSidelink), ems.onNetwork(fmt.Sprint("m", i), noSidelink))
		names = append(names, fmt.Sprint("f", i), fmt.Sprint("m", i))
	}
	all[0].tells(all[1].id(), all[1])
	for _, test := range []struct {
		name  string
		draft core.AdhocDraft
	}{
		{"criteria", core.AdhocDraft{Criteria: "system=fire.example|ems.example,role=handset"}},
		{"list", core.AdhocDraft{Members: names, SharedKey: true}},
		{"fresh-key", core.AdhocDraft{Members: names}},
	} {
		b.Run(test.name, func(b *testing.B) {
			var slowest time.Duration
			for b.Loop() {
				began := time.Now()
				g := all[0].form(test.draft)
				for _, d := range all {
					d.knows(g.ID, adhoc.Active, all...)
				}
				slowest = max(slowest, time.Since(began))
				b.StopTimer()
				must(all[0].ReleaseAdhoc(b.Context(), "rescue"))
				for _, d := range all {
					d.knows(g.ID, adhoc.Released)
				}
				b.StartTimer()
			}
			b.ReportMetric(slowest.Seconds(), "s-slowest")
		})
	}
}
