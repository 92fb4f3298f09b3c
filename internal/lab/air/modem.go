package air

import (
	"context"
	"errors"
	"sync/atomic"

	"mcagent/hal"
)

// A Modem is a [hal.Modem] whose service is switched on and off by hand. It
// carries nothing: its user reaches a server on the loopback.
type Modem struct {
	service atomic.Bool
	changed chan struct{}
}

// NewModem returns a modem that has service or not.
func NewModem(service bool) *Modem {
	m := &Modem{changed: make(chan struct{}, 1)}
	m.service.Store(service)
	return m
}

// SetService registers the modem and brings data up, or ends both.
func (m *Modem) SetService(on bool) {
	m.service.Store(on)
	select {
	case m.changed <- struct{}{}:
	default:
	}
}

// Run implements [hal.Modem].
func (m *Modem) Run(ctx context.Context, report func(hal.ModemState)) {
	for {
		state := hal.ModemState{Present: true, Model: "simulated", SIM: hal.SIMReady, Registration: hal.Searching}
		if m.service.Load() {
			state.Registration, state.Data.Connected = hal.Registered, true
		}
		report(state.Explained())
		select {
		case <-m.changed:
		case <-ctx.Done():
			return
		}
	}
}

// Connect implements [hal.Modem].
func (*Modem) Connect(context.Context, hal.APN) error { return errors.ErrUnsupported }

// Disconnect implements [hal.Modem].
func (*Modem) Disconnect(context.Context) error { return errors.ErrUnsupported }
