package agent_test

import (
	"bytes"
	"context"
	"crypto/rand"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"mcagent/internal/agent"
	"mcagent/internal/config"
	"mcagent/internal/core"
	"mcagent/internal/lab/air"
	"mcagent/internal/provision"
	"mcagent/internal/server"
	"mcagent/internal/server/setup"
	"mcagent/internal/store"
	"mcagent/mcdata"
)

var brigade = sync.OnceValue(func() *provision.Authority {
	a, groups, commander := must(provision.NewAuthority(rand.Reader)), []mcdata.ID{id("crew")}, []mcdata.ID{id("commander")}
	if err := a.Enrol([]provision.Member{
		{ID: id("ada"), Groups: groups, Aliases: commander}, {ID: id("bo"), Groups: groups, Aliases: commander},
		{ID: id("truck"), Groups: groups, Role: mcdata.Relay}, {ID: id("ladder"), Groups: groups, Role: mcdata.Relay},
		{ID: id("dee"), Groups: groups, Role: mcdata.Dispatcher, CancelAnyAlert: true},
	}, provision.Options{Server: "127.0.0.1"}); err != nil {
		panic(err)
	}
	return a
})

// An incident is a channel, and the real server on loopback.
type incident struct {
	t        testing.TB
	fleet    *provision.Authority
	channel  *air.Air
	config   *setup.Config
	dir      string
	server   *server.Server
	stop     func()
	url, sip string
}

func newIncident(t testing.TB, edits ...func(*setup.Config)) *incident {
	return newIncidentOf(t, brigade(), edits...)
}

func newIncidentOf(t testing.TB, fleet *provision.Authority, edits ...func(*setup.Config)) *incident {
	in := &incident{t: t, fleet: fleet, channel: air.New(), config: fleet.Server(), dir: t.TempDir()}
	in.config.Listen, in.config.SIP.TLS, in.config.Partners = "127.0.0.1:0", "127.0.0.1:0", nil
	for _, change := range edits {
		change(in.config)
	}
	in.start()
	t.Cleanup(func() { in.stop() })
	return in
}

// start runs the server, on the same ports as before if it has run.
func (in *incident) start() {
	ctx, cancel := context.WithCancel(context.Background())
	ready, ended := make(chan *server.Server, 1), make(chan error, 1)
	settings := *in.config
	go func() {
		ended <- server.Run(ctx, &settings, in.dir, slog.New(slog.DiscardHandler), func(s *server.Server) { ready <- s })
	}()
	in.stop = sync.OnceFunc(func() { cancel(); check(in.t, <-ended) })
	select {
	case in.server = <-ready:
	case err := <-ended:
		in.t.Fatal(err)
	}
	in.config.Listen, in.config.SIP.TLS = in.server.Addr.String(), in.server.MCData.Addr("TLS").String()
	in.url, in.sip = "https://"+in.config.Listen, in.config.SIP.TLS
}

func noSidelink(b *config.Bundle) { b.Profile.OffNetwork = false }

func (in *incident) offNetwork(name string, edits ...edit) *daemon {
	b := bundleOf(in.fleet, name, edits...)
	b.MessageStore.URL, b.MessageStore.Automatic, b.Server.ContentURL, b.Server.Address = in.url, false, in.url, in.sip
	d := &daemon{t: in.t, options: agent.Options{Bundle: b, StateDir: in.t.TempDir(), Link: in.channel.Link(), Modem: air.NewModem(false)}}
	d.start()
	return d
}

func (in *incident) onNetwork(name string, edits ...edit) *daemon {
	d := in.offNetwork(name, edits...)
	d.register()
	return d
}

func (d *daemon) register() {
	d.setService(true)
	eventually(d.t, "registration", func() bool { return d.status().Network == core.Registered })
}

// awaits returns the device's copy of a message, once it has one of which all conditions hold.
func (d *daemon) awaits(sent core.Message, conditions ...func(core.Message) bool) (m core.Message) {
	d.t.Helper()
	eventually(d.t, "the message "+sent.Text+" at "+string(d.options.Bundle.User.ID), func() bool {
		var err error
		m, err = d.Message(d.t.Context(), sent.ID.String())
		return err == nil && !slices.ContainsFunc(conditions, func(holds func(core.Message) bool) bool { return !holds(m) })
	})
	return m
}

func (d *daemon) say(to, text string) core.Message {
	return d.send(core.Draft{To: to, Text: text})[0]
}

func reportedBy(name string, receipt core.Receipt) func(core.Message) bool {
	return func(m core.Message) bool { return m.Receipts[id(name)] == receipt }
}

func Test7_4_2_MessagesAndReportsNeedNoSidelink(t *testing.T) {
	in := newIncident(t)
	ada, dee := in.onNetwork("ada", noSidelink), in.onNetwork("dee", noSidelink)
	for _, to := range []string{"dee", "crew"} {
		sent := ada.send(core.Draft{To: to, Text: "Water on", Receipt: new(mcdata.RequestBoth)})[0]
		got := dee.awaits(sent)
		equal(t, "path", got.Via, core.Network)
		equal(t, "protected", got.Protected, true)
		must(dee.MarkRead(t.Context(), sent.ID.String()))
		ada.awaits(sent, reportedBy("dee", core.ReceiptRead))
	}
}

