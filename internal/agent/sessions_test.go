package agent_test

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"time"

	"mcagent/internal/config"
	"mcagent/internal/core"
	"mcagent/internal/server/setup"
	"mcagent/internal/store"
	"mcagent/mcdata"
)

// hasSession waits until the device's latest session with a party is open, or has ended for a reason.
func (d *daemon) hasSession(with mcdata.ID, reason string, conditions ...func(core.Session) bool) {
	d.t.Helper()
	var all []core.Session
	defer func() {
		if d.t.Failed() {
			d.t.Logf("%s has %+v", d.id(), all)
		}
	}()
	eventually(d.t, "a session with "+string(with)+" "+reason, func() bool {
		all = must(d.Sessions(d.t.Context(), true))
		return slices.ContainsFunc(all, func(s core.Session) bool {
			return s.With == with && s.EndedAt.IsZero() == (reason == "") && strings.Contains(s.Reason, reason) &&
				!slices.ContainsFunc(conditions, func(holds func(core.Session) bool) bool { return !holds(s) })
		})
	})
}

func (d *daemon) opens(draft core.SessionDraft, others ...*daemon) mcdata.ID {
	d.t.Helper()
	s := must(d.OpenSession(d.t.Context(), draft))
	for _, other := range others {
		if s.Group {
			other.hasSession(s.With, "")
		} else {
			other.hasSession(d.id(), "")
		}
	}
	return s.With
}

// withoutHTTP leaves a device only the media plane to get files by.
func (d *daemon) withoutHTTP() {
	d.stop()
	d.options.Bundle.Server.ContentURL = ""
	d.start()
	d.register()
}

func hangTime(d time.Duration) func(*setup.Config) {
	return func(c *setup.Config) { c.Sessions.HangTime = config.Duration(d) }
}

func Test7_4_2_3_LargeMessageTakesTheMediaPlane(t *testing.T) {
	t.Parallel()
	in := newIncident(t, func(c *setup.Config) { c.Delivery.SignallingSize = 100 })
	ada, dee := in.onNetwork("ada", noSidelink), in.onNetwork("dee", noSidelink)
	for _, to := range []string{"dee", "crew"} {
		sent := ada.say(to, strings.Repeat("long ", 790))
		equal(t, "text", dee.awaits(sent).Text, sent.Text)
		equal(t, "refusal", ada.awaits(sent, reportedBy("dee", core.ReceiptDelivered)).ServerRefusal, "")
	}
}

func Test7_4_2_4_OneToOneSession(t *testing.T) {
	t.Parallel()
	in, ctx := newIncident(t, denying("bo", setup.OpenSessions)), t.Context()
	ada, bo := in.onNetwork("ada", noSidelink), in.onNetwork("bo", noSidelink)
	_, err := ada.OpenSession(ctx, core.SessionDraft{With: "dee"})
	refused(t, err, core.Unavailable, "nobody else is there")
	_, err = bo.OpenSession(ctx, core.SessionDraft{With: "ada"})
	refused(t, err, core.Forbidden, "may not start a private session")

	ada.opens(core.SessionDraft{With: "bo"}, bo)
	ada.tells(bo.id(), bo)
	bo.tells(ada.id(), ada)
	ada.sendsFile(bo.id(), bo)
	must(bo.LeaveSession(ctx, "ada"))
	ada.hasSession(bo.id(), "last other participant")
	ada.tells(bo.id(), bo)
}

func Test7_4_2_7_GroupSessionAndItsUpgrade(t *testing.T) {
	t.Parallel()
	in, ctx := newIncident(t), t.Context()
	ada, bo := in.onNetwork("ada", noSidelink), in.onNetwork("bo", noSidelink)
	ada.opens(core.SessionDraft{With: "crew"}, bo)
	dee := in.onNetwork("dee", noSidelink)
	dee.hasSession(crew, "") // late entry
	bo.tells(crew, ada, dee)

	must(bo.UpgradeSession(ctx, "crew", mcdata.Emergency))
	for _, d := range []*daemon{ada, bo, dee} {
		d.hasSession(crew, "", func(s core.Session) bool { return s.Priority == mcdata.Emergency && s.Initiator == ada.id() })
		eventually(t, "the group's emergency", func() bool { return must(d.Groups(ctx))[0].State.Priority == mcdata.Emergency })
	}
	must(dee.UpgradeSession(ctx, "crew", mcdata.Normal))
	ada.hasSession(crew, "", func(s core.Session) bool { return s.Priority == mcdata.Normal })

	// One who has left is not invited again, and still misses nothing.
	must(dee.LeaveSession(ctx, "crew"))
	ada.tells(crew, bo, dee)
	equal(t, "sessions", len(must(dee.Sessions(ctx, false))), 0)
}

