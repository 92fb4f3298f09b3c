package linktest

import (
	"math"
	"testing"
	"time"

	"mcagent/mcdata"
	"mcagent/prose"
)

var start = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)

// measure runs a test on a channel that takes each for a frame, and loses every nth.
func measure(t *testing.T, each time.Duration, nth int) (result Result, took time.Duration, sent int) {
	a, b := New(mcdata.UserInfoID{1}), New(mcdata.UserInfoID{2})
	now, free, finished := start, start, false
	if err := a.Start(now, b.self, 7, func(r Result) { result, finished = r, true }); err != nil {
		t.Fatal(err)
	}
	if a.Start(now, b.self, 8, nil) == nil {
		t.Error("a second test started")
	}
	var queue []Frame
	for ; !finished; now = now.Add(100 * time.Microsecond) {
		frames, _ := a.Poll(now, len(queue))
		if queue = append(queue, frames...); len(queue) > 0 && !free.After(now) {
			if queue[0].Class != prose.File {
				t.Fatalf("a frame has the class %v", queue[0].Class)
			}
			if sent++; sent%nth != 0 {
				_ = b.Receive(now, queue[0].Data)
			}
			queue, free = queue[1:], now.Add(each)
		}
		answers, _ := b.Poll(now, 0)
		for _, answer := range answers {
			_ = a.Receive(now, answer.Data)
		}
	}
	return result, now.Sub(start), sent
}

func TestItFindsWhatArrives(t *testing.T) {
	for _, each := range []time.Duration{200 * time.Microsecond, 5 * time.Millisecond, 200 * time.Millisecond} {
		for _, nth := range []int{math.MaxInt, 5} {
			result, took, sent := measure(t, each, nth)
			want := (1 - 1/float64(nth)) / each.Seconds()
			if math.Abs(result.PerSecond/want-1) > 0.1 || took > Limit+time.Millisecond || sent > 2100 {
				t.Errorf("at %v a frame, losing one in %d: %+v after %v and %d frames; want %.0f a second", each, nth, result, took, sent, want)
			}
		}
	}
}

func TestItGivesUpOnSilence(t *testing.T) {
	if result, took, _ := measure(t, time.Millisecond, 1); result != (Result{}) || took > 2*silence {
		t.Errorf("%+v after %v", result, took)
	}
}

func TestItYieldsToFiles(t *testing.T) {
	e, result := New(mcdata.UserInfoID{1}), Result{}
	_ = e.Start(start, mcdata.UserInfoID{2}, 0, func(r Result) { result = r })
	for _, now := range []time.Time{start, start.Add(Limit)} {
		if frames, _ := e.Poll(now, queueDepth); len(frames) > 0 {
			t.Error("it added to a full queue")
		}
	}
	if !result.Crowded {
		t.Errorf("%+v", result)
	}
}

func FuzzReceive(f *testing.F) {
	self, peer := mcdata.UserInfoID{1}, mcdata.UserInfoID{2}
	for _, kind := range []frameType{load, ask, tally} {
		f.Add(frame{kind: kind, from: peer, to: self, frames: 65535}.encode())
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		e := New(self)
		_ = e.Start(start, peer, 0, func(r Result) {
			if r.Received > r.Sent || math.IsInf(r.PerSecond, 0) || math.IsNaN(r.PerSecond) {
				t.Errorf("%+v", r)
			}
		})
		_ = e.Receive(start, data)
		e.Stop()
	})
}
