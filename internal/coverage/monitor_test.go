package coverage

import (
	"context"
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"mcagent/hal"
)

var (
	searching  = hal.ModemState{Present: true, Registration: hal.Searching}
	registered = hal.ModemState{Present: true, Registration: hal.Registered}
	connected  = hal.ModemState{Present: true, Registration: hal.Registered, Data: hal.Connection{Connected: true}}

	errHang = errors.New("the call waits until it is cancelled")
)

// A call stands for Connect or the probe.
type call struct {
	count   atomic.Int32
	outcome atomic.Pointer[error]
}

func (c *call) gives(err error) { c.outcome.Store(&err) }

func (c *call) do(ctx context.Context) error {
	c.count.Add(1)
	outcome := c.outcome.Load()
	if outcome == nil {
		return nil
	}
	if errors.Is(*outcome, errHang) {
		<-ctx.Done()
		return ctx.Err()
	}
	return *outcome
}

// A world is a monitor's modem and server, in virtual time.
type world struct {
	t            *testing.T
	monitor      *Monitor
	states       chan hal.ModemState
	dial, server call
	reported     atomic.Pointer[Status]
	changes      atomic.Int32 // of InCoverage
}

func (w *world) Run(ctx context.Context, report func(hal.ModemState)) {
	for {
		select {
		case state := <-w.states:
			report(state.Explained())
		case <-ctx.Done():
			return
		}
	}
}

func (w *world) Connect(ctx context.Context, apn hal.APN) error {
	if apn != "mc" {
		w.t.Errorf("connecting to %q", apn)
	}
	return w.dial.do(ctx)
}

func (w *world) Disconnect(context.Context) error {
	w.t.Error("the monitor took data down")
	return nil
}

func inWorld(t *testing.T, test func(w *world)) {
	synctest.Test(t, func(t *testing.T) {
		w := &world{t: t, states: make(chan hal.ModemState)}
		w.monitor = New(Config{Modem: w, APN: "mc", Probe: w.server.do})
		w.reported.Store(new(w.monitor.Status()))
		var running sync.WaitGroup
		t.Cleanup(running.Wait)
		running.Go(func() {
			w.monitor.Run(t.Context(), func(s Status) {
				if w.reported.Swap(&s).InCoverage != s.InCoverage {
					w.changes.Add(1)
				}
			})
		})
		test(w)
	})
}

func (w *world) modem(state hal.ModemState) {
	w.states <- state
	synctest.Wait()
}

// expect checks the verdict, with no time passing. The empty code is coverage.
func (w *world) expect(code hal.ReasonCode, words string) {
	w.t.Helper()
	synctest.Wait()
	s := *w.reported.Load()
	if s != w.monitor.Status() || s.Reason.Code != code || s.InCoverage != (code == "") || !strings.Contains(s.Reason.Cause, words) {
		w.t.Fatalf("got %+v, want the reason %q with %q", s, code, words)
	}
}

func (w *world) expectCalls(c *call, least, most int32) {
	w.t.Helper()
	synctest.Wait()
	if n := c.count.Swap(0); n < least || n > most {
		w.t.Errorf("%d calls, want %d to %d", n, least, most)
	}
}

func TestGainAndLossAreImmediate(t *testing.T) {
	inWorld(t, func(w *world) {
		w.expect(ReasonChecking, "modem")
		w.modem(searching)
		w.expect(hal.ReasonNoService, "searching")
		w.expectCalls(&w.dial, 0, 0)
		w.modem(registered)
		w.expectCalls(&w.dial, 1, 1)
		w.expectCalls(&w.server, 0, 0)
		w.modem(connected)
		w.expect("", "")

		w.server.gives(errHang)
		time.Sleep(idleInterval + time.Second)
		w.modem(searching)
		w.expect(hal.ReasonNoService, "searching")
		w.server.gives(nil)
		w.modem(connected)
		w.expect(ReasonUnsteady, "")
		time.Sleep(firstHold)
		w.expect("", "")
	})
}

func TestACellEdgeDoesNotThrash(t *testing.T) {
	inWorld(t, func(w *world) {
		for range 100 {
			w.modem(connected)
			time.Sleep(3 * time.Second)
			w.modem(searching)
			time.Sleep(3 * time.Second)
		}
		if n := w.changes.Load(); n > 26 {
			t.Errorf("200 changes of signal made %d of coverage", n)
		}
	})
}

func TestProbesAreFew(t *testing.T) {
	inWorld(t, func(w *world) {
		w.modem(connected)
		time.Sleep(10 * time.Minute)
		w.expectCalls(&w.server, 20, 21)
		for range 60 {
			w.monitor.RequestSucceeded()
			time.Sleep(10 * time.Second)
		}
		w.expectCalls(&w.server, 0, 0)
		w.monitor.RequestFailed()
		w.expectCalls(&w.server, 1, 1)
		for range 1000 {
			w.monitor.RequestFailed()
			time.Sleep(10 * time.Millisecond)
		}
		w.expectCalls(&w.server, 9, 10)
		w.expectCalls(&w.dial, 1, 1)
		w.expect("", "")
	})
}

func TestASilentServer(t *testing.T) {
	inWorld(t, func(w *world) {
		w.modem(connected)
		w.server.gives(errHang)
		w.monitor.RequestFailed()
		time.Sleep(2 * probeTimeout)
		w.expect("", "")
		time.Sleep(2 * probeTimeout)
		w.expect(ReasonUnreachable, "deadline")
		time.Sleep(time.Hour)
		w.server.gives(nil)
		time.Sleep(probeTimeout + lastRetry)
		w.expect("", "")
	})
}

func TestOffNetwork(t *testing.T) {
	inWorld(t, func(w *world) {
		w.modem(connected)
		w.expectCalls(&w.server, 1, 1)
		w.expectCalls(&w.dial, 1, 1)
		w.monitor.SetOffNetwork(true)
		w.monitor.RequestSucceeded()
		w.expect(ReasonOffNetwork, "")
		w.modem(registered)
		time.Sleep(time.Hour)
		w.modem(connected)
		w.monitor.RequestFailed()
		w.expectCalls(&w.server, 0, 0)
		w.expectCalls(&w.dial, 0, 0)
		w.monitor.SetOffNetwork(false)
		w.expect("", "")
	})
}

func TestConnectingIsRetried(t *testing.T) {
	inWorld(t, func(w *world) {
		w.dial.gives(errors.New("not subscribed"))
		w.modem(registered)
		w.expect(hal.ReasonNoData, "not subscribed")
		time.Sleep(10 * time.Minute)
		w.expectCalls(&w.dial, 12, 16)

		w.dial.gives(errHang)
		w.modem(searching)
		w.modem(hal.ModemState{Present: true, Registration: hal.RadioOff})
		time.Sleep(firstRedial)
		w.expectCalls(&w.dial, 1, 1)

		w.modem(hal.ModemState{})
		w.dial.gives(errors.ErrUnsupported)
		w.modem(registered)
		time.Sleep(time.Hour)
		w.expectCalls(&w.dial, 1, 1)
	})
}