func Test7_9_3_StatusAndImminentPerilReachTheCrewTableOverTheNetwork(t *testing.T) {
	in, ctx := newIncident(t), t.Context()
	ada, dee := in.onNetwork("ada", noSidelink), in.onNetwork("dee", noSidelink)
	dee.awaits(ada.send(core.Draft{To: "crew", Status: "on-scene", Priority: mcdata.ImminentPeril})[0])
	crew := must(dee.Crew(ctx, "crew"))
	row := crew[slices.IndexFunc(crew, func(m core.CrewMember) bool { return m.ID == id("ada") })]
	equal(t, "status", row.Status.Name, "on-scene")
	equal(t, "present or missing", row.Present || row.Missing, false)

	inPeril := func(g core.Group) bool { return g.State.Priority == mcdata.ImminentPeril }
	equal(t, "in peril", slices.ContainsFunc(must(dee.Groups(ctx)), inPeril), true)
	must(dee.StandDown(ctx, "crew"))
	eventually(t, "the stand-down", func() bool { return !slices.ContainsFunc(must(ada.Groups(ctx)), inPeril) })
}

func Test7_6_2_AnAlertCrossesAGatewayAndIsAcknowledgedAndCancelled(t *testing.T) {
	in, ctx := newIncident(t), t.Context()
	ada, dee := in.offNetwork("ada"), in.onNetwork("dee", noSidelink)
	in.onNetwork("truck")
	must(ada.RaiseAlert(ctx, "crew"))
	eventually(t, "dispatch acknowledges", func() bool { return slices.Contains(must(ada.Alerts(ctx, false))[0].Acknowledged, id("dee")) })
	equal(t, "whose alert", must(dee.Alerts(ctx, false))[0].User, id("ada"))
	must(dee.CancelAlert(ctx, "ada"))
	eventually(t, "the cancel", func() bool { return ada.status().ActiveAlerts == 0 })
}

func TestTwoGatewaysMakeNoLoopAndNoDuplicate(t *testing.T) {
	in := newIncident(t)
	ada, dee := in.offNetwork("ada"), in.onNetwork("dee", noSidelink)
	truck, ladder := in.onNetwork("truck"), in.onNetwork("ladder")
	up, down := ada.say("crew", "trapped"), dee.say("crew", "coming")
	private, answer := ada.say("dee", "for you alone"), dee.say("ada", "understood")
	for _, m := range []core.Message{up, private} {
		ada.awaits(m, reportedBy("dee", core.ReceiptDelivered))
		equal(t, "sender", dee.awaits(m).From, id("ada"))
	}
	for _, m := range []core.Message{down, answer} {
		dee.awaits(m, reportedBy("ada", core.ReceiptDelivered))
	}
	for _, d := range []*daemon{truck, ladder} {
		d.awaits(up)
		d.awaits(down)
		equal(t, "a gateway's history", sortedIDs(d.everything()...), sortedIDs(up, down))
	}
	for _, d := range []*daemon{ada, dee} {
		equal(t, "history", sortedIDs(d.everything()...), sortedIDs(up, down, private, answer))
	}
	// Four messages, and at most three reports on each group message and one on each private one.
	if held := truck.status().Carried; held > 12 {
		t.Errorf("a gateway holds %d items, so some were made anew on their way", held)
	}
}

func TestWhatAGatewayGatheredGoesUpAfterARestart(t *testing.T) {
	in := newIncident(t)
	ada, truck := in.offNetwork("ada"), in.offNetwork("truck")
	private, sent := ada.say("dee", "carried unread"), ada.say("crew", "gathered")
	truck.awaits(sent)
	eventually(t, "the vehicle has both, and its own report", func() bool { return truck.status().Carried == 3 })
	ada.stop()
	truck.stop()
	truck.start()
	truck.register() // before anybody else is affiliated
	dee := in.onNetwork("dee", noSidelink)
	dee.awaits(private)
	dee.awaits(sent)
}

func TestAMessageFallsBackToTheSidelinkAndReportsMerge(t *testing.T) {
	in := newIncident(t)
	ada, dee := in.onNetwork("ada"), in.onNetwork("dee", noSidelink)
	in.offNetwork("bo")
	ada.setService(false)
	sent := ada.say("crew", "as coverage dropped")
	ada.awaits(sent, reportedBy("bo", core.ReceiptDelivered))
	ada.register()
	ada.awaits(sent, reportedBy("bo", core.ReceiptDelivered), reportedBy("dee", core.ReceiptDelivered))
	equal(t, "history", sortedIDs(dee.everything()...), sortedIDs(sent))
}

