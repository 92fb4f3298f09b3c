package agent_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/uuid"

	"mcagent/internal/agent"
	"mcagent/internal/config"
	"mcagent/internal/core"
	"mcagent/internal/lab/air"
	"mcagent/internal/store"
)

// A daemon is a real agent, with a store on disk.
type daemon struct {
	*agent.Agent
	t       testing.TB
	options agent.Options
	stop    func()
}

func launch(t testing.TB, channel *air.Air, name string, edits ...edit) *daemon {
	d := &daemon{t: t, options: agent.Options{Bundle: bundleOf(protected(), name, edits...), StateDir: t.TempDir(), Link: channel.Link()}}
	d.start()
	return d
}

func (d *daemon) start() {
	a := must(agent.Open(d.options))
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error)
	go func() { done <- a.Run(ctx) }()
	d.Agent, d.stop = a, sync.OnceFunc(func() { cancel(); check(d.t, <-done) })
	d.t.Cleanup(d.stop)
}

func (d *daemon) send(drafts ...core.Draft) []core.Message {
	return must(d.Send(d.t.Context(), drafts))
}

func (d *daemon) status() core.Status { return must(d.Status(d.t.Context())) }

// eventually waits for what depends on real processes or sockets. Only a failure takes long.
func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for limit := time.Now().Add(time.Minute); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(limit) {
			t.Fatalf("never came to pass: %s", what)
		}
	}
}

func TestAgentsTalkSayGoodbyeAndResume(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		channel, ctx := air.New(), t.Context()
		ada, bo := launch(t, channel, "ada"), launch(t, channel, "bo")
		m := ada.send(core.Draft{To: "bo", Text: "Hi"})[0]
		time.Sleep(3 * time.Second)
		equal(t, "state", must(ada.Message(ctx, m.ID.String())).State, core.Confirmed)
		equal(t, "peers", ada.status().Peers, 1)

		bo.stop()
		time.Sleep(100 * time.Millisecond)
		equal(t, "peers after a goodbye", ada.status().Peers, 0)
		refused(t, bo.Turning(ctx), core.Unavailable, "stopping")
		bo.start()
		equal(t, "text after a restart", must(bo.Message(ctx, m.ID.String())).Text, "Hi")
	})
}

func TestBatchIsStoredUpToTheRefusedDraft(t *testing.T) {
	ada := launch(t, air.New(), "ada")
	sent, err := ada.Send(t.Context(), []core.Draft{{To: "crew", Text: "one"}, {To: "nobody", Text: "two"}, {To: "crew", Text: "three"}})
	refused(t, err, core.NotFound, "nobody")
	equal(t, "returned and stored", []int{len(sent), ada.status().Messages}, []int{1, 1})
}

func TestStateFolderServesOneDaemonAndOneUser(t *testing.T) {
	ada := launch(t, air.New(), "ada")
	if _, err := agent.Open(ada.options); !errors.Is(err, store.ErrLocked) {
		t.Errorf("a second daemon got %v", err)
	}
	ada.stop()
	other := ada.options
	other.Bundle = bundleOf(protected(), "bo")
	if _, err := agent.Open(other); err == nil || !strings.Contains(err.Error(), "sip:ada@") {
		t.Errorf("another user's daemon got %v", err)
	}
	ada.start()
}

