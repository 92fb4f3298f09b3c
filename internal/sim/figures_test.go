package sim

import (
	"fmt"
	"slices"
	"testing"
	"time"
)

// Each figure is a function of a fleet, so that a test holds it to its target and
// a benchmark reports it beside the standard's behaviour.

// warmUp is how long a fleet has to get acquainted.
const warmUp = 20 * time.Second

// world returns a world whose violations fail the test.
func world(tb testing.TB, cfg Config) *World {
	tb.Helper()
	w, err := New(cfg)
	if err != nil {
		tb.Fatal(err)
	}
	if *trace {
		w.Trace = func(line string) { fmt.Println(line) }
	}
	tb.Cleanup(func() {
		if err := w.Err(); err != nil {
			tb.Error(err)
		}
	})
	return w
}

// sayMany sends n messages to the crew, one in each interval.
func sayMany(d *Device, n int, interval time.Duration) []*Post {
	posts := make([]*Post, n)
	for i := range posts {
		posts[i] = d.Say(Crew)
		d.world.Run(interval)
	}
	return posts
}

// reached returns the percentage of the posts' recipients that have them.
func reached(posts []*Post) float64 {
	have, all := 0, 0
	for _, p := range posts {
		have, all = have+p.Reached(), all+len(p.Recipients)
	}
	return 100 * float64(have) / float64(all)
}

func (w *World) await(posts []*Post, limit time.Duration) {
	w.RunUntil(limit, func() bool { return reached(posts) == 100 })
}

// A layout places five devices, sends 20 messages from the first, and makes a chain of contacts to the rest.
type layout struct {
	name string
	run  func(w *World, loss Loss) []*Post
}

var layouts = []layout{
	{"room", func(w *World, loss Loss) []*Post {
		w.Connect(loss)
		w.Run(warmUp)
		return sayMany(w.Devices[0], 20, time.Second)
	}},
	{"chain", func(w *World, loss Loss) []*Post {
		w.Chain(loss)
		w.Run(warmUp)
		return sayMany(w.Devices[0], 20, time.Second)
	}},
	{"ferry", func(w *World, loss Loss) []*Post {
		posts := sayMany(w.Devices[0], 20, time.Second)
		for i := range 4 {
			w.Isolate()
			w.Connect(loss, i, i+1)
			w.Run(time.Minute)
		}
		return posts
	}},
}

var losses = []Loss{{Share: 0.1}, {Share: 0.3}, {Share: 0.5}, {Share: 0.5, Burst: time.Second}}

func (l Loss) name() string {
	if l.Burst > 0 {
		return fmt.Sprintf("%.0f%%-in-bursts", 100*l.Share)
	}
	return fmt.Sprintf("%.0f%%", 100*l.Share)
}

// delivery returns the percentage delivered a minute after the layout has run.
func delivery(tb testing.TB, cfg Config, l layout, loss Loss, seeds uint64) float64 {
	var all []*Post
	for seed := range seeds {
		cfg.Seed, cfg.Devices = seed, 5
		w := world(tb, cfg)
		posts := l.run(w, loss)
		w.await(posts, time.Minute)
		all = append(all, posts...)
	}
	return reached(all)
}

// fourHops returns the sorted delays of the messages that crossed a chain at 10% loss, and how many were sent.
func fourHops(tb testing.TB, cfg Config, seeds uint64) (delays []time.Duration, sent int) {
	for seed := range seeds {
		cfg.Seed, cfg.Devices = seed, 5
		w := world(tb, cfg)
		w.Chain(Loss{Share: 0.1})
		w.Run(warmUp)
		// Each is the last for a while, so no later one shows up the gap.
		for _, p := range sayMany(w.Devices[0], 20, 10*time.Second) {
			if delay, ok := p.Delay(w.Devices[4]); ok {
				delays = append(delays, delay)
			}
			sent++
		}
	}
	slices.Sort(delays)
	return delays, sent
}

func percentWithin(delays []time.Duration, sent int, limit time.Duration) float64 {
	n, _ := slices.BinarySearch(delays, limit)
	return 100 * float64(n) / float64(sent)
}

