// Package modemtest tests modem drivers. It holds an emulated AT modem, and the
// conformance suite that every driver must pass.
package modemtest

import (
	"context"
	"sync"
	"testing"
	"time"

	"mcagent/hal"
)

// patience is long enough for a busy machine; a test that passes never uses it up.
const patience = 40 * time.Second

// A Watcher runs a driver, and checks each state against the contract of Run.
type Watcher struct {
	t testing.TB

	mu     sync.Mutex
	states []hal.ModemState
}

// Watch calls a driver's Run until the test ends.
func Watch(t testing.TB, run func(context.Context, func(hal.ModemState))) *Watcher {
	w := &Watcher{t: t}
	var running sync.WaitGroup
	running.Go(func() {
		run(t.Context(), w.record)
		if t.Context().Err() == nil {
			t.Error("Run gave up")
		}
	})
	t.Cleanup(running.Wait)
	return w
}

func (w *Watcher) record(s hal.ModemState) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if r := s.Reason; s != s.Explained() || !s.Usable() && (r.Code == "" || r.Cause == "" || r.Remedy == "") {
		w.t.Errorf("the reason does not fit the state: %+v", s)
	}
	if len(w.states) > 0 && s == w.states[len(w.states)-1] {
		w.t.Errorf("reported twice running: %+v", s)
	}
	w.states = append(w.states, s)
}

// States returns all that was reported so far.
func (w *Watcher) States() []hal.ModemState {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.states[:len(w.states):len(w.states)]
}

// Await polls until the latest state is as wanted, and returns it.
func (w *Watcher) Await(what string, wanted func(hal.ModemState) bool) hal.ModemState {
	w.t.Helper()
	var last hal.ModemState
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(5 * time.Millisecond) {
		if all := w.States(); len(all) > 0 {
			if last = all[len(all)-1]; wanted(last) {
				return last
			}
		}
	}
	w.t.Fatalf("gave up waiting for %s; the state is %+v", what, last)
	return last
}

// AwaitReason waits for a state with that code. The empty code is a usable state.
func (w *Watcher) AwaitReason(code hal.ReasonCode) hal.ModemState {
	w.t.Helper()
	return w.Await("the reason '"+string(code)+"'", func(s hal.ModemState) bool { return s.Reason.Code == code })
}
