// Package at drives a modem with the commands of TS 27.007 on a serial port.
//
// The port stays in command mode. Packets travel on the modem's network
// interface, which the system must configure, as a rule by DHCP.
package at

import (
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"mcagent/hal"
)

const (
	// reopenInterval is short because opening a missing port costs nearly nothing.
	reopenInterval = 500 * time.Millisecond
	// pollInterval bounds how long a change that the modem does not announce goes unseen.
	pollInterval = 5 * time.Second
	// refreshGap keeps a chatty modem from being questioned without pause.
	refreshGap = 100 * time.Millisecond
)

// A Modem is a [hal.Modem] on one serial port.
type Modem struct {
	path     string
	open     func(path string) (io.ReadWriteCloser, error)
	requests chan request
}

// A request is a Connect or a Disconnect, which Run's goroutine carries out.
type request struct {
	connect bool
	apn     hal.APN
	done    chan error
}

// New returns the modem at path, such as "/dev/ttyUSB2". The port is opened
// when the modem is run, and need not exist yet.
func New(path string) *Modem {
	return &Modem{path: path, open: openPort, requests: make(chan request)}
}

// Connect implements [hal.Modem]. It uses the context that is defined for apn,
// or else defines a free one, and never alters another. A command cannot be
// withdrawn, so the connection may still come up after ctx has ended.
func (m *Modem) Connect(ctx context.Context, apn hal.APN) error {
	if err := apn.Check(); err != nil {
		return err
	}
	return m.submit(ctx, request{connect: true, apn: apn})
}

// Disconnect implements [hal.Modem].
func (m *Modem) Disconnect(ctx context.Context) error { return m.submit(ctx, request{}) }

func (m *Modem) submit(ctx context.Context, r request) error {
	r.done = make(chan error, 1)
	select {
	case m.requests <- r:
	case <-ctx.Done():
		return ctx.Err()
	}
	select {
	case err := <-r.done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// A driver is the state of one Run, which outlives its sessions.
type driver struct {
	*Modem
	report func(hal.ModemState)
	last   hal.ModemState
	apn    hal.APN // of the last Connect
}

// Run implements [hal.Modem].
func (m *Modem) Run(ctx context.Context, report func(hal.ModemState)) {
	d := driver{Modem: m, report: report}
	for ctx.Err() == nil {
		err := d.serve(ctx)
		if ctx.Err() != nil {
			return
		}
		reason := unreachable(m.path, err)
		d.publish(hal.ModemState{Reason: reason})
		d.refuseUntil(ctx, time.After(reopenInterval), errors.New(reason.Cause))
	}
}

func (d *driver) publish(state hal.ModemState) {
	if state = state.Explained(); state != d.last {
		d.last = state
		d.report(state)
	}
}

func (d *driver) refuseUntil(ctx context.Context, end <-chan time.Time, why error) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-end:
			return
		case r := <-d.requests:
			if r.connect {
				d.apn = r.apn
			}
			r.done <- why
		}
	}
}

// serve opens the port and works with the modem until either fails.
func (d *driver) serve(ctx context.Context) error {
	port, err := d.open(d.path)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	s := &session{driver: d}
	s.channel = newChannel(port, s.observe)
	var tasks sync.WaitGroup
	defer tasks.Wait()
	defer cancel()
	tasks.Go(func() { s.read(ctx) })
	tasks.Go(func() {
		<-ctx.Done()
		port.Close()
	})

	s.synchronise()
	next := time.NewTimer(0)
	defer next.Stop()
	for hurried := false; s.failure == nil; {
		if s.stale && !hurried {
			next.Reset(refreshGap)
			hurried = true
		}
		select {
		case line, ok := <-s.lines:
			s.idle(line, ok)
		case <-next.C:
			s.refresh()
			next.Reset(pollInterval)
			hurried = false
		case r := <-d.requests:
			r.done <- s.carryOut(r)
		}
	}
	return s.failure
}
