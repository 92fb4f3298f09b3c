package agent_test

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mcagent/internal/config"
	"mcagent/internal/core"
	"mcagent/internal/lab/air"
	"mcagent/mcdata"
	"mcagent/sync"
)

func (d *daemon) storePath() string { return filepath.Join(d.options.StateDir, "mcagent.db") }

// spoil changes some octets of a running daemon's store, as bad flash would. A commit
// between the read and the write would tear the file, which is another kind of damage.
func (d *daemon) spoil(from, to string) {
	check(d.t, d.Paused(d.t.Context(), func() { d.spoilAtRest(from, to) }))
}

func (d *daemon) spoilAtRest(from, to string) {
	file := must(os.OpenFile(d.storePath(), os.O_WRONLY, 0))
	defer file.Close()
	must(file.Write(bytes.ReplaceAll(must(os.ReadFile(d.storePath())), []byte(from), []byte(to))))
}

func (d *daemon) sortedTexts() (texts []string) {
	for _, m := range must(d.Messages(d.t.Context(), core.Page{Limit: 1000})) {
		texts = append(texts, m.Text)
	}
	return slices.Sorted(slices.Values(texts))
}

func (d *daemon) offer(to string) core.Message {
	return must(d.SendFile(d.t.Context(), core.Draft{To: to}, core.FileDraft{Name: "plan.txt", Size: 4}, strings.NewReader("plan")))
}

func TestDeviceGoesOnWhenItsStoreIsRuined(t *testing.T) {
	for name, ruin := range map[string]func(*daemon){
		"emptied while stopped": func(d *daemon) { d.stop(); check(d.t, os.Truncate(d.storePath(), 0)); d.start() },
		"emptied while running": func(d *daemon) { check(d.t, os.Truncate(d.storePath(), 0)) },
		"one record":            func(d *daemon) { d.spoil(`"order":1,`, `"order":9,`); must(d.CheckStore(d.t.Context())) },
		"found after the start": func(d *daemon) {
			d.stop()
			d.spoilAtRest(`"order":1,`, `"order":9,`)
			d.start()
			time.Sleep(2 * time.Second)
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				channel, ctx := air.New(), t.Context()
				ada, bo := launch(t, channel, "ada"), launch(t, channel, "bo")
				bo.send(core.Draft{To: "ada", Text: "old"})
				file := bo.offer("ada")
				time.Sleep(5 * time.Second)
				path, seq := must(ada.Message(ctx, file.ID.String())).File.Path, ada.status().Seq

				ruin(ada)
				ada.send(core.Draft{To: "bo", Text: "new"})
				equal(t, "the warning names the file", strings.Contains(warningIn(ada.status(), "store-damaged"), "mcagent.db.damaged-1"), true)
				equal(t, "the file's content", string(must(os.ReadFile(path))), "plan")
				time.Sleep(time.Minute)
				equal(t, "ada's history", ada.sortedTexts(), []string{"", "new", "old"})
				equal(t, "bo's history", bo.sortedTexts(), []string{"", "new", "old"})
				equal(t, "the file's path", must(ada.Message(ctx, file.ID.String())).File.Path, path)
				equal(t, "other warnings", len(ada.status().Warnings), 1)

				enough := errors.New("enough")
				equal(t, "watching", ada.Watch(ctx, new(uint64(0)), func(events []core.Event) error {
					equal(t, "numbers are new", events[0].Seq > seq, true)
					return enough
				}), enough)
			})
		})
	}
}

func TestVerdictOfAChildIsTaken(t *testing.T) {
	ada := launch(t, air.New(), "ada")
	ada.stop()
	ada.options.Checker = []string{"sh", "-c", `echo '{"damage": "so says the child"}'; exit 1`}
	ada.start()
	must(ada.CheckStore(t.Context()))
	eventually(t, "the salvage", func() bool {
		warning := warningIn(ada.status(), "store-damaged")
		return strings.Contains(warning, "so says the child") && strings.Contains(warning, "damaged-1")
	})
}

