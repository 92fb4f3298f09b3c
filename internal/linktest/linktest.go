// Package linktest measures what a link carries. The sender multicasts a train of
// frames back to back, and one neighbour says how many came and how far apart. Trains
// double until one is long enough to time, and that length is then repeated.
//
// The engine does no I/O and reads no clock, and it does not protect frames.
package linktest

import (
	"errors"
	"slices"
	"time"

	"mcagent/internal/timer"
	"mcagent/mcdata"
	"mcagent/prose"
)

const (
	// Limit is the longest that a test takes.
	Limit = 12 * time.Second

	firstTrain, longestTrain = 8, 512
	// longEnough makes a millisecond's jitter a small error.
	longEnough = 150 * time.Millisecond
	// samples is odd, so that a median discards one train that a busy receiver mistimed.
	samples = 3

	// queueDepth stays well inside the 64 frames by which a seal may be overtaken.
	queueDepth = 32
	topUpEvery = time.Millisecond
	askEvery   = 200 * time.Millisecond
	// silence is how long a train may go unanswered once it has left.
	silence    = 3 * time.Second
	maxCounted = 8
)

// ErrRunning is the error for a second test at once.
var ErrRunning = errors.New("a link test is under way")

// A Result is the outcome of a test.
type Result struct {
	Sent, Received int     // frames, in the trains that were answered
	PerSecond      float64 // frames that arrive; 0 if no train could be timed
	// Crowded means that other traffic kept a train from leaving.
	Crowded bool
}

// Size is the octets of each frame of a train, before it is sealed.
const Size = loadSize

// A Frame is to be sealed under [Header] and multicast to the fleet.
type Frame struct {
	Data  []byte
	Class prose.Class
}

// An Engine is both ends of one device's tests. It is not safe for concurrent use.
type Engine struct {
	self    mcdata.UserInfoID
	test    *test
	counted []count // the latest train of each sender, oldest first
	out     []Frame
}

type test struct {
	peer mcdata.UserInfoID
	done func(Result)
	end  time.Time

	train          uint32
	length, unsent int
	askAt, giveUp  time.Time // zero until the train has left

	result Result
	rates  []float64 // of trains of the final length
}

type count struct {
	from        mcdata.UserInfoID
	train       uint32
	frames      uint16
	first, last time.Time
}

// New returns the engine of a device.
func New(self mcdata.UserInfoID) *Engine { return &Engine{self: self} }

// Start begins a test, whose trains are numbered from a random first. Unless it
// fails, done is called once, from a later call.
func (e *Engine) Start(now time.Time, peer mcdata.UserInfoID, first uint32, done func(Result)) error {
	if e.test != nil {
		return ErrRunning
	}
	e.test = &test{peer: peer, done: done, end: now.Add(Limit), train: first, length: firstTrain, unsent: firstTrain}
	return nil
}

// Running reports whether a test of ours is under way.
func (e *Engine) Running() bool { return e.test != nil }

// Stop ends the test that is under way, if any, with what it has found so far.
func (e *Engine) Stop() {
	t := e.test
	if e.test = nil; t == nil {
		return
	}
	if slices.Sort(t.rates); len(t.rates) > 0 {
		t.result.PerSecond = t.rates[(len(t.rates)-1)/2]
	}
	t.done(t.result)
}

// Receive takes a frame that the caller has authenticated.
func (e *Engine) Receive(now time.Time, data []byte) error {
	f, err := parse(data)
	if err != nil || f.to != e.self {
		return err
	}
	switch t := e.test; {
	case f.kind == load:
		c := e.countOf(f)
		if c.frames == 0 {
			c.first = now
		}
		c.frames, c.last = min(c.frames+1, longestTrain), now
	case f.kind == ask:
		c := e.countOf(f)
		answer := frame{kind: tally, from: e.self, to: f.from, train: f.train, frames: c.frames, span: min(c.last.Sub(c.first), Limit)}
		e.out = append(e.out, Frame{answer.encode(), prose.CatchUp})
	case f.kind == tally && t != nil && f.from == t.peer && f.train == t.train:
		if t.take(min(int(f.frames), t.length), f.span); len(t.rates) == samples {
			e.Stop()
		}
	}
	return nil
}

func (e *Engine) countOf(f frame) *count {
	i := slices.IndexFunc(e.counted, func(c count) bool { return c.from == f.from })
	if i < 0 {
		e.counted = append(e.counted[max(len(e.counted)-maxCounted+1, 0):], count{from: f.from})
		i = len(e.counted) - 1
	}
	if e.counted[i].train != f.train {
		e.counted[i] = count{from: f.from, train: f.train}
	}
	return &e.counted[i]
}

// take enters a train's tally, and readies the next.
func (t *test) take(frames int, span time.Duration) {
	t.result.Sent, t.result.Received = t.result.Sent+t.length, t.result.Received+frames
	rate := 0.0
	if frames > 1 {
		rate = float64(frames-1) / max(span, topUpEvery).Seconds()
		t.result.PerSecond = rate
	}
	if len(t.rates) > 0 || span >= longEnough || t.length == longestTrain {
		t.rates = append(t.rates, rate)
	} else {
		t.length *= 2
	}
	t.train, t.unsent, t.askAt, t.giveUp = t.train+1, t.length, time.Time{}, time.Time{}
}

// Poll returns what is to be sent, and when to poll again. backlog is the number
// of packets of the lowest class that wait to go on the air.
func (e *Engine) Poll(now time.Time, backlog int) (frames []Frame, next time.Time) {
	frames, e.out = e.out, nil
	t := e.test
	if t == nil {
		return frames, time.Time{}
	}
	if timer.Due(timer.Sooner(t.end, t.giveUp), now) {
		t.result.Crowded = t.result.Sent == 0 && t.giveUp.IsZero()
		e.Stop()
		return frames, time.Time{}
	}
	f := frame{kind: load, from: e.self, to: t.peer, train: t.train}
	for ; t.unsent > 0 && backlog < queueDepth; t.unsent, backlog = t.unsent-1, backlog+1 {
		frames = append(frames, Frame{f.encode(), prose.File})
	}
	if t.unsent > 0 || t.askAt.IsZero() && backlog > 0 {
		return frames, now.Add(topUpEvery)
	}
	if t.giveUp.IsZero() {
		t.askAt, t.giveUp = now, now.Add(silence)
	}
	if timer.Due(t.askAt, now) {
		f.kind, t.askAt = ask, now.Add(askEvery)
		frames = append(frames, Frame{f.encode(), prose.File}) // in the train's class, so that it stays behind it
	}
	return frames, timer.Sooner(t.askAt, t.giveUp, t.end)
}