func Test7_5_2_FilesCrossAGatewayBothWays(t *testing.T) {
	in, ctx := newIncident(t), t.Context()
	ada, dee := in.offNetwork("ada"), in.onNetwork("dee", noSidelink)
	in.onNetwork("truck")
	for _, way := range []struct {
		from, to  *daemon
		target    string
		size      int
		mandatory bool
	}{{ada, dee, "dee", 70_000, false}, {dee, ada, "ada", 70_000, false}, {dee, ada, "crew", 10_000, true}, {ada, dee, "crew", 0, true}} {
		content := make([]byte, way.size)
		rand.Read(content)
		sent := must(way.from.SendFile(ctx, core.Draft{To: way.target}, core.FileDraft{Name: "plan", Size: -1, Mandatory: way.mandatory}, bytes.NewReader(content)))
		if offer := way.to.awaits(sent); !way.mandatory {
			equal(t, "state", offer.File.State, store.Offered)
			must(way.to.AcceptFile(ctx, sent.ID.String()))
		}
		got := way.to.awaits(sent, func(m core.Message) bool { return m.File.State == store.Complete })
		equal(t, "content", bytes.Equal(must(os.ReadFile(got.File.Path)), content), true)
		way.from.awaits(sent, reportedBy(way.to.options.Bundle.User.ID.User(), core.Receipt(store.Downloaded)))
	}
}

func Test7_9_3_FunctionalAliases(t *testing.T) {
	in, ctx := newIncident(t), t.Context()
	ada, dee := in.onNetwork("ada"), in.onNetwork("dee", noSidelink)
	in.onNetwork("truck")
	_, err := dee.Send(ctx, []core.Draft{{To: "commander", Text: "anybody?"}})
	refused(t, err, core.NotFound, "nobody has activated it")
	_, err = ada.Send(ctx, []core.Draft{{To: "crew", As: "commander", Text: "too soon"}})
	refused(t, err, core.Forbidden, "alias activate")
	must(ada.ActivateAlias(ctx, "commander", true))
	eventually(t, "activation", func() bool { return must(ada.Aliases(ctx))[0].State == core.Granted })
	dee.awaits(ada.send(core.Draft{To: "crew", As: "commander", Text: "Withdraw"})[0], func(m core.Message) bool { return m.FromAlias == id("commander") })
	ada.awaits(dee.say("commander", "Report"), func(m core.Message) bool { return m.ToAlias == id("commander") })
	equal(t, "state", must(ada.ActivateAlias(ctx, "commander", false)).State, core.NotWanted)
}

func Test7_2_AMessageWaitsForAffiliationAndAnEmergencyRestoresIt(t *testing.T) {
	in, ctx := newIncident(t), t.Context()
	ada, dee := in.onNetwork("ada", noSidelink), in.onNetwork("dee", noSidelink)
	must(ada.Affiliate(ctx, "crew", false))
	sent := ada.say("crew", "not affiliated")
	ada.awaits(sent, func(m core.Message) bool { return strings.Contains(m.ServerRefusal, "warning 120") })
	must(ada.RaiseAlert(ctx, "crew"))
	dee.awaits(sent)
	ada.awaits(sent, func(m core.Message) bool { return m.ServerRefusal == "" })
}

func TestAFinalRefusalIsShownAndHoldsNothingUp(t *testing.T) {
	in := newIncident(t, func(c *setup.Config) { c.Users[0].Deny = []setup.Right{setup.OneToOne} })
	ada, dee := in.onNetwork("ada", noSidelink), in.onNetwork("dee", noSidelink)
	ada.awaits(ada.say("dee", "forbidden"), func(m core.Message) bool { return strings.Contains(m.ServerRefusal, "warning 229") })
	equal(t, "a warning", slices.ContainsFunc(ada.status().Warnings, func(w core.Warning) bool { return w.Code == "server-refuses" }), true)
	dee.awaits(ada.say("crew", "allowed"))
}

func TestAnAdhocGroupFormsAcrossAGateway(t *testing.T) {
	in := newIncident(t)
	ada, dee := in.offNetwork("ada"), in.onNetwork("dee", noSidelink)
	in.onNetwork("truck")
	team := must(dee.CreateAdhoc(t.Context(), core.AdhocDraft{Members: []string{"ada"}, TTL: 600}))
	ada.awaits(dee.say(string(team.ID), "side C"))
}

func BenchmarkCoverageLostToFirstSidelinkDelivery(b *testing.B) {
	in := newIncident(b)
	ada, bo := in.offNetwork("ada"), in.offNetwork("bo")
	eventually(b, "discovery", func() bool { return ada.status().Peers == 1 })
	var worst, total time.Duration
	for range b.N {
		ada.register()
		lost := time.Now()
		ada.setService(false)
		bo.awaits(ada.say("bo", "still here"))
		took := time.Since(lost)
		worst, total = max(worst, took), total+took
		eventually(b, "the loss is noticed", func() bool { return ada.status().Network == core.NoCoverage })
	}
	b.ReportMetric(float64(total.Nanoseconds())/float64(b.N), "ns/op")
	b.ReportMetric(worst.Seconds()*1000, "worst-ms")
}