// fiftyMissed returns the percentage of fifty missed messages that came in the
// minute after contact at 20% loss, and the sorted times that this took.
func fiftyMissed(tb testing.TB, cfg Config, seeds uint64) (percent float64, times []time.Duration) {
	var all []*Post
	for seed := range seeds {
		cfg.Seed, cfg.Devices = seed, 2
		w := world(tb, cfg)
		w.Connect(Loss{Share: 0.2})
		w.Run(warmUp)
		w.Isolate()
		posts := sayMany(w.Devices[0], 50, time.Second)
		w.Run(w.within(10 * time.Second))
		w.Connect(Loss{Share: 0.2})
		contact := w.Now()
		w.await(posts, time.Minute)
		all, times = append(all, posts...), append(times, w.Now()-contact)
	}
	slices.Sort(times)
	return reached(all), times
}

// crowd returns, for 25 devices in one room, the frames that each sends in an idle
// second, and all frames from a message until it has 24 reports or 10 s have passed.
// The last result is what the message adds to idling in those 10 s.
func crowd(tb testing.TB, cfg Config) (idle float64, untilConfirmed int, added float64) {
	const span, aftermath = time.Minute, 10 * time.Second
	cfg.Devices = 25
	w := world(tb, cfg)
	w.Connect(Loss{})
	w.Run(warmUp)
	perSecond := float64(w.Measure(func() { w.Run(span) }).Frames) / span.Seconds()
	sender, sentAt := w.Devices[0], w.Now()
	var p *Post
	confirmed := func() bool { m, _ := sender.Shows(p); return len(m.Receipts) == 24 }
	untilConfirmed = w.Measure(func() { p = sender.Say(Crew); w.RunUntil(aftermath, confirmed) }).Frames
	rest := w.Measure(func() { w.Run(sentAt + aftermath - w.Now()) }).Frames
	if !confirmed() && !cfg.Standard {
		tb.Errorf("seed %d: the message lacks reports", cfg.Seed)
	}
	return perSecond / 25, untilConfirmed, float64(untilConfirmed+rest) - perSecond*aftermath.Seconds()
}

// A mass is what a fleet takes that starts at once, in percent of the channel.
type mass struct {
	start, settled float64 // in the first 10 s, and once it has settled
	replying       float64 // in the 20 s after a message that all must report on
	reports        int     // that its sender has by then
}

// check allows 200 devices 5% once they have settled, and 20% while all have something to say.
func (m mass) check(tb testing.TB, devices int) {
	if scale := float64(devices) / 200; m.settled >= 5*scale || max(m.start, m.replying) > 20*scale || m.reports != devices-1 {
		tb.Errorf("%d devices: %+v", devices, m)
	}
}

func massStart(tb testing.TB, cfg Config, settle, span time.Duration) (m mass) {
	w := world(tb, cfg)
	w.Connect(Loss{})
	share := func(span time.Duration) float64 {
		return 100 * w.Airtime(w.Measure(func() { w.Run(span) }).Octets).Seconds() / span.Seconds()
	}
	m.start = share(10 * time.Second)
	w.Run(settle - w.Now())
	m.settled = share(span)
	p := w.Devices[0].Say(Crew)
	m.replying = share(20 * time.Second)
	sent, _ := p.From.Shows(p)
	m.reports = len(sent.Receipts)
	return m
}

func TestEverythingIsDeliveredAtHalfLoss(t *testing.T) {
	t.Parallel()
	for _, l := range layouts {
		for _, loss := range losses[2:] {
			if got := delivery(t, Config{}, l, loss, 2); got != 100 {
				t.Errorf("%s at %s loss: %.1f%% delivered", l.name, loss.name(), got)
			}
		}
	}
}

func TestAMinuteOfContactIsEnoughOnALinkThatFades(t *testing.T) {
	t.Parallel()
	if got := delivery(t, Config{}, layouts[2], losses[3], 10); got != 100 {
		t.Errorf("%.1f%% delivered", got)
	}
}