func TestStalledWatcherHoldsNobodyUpAndMissesNothing(t *testing.T) {
	const count = 300 // more than one batch of events
	synctest.Test(t, func(t *testing.T) {
		channel := air.New()
		ada, _ := launch(t, channel, "ada"), launch(t, channel, "bo")
		resume, ended := make(chan struct{}), make(chan error)
		receipts, seq := map[uuid.UUID]core.Receipt{}, uint64(0)
		go func() {
			ended <- ada.Watch(t.Context(), nil, func(events []core.Event) error {
				<-resume
				for _, e := range events {
					if e.Seq <= seq {
						t.Errorf("event %d came after %d", e.Seq, seq)
					}
					if seq = e.Seq; e.Message != nil {
						receipts[e.Message.ID] = e.Message.Receipts[id("bo")]
					}
				}
				return nil
			})
		}()
		synctest.Wait()
		sent := ada.send(chatter(count)...)
		time.Sleep(10 * time.Second)
		equal(t, "outbox while the watcher stalls", ada.status().Outbox, 0)

		close(resume)
		synctest.Wait()
		ada.stop()
		refused(t, <-ended, core.Unavailable, "stopping")
		for _, m := range sent {
			equal(t, "last receipt seen of "+m.Text, receipts[m.ID], core.ReceiptDelivered)
		}
	})
}

func chatter(count int) (drafts []core.Draft) {
	for i := range count {
		drafts = append(drafts, core.Draft{To: "crew", Text: fmt.Sprint("message ", i)})
	}
	return drafts
}

func TestWatchResumesAcrossARestart(t *testing.T) {
	ada := launch(t, air.New(), "ada")
	ada.send(core.Draft{To: "crew", Text: "seen"})
	eventually(t, "the message is on the air", func() bool { return ada.status().Outbox == 0 })
	seq := ada.status().Seq
	ada.send(core.Draft{To: "crew", Text: "missed"})
	ada.stop()
	ada.start()

	enough := errors.New("enough")
	for since, want := range map[uint64]string{seq: "missed;", 0: "seen;missed;", 1 << 60: "seen;missed;"} {
		got := ""
		equal(t, "end", ada.Watch(t.Context(), &since, func(events []core.Event) error {
			for _, e := range events {
				if e.Message != nil {
					got += e.Message.Text + ";"
				}
			}
			return enough
		}), enough)
		equal(t, fmt.Sprint("messages since ", since), got, want)
	}
}

func TestPositionComesFromTheSourceThatTheBundleNames(t *testing.T) {
	gpsd := must(net.Listen("tcp", "127.0.0.1:0"))
	defer gpsd.Close()
	ada := launch(t, air.New(), "ada", func(b *config.Bundle) { b.Position.Source, b.Position.GPSD = config.PositionGPSD, gpsd.Addr().String() })
	at := func(latitude float64) func() bool {
		return func() bool { p := ada.status().Position; return p != nil && p.Latitude == latitude }
	}
	conn := must(gpsd.Accept())
	must(fmt.Fprintln(conn, `{"class":"TPV","mode":2,"lat":48.5,"lon":11.25}`))
	eventually(t, "gpsd's fix", at(48.5))
	equal(t, "latitude in an alert", must(ada.RaiseAlert(t.Context(), "")).Position.Latitude, 48.5)
	check(t, conn.Close())
	eventually(t, "a warning when gpsd goes", func() bool { return warningIn(ada.status(), "position-source") != "" })

	check(t, ada.Reload(t.Context(), bundleOf(protected(), "ada", func(b *config.Bundle) { b.Position.Source, b.Position.Latitude = config.PositionFixed, 10 })))
	eventually(t, "the fixed position", at(10))
	equal(t, "warning", warningIn(ada.status(), "position-source"), "")

	check(t, ada.Reload(t.Context(), bundleOf(protected(), "ada")))
	equal(t, "pushed", must(ada.SetPosition(t.Context(), core.Position{Latitude: 20, Age: 90})).Stale, true)
}

// BenchmarkDurableSend measures one send at a time, and batches as send --lines makes them.
func BenchmarkDurableSend(b *testing.B) {
	for _, size := range []int{1, 256} {
		b.Run(fmt.Sprint("batch=", size), func(b *testing.B) {
			ada, drafts := launch(b, air.New(), "ada", func(b *config.Bundle) { b.Limits.Outbox = 10_000_000 }), chatter(size)
			for b.Loop() {
				ada.send(drafts...)
			}
			b.ReportMetric(float64(b.N*size)/b.Elapsed().Seconds(), "messages/s")
		})
	}
}
