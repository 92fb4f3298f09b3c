package agent_test

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"os"
	"slices"
	"testing"
	"time"

	"mcagent/internal/adhoc"
	"mcagent/internal/config"
	"mcagent/internal/core"
	"mcagent/internal/server/setup"
	"mcagent/internal/store"
	"mcagent/mcdata"
)

func (d *daemon) id() mcdata.ID { return d.options.Bundle.User.ID }

func (d *daemon) form(draft core.AdhocDraft) core.Group {
	draft.TTL, draft.Name = cmp.Or(draft.TTL, 600), cmp.Or(draft.Name, "rescue")
	return must(d.CreateAdhoc(d.t.Context(), draft))
}

// knows waits until the device has a group in a state, with these members if any are given.
func (d *daemon) knows(group mcdata.ID, state adhoc.State, members ...*daemon) (g core.Group) {
	d.t.Helper()
	var want []mcdata.ID
	for _, member := range members {
		want = append(want, member.id())
	}
	defer func() {
		if d.t.Failed() {
			d.t.Logf("%s has %v, %+v (drops: %v)", d.id(), g.Members, g.Adhoc, d.status().Drops)
		}
	}()
	eventually(d.t, "the group being "+string(state), func() bool {
		all := must(d.AdhocGroups(d.t.Context(), true))
		if i := slices.IndexFunc(all, func(g core.Group) bool { return g.ID == group }); i >= 0 {
			g = all[i]
		}
		return g.Adhoc != nil && g.Adhoc.State == state && (want == nil || slices.Equal(g.Members, sorted(want)))
	})
	return g
}

// tells sends a message to a group, and waits for exactly these receipts.
func (d *daemon) tells(group mcdata.ID, others ...*daemon) core.Message {
	d.t.Helper()
	sent := d.say(string(group), "Side C")
	for _, other := range others {
		equal(d.t, "text", other.awaits(sent).Text, sent.Text)
		sent = d.awaits(sent, func(m core.Message) bool { return m.Receipts[other.id()] == core.ReceiptDelivered })
	}
	equal(d.t, "receipts", len(sent.Receipts), len(others))
	return sent
}

// sendsFile sends a file, and waits until others have all of it and have said so.
func (d *daemon) sendsFile(to mcdata.ID, others ...*daemon) {
	d.t.Helper()
	content := make([]byte, 70_000)
	rand.Read(content)
	sent := must(d.SendFile(d.t.Context(), core.Draft{To: string(to)}, core.FileDraft{Name: "plan", Size: -1, Mandatory: true}, bytes.NewReader(content)))
	for _, other := range others {
		got := other.awaits(sent, func(m core.Message) bool { return m.File.State == store.Complete })
		equal(d.t, "content", bytes.Equal(must(os.ReadFile(got.File.Path)), content), true)
		d.awaits(sent, func(m core.Message) bool { return m.Receipts[other.id()] == core.Receipt(store.Downloaded) })
	}
}

func (d *daemon) showsNothing() {
	d.t.Helper()
	equal(d.t, "messages at "+d.id().User(), len(must(d.Messages(d.t.Context(), core.Page{Limit: 10}))), 0)
}

func (d *daemon) standAt(latitude float64) {
	must(d.SetPosition(d.t.Context(), core.Position{Latitude: latitude, Longitude: 11}))
}

// formsOnce forms a group as soon as the server has had the facts that give it these members.
func (d *daemon) formsOnce(criteria string, members ...*daemon) core.Group {
	d.t.Helper()
	var g core.Group
	eventually(d.t, "somebody meeting "+criteria, func() (formed bool) {
		var err error
		g, err = d.CreateAdhoc(d.t.Context(), core.AdhocDraft{Criteria: criteria, TTL: 600})
		return err == nil
	})
	return d.knows(g.ID, adhoc.Active, append(members, d)...)
}

func denying(user string, rights ...setup.Right) func(*setup.Config) {
	return func(c *setup.Config) {
		c.Users[slices.IndexFunc(c.Users, func(u setup.User) bool { return u.ID.User() == user })].Deny = rights
	}
}