func TestRemovedMessageAndItsFileNeverComeBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		channel := air.New()
		ada := launch(t, channel, "ada", func(b *config.Bundle) { b.History.Retention = config.Duration(time.Minute) })
		bo := launch(t, channel, "bo")
		file := bo.offer("ada")
		time.Sleep(40 * time.Second)
		path := must(ada.Message(t.Context(), file.ID.String())).File.Path
		bo.send(core.Draft{To: "ada", Text: "younger"})
		time.Sleep(35 * time.Second)
		equal(t, "history", ada.sortedTexts(), []string{"younger"})
		_, err := os.Stat(path)
		equal(t, "the file is gone", errors.Is(err, os.ErrNotExist), true)

		// A salvage opens every item again, and forgets which were seen.
		ada.spoil(`"order":2,`, `"order":9,`)
		must(ada.CheckStore(t.Context()))
		time.Sleep(5 * time.Second)
		equal(t, "history after a salvage", ada.sortedTexts(), []string{"younger"})
	})
}

const smallCap = 1 << 20

func capped(b *config.Bundle) { b.History.MaxSize = smallCap }

func longDrafts(n int) []core.Draft {
	return slices.Repeat([]core.Draft{{To: "crew", Text: strings.Repeat("x", 3000)}}, n)
}

func TestSizeCapTakesTheOldest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ada := launch(t, air.New(), "ada", capped)
		var last core.Message
		for range 10 {
			last = ada.send(longDrafts(20)...)[19]
			time.Sleep(11 * time.Second)
		}
		report := must(ada.CheckStore(t.Context()))
		if report.Used > smallCap || report.Messages < 50 || report.Messages >= 200 {
			t.Errorf("the store is %+v", report)
		}
		must(ada.Message(t.Context(), last.ID.String()))
	})
}

func TestSizeCapWaitsForTheUploadAndNothingComesBack(t *testing.T) {
	ada, ctx := newPost(t).launch(air.New(), "ada", capped, func(b *config.Bundle) { b.Sidelink.Rate = 100_000_000 }), t.Context()
	var accepted []core.Message
	for {
		sent, err := ada.Send(ctx, longDrafts(20))
		if accepted = append(accepted, sent...); err != nil || len(accepted) > 1000 {
			refused(t, err, core.Unavailable, "history.max_size")
			break
		}
	}
	accepted = append(accepted, ada.send(core.Draft{To: "crew", Text: "mayday", Priority: mcdata.Emergency})...)
	eventually(t, "all is on the air", func() bool { return ada.status().Outbox == 0 })
	equal(t, "messages", ada.status().Messages, len(accepted))
	equal(t, "warned", warningIn(ada.status(), "disk-full") != "", true)

	ada.synchronise()
	ada.stop()
	ada.start()
	eventually(t, "there is room again", func() bool {
		return must(ada.CheckStore(ctx)).Used <= smallCap/8*7 && warningIn(ada.status(), "disk-full") == ""
	})
	kept := ada.status().Messages
	ada.spoil(`"priority":"emergency"`, `"priority":"emergenzy"`)
	must(ada.CheckStore(ctx))
	eventually(t, "the salvage", func() bool { return strings.Contains(warningIn(ada.status(), "store-damaged"), "damaged-1") })
	ada.synchronise()
	equal(t, "objects", ada.stored(sync.Message), sortedIDs(accepted...))
	if now := ada.status(); now.Messages > kept {
		t.Errorf("%d messages were kept, and now there are %d: %v", kept, now.Messages, now.Warnings)
	}
	equal(t, "the oldest", sortedIDs(ada.everything()[0])[0] == accepted[0].ID.String(), false)
}

func TestMessageStoreRefillsASalvagedStore(t *testing.T) {
	ada := newPost(t).launch(air.New(), "ada", func(b *config.Bundle) { b.Carry.Quota = 1 << 10 }) // so that no item brings it back
	sent := ada.send(logLines(20)...)
	ada.synchronise()
	ada.spoil(`"order":1,"conversation"`, `"order":9,"conversation"`)
	must(ada.CheckStore(t.Context()))
	eventually(t, "the salvage", func() bool { return strings.Contains(warningIn(ada.status(), "store-damaged"), "the 19 messages") })
	sent = append(sent, ada.send(logLines(1)...)...)
	ada.synchronise()
	equal(t, "history", sortedIDs(ada.everything()...), sortedIDs(sent...))
	equal(t, "objects", ada.stored(""), sortedIDs(sent...))
}
