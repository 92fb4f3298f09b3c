package coverage

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"time"

	"mcagent/hal"
)

const (
	// probeTimeout lets an idle radio wake and a TLS handshake finish.
	probeTimeout = 4 * time.Second
	// connectTimeout is beyond the network's own retries.
	connectTimeout = 3 * time.Minute
	// The pause after each failed connection doubles between these.
	firstRedial = time.Second
	lastRedial  = time.Minute

	never moment = math.MaxInt64
)

// A run is the state of one Run, which its goroutine owns.
type run struct {
	Config
	start      time.Time
	modem      hal.ModemState
	offNetwork bool

	hysteresis
	probe      task
	probeError error

	dial      task
	dialError error
	dialled   bool // the modem has accepted our APN since it was plugged in
	unmanaged bool // the connection is not the driver's to bring up
	redials   int
	nextDial  moment
}

// Run runs the modem until ctx ends, and leaves the data connection as it is.
// It calls report, which must return promptly, from its own goroutine with each
// change of Status. That includes changes of the modem alone, such as its signal.
func (m *Monitor) Run(ctx context.Context, report func(Status)) {
	states := make(chan hal.ModemState)
	var modem sync.WaitGroup
	defer modem.Wait()
	modem.Go(func() {
		m.config.Modem.Run(ctx, func(state hal.ModemState) {
			select {
			case states <- state:
			case <-ctx.Done():
			}
		})
	})

	r := run{Config: m.config, start: time.Now(), modem: hal.ModemState{Reason: m.Status().Reason}}
	defer r.probe.wait()
	defer r.dial.wait()
	timer := time.NewTimer(never)
	defer timer.Stop()
	for ctx.Err() == nil {
		r.hear(m.take())
		timer.Reset(min(r.tendProbe(ctx), r.tendDial(ctx)) - r.now())
		if status := r.status(); m.publish(status) {
			report(status)
		}
		select {
		case <-ctx.Done():
		case <-m.wake:
		case <-timer.C:
		case state := <-states:
			r.modemChanged(state)
		case err := <-r.probe.done:
			if r.probe.finish() {
				r.probeError = err
				r.probed(r.now(), err == nil)
			}
		case err := <-r.dial.done:
			if r.dial.finish() {
				r.dialEnded(err)
			}
		}
	}
}

func (r *run) now() moment { return time.Since(r.start) }

func (r *run) hear(in inbox) {
	if in.offNetwork != r.offNetwork {
		// The user's choice is no sign of a cell edge, so all starts afresh.
		r.offNetwork, r.hysteresis, r.redials, r.nextDial = in.offNetwork, hysteresis{}, 0, 0
		r.dial.abandon()
		r.updateLink()
	}
	if in.succeeded {
		r.answered(r.now())
	}
	if in.failed {
		r.doubt(r.now())
	}
}

func (r *run) modemChanged(state hal.ModemState) {
	before := r.modem
	r.modem = state
	if !state.Present {
		r.dialled = false
		r.dial.abandon()
	}
	if state.Registration != before.Registration {
		// Failures under other conditions say nothing of these.
		r.redials, r.dialError, r.nextDial = 0, nil, min(r.nextDial, r.now()+firstRedial)
	}
	if state.Data != before.Data {
		r.doubt(r.now())
	}
	r.updateLink()
}

func (r *run) updateLink() {
	r.setLink(r.now(), r.modem.Usable() && !r.offNetwork)
	if !r.link {
		r.probe.abandon()
	}
}

// tendProbe starts a probe if one is due, and returns when to look again.
func (r *run) tendProbe(ctx context.Context) moment {
	if !r.link || r.probe.running() {
		return never
	}
	if r.now() < r.nextProbe {
		return r.nextProbe
	}
	r.probe.start(ctx, probeTimeout, r.Probe)
	return never
}

// tendDial starts a connection if one is due, and returns when to look again.
// It asks once even if data is up, since that may be on another APN.
func (r *run) tendDial(ctx context.Context) moment {
	able := r.modem.Reason.Code == hal.ReasonRadioOff || r.modem.Reason.Code == hal.ReasonNoData
	needed := able || r.modem.Usable() && !r.dialled
	if !needed || r.offNetwork || r.unmanaged || r.dial.running() {
		return never
	}
	if r.now() < r.nextDial {
		return r.nextDial
	}
	r.dial.start(ctx, connectTimeout, func(ctx context.Context) error { return r.Modem.Connect(ctx, r.APN) })
	return never
}

func (r *run) dialEnded(err error) {
	r.dialError = nil
	switch {
	case err == nil:
		r.dialled, r.redials, r.nextDial = true, 0, r.now()+firstRedial
	case errors.Is(err, errors.ErrUnsupported):
		r.unmanaged = true
	default:
		r.dialError, r.nextDial = err, r.now()+doubled(firstRedial, r.redials, lastRedial)
		r.redials++
	}
}

func (r *run) status() Status {
	status := Status{InCoverage: r.covered, OffNetwork: r.offNetwork, Modem: r.modem}
	switch {
	case r.covered:
	case r.offNetwork:
		status.Reason = switchedOff
	case !r.link:
		status.Reason = r.modem.Reason
		if r.dialError != nil {
			status.Reason.Cause += fmt.Sprintf(" (%v)", r.dialError)
		}
	case r.holding:
		status.Reason = hal.Reason{Code: ReasonUnsteady, Cause: "coverage was lost lately, and must hold for a while before it is used", Remedy: "stay where the signal is good"}
	case r.failures > 0:
		status.Reason = hal.Reason{
			Code:   ReasonUnreachable,
			Cause:  fmt.Sprintf("data is up, but the server does not answer (%v)", r.probeError),
			Remedy: "check the server's address, that it is running, and that this network reaches it",
		}
	default:
		status.Reason = hal.Reason{Code: ReasonChecking, Cause: "data is up, and the server has yet to answer", Remedy: "wait a moment"}
	}
	return status
}

// A task is one slow call at a time, made beside the loop so that it never
// delays the news of a loss.
type task struct {
	done      chan error // nil unless it is running
	cancel    context.CancelFunc
	abandoned bool
}

func (t *task) running() bool { return t.done != nil }

func (t *task) start(ctx context.Context, timeout time.Duration, call func(context.Context) error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	done := make(chan error, 1)
	*t = task{done: done, cancel: cancel}
	go func() {
		defer close(done)
		done <- call(ctx)
	}()
}

// abandon cancels the call, and voids whatever it returns.
func (t *task) abandon() {
	if t.running() {
		t.abandoned = true
		t.cancel()
	}
}

// finish follows a receive from done, and reports whether the outcome counts.
func (t *task) finish() bool {
	t.cancel()
	t.done = nil
	return !t.abandoned
}

func (t *task) wait() {
	if t.running() {
		t.cancel()
		for range t.done {
		}
	}
}