func Test7_17_6_3_2_StandaloneSDSInOneSystem(t *testing.T) {
	t.Parallel()
	in, ctx := newIncident(t), t.Context()
	ada, bo, dee := in.onNetwork("ada", noSidelink), in.onNetwork("bo", noSidelink), in.onNetwork("dee", noSidelink)
	g := ada.form(core.AdhocDraft{Members: []string{"bo"}, SharedKey: true, Like: "crew"})
	equal(t, "preconfigured group", bo.knows(g.ID, adhoc.Active, ada, bo).Adhoc.Like, crew)
	equal(t, "protected", bo.awaits(ada.tells(g.ID, bo)).Protected, true)
	bo.tells(g.ID, ada)
	bo.sendsFile(g.ID, ada)
	for _, priority := range []mcdata.Priority{mcdata.ImminentPeril, mcdata.Emergency} {
		bo.awaits(ada.send(core.Draft{To: "rescue", Text: "Out", Priority: priority})[0])
		equal(t, "state", bo.knows(g.ID, adhoc.Active).State.Priority, priority)
	}
	dee.showsNothing()

	must(ada.ReleaseAdhoc(ctx, "rescue"))
	equal(t, "state after the end", bo.knows(g.ID, adhoc.Released).State.Priority, mcdata.Normal)
	_, err := bo.Send(ctx, []core.Draft{{To: "rescue", Text: "late"}})
	refused(t, err, core.Forbidden, "was released")
}

func Test7_17_6_3_2_GroupEndsWithItsTimeToLive(t *testing.T) {
	t.Parallel()
	in := newIncident(t)
	ada, bo := in.onNetwork("ada", noSidelink), in.onNetwork("bo", noSidelink)
	g := ada.form(core.AdhocDraft{Members: []string{"bo"}, SharedKey: true, TTL: 1})
	for _, d := range []*daemon{ada, bo} {
		d.knows(g.ID, adhoc.Expired)
		_, err := d.Send(t.Context(), []core.Draft{{To: "rescue", Text: "late"}})
		refused(t, err, core.Forbidden, "has expired")
	}
}

func Test7_17_6_2_ServerRefusesClearly(t *testing.T) {
	t.Parallel()
	in := newIncident(t, denying("bo", setup.FormAdhoc), denying("ladder", setup.JoinAdhoc), func(c *setup.Config) {
		c.Adhoc = setup.Adhoc{Members: 3, Lifetime: config.Duration(time.Hour)}
	})
	ada, bo, away := in.onNetwork("ada", noSidelink), in.onNetwork("bo", noSidelink), in.offNetwork("dee")
	for _, test := range []struct {
		by     *daemon
		draft  core.AdhocDraft
		code   core.ErrorCode
		naming string
	}{
		{ada, core.AdhocDraft{Criteria: "group=crew"}, core.TooLarge, "it would have 4, and the server's limit is 3"},
		{bo, core.AdhocDraft{Criteria: "role=dispatcher"}, core.Forbidden, "may not form an ad hoc group"},
		{ada, core.AdhocDraft{Criteria: "status=trapped"}, core.NotFound, "nobody else meets the criteria"},
		{ada, core.AdhocDraft{Criteria: "rank=captain"}, core.Invalid, `"rank" is not a criterion`},
		{ada, core.AdhocDraft{Criteria: "within=5m"}, core.Invalid, "no position"},
		{ada, core.AdhocDraft{Criteria: "system=ems.example"}, core.NotFound, "neither this system nor a partner"},
		{ada, core.AdhocDraft{Criteria: "role=dispatcher", TTL: 7200}, core.Forbidden, "limit on the time to live is 1h"},
		{ada, core.AdhocDraft{Members: []string{"ladder"}, SharedKey: true}, core.Forbidden, "may not take part"},
		{away, core.AdhocDraft{Criteria: "role=relay"}, core.Unavailable, "not registered"},
	} {
		test.draft.TTL = cmp.Or(test.draft.TTL, 60)
		_, err := test.by.CreateAdhoc(t.Context(), test.draft)
		refused(t, err, test.code, test.naming)
	}
	equal(t, "groups", len(must(ada.AdhocGroups(t.Context(), true))), 0)
}