func TestFourHopsTakeUnderTwoSeconds(t *testing.T) {
	t.Parallel()
	delays, sent := fourHops(t, Config{}, 4)
	if got := percentWithin(delays, sent, 2*time.Second); got < 95 {
		t.Errorf("%.1f%% came within 2 s", got)
	}
}

func TestFiftyMissedComeWithinTenSeconds(t *testing.T) {
	t.Parallel()
	if percent, times := fiftyMissed(t, Config{}, 5); percent != 100 || slices.Max(times) > 10*time.Second {
		t.Errorf("%.1f%% came, in %v", percent, times)
	}
}

func TestACrowdOf25KeepsItsBudget(t *testing.T) {
	t.Parallel()
	if idle, frames, added := crowd(t, Config{}); idle > 0.5 || frames > 60 || added > 60 {
		t.Errorf("%.2f idle frames a second each; a message took %d frames, and added %.0f", idle, frames, added)
	}
}

func TestAMassStartSettles(t *testing.T) {
	t.Parallel()
	// The benchmark holds 200 devices to the same limits for each device, and takes much longer.
	massStart(t, Config{Devices: 80}, 10*time.Second, 10*time.Second).check(t, 80)
}

// beside runs a figure for mcagent and for the standard alone.
func beside(b *testing.B, figure func(*testing.B, Config)) {
	for _, fleet := range []struct {
		name string
		cfg  Config
	}{{"mcagent", Config{}}, {"standard", Config{Standard: true}}} {
		b.Run(fleet.name, func(b *testing.B) {
			for range b.N {
				figure(b, fleet.cfg)
			}
			b.ReportMetric(0, "ns/op")
		})
	}
}

func BenchmarkDelivery(b *testing.B) {
	for _, l := range layouts {
		for _, loss := range losses {
			b.Run(l.name+"/"+loss.name(), func(b *testing.B) {
				beside(b, func(b *testing.B, cfg Config) { b.ReportMetric(delivery(b, cfg, l, loss, 10), "%delivered") })
			})
		}
	}
}

func BenchmarkFourHops(b *testing.B) {
	beside(b, func(b *testing.B, cfg Config) {
		delays, sent := fourHops(b, cfg, 25)
		b.ReportMetric(percentWithin(delays, sent, 2*time.Second), "%within-2s")
		if len(delays) == sent {
			b.ReportMetric(delays[sent/2].Seconds(), "median-s")
			b.ReportMetric(delays[sent*95/100].Seconds(), "p95-s")
		}
	})
}

func BenchmarkFiftyMissed(b *testing.B) {
	beside(b, func(b *testing.B, cfg Config) {
		percent, times := fiftyMissed(b, cfg, 100)
		if b.ReportMetric(percent, "%delivered"); percent == 100 {
			b.ReportMetric(times[len(times)/2].Seconds(), "median-s")
			b.ReportMetric(slices.Max(times).Seconds(), "worst-s")
		}
	})
}

func BenchmarkCrowd(b *testing.B) {
	beside(b, func(b *testing.B, cfg Config) {
		const seeds = 10
		var idle, added float64
		var frames []int
		for seed := range uint64(seeds) {
			cfg.Seed = seed
			i, f, a := crowd(b, cfg)
			idle, frames, added = idle+i/seeds, append(frames, f), added+a/seeds
		}
		slices.Sort(frames)
		b.ReportMetric(idle, "idle-frames/s")
		b.ReportMetric(added, "added-frames")
		b.ReportMetric(float64(frames[seeds/2]), "median-frames")
		b.ReportMetric(float64(frames[seeds-1]), "worst-frames")
	})
}

func BenchmarkMassStart(b *testing.B) {
	beside(b, func(b *testing.B, cfg Config) {
		cfg.Devices = 200
		m := massStart(b, cfg, 30*time.Second, time.Minute)
		if !cfg.Standard {
			m.check(b, cfg.Devices)
		}
		b.ReportMetric(m.start, "%first-10s")
		b.ReportMetric(m.settled, "%settled")
		b.ReportMetric(m.replying, "%replying")
		b.ReportMetric(float64(m.reports), "reports")
	})
}
