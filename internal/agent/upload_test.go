package agent_test

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"runtime"
	"slices"
	"testing"

	"mcagent/internal/agent"
	"mcagent/internal/config"
	"mcagent/internal/core"
	"mcagent/internal/lab/air"
	"mcagent/internal/server/setup"
	"mcagent/mcdata"
	"mcagent/sync"
)

func logLines(n int) []core.Draft {
	drafts := make([]core.Draft, n)
	for i := range drafts {
		drafts[i] = core.Draft{To: "crew", Text: fmt.Sprint("log ", i), Receipt: new(mcdata.RequestNone)}
	}
	return drafts
}

func manual(b *config.Bundle) { b.MessageStore.Automatic = false }

func TestUploadIsExactlyOnceThroughLostAnswersAndRestarts(t *testing.T) {
	p := newPost(t)
	ada := p.launch(air.New(), "ada")
	sent := ada.send(logLines(200)...)
	equal(t, "backlog", ada.status().Sync.Pending, 200)
	for range 3 {
		p.losses.Store(1)
		ada.setService(true)
		eventually(t, "an answer is lost", func() bool { return p.losses.Load() == 0 })
		ada.setService(false)
		ada.stop()
		ada.start()
		sent = append(sent, ada.send(logLines(40)...)...)
	}
	ada.setService(true)
	eventually(t, "all is uploaded", func() bool { return ada.status().Sync.Pending == 0 })
	equal(t, "objects", ada.stored(""), sortedIDs(sent...))
	equal(t, "any not marked", slices.ContainsFunc(ada.everything(), func(m core.Message) bool { return !m.Uploaded }), false)
}

// outline is what a replacement must agree on.
func outline(d *daemon) (lines []string) {
	for _, m := range d.everything() {
		lines = append(lines, fmt.Sprint(m.ID, m.Conversation, m.ReplyTo, m.Direction, m.From, m.To, m.Text, m.Priority, m.Read, m.Receipts, m.SentAt))
	}
	return lines
}

func TestReplacementGetsItsHistoryBackAndActsOnNoneOfIt(t *testing.T) {
	p, channel, ctx := newPost(t), air.New(), t.Context()
	ada, bo := p.launch(channel, "ada"), p.launch(channel, "bo")
	ada.send(logLines(550)...) // more than a page, so that the emergency is restored long before its turn
	question := ada.send(core.Draft{To: "bo", Text: "Water?"})[0]
	eventually(t, "a receipt", func() bool { return must(ada.Message(ctx, question.ID.String())).State == core.Confirmed })
	heard := bo.send(core.Draft{ReplyTo: question.ID.String(), Text: "On", Receipt: new(mcdata.RequestBoth)},
		core.Draft{To: "crew", Text: "unread"}, core.Draft{To: "crew", Text: "42", Application: mcdata.Application{ID: 7}})
	content := bytes.Repeat([]byte("plan"), 50_000)
	file := must(ada.SendFile(ctx, core.Draft{To: "crew", Receipt: new(mcdata.RequestNone)}, core.FileDraft{Name: "plan.pdf", Size: -1}, bytes.NewReader(content)))
	must(ada.RaiseAlert(ctx, "crew"))
	must(ada.CancelAlert(ctx, ""))
	eventually(t, "all that bo sent", func() bool { return ada.status().Unread == 2 && len(must(ada.Payloads(ctx, "", core.Page{}))) == 1 })
	ada.send(core.Draft{To: "crew", Text: "Mayday", Priority: mcdata.Emergency, Receipt: new(mcdata.RequestNone)})
	must(ada.RaiseAlert(ctx, "command"))
	ada.synchronise()
	must(ada.MarkRead(ctx, heard[0].ID.String()))
	ada.synchronise()
	want, objects := outline(ada), ada.stored("")
	ada.stop()

	spare := p.launch(air.New(), "ada")
	spare.synchronise()
	spare.stop()
	spare.start()
	equal(t, "history", outline(spare), want)
	equal(t, "path", must(spare.Message(ctx, heard[1].ID.String())).Via, core.Network)
	equal(t, "file", must(os.ReadFile(must(spare.Message(ctx, file.ID.String())).File.Path)), content)
	var states []core.AlertState
	for _, a := range must(spare.Alerts(ctx, true)) {
		states = append(states, a.State)
	}
	equal(t, "alerts", states, []core.AlertState{core.Recorded, core.Cancelled})
	s := spare.status()
	equal(t, "emergency, alerts, items spoken, payloads", fmt.Sprint(s.Emergency, s.ActiveAlerts, s.Carried, must(spare.Payloads(ctx, "", core.Page{}))), "false 0 0 []")
	equal(t, "the group's state", must(spare.Groups(ctx))[0].State.Priority, mcdata.Normal)
	spare.synchronise()
	equal(t, "objects", spare.stored(""), objects)

	dee := p.launch(air.New(), "dee")
	dee.setService(true)
	part := must(dee.OpenStoredPart(ctx, "ada", file.ID.String(), 0))
	defer part.Close()
	equal(t, "the file, as a dispatcher reads it", must(io.ReadAll(part)), content)
	bo.setService(true)
	_, err := bo.SearchStore(ctx, agent.StoreQuery{Owner: "ada"})
	refused(t, err, core.Forbidden, "403")
}

