package core_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"mcagent/internal/core"
	"mcagent/internal/doctor"
	"mcagent/mcdata"
)

// warnedOf returns what the doctor's check warns of, going by a device's peers.
func (d *device) warnedOf(check string) string {
	e := doctor.Evidence{Bundle: d.bundle, Now: d.moment().Wall, Status: d.Status(), Peers: d.Peers()}
	for _, f := range e.Judge().Findings {
		if f.Check == check && f.Level == doctor.Warning {
			return f.Detail
		}
	}
	return ""
}

func TestPeersShowLossEachWayAndSkew(t *testing.T) {
	w := newWorld(t, protected())
	ada, bo := w.join("ada"), w.join("bo")
	bo.skew = -(50*365 + 1) * 24 * time.Hour
	n := 0
	w.lose = func(f frame, to *device) bool {
		if to == ada && f.To.Port() == ada.bundle.Sidelink.Port {
			n++
			return n%3 != 0
		}
		return false
	}
	w.run(2 * time.Minute)
	p := ada.Peers()[0]
	if !strings.Contains(p.Beacons, "1001") || p.Quality > 0.4 || *p.QualityOut != 1 || p.OneWay {
		t.Errorf("%+v", p)
	}
	equal(t, "the clock", ada.warnedOf("clock"), "Bo Lindqvist is 50 years behind")
	if got := bo.warnedOf("links"); !strings.Contains(got, "heavy loss with Ada Okafor (0% in") {
		t.Errorf("the doctor says %q", got)
	}
}

func TestAPingIsRelayedAndNotKept(t *testing.T) {
	w := newWorld(t, protected())
	ada, bo, eli := w.join("ada"), w.join("bo"), w.join("eli")
	w.lose = func(f frame, to *device) bool { return f.from != bo && to != bo }
	w.run(time.Minute)
	var echoes []core.Echo
	ping := func() {
		ada.turn(func() { check(t, ada.Ping("eli", time.Second, func(e core.Echo) { echoes = append(echoes, e) })) })
		w.settle()
	}
	ping()
	eli.away = true
	ping()
	w.meet(eli)
	route := core.Route{Hops: 2, Via: []mcdata.ID{bo.id()}}
	equal(t, "the echoes", echoes, []core.Echo{
		{ID: eli.id(), Name: "Eli Haddad", Answered: true, RoundTrip: echoes[0].RoundTrip, Out: route, Back: route},
		{ID: eli.id(), Name: "Eli Haddad"}})
	equal(t, "the items carried", bo.Status().Carried, 0)
}

func TestALinkTestKeepsToTheRateAndEndsAtAMayday(t *testing.T) {
	w := newWorld(t, protected())
	ada, bo := w.join("ada"), w.join("bo")
	var got core.LinkTestOutcome
	start := func() { ada.turn(func() { check(t, ada.LinkTest("bo", func(o core.LinkTestOutcome) { got = o })) }) }
	start()
	w.settle()
	if got.Err != nil || !got.Paced || got.Suggested != 2_000_000 || got.Capacity > 2_200_000 {
		t.Errorf("%+v", got)
	}
	start()
	bo.raise()
	w.run(100 * time.Millisecond)
	refused(t, got.Err, core.Unavailable, "emergency")
}

func TestTheLogFollowsAnAlertThroughACrash(t *testing.T) {
	w := newWorld(t, protected())
	ada, bo := w.join("ada"), w.join("bo")
	bo.raise()
	w.settle()
	bo.away = true
	w.run(time.Minute)
	ada.crash()
	w.meet(bo)
	bo.cancel("")
	w.settle()
	var events []string
	for _, e := range slices.Concat(must(ada.Log(core.LogQuery{Topic: core.AlertTopic})), must(ada.Log(core.LogQuery{Topic: core.DaemonTopic}))) {
		events = append(events, e.Event)
	}
	equal(t, "the log", events, []string{"raised", "silent", "heard", "cancelled", "started", "recovered"})
}
