// Package gpsd takes the device's position from gpsd, in its JSON protocol
// (gpsd_json(5)).
package gpsd

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"time"

	"mcagent/hal"
)

const (
	watchCommand = `?WATCH={"enable":true,"json":true};` + "\n"
	probeCommand = "?DEVICES;\n"

	maxLine    = 32 << 10 // three times the longest that gpsd writes
	patience   = 10 * time.Second
	firstRetry = 250 * time.Millisecond
	lastRetry  = 5 * time.Second
)

// A Source is a [hal.PositionSource] that reads one gpsd.
type Source struct {
	address string
	dial    func(ctx context.Context, network, address string) (net.Conn, error)
}

// New returns a source for the gpsd at address, such as "127.0.0.1:2947".
// It connects when it is run.
func New(address string) *Source {
	dialer := net.Dialer{Timeout: patience}
	return &Source{address: address, dial: dialer.DialContext}
}

// Run reports each fix until ctx ends, and reconnects whenever it must.
// A gpsd that is absent, mute or without a receiver is trouble. A receiver
// without a fix is not, being ordinary indoors: the last fix just grows old.
func (s *Source) Run(ctx context.Context, report func(hal.Fix), trouble func(error)) {
	w := watcher{Source: s, report: report, trouble: trouble}
	for retry := firstRetry; ; retry = min(2*retry, lastRetry) {
		began := time.Now()
		err := w.watch(ctx)
		if ctx.Err() != nil {
			return
		}
		w.enter(unreachable, fmt.Errorf("no position from gpsd at %s: %w; check that gpsd is running and listens there", s.address, err))
		if time.Since(began) > lastRetry {
			retry = firstRetry
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(retry):
		}
	}
}

type condition int

const (
	working condition = iota
	unreachable
	noReceiver
)

// A watcher is the state of one Run, which outlives its connections.
type watcher struct {
	*Source
	report  func(hal.Fix)
	trouble func(error)

	condition condition
	stamp     string    // the receiver's time of the last fix
	stampSeen time.Time // when that time was first seen
}

// enter tells of a change of condition, once.
func (w *watcher) enter(c condition, cause error) {
	if c != w.condition {
		w.condition = c
		w.trouble(cause)
	}
}

// watch reads one connection, and returns why it ended.
func (w *watcher) watch(ctx context.Context) error {
	conn, err := w.dial(ctx, "tcp", w.address)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()

	if err := command(conn, watchCommand); err != nil {
		return err
	}
	lines := bufio.NewReaderSize(prober{conn}, maxLine)
	for {
		line, err := readLine(lines)
		if errors.Is(err, io.EOF) {
			return errors.New("it closed the connection")
		} else if err != nil {
			return err
		}
		o, err := parse(line)
		if err != nil {
			return err
		}
		w.handle(o)
	}
}

func (w *watcher) handle(o object) {
	switch {
	case o.Class == "DEVICES" && len(o.Devices) == 0:
		w.enter(noReceiver, fmt.Errorf("gpsd at %s has no receiver; connect one, or name it in gpsd's DEVICES setting", w.address))
	case o.Class == "DEVICES", o.Class == "TPV":
		w.enter(working, nil)
	}
	fix, ok := o.fix()
	if !ok {
		return
	}
	// The receiver's time is never compared with ours, which may be years out.
	// It only shows a fix that is being repeated, and so is growing old.
	if o.Time != "" && o.Time == w.stamp {
		fix.Age = time.Since(w.stampSeen)
	} else {
		w.stamp, w.stampSeen = o.Time, time.Now()
	}
	w.report(fix)
}

func readLine(r *bufio.Reader) ([]byte, error) {
	line, err := r.ReadSlice('\n')
	if errors.Is(err, bufio.ErrBufferFull) {
		return nil, fmt.Errorf("it sent a line of more than %d octets", maxLine)
	}
	return line, err
}

func command(conn net.Conn, text string) error {
	if err := conn.SetWriteDeadline(time.Now().Add(patience)); err != nil {
		return err
	}
	_, err := io.WriteString(conn, text)
	return err
}

// A prober tells a gpsd with nothing to say from one that has hung, by asking
// it a question after a silence.
type prober struct{ conn net.Conn }

func (p prober) Read(b []byte) (int, error) {
	for asked := false; ; asked = true {
		if err := p.conn.SetReadDeadline(time.Now().Add(patience)); err != nil {
			return 0, err
		}
		n, err := p.conn.Read(b)
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return n, err
		}
		if asked {
			return 0, errors.New("it has stopped answering")
		}
		if err := command(p.conn, probeCommand); err != nil {
			return 0, err
		}
	}
}