func Test7_5_2_5_And_7_5_2_7_FilesOnTheMediaPlane(t *testing.T) {
	t.Parallel()
	in := newIncident(t)
	ada := in.onNetwork("ada", noSidelink, func(b *config.Bundle) { b.Server.FilePlane = config.FilesByMedia })
	dee := in.onNetwork("dee", noSidelink)
	dee.withoutHTTP()
	ada.sendsFile(dee.id(), dee)
	ada.sendsFile(crew, dee)

	// One who takes it later fetches it by HTTP.
	bo := in.onNetwork("bo", noSidelink)
	sent := must(ada.SendFile(t.Context(), core.Draft{To: "bo"}, core.FileDraft{Name: "plan", Size: -1}, bytes.NewReader(make([]byte, 70_000))))
	bo.awaits(sent)
	ada.awaits(sent, reportedBy("bo", core.ReceiptDelivered))
	must(bo.AcceptFile(t.Context(), sent.ID.String()))
	ada.awaits(sent, reportedBy("bo", core.Receipt(store.Downloaded)))
}

func Test7_7_2_2_InitiatorReleases(t *testing.T) {
	t.Parallel()
	in := newIncident(t)
	ada, bo, dee := in.onNetwork("ada", noSidelink), in.onNetwork("bo", noSidelink), in.onNetwork("dee", noSidelink)
	ada.opens(core.SessionDraft{With: "crew"}, bo, dee)
	must(ada.ReleaseSession(t.Context(), "crew"))
	bo.hasSession(crew, "its initiator has released it")
	dee.hasSession(crew, "its initiator has released it")
}

func Test7_7_2_3_ServerReleasesOnHangTime(t *testing.T) {
	t.Parallel()
	in := newIncident(t, hangTime(2*time.Second))
	ada, bo := in.onNetwork("ada", noSidelink), in.onNetwork("bo", noSidelink)
	ada.opens(core.SessionDraft{With: "bo"})
	ada.hasSession(bo.id(), "hang time")
	bo.hasSession(ada.id(), "hang time")
}

func Test7_7_2_5_AuthorisedUserReleases(t *testing.T) {
	t.Parallel()
	in, ctx := newIncident(t), t.Context()
	ada, bo, dee := in.onNetwork("ada", noSidelink), in.onNetwork("bo", noSidelink), in.onNetwork("dee", noSidelink)
	truck := in.onNetwork("truck", func(b *config.Bundle) { b.Profile.ReleaseAnySession = true }) // which the server does not believe
	ada.opens(core.SessionDraft{With: "bo"}, bo)
	_, err := truck.ReleaseSession(ctx, "ada")
	refused(t, err, core.Forbidden, "may not release another's session")
	must(dee.ReleaseSession(ctx, "ada"))
	bo.hasSession(ada.id(), "sip:dee@fire.example has released it")
	_, err = dee.ReleaseSession(ctx, "ada")
	refused(t, err, core.NotFound, "no such session")

	group := ada.opens(listing("bo"), bo) // which dee has never heard of
	must(dee.ReleaseSession(ctx, group.User()))
	bo.hasSession(group, " ")
}

func Test7_7_2_5_AuthorisedUserNeedNotBelongToTheGroup(t *testing.T) {
	t.Parallel()
	in := newIncident(t)
	ada, bo := in.onNetwork("ada", noSidelink), in.onNetwork("bo", noSidelink)
	dee := in.onNetwork("dee", noSidelink, func(b *config.Bundle) { b.Groups, b.OtherGroups, b.Profile.EmergencyTarget = nil, ids("crew"), "" })
	ada.opens(core.SessionDraft{With: "crew"}, bo)
	must(dee.ReleaseSession(t.Context(), "crew"))
	bo.hasSession(id("crew"), "sip:dee@fire.example has released it")
}

func Test7_17_4_3_SessionInAKeyedGroup(t *testing.T) {
	t.Parallel()
	in := newIncident(t)
	ada, bo := in.onNetwork("ada", noSidelink), in.onNetwork("bo", noSidelink)
	g := ada.form(core.AdhocDraft{Members: []string{"bo"}})
	ada.tells(g.ID, bo)
	bo.tells(ada.opens(core.SessionDraft{With: "rescue"}, bo), ada)
	must(ada.ReleaseAdhoc(t.Context(), "rescue"))
	bo.hasSession(g.ID, "its ad hoc group has ended")
}