func Test7_17_3_1_3_ServerChoosesByEachCriterion(t *testing.T) {
	t.Parallel()
	in := newIncident(t)
	ada, bo, dee := in.onNetwork("ada", noSidelink), in.onNetwork("bo", noSidelink), in.onNetwork("dee", noSidelink)
	ada.formsOnce("Role=Dispatcher", dee)
	ada.formsOnce("group=crew, role!=relay", bo, dee)
	must(bo.ActivateAlias(t.Context(), "commander", true))
	ada.formsOnce("alias=commander", bo)
	dee.send(core.Draft{To: "crew", Status: "on-scene"})
	ada.formsOnce("status=on-scene|rehab", dee)
	ada.standAt(48)
	bo.standAt(48.002)
	dee.standAt(48.01)
	ada.tells(ada.formsOnce("within=500m", bo).ID, bo)
}

func Test7_17_3_1_5_ServerKeepsEvaluating(t *testing.T) {
	t.Parallel()
	in, ctx := newIncident(t), t.Context()
	ada, bo, dee := in.onNetwork("ada", noSidelink), in.onNetwork("bo", noSidelink), in.onNetwork("dee", noSidelink)
	bo.standAt(48)
	g := ada.formsOnce("within=1km@48/11", bo)
	dee.standAt(48)
	bo.standAt(49)
	dee.knows(g.ID, adhoc.Active, ada, dee)
	bo.knows(g.ID, adhoc.Removed)

	// Neither a restart of the server nor a loss of coverage takes anybody out.
	dee.setService(false)
	in.stop()
	in.start()
	bo.standAt(48)
	bo.knows(g.ID, adhoc.Active, ada, bo, dee)

	// 7.17.3.1.4: criteria do not undo what a user has done.
	must(ada.RemoveFromAdhoc(ctx, string(g.ID), []string{"bo"}))
	truck := in.onNetwork("truck")
	truck.standAt(48)
	ada.knows(g.ID, adhoc.Active, ada, dee, truck)
}

func Test7_17_3_1_4_UsersChangeAServedGroup(t *testing.T) {
	t.Parallel()
	in, ctx := newIncident(t), t.Context()
	ada, bo, dee := in.onNetwork("ada", noSidelink), in.onNetwork("bo", noSidelink), in.onNetwork("dee", noSidelink)
	g := ada.form(core.AdhocDraft{Members: []string{"bo"}, SharedKey: true})
	bo.knows(g.ID, adhoc.Active)
	_, err := bo.AddToAdhoc(ctx, "rescue", []string{"dee"})
	refused(t, err, core.Forbidden, "only ada")
	must(ada.AddToAdhoc(ctx, "rescue", []string{"dee"}))
	ada.tells(g.ID, bo, dee)
	equal(t, "state", must(bo.LeaveAdhoc(ctx, "rescue")).Adhoc.State, adhoc.Left)
	ada.knows(g.ID, adhoc.Active, ada, dee)
	ada.tells(g.ID, dee)
	must(dee.AddToAdhoc(ctx, "rescue", []string{"bo"})) // a dispatcher may
	bo.knows(g.ID, adhoc.Active, ada, bo, dee)
}

func TestAGroupOfEitherKindCrossesAGatewayOutsideIt(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct{ offNetwork, sharedKey bool }{
		"keyed off-network": {true, false}, "keyed on-network": {false, false}, "formed by the server": {false, true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			in := newIncident(t)
			inside, outside := in.offNetwork("ada"), in.onNetwork("dee", noSidelink)
			truck, creator, member := in.onNetwork("truck"), outside, inside
			if test.offNetwork {
				creator, member = inside, outside
			}
			g := creator.form(core.AdhocDraft{Members: []string{string(member.id())}, SharedKey: test.sharedKey})
			creator.tells(g.ID, member)
			member.tells(g.ID, creator)
			creator.sendsFile(g.ID, member)
			member.sendsFile(g.ID, creator)
			must(creator.ReleaseAdhoc(t.Context(), "rescue"))
			member.knows(g.ID, adhoc.Released)
			truck.showsNothing()
		})
	}
}

func TestAGatewayBringsUpAGroupThatWasFormedOutOfCoverage(t *testing.T) {
	t.Parallel()
	in := newIncident(t)
	ada, truck, dee := in.offNetwork("ada"), in.offNetwork("truck"), in.onNetwork("dee", noSidelink)
	bo := in.offNetwork("bo")
	sent := ada.tells(ada.form(core.AdhocDraft{Members: []string{"bo", "dee"}}).ID, bo)
	truck.awaits(ada.say("truck", "all that came before is with you"))
	ada.stop()
	truck.stop()
	truck.start()
	truck.register()
	equal(t, "text", dee.awaits(sent).Text, sent.Text)
}