func TestCatchUpAndTheStoreShowAMessageOnce(t *testing.T) {
	p, channel := newPost(t), air.New()
	ada, bo := p.launch(channel, "ada"), p.launch(channel, "bo")
	sent := append(ada.send(logLines(10)...), bo.send(logLines(10)...)...)
	eventually(t, "both have all", func() bool { return ada.status().Messages == 20 && bo.status().Messages == 20 })
	ada.synchronise()
	for _, storeFirst := range []bool{true, false} {
		ada.stop()
		if ada = p.launch(air.New(), "ada"); storeFirst {
			ada.synchronise()
		}
		ada.stop()
		ada.options.Link = channel.Link()
		ada.start()
		eventually(t, "catch-up", func() bool { s := ada.status(); return s.Carried >= 20 && s.Messages >= 20 })
		ada.synchronise()
		equal(t, "history", sortedIDs(ada.everything()...), sortedIDs(sent...))
		equal(t, "objects", ada.stored(sync.Message), sortedIDs(sent...))
	}
}

func TestEarlierHistoryIsUploadedAsTheProfileAllows(t *testing.T) {
	p, ctx := newPost(t), t.Context()
	ada := p.launch(air.New(), "ada", func(b *config.Bundle) { b.MessageStore.URL = "" })
	sent := ada.send(core.Draft{To: "crew", Text: "a"}, core.Draft{To: "command", Text: "b"}, core.Draft{To: "bo", Text: "c"})
	refused(t, ada.Sync(ctx, nil), core.Unavailable, "names no message store")
	check(t, ada.Reload(ctx, p.bundle("ada", func(b *config.Bundle) { b.Profile.StorePrivate, b.Group(command).Store = false, false })))
	ada.synchronise()
	equal(t, "objects", ada.stored(""), sortedIDs(sent[0]))
	check(t, ada.Reload(ctx, p.bundle("ada")))
	ada.synchronise()
	equal(t, "objects", ada.stored(""), sortedIDs(sent...))

	p.stop()
	p.startEmpty()
	eventually(t, "a wiped store is filled again", func() bool {
		return ada.Sync(ctx, func(core.Sync) error { return nil }) == nil && len(ada.stored("")) == len(sent)
	})
}

func TestDeletionWaitsForWhatIsNotUploaded(t *testing.T) {
	p, channel, ctx := newPost(t), air.New(), t.Context()
	ada := p.launch(channel, "ada", manual)
	sent := ada.send(core.Draft{To: "crew", Text: "plain", Receipt: new(mcdata.RequestNone)}, core.Draft{To: "bo", Text: "reported"})
	ada.synchronise()
	p.launch(channel, "bo")
	eventually(t, "a report awaits upload", func() bool { return ada.status().Sync.Pending == 1 })
	must(ada.ChangeObjects(ctx, agent.ObjectChange{Action: agent.Delete, IDs: sortedIDs(sent...)}))
	eventually(t, "the deletions come down", func() bool { return ada.status().Messages < 2 })
	equal(t, "history", sortedIDs(ada.everything()...), sortedIDs(sent[1]))
	ada.synchronise()
	equal(t, "messages here and there, and reports", []int{ada.status().Messages, len(ada.stored(sync.Message)), len(ada.stored(sync.Report))}, []int{0, 0, 1})
}

func TestFaultsAreWarningsAndLoseNothing(t *testing.T) {
	p := newPost(t)
	ada := p.launch(air.New(), "ada")
	sent := ada.send(logLines(3)...)
	for code, fault := range map[string]edit{
		"sync-unauthorized": func(b *config.Bundle) { b.Network.Token = "stale" },
		"sync-certificate":  func(b *config.Bundle) { b.Network.TrustAnchor = must(setup.NewCA("other")).Certificate },
	} {
		check(t, ada.Reload(t.Context(), p.bundle("ada", fault)))
		ada.setService(true)
		eventually(t, code, func() bool { return warningIn(ada.status(), code) != "" })
	}
	check(t, ada.Reload(t.Context(), p.bundle("ada")))
	ada.synchronise()
	equal(t, "objects", ada.stored(""), sortedIDs(sent...))
	equal(t, "warnings", len(ada.status().Warnings), 0)
}

func liveHeap() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc) / (1 << 20)
}

// BenchmarkSync times 10,000 messages on their way up, and then down to a replacement.
func BenchmarkSync(b *testing.B) {
	offAir := func(b *config.Bundle) { b.Profile.OffNetwork = false }
	for range b.N {
		b.StopTimer()
		p := newPost(b)
		ada := p.launch(air.New(), "ada")
		for range 10 {
			ada.send(logLines(1000)...)
		}
		check(b, ada.Reload(b.Context(), p.bundle("ada", offAir))) // signing them is not what is measured
		before := b.Elapsed()
		b.StartTimer()
		ada.synchronise()
		uploaded := b.Elapsed()
		b.ReportMetric(float64(p.answers.Load()), "requests/upload")
		ada.stop()
		spare := p.launch(air.New(), "ada")
		spare.synchronise()
		equal(b, "restored", spare.status().Messages, 10_000)
		b.ReportMetric((uploaded - before).Seconds(), "s/upload")
		b.ReportMetric((b.Elapsed() - uploaded).Seconds(), "s/restore")
		b.ReportMetric(liveHeap(), "MiB-live")
	}
}
